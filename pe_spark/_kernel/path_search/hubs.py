"""Computes the exact scores of the hubs, which usually are a source's best targets.

It serves indices that count paths of three links, on graphs without weights. Most such paths
a-u-v-b have high degrees at u and at b. What the walks u-v-b add to each hub b does not depend on
the source, so for a u of high degree it is computed once, and kept in the `Memo` as a dense row.
Each source that is linked to u then adds that row. The walks through other neighbours are added
from the relays, or one at a time by `hub_walks.py`.

A hub's *entry* is twice its sum, plus one if any walk has reached it.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Ints
from pe_spark._base.native import (
    LOOKAHEAD,
    WORDS_PER_LINE,
    compiled,
    fence,
    inlined,
    prefetch,
    widened,
)
from pe_spark._graph.csr import Csr, outgrows_cache, row
from pe_spark._kernel.path_search.memo import AMONG_HUBS, MASKED_HUBS, Memo
from pe_spark._kernel.path_search.relays import Relays
from pe_spark._kernel.path_search.source import Source, floor_from, offer, strike_out
from pe_spark._kernel.path_search.terms import Terms, finish, least_needed, two_links_less_the_last

_BLOCK = 32
"""How many hubs are tested against the floor together, in a loop without branches."""
_WAITING_WALKS = 512
_MOST_MERGED = 1 << 16


class HubSums(NamedTuple):
    """One thread's scratch for the hubs, whose sums and counts are zero between sources.

    The first three arrays have shape (hubs + `_BLOCK`,), by place. The padding lets the last block
    be read whole. The next four serve `hub_walks.py`.
    """

    two: Ints
    """The entries for paths of two links."""
    three: Ints
    """The entries for paths of three links or, while a row is computed, its plain sums."""
    counts: Ints
    """The counts of walks, while a row is computed."""
    walk_masks: Array
    """Shape (`_WAITING_WALKS`,): the mask of v, for each walk a-u-v that waits to be extended."""
    walk_sums: Ints
    """Shape (`_WAITING_WALKS`,): the sum of that walk's terms."""
    merged_counts: Ints
    """Shape (at most `_MOST_MERGED`,), by place: the number of walks a-u-v that end at the node."""
    merged_sums: Ints
    """Shaped as `merged_counts`: the sum of those walks' terms."""
    weighted: Ints
    """Shape (3, hubs, 5): the scratch of `weighted_hubs.py`."""

    @classmethod
    def of(cls, csr: Csr) -> "HubSums":
        """Returns zeroed arrays for the graph's hubs."""
        two, three, counts = np.zeros((3, csr.hubs + _BLOCK), np.int64)
        merged = min(csr.nodes, _MOST_MERGED)
        return cls(
            two,
            three,
            counts,
            walk_masks=np.zeros(_WAITING_WALKS, np.uint64),
            walk_sums=np.zeros(_WAITING_WALKS, np.int64),
            merged_counts=np.zeros(merged, np.int64),
            merged_sums=np.zeros(merged, np.int64),
            weighted=np.zeros((3, csr.hubs, 5), np.int64),
        )


@compiled
def remember_rows(csr: Csr, terms: Terms, memo: Memo, sums: HubSums, a: int) -> None:
    """Computes the missing rows of those neighbours of a for which `memo` has room.

    It uses `sums` as scratch, so it must be called before anything is added to them.
    """
    for u in row(csr.out, a):
        if u >= len(memo.has_row):
            break
        if not memo.has_row[u]:
            _remember(csr, terms, memo, sums, u)
    fence()


@compiled
def score_hubs(
    csr: Csr, terms: Terms, memo: Memo, sums: HubSums, relays: Relays, size: int, source: Source
) -> None:
    """Scores the hubs, offers those that can reach the floor, and sets `sums` back to zero.

    `remember_rows` must have been called. The walks through neighbours that have no row, and no
    other walks, must either be in the first `size` relays or have been added by `push_walks`.
    """
    a, out, class_of, three = source.node, csr.out, csr.into.classes, sums.three
    near = row(out, a)
    if outgrows_cache(csr):
        _prefetch_neighbours(csr, terms, memo, near)
    for u in near:
        if u < len(memo.has_row):
            first, counts, totals = (
                terms.outer[out.classes[a], class_of[u]],
                memo.counts[u],
                memo.sums[u],
            )
            for b in range(csr.hubs):
                three[b] = three[b] + 2 * (first * counts[b] + totals[b]) | (counts[b] > 0)
        if terms.counts_two:
            push_to_hubs(
                csr, terms, sums.two, u, widened(1), two_links_less_the_last(csr, terms, a, u)
            )
    for slot in range(size):
        prefetch(out.offsets, relays.nodes[min(slot + 2 * LOOKAHEAD, size - 1)])
        prefetch(csr.hub_neighbours, relays.nodes[min(slot + 2 * LOOKAHEAD, size - 1)])
        prefetch(out.ends, out.offsets[np.uint32(relays.nodes[min(slot + LOOKAHEAD, size - 1)])])
        v, count = relays.nodes[slot], widened(relays.counts[slot])
        if count and csr.hub_neighbours[np.uint32(v)]:
            push_to_hubs(csr, terms, three, v, count, relays.sums[slot])
    strike_out(csr, source, sums.two, csr.hubs, 0)
    strike_out(csr, source, three, csr.hubs, 0)
    _select(csr, terms, sums, source)


