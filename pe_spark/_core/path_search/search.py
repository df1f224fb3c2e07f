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
from pe_spark._core.native import compiled, entry, widened
from pe_spark._core.path_search.bounds import may_reach
from pe_spark._core.path_search.heap import Heap, drain
from pe_spark._core.path_search.hubs import HubSums, push_walks, remember_rows, score_hubs
from pe_spark._core.path_search.memo import Memo
from pe_spark._core.path_search.node_table import is_hashed
from pe_spark._core.path_search.popular import search_popular
from pe_spark._core.path_search.relays import (
    Relays,
    RelayWeights,
    begin,
    clear,
    gather,
    gather_all,
    score_of,
)
from pe_spark._core.path_search.sieve import Sieve, most_targets, sift
from pe_spark._core.path_search.source import Source, barred_for, floor_from, keep, source_at
from pe_spark._core.path_search.spec import EXACT, TARGET, ScoreTally, SearchSpec
from pe_spark._core.path_search.terms import Terms
from pe_spark._core.path_search.two_paths import new_sums, search_two_paths

_NODES_PER_PICK = 16
HASHED_FROM_NODES = 1 << 20
"""On a smaller graph, scratch arrays with a cell for every node are small enough, and quicker."""
_CELLS_PER_STEP = 16
_NODES_PER_HASHED_CELL = 4
_ROWS_AT_ONCE = 1 << 17
_STEPS_AT_ONCE = 10**9
"""Python hears of a signal only between calls."""


class BestTargets(NamedTuple):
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
    csr: Csr,
    terms: Terms,
    memo: Memo,
    spec: SearchSpec,
    sources: Ints,
    tally: ScoreTally | None = None,
) -> Iterator[BestTargets]:
    """Yields the kept pairs, a bounded number at a time. Threads may search one graph together."""
    is_bounded = spec.budget != EXACT and not spec.pooled and csr.nodes >= HASHED_FROM_NODES
    usual = _scratch(csr, terms, memo, spec, _CELLS_PER_STEP * spec.budget if is_bounded else None)
    best, tally = Heap.of(spec.keep), tally or ScoreTally.of(np.zeros(0), False)
    sources, scratch = np.ascontiguousarray(sources, np.int32), usual
    while len(sources):
        out = Heap.of(_ROWS_AT_ONCE + spec.keep)
        ranks = np.empty(len(out.keys), np.int32)
        done = _search(csr, terms, spec, *scratch, sources, best, tally, out, ranks)
        if done < 0:
            # The first source needs larger tables. They serve until the next piece of output.
            scratch = _scratch(csr, terms, memo, spec, -2 * done)
            continue
        sources, scratch = sources[done:], usual
        [size] = out.size
        yield BestTargets(*unpacked(out.keys[:size]), out.scores[:size], ranks[:size])


def _scratch(
    csr: Csr, terms: Terms, memo: Memo, spec: SearchSpec, capacity: int | None
) -> tuple[_Walk | None, RelayWeights | None, Ints | None, Relays | None]:
    """Returns one thread's arrays, for sources that reach at most `capacity` nodes, or any number.

    A part that the request does not use is None, which keeps its code from being compiled.
    """
    if not terms.needs_path:
        return None, None, new_sums(csr), None
    if capacity is not None and capacity * _NODES_PER_HASHED_CELL > csr.nodes:
        capacity = None
    weighing = RelayWeights.of(csr, capacity)
    walk, sums = None, None
    # The floor of the graph's few best is so high that bounds rule out nearly every source.
    is_picky = spec.pooled and terms.form == SUM and spec.keep * _NODES_PER_PICK < csr.nodes
    if terms.counts_three or weighing is not None or spec.budget != EXACT or is_picky:
        walk = _Walk(memo, HubSums.of(csr), Sieve.of(csr, spec, capacity), Relays.of(csr, capacity))
    else:
        sums = new_sums(csr)
    return walk, weighing, sums, Relays.of(csr, capacity) if spec.includes_linked else None


