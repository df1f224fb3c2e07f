"""Rules out most of the targets past the hubs, and scores the others exactly.

Each relay gets a *bound*: an upper bound on what it adds to any target. Adding bounds in single
precision is several times cheaper than adding true terms, and a margin covers the rounding. A
target whose bounds add up to less than it needs cannot reach the floor. The others are the
*survivors*. Where no hubs are scored, the sieve takes every target. An exact search leaves the
longest lists unread, as `long_lists.py` explains.

An approximate search reads only the start of each long neighbour list, and scores only the
survivors that look best. It can miss a target, but never gives a wrong score.
"""

import math
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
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
from pe_spark._graph.kind import WEIGHT_BITS
from pe_spark._kernel.path_search.heap import Heap, drain, push
from pe_spark._kernel.path_search.long_lists import GRADES, skip_long_lists
from pe_spark._kernel.path_search.node_table import (
    NodeTable,
    find_cell,
    free_cells,
    is_hashed,
    take_cell,
)
from pe_spark._kernel.path_search.relays import (
    Relays,
    RelayWeights,
    gather,
    score_of,
    slot_of,
)
from pe_spark._kernel.path_search.source import Source, barred_for, floor_from, offer, strike_out
from pe_spark._kernel.path_search.spec import EXACT, LARGEST_BUDGET, SearchSpec
from pe_spark._kernel.path_search.terms import (
    Terms,
    finish,
    least_needed,
    needed,
    two_links_less_the_last,
    wide_value,
)

_BUCKETS = 128
"""The resolution of the histogram of bounds in `_fewest_links`."""
CLEARED_PER_STEP = 16
"""Zeroing this many adjacent cells is taken to cost as much as following one arc."""
_WHOLE_LIST = 2**31
"""More links than any node has. As a limit on a list's length, it means no limit."""
_LARGEST_QUANTA = 2.0**WEIGHT_BITS
_REACHED = 0.5
"""The bound of a relay that leads anywhere is at least 1, so a sum above this shows a path."""
_HOPEFUL = 0.8
"""Where lists are cut short, a target with this fraction of what it needs still survives."""


class Unwalked(NamedTuple):
    """The source's first neighbours, whose walks are gathered only if a target survives."""

    below: int
    """They are the neighbours before this place."""
    credit: float
    """A bound on what their walks add to any one target, in quanta."""


class Sieve(NamedTuple):
    """One thread's scratch arrays for the sieve."""

    table: NodeTable
    sums: Floats
    """Shape (cells,), by the cell in `table`: the sum of the bounds that a target has got.

    Minus infinity marks a node that is no candidate, or is already scored. Zero between sources.
    """
    bounds: Floats
    """Shape (capacity + 1,), by slot: the relay's bound, or 0 if it is to be skipped."""
    slopes: Floats
    """Shape (capacity + 1,), by slot: what a bound gains per quantum of the last link's weight."""
    survivors: Ints
    """Shape (capacity + 1,): the survivors' places, in the order in which they were found."""
    buckets: Ints
    """Shape (`_BUCKETS` + 1,): the histogram in `_fewest_links`. Zero between its calls."""
    skippable: Floats
    """Shape (`GRADES`,): the histogram in `skip_long_lists`. Zero between its calls."""
    shortlist: Heap
    """The survivors that look best: as many as are kept, or twice as many with a budget."""
    likeliest: Heap
    """Plain arrays that receive the shortlist, best first."""

    @classmethod
    def of(cls, csr: Csr, spec: SearchSpec, capacity: int | None = None) -> "Sieve":
        """Returns empty arrays for `capacity` relays and targets, or by default for every node."""
        table, length = NodeTable.of(capacity), (capacity or csr.nodes) + 1
        shortlisted = min(spec.keep * (1 if spec.budget == EXACT else 2), csr.nodes) or 1
        return cls(
            table,
            sums=np.zeros(table.cells(csr.nodes), np.float32),
            bounds=np.zeros(length, np.float32),
            slopes=np.zeros(length, np.float32),
            survivors=np.zeros(length, np.int32),
            buckets=np.zeros(_BUCKETS + 1, np.int32),
            skippable=np.zeros(GRADES),
            shortlist=Heap.of(shortlisted),
            likeliest=Heap.of(shortlisted),
        )


@compiled
def rounding_margin(addends: int) -> float:
    """Returns a factor that lifts a float32 sum of so many addends to at least the true sum."""
    return math.exp(1.2e-7 * (addends + 4))


