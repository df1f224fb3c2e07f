"""Every index, described once as data. Both engines compute scores from these descriptions.

    paths(a, b) = sum over lengths of weight * (sum of the simple paths' values)
    score(a, b) = paths(a, b) combined with ends(ka, kb), as the index's `form` says

Here ka and kb are the degrees of a and b. A path's value is the sum of its terms. Terms are rounded
to whole quanta and added as integers, so that a sum is the same in any order, on any engine.
`--help` imports this file, so it loads no third-party library.
"""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pe_spark._base.errors import InputError
from pe_spark._graph.kind import Kind

if TYPE_CHECKING:
    from pe_spark._base.arrays import Floats
    from pe_spark._graph.degrees import Degrees, InnerNodes

    DegreeTable = Callable[[Degrees], Floats | float]
    """Gives a term by start and end degree class, which broadcasts to (classes, classes)."""
    NodeTerm = Callable[[InnerNodes], Floats | float]
    """Gives a term for each inner node, or one for them all."""

UNIT = 2.0**30
"""How many quanta make 1, unless an index has its own `unit`."""
# About as fine as UNIT, but 1/2 to 1/22 are whole quanta, so that 1/3 + 1/6 ties with 1/2.
_FRACTION_UNIT = 10.0 * math.lcm(*range(1, 23))
_FINE_FRACTION_UNIT = _FRACTION_UNIT * 2**10  # for terms as small as 1 / (ku * kv)

SUM, QUOTIENT, OVERLAP = 0, 1, 2
"""The forms of a score: paths + ends, paths / ends, and paths / (ends - paths)."""

LEARNED = "learned"
"""The name of the ranker, a trained model whose features include the other indices."""
POPULAR = "popular"
"""The name of the baseline, which suggests the targets of highest degree to everyone."""
CONTENT = "content"
"""The name of the index that compares nodes' attributes."""
SEQUENCE = "sequence"
"""The name of the index that predicts a source's next event from the order of its last ones."""
RECENT, FREQUENT = "recent", "frequent"
"""The names of the indices that rank a source's own partners, and then the popular targets."""


@dataclass(frozen=True)
class Index:
    """A link prediction index, described by the terms that it adds up along paths.

    The kernel's bounds rely on two things: `link` and `middle` are never negative and do not rise
    with degree, and `ends` does not fall with degree.
    """

    name: str
    weights: Mapping[int, float]
    """The weight of each path length that the index counts."""
    link: DegreeTable | None = None
    """What each link of a path adds."""
    middle: DegreeTable | None = None
    """What the middle link of a path of length 3 adds."""
    node: NodeTerm | None = None
    """What the inner node of a path of length 2 adds."""
    ends: DegreeTable | None = None
    """The term from the degrees of the two ends."""
    form: int = SUM
    """How the sum over paths and `ends` make a score: `SUM`, `QUOTIENT` or `OVERLAP`."""
    needs_triangles: bool = False
    """Whether `node` reads the number of triangles at the inner node."""
    adds_neighbour_entropy: bool = False
    """An inner node in a triangle also adds the mean link entropy between its neighbours."""
    is_symmetric: bool = True
    """Whether (a, b) and (b, a) have the same score in an undirected graph."""
    unit: float = UNIT
    """How many quanta make 1."""
    needs_path: bool = True
    """If false, every target is a candidate, whether or not a path leads to it."""
    has_terms: bool = True
    """If false, the scores come from a scorer of the index's own, which needs the kernel engine."""
    sums_weights: bool = False
    """Whether `popular` sums a target's weights and not its links, as it does if weights decay."""
    predicts_repeats: bool = False
    """Whether the ranker is to score linked pairs too, as events that may happen again."""
    beta: float | None = None
    """The parameter within the terms, for an index that takes one."""
    uses_size: bool = False
    """Whether a term depends on the graph's numbers of nodes and links."""

    @property
    def key(self) -> Hashable:
        """A value that is equal for two indices if they give the same scores on one graph."""
        return self.name, *self.weights.items(), self.beta, self.predicts_repeats

    @property
    def length(self) -> int:
        """The number of links in the longest path that the index counts."""
        return max(self.weights)

    @property
    def is_learned(self) -> bool:
        """Whether this is the ranker, whose scores come from a model and not from terms."""
        return self.name == LEARNED

    @property
    def finds_similar(self) -> bool:
        """Whether it can score two nodes of one side: over two links, by attributes or by order."""
        return self.name in (CONTENT, SEQUENCE) or (self.needs_path and self.length == 2)

    @property
    def ranks_partners(self) -> bool:
        """Whether this is `recent` or `frequent`."""
        return self.name in (RECENT, FREQUENT)

    @property
    def needs_times(self) -> bool:
        """Whether this is `recent` or `sequence`."""
        return self.name in (RECENT, SEQUENCE)

    @property
    def needs_events(self) -> bool:
        """Whether the links must remember their rows."""
        return self.is_learned or self.ranks_partners or self.name == SEQUENCE

    @property
    def is_scored_by_pair(self) -> bool:
        """Whether even a pair without a path has a score of its own, not that of its degrees."""
        return self.sums_weights or not self.has_terms

    def obstacle(self, kind: Kind) -> str | None:
        """Returns why the index has no meaning on this kind of graph, or None if it has one.

        The reason is worded to follow the index's name in a message.
        """
        if not self.needs_path:
            return None
        if kind.two_sided and self.length < 3:
            return "counts only paths of length 2, which never cross the sides of a two-sided graph"
        if kind.directed and self.needs_triangles:
            return "counts triangles, which it does not define along arrows"
        if kind.weighted and not any(self.weights.values()):
            return "counts no path, so no weight would enter it"
        return None

    def on(self, kind: Kind) -> Index:
        """Returns the index as it applies to this kind of graph, or raises `InputError`.

        On a two-sided graph only paths of odd length count, as no others cross the sides.
        """
        if obstacle := self.obstacle(kind):
            names = [name for name, other in INDICES.items() if not other.obstacle(kind)]
            raise InputError(f"{self.name} {obstacle}. Give --index one of: {', '.join(names)}.")
        if self.name == POPULAR:
            return replace(self, sums_weights=kind.half_life is not None)
        if kind.two_sided and self.needs_path:
            return replace(self, weights={n: w for n, w in self.weights.items() if n % 2})
        return self


