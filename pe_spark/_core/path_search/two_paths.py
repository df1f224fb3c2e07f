"""The exact search for an index that counts paths of length 2 alone.

Those are few enough to follow them all. A target's entry in `sums` is twice its sum, plus one
to show that it was reached. All entries are zero between sources.
"""

import numpy as np

from pe_spark._core.arrays import Ints
from pe_spark._core.graph.csr import Csr, first_from, row
from pe_spark._core.native import compiled, inlined, widened
from pe_spark._core.path_search.heap import floor_of
from pe_spark._core.path_search.source import Source, floor_from, offer, strike_out
from pe_spark._core.path_search.terms import Terms, finish, least_needed

_BLOCK = 64
_SCANNED_PER_PATH = 5
_LOWEST, _HIGHEST = -(2.0**62), 2.0**62 - 1024


@compiled
def search_two_paths(csr: Csr, terms: Terms, sums: Ints, source: Source) -> int:
    """Returns the paths followed."""
    a, end, of = source.node, source.end, csr.into.classes
    near, paths = row(csr.out, a), 0
    for u in near:
        targets = _targets_of(csr, u, end)
        first = 2 * terms.node[u]
        if terms.has_links:
            first += 2 * terms.outer[csr.out.classes[a], of[u]]
            last = terms.outer[csr.out.classes[u]]
            for b in targets:
                sums[np.uint32(b)] = sums[np.uint32(b)] + first + 2 * last[of[np.uint32(b)]] | 1
        else:
            for b in targets:
                sums[np.uint32(b)] = sums[np.uint32(b)] + first | 1
        paths += len(targets)
    strike_out(csr, source, sums, end, 0)

    # The neighbours of lowest degree give the best targets, and so raise the floor soonest.
    least, is_dense = _least_entry(csr, terms, source), end < _SCANNED_PER_PATH * paths
    walked = 0
    for position in range(len(near) - 1, -1, -1):
        targets = _targets_of(csr, near[position], end)
        walked += len(targets)
        if is_dense and walked > 8 * _BLOCK:
            _scan(csr, terms, sums, source)
            break
        for b in targets:
            found = sums[np.uint32(b)]
            sums[np.uint32(b)] = 0
            if found >= least and found:
                least = _consider(csr, terms, source, widened(b), found, least)
    return paths


@compiled
def _targets_of(csr: Csr, u: int, end: int) -> Ints:
    targets = row(csr.out, u)
    return targets[: first_from(targets, end)] if len(targets) and targets[-1] >= end else targets


@compiled
def _scan(csr: Csr, terms: Terms, sums: Ints, source: Source) -> None:
    least = _least_entry(csr, terms, source)
    for start in range(0, source.end, _BLOCK):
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
    return np.zeros(csr.contenders + _BLOCK, np.int64)


@inlined
def _consider(csr: Csr, terms: Terms, source: Source, b: int, found: int, least: int) -> int:
    """Returns the least entry that matters afterwards."""
    ends = terms.ends[csr.out.classes[source.node], csr.into.classes[b]]
    quanta, floor = terms.weight2 * (found >> 1), floor_of(source.best)
    offer(csr, terms, source, b, finish(terms, quanta, quanta, ends), ends)
    return least if floor == floor_of(source.best) else _least_entry(csr, terms, source)


@inlined
def _least_entry(csr: Csr, terms: Terms, source: Source) -> int:
    least = least_needed(csr, terms, floor_from(source, 0), source.node, 0, source.end)
    # A tally also moves the pairs that their paths take below its cuts.
    if not terms.weight2 or (source.tally_below and least <= 0):
        least = -np.inf
    return 2 * int(min(max(least / abs(terms.weight2), _LOWEST), _HIGHEST))
