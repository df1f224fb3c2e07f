"""Proposes candidates on a large graph, from the likeliest random walks of two and three links.

The ranker scores its candidates again, so they need no exact scores. One pass in single precision
therefore estimates all three indices of `candidates.PROPOSING`, where the kernel would search once
for each. As in the kernel, the walks a-u-v from a source a are merged at each *relay* v.

Most arcs leave relays of high degree, and a walk is unlikely to take any one of them. So the budget
goes to the relays whose arcs are the likeliest, and the other relays' lists are not read.
"""

import math
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._base.native import LOOKAHEAD, compiled, entry, inlined, prefetch, widened
from pe_spark._graph.csr import Csr, degree, row
from pe_spark._kernel.path_search.allowed import is_allowed
from pe_spark._kernel.path_search.heap import Heap, floor_of, push
from pe_spark._kernel.path_search.spec import LARGEST_BUDGET, SearchSpec
from pe_spark._ranker.views import View

_WALKS_PER_STEP = 4
"""A source merges up to this many walks of two links for each step of its budget."""
_PLAIN, _ROOT = 0, 1
"""The columns of the sums over walks: of 1 / k for each inner node, and of 1 / sqrt(k)."""
_GRADES = 1024
"""A grade is a float's exponent and next two bits: its logarithm, in quarters of a doubling."""


class Walker(NamedTuple):
    """Walks on a view without weights, and proposes the targets that a request allows."""

    graph: View
    csr: Csr
    """The request's graph, in whose places a search spec is given."""
    in_csr: Ints
    """Shape (nodes,), by place in the view: the place in `csr`."""

    @classmethod
    def of(cls, view: View, csr: Csr) -> "Walker":
        """Returns the walker for two layouts of the same graph."""
        in_csr = np.empty(csr.nodes, np.int32)
        in_csr[view.places[csr.numbers]] = np.arange(csr.nodes)
        return cls(view, csr, in_csr)

    def candidates(self, spec: SearchSpec, sources: Ints) -> tuple[Ints, Flags]:
        """Returns the `packed` keys, by number, of each index's `spec.keep` best for each source.

        Also returns whether each source is *short*: whether it left some walks out, and has fewer
        than `spec.keep` candidates by `p3`. `sources` are places. Of targets that tie, those that
        are reached first are kept.
        """
        spec = spec._replace(budget=min(spec.budget, LARGEST_BUDGET))
        nodes, starts = self.csr.nodes, self.graph.places[self.csr.numbers[sources]]
        heaps = Heap.of(spec.keep), Heap.of(spec.keep), Heap.of(spec.keep)
        scratch = _Scratch(_Reached.of(nodes), _Reached.of(nodes), np.zeros(_GRADES, int), heaps)
        keys = np.empty(len(heaps) * spec.keep * len(sources), np.int64)
        is_short = np.zeros(len(sources), bool)
        return keys[: _propose(self, spec, scratch, starts, keys, is_short)], is_short


class _Reached(NamedTuple):
    """The nodes that the current source's walks of one length have reached."""

    nodes: Ints
    """Shape (nodes + 1,): their places, in the order in which they were reached."""
    sums: Floats
    """Shape (nodes, 2), by place: the sums over those walks. Zero between sources."""

    @classmethod
    def of(cls, nodes: int) -> "_Reached":
        return cls(np.zeros(nodes + 1, np.int32), np.zeros((nodes, 2), np.float32))


class _Scratch(NamedTuple):
    relays: _Reached
    targets: _Reached
    arcs_by_grade: Ints
    """Shape (`_GRADES`,): how many arcs the relays of each grade have. Zero between sources."""
    best: tuple[Heap, Heap, Heap]
    """The best targets by `ra`, by `p3` and by `l3-cosine`. A key is a place in the view."""


@entry
def _propose(
    walker: Walker, spec: SearchSpec, scratch: _Scratch, starts: Ints, keys: Ints, is_short: Flags
) -> int:
    """Fills `keys` and `is_short` for these places in the view. Returns the number of keys."""
    numbers, by_p3, size = walker.csr.numbers, scratch.best[1], 0
    for turn in range(len(starts)):
        a = widened(starts[turn])
        walks = _WALKS_PER_STEP * spec.budget
        merged, has_all_walks = _merge_walks(walker.graph, scratch.relays, a, walks)
        if not spec.first_right:  # on two sides, a walk of two links ends on the wrong one
            _offer_relays(walker, spec, scratch, merged, a)
        reached, has_all_arcs = _extend_walks(walker, scratch, merged, a, spec.budget)
        _offer_targets(walker, spec, scratch, reached, a)

        is_short[turn] = by_p3.size[0] < spec.keep and not (has_all_walks and has_all_arcs)
        for heap in scratch.best:
            for b in heap.keys[: heap.size[0]]:
                keys[size] = np.int64(numbers[walker.in_csr[a]]) << 32 | numbers[walker.in_csr[b]]
                size += 1
            heap.size[0] = 0
    return size


