"""Turns an index into the tables that compiled loops read, and converts between sums and scores."""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, inlined
from pe_spark._graph.csr import Csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.triangles import add_neighbour_entropy, triangles_of
from pe_spark._kernel import tables
from pe_spark._kernel.indices import QUOTIENT, SUM, Index, entropy

LONGEST_PATH = 3
"""The most links in a path that the kernel can count."""
SLACK = 1e-9
"""The relative margin that keeps a bound valid in spite of floating-point rounding."""


class Terms(NamedTuple):
    """One index on one graph.

    The three tables have shape (classes, classes), by the degree classes of a start and an end.
    `outer` and `middle` are symmetric.
    """

    outer: Ints
    """What the first or the last link of a path adds, in quanta."""
    middle: Ints
    """All that the middle link of a path of three links adds, in quanta."""
    ends: Floats
    """The term from the degrees of the source and the target. It is not in quanta."""
    node: Ints
    """Shape (nodes,), by place: what the inner node of a path of two links adds, in quanta."""
    unit: float
    """How many quanta make 1."""
    length2_factor: float
    """The factor on the sum over paths of two links. `length3_factor` is that for three."""
    length3_factor: float
    counts_two: bool
    """Whether a path of two links makes a pair a candidate, even if `length2_factor` is 0."""
    counts_three: bool
    has_link_term: bool
    """Whether the index has a term for every link. If not, `outer` is all zero."""
    form: int
    """How the paths and the ends make a score: `SUM`, `QUOTIENT` or `OVERLAP`."""
    needs_path: bool
    """If False, every target is a candidate, whether or not a path leads to it."""
    popularity: Floats = np.zeros(0)
    """Shape (nodes,), by place: a target's score, for an index that needs no path. Else empty."""
    by_popularity: Ints = np.zeros(0, np.int32)
    """Shape (contenders,): their places, by falling `popularity` and then by rising number."""


def tabulate(index: Index, csr: Csr, degrees: Degrees) -> Terms:
    """Returns the index's terms on this graph, in quanta that no sum can overflow."""
    index = tables.fitted(index, degrees)
    outer = tables.link_table(index.link, degrees, index.unit)
    terms = Terms(
        outer=outer,
        middle=outer + tables.link_table(index.middle, degrees, index.unit)
        if index.middle
        else outer,
        ends=tables.ends_table(index, degrees),
        node=_node_terms(index, csr, degrees),
        unit=index.unit,
        length2_factor=float(index.weights.get(2, 0)),
        length3_factor=float(index.weights.get(3, 0)),
        counts_two=2 in index.weights,
        counts_three=3 in index.weights,
        has_link_term=index.link is not None,
        form=index.form,
        needs_path=index.needs_path,
    )
    if index.needs_path:
        return terms
    if index.sums_weights:
        return with_popularity(terms, csr, csr.strengths())
    return with_popularity(terms, csr, np.diff(csr.into.offsets).astype(float))


def with_popularity(terms: Terms, csr: Csr, popularity: Floats) -> Terms:
    """Returns the terms of an index that needs no path, with these scores of targets, by place."""
    order = np.lexsort((csr.numbers[: csr.contenders], -popularity[: csr.contenders]))
    return terms._replace(popularity=popularity, by_popularity=order.astype(np.int32))


def _node_terms(index: Index, csr: Csr, degrees: Degrees) -> Ints:
    """Returns `Terms.node`, which is all zero for an index without a node term."""
    triangles = triangles_of(csr) if index.needs_triangles else np.zeros(csr.nodes, np.int64)
    if index.node is None:
        return triangles
    terms = tables.node_terms(index, csr.total_degrees(), triangles, degrees)
    if index.adds_neighbour_entropy:
        add_neighbour_entropy(
            csr, tables.link_table(entropy, degrees, index.unit), triangles, terms
        )
    return terms


@compiled
def finish(terms: Terms, quanta: float, unweighted: float, ends: float) -> float:
    """Returns the score of a pair, from its sum over paths in `quanta` and the term of its ends.

    `unweighted` is the same sum without the links' weights. Only the form `OVERLAP` uses it.
    """
    paths = quanta / terms.unit
    if terms.form == SUM:
        return paths + ends
    if paths == 0:
        return 0.0
    return paths / (ends if terms.form == QUOTIENT else ends - unweighted / terms.unit)


@compiled
def needed(terms: Terms, floor: float, ends: float) -> float:
    """Returns a sum over paths, in quanta, below which a pair cannot score `floor`.

    `ends` is the term from the pair's degrees. The result is monotone in it.
    """
    if abs(floor) == np.inf:
        return floor
    if terms.form == SUM:
        return (floor - ends - SLACK * (abs(floor) + abs(ends))) * terms.unit
    # In an overlap, the common neighbours are at most half of `ends`, the sum of the two degrees.
    return floor * ends * (1 - SLACK) * terms.unit * (1.0 if terms.form == QUOTIENT else 0.5)


@inlined
def least_needed(csr: Csr, terms: Terms, floor: float, a: int, start: int, end: int) -> float:
    """Returns the least `needed` of any target of a in the places from `start` up to `end`.

    Degrees fall along the contenders, so the least is that of the first target or of the last.
    """
    ends, class_of = terms.ends[csr.out.classes[a]], csr.into.classes
    return min(
        needed(terms, floor, ends[class_of[start]]), needed(terms, floor, ends[class_of[end - 1]])
    )


@inlined
def two_links_less_the_last(csr: Csr, terms: Terms, a: int, u: int) -> int:
    """Returns the terms of a path a-u-b without its last link: those of a-u and of the node u."""
    return int(terms.outer[csr.out.classes[a], csr.into.classes[u]] + terms.node[u])


@compiled
def wide_value(high: int, low: int) -> float:
    """Returns the double nearest to the 128-bit integer with these halves.

    It is split at bit 48. Both parts are exact as doubles, so only their sum is rounded.
    """
    return float(high << 16 | low >> 48 & 0xFFFF) * 2.0**48 + float(low & 2**48 - 1)
