"""Computes an index's terms on one graph, as the numbers that both engines add up.

A table has shape (classes, classes), and is indexed by the degree classes of a start and an end. A
degree class is a position in `Degrees.values`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.degrees import Degrees, InnerNodes
from pe_spark._kernel.indices import QUOTIENT, SUM, UNIT, Index

if TYPE_CHECKING:
    from pe_spark._kernel.indices import DegreeTable

LARGEST_SUM = 2.0**62
"""The limit on a sum of quanta. The kernel keeps a flag beside a sum, in the same 64 bits."""
_LARGEST_NODE_TERM, _LARGEST_TRIANGLE_TERM = 2, 128
"""Bounds on the size of a node's term, for an index without triangles and for one with them."""


def fitted(index: Index, degrees: Degrees) -> Index:
    """Returns the index with quanta so coarse that no sum over paths of 2 or 3 links overflows.

    Its `unit` is halved as often as that takes on this graph, which may be not at all.
    """
    link, middle = (_table(term, degrees)[1:, 1:].max() for term in (index.link, index.middle))
    node = _LARGEST_TRIANGLE_TERM if index.needs_triangles else _LARGEST_NODE_TERM
    most = float(degrees.values[-1])
    largest = most * (2 * link + node)
    if index.length > 2:
        # No two paths of 3 links between the same nodes have the same middle arc.
        largest = max(largest, min(most**2, 2.0 * degrees.links) * (3 * link + middle))
    unit = index.unit
    while largest * unit * 1.001 >= LARGEST_SUM:
        unit /= 2
    return replace(index, unit=unit)


def link_table(term: DegreeTable | None, degrees: Degrees, unit: float = UNIT) -> Ints:
    """Returns the table of a link term in whole quanta, of which `unit` make 1. Zeros for None.

    No link touches a node of degree 0, so the row and the column of that class stay 0.
    """
    table = np.zeros((len(degrees.values),) * 2, np.int64)
    if term:
        table[1:, 1:] = np.rint(_table(term, degrees)[1:, 1:] * unit)
    return table


def ends_table(index: Index, degrees: Degrees) -> Floats:
    """Returns the table of the term from the degrees of a pair's ends, or zeros if there is none.

    The values are not in quanta, but are rounded to whole ones unless the form is `QUOTIENT`.
    """
    table = _table(index.ends, degrees)
    if index.form != QUOTIENT and index.ends:
        table = np.rint(table * index.unit) / index.unit
    return np.ascontiguousarray(table)


def pathless_scores(index: Index, degrees: Degrees) -> Floats:
    """Returns the table of the scores of pairs that no path joins."""
    return ends_table(index, degrees) if index.form == SUM else _table(None, degrees)


def node_terms(index: Index, degree: Ints, triangles: Ints, degrees: Degrees) -> Ints:
    """Returns what each node adds, in quanta, as the inner node of a path of two links.

    `degree`, `triangles` and the result have one entry for each node, in the same order. A node of
    degree below 2 gets 0. The entropy between neighbours, which MI adds, is not included.
    """
    terms = np.zeros(len(degree), np.int64)
    if index.node:
        inner = degree >= 2
        values = index.node(InnerNodes(degree[inner], triangles[inner], degrees))
        terms[inner] = np.rint(values * index.unit)
    return terms


def _table(term: DegreeTable | None, degrees: Degrees) -> Floats:
    """Returns the term's values as a table, which may be read-only, or zeros for None."""
    shape = (len(degrees.values),) * 2
    if term is None:
        return np.zeros(shape)
    with np.errstate(divide="ignore"):
        return np.broadcast_to(np.asarray(term(degrees), float), shape)