@compiled
def sift(
    csr: Csr,
    terms: Terms,
    relays: Relays,
    relay_weights: RelayWeights | None,
    size: int,
    sieve: Sieve,
    source: Source,
    start: int,
    unwalked: Unwalked,
) -> tuple[int, int]:
    """Scores and offers the targets from the place `start` on that could reach the floor.

    Returns the steps taken, and the new number of relays. `start` is 0 or the number of hubs. The
    `size` relays must hold every walk that can go on to those targets, but for the `unwalked` ones.
    `sieve.sums` must be zero, and is left so.
    """
    a, floor, cut = source.node, floor_from(source, start), source.end
    # With weights, bounds count in the largest weight, so that any range fits single precision.
    scale = 1.0 if relay_weights is None else csr.weight_unit / _LARGEST_QUANTA
    margin = rounding_margin(min(size, degree(csr.into, start)))
    for _ in range(2):
        # Targets from `cut` on have too few links to reach the floor. Without those low degrees,
        # last links are worth less, so a second round can rule out more.
        _set_bounds(csr, terms, relays, relay_weights, size, sieve, a, cut)
        least = least_needed(csr, terms, floor, a, start, cut) * scale / margin
        least = max(least - unwalked.credit, _REACHED)
        if relay_weights is not None or least == _REACHED:
            break
        before, cut = cut, _first_below_degree(csr, _fewest_links(sieve, size, least), start, cut)
        if cut == start:
            return size, size
        if cut == before:
            break

    longest, skipped = _longest_list(csr, size, source), 0.0
    if longest != _WHOLE_LIST:
        least = max(least * _HOPEFUL, _REACHED)
    elif relay_weights is None and least != _REACHED:
        # No survivors are known yet, so their array is free to use.
        skipped = skip_long_lists(
            csr, relays.nodes[:size], sieve.bounds, least, sieve.skippable, sieve.survivors
        )
        least -= skipped
    _strike_out(csr, source, sieve, cut)
    survivors, steps, read_whole = _add_bounds(
        csr, relays, relay_weights, size, sieve, source, (start, cut), longest, least
    )

    ends_of, class_of, shortlist = terms.ends[csr.out.classes[a]], csr.into.classes, sieve.shortlist
    likeliest, others = 0, survivors
    if survivors > source.spec.keep > 0 and start < source.keep_below:
        # The survivors that look best are scored first, to raise the floor for the others.
        for b in sieve.survivors[:survivors]:
            collected = float(sieve.sums[find_cell(sieve.table, b)]) / scale
            push(shortlist, finish(terms, collected, 0.0, ends_of[class_of[b]]), widened(b))
        likeliest = drain(shortlist, sieve.likeliest.scores, sieve.likeliest.keys)
        if longest != _WHOLE_LIST:
            others = 0
    # `size` keeps counting the relays that have bounds, which are those that `_clear` must visit.
    all_relays, must_gather = size, unwalked.below > 0
    for turn in range(likeliest + others):
        b = sieve.likeliest.keys[turn] if turn < likeliest else sieve.survivors[turn - likeliest]
        cell = find_cell(sieve.table, b)
        most, ends = (sieve.sums[cell] + skipped + unwalked.credit) * margin, ends_of[class_of[b]]
        if b >= read_whole:
            most /= _HOPEFUL
        if most > 0 and most >= needed(terms, floor_from(source, b), ends) * scale:
            if must_gather:
                heavy, stop = (widened(0), unwalked.below), csr.dead_ends
                all_relays = gather(csr, terms, relays, relay_weights, a, heavy, stop, size)
                must_gather = False
            score, _ = score_of(csr, terms, relays, relay_weights, all_relays, a, b)
            offer(csr, terms, source, b, score, ends)
            sieve.sums[cell] = -np.inf
    if is_hashed(sieve.table):
        free_cells(sieve.table, sieve.sums)
        return steps, all_relays

    if floor == -np.inf and source.spec.budget != EXACT:
        for b in sieve.survivors[:survivors]:  # with no floor, every target reached survives
            sieve.sums[np.uint32(b)] = 0
    else:
        _clear(csr, relays, size, sieve, source, start, cut, longest, steps)
    strike_out(csr, source, sieve.sums, cut, 0.0)
    return steps + all_relays - size, all_relays


