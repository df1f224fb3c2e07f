"""Upper bounds on a source's scores, cheap enough to try before any path is summed."""

import numpy as np

from pe_spark._core.arrays import Floats
from pe_spark._core.graph.csr import Csr, degree, row
from pe_spark._core.native import compiled, inlined, widened
from pe_spark._core.path_search.memo import Memo
from pe_spark._core.path_search.relays import two_links_less_the_last
from pe_spark._core.path_search.sieve import rounding_margin
from pe_spark._core.path_search.source import Source, floor_from
from pe_spark._core.path_search.spec import EXACT
from pe_spark._core.path_search.terms import SLACK, Terms, least_needed

_LOWEST_CLASS = 1
_ASKS_BEFORE_PEAKS = 3
"""A peak costs as much as a few searches, so it pays only where sources recur."""


@compiled
def may_reach(csr: Csr, terms: Terms, memo: Memo, sums: Floats, source: Source, start: int) -> bool:
    """Whether a target from `start` on could reach the floor. `sums` is zero, and left so.

    Each a-u gives a target at most one path of length 2, and one of length 3 for each link of
    u. No last link is worth more than one to the target of lowest degree.
    """
    a, near = source.node, row(csr.out, source.node)
    least = least_needed(csr, terms, floor_from(source, start), a, start, source.end)
    if abs(least) == np.inf:
        return least < 0
    last = terms.outer[csr.into.classes[source.end - 1]]
    two = loose = 0.0
    for u in near:
        two += max(two_links_less_the_last(csr, terms, a, u) + last[csr.out.classes[u]], 0)
        loose += _by_degree(csr, terms, last[_LOWEST_CLASS], a, u)
    least -= terms.weight2 * two * (1 + SLACK)
    weight = terms.weight3 * (1 + SLACK)
    if source.spec.budget != EXACT or source.end <= csr.hubs or not terms.counts_three:
        return weight * loose >= least

    # Most of the search is at stake, which is worth a closer look at each u, the largest first.
    past_hubs = widened(1 if start > 0 else 0)
    loose, seen = loose * (1 + SLACK), 0.0
    for u in near:
        if weight * (loose + seen) < least:
            return False
        if weight * seen >= least:
            return True
        most = by_degree = _by_degree(csr, terms, last[_LOWEST_CLASS], a, u)
        if u < memo.asks.shape[1]:
            count, total = _peaks(csr, terms, memo, sums, u, past_hubs)
            if count and total:
                most = terms.outer[csr.out.classes[a], csr.into.classes[u]] * (count - 1) + total
        seen, loose = seen + min(most, by_degree), loose - by_degree
    return weight * seen >= least


@inlined
def _by_degree(csr: Csr, terms: Terms, last: int, a: int, u: int) -> float:
    first = terms.outer[csr.out.classes[a], csr.into.classes[u]]
    largest = first + terms.middle[csr.out.classes[u], _LOWEST_CLASS] + last
    onward_links = degree(csr.out, u) if csr.is_directed else degree(csr.out, u) - 1
    return float(onward_links) * float(largest)


@compiled
def _peaks(
    csr: Csr, terms: Terms, memo: Memo, sums: Floats, u: int, past_hubs: int
) -> tuple[float, float]:
    if not memo.peak_sums[past_hubs, u]:
        if past_hubs and memo.asks[past_hubs, u] < _ASKS_BEFORE_PEAKS:
            memo.asks[past_hubs, u] += 1
        else:
            memo.peak_counts[past_hubs, u] = 1 + _peak(csr, terms, sums, u, past_hubs, 0.0)
            memo.peak_sums[past_hubs, u] = 1 + _peak(csr, terms, sums, u, past_hubs, 1.0)
    return memo.peak_counts[past_hubs, u], memo.peak_sums[past_hubs, u]


@compiled
def _peak(csr: Csr, terms: Terms, sums: Floats, u: int, past_hubs: int, of_terms: float) -> float:
    """The most walks u-v-b that any one b has or, with `of_terms`, the largest sum of terms."""
    of, peak, steps = csr.into.classes, np.float32(0), 0
    sums[u] = -np.inf  # as a neighbour of the source, u is no candidate
    for v in row(csr.out, u):
        last, middle = terms.outer[csr.out.classes[v]], terms.middle[csr.out.classes[u], of[v]]
        targets = row(csr.out, v)[past_hubs * csr.hub_neighbours[v] :]
        for target in targets:
            b = np.uint32(target)
            sums[b] += np.float32(middle + last[of[b]]) if of_terms else np.float32(1)
            peak = max(peak, sums[b])
        steps += len(targets)
    if len(sums) < 16 * steps:
        for node in range(len(sums)):
            sums[node] = 0
    else:
        for v in row(csr.out, u):
            for target in row(csr.out, v)[past_hubs * csr.hub_neighbours[v] :]:
                sums[np.uint32(target)] = 0
        sums[u] = 0
    return float(peak) * rounding_margin(degree(csr.out, u))
