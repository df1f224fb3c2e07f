"""Upper bounds on a source's scores, cheap enough to try before any path is summed.

They hold for a graph without weights, and for an index whose link terms are never negative and do
not rise with degree. Each neighbour u of the source adds to one target b at most one path a-u-b,
and no more paths a-u-v-b than u or b has links. No last link is worth more than a link to a node of
the lowest degree. So each u has a bound, and the sum of those bounds every target's sum.

An exact search can tighten the bound of u with its *peaks*: the most walks u-v-b that end at any
one b, and the largest sum of their terms at any one b. Those among the hubs come with the row of u.
"""

import numpy as np

from pe_spark._base.arrays import Floats
from pe_spark._base.native import LOOKAHEAD, compiled, inlined, prefetch, widened
from pe_spark._graph.csr import (
    ARCS_AHEAD,
    PREFETCHED_ARCS,
    Csr,
    degree,
    outgrows_cache,
    prefetch_arcs,
    row,
)
from pe_spark._kernel.path_search.memo import AMONG_HUBS, PAST_HUBS, RUNNERS_UP, Memo
from pe_spark._kernel.path_search.sieve import CLEARED_PER_STEP, Unwalked, rounding_margin
from pe_spark._kernel.path_search.source import Source, floor_from
from pe_spark._kernel.path_search.spec import EXACT
from pe_spark._kernel.path_search.terms import SLACK, Terms, least_needed, two_links_less_the_last

_LOWEST_CLASS = 1
"""The class of the lowest degree above 0."""
_ASKS_BEFORE_PEAKS = 3
"""How often a node's peaks past the hubs are asked for in vain before they are computed.

A peak costs as much as a few searches, so it pays only for a node that is needed again and again.
"""
_MOST_UNWALKED = 0.5
"""The heavy neighbours' largest share of what a target needs. More leaves more survivors."""
_NODES_PER_RUNNER_UP, _RUNNERS_UP_PER_HUB = 64, 8
"""The runners-up end after 1/64 of the nodes, or 8 times the hubs if that is more."""


@compiled
def may_reach(
    csr: Csr, terms: Terms, memo: Memo, sums: Floats, source: Source, targets: tuple[int, int]
) -> bool:
    """Returns False only if no target in the half-open range of places can reach the floor.

    The range lies wholly among the hubs, or wholly past them. `sums` is scratch for an exact
    search, by place, which must be zero and is left so. Any new peaks are stored in `memo`.
    """
    a, near, (start, stop) = source.node, row(csr.out, source.node), targets
    if start >= stop:
        return False
    least = least_needed(csr, terms, floor_from(source, start), a, start, stop)
    if abs(least) == np.inf:
        return least < 0
    last, most_links = terms.outer[csr.into.classes[stop - 1]], degree(csr.into, start)
    two = loose = 0.0
    for u in near:
        two += max(two_links_less_the_last(csr, terms, a, u) + last[csr.out.classes[u]], 0)
        loose += _by_degree(csr, terms, last[_LOWEST_CLASS], most_links, a, u)
    least -= terms.length2_factor * two * (1 + SLACK)
    weight = terms.length3_factor * (1 + SLACK)
    if source.spec.budget != EXACT or not terms.counts_three:
        return weight * loose >= least

    # Ruling the source out would save most of its search, so tighten the bound of each u in turn.
    # `seen` sums the tightened bounds, and `loose` those of the neighbours still to come.
    band = widened(_band_of(csr, targets))
    loose, seen = loose * (1 + SLACK), 0.0
    for u in near:
        if weight * (loose + seen) < least:
            return False
        if weight * seen >= least:
            return True
        by_degree = _by_degree(csr, terms, last[_LOWEST_CLASS], most_links, a, u)
        seen += min(_by_peaks(csr, terms, memo, sums, a, u, band), by_degree)
        loose -= by_degree
    return weight * seen >= least


@compiled
def heavy_neighbours(csr: Csr, terms: Terms, memo: Memo, sums: Floats, source: Source) -> Unwalked:
    """Returns the neighbours whose walks an exact sieve of the targets past the hubs can leave out.

    Those of highest degree have most of the walks, yet add little to any one such target.
    """
    a, targets = source.node, (csr.hubs, source.end)
    least = least_needed(csr, terms, floor_from(source, csr.hubs), a, csr.hubs, source.end)
    band, weight = widened(_band_of(csr, targets)), terms.length3_factor * (1 + SLACK)
    below, credit = 0, 0.0
    if source.spec.budget == EXACT and least > 0:
        for u in row(csr.out, a):
            if u >= len(memo.has_row):  # the walks of the others were gathered for the hubs
                break
            most = weight * _by_peaks(csr, terms, memo, sums, a, u, band)
            if not credit + most <= _MOST_UNWALKED * least:  # NaN too, from 0 times infinity
                break
            below, credit = u + 1, credit + most
    return Unwalked(below, credit)


