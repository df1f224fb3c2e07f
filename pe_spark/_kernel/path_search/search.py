"""The search for each source's best candidates.

For an index that counts paths of three links, a source goes through these steps:

1. `bounds.py` ends its search at once if no target can reach the floor.
2. `hubs.py` scores the hubs. The worst candidate kept is then usually a high floor.
3. `bounds.py` ends the search if no other target can reach that floor.
4. `relays.py` gathers the remaining relays, and `sieve.py` rules out most other targets. The walks
   through the heaviest neighbours wait until a target survives: a bound stands in for them.

With weights, only step 4 applies, after `weighted_hubs.py` for a source that is over its budget.
Without them, an index over paths of two links takes `two_paths.py` instead, or steps 1 and 4 if it
has a budget or keeps few pairs in all. An index that needs no path takes `popular.py`.

Without a budget, a contender is skipped only if an upper bound on its score is below the floor.
With or without one, every score that is kept is exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._base.native import compiled, entry, widened
from pe_spark._graph.csr import Csr, degree, lower_bound, row
from pe_spark._graph.links import unpacked
from pe_spark._kernel.indices import SUM
from pe_spark._kernel.path_search.bounds import heavy_neighbours, may_reach
from pe_spark._kernel.path_search.heap import Heap, drain
from pe_spark._kernel.path_search.hub_walks import push_walks
from pe_spark._kernel.path_search.hubs import HubSums, remember_rows, score_hubs
from pe_spark._kernel.path_search.memo import Memo
from pe_spark._kernel.path_search.node_table import is_hashed
from pe_spark._kernel.path_search.popular import search_popular
from pe_spark._kernel.path_search.relays import (
    Relays,
    RelayWeights,
    begin,
    clear,
    gather,
    gather_all,
    score_of,
)
from pe_spark._kernel.path_search.sieve import Sieve, Unwalked, most_targets, sift
from pe_spark._kernel.path_search.source import Source, barred_for, floor_from, keep, source_at
from pe_spark._kernel.path_search.spec import EXACT, TARGET, ScoreTally, SearchSpec
from pe_spark._kernel.path_search.terms import Terms
from pe_spark._kernel.path_search.two_paths import new_sums, search_two_paths
from pe_spark._kernel.path_search.weighted_hubs import score_weighted_hubs

_NODES_PER_PICK = 16
"""A pooled search counts as keeping few pairs if it keeps under one for this many nodes."""
HASHED_FROM_NODES = 1 << 20
"""The fewest nodes at which an approximate search keeps its scratch in hash tables.

On a smaller graph, arrays with a cell for every node are small enough, and quicker.
"""
_CELLS_PER_STEP = 16
"""The hash tables usually have room for this many nodes for each step of the budget."""
_NODES_PER_HASHED_CELL = 4
"""Hash tables are used only if the graph has at least this many times the nodes that they hold."""
_ROWS_AT_ONCE = 1 << 17
"""A chunk of output ends with the source that brings it to this many rows."""
_STEPS_AT_ONCE = 2 * 10**8
"""Compiled code returns after about this many steps, as Python handles signals only then."""


class BestTargets(NamedTuple):
    """A chunk of kept pairs. Each array has shape (pairs,), and a list's pairs come best first."""

    src: Ints
    """The number, not the place, of the pair's first node."""
    dst: Ints
    """The number of its second node."""
    score: Floats
    rank: Ints
    """From 1, within the source's list, or within the one list of a pooled search."""

    def only(self, rows: Ints | Flags) -> "BestTargets":
        """Returns these rows, with their ranks unchanged."""
        return BestTargets(self.src[rows], self.dst[rows], self.score[rows], self.rank[rows])


