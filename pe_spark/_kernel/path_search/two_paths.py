"""The exact search for an index that counts only paths of two links, without weights.

Those paths are few enough to follow them all. A target's *entry* in `sums` is twice its sum, plus
one to show that it was reached. All entries are zero between sources.
"""

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.native import compiled, inlined, widened
from pe_spark._graph.csr import Csr, lower_bound, row
from pe_spark._kernel.indices import SUM
from pe_spark._kernel.path_search.heap import floor_of
from pe_spark._kernel.path_search.source import Source, floor_from, offer, strike_out
from pe_spark._kernel.path_search.terms import Terms, finish, least_needed

_BLOCK = 64
"""How many entries are tested together, in a loop without branches."""
_SCANNED_PER_PATH = 5
"""Scanning this many adjacent entries is taken to cost as much as following one path."""
_LOWEST, _HIGHEST = -(2.0**62), 2.0**62 - 1024
"""The range of sums that still fit in 64 bits when they are doubled."""


@compiled
def search_two_paths(csr: Csr, terms: Terms, sums: Ints, source: Source) -> int:
    """Offers the source every target that can reach its floor. Returns the paths followed.

    `sums` comes from `new_sums`, and is left zero.
    """
    a, end, class_of = source.node, source.end, csr.into.classes
    near, paths = row(csr.out, a), 0
    for u in near:
        targets = _targets_of(csr, u, end)
        first = 2 * terms.node[u]
        if terms.has_link_term:
            first += 2 * terms.outer[csr.out.classes[a], class_of[u]]
            last = terms.outer[csr.out.classes[u]]
            for b in targets:
                sums[np.uint32(b)] = (
                    sums[np.uint32(b)] + first + 2 * last[class_of[np.uint32(b)]] | 1
                )
        else:
            for b in targets:
                sums[np.uint32(b)] = sums[np.uint32(b)] + first | 1
        paths += len(targets)
    strike_out(csr, source, sums, end, 0)

    # The neighbours of lowest degree give the best targets, and so raise the floor soonest.
    least, is_dense = _least_entry(csr, terms, source, 0, end), end < _SCANNED_PER_PATH * paths
    walked = 0
    for position in range(len(near) - 1, -1, -1):
        targets = _targets_of(csr, near[position], end)
        walked += len(targets)
        if is_dense and walked > 8 * _BLOCK:
            _scan(csr, terms, sums, source)
            break
        # A quotient asks more of a target of higher degree, so the bar rises on the way back.
        least_here = least
        for b in targets[::-1]:
            found = sums[np.uint32(b)]
            sums[np.uint32(b)] = 0
            if found >= least_here and found:
                least = least_here = _consider(csr, terms, source, widened(b), found, least)
                if terms.form != SUM:
                    least_here = _least_entry(csr, terms, source, 0, widened(b) + 1)
    return paths


@compiled
def _targets_of(csr: Csr, u: int, end: int) -> Ints:
    """Returns the neighbours of u before the place `end`."""
    targets = row(csr.out, u)
    return targets[: lower_bound(targets, end)] if len(targets) and targets[-1] >= end else targets


@compiled
def _scan(csr: Csr, terms: Terms, sums: Ints, source: Source) -> None:
    """Offers every target whose entry can reach the floor, in order of place, and zeroes `sums`."""
    least = _least_entry(csr, terms, source, 0, source.end)
    for start in range(0, source.end, _BLOCK):
        if terms.form != SUM:
            least = _least_entry(csr, terms, source, start, min(start + _BLOCK, source.end))
        block, matters = sums[start : start + _BLOCK], False
        for position in range(_BLOCK):
            matters |= block[position] >= least
        if matters:
            for position in range(_BLOCK):
                if block[position] >= least and block[position]:
                    least = _consider(csr, terms, source, start + position, block[position], least)
        for position in range(_BLOCK):
            block[position] = 0


def new_sums(csr: Csr) -> Ints:
    """Returns zeroed entries, by place. Shape (contenders + `_BLOCK`,), so blocks are whole."""
    return np.zeros(csr.contenders + _BLOCK, np.int64)


@inlined
def _consider(csr: Csr, terms: Terms, source: Source, b: int, found: int, least: int) -> int:
    """Offers b, whose entry is `found`. Returns `least`, brought up to date if the floor rose."""
    ends = terms.ends[csr.out.classes[source.node], csr.into.classes[b]]
    quanta, floor = terms.length2_factor * (found >> 1), floor_of(source.best)
    offer(csr, terms, source, b, finish(terms, quanta, quanta, ends), ends)
    if floor == floor_of(source.best):
        return least
    return _least_entry(csr, terms, source, 0, source.end)


@inlined
def _least_entry(csr: Csr, terms: Terms, source: Source, start: int, end: int) -> int:
    """Returns an entry below which no target from `start` up to `end` can reach the floor."""
    least = least_needed(csr, terms, floor_from(source, 0), source.node, start, end)
    # Negative terms can take a pair below a tally's first cut, and the tally must see that too.
    if not terms.length2_factor or (source.tally_below and least <= 0):
        least = -np.inf
    return 2 * int(min(max(least / abs(terms.length2_factor), _LOWEST), _HIGHEST))