@entry
def _search(
    csr: Csr,
    terms: Terms,
    spec: SearchSpec,
    walk: _Walk | None,
    weighing: RelayWeights | None,
    sums: Ints | None,
    linked: Relays | None,
    sources: Ints,
    best: Heap,
    tally: ScoreTally,
    out: Heap,
    ranks: Ints,
) -> int:
    """Searches until the sources, the steps, the room in `out` or that in the tables ends.

    Returns the sources done or, if the first does not fit the tables, minus the cells it needs.
    """
    steps = 0
    for done, a in enumerate(sources):
        size = out.size[0]
        if size >= _ROWS_AT_ONCE or steps >= _STEPS_AT_ONCE:
            return done
        source = source_at(csr, spec, best, tally, widened(a))
        taken = 0
        if linked is not None:
            taken = _keep_linked(csr, terms, linked, weighing, source)
        if sums is not None:  # noqa: SIM102  (Numba drops a branch only on a bare test for None)
            if not terms.needs_path:
                taken = search_popular(csr, terms, source)
        if terms.needs_path and taken >= 0 and source.end and degree(csr.out, a):
            steps += taken
            if walk is not None:
                taken = _search_by_relays(csr, terms, walk, weighing, source)
            if sums is not None:
                taken = search_two_paths(csr, terms, sums, source)
        if taken < 0:
            best.size[0] = 0
            return done if done else taken
        steps += taken
        if not spec.pooled or done + 1 == len(sources):
            kept = drain(best, out.scores[size:], out.keys[size:])
            for position in range(kept):
                ranks[size + position] = position + 1
            out.size[0] += kept
    return len(sources)


@compiled
def _search_by_relays(
    csr: Csr, terms: Terms, walk: _Walk, weighing: RelayWeights | None, source: Source
) -> int:
    """Returns roughly the steps taken or, if the tables are too small, minus the cells needed."""
    memo, hub_sums, sieve, relays = walk
    a, nodes, budget = source.node, len(csr.numbers), source.spec.budget
    start = widened(0)
    if weighing is None:  # noqa: SIM102
        if not may_reach(csr, terms, memo, sieve.sums, source, start):
            return 1
    walks = 0 if budget == EXACT else _walks_to_gather(csr, terms, a)
    has_hubs = terms.counts_three and weighing is None
    rows, steps, is_over_budget = len(memo.has_row), degree(csr.out, a), walks > budget
    if weighing is None:
        if has_hubs:
            remember_rows(csr, terms, memo, hub_sums, a)
        if has_hubs and is_over_budget:
            push_walks(csr, terms, memo, hub_sums, a)
            score_hubs(csr, terms, memo, hub_sums, relays, widened(0), source)
            # Only a source that is short of targets may go on.
            if csr.hubs >= source.end or floor_from(source, csr.hubs) != -np.inf:
                return steps * (csr.hubs + 256)
    if is_hashed(relays.table):
        cells = most_targets(csr, source, walks + steps)
        if cells > len(relays.table.taken):
            return -cells

    size, ungathered, stop, goes_on = begin(csr, relays, weighing, a), nodes, nodes, True
    if weighing is None:  # noqa: SIM102
        if has_hubs:
            start, ungathered, stop = csr.hubs, rows, csr.dead_ends
            size = gather(csr, terms, relays, weighing, a, (ungathered, nodes), nodes, size)
            if not is_over_budget:
                score_hubs(csr, terms, memo, hub_sums, relays, size, source)
            steps = steps * csr.hubs + 16 * size
            goes_on = start < source.end and may_reach(csr, terms, memo, sieve.sums, source, start)
    if goes_on:
        if terms.counts_three:
            size = gather(csr, terms, relays, weighing, a, (widened(0), ungathered), stop, size)
        steps += sift(csr, terms, relays, weighing, size, sieve, source, start)
    clear(relays, size)
    return steps


@compiled
def _walks_to_gather(csr: Csr, terms: Terms, a: int) -> int:
    """Returns the walks of two links from a, or 0 for an index that needs no such relays."""
    walks = 0
    if terms.counts_three:
        for u in row(csr.out, a):
            walks += degree(csr.out, u)
    return walks


@compiled
def _keep_linked(
    csr: Csr, terms: Terms, relays: Relays, weighing: RelayWeights | None, source: Source
) -> int:
    """Offers the source's neighbours as targets. Returns as `_search_by_relays` does."""
    a, barred = source.node, barred_for(source)
    if is_hashed(relays.table):
        cells = _walks_to_gather(csr, terms, a) + degree(csr.out, a)
        if cells > len(relays.table.taken):
            return -cells
    size = gather_all(csr, terms, relays, weighing, a)
    for b in row(csr.out, a):
        position = first_from(barred, b)
        if source.spec.roles[b] & TARGET and (position == len(barred) or barred[position] != b):
            score, has_path = score_of(csr, terms, relays, weighing, size, a, widened(b))
            if has_path:
                keep(csr, source, widened(b), score)
    clear(relays, size)
    return 4 * size
