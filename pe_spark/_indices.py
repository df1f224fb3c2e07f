"""Every index, described once. Both engines read these descriptions and know no index by name.

    score(a, b) = sum over lengths of weight * (sum of the simple paths' values) + ends(ka, kb)

A path's value is the sum of its terms. Terms are rounded to whole quanta and added as
integers, so that a sum is the same in any order, on any engine.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.graph.degrees import DegreeClasses

UNIT = 2.0**30
"""How many quanta make 1."""
# About as fine, but small fractions are whole in it, so that 1/3 + 1/6 ties with 1/2.
_FRACTIONS = 10.0 * math.lcm(*range(1, 23))


class Nodes(NamedTuple):
    """Inner nodes of paths, each of degree 2 or more."""

    degree: Ints
    triangles: Ints
    graph: DegreeClasses

    @property
    def neighbour_pairs(self) -> Ints:
        return self.degree * (self.degree - 1) // 2


DegreeTable = Callable[[DegreeClasses], Floats]
NodeTerm = Callable[[Nodes], Floats]


@dataclass(frozen=True)
class Index:
    """What a path is worth to one index.

    The kernel's bounds rely on two things: `link` and `middle` are never negative and do not
    rise with degree, and `ends` does not fall with degree.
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
    needs_triangles: bool = False
    adds_neighbour_entropy: bool = False
    """An inner node in a triangle also adds the mean link entropy between its neighbours."""
    is_overlap: bool = False
    """The score is paths / (ends - paths) instead of paths + ends."""
    unit: float = UNIT

    @property
    def length(self) -> int:
        return max(self.weights)

    def ends_table(self, graph: DegreeClasses) -> Floats:
        return np.asarray(np.rint(_table(self.ends, graph) * self.unit) / self.unit)

    def pathless_scores(self, graph: DegreeClasses) -> Floats:
        """The score of a pair that no path joins, by the degree classes of its ends."""
        return _table(None, graph) if self.is_overlap else self.ends_table(graph)

    def node_terms(self, degree: Ints, triangles: Ints, graph: DegreeClasses) -> Ints:
        terms = np.zeros(len(degree), np.int64)
        inner = degree >= 2
        if self.node:
            values = self.node(Nodes(degree[inner], triangles[inner], graph))
            terms[inner] = np.rint(values * self.unit)
        return terms


def _table(term: DegreeTable | None, graph: DegreeClasses) -> Floats:
    return term(graph) if term else np.zeros((len(graph.degrees),) * 2)


def quantised_table(term: DegreeTable | None, graph: DegreeClasses, unit: float = UNIT) -> Ints:
    """A link term in whole quanta. No link touches degree 0, so that class is left at 0."""
    table = np.zeros((len(graph.degrees),) * 2, np.int64)
    table[1:, 1:] = np.rint(_table(term, graph)[1:, 1:] * unit)
    return table


def entropy(graph: DegreeClasses) -> Floats:
    return graph.entropies


def _minus_entropy(graph: DegreeClasses) -> Floats:
    return 0.0 - graph.entropies


def _degree_product(graph: DegreeClasses) -> Floats:
    return np.outer(graph.degrees, graph.degrees).astype(float)


def _degree_sum(graph: DegreeClasses) -> Floats:
    return np.add.outer(graph.degrees, graph.degrees).astype(float)


def _inverse_geometric_mean(graph: DegreeClasses) -> Floats:
    return 1 / np.sqrt(np.maximum(_degree_product(graph), 1))


def _one_per_path(graph: DegreeClasses) -> Floats:
    return np.ones((len(graph.degrees),) * 2)


def _one(z: Nodes) -> Floats:
    return np.ones(len(z.degree))


def _naive_bayes(z: Nodes) -> Floats:
    nodes, links = z.graph.linked_nodes, z.graph.links
    # A complete graph has no unlinked pair; counting one keeps the logarithm finite.
    prior_odds = max(nodes * (nodes - 1) // 2 - links, 1) / links
    odds = (z.triangles + 1) / (z.neighbour_pairs - z.triangles + 1)
    return np.asarray(np.log2(prior_odds * odds))


def _log_clustering(z: Nodes) -> Floats:
    return np.log2(np.where(z.triangles > 0, z.triangles / z.neighbour_pairs, 1))


PATH_WEIGHTS: dict[str, Callable[[int], float]] = {
    "1/(i-1)": lambda length: 1 / (length - 1),
    "1/i": lambda length: 1 / length,
    "1/sqrt(i)": lambda length: 1 / math.sqrt(length),
}
DEFAULT_PATH_WEIGHT = "1/(i-1)"


def _weights(form: str, longest: int) -> dict[int, float]:
    return {length: PATH_WEIGHTS[form](length) for length in range(2, longest + 1)}


_PATH_ENTROPY = [
    Index(f"pe{longest}", _weights(DEFAULT_PATH_WEIGHT, longest), link=entropy, ends=_minus_entropy)
    for longest in (2, 3, 4, 5)
]
_OTHERS = [
    Index("cn", {2: 1}, node=_one),
    Index("ra", {2: 1}, node=lambda z: 1 / z.degree, unit=_FRACTIONS),
    Index("aa", {2: 1}, node=lambda z: 1 / np.log(z.degree), unit=_FRACTIONS * math.log(2)),
    Index("lnb-cn", {2: 1}, node=_naive_bayes, needs_triangles=True),
    Index("lnb-ra", {2: 1}, node=lambda z: _naive_bayes(z) / z.degree, needs_triangles=True),
    Index(
        "mi",
        {2: 1},
        node=_log_clustering,
        ends=_minus_entropy,
        needs_triangles=True,
        adds_neighbour_entropy=True,
    ),
    Index("pa", {2: 0}, ends=_degree_product),
    Index("jaccard", {2: 1}, node=_one, ends=_degree_sum, is_overlap=True),
    Index("lp", {2: 1, 3: 0.01}, node=_one, middle=_one_per_path),
    Index("l3", {3: 1}, middle=_inverse_geometric_mean, unit=_FRACTIONS),
]
INDICES = {index.name: index for index in _PATH_ENTROPY + _OTHERS}
PAPER_INDICES = ("cn", "ra", "aa", "lnb-cn", "lnb-ra", "mi", "pe2", "pe3")


def index_named(name: str, path_weight: str = DEFAULT_PATH_WEIGHT) -> Index:
    index = INDICES.get(str(name).strip().lower())
    if index is None:
        raise InputError(f"There is no index {name!r}. Give --index one of: {', '.join(INDICES)}.")
    if path_weight not in PATH_WEIGHTS:
        forms = ", ".join(PATH_WEIGHTS)
        raise InputError(f"There is no path weight {path_weight!r}. --path-weight takes: {forms}.")
    if index in _PATH_ENTROPY:
        return replace(index, weights=_weights(path_weight, index.length))
    return index