PATH_WEIGHTS: dict[str, Callable[[int], float]] = {
    "1/(i-1)": lambda length: 1 / (length - 1),
    "1/i": lambda length: 1 / length,
    "1/sqrt(i)": lambda length: 1 / math.sqrt(length),
}
"""The choices of --path-weight. Each gives the weight of a path from its length i."""
DEFAULT_PATH_WEIGHT = "1/(i-1)"


def _path_entropy(longest: int, path_weight: str = DEFAULT_PATH_WEIGHT) -> Index:
    """Returns PE: the weighted entropy of paths of 2 to `longest` links, less that of the pair."""
    weights = {length: PATH_WEIGHTS[path_weight](length) for length in range(2, longest + 1)}
    return Index(f"pe{longest}", weights, link=entropy, ends=_minus_entropy, uses_size=True)


def _rp3(beta: float = 0.3) -> Index:
    """Returns RP3: the sum over paths a-u-v-b of 1 / (ku * kv), divided by kb ** beta."""
    index = Index("rp3", {3: 1}, middle=_walk, ends=lambda k: k.end**beta, form=QUOTIENT)
    return replace(index, is_symmetric=False, unit=_FINE_FRACTION_UNIT, beta=beta)


def _katz(beta: float = 0.05) -> Index:
    """Returns Katz's index, cut off after length 3: each path adds beta ** length."""
    return Index("katz", {2: beta**2, 3: beta**3}, node=_one, middle=_one, beta=beta)


def _common_neighbours_over(name: str, ends: DegreeTable, form: int = QUOTIENT) -> Index:
    """Returns an index that divides the number of common neighbours by a term of the degrees."""
    return Index(name, {2: 1}, node=_one, ends=ends, form=form)


def _random_walk(name: str, weights: Mapping[int, float]) -> Index:
    """Returns an index that adds 1 / (product of inner degrees) for each path, divided by M.

    M is the number of links in the graph.
    """
    index = Index(
        name, weights, middle=_walk, node=_reciprocal_degree, ends=lambda k: k.links, form=QUOTIENT
    )
    return replace(index, unit=_FINE_FRACTION_UNIT, uses_size=True)


def entropy(k: Degrees) -> Floats:
    """Returns the link entropy for every two degree classes. Shape (classes, classes)."""
    return k.entropies


def _minus_entropy(k: Degrees) -> Floats:
    return 0.0 - k.entropies


def _one(_: object) -> float:
    return 1.0


def _reciprocal_degree(z: InnerNodes) -> Floats:
    return 1 / z.degree


def _walk(k: Degrees) -> Floats:
    """Returns 1 / (ku * kv) for a link u-v: the chance of a random walk's steps from u and v."""
    return 1 / (k.start * k.end)


