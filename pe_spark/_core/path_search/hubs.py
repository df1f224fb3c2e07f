"""Computes the exact scores of the hubs, which usually are a source's best targets.

It serves indices that count paths of three links, on graphs without weights. Most such paths
a-u-v-b have high degrees at u and at b. What the walks u-v-b add to each hub b does not depend on
the source, so for a u of high degree it is computed once, and kept in the `Memo` as a dense row.
Each source that is linked to u then adds that row. The walks through other neighbours are added one
at a time, or from the relays.

A hub's *entry* is twice its sum, plus one if any walk has reached it.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Ints
from pe_spark._core.graph.csr import Csr, lower_bound, row
from pe_spark._core.native import LOOKAHEAD, compiled, fence, inlined, lowest_bit, prefetch, widened
from pe_spark._core.path_search.memo import MASKED_HUBS, Memo
from pe_spark._core.path_search.relays import Relays, two_links_less_the_last
from pe_spark._core.path_search.source import Source, floor_from, offer, strike_out
from pe_spark._core.path_search.terms import Terms, finish, least_needed

_BLOCK = 32
"""How many hubs are tested against the floor together, in a loop without branches."""
_LISTS_AHEAD = 4
"""How many neighbour lists ahead the masks are prefetched."""


class HubSums(NamedTuple):
    """One thread's scratch for the hubs, which is zero between sources.

    Each array has shape (hubs + `_BLOCK`,), by place. The padding lets the last block be read
    whole.
    """

    two: Ints
    """The entries for paths of two links."""
    three: Ints
    """The entries for paths of three links or, while a row is computed, its plain sums."""
    counts: Ints
    """The counts of walks, while a row is computed."""

    @classmethod
    def of(cls, csr: Csr) -> "HubSums":
        """Returns zeroed arrays for the graph's hubs."""
        return cls(*np.zeros((3, csr.hubs + _BLOCK), np.int64))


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
            _push(csr, terms, sums.two, u, widened(1), two_links_less_the_last(csr, terms, a, u))
    for slot in range(size):
        prefetch(out.offsets, relays.nodes[min(slot + 2 * LOOKAHEAD, size - 1)])
        prefetch(csr.hub_neighbours, relays.nodes[min(slot + 2 * LOOKAHEAD, size - 1)])
        prefetch(out.ends, out.offsets[np.uint32(relays.nodes[min(slot + LOOKAHEAD, size - 1)])])
        v, count = relays.nodes[slot], widened(relays.counts[slot])
        if count and csr.hub_neighbours[np.uint32(v)]:
            _push(csr, terms, three, v, count, relays.sums[slot])
    strike_out(csr, source, sums.two, csr.hubs, 0)
    strike_out(csr, source, three, csr.hubs, 0)
    _select(csr, terms, sums, source)


@compiled
def push_walks(csr: Csr, terms: Terms, memo: Memo, sums: HubSums, a: int) -> None:
    """Adds to `sums` the walks a-u-v-b to hubs b through each u that has no row.

    It gathers no relays. That is quicker for a source whose search will end with the hubs, because
    most v are linked to no hub.
    """
    out, class_of, near, rows = csr.out, csr.into.classes, row(csr.out, a), len(memo.has_row)
    for u in near:
        prefetch(out.offsets, u)
        prefetch(out.classes, u)
        prefetch(csr.hub_neighbours, u)
    for u in near:
        prefetch(out.ends, out.offsets[np.uint32(u)])
        prefetch(out.ends, out.offsets[np.uint32(u) + np.uint32(1)] - 1)
    if len(memo.hub_masks):
        _push_masked_walks(csr, terms, memo, sums.three, a, near[lower_bound(near, rows) :])
        return
    # The first two passes only prefetch what the third reads.
    for u in near:
        if u >= rows:
            for v in row(out, u):
                prefetch(csr.hub_neighbours, v)
                prefetch(out.offsets, v)
    for u in near:
        if u >= rows:
            for v in row(out, u):
                if csr.hub_neighbours[np.uint32(v)]:
                    prefetch(out.ends, out.offsets[np.uint32(v)])
                    prefetch(class_of, v)
    for u in near:
        if u >= rows:
            first, middle = terms.outer[out.classes[a], class_of[u]], terms.middle[out.classes[u]]
            for v in row(out, u):
                if csr.hub_neighbours[np.uint32(v)]:
                    _push(
                        csr,
                        terms,
                        sums.three,
                        v,
                        widened(1),
                        first + middle[class_of[np.uint32(v)]],
                    )


@compiled
def _push_masked_walks(
    csr: Csr, terms: Terms, memo: Memo, entries: Ints, a: int, near: Ints
) -> None:
    """Adds to `entries` the walks a-u-v-b for each u in `near`, reading only the mask of each v."""
    classes, masks, hub_bits = csr.out.classes, memo.hub_masks, np.uint64(2**MASKED_HUBS - 1)
    for turn in range(-_LISTS_AHEAD, len(near)):
        if turn + _LISTS_AHEAD < len(near):
            for v in row(csr.out, near[turn + _LISTS_AHEAD]):
                prefetch(masks, v)
        if turn < 0:
            continue
        u = near[turn]
        first, middle = terms.outer[classes[a], classes[u]], terms.middle[classes[u]]
        for v in row(csr.out, u):
            mask = masks[np.uint32(v)]
            hubs, own_class = mask & hub_bits, mask >> np.uint64(MASKED_HUBS)
            if hubs:
                total, last = first + middle[own_class], terms.outer[own_class]
                while hubs:
                    b = lowest_bit(hubs)
                    entries[b] = entries[b] + 2 * (total + last[classes[b]]) | 1
                    hubs &= hubs - np.uint64(1)


@compiled
def _hubs_beside(csr: Csr, v: int) -> Ints:
    """Returns the hubs that v has an arc to, which are the start of its neighbour list."""
    start = csr.out.offsets[np.uint32(v)]
    return csr.out.ends[start : start + csr.hub_neighbours[np.uint32(v)]]


@inlined
def _push(csr: Csr, terms: Terms, entries: Ints, v: int, count: int, total: int) -> None:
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
    for b in range(csr.hubs):
        memo.counts[u, b], memo.sums[u, b] = sums.counts[b], sums.three[b]
        sums.counts[b] = sums.three[b] = 0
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