class _RelayScratch(NamedTuple):
    """What one thread needs to search by relays: the shared memo, and its own scratch arrays."""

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
    steps: Ints | None = None,
) -> Iterator[BestTargets]:
    """Yields the pairs that `spec` asks to keep, in chunks of bounded size, which may be empty.

    `sources` are places, and are searched in the given order. No list is split between chunks.
    `memo` and `tally` are changed in place, and `steps` gets roughly the steps that each source
    took. Threads may search with one graph and one memo together.
    """
    is_bounded = spec.budget != EXACT and not spec.pooled and csr.nodes >= HASHED_FROM_NODES
    usual = _scratch(csr, terms, memo, spec, _CELLS_PER_STEP * spec.budget if is_bounded else None)
    best, tally = Heap.of(spec.keep), tally or ScoreTally.of(np.zeros(0), False)
    sources, scratch = np.ascontiguousarray(sources, np.int32), usual
    steps = np.zeros(len(sources), np.int64) if steps is None else steps
    while len(sources):
        out = Heap.of(_ROWS_AT_ONCE + spec.keep)
        ranks = np.empty(len(out.keys), np.int32)
        done = _search(csr, terms, spec, *scratch, sources, best, tally, out, ranks, steps)
        if done < 0:
            # The first source needs larger tables. They serve until the next chunk of output.
            scratch = _scratch(csr, terms, memo, spec, -2 * done)
            continue
        sources, steps, scratch = sources[done:], steps[done:], usual
        [size] = out.size
        yield BestTargets(*unpacked(out.keys[:size]), out.scores[:size], ranks[:size])


def _scratch(
    csr: Csr, terms: Terms, memo: Memo, spec: SearchSpec, capacity: int | None
) -> tuple[_RelayScratch | None, RelayWeights | None, Ints | None, Relays | None]:
    """Returns one thread's arrays, for sources that reach at most `capacity` nodes, or any number.

    The four parts are `_search`'s `walk`, `relay_weights`, `sums` and `linked`. A part that the
    request does not use is None, which keeps its code from being compiled.
    """
    if not terms.needs_path:
        return None, None, new_sums(csr), None
    if capacity is not None and capacity * _NODES_PER_HASHED_CELL > csr.nodes:
        capacity = None
    relay_weights = RelayWeights.of(csr, capacity)
    walk, sums = None, None
    # When few pairs are kept in all, the floor is so high that bounds rule out nearly every source.
    keeps_few = spec.pooled and terms.form == SUM and spec.keep * _NODES_PER_PICK < csr.nodes
    if terms.counts_three or relay_weights is not None or spec.budget != EXACT or keeps_few:
        walk = _RelayScratch(
            memo, HubSums.of(csr), Sieve.of(csr, spec, capacity), Relays.of(csr, capacity)
        )
    else:
        sums = new_sums(csr)
    return walk, relay_weights, sums, Relays.of(csr, capacity) if spec.includes_linked else None


@entry
def _search(
    csr: Csr,
    terms: Terms,
    spec: SearchSpec,
    walk: _RelayScratch | None,
    relay_weights: RelayWeights | None,
    sums: Ints | None,
    linked: Relays | None,
    sources: Ints,
    best: Heap,
    tally: ScoreTally,
    out: Heap,
    ranks: Ints,
    steps_taken: Ints,
) -> int:
    """Searches from the sources in turn, and appends the kept pairs to `out` and `ranks`.

    Returns how many sources are done. It stops early after `_ROWS_AT_ONCE` rows or `_STEPS_AT_ONCE`
    steps, or at a source that does not fit the hash tables. If that is the first source, it returns
    minus the capacity that the source needs.

    `walk` and `relay_weights` serve the search by relays, `sums` the other two searches, and
    `linked` the scoring of a source's own neighbours. `out` is a plain buffer, not in heap order. A
    pooled search carries `best` over from call to call, and writes it out after the last source.
    """
    steps = 0
    for done, a in enumerate(sources):
        size = out.size[0]
        if size >= _ROWS_AT_ONCE or steps >= _STEPS_AT_ONCE:
            return done
        source = source_at(csr, spec, best, tally, widened(a))
        taken, steps_before = 0, steps
        if linked is not None:
            taken = _keep_linked(csr, terms, linked, relay_weights, source)
        if sums is not None:  # noqa: SIM102  (Numba drops a branch only on a bare test for None)
            if not terms.needs_path:
                taken = search_popular(csr, terms, source)
        if terms.needs_path and taken >= 0 and source.end and degree(csr.out, a):
            steps += taken
            if walk is not None:
                taken = _search_by_relays(csr, terms, walk, relay_weights, source)
            if sums is not None:
                taken = search_two_paths(csr, terms, sums, source)
        if taken < 0:
            best.size[0] = 0
            return done if done else taken
        steps += taken
        steps_taken[done] = steps - steps_before
        if not spec.pooled or done + 1 == len(sources):
            kept = drain(best, out.scores[size:], out.keys[size:])
            for position in range(kept):
                ranks[size + position] = position + 1
            out.size[0] += kept
    return len(sources)


