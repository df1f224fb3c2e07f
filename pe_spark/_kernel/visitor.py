"""Scores the candidates of a *visitor*: a node outside the graph, of which only links are given.

The scores are those of the graph with the visitor added. That changes only the degrees and the
triangles of its neighbours, and the graph's size, so the neighbour lists serve as they are. A walk
never returns to the visitor and never ends at a neighbour, so every walk is a simple path.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.triangles import triangles_of
from pe_spark._kernel import tables
from pe_spark._kernel.indices import QUOTIENT, SUM, Index, entropy
from pe_spark._tasks.sorting import ranges_of

_USUAL_DEGREE = 64
"""Up to this degree, all visitors share one set of tables, unless the graph's size counts."""


class VisitorTerms(NamedTuple):
    """An index's tables, as in `Terms`, over every degree that a visitor can bring about."""

    index: Index  # type: ignore[assignment]  # tuple.index is not needed
    degrees: Degrees
    outer: Ints
    middle: Ints
    ends: Floats
    triangles: Ints
    """Shape (nodes,), by place, without the visitor. Zeros unless the index needs them."""

    @staticmethod
    def degree_served(index: Index, degree: int) -> int:
        """Returns the degree to make the terms for, which may also serve smaller ones."""
        return degree if index.uses_size else max(degree, _USUAL_DEGREE)

    @classmethod
    def of(cls, index: Index, csr: Csr, graph: Degrees, degree: int) -> "VisitorTerms":
        """Returns the terms for the graph with a visitor of this degree."""
        values = np.r_[graph.values, graph.values + 1, degree, : min(degree, _USUAL_DEGREE)]
        degrees = Degrees.of(values, graph.nodes + 1, graph.links + degree)
        index = tables.fitted(index, degrees)
        outer = tables.link_table(index.link, degrees, index.unit)
        middle = outer + tables.link_table(index.middle, degrees, index.unit)
        triangles = triangles_of(csr) if index.needs_triangles else np.zeros(csr.nodes, np.int8)
        return cls(index, degrees, outer, middle, tables.ends_table(index, degrees), triangles)


class _Walks(NamedTuple):
    """The visitor's walks of one length, merged by their last node. Arrays have shape (ends,)."""

    ends: Ints
    """Places."""
    counts: Floats
    terms: Floats
    """The sum of all the walks' terms, in quanta."""
    weights: Floats
    """The sum of all their links' weights."""
    products: Floats
    """The sum over the walks of their terms times their links' summed weights."""