@compiled
def _set_bounds(
    csr: Csr,
    terms: Terms,
    relays: Relays,
    relay_weights: RelayWeights | None,
    size: int,
    sieve: Sieve,
    a: int,
    cut: int,
) -> None:
    """Writes each relay's bound, and with weights its slope, for targets before the place `cut`.

    The last link is valued as one to the last of those targets, which has the lowest degree.
    """
    last = terms.outer[csr.into.classes[cut - 1]]
    near = degree(csr.out, a) if terms.counts_two else 0
    for slot in range(size):
        v, count = np.uint32(relays.nodes[slot]), relays.counts[slot]
        link = last[csr.out.classes[v]] if terms.has_link_term else 0
        bound = terms.length3_factor * (relays.sums[slot] + count * link)
        two = 0.0
        if slot < near:
            two = terms.length2_factor * max(
                two_links_less_the_last(csr, terms, a, widened(v)) + link, 0
            )
        if relay_weights is not None:
            sieve.slopes[slot] = (two / 2 + bound / 3) / _LARGEST_QUANTA
            # A light pair's weights are rounded anew, and each may then be up to a quantum more.
            allowance = (two + bound) / _LARGEST_QUANTA
            known = wide_value(relay_weights.highs[slot], relay_weights.lows[slot])
            known += float(link) * relay_weights.weights[slot]
            bound = terms.length3_factor * known / (3 * _LARGEST_QUANTA) + allowance
            if slot < near:
                two *= csr.out.weights[csr.out.offsets[a] + slot] / (2 * _LARGEST_QUANTA)
        sieve.bounds[slot] = bound + two + ((count > 0) | (slot < near))
    own = slot_of(relays, a)
    if own >= 0:  # walks that lead back to the source go on to its neighbours alone
        sieve.bounds[own] = 0


@compiled
def _strike_out(csr: Csr, source: Source, sieve: Sieve, cut: int) -> None:
    """Keeps the source, its neighbours and its barred targets from surviving."""
    if source.node < cut:
        sieve.sums[take_cell(sieve.table, source.node)] = -np.inf
    for struck in (row(csr.out, source.node), barred_for(source)):
        for b in struck:
            if b >= cut:
                break
            sieve.sums[take_cell(sieve.table, b)] = -np.inf


