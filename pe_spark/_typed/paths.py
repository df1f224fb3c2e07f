"""Lists the simple paths from one node, by their pattern, the shortest first.

A path's *fan-out* is the product of the sizes of the groups that it leaves its nodes by. Paths
whose fan-out is over a budget are left out, as they say little about any one target. That and a
fixed room bound the work for a source, whatever the hubs.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, inlined, widened
from pe_spark._graph.csr import lower_bound_in
from pe_spark._graph.ids import UNKNOWN
from pe_spark._ranker.rules import BINS
from pe_spark._typed.graph import TypedGraph

SHORT_FAN_OUT, LONG_FAN_OUT = 20_000, 500
"""The budgets for paths of one or two links, and for longer ones."""
MOST_PATHS = 100_000
_MOST_GROUPS_SEEN = 400_000
_WEAKEST_BIN = 2.0**-9
"""Where the first bin of strengths ends. Each later one ends at twice that of the one before."""


class RuleTable(NamedTuple):
    """The rules that are patterns. Their prefixes have rows too, with a confidence of 0.

    A pattern's *code* has its relations, each plus one, as digits in base `Packing.relations`.
    """

    longest: int
    offsets: Ints
    """Shape (relations + 1,): where the rows for each relation's questions begin."""
    codes: Ints
    """Shape (rows,), ascending for each relation."""
    confidences: Floats
    """Shape (rows, 1 + `BINS`): over all targets, and then by the bin of a target's strength."""
    is_open: bool = False
    """Whether to follow every pattern, in order to discover the rules."""


class Walk(NamedTuple):
    """One thread's scratch for the paths from a source. Path 0 and pattern 0 have no link."""

    nodes: Ints
    """By path: its last node."""
    parents: Ints
    """By path: the path without its last link."""
    first_arcs: Ints
    fan_outs: Ints
    weights: Floats
    """By path: the product of 1 / sqrt(degree) over its inner nodes."""
    codes: Ints
    """By pattern."""
    rows: Ints
    """By pattern: its row in the `RuleTable`, or `UNKNOWN`."""
    lengths: Ints
    starts: Ints
    """By pattern: where its paths begin."""
    steps: Ints
    """The ways to extend one pattern. Each is a path, a group, and the next of its relation."""
    by_relation: Ints
    """Shape (3, relations): the first of `steps`, and the longer pattern's row, each plus one, and
    a list of the relations that have steps."""

    @classmethod
    def of(cls, graph: TypedGraph) -> "Walk":
        """Returns scratch for this graph."""
        by_path, by_pattern = np.empty((2, 4, MOST_PATHS + 1), np.int64)
        steps = np.empty((MOST_PATHS, 3), np.int64)
        by_relation = np.zeros((3, graph.packing.relations), np.int64)
        return cls._make([*by_path, np.empty(MOST_PATHS), *by_pattern, steps, by_relation])


class Tally(NamedTuple):
    """One thread's scratch for a sum by node. `sums` is zero between uses."""

    sums: Floats
    witnesses: Ints
    """By node: whatever shows one way to it."""
    reached: Ints
    """The nodes that have a sum."""

    @classmethod
    def of(cls, nodes: int) -> "Tally":
        """Returns scratch for so many nodes."""
        return cls(np.zeros(nodes), np.empty(nodes, np.int32), np.empty(nodes + 1, np.int32))


@compiled
def find_paths(graph: TypedGraph, rules: RuleTable, walk: Walk, source: int, asked: int) -> int:
    """Fills `walk` with the paths for a question, and returns the number of their patterns.

    They are all the single links, and the longer paths that lead to a rule for the relation.
    """
    walk.nodes[0], walk.parents[0], walk.fan_outs[0], walk.weights[0] = source, UNKNOWN, 1, 1.0
    walk.codes[0], walk.lengths[0], walk.starts[0], walk.starts[1] = 0, 0, 0, 1
    heads, longer_rows, listed = walk.by_relation[0], walk.by_relation[1], walk.by_relation[2]
    base, stop = graph.packing.relations, rules.offsets[asked + 1]
    pattern, patterns, seen = widened(0), widened(1), 0
    while pattern < patterns and walk.lengths[pattern] < rules.longest and seen < _MOST_GROUPS_SEEN:
        prefix = walk.codes[pattern] * base + 1
        first = lower_bound_in(rules.codes, rules.offsets[asked], stop, prefix)
        last = lower_bound_in(rules.codes, first, stop, prefix + base - 1)
        takes_all = rules.is_open or pattern == 0
        if takes_all or first < last:
            for row in range(first, last):
                longer_rows[rules.codes[row] - prefix] = row + 1
            relations, groups = _find_steps(graph, walk, pattern, takes_all)
            seen += groups
            for relation in listed[:relations]:
                if _extend(graph, walk, pattern, heads[relation], patterns):
                    walk.codes[patterns] = prefix + relation
                    walk.rows[patterns] = longer_rows[relation] - 1
                    walk.lengths[patterns] = walk.lengths[pattern] + 1
                    patterns += 1
                heads[relation] = 0
            for row in range(first, last):
                longer_rows[rules.codes[row] - prefix] = 0
        pattern += 1
    return patterns


