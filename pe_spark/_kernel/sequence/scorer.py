"""Sums the followers of a source's recent items, for its list, for given pairs and for reasons."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, entry, inlined, widened
from pe_spark._graph.csr import Csr
from pe_spark._graph.ids import UNKNOWN
from pe_spark._kernel.path_search.allowed import is_allowed
from pe_spark._kernel.path_search.heap import Heap, drain, floor_of, push
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import ScoreTally, SearchSpec
from pe_spark._kernel.reasons import Reasons, offer_reason
from pe_spark._kernel.scorers.ranking import best_of_all, few_at_a_time
from pe_spark._kernel.sequence.table import (
    ADJACENT,
    FORWARD,
    TOTAL,
    UNIT,
    WINDOW,
    Histories,
    Sequences,
    add_window,
    forget,
)
from pe_spark._tasks.sorting import ranges_of

RECENT_EVENTS = 20
"""An event counts if fewer than so many of its source's are later."""
PARTS = ("", "_forward", "_backward", "_last", "_second_last", "_adjacent", "_nearness")
"""What `SequenceScorer.parts` gives: the score; its parts by the sign of d; those from the latest
items and from the ones before; how often it came just after a recent item; and 1 / (1 + t) for the
least t that leads to it."""
_ROWS_AT_ONCE = 1 << 17


class _Recent(NamedTuple):
    """One thread's scratch for a source's distinct recent items, which fill the first slots."""

    slots: Ints
    """Shape (nodes,): the item's slot plus one. Zero between sources."""
    items: Ints
    weights: Floats
    """The sum of (1 + t)^-1.5 k^-0.5 over the item's recent events, for a quantum of T."""
    ages: Ints
    """The least t."""
    own: Ints
    """Shape (nodes, 3): what the source's own history adds to one item's sums. Otherwise zero."""
    reached: Ints
    """The items that have any of those."""

    @classmethod
    def of(cls, nodes: int) -> "_Recent":
        slots, items, ages, reached = np.zeros((4, nodes + 1), np.int32)
        return cls(slots, items, np.empty(nodes), ages, np.zeros((nodes, 3), np.int64), reached)


