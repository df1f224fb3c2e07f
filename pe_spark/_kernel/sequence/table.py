"""Sorts each source's events by time, and tabulates which items follow which."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._base.native import LOOKAHEAD, compiled, entry, inlined, prefetch, widened
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links, unpacked
from pe_spark._kernel.path_search.heap import Heap, drain, floor_of, push
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import ranges_of, sort_runs

WINDOW = 20
"""The most steps between two events that count as following each other."""
FOLLOWERS = 200
"""How many targets each item keeps, which bounds the table and the work for a source."""
UNIT = 2.0**30
"""How many quanta make a T of 1."""
TOTAL, FORWARD, ADJACENT = range(3)
"""The columns of a pair's sums: T and its part for d > 0, in quanta, and how often 0 < d <= 1."""
_BACKWARD_SHARE = 0.25
_TASKS_PER_CORE = 4


class Histories(NamedTuple):
    """Each source's events, earliest first. An *item* is the other end of an event."""

    offsets: Ints
    """Shape (nodes + 1,): where each node's events begin. Only sources have any."""
    items: Ints
    """Shape (events,)."""
    steps: Ints
    """Shape (events,): twice the event's step. More than a window lies between two histories."""
    sources: Ints
    """Shape (nodes,): how many sources have the node as an item."""
    terms: Ints
    """Shape (2, 2 * `WINDOW` + 1): what two events add to T, forward and backward, by 2 |d|."""


class Sequences(NamedTuple):
    """The histories, and for each item its followers, strongest first."""

    histories: Histories
    offsets: Ints
    """Shape (nodes + 1,): where each item's followers begin."""
    followers: Ints
    sums: Ints
    """Shape (followers, 1) for `TOTAL` alone, which is quicker, or (followers, 3)."""


class _Occurrences(NamedTuple):
    """The histories, and the positions of each item's events in them."""

    histories: Histories
    offsets: Ints
    events: Ints


def source_ends(kind: Kind) -> tuple[int, ...]:
    """Returns the ends of a link whose nodes have a history, unless a request chooses the side."""
    return (LEFT, RIGHT) if kind.has_unordered_pairs else (LEFT,)


def build_sequences(
    links: Held[Links], ends: tuple[int, ...], has_parts: bool = False
) -> Held[Sequences]:
    """Returns the table for links that keep their events' times. `ends` are the sources' ends.

    If it `has_parts`, its sums have all three columns.
    """
    width = 3 if has_parts else 1
    occurrences = links.derive(partial(_occurrences, ends))
    tasks = 1 if links.ask(lambda held: len(held.keys)) < 50_000 else _TASKS_PER_CORE * links.cores

    def sequences_of(found: _Occurrences, block: Block) -> Sequences:
        offsets = np.append(0, np.cumsum(block["sizes"]))
        return Sequences(
            found.histories, offsets, block["followers"], block["sums"].reshape(-1, width)
        )

    return occurrences.derive(
        sequences_of, occurrences.assemble(partial(_of_items, tasks, width), tasks)
    )


def _occurrences(ends: tuple[int, ...], links: Links) -> _Occurrences:
    events, nodes, pair = links.events, links.ids.nodes, unpacked(links.keys)
    assert events is not None and events.times is not None
    owners, items = (np.concatenate([pair[end ^ flip] for end in ends]) for flip in (0, 1))
    counts, starts = np.tile(events.counts, len(ends)), np.tile(events.starts, len(ends))
    if ends != (LEFT,):  # the keys are sorted by their left end already
        order = np.argsort(owners, kind="stable")
        items, counts, starts = items[order], counts[order], starts[order]
        owners = owners[order]
    sizes = np.bincount(owners, counts, nodes).astype(np.int64)
    times, in_order = (
        events.times[ranges_of(starts, counts)],
        np.repeat(items.astype(float), counts),
    )
    sort_runs(times, sizes, beside=in_order)

    distances = np.arange(2 * WINDOW + 1) / 2
    forward = np.append(0, np.rint(UNIT * distances[1:] ** -0.7))
    histories = Histories(
        np.append(0, np.cumsum(sizes)),
        in_order.astype(np.int32),
        np.empty(len(times), np.int64),
        np.bincount(items, minlength=nodes),
        np.stack([forward, np.rint(forward * _BACKWARD_SHARE)]).astype(np.int64),
    )
    offsets = np.append(0, np.cumsum(np.bincount(items, counts, nodes).astype(np.int64)))
    found = _Occurrences(histories, offsets, np.empty(len(times), np.int64))
    _number_events(found, times, offsets.copy())
    return found