class Visitor:
    """A node with links to the distinct places `neighbours`, of these `weights`."""

    def __init__(self, csr: Csr, terms: VisitorTerms, neighbours: Ints, weights: Floats) -> None:
        self._csr, self._terms, self._neighbours, self._weights = csr, terms, neighbours, weights
        self._is_neighbour = np.zeros(csr.nodes, bool)
        self._is_neighbour[neighbours] = True
        self._class_of = terms.degrees.classes_of(np.arange(terms.degrees.values[-1] + 1))
        self._own_class = self._class_of[len(neighbours)]

    def scores(self) -> tuple[Ints, Floats]:
        """Returns the unlinked places that the index's paths reach, and their scores."""
        index, outer, near = self._terms.index, self._terms.outer, self._neighbours
        first = outer[self._own_class, self._arriving(near)].astype(float)

        def one_link(terms: Floats) -> _Walks:
            return _Walks(near, np.ones(len(near)), terms, self._weights, terms * self._weights)

        by_length = {}
        if 2 in index.weights:
            by_length[2] = self._extended(one_link(first + self._node_terms()), outer)
        if 3 in index.weights:
            relays = self._extended(one_link(first), self._terms.middle)
            by_length[3] = self._extended(relays, outer)
        paths, unweighted = np.zeros((2, self._csr.nodes))
        is_reached = np.zeros(self._csr.nodes, bool)
        for length, walks in by_length.items():
            weighed = walks.products / length if self._csr.weight_unit else walks.terms
            paths[walks.ends] += index.weights[length] * weighed
            unweighted[walks.ends] += index.weights[length] * walks.terms
            is_reached[walks.ends] = True
        is_reached[near] = False
        targets = np.flatnonzero(is_reached)
        ends = self._terms.ends[self._own_class][self._arriving(targets)]
        if index.form == SUM:
            return targets, paths[targets] / index.unit + ends
        divisors = ends if index.form == QUOTIENT else ends - unweighted[targets] / index.unit
        return targets, paths[targets] / index.unit / divisors

    def _extended(self, walks: _Walks, table: Ints) -> _Walks:
        """Returns the walks with one more link, which adds its entry of `table`."""
        out, nodes = self._csr.out, self._csr.nodes
        sizes = out.offsets[walks.ends + 1] - out.offsets[walks.ends]
        arcs = ranges_of(out.offsets[walks.ends], sizes)
        reached = out.ends[arcs].astype(np.intp)

        def by_arc(values: Array) -> Array:
            return np.repeat(values, sizes)

        count, terms = by_arc(walks.counts), by_arc(walks.terms)
        counts: Array = np.bincount(reached, count, nodes)
        ends = np.flatnonzero(counts > 0)

        def merged(values: Array) -> Array:
            return np.bincount(reached, values, nodes)[ends]

        term: Array = np.zeros(1)
        if self._terms.index.link or table is self._terms.middle:
            term = table[by_arc(self._leaving(walks.ends)), self._arriving(reached)]
            terms += count * term
        if not self._csr.weight_unit:
            return _Walks(ends, counts[ends], merged(terms), np.zeros(0), np.zeros(0))
        weight: Floats = out.weights[arcs] / self._csr.weight_unit
        if len(out.exact_weights):
            weight = out.exact_weights[arcs]
        weights = by_arc(walks.weights)
        products = by_arc(walks.products) + term * weights + terms * weight
        sums = map(merged, (terms, weights + count * weight, products))
        return _Walks(ends, counts[ends], *sums)

    def _arriving(self, places: Ints) -> Ints:
        """Returns the degree classes of these nodes as the ends of links."""
        offsets = self._csr.into.offsets
        degrees = offsets[places + 1] - offsets[places] + self._is_neighbour[places]
        return np.asarray(self._class_of[degrees])

    def _leaving(self, places: Ints) -> Ints:
        """Returns the degree classes of these nodes as the starts of links."""
        if not self._csr.is_directed:
            return self._arriving(places)
        offsets = self._csr.out.offsets
        return self._class_of.take(offsets[places + 1] - offsets[places])

    def _node_terms(self) -> Ints:
        """Returns what each neighbour adds as the inner node of a path of two links."""
        (index, degrees, *_), near = self._terms, self._neighbours
        degree = degrees.values[self._arriving(near)]
        if self._csr.is_directed:
            degree += degrees.values[self._leaving(near)]
        triangles = self._terms.triangles[near].astype(np.int64)
        if not index.needs_triangles:
            return tables.node_terms(index, degree, triangles, degrees)
        lists = np.split(self._csr.out.of_nodes(near)[1], np.cumsum(degree - 1)[:-1])
        triangles += [np.count_nonzero(self._is_neighbour[own]) for own in lists]
        terms = tables.node_terms(index, degree, triangles, degrees)
        if index.adds_neighbour_entropy:
            entropies = tables.link_table(entropy, degrees, index.unit)
            for z in np.flatnonzero(triangles):
                classes = np.append(self._arriving(lists[z]), self._own_class)
                terms[z] += _mean_between(classes, entropies)
        return terms


def _mean_between(classes: Ints, entropies: Ints) -> int:
    """Returns the mean entropy between nodes of these classes, rounded as in `triangles.py`."""
    distinct, sizes = np.unique(classes, return_counts=True)
    with_others = entropies[np.ix_(distinct, distinct)] @ sizes - entropies[distinct, distinct]
    return int(sizes @ (with_others // (len(classes) - 1))) // len(classes)
