"""Upper bounds on a source's scores, cheap enough to try before any path is summed.

They hold for a graph without weights, and for an index whose link terms are never negative and do
not rise with degree. Each neighbour u of the source adds to one target at most one path a-u-b, and
one path a-u-v-b for each link of u. No last link is worth more than a link to a node of the lowest
degree. So each u has a bound, and the sum of those bounds every target's sum.

An exact search can tighten the bound of u with its *peaks*: the most walks u-v-b that end at any
one b, and the largest sum of their terms at any one b.
"""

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
"""The class of the lowest degree above 0."""
_ASKS_BEFORE_PEAKS = 3
"""How often a node's peaks past the hubs are asked for in vain before they are computed.

A peak costs as much as a few searches, so it pays only for a node that several sources need.
"""


@compiled
def may_reach(csr: Csr, terms: Terms, memo: Memo, sums: Floats, source: Source, start: int) -> bool:
    """Returns False only if no target from the place `start` on can reach the floor.

    `start` is 0 or the number of hubs. `sums` is scratch for an exact search, by place, which must
    be zero and is left so. Any peaks that are computed are stored in `memo`.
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
    least -= terms.length2_factor * two * (1 + SLACK)
    weight = terms.length3_factor * (1 + SLACK)
    if source.spec.budget != EXACT or source.end <= csr.hubs or not terms.counts_three:
        return weight * loose >= least

    # Ruling the source out would save most of its search, so tighten the bound of each u in turn.
    # `seen` sums the tightened bounds, and `loose` those of the neighbours still to come.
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
    """Returns a bound, from degrees alone, on what the paths a-u-v-b add to any one target.

    `last` is the largest term that a last link can have.
    """
    first = terms.outer[csr.out.classes[a], csr.into.classes[u]]
    largest = first + terms.middle[csr.out.classes[u], _LOWEST_CLASS] + last
    onward_links = degree(csr.out, u) if csr.is_directed else degree(csr.out, u) - 1
    return float(onward_links) * float(largest)


@compiled
def _peaks(
    csr: Csr, terms: Terms, memo: Memo, sums: Floats, u: int, past_hubs: int
) -> tuple[float, float]:
    """Returns u's peak count and peak sum, each plus one, or 0 for one that is not known yet.

    Computes them if they are due. `past_hubs` is 1 to leave the hubs out as targets, or else 0.
    """
    if not memo.peak_sums[past_hubs, u]:
        if past_hubs and memo.asks[past_hubs, u] < _ASKS_BEFORE_PEAKS:
            memo.asks[past_hubs, u] += 1
        else:
            memo.peak_counts[past_hubs, u] = 1 + _peak(csr, terms, sums, u, past_hubs, 0.0)
            memo.peak_sums[past_hubs, u] = 1 + _peak(csr, terms, sums, u, past_hubs, 1.0)
    return memo.peak_counts[past_hubs, u], memo.peak_sums[past_hubs, u]


@compiled
def _peak(csr: Csr, terms: Terms, sums: Floats, u: int, past_hubs: int, of_terms: float) -> float:
    """Returns a bound on the walks u-v-b to any one b or, if `of_terms` is 1, on their sum."""
    class_of, peak, steps = csr.into.classes, np.float32(0), 0
    sums[u] = -np.inf  # as a neighbour of the source, u is no candidate
    for v in row(csr.out, u):
        last, middle = (
            terms.outer[csr.out.classes[v]],
            terms.middle[csr.out.classes[u], class_of[v]],
        )
        targets = row(csr.out, v)[past_hubs * csr.hub_neighbours[v] :]
        for target in targets:
            b = np.uint32(target)
            sums[b] += np.float32(middle + last[class_of[b]]) if of_terms else np.float32(1)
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
