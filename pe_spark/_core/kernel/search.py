"""The search for each source's best candidates.

The hubs are scored first. The worst candidate kept is then a floor, against which bounds and a
sieve rule out most other targets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.graph.csr import Csr, degree, first_from, row
from pe_spark._core.graph.links import unpacked
from pe_spark._core.indices import SUM
from pe_spark._core.kernel.bounds import may_reach
from pe_spark._core.kernel.goal import EXACT, TARGET, Goal, Tally
from pe_spark._core.kernel.heap import Heap, drain
from pe_spark._core.kernel.hubs import HubSums, score_hubs
from pe_spark._core.kernel.memo import Memo
from pe_spark._core.kernel.relays import (
    Relays,
    Weighing,
    begin,
    clear,
    gather,
    gather_all,
    score_of,
)
from pe_spark._core.kernel.sieve import Sieve, sift
from pe_spark._core.kernel.source import Source, barred_for, floor_from, keep, source_at
from pe_spark._core.kernel.terms import Terms
from pe_spark._core.kernel.two_paths import new_sums, search_two_paths
from pe_spark._core.native import compiled, entry, widened

_NODES_PER_PICK = 16
_ROWS_AT_ONCE = 1 << 17
_STEPS_AT_ONCE = 10**9
"""Python hears of a signal only between calls."""


class Kept(NamedTuple):
    """Kept pairs, as the numbers of their ends."""

    src: Ints
    dst: Ints
    score: Floats
    rank: Ints


class _Walk(NamedTuple):
    memo: Memo
    hub_sums: HubSums
    sieve: Sieve
    relays: Relays


def search(
    csr: Csr, terms: Terms, memo: Memo, goal: Goal, sources: Ints, tally: Tally | None = None
) -> Iterator[Kept]:
    """The kept pairs, a bounded number at a time. Threads may search one graph together.

    A part that the request does not use is None, which keeps its code from being compiled.
    """
    weighing = Weighing.of(csr)
    walk, sums = None, None
    # The floor of the graph's few best is so high that bounds rule out nearly every source.
    is_picky = goal.pooled and terms.form == SUM and goal.keep * _NODES_PER_PICK < csr.nodes
    if terms.counts_three or weighing is not None or goal.budget != EXACT or is_picky:
        walk = _Walk(memo, HubSums.of(csr), Sieve.of(csr, goal), Relays.of(csr))
    else:
        sums = new_sums(csr)
    linked = Relays.of(csr) if goal.includes_linked else None
    parts = csr, terms, goal, walk, weighing, sums, linked
    best, tally = Heap.of(goal.keep), tally or Tally.of(np.zeros(0), False)
    sources = np.ascontiguousarray(sources, np.int32)
    while len(sources):
        out = Heap.of(_ROWS_AT_ONCE + goal.keep)
        ranks = np.empty(len(out.keys), np.int32)
        sources = sources[_search(*parts, sources, best, tally, out, ranks) :]
        [size] = out.size
        yield Kept(*unpacked(out.keys[:size]), out.scores[:size], ranks[:size])


@entry
def _search(
    csr: Csr,
    terms: Terms,
    goal: Goal,
    walk: _Walk | None,
    weighing: Weighing | None,
    sums: Ints | None,
    linked: Relays | None,
    sources: Ints,
    best: Heap,
    tally: Tally,
    out: Heap,
    ranks: Ints,
) -> int:
    """Search until the sources, the steps or the room in `out` end. Returns the sources done."""
    steps = 0
    for done, a in enumerate(sources):
        size = out.size[0]
        if size >= _ROWS_AT_ONCE or steps >= _STEPS_AT_ONCE:
            return done
        source = source_at(csr, goal, best, tally, widened(a))
        if linked is not None:
            steps += _keep_linked(csr, terms, linked, weighing, source)
        if source.end and degree(csr.out, a):
            if walk is not None:
                steps += _search_by_relays(csr, terms, walk, weighing, source)
            if sums is not None:
                steps += search_two_paths(csr, terms, sums, source)
        if not goal.pooled or done + 1 == len(sources):
            kept = drain(best, out.scores[size:], out.keys[size:])
            for place in range(kept):
                ranks[size + place] = place + 1
            out.size[0] += kept
    return len(sources)


@compiled
def _search_by_relays(
    csr: Csr, terms: Terms, walk: _Walk, weighing: Weighing | None, source: Source
) -> int:
    """Returns the steps taken, roughly."""
    memo, hub_sums, sieve, relays = walk
    a, nodes = source.node, len(csr.numbers)
    start, ungathered, stop = widened(0), nodes, nodes
    if weighing is None:  # noqa: SIM102  (Numba drops a branch only on a bare test for None)
        if not may_reach(csr, terms, memo, sieve.sums, source, start):
            return 1
    steps = size = begin(csr, relays, weighing, a)
    goes_on = True
    if weighing is None:  # noqa: SIM102
        if terms.counts_three:
            start, ungathered, stop = csr.hubs, len(memo.has_row), csr.dead_ends
            size = gather(csr, terms, relays, weighing, a, (ungathered, nodes), nodes, size)
            score_hubs(csr, terms, memo, hub_sums, relays, size, source)
            steps = steps * csr.hubs + 16 * size
            goes_on = start < source.end and _is_affordable(csr, source, start)
            goes_on = goes_on and may_reach(csr, terms, memo, sieve.sums, source, start)
    if goes_on:
        if terms.counts_three:
            size = gather(csr, terms, relays, weighing, a, (widened(0), ungathered), stop, size)
        steps += sift(csr, terms, relays, weighing, size, sieve, source, start)
    clear(relays, size)
    return steps


@compiled
def _is_affordable(csr: Csr, source: Source, start: int) -> bool:
    """Whether the budget pays for gathering all relays. A source short of targets always may."""
    if source.goal.budget == EXACT or floor_from(source, start) == -np.inf:
        return True
    walks = 0
    for u in row(csr.out, source.node):
        walks += degree(csr.out, u)
    return walks <= source.goal.budget


@compiled
def _keep_linked(
    csr: Csr, terms: Terms, relays: Relays, weighing: Weighing | None, source: Source
) -> int:
    a, barred = source.node, barred_for(source)
    size = gather_all(csr, terms, relays, weighing, a)
    for b in row(csr.out, a):
        place = first_from(barred, b)
        if source.goal.roles[b] & TARGET and (place == len(barred) or barred[place] != b):
            score, has_path = score_of(csr, terms, relays, weighing, size, a, widened(b))
            if has_path:
                keep(csr, source, widened(b), score)
    clear(relays, size)
    return 4 * size