@compiled
def _fewest_links(sieve: Sieve, size: int, least: float) -> int:
    """Returns a lower bound on how many relays a target must be linked to, to collect `least`.

    Returns `_WHOLE_LIST` if all relays together are not enough. A histogram of the bounds, each
    rounded up, takes the place of sorting them.
    """
    buckets, scale = sieve.buckets, _BUCKETS / least * (1 + 1e-6)
    for bound in sieve.bounds[:size]:
        buckets[np.uint32(min(bound * scale, _BUCKETS))] += 1
    links, missing = 0, _BUCKETS
    for bucket in range(_BUCKETS, -1, -1):
        if buckets[bucket] and missing > 0:
            taken = min(buckets[bucket], (missing + bucket) // (bucket + 1))
            links += taken
            missing -= taken * (bucket + 1)
        buckets[bucket] = 0
    return links if missing <= 0 else _WHOLE_LIST


@compiled
def _first_below_degree(csr: Csr, links: int, start: int, stop: int) -> int:
    """Returns the first place from `start` with fewer than `links` arcs into it, or else `stop`."""
    while start < stop:
        middle = (start + stop) >> 1
        if degree(csr.into, middle) >= links:
            start = middle + 1
        else:
            stop = middle
    return start


@inlined
def _arcs_allowed(source: Source) -> int:
    """Returns about how many arcs the budget lets the sieve read."""
    return min(source.spec.budget, LARGEST_BUDGET) * source.spec.arcs_per_step


@compiled
def _longest_list(csr: Csr, size: int, source: Source) -> int:
    """Returns how many arcs of each of `size` relays the budget allows, or `_WHOLE_LIST`."""
    allowed = max(_arcs_allowed(source) // size, 1)
    return _WHOLE_LIST if source.spec.budget == EXACT or allowed > len(csr.numbers) else allowed


@inlined
def _limit_of(csr: Csr, source: Source, slot: int, longest: int) -> int:
    """Returns how many arcs of the relay in this slot are read: `longest`, or more.

    The source's own neighbours may read as many arcs again as the budget allows. Paths of two links
    end there, often at targets of low degree, which come last in a list.
    """
    near = degree(csr.out, source.node)
    if slot < near:
        return max(longest, _arcs_allowed(source) // near)
    return longest


@compiled
def most_targets(csr: Csr, source: Source, relays: int) -> int:
    """Returns a bound on the targets that `sift` touches within a budget, from so many relays.

    Each relay may read one arc, or its even part of `_arcs_allowed`, and the source's neighbours
    may share as many again. A source whose list is not full yet first reads more of each relay,
    until it has read that many and has enough survivors, and it may overshoot by one relay.
    """
    return relays + 4 * _arcs_allowed(source) + 3 * _list_that_fills(csr, source)


@inlined
def _list_that_fills(csr: Csr, source: Source) -> int:
    """Returns how many arcs of one relay are sure to give the source `spec.keep` candidates."""
    return source.spec.keep + 1 + degree(csr.out, source.node) + len(barred_for(source))


@inlined
def _list_of(csr: Csr, v: int, start: int, longest: int) -> tuple[int, int]:
    """Returns the range in `csr.out.ends` of v's first `longest` arcs to places from `start` on.

    `start` is 0 or the number of hubs.
    """
    first = csr.out.offsets[np.uint32(v)] + csr.hub_neighbours[np.uint32(v)] * (start > 0)
    return first, min(csr.out.offsets[np.uint32(v + 1)], first + longest)


@compiled
def _add_bounds(
    csr: Csr,
    relays: Relays,
    relay_weights: RelayWeights | None,
    size: int,
    sieve: Sieve,
    source: Source,
    targets: tuple[int, int],
    allowed: int,
    least: float,
) -> tuple[int, int, int]:
    """Adds each relay's bound to its neighbours in the half-open range of places `targets`.

    A target whose sum reaches `least` is appended to `sieve.survivors`. `allowed` arcs of each
    relay are read, or more while the source is short of candidates. Returns the number of
    survivors, the steps taken, and the place before which no target lost a bound to that limit.
    """
    sums, ends, bar = sieve.sums, csr.out.ends, np.float32(least)
    (start, cut), spec = targets, source.spec
    survivors, steps, read_whole, longest = 0, size, cut, allowed
    is_large = outgrows_cache(csr) and not is_hashed(sieve.table)
    if floor_from(source, start) == -np.inf:
        longest = max(allowed, _list_that_fills(csr, source))
    for slot in range(size):
        prefetch(csr.out.offsets, relays.nodes[min(slot + 4 * LOOKAHEAD, size - 1)])
        prefetch(csr.hub_neighbours, relays.nodes[min(slot + 4 * LOOKAHEAD, size - 1)])
        later = min(slot + LOOKAHEAD, size - 1)
        first, stop = _list_of(csr, relays.nodes[later], start, longest)
        prefetch(ends, first)
        if is_large and sieve.bounds[later]:
            prefetch_arcs(csr.out, first, stop)
        bound = sieve.bounds[slot]
        if not bound:
            continue
        if survivors >= spec.keep and steps - size > _arcs_allowed(source):
            longest = allowed
        limit = _limit_of(csr, source, slot, longest)
        first, stop = _list_of(csr, relays.nodes[slot], start, limit)
        arc = first
        while arc < stop and ends[np.uint64(arc)] < cut:
            if is_large:
                prefetch(ends, arc + PREFETCHED_ARCS)
                prefetch(sums, ends[np.uint64(min(arc + ARCS_AHEAD, stop - 1))])
            b = ends[np.uint64(arc)]
            cell = take_cell(sieve.table, b)
            before = sums[cell]
            sums[cell] = after = before + bound
            if relay_weights is not None:
                sums[cell] = after = after + sieve.slopes[slot] * np.float32(csr.out.weights[arc])
            if after >= bar and before < bar:
                sieve.survivors[survivors] = b
                survivors += 1
            arc += 1
        steps += arc - first
        if arc - first == limit:
            read_whole = min(read_whole, ends[np.uint64(arc - 1)] + 1)
    return survivors, steps, read_whole


@compiled
def _clear(
    csr: Csr,
    relays: Relays,
    size: int,
    sieve: Sieve,
    source: Source,
    start: int,
    cut: int,
    longest: int,
    steps: int,
) -> None:
    """Zeroes the sums that `_add_bounds` touched, as one range or, if quicker, arc by arc."""
    if cut - start < CLEARED_PER_STEP * steps:
        band = sieve.sums[start:cut]
        for position in range(len(band)):
            band[position] = 0
        return
    for slot in range(size):
        if not sieve.bounds[slot]:
            continue
        limit = _limit_of(csr, source, slot, longest)
        first, stop = _list_of(csr, relays.nodes[slot], start, limit)
        for b in csr.out.ends[first:stop]:
            if b >= cut:
                break
            sieve.sums[np.uint32(b)] = 0