@inlined
def _find_steps(graph: TypedGraph, walk: Walk, pattern: int, takes_all: bool) -> tuple[int, int]:
    """Chains by relation the groups that extend a pattern's paths within the budget and the room.

    Returns the numbers of those relations, and of the groups that it looked at.
    """
    heads, longer_rows, listed = walk.by_relation[0], walk.by_relation[1], walk.by_relation[2]
    budget = SHORT_FAN_OUT if walk.lengths[pattern] < 2 else LONG_FAN_OUT
    steps, relations, seen = 0, 0, 0
    for path in range(walk.starts[pattern], walk.starts[pattern + 1]):
        node, fan_out = walk.nodes[path], walk.fan_outs[path]
        if fan_out > budget or seen > _MOST_GROUPS_SEEN:
            continue
        seen += graph.offsets[node + 1] - graph.offsets[node]
        for group in range(graph.offsets[node], graph.offsets[node + 1]):
            relation = np.uint32(graph.relations[np.uint64(group)])
            if not (takes_all or longer_rows[relation]) or steps == MOST_PATHS:
                continue
            if fan_out * (graph.starts[group + 1] - graph.starts[group]) <= budget:
                listed[relations] = relation
                relations += heads[relation] == 0
                walk.steps[steps, 0], walk.steps[steps, 1] = path, group
                walk.steps[steps, 2] = heads[relation]
                steps += 1
                heads[relation] = steps
    return relations, seen


@inlined
def _extend(graph: TypedGraph, walk: Walk, pattern: int, step: int, longer: int) -> bool:
    """Adds the paths of the pattern `longer`, by a chain of steps. Returns whether it has any.

    It gets none unless all of them have room.
    """
    size = walk.starts[longer]
    while step:
        path, group = walk.steps[step - 1, 0], walk.steps[step - 1, 1]
        first, stop = graph.starts[group], graph.starts[group + 1]
        if size + stop - first > MOST_PATHS:
            return False
        weight, fan_out = walk.weights[path], walk.fan_outs[path] * (stop - first)
        if pattern:
            weight /= np.sqrt(graph.degrees[walk.nodes[path]])
        for arc in range(first, stop):
            node, earlier = graph.ends[np.uint64(arc)], walk.parents[path]
            while earlier != UNKNOWN and walk.nodes[np.uint64(earlier)] != node:
                earlier = walk.parents[np.uint64(earlier)]
            at = np.uint64(size)
            walk.nodes[at], walk.parents[at] = node, path
            walk.weights[at], walk.fan_outs[at] = weight, fan_out
            walk.first_arcs[at] = walk.first_arcs[path] if pattern else arc
            size += earlier == UNKNOWN
        step = walk.steps[step - 1, 2]
    walk.starts[longer + 1] = size
    return bool(size > walk.starts[longer])


@inlined
def add_strengths(graph: TypedGraph, walk: Walk, pattern: int, tally: Tally) -> int:
    """Tallies the weights of a pattern's paths by target, and returns how many targets there are.

    A single link weighs its number of events. A witness is the path that is heaviest and freshest.
    """
    count, is_single = 0, walk.lengths[pattern] == 1
    for path in range(walk.starts[pattern], walk.starts[pattern + 1]):
        node = np.uint64(walk.nodes[np.uint64(path)])
        if tally.sums[node] == 0:
            tally.reached[count], tally.witnesses[node] = node, path
            count += 1
        elif _merit(graph, walk, path) > _merit(graph, walk, widened(tally.witnesses[node])):
            tally.witnesses[node] = path
        tally.sums[node] += graph.events[walk.first_arcs[path]] if is_single else walk.weights[path]
    return count


@inlined
def _merit(graph: TypedGraph, walk: Walk, path: int) -> float:
    return walk.weights[path] * graph.freshness[walk.first_arcs[path]]  # type: ignore[no-any-return]


@inlined
def bin_of(strength: float) -> int:
    """Returns the bin of a pattern's strength at a target."""
    found = 0
    for doublings in range(BINS - 1):
        found += strength >= _WEAKEST_BIN * (1 << doublings)
    return found