class SequenceScorer(NamedTuple):
    """A `Scorer` for `sequence`. With `is_similar`, a node's only recent item is itself."""

    sequences: Sequences
    csr: Csr
    places: Ints
    is_similar: bool = False

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        """Returns the kept candidates, in chunks. `tally` is not filled."""
        lists = self._lists(spec, sources)
        return best_of_all(lists, spec.keep) if spec.pooled else lists

    def _lists(self, spec: SearchSpec, sources: Ints) -> Iterator[BestTargets]:
        nodes = self.csr.nodes
        keep, recent = min(spec.keep, nodes), _Recent.of(nodes)
        scratch = recent, np.zeros((nodes, 1)), np.empty(nodes + 1, np.int32), Heap.of(keep)
        for some in few_at_a_time(spec, sources, _ROWS_AT_ONCE // max(keep, 1)):
            out, sizes = Heap.of(len(some) * keep), np.zeros(len(some), np.int64)
            size = _best(self, spec, some.astype(np.int32), *scratch, out, sizes)
            src = np.repeat(self.csr.numbers[some].astype(np.int64), sizes)
            ranks = ranges_of(np.ones_like(sizes), sizes).astype(np.int32)
            yield BestTargets(src, out.keys[:size], out.scores[:size], ranks)

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """Returns the score from each place of `a` to that of `b`. Either may be `UNKNOWN`."""
        return self.parts(self.csr.numbers_at(a), self.csr.numbers_at(b), 1)[:, 0]

    def parts(self, a: Ints, b: Ints, width: int = len(PARTS)) -> Floats:
        """Returns the first `width` of `PARTS` for pairs of numbers, and then the source's best."""
        order, nodes = np.argsort(a, kind="stable"), self.csr.nodes
        in_order, found = np.zeros((2, len(a), width + 1))
        scratch = _Recent.of(nodes), np.zeros((nodes, width)), np.empty(nodes + 1, np.int32)
        _of_pairs(self, a[order].astype(np.int64), b[order].astype(np.int64), *scratch, in_order)
        found[order] = in_order
        return found

    def reasons(self, a: Ints, b: Ints, count: int) -> Reasons:
        """Returns the recent items that bring most to each pair of numbers, sorted by `a`."""
        found, nodes = Reasons.of(len(a), count), self.csr.nodes
        ends = a.astype(np.int64), b.astype(np.int64)
        _find_reasons(self, *ends, _Recent.of(nodes), np.zeros(nodes, np.int64), found)
        return found

    def for_visitor(self, items: Ints) -> "SequenceScorer":
        """Returns a scorer for just one new source, numbered after the nodes, with these events."""
        histories = self.sequences.histories
        offsets, sources = np.zeros(self.csr.nodes + 2, np.int64), histories.sources.copy()
        offsets[-1] = len(items)
        sources[items] += 1
        # No event is within another's window, as the table has none of them to take out.
        steps = np.arange(len(items)) * (2 * WINDOW + 1)
        own = Histories(offsets, items.astype(np.int32), steps, sources, histories.terms)
        return self._replace(sequences=self.sequences._replace(histories=own))

    def for_budget(self, budget: int) -> "SequenceScorer":
        """Returns this scorer, whose work on a source is bounded anyway."""
        return self


def visitor_scores(sequences: Sequences, history: Ints) -> tuple[Ints, Floats]:
    """Returns the numbers that follow a new source's items, and their scores.

    `history` has its items, earliest first, with `UNKNOWN` for those that the graph lacks.
    """
    recent = history[::-1][:RECENT_EVENTS]
    ages = np.flatnonzero(recent != UNKNOWN)
    items, (histories, offsets, followers, sums) = recent[ages], sequences
    weights = (1.0 + ages) ** -1.5 / np.sqrt(histories.sources[items] + 1) / UNIT
    sizes = offsets[items + 1] - offsets[items]
    rows = ranges_of(offsets[items], sizes)
    targets, slots = np.unique(followers[rows], return_inverse=True)
    strengths = sums[rows, TOTAL]
    return targets, np.asarray(np.bincount(slots, np.repeat(weights, sizes) * strengths), float)


@compiled
def _find_recent(scorer: SequenceScorer, recent: _Recent, a: int) -> int:
    """Fills `recent` with the items of the source a, latest first, and returns their number."""
    offsets, items, steps, sources, _ = scorer.sequences.histories
    if scorer.is_similar:
        recent.items[0], recent.ages[0] = a, 0
        recent.weights[0] = 1 / (np.sqrt(max(sources[a], 1)) * UNIT)
        return 1
    size, age, last = 0, 0, offsets[a + 1] - 1
    for event in range(last, offsets[a] - 1, -1):
        if event < last and steps[event] != steps[event + 1]:
            age = last - event
        if age >= RECENT_EVENTS:
            break
        item = items[event]
        if not recent.slots[item]:
            recent.items[size], recent.weights[size], recent.ages[size] = item, 0.0, age
            size += 1
            recent.slots[item] = size
        # Square roots round alike on any processor, and powers do not.
        divisor = (1 + age) * np.sqrt((1 + age) * sources[item]) * UNIT
        recent.weights[recent.slots[item] - 1] += 1 / divisor
    for item in recent.items[:size]:
        recent.slots[item] = 0
    return size


@compiled
def _find_own(scorer: SequenceScorer, recent: _Recent, a: int, item: int) -> int:
    """Sets `recent.own` to what the history of a adds to an item's sums, and counts those."""
    histories, count = scorer.sequences.histories, widened(0)
    if not scorer.is_similar:
        for event in range(histories.offsets[a], histories.offsets[a + 1]):
            if histories.items[event] == item:
                count = add_window(histories, event, recent.own, recent.reached, count)
    return count


@compiled
def _gather(
    scorer: SequenceScorer, recent: _Recent, a: int, has_linked: bool, parts: Floats, reached: Ints
) -> int:
    """Adds up the `parts` of every target of a, lists those in `reached`, and returns how many.

    The source's own history adds only to its own items, and is taken out if it `has_linked` ones.
    """
    _, offsets, followers, sums = scorer.sequences
    size, count = _find_recent(scorer, recent, a), 0
    second_age = RECENT_EVENTS
    for slot in range(size):
        item, weight, age = widened(recent.items[slot]), recent.weights[slot], recent.ages[slot]
        second_age = min(second_age, age) if age else second_age
        owned = _find_own(scorer, recent, a, item) if has_linked else 0
        first, stop = offsets[item], offsets[item + 1]
        if not owned and parts.shape[1] == 1:
            count = _add_totals(
                followers[first:stop], sums[first:stop], weight, parts, reached, count
            )
            continue
        for row in range(first, stop):
            b = np.uint32(followers[row])
            total = sums[row, TOTAL] - recent.own[b, TOTAL]
            value = weight * total
            reached[count] = b
            count += (value > 0) & (parts[b, 0] == 0)
            parts[b, 0] += value
            if parts.shape[1] > 1 and value > 0:
                forward = sums[row, FORWARD] - recent.own[b, FORWARD]
                parts[b, 1] += weight * forward
                parts[b, 2] += weight * (total - forward)
                parts[b, 3] += value * (age == 0)
                parts[b, 4] += value * (age == second_age)
                parts[b, 5] += sums[row, ADJACENT] - recent.own[b, ADJACENT]
                parts[b, 6] = max(parts[b, 6], 1 / (1 + age))
        forget(recent.own, recent.reached, owned)
    return count


@inlined
def _add_totals(
    followers: Ints, sums: Ints, weight: float, scores: Floats, reached: Ints, count: int
) -> int:
    """Does the work of `_gather` on one item, for plain scores. Returns the new `count`."""
    for row in range(len(followers)):
        b = np.uint32(followers[row])
        reached[np.uint64(count)] = b
        count += scores[b, 0] == 0
        scores[b, 0] += weight * sums[row, TOTAL]
    return count


@entry
def _best(
    scorer: SequenceScorer,
    spec: SearchSpec,
    sources: Ints,
    recent: _Recent,
    scores: Floats,
    reached: Ints,
    best: Heap,
    out: Heap,
    sizes: Ints,
) -> int:
    """Appends the best targets of each place to `out`, as numbers. Returns how many in all."""
    csr, size = scorer.csr, 0
    for position, place in enumerate(sources):
        a = widened(csr.numbers[place])
        count = _gather(scorer, recent, a, spec.includes_linked, scores, reached)
        for b in reached[:count]:
            score, scores[np.uint32(b), 0] = scores[np.uint32(b), 0], 0.0
            if score >= floor_of(best) and is_allowed(
                csr, spec, widened(place), widened(scorer.places[b])
            ):
                push(best, score, widened(b))
        sizes[position] = drain(best, out.scores[size:], out.keys[size:])
        size += sizes[position]
    return size


@entry
def _of_pairs(
    scorer: SequenceScorer,
    starts: Ints,
    ends: Ints,
    recent: _Recent,
    parts: Floats,
    reached: Ints,
    found: Floats,
) -> int:
    """Writes to `found` each pair's parts, and then the best score of its start."""
    gathered, count, best, width = UNKNOWN, 0, 0.0, parts.shape[1]
    for pair in range(len(starts)):
        a, b = starts[pair], ends[pair]
        if a == UNKNOWN or b in (UNKNOWN, a):
            continue
        if a != gathered:
            forget(parts, reached, count)
            has_linked = a != UNKNOWN  # true, but a literal would compile `_gather` once more
            gathered, count, best = a, _gather(scorer, recent, a, has_linked, parts, reached), 0.0
            for target in reached[:count]:
                best = max(best, parts[target, 0])
        for column in range(width):
            found[pair, column] = parts[b, column]
        found[pair, width] = best
    return 0


@entry
def _find_reasons(
    scorer: SequenceScorer, starts: Ints, ends: Ints, recent: _Recent, rows: Ints, found: Reasons
) -> int:
    """Offers each recent item as a reason for its followers. `rows` is scratch, by target."""
    histories, offsets, followers, sums = scorer.sequences
    first = 0
    while first < len(starts):
        a, stop = starts[first], first
        while stop < len(starts) and starts[stop] == a:
            rows[ends[stop]] = stop + 1
            stop += 1
        has_linked = False
        for item in histories.items[histories.offsets[a] : histories.offsets[a + 1]]:
            has_linked |= rows[item] > first
        for slot in range(_find_recent(scorer, recent, a)):
            item = widened(recent.items[slot])
            owned = _find_own(scorer, recent, a, item) if has_linked else 0
            for row in range(offsets[item], offsets[item + 1]):
                b = np.uint32(followers[row])
                if rows[b] > first:
                    strength = sums[row, TOTAL] - recent.own[b, TOTAL]
                    offer_reason(found, rows[b] - 1, item, recent.weights[slot] * strength)
            forget(recent.own, recent.reached, owned)
        first = stop
    return 0
