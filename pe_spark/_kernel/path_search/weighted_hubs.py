"""Computes the exact scores of the hubs on a weighted graph, which a search under a budget needs.

As in `hubs.py`, what the walks u-v-b add to each hub b is remembered for u. With weights that takes
four sums: the walks' count c, their terms t, their two links' weights w, and the products t w. A
first link with the term f and the weight g then makes (f + t)(g + w) of each walk, in 128 bits.
"""

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.native import LOOKAHEAD, add_product, compiled, fence, prefetch, widened
from pe_spark._graph.csr import Csr, row
from pe_spark._kernel.path_search.allowed import is_allowed
from pe_spark._kernel.path_search.memo import Memo
from pe_spark._kernel.path_search.relays import add_wide, weighted_quanta
from pe_spark._kernel.path_search.source import Source, offer
from pe_spark._kernel.path_search.terms import Terms, finish, two_links_less_the_last

_COUNT, _TERMS, _WEIGHTS, _HIGH, _LOW = range(5)
"""The columns of a row of sums, which has a line for each hub."""
_TWO, _THREE, _NEW_ROW = range(3)
"""The parts of the scratch: the source's sums for each length, and a row that is being made."""


@compiled
def score_weighted_hubs(csr: Csr, terms: Terms, memo: Memo, scratch: Ints, source: Source) -> None:
    """Offers the source every unlinked hub that a path leads to.

    `scratch` has shape (3, hubs, 5). It must be zero, and is left so.
    """
    a, out, two, three = source.node, csr.out, scratch[_TWO], scratch[_THREE]
    for arc in range(out.offsets[a], out.offsets[a + 1]):
        u, weight = widened(out.ends[arc]), out.weights[arc]
        first = terms.outer[out.classes[a], csr.into.classes[u]]
        has_room = u < len(memo.has_row)
        if has_room and memo.has_row[u]:
            fence()
            _add_row(terms, three, memo.weighted[u], first, weight)
        else:
            _sum_walks(csr, terms, scratch[_NEW_ROW], u)
            _add_row(terms, three, scratch[_NEW_ROW], first, weight)
            _put_away(memo, scratch[_NEW_ROW], u if has_room else -1)
        if terms.counts_two:
            _add_links(csr, terms, two, u, two_links_less_the_last(csr, terms, a, u), weight)

    for b in row(out, a):
        if b >= csr.hubs:
            break
        two[b, _COUNT] = three[b, _COUNT] = 0
    for b in range(min(csr.hubs, source.end)):
        if two[b, _COUNT] + three[b, _COUNT] and is_allowed(csr, source.spec, a, b):
            unweighted = terms.length2_factor * two[b, _TERMS]
            unweighted += terms.length3_factor * three[b, _TERMS]
            products = two[b, _HIGH], two[b, _LOW], three[b, _HIGH], three[b, _LOW]
            quanta = weighted_quanta(csr, terms, a, b, products, unweighted)
            ends = terms.ends[out.classes[a], csr.into.classes[b]]
            offer(csr, terms, source, b, finish(terms, quanta, unweighted, ends), ends)
    _put_away(memo, two, widened(-1))
    _put_away(memo, three, widened(-1))


@compiled
def _sum_walks(csr: Csr, terms: Terms, sums: Ints, u: int) -> None:
    """Adds the walks u-v-b to the sums of their hubs."""
    out, middle = csr.out, terms.middle[csr.out.classes[u]]
    last = out.offsets[u + 1] - 1
    for arc in range(out.offsets[u], last + 1):
        prefetch(out.offsets, out.ends[min(arc + 2 * LOOKAHEAD, last)])
        later = out.offsets[np.uint32(out.ends[min(arc + LOOKAHEAD, last)])]
        prefetch(out.ends, later)
        prefetch(out.weights, later)
        v = widened(out.ends[arc])
        _add_links(csr, terms, sums, v, middle[csr.into.classes[v]], out.weights[arc])


@compiled
def _add_links(csr: Csr, terms: Terms, sums: Ints, v: int, term: int, weight: int) -> None:
    """Extends a walk that ends at v to each hub beside v, and adds it to that hub's sums."""
    out, last = csr.out, terms.outer[csr.out.classes[v]]
    for arc in range(out.offsets[v], out.offsets[v] + csr.hub_neighbours[v]):
        b = np.uint32(out.ends[np.uint64(arc)])
        value = term + last[csr.into.classes[b]] if terms.has_link_term else term
        weights = weight + out.weights[np.uint64(arc)]
        sums[b, _COUNT] += 1
        sums[b, _TERMS] += value
        sums[b, _WEIGHTS] += weights
        sums[b, _HIGH], sums[b, _LOW] = add_product(sums[b, _HIGH], sums[b, _LOW], value, weights)


@compiled
def _add_row(terms: Terms, sums: Ints, walks: Ints, first: int, weight: int) -> None:
    """Adds the `walks` from a neighbour to `sums`, after a first link of this term and weight."""
    for b in range(len(walks)):
        total = first * walks[b, _COUNT] + walks[b, _TERMS]
        high, low = add_wide(sums[b, _HIGH], sums[b, _LOW], walks[b, _HIGH], walks[b, _LOW])
        if terms.has_link_term:
            high, low = add_product(high, low, first, walks[b, _WEIGHTS])
        sums[b, _HIGH], sums[b, _LOW] = add_product(high, low, total, weight)
        sums[b, _COUNT] += walks[b, _COUNT]
        sums[b, _TERMS] += total


@compiled
def _put_away(memo: Memo, sums: Ints, u: int) -> None:
    """Sets the sums to zero, after storing them as the row of u, unless that is -1."""
    for b in range(len(sums)):
        for column in range(sums.shape[1]):
            if u >= 0:
                memo.weighted[u, b, column] = sums[b, column]
            sums[b, column] = 0
    if u >= 0:
        fence()  # another thread must not see the flag before the row
        memo.has_row[u] = True
