"""Finds a suggestion's *reasons*: the source's own neighbours that bring most of its score.

Under an index over paths, a neighbour u brings the paths a-u-b and a-u-v-b.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Floats, Ints
from pe_spark._base.native import compiled, entry, fence, inlined, lowest_bit, widened
from pe_spark._graph.csr import Csr, arc_between, degree, row
from pe_spark._graph.ids import UNKNOWN
from pe_spark._kernel.path_search.scorer import IndexScorer
from pe_spark._kernel.path_search.terms import Terms, two_links_less_the_last

_TARGETS_AT_ONCE = 63
"""Each has a bit of a signed word."""
_MARKS_PER_SEARCH = 6
"""A search in a neighbour list is taken to cost as much as marking this many nodes."""


class Reasons(NamedTuple):
    """The best reasons for some pairs, best first. Both arrays have shape (pairs, count)."""

    nodes: Ints
    """Numbers, or `UNKNOWN` where a pair has fewer reasons."""
    values: Floats
    """What each brings."""

    @classmethod
    def of(cls, pairs: int, count: int) -> "Reasons":
        """Returns room for `count` reasons of each pair."""
        return cls(np.full((pairs, count), UNKNOWN, np.int64), np.zeros((pairs, count)))


@compiled
def offer_reason(found: Reasons, pair: int, node: int, value: float) -> None:
    """Keeps a node among the pair's reasons if it brings more than one. Ties go to the smaller."""
    at = found.nodes.shape[1]
    while value > 0 and at:
        rival = found.values[pair, at - 1]
        if value < rival or (value == rival and node > found.nodes[pair, at - 1]):
            break
        if at < found.nodes.shape[1]:
            found.nodes[pair, at], found.values[pair, at] = found.nodes[pair, at - 1], rival
        at -= 1
        found.nodes[pair, at], found.values[pair, at] = node, value


class _Targets(NamedTuple):
    """Scratch for some targets of one source, each of which has a slot and so a bit."""

    marks: Ints
    """Shape (nodes,), by place: the bits of the targets that the node has an arc to, or zero."""
    sums: Ints
    """Shape (2, slots): one neighbour's paths of two and of three links, in quanta."""
    weighted: Floats
    """The same, with each path times its summed weight."""


def path_reasons(scorer: IndexScorer, places: Ints, a: Ints, b: Ints, count: int) -> Reasons:
    """Returns the reasons for pairs of numbers, which are sorted by `a`. `places` is by number."""
    found, shape = Reasons.of(len(a), count), (2, _TARGETS_AT_ONCE)
    targets = _Targets(np.zeros(len(places), np.int64), np.zeros(shape, np.int64), np.zeros(shape))
    rows = scorer.memo.has_row, scorer.memo.counts, scorer.memo.sums
    ends = places[a].astype(np.int64), places[b].astype(np.int64)
    _find_reasons(scorer.csr, scorer.terms, rows, *ends, targets, found)
    return found


