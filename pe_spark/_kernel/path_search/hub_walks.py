"""Adds the walks a-u-v-b to the hubs b one by one, for the neighbours u that have no row.

It gathers no relays. That is quicker for a source whose search will end with the hubs, as that of
most sources does under a budget. On a large graph nearly all the time goes into waiting for main
memory, so each loop asks for what it needs some lists ahead.
"""

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.native import LOOKAHEAD, WORDS_PER_LINE, compiled, inlined, prefetch, widened
from pe_spark._graph.csr import Csr, degree, lower_bound, row
from pe_spark._kernel.path_search.hubs import HubSums, push_to_hubs
from pe_spark._kernel.path_search.memo import MASKED_HUBS, Memo
from pe_spark._kernel.path_search.terms import Terms

_LISTS_AHEAD = 2
"""How many neighbour lists lie between one stage of prefetching and the next."""
_MERGED_PER_LINK = 64
"""For each link of the source, the walks to this many of the first places are merged."""
_FEWEST_LINKS_TO_MERGE = 64
"""The walks of a source with fewer links seldom meet."""
_HUB_BITS = np.uint64(2**MASKED_HUBS - 1)
_CLASS_SHIFT = np.uint64(MASKED_HUBS)


@compiled
def push_walks(csr: Csr, terms: Terms, memo: Memo, sums: HubSums, a: int) -> None:
    """Adds to `sums.three` the walks a-u-v-b to hubs b through each u that has no row."""
    near = row(csr.out, a)
    near = near[lower_bound(near, len(memo.has_row)) :]
    if len(memo.hub_masks):
        _push_by_masks(csr, terms, memo, sums, a, near)
    else:
        _push_by_lists(csr, terms, sums, a, near)


@inlined
def _prefetch_lists(csr: Csr, near: Ints, turn: int) -> None:
    """Asks for where the list of a later neighbour is, and for the list of the one at `turn`."""
    if 0 <= turn + 2 * _LISTS_AHEAD < len(near):
        prefetch(csr.out.offsets, near[turn + 2 * _LISTS_AHEAD])
        prefetch(csr.out.classes, near[turn + 2 * _LISTS_AHEAD])
    if 0 <= turn < len(near):
        first, stop = csr.out.offsets[near[turn]], csr.out.offsets[near[turn] + 1]
        prefetch(csr.out.ends, first)
        prefetch(csr.out.ends, (first + stop) >> 1)
        prefetch(csr.out.ends, stop - 1)


@compiled
def _push_by_masks(csr: Csr, terms: Terms, memo: Memo, sums: HubSums, a: int, near: Ints) -> None:
    """Adds the walks through each u in `near`, reading only the mask of each v."""
    classes, masks, size = csr.out.classes, memo.hub_masks, widened(0)
    for turn in range(-5 * _LISTS_AHEAD, len(near)):
        _prefetch_lists(csr, near, turn + 3 * _LISTS_AHEAD)
        if 0 <= turn + _LISTS_AHEAD < len(near):
            for v in row(csr.out, near[turn + _LISTS_AHEAD]):
                prefetch(masks, v)
        if turn < 0:
            continue
        u = near[turn]
        first, middle = terms.outer[classes[a], classes[u]], terms.middle[classes[u]]
        for v in row(csr.out, u):
            # Always write the walk, and keep it only if it leads on: a branch would mispredict.
            mask = masks[np.uint32(v)]
            sums.walk_masks[np.uint32(size)] = mask
            sums.walk_sums[np.uint32(size)] = first + middle[mask >> _CLASS_SHIFT]
            size += mask & _HUB_BITS != 0
            if size == len(sums.walk_masks):
                _extend_by_masks(memo, sums, size)
                size = 0
    _extend_by_masks(memo, sums, size)


@compiled
def _extend_by_masks(memo: Memo, sums: HubSums, size: int) -> None:
    """Extends the `size` waiting walks a-u-v to the hubs in their masks."""
    entries, reached = sums.three, np.uint64(0)
    for walk in range(size):
        later = memo.links_to_hubs[sums.walk_masks[min(walk + LOOKAHEAD, size - 1)] >> _CLASS_SHIFT]
        for b in range(0, MASKED_HUBS, WORDS_PER_LINE):
            prefetch(later, b)
        mask, total = sums.walk_masks[walk], sums.walk_sums[walk]
        last = memo.links_to_hubs[mask >> _CLASS_SHIFT]
        reached |= mask
        # Visiting every hub, several in one instruction, beats a loop over the bits that are set.
        for b in range(len(last)):
            ones_if_linked = -np.int64(mask >> np.uint64(b) & np.uint64(1))
            entries[b] += 2 * (total + last[b]) & ones_if_linked
    for b in range(memo.links_to_hubs.shape[1]):
        entries[b] |= np.int64(reached >> np.uint64(b) & np.uint64(1))


@compiled
def _push_by_lists(csr: Csr, terms: Terms, sums: HubSums, a: int, near: Ints) -> None:
    """Adds the walks through each u in `near`, reading the hubs of each v from its list.

    A source of high degree reaches the first places many times, and those are linked to the most
    hubs. So its walks to each of them are merged, and extended once.
    """
    out, class_of, merged = csr.out, csr.into.classes, widened(0)
    if degree(out, a) >= _FEWEST_LINKS_TO_MERGE:
        merged = min(_MERGED_PER_LINK * degree(out, a), len(sums.merged_counts))
    for turn in range(-5 * _LISTS_AHEAD, len(near)):
        _prefetch_lists(csr, near, turn + 3 * _LISTS_AHEAD)
        if 0 <= turn + 2 < len(near):
            for v in row(out, near[turn + 2]):
                prefetch(csr.hub_neighbours, v)
                prefetch(out.offsets, v)
                prefetch(class_of, v)
        if 0 <= turn + 1 < len(near):
            for v in row(out, near[turn + 1]):
                if v >= merged and csr.hub_neighbours[np.uint32(v)]:
                    prefetch(out.ends, out.offsets[np.uint32(v)])
        if turn < 0:
            continue
        u = near[turn]
        first, middle = terms.outer[out.classes[a], class_of[u]], terms.middle[out.classes[u]]
        for v in row(out, u):
            total = first + middle[class_of[np.uint32(v)]]
            if v < merged:
                sums.merged_counts[np.uint32(v)] += 1
                sums.merged_sums[np.uint32(v)] += total
            elif csr.hub_neighbours[np.uint32(v)]:
                push_to_hubs(csr, terms, sums.three, v, widened(1), total)
    _extend_merged(csr, terms, sums, merged)


@compiled
def _extend_merged(csr: Csr, terms: Terms, sums: HubSums, merged: int) -> None:
    """Extends the merged walks to the first `merged` places, and sets their cells back to zero."""
    for v in range(merged):
        if sums.merged_counts[v]:
            push_to_hubs(csr, terms, sums.three, v, sums.merged_counts[v], sums.merged_sums[v])
            sums.merged_counts[v] = sums.merged_sums[v] = 0
