"""An index's terms on one graph, as the numbers that both engines add up."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.graph.degrees import Degrees, InnerNodes
from pe_spark._core.indices import QUOTIENT, SUM, UNIT, Index

if TYPE_CHECKING:
    from pe_spark._core.indices import DegreeTable

LARGEST_SUM = 2.0**62
"""The kernel keeps a flag beside a sum, in the same 64 bits."""
_LARGEST_NODE_TERM, _LARGEST_TRIANGLE_TERM = 2, 128


def fitted(index: Index, degrees: Degrees) -> Index:
    """The index with quanta coarse enough that no sum over paths of 2 or 3 links can overflow."""
    link, middle = (_table(term, degrees)[1:, 1:].max() for term in (index.link, index.middle))
    node = _LARGEST_TRIANGLE_TERM if index.needs_triangles else _LARGEST_NODE_TERM
    most = float(degrees.values[-1])
    largest = most * (2 * link + node)
    if index.length > 2:
        # Paths between two nodes differ in their middle arc.
        largest = max(largest, min(most**2, 2.0 * degrees.links) * (3 * link + middle))
    unit = index.unit
    while largest * unit * 1.001 >= LARGEST_SUM:
        unit /= 2
    return replace(index, unit=unit)


def link_table(term: DegreeTable | None, degrees: Degrees, unit: float = UNIT) -> Ints:
    """A link term in whole quanta. No link touches degree 0, so that class is left at 0."""
    table = np.zeros((len(degrees.values),) * 2, np.int64)
    if term:
        table[1:, 1:] = np.rint(_table(term, degrees)[1:, 1:] * unit)
    return table


def ends_table(index: Index, degrees: Degrees) -> Floats:
    table = _table(index.ends, degrees)
    if index.form != QUOTIENT and index.ends:
        table = np.rint(table * index.unit) / index.unit
    return np.ascontiguousarray(table)


def pathless_scores(index: Index, degrees: Degrees) -> Floats:
    """The score of a pair that no path joins, by the degree classes of its ends."""
    return ends_table(index, degrees) if index.form == SUM else _table(None, degrees)


def node_terms(index: Index, degree: Ints, triangles: Ints, degrees: Degrees) -> Ints:
    terms = np.zeros(len(degree), np.int64)
    if index.node:
        inner = degree >= 2
        values = index.node(InnerNodes(degree[inner], triangles[inner], degrees))
        terms[inner] = np.rint(values * index.unit)
    return terms


def _table(term: DegreeTable | None, degrees: Degrees) -> Floats:
    shape = (len(degrees.values),) * 2
    if term is None:
        return np.zeros(shape)
    with np.errstate(divide="ignore"):
        return np.broadcast_to(np.asarray(term(degrees), float), shape)