@entry
def _number_events(found: _Occurrences, times: Floats, filled: Ints) -> int:
    """Writes each event's step, and lists it under its item. `filled` starts as the offsets."""
    offsets, items, steps, _, _ = found.histories
    for source in range(len(offsets) - 1):
        first = offsets[source]
        while first < offsets[source + 1]:
            stop = first + 1
            while stop < offsets[source + 1] and times[stop] == times[first]:
                stop += 1
            for event in range(first, stop):
                steps[event] = first + stop + 2 * WINDOW * source
                found.events[filled[items[event]]] = event
                filled[items[event]] += 1
            first = stop
    return 0


def _of_items(tasks: int, width: int, found: _Occurrences, task: int, _: Block) -> Block:
    """Returns the followers of one task's items. The tasks have about equally many events."""
    nodes, events = len(found.offsets) - 1, int(found.offsets[-1])
    bounds = [*found.offsets[:-1].searchsorted(np.arange(tasks) * events // tasks), nodes]
    first, stop = bounds[task : task + 2]
    room = np.minimum(4 * WINDOW * np.diff(found.offsets[first : stop + 1]), FOLLOWERS).sum()
    sizes, followers = np.zeros(stop - first, np.int64), np.empty(room, np.int32)
    sums = np.empty((room, width), np.int64)
    scratch = np.zeros((nodes, width), np.int64), np.empty(nodes + 1, np.int32)
    heaps = Heap.of(FOLLOWERS), Heap.of(FOLLOWERS)
    size = _tabulate(found, first, *scratch, *heaps, sizes, followers, sums)
    return {"sizes": sizes, "followers": followers[:size], "sums": sums[:size].ravel()}


@entry
def _tabulate(
    found: _Occurrences,
    first: int,
    totals: Ints,
    reached: Ints,
    strongest: Heap,
    ranked: Heap,
    sizes: Ints,
    followers: Ints,
    sums: Ints,
) -> int:
    """Fills `sizes`, `followers` and `sums` for the items from `first` on. Returns their length."""
    histories, size = found.histories, 0
    for item in range(first, first + len(sizes)):
        count, last = widened(0), found.offsets[item + 1] - 1
        for position in range(found.offsets[item], last + 1):
            later = found.events[min(position + LOOKAHEAD, last)]
            for offset in range(-WINDOW, WINDOW + 1, 8):
                prefetch(histories.steps, later + offset)
                prefetch(histories.items, later + offset)
            count = add_window(histories, found.events[position], totals, reached, count)
        for other in reached[:count]:
            if other != item and totals[other, TOTAL] >= floor_of(strongest):
                push(strongest, float(totals[other, TOTAL]), widened(other))
        sizes[item - first] = drain(strongest, ranked.scores, ranked.keys)
        for other in ranked.keys[: sizes[item - first]]:
            followers[size] = other
            for column in range(sums.shape[1]):
                sums[size, column] = totals[other, column]
            size += 1
        forget(totals, reached, count)
    return size


@inlined
def add_window(histories: Histories, event: int, totals: Ints, reached: Ints, count: int) -> int:
    """Adds the events around this one to their items' `totals`.

    Items that had none join the first `count` of `reached`, and their new number is returned.
    """
    steps, items, step = histories.steps, histories.items, histories.steps[event]
    for way in range(2):
        stride, terms = 1 - 2 * way, histories.terms[way]
        # Two events within a window of steps are fewer than two windows of events apart.
        for gap in range(1, min(2 * WINDOW, event + 1 if way else len(steps) - event)):
            other = np.uint64(event + gap * stride)
            distance = abs(steps[other] - step)
            if distance > 2 * WINDOW:
                break
            item = np.uint32(items[other])
            # Always write the next entry, and keep it only if new: a branch would mispredict.
            reached[np.uint64(count)] = item
            count += (totals[item, TOTAL] == 0) & (distance > 0)
            totals[item, TOTAL] += terms[np.uint64(distance)]
            if totals.shape[1] > 1 and stride > 0:
                totals[item, FORWARD] += terms[np.uint64(distance)]
                totals[item, ADJACENT] += (distance > 0) & (distance <= 2)
    return count


@compiled
def forget(totals: Array, reached: Ints, count: int) -> None:
    """Sets the rows of the first `count` of `reached` back to zero."""
    for item in reached[:count]:
        for column in range(totals.shape[1]):
            totals[np.uint32(item), column] = 0