@entry
def _find_reasons(
    csr: Csr,
    terms: Terms,
    rows: tuple[Array, Ints, Ints],
    starts: Ints,
    ends: Ints,
    targets: _Targets,
    found: Reasons,
) -> int:
    """Offers each neighbour of each start as a reason. `rows` are those of the search's `Memo`."""
    has_row, counts, sums = rows
    out, first = csr.out, 0
    while first < len(starts):
        a, stop = starts[first], first + 1
        while stop < min(len(starts), first + _TARGETS_AT_ONCE) and starts[stop] == a:
            stop += 1
        own, of_hubs, in_arcs, walks = ends[first:stop], 0, 0, 0
        for slot, b in enumerate(own):
            # A row would count the walks back through a to a linked hub.
            of_hubs |= (b < counts.shape[1] and arc_between(csr, a, b) < 0) << slot
            in_arcs += degree(csr.into, b)
        every = (1 << len(own)) - 1
        for u in row(out, a):
            is_served = of_hubs == every and u < len(counts) and has_row[u]
            walks += degree(out, u) if terms.counts_three and not is_served else 1
        is_marked = in_arcs < _MARKS_PER_SEARCH * walks * len(own)
        _mark(csr, targets.marks, own[: len(own) * is_marked], widened(-1))
        for arc in range(out.offsets[a], out.offsets[a + 1]):
            u, wanted = widened(out.ends[arc]), every
            if terms.counts_three and of_hubs and u < len(counts) and has_row[u]:
                fence()
                wanted, link = every & ~of_hubs, terms.outer[out.classes[a], csr.into.classes[u]]
                for slot, b in enumerate(own):
                    if of_hubs >> slot & 1:
                        targets.sums[1, slot] = link * counts[u, b] + sums[u, b]
            _follow(csr, terms, targets, own, is_marked, a, arc, wanted)
            for slot in range(len(own)):
                value = terms.length2_factor * targets.sums[0, slot]
                value += terms.length3_factor * targets.sums[1, slot]
                if csr.weight_unit:
                    value = terms.length2_factor * targets.weighted[0, slot] / 2
                    value += terms.length3_factor * targets.weighted[1, slot] / 3
                if value > 0 and own[slot] != u:
                    offer_reason(found, first + slot, widened(csr.numbers[u]), value)
                for length in range(2):
                    targets.sums[length, slot], targets.weighted[length, slot] = 0, 0.0
        _mark(csr, targets.marks, own[: len(own) * is_marked], widened(0))
        first = stop
    return 0


@compiled
def _mark(csr: Csr, marks: Ints, targets: Ints, bits: int) -> None:
    """Gives the nodes with an arc to each target its bit or, if `bits` is 0, takes all away."""
    for slot, b in enumerate(targets):
        for v in row(csr.into, b):
            marks[np.uint32(v)] = (marks[np.uint32(v)] | 1 << slot) & bits


@inlined
def _follow(
    csr: Csr,
    terms: Terms,
    targets: _Targets,
    own: Ints,
    is_marked: bool,
    a: int,
    arc: int,
    wanted: int,
) -> None:
    """Adds the paths that start with this arc of a: those of three links to the `wanted` bits."""
    out, u = csr.out, widened(csr.out.ends[arc])
    weight = _weight_of(csr, arc)
    if terms.counts_two:
        value = two_links_less_the_last(csr, terms, a, u)
        every = (1 << len(own)) - 1
        _add_last_links(csr, terms, targets, own, is_marked, (u, value, weight), widened(0), every)
    if terms.counts_three and wanted:
        first, middle = (
            terms.outer[out.classes[a], csr.into.classes[u]],
            terms.middle[out.classes[u]],
        )
        for second in range(out.offsets[u], out.offsets[u + 1]):
            v = widened(out.ends[np.uint64(second)])
            if v != a and (not is_marked or targets.marks[v] & wanted):
                walk = v, first + middle[csr.into.classes[v]], weight + _weight_of(csr, second)
                _add_last_links(csr, terms, targets, own, is_marked, walk, widened(1), wanted)


@inlined
def _add_last_links(
    csr: Csr,
    terms: Terms,
    targets: _Targets,
    own: Ints,
    is_marked: bool,
    walk: tuple[int, int, float],
    length: int,
    wanted: int,
) -> None:
    """Extends a walk, given by its end, its terms and its weight, to the `wanted` targets."""
    v, value, weight = walk
    bits = targets.marks[v] & wanted if is_marked else wanted
    while bits:
        slot = widened(lowest_bit(np.uint64(bits)))
        bits &= bits - 1
        last = arc_between(csr, v, own[slot]) if csr.weight_unit or not is_marked else 0
        if last >= 0:
            path = value + terms.outer[csr.out.classes[v], csr.into.classes[own[slot]]]
            targets.sums[length, slot] += path
            targets.weighted[length, slot] += path * (weight + _weight_of(csr, last))


@inlined
def _weight_of(csr: Csr, arc: int) -> float:
    """Returns an arc's weight, in any unit that is the same for all, or 0 without weights."""
    if len(csr.out.exact_weights):
        return float(csr.out.exact_weights[arc])
    return float(csr.out.weights[arc]) if len(csr.out.weights) else 0.0
