"""Upper bounds on a source's scores, cheap enough to try before any path is summed."""

import numpy as np

from pe_spark._core.arrays import Ints
from pe_spark._engine.kernel.csr import Csr
from pe_spark._engine.kernel.jit import compiled
from pe_spark._engine.kernel.state import NO_BUDGET, Goal, Memo, Walk
from pe_spark._engine.kernel.terms import Terms

SLACK = 1 + 1e-9
"""Keeps a bound above the truth in spite of floating-point rounding."""
_LOWEST_CLASS = 1
_ASKS_BEFORE_PEAKS = 3
"""Peaks past the hubs cost as much as a few searches, so they pay only where sources recur."""


@compiled
def may_reach(
    csr: Csr, terms: Terms, goal: Goal, walk: Walk, memo: Memo, a: int, k: int, start: int, end: int
) -> bool:
    """Whether a target between `start` and `end` could reach the floor of index k.

    Each a-u gives a target at most one path of length 2, and one of length 3 for each other
    link of u. No last link is worth more than one to the target of lowest degree.
    """
    floor = float(walk.floors[k])
    if floor == np.inf:
        return False
    if floor == -np.inf or terms.is_overlap[k]:
        return True
    offsets, of, row = csr.offsets, csr.degree_class, walk.deep_row[k]
    outer, middle = terms.link_tables[terms.outer[k]], terms.link_tables[terms.middle[k]]
    last, ends = outer[of[end - 1]], terms.ends_tables[terms.ends[k], of[a], of[start]]
    near = csr.neighbours[offsets[a] : offsets[a + 1]]
    two = three = 0.0
    for u in near:
        two += max(outer[of[a], of[u]] + terms.node[k, u] + last[of[u]], 0)
        three += _by_degree(csr, outer, middle, last, a, u)
    if row < 0 or goal.budget != NO_BUDGET or end <= len(memo.known):
        return _bound(terms, k, two, three, ends) >= floor

    # Most of the search is at stake, which is worth a closer look at each u, the largest first.
    past_hubs = int(start > 0)
    counts, sums = memo.peak_counts[row, past_hubs], memo.peak_sums[row, past_hubs]
    three, seen = three * SLACK, 0.0
    for u in near:
        if _bound(terms, k, two, three + seen, ends) < floor:
            return False
        if _bound(terms, k, two, seen, ends) >= floor:
            return True
        if counts[u] == -_ASKS_BEFORE_PEAKS * past_hubs:
            counts[u], sums[u] = _find_peaks(csr, terms, memo, u, k, past_hubs)
        if counts[u] > 0:
            seen += float(outer[of[a], of[u]]) * counts[u] + sums[u]
        else:
            counts[u] -= 1
            seen += _by_degree(csr, outer, middle, last, a, u)
        three -= _by_degree(csr, outer, middle, last, a, u)
    return _bound(terms, k, two, seen, ends) >= floor


@compiled
def _by_degree(csr: Csr, outer: Ints, middle: Ints, last: Ints, a: int, u: int) -> float:
    of = csr.degree_class
    largest = outer[of[a], of[u]] + middle[_LOWEST_CLASS, of[u]] + last[_LOWEST_CLASS]
    return float(csr.offsets[u + 1] - csr.offsets[u] - 1) * float(largest)


@compiled
def _find_peaks(
    csr: Csr, terms: Terms, memo: Memo, u: int, k: int, past_hubs: int
) -> tuple[int, int]:
    """The most walks u-v-b that any one b has, and the largest sum of their terms."""
    offsets, neighbours, of = csr.offsets, csr.neighbours, csr.degree_class
    seen = memo.seen
    most_walks, largest_sum = 1, 0
    memo.visits[0] += 1
    visit = memo.visits[0] << 32  # above all counts of earlier visits, so nothing needs clearing
    for v in neighbours[offsets[u] : offsets[u + 1]]:
        middle = terms.link_tables[terms.middle[k], of[u], of[v]]
        last = terms.link_tables[terms.outer[k], of[v]]
        for neighbour in neighbours[
            offsets[v] + past_hubs * csr.hub_neighbours[v] : offsets[v + 1]
        ]:
            b = np.uint32(neighbour)
            walks = max(seen[b, 0] - visit, 0)
            total = seen[b, 1] * (walks > 0) + middle + last[np.uint32(of[b])]
            seen[b, 0], seen[b, 1] = visit + walks + 1, total
            if b != u:
                most_walks, largest_sum = max(most_walks, walks + 1), max(largest_sum, total)
    return most_walks, largest_sum


@compiled
def _bound(terms: Terms, k: int, two: float, three: float, ends: float) -> float:
    return float((terms.weight2[k] * two + terms.weight3[k] * three) * SLACK / terms.unit[k] + ends)
