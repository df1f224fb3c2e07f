"""The search for each source's best candidates, on several indices at once.

The hubs are scored first, as they usually hold the best candidates. The worst candidate kept
is then a floor, against which bounds and a sieve rule out most other targets.

An approximate search is the same search. It takes the other targets in bands of falling
degree, and stops when its budget is spent, so the scores that it keeps are exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._engine.kernel.bounds import may_reach
from pe_spark._engine.kernel.csr import Csr
from pe_spark._engine.kernel.hubs import add_paths_to_hubs
from pe_spark._engine.kernel.jit import compiled
from pe_spark._engine.kernel.select import drain, floor_of, select
from pe_spark._engine.kernel.sieve import sift_three_paths
from pe_spark._engine.kernel.state import (
    EXCLUDED,
    NO_BUDGET,
    SOURCE,
    TARGET,
    Best,
    Goal,
    Memo,
    Tally,
    Walk,
    new_best,
    new_memory,
    new_tally,
)
from pe_spark._engine.kernel.terms import Terms
from pe_spark._engine.kernel.walk import add_two_paths, gather_far_nodes

_ROWS_AT_ONCE = 1 << 18
_BAND_GROWTH = 4


class Kept(NamedTuple):
    """Kept pairs of one index. Ends are places among the sorted ids."""

    src: Ints
    dst: Ints
    score: Floats
    rank: Ints


class Searcher:
    """Searches one graph. What it learns of the graph serves its later searches."""

    def __init__(self, csr: Csr, terms: Terms) -> None:
        self._csr, self._terms = csr, terms
        self._walk, self._memo = new_memory(csr, terms)

    def run(self, sources: Ints, goal: Goal, tally: Tally | None = None) -> Iterator[list[Kept]]:
        """Yields the kept pairs of every index, a bounded number of rows at a time."""
        indices, nodes = len(self._terms.reach), self._csr.nodes
        best = new_best(indices, goal.keep)
        tally = tally or new_tally([np.empty(0)] * indices)
        sources, goal = sources.astype(np.int64), goal._replace(contenders=self._contenders(goal))
        shape = (indices, _ROWS_AT_ONCE + goal.keep)
        while len(sources):
            out = new_best(*shape)
            ranks = np.empty(shape, np.int32)
            memory = self._walk, self._memo, best, tally, out, ranks
            sources = sources[_search(self._csr, self._terms, goal, sources, *memory) :]
            yield [
                Kept(keys[:size] // nodes, keys[:size] % nodes, scores[:size], rank[:size])
                for scores, keys, size, rank in zip(*out, ranks, strict=True)
            ]

    def _contenders(self, goal: Goal) -> int:
        twins_tie = goal.unrestricted if goal.once else (goal.roles & TARGET).all()
        if not twins_tie:
            return self._csr.nodes
        return max(self._csr.contenders(goal.keep), len(self._memo.known))


@compiled
def _search(
    csr: Csr,
    terms: Terms,
    goal: Goal,
    sources: Ints,
    walk: Walk,
    memo: Memo,
    best: Best,
    tally: Tally,
    out: Best,
    ranks: Ints,
) -> int:
    """Search until the sources or the room in `out` end. Returns the sources done."""
    for done, a in enumerate(sources):
        for size in out.sizes:
            if size >= _ROWS_AT_ONCE:
                return done
        _search_from(csr, terms, goal, a, walk, memo, best, tally)
        if goal.pooled and done + 1 < len(sources):
            continue
        for k, size in enumerate(out.sizes):
            kept = drain(best, k, out.scores[k, size:], out.keys[k, size:])
            for place in range(kept):
                ranks[k, size + place] = place + 1
            out.sizes[k] += kept
    return len(sources)


@compiled
def _search_from(
    csr: Csr, terms: Terms, goal: Goal, a: int, walk: Walk, memo: Memo, best: Best, tally: Tally
) -> None:
    near = csr.neighbours[csr.offsets[a] : csr.offsets[a + 1]]
    hubs, live, floors = len(memo.known), walk.live, walk.floors
    keep_below = 0
    if goal.keep and goal.roles[a] & SOURCE:
        keep_below = min(a, goal.contenders) if goal.once and goal.unrestricted else goal.contenders
    end = max(keep_below, a) if tally.cuts.size else keep_below
    for slot, u in enumerate(near):
        walk.near_cursors[slot] = csr.offsets[u]
    for k in range(len(live)):
        live[k], walk.finished[k] = len(near) > 0, False

    # With a literal 0, Numba would compile every callee a second time.
    start = far = steps = int(np.int64(0))
    while start < end:
        any_live = any_deep = False
        for k in range(len(live)):
            floors[k] = floor_of(best, k) if start < keep_below else np.inf
            if steps >= goal.budget and floors[k] > -np.inf:
                floors[k] = np.inf
            if start < a and tally.sizes[k]:
                floors[k] = min(floors[k], tally.cuts[k, 0])
            live[k] &= not walk.finished[k]
            live[k] = live[k] and may_reach(csr, terms, goal, walk, memo, a, k, start, end)
            any_live |= live[k]
            any_deep |= live[k] and walk.deep_row[k] >= 0
        if not any_live:
            break

        stop = min(end, start * _BAND_GROWTH if start else hubs)
        if start and goal.budget == NO_BUDGET:
            stop = end
        found, taken = add_two_paths(csr, terms, walk, a, stop)
        steps += taken
        if any_deep and start <= hubs:
            # Past the hub targets no remembered row helps, so hub neighbours join the walk.
            far = gather_far_nodes(csr, terms, walk, a, hubs, start == hubs, far)
        if any_deep and start == 0:
            found, taken = add_paths_to_hubs(csr, terms, walk, memo, a, far)
            steps += taken + _links_of_hub_neighbours(csr, a, hubs)
        for k in range(len(live)):
            if start and live[k] and walk.deep_row[k] >= 0:
                found, taken = sift_three_paths(csr, terms, walk, a, k, far, start, stop, found)
                steps += taken
        _exclude(walk, a)
        for u in near:
            _exclude(walk, u)
        select(csr, terms, walk, goal, best, tally, a, found)
        start = stop
    for v in walk.far_nodes[:far]:
        walk.far_slots[v] = 0


@compiled
def _exclude(walk: Walk, node: int) -> None:
    if walk.marks[node]:
        walk.marks[node] |= EXCLUDED


@compiled
def _links_of_hub_neighbours(csr: Csr, a: int, hubs: int) -> int:
    """The price of the next band, charged beforehand so that a budget can refuse it."""
    links = 0
    for u in csr.neighbours[csr.offsets[a] : csr.offsets[a + 1]]:
        if u < hubs:
            links += csr.offsets[u + 1] - csr.offsets[u]
    return links