def _naive_bayes(z: InnerNodes) -> Floats:
    """Returns the local naive Bayes term of each inner node.

    It is log2 of the odds that two of the node's neighbours are linked, with 1 added to both
    counts, over the odds that any two nodes are.
    """
    nodes, links = z.graph.nodes, z.graph.links
    # A complete graph has no unlinked pair; counting one keeps the logarithm finite.
    prior_odds = max(nodes * (nodes - 1) // 2 - links, 1) / links
    return z.log2(prior_odds * ((z.triangles + 1) / (z.neighbour_pairs - z.triangles + 1)))


def _log_clustering(z: InnerNodes) -> Floats:
    """Returns log2 of each inner node's clustering coefficient, or 0 if it is in no triangle."""
    clustering = z.triangles / z.neighbour_pairs
    clustering[z.triangles == 0] = 1  # a node in no triangle adds nothing
    return z.log2(clustering)


_ALL = [
    *map(_path_entropy, (2, 3, 4, 5)),
    Index("cn", {2: 1}, node=_one),
    Index("ra", {2: 1}, node=_reciprocal_degree, unit=_FRACTION_UNIT),
    Index("aa", {2: 1}, node=lambda z: 1 / z.log(z.degree), unit=_FRACTION_UNIT * math.log(2)),
    Index("lnb-cn", {2: 1}, node=_naive_bayes, needs_triangles=True, uses_size=True),
    Index(
        "lnb-ra",
        {2: 1},
        node=lambda z: _naive_bayes(z) / z.degree,
        needs_triangles=True,
        uses_size=True,
    ),
    Index(
        "mi",
        {2: 1},
        node=_log_clustering,
        ends=_minus_entropy,
        needs_triangles=True,
        adds_neighbour_entropy=True,
        uses_size=True,
    ),
    Index("pa", {2: 0}, ends=lambda k: k.start * k.end),
    _common_neighbours_over("jaccard", lambda k: k.start + k.end, OVERLAP),
    _common_neighbours_over("cosine", lambda k: (k.start * k.end) ** 0.5),
    _common_neighbours_over("sorensen", lambda k: (k.start + k.end) / 2),
    _common_neighbours_over("overlap", lambda k: k.start.clip(max=k.end)),
    _common_neighbours_over("lhn", lambda k: k.start * k.end),
    Index("lp", {2: 1, 3: 0.01}, node=_one, middle=_one),
    _katz(),
    Index("l3", {3: 1}, middle=lambda k: 1 / (k.start * k.end) ** 0.5, unit=_FRACTION_UNIT),
    Index("p3", {3: 1}, middle=_walk, unit=_FINE_FRACTION_UNIT),
    _rp3(),
    _random_walk("lrw", {3: 1}),
    _random_walk("srw", {2: 1, 3: 1}),
    Index(POPULAR, {2: 0}, ends=lambda k: k.end, is_symmetric=False, needs_path=False),
    Index(RECENT, {2: 0}, is_symmetric=False, needs_path=False, has_terms=False),
    Index(FREQUENT, {2: 0}, is_symmetric=False, needs_path=False, has_terms=False),
    Index(SEQUENCE, {2: 0}, is_symmetric=False, needs_path=False, has_terms=False),
    Index(CONTENT, {2: 0}, needs_path=False, has_terms=False),
]
INDICES = {index.name: index for index in _ALL}
"""Every index but the ranker, by name."""
_RANKER = Index(LEARNED, {2: 1, 3: 1}, has_terms=False)
"""Says only that the ranker's candidates are within three links. A model gives the scores."""
DEFAULT_INDICES = ("cn", "ra", "aa", "lnb-cn", "lnb-ra", "mi", "pe2", "pe3", "l3", "srw")
"""What `evaluate` compares by default: the paper's eight, and two more over three links."""
TWO_SIDED_INDICES = ("pe3", "lp", "l3", "p3", "rp3")
"""Those that `evaluate` takes by default on a two-sided graph."""
TYPED_INDICES = (LEARNED, "srw")
"""Those that it takes on links with types."""
TAKING_BETA: dict[str, Callable[[float], Index]] = {"rp3": _rp3, "katz": _katz}
"""For each index that takes --beta, the function that makes it from a value."""


def index_named(
    name: str, path_weight: str = DEFAULT_PATH_WEIGHT, beta: float | None = None
) -> Index:
    """Returns the index of this name, in any letter case, with the parameters that apply to it.

    Raises `InputError` for an unknown name or path weight, or for a `beta` that applies and is out
    of range.
    """
    index = (INDICES | {LEARNED: _RANKER}).get(str(name).strip().lower())
    if index is None:
        names = ", ".join([*INDICES, LEARNED])
        nearest = difflib.get_close_matches(str(name), [*INDICES, LEARNED], 1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"There is no index {name!r}.{hint} Give --index one of: {names}.")
    if path_weight not in PATH_WEIGHTS:
        forms = ", ".join(PATH_WEIGHTS)
        raise InputError(f"There is no path weight {path_weight!r}. --path-weight takes: {forms}.")
    if index.link is entropy:
        return _path_entropy(index.length, path_weight)
    if beta is not None and index.name in TAKING_BETA:
        if not isinstance(beta, int | float) or not 0 <= beta <= 10:
            raise InputError(f"--beta takes a number from 0 to 10, not {beta!r}.")
        return TAKING_BETA[index.name](beta)
    return index


def check_beta(beta: float | None, indices: Sequence[Index]) -> None:
    """Raises `InputError` if `beta` is given and none of the indices takes it."""
    if beta is not None and not any(index.name in TAKING_BETA for index in indices):
        raise InputError(f"--beta applies to {' and '.join(TAKING_BETA)} only. Drop it.")
