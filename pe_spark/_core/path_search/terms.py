"""An index's description turned into what the compiled loops read."""

from typing import NamedTuple

import numpy as np

from pe_spark._core import tables
from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.graph.csr import Csr
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.triangles import add_neighbour_entropy, triangles_of
from pe_spark._core.indices import QUOTIENT, SUM, Index, entropy
from pe_spark._core.native import compiled, inlined

LONGEST_PATH = 3
SLACK = 1e-9
"""Keeps a bound on the safe side in spite of floating-point rounding."""


class Terms(NamedTuple):
    """The tables go by the degree classes of a start and an end. Link tables are symmetric."""

    outer: Ints
    """What a path's first and last link add."""
    middle: Ints
    """What the middle link of a path of length 3 adds."""
    ends: Floats
    node: Ints
    unit: float
    weight2: float
    weight3: float
    counts_two: bool
    counts_three: bool
    has_links: bool
    form: int
    needs_path: bool


def tabulate(index: Index, csr: Csr, degrees: Degrees) -> Terms:
    index = tables.fitted(index, degrees)
    outer = tables.link_table(index.link, degrees, index.unit)
    return Terms(
        outer=outer,
        middle=outer + tables.link_table(index.middle, degrees, index.unit)
        if index.middle
        else outer,
        ends=tables.ends_table(index, degrees),
        node=_node_terms(index, csr, degrees),
        unit=index.unit,
        weight2=float(index.weights.get(2, 0)),
        weight3=float(index.weights.get(3, 0)),
        counts_two=2 in index.weights,
        counts_three=3 in index.weights,
        has_links=index.link is not None,
        form=index.form,
        needs_path=index.needs_path,
    )


def _node_terms(index: Index, csr: Csr, degrees: Degrees) -> Ints:
    triangles = triangles_of(csr) if index.needs_triangles else np.zeros(csr.nodes, np.int64)
    if index.node is None:
        return triangles
    terms = tables.node_terms(index, csr.total_degrees(), triangles, degrees)
    if index.adds_neighbour_entropy:
        add_neighbour_entropy(csr, tables.link_table(entropy, degrees), triangles, terms)
    return terms


@compiled
def finish(terms: Terms, quanta: float, unweighted: float, ends: float) -> float:
    """The score, from the sum over paths, that sum without links' weights, and the ends' term."""
    paths = quanta / terms.unit
    if terms.form == SUM:
        return paths + ends
    if paths == 0:
        return 0.0
    return paths / (ends if terms.form == QUOTIENT else ends - unweighted / terms.unit)


@compiled
def needed(terms: Terms, floor: float, ends: float) -> float:
    """A sum over paths below this cannot score `floor`. It is monotone in `ends`."""
    if abs(floor) == np.inf:
        return floor
    if terms.form == SUM:
        return (floor - ends - SLACK * (abs(floor) + abs(ends))) * terms.unit
    # Shared neighbours are at most half of the two degrees.
    return floor * ends * (1 - SLACK) * terms.unit * (1.0 if terms.form == QUOTIENT else 0.5)


@inlined
def least_needed(csr: Csr, terms: Terms, floor: float, a: int, start: int, end: int) -> float:
    """The least that any target from `start` to `end` needs."""
    ends, of = terms.ends[csr.out.classes[a]], csr.into.classes
    return min(needed(terms, floor, ends[of[start]]), needed(terms, floor, ends[of[end - 1]]))