@compiled
def _search_by_relays(
    csr: Csr, terms: Terms, walk: _RelayScratch, relay_weights: RelayWeights | None, source: Source
) -> int:
    """Offers the source every target that may reach its floor, as far as the budget allows.

    Returns roughly the steps taken or, if the hash tables are too small, minus the capacity needed.
    """
    memo, hub_sums, sieve, relays = walk
    a, nodes, budget = source.node, len(csr.numbers), source.spec.budget
    start = widened(0)
    hubs, past_hubs = (start, min(csr.hubs, source.end)), (csr.hubs, source.end)
    if relay_weights is None:  # noqa: SIM102
        if not (
            may_reach(csr, terms, memo, sieve.sums, source, hubs)
            or may_reach(csr, terms, memo, sieve.sums, source, past_hubs)
        ):
            return 1
    walks = 0 if budget == EXACT else _walks_to_gather(csr, terms, a)
    has_hubs = terms.counts_three and relay_weights is None
    rows, steps, is_over_budget = len(memo.has_row), degree(csr.out, a), walks > budget
    if relay_weights is None:
        if has_hubs:
            remember_rows(csr, terms, memo, hub_sums, a)
        if has_hubs and is_over_budget:
            push_walks(csr, terms, memo, hub_sums, a)
            score_hubs(csr, terms, memo, hub_sums, relays, widened(0), source)
            # Over its budget, a source goes on only if the hubs have not filled its list.
            if csr.hubs >= source.end or floor_from(source, csr.hubs) != -np.inf:
                return steps * (csr.hubs + 256)
    if relay_weights is not None:  # noqa: SIM102
        if is_over_budget and len(memo.weighted):
            score_weighted_hubs(csr, terms, memo, hub_sums.weighted, source)
            start = csr.hubs
            if start >= source.end or floor_from(source, start) != -np.inf:
                return steps * (4 * csr.hubs + 256)
    if is_hashed(relays.table):
        cells = most_targets(csr, source, walks + steps)
        if cells > len(relays.table.taken):
            return -cells

    size, ungathered, stop, goes_on = begin(csr, relays, relay_weights, a), nodes, nodes, True
    if relay_weights is None:  # noqa: SIM102
        if has_hubs:
            # The hubs need relays only from neighbours without a row. The other walks can wait.
            start, ungathered, stop = csr.hubs, rows, csr.dead_ends
            size = gather(csr, terms, relays, relay_weights, a, (ungathered, nodes), nodes, size)
            if not is_over_budget:
                score_hubs(csr, terms, memo, hub_sums, relays, size, source)
            steps = steps * csr.hubs + 16 * size
            goes_on = may_reach(csr, terms, memo, sieve.sums, source, past_hubs)
    if goes_on:
        unwalked = Unwalked(widened(0), 0.0)
        if relay_weights is None:  # noqa: SIM102
            if has_hubs:
                unwalked = heavy_neighbours(csr, terms, memo, sieve.sums, source)
        if terms.counts_three:
            through = (unwalked.below, ungathered)
            size = gather(csr, terms, relays, relay_weights, a, through, stop, size)
        if relay_weights is not None:
            steps += 4 * _walks_to_gather(csr, terms, a)
        sifted, size = sift(csr, terms, relays, relay_weights, size, sieve, source, start, unwalked)
        steps += sifted
    clear(relays, size)
    return steps


@compiled
def _walks_to_gather(csr: Csr, terms: Terms, a: int) -> int:
    """Returns the number of walks a-u-v, or 0 if the index counts no path of three links."""
    walks = 0
    if terms.counts_three:
        for u in row(csr.out, a):
            walks += degree(csr.out, u)
    return walks


@compiled
def _keep_linked(
    csr: Csr, terms: Terms, relays: Relays, relay_weights: RelayWeights | None, source: Source
) -> int:
    """Scores the source's neighbours as targets, and keeps those that another path joins to it.

    Returns roughly the steps taken or, if the hash table is too small, minus the capacity needed.
    """
    a, barred = source.node, barred_for(source)
    if is_hashed(relays.table):
        cells = _walks_to_gather(csr, terms, a) + degree(csr.out, a)
        if cells > len(relays.table.taken):
            return -cells
    size = gather_all(csr, terms, relays, relay_weights, a)
    for b in row(csr.out, a):
        position = lower_bound(barred, b)
        if source.spec.roles[b] & TARGET and (position == len(barred) or barred[position] != b):
            score, has_path = score_of(csr, terms, relays, relay_weights, size, a, widened(b))
            if has_path:
                keep(csr, source, widened(b), score)
    clear(relays, size)
    return 4 * size