@compiled
def _merge_walks(view: View, relays: _Reached, a: int, allowed: int) -> tuple[int, bool]:
    """Adds about `allowed` walks a-u-v. Returns the number of relays, and whether that was all.

    A list runs from high degrees to low. The neighbours u are taken from the end of theirs, and
    each may use an even part of what is left, for its neighbours of highest degree.
    """
    near, size, has_all = row(view.out, a), widened(0), True
    for waiting in range(len(near), 0, -1):
        u = near[waiting - 1]
        beyond = row(view.out, u)[: max(allowed // waiting, 1)]
        allowed -= len(beyond)
        has_all &= len(beyond) == degree(view.out, u)
        reciprocal = np.float32(1) / view.leaving[np.uint32(u)]
        size = _add_walks(relays, size, beyond, reciprocal, math.sqrt(reciprocal))
    return size, has_all


@compiled
def _extend_walks(
    walker: Walker, scratch: _Scratch, relays: int, a: int, allowed: int
) -> tuple[int, bool]:
    """Extends the walks at so many relays along the `allowed` likeliest arcs, and clears them.

    Returns the number of nodes reached, and whether every arc was followed.
    """
    view, (nodes, sums), arcs_by_grade = walker.graph, scratch.relays, scratch.arcs_by_grade
    highest, arcs = 0, 0
    for v in nodes[:relays]:
        if _leads_on(walker, a, v):
            grade = _grade(view, sums, v)
            arcs_by_grade[grade] += degree(view.out, v)
            highest, arcs = max(highest, grade), arcs + degree(view.out, v)

    # Whole grades are followed from the top down, and then as much of the next as is allowed.
    has_all, last_grade = arcs <= allowed, highest
    while last_grade and arcs_by_grade[last_grade] <= allowed:
        allowed -= arcs_by_grade[last_grade]
        last_grade -= 1
    for grade in range(highest + 1):
        arcs_by_grade[grade] = 0

    size = widened(0)
    for slot, v in enumerate(nodes[:relays]):
        prefetch(view.out.ends, view.out.offsets[nodes[min(slot + LOOKAHEAD, relays - 1)]])
        own = sums[np.uint32(v)]
        grade = _grade(view, sums, v) if _leads_on(walker, a, v) else -1
        if grade >= last_grade:
            beyond = row(view.out, v)
            if grade == last_grade:
                beyond = beyond[:allowed]
                allowed -= len(beyond)
            reciprocal = np.float32(1) / view.leaving[np.uint32(v)]
            plain, root = own[_PLAIN] * reciprocal, own[_ROOT] * math.sqrt(reciprocal)
            size = _add_walks(scratch.targets, size, beyond, plain, root)
        own[_PLAIN] = own[_ROOT] = 0
    return size, has_all


@inlined
def _leads_on(walker: Walker, a: int, v: int) -> bool:
    """Returns whether the relay v has an arc that may lead to a candidate of a."""
    # Without directions, one of the relay's links leads back to a neighbour of a.
    back = 0 if walker.csr.is_directed else 1
    return v != a and degree(walker.graph.out, v) > back


@inlined
def _grade(view: View, sums: Floats, v: int) -> int:
    """Returns the grade of the chance that a walk reaches the relay v and takes a given arc."""
    chance = np.float32(sums[np.uint32(v), _PLAIN] / view.leaving[np.uint32(v)])
    return int(chance.view(np.int32)) >> 21 & _GRADES - 1


@inlined
def _add_walks(reached: _Reached, size: int, ends: Ints, plain: float, root: float) -> int:
    """Adds the two values to each of `ends`. Returns `size`, plus the nodes that are new."""
    nodes, sums = reached
    for end in ends:
        # Always write the node, and keep it only if it is new: a branch would mispredict.
        at, nodes[np.uint32(size)] = np.uint32(end), end
        size += sums[at, _PLAIN] == 0
        sums[at, _PLAIN] += plain
        sums[at, _ROOT] += root
    return size


@compiled
def _offer_relays(walker: Walker, spec: SearchSpec, scratch: _Scratch, size: int, a: int) -> None:
    """Keeps the best of the first `size` relays by `ra`."""
    (nodes, sums), floor = scratch.relays, 0.0
    for v in nodes[:size]:
        ra = float(sums[np.uint32(v), _PLAIN])
        if ra > floor:
            floor = _offer(walker, spec, scratch.best[0], a, widened(v), ra)


@compiled
def _offer_targets(walker: Walker, spec: SearchSpec, scratch: _Scratch, size: int, a: int) -> None:
    """Keeps the best of the first `size` targets by `p3` and by `l3-cosine`, and clears all."""
    (nodes, sums), (_, by_p3, by_l3) = scratch.targets, scratch.best
    p3_floor = l3_floor = 0.0
    for b in nodes[:size]:
        p3, l3 = float(sums[np.uint32(b), _PLAIN]), float(sums[np.uint32(b), _ROOT])
        sums[np.uint32(b), _PLAIN] = sums[np.uint32(b), _ROOT] = 0
        if p3 > p3_floor:
            p3_floor = _offer(walker, spec, by_p3, a, widened(b), p3)
        # The square of `l3-cosine` orders the targets alike, and needs no root.
        links = walker.graph.arriving[np.uint32(b)]
        if l3 * l3 > l3_floor * links:
            l3_floor = _offer(walker, spec, by_l3, a, widened(b), l3 * l3 / links)


@inlined
def _offer(walker: Walker, spec: SearchSpec, best: Heap, a: int, b: int, score: float) -> float:
    """Pushes b to the heap if it may be suggested to a. Returns the score that is now to beat."""
    if is_allowed(walker.csr, spec, widened(walker.in_csr[a]), widened(walker.in_csr[b])):
        push(best, score, b)
    return max(floor_of(best), 0.0)