@inlined
def _by_peaks(csr: Csr, terms: Terms, memo: Memo, sums: Floats, a: int, u: int, band: int) -> float:
    """Returns a bound on what the paths a-u-v-b add to any one b in the band.

    It is infinite while the peaks of u are unknown.
    """
    most = np.inf
    if u < len(memo.asks):
        if band != AMONG_HUBS and not memo.peak_sums[band, u]:
            _ask_for_peaks(csr, terms, memo, sums, u, band)
        count, total = memo.peak_counts[band, u], memo.peak_sums[band, u]
        if count and total:
            most = terms.outer[csr.out.classes[a], csr.into.classes[u]] * (count - 1) + total
    return most


@inlined
def _by_degree(csr: Csr, terms: Terms, last: int, most_links: int, a: int, u: int) -> float:
    """Returns a bound, from degrees alone, on what the paths a-u-v-b add to any one target.

    `last` is the largest term that a last link can have, and no target has over `most_links` links.
    """
    first = terms.outer[csr.out.classes[a], csr.into.classes[u]]
    largest = first + terms.middle[csr.out.classes[u], _LOWEST_CLASS] + last
    onward_links = degree(csr.out, u) if csr.is_directed else degree(csr.out, u) - 1
    return float(min(onward_links, most_links)) * float(largest)


@inlined
def _band_of(csr: Csr, targets: tuple[int, int]) -> int:
    """Returns the narrowest band of peaks that covers this range of places."""
    if targets[0] < csr.hubs:
        return AMONG_HUBS
    return RUNNERS_UP if targets[1] <= _end_of_band(csr, RUNNERS_UP) else PAST_HUBS


@inlined
def _end_of_band(csr: Csr, band: int) -> int:
    """Returns the place at which a band that starts after the hubs ends."""
    if band == PAST_HUBS:
        return csr.contenders
    end = max(len(csr.numbers) // _NODES_PER_RUNNER_UP, _RUNNERS_UP_PER_HUB * csr.hubs)
    if end >= csr.contenders:
        return csr.hubs  # the band would save nothing, so it is empty
    return end


@compiled
def _ask_for_peaks(csr: Csr, terms: Terms, memo: Memo, sums: Floats, u: int, band: int) -> None:
    """Stores u's peaks in `memo` if they are due. Those for the runners-up always are."""
    if band == PAST_HUBS and memo.asks[u] < _ASKS_BEFORE_PEAKS:
        memo.asks[u] += 1
        return
    stop = _end_of_band(csr, band)
    memo.peak_counts[band, u] = 1 + _peak(csr, terms, sums, u, stop, 0.0)
    memo.peak_sums[band, u] = 1 + _peak(csr, terms, sums, u, stop, 1.0)


@compiled
def _peak(csr: Csr, terms: Terms, sums: Floats, u: int, stop: int, of_terms: float) -> float:
    """Returns a bound on the walks u-v-b to any one b or, if `of_terms` is 1, on their sum.

    It counts each b past the hubs and before the place `stop`.
    """
    out, class_of, beyond = csr.out, csr.into.classes, row(csr.out, u)
    peak, steps = np.float32(0), 0
    sums[u] = -np.inf  # as a neighbour of the source, u is no candidate
    for position, v in enumerate(beyond):
        later = beyond[min(position + 3 * LOOKAHEAD, len(beyond) - 1)]
        prefetch(out.offsets, later)
        prefetch(out.classes, later)
        prefetch(csr.hub_neighbours, later)
        sooner = beyond[min(position + LOOKAHEAD, len(beyond) - 1)]
        prefetch_arcs(
            out, out.offsets[sooner] + csr.hub_neighbours[sooner], out.offsets[sooner + 1]
        )
        last, middle = terms.outer[out.classes[v]], terms.middle[out.classes[u], class_of[v]]
        targets = row(out, v)[csr.hub_neighbours[v] :]
        for step, target in enumerate(targets):
            if target >= stop:
                break
            if outgrows_cache(csr):
                prefetch(targets, step + PREFETCHED_ARCS)
                prefetch(sums, targets[min(step + ARCS_AHEAD, len(targets) - 1)])
                prefetch(class_of, targets[min(step + ARCS_AHEAD, len(targets) - 1)])
            b = np.uint32(target)
            sums[b] += np.float32(middle + last[class_of[b]]) if of_terms else np.float32(1)
            peak = max(peak, sums[b])
            steps += 1
    if stop < CLEARED_PER_STEP * steps:
        for node in range(stop):
            sums[node] = 0
    else:
        for v in beyond:
            for target in row(out, v)[csr.hub_neighbours[v] :]:
                if target >= stop:
                    break
                sums[np.uint32(target)] = 0
    sums[u] = 0
    return float(peak) * rounding_margin(len(beyond))