@inlined
def _prefetch_neighbours(csr: Csr, terms: Terms, memo: Memo, near: Ints) -> None:
    """Asks for what `score_hubs` reads of each of these neighbours."""
    for u in near:
        prefetch(csr.out.offsets, u)
        prefetch(csr.out.classes, u)
        prefetch(csr.hub_neighbours, u)
        prefetch(terms.node, u)
        if u < len(memo.has_row):
            for b in range(0, min(csr.hubs, MASKED_HUBS), WORDS_PER_LINE):
                prefetch(memo.counts[u], b)
                prefetch(memo.sums[u], b)
    for u in near:
        prefetch(csr.out.ends, csr.out.offsets[np.uint32(u)])


@compiled
def _hubs_beside(csr: Csr, v: int) -> Ints:
    """Returns the hubs that v has an arc to, which are the start of its neighbour list."""
    start = csr.out.offsets[np.uint32(v)]
    return csr.out.ends[start : start + csr.hub_neighbours[np.uint32(v)]]


@inlined
def push_to_hubs(csr: Csr, terms: Terms, entries: Ints, v: int, count: int, total: int) -> None:
    """Extends `count` walks that end at v to each hub beside v, and adds them to `entries`.

    `total` is the sum of their terms up to v.
    """
    if terms.has_link_term:
        last, class_of = terms.outer[csr.out.classes[np.uint32(v)]], csr.into.classes
        for hub in _hubs_beside(csr, v):
            b = np.uint32(hub)
            entries[b] = entries[b] + 2 * total + 2 * count * last[class_of[b]] | 1
    else:
        for hub in _hubs_beside(csr, v):
            entries[np.uint32(hub)] = entries[np.uint32(hub)] + 2 * total | 1


@compiled
def _remember(csr: Csr, terms: Terms, memo: Memo, sums: HubSums, u: int) -> None:
    """Computes the row of u and stores it in `memo`, with `sums` as scratch."""
    middle, class_of, beyond = terms.middle[csr.out.classes[u]], csr.into.classes, row(csr.out, u)
    for position, v in enumerate(beyond):
        prefetch(csr.out.offsets, beyond[min(position + 2 * LOOKAHEAD, len(beyond) - 1)])
        prefetch(csr.out.ends, csr.out.offsets[beyond[min(position + LOOKAHEAD, len(beyond) - 1)]])
        last, first = terms.outer[csr.out.classes[v]], middle[class_of[v]]
        for hub in _hubs_beside(csr, v):
            sums.counts[np.uint32(hub)] += 1
            sums.three[np.uint32(hub)] += first + last[class_of[np.uint32(hub)]]
    peak_count = peak_sum = 0
    for b in range(csr.hubs):
        memo.counts[u, b], memo.sums[u, b] = sums.counts[b], sums.three[b]
        if b != u:  # as a neighbour of the source, u is no candidate
            peak_count, peak_sum = max(peak_count, sums.counts[b]), max(peak_sum, sums.three[b])
        sums.counts[b] = sums.three[b] = 0
    if u < len(memo.asks):
        memo.peak_counts[AMONG_HUBS, u] = 1 + peak_count
        memo.peak_sums[AMONG_HUBS, u] = 1 + peak_sum
    fence()  # another thread must not see the flag before the row
    memo.has_row[u] = True


@compiled
def _select(csr: Csr, terms: Terms, sums: HubSums, source: Source) -> None:
    """Offers the hubs whose entries can reach the floor, and sets all entries back to zero."""
    a, end = source.node, min(csr.hubs, source.end)
    ends_of, half2, half3 = (
        terms.ends[csr.out.classes[a]],
        terms.length2_factor / 2,
        terms.length3_factor / 2,
    )
    for start in range(0, end, _BLOCK):
        two, three = sums.two[start:], sums.three[start:]
        stop = min(start + _BLOCK, end)
        least, matters = least_needed(csr, terms, floor_from(source, start), a, start, stop), False
        for position in range(_BLOCK):
            matters |= half2 * two[position] + half3 * three[position] >= least
        if not matters:
            continue
        for position in range(stop - start):
            quanta = terms.length2_factor * (two[position] >> 1) + terms.length3_factor * (
                three[position] >> 1
            )
            if quanta >= least and two[position] | three[position]:
                ends = ends_of[csr.into.classes[start + position]]
                offer(
                    csr, terms, source, start + position, finish(terms, quanta, quanta, ends), ends
                )
                least = least_needed(csr, terms, floor_from(source, start), a, start, stop)
    for b in range(csr.hubs):
        sums.two[b] = sums.three[b] = 0
