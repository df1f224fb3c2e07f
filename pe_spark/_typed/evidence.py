"""Applies the three kinds of rule to one question (h, q), and sums up what they say of each target.

    by a pattern   The paths from h that have the pattern. Its confidence was counted in training.
    by the source  For a link (h, r, x): the share of x's other r-partners that have the target.
    by the target  For an answer's link (y, r, x): the share of x's r-partners that are answers.

The last two name the node x, so they are too many to store, and are counted on samples as needed.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, inlined, widened
from pe_spark._graph.ids import UNKNOWN
from pe_spark._kernel.path_search.heap import Heap, drain, floor_of, push
from pe_spark._ranker.rules import LONGEST_RULE
from pe_spark._typed.counting import PRIOR
from pe_spark._typed.graph import TypedGraph, arcs_of, group_of, position_in
from pe_spark._typed.paths import (
    MOST_PATHS,
    RuleTable,
    Tally,
    Walk,
    add_strengths,
    bin_of,
    find_paths,
)

COLUMNS = (
    *("first", "second", "third", "confidence", "any_rule", "strength", "share", "fresh_strength"),
    *("rules", "nearness", "links", "link_confidence", "link_freshness"),
    *("by_source", "by_source_second", "by_source_squares", "by_source_of_all"),
    *("by_target", "by_target_second", "by_target_squares", "patterns", "evidence"),
)
"""What is summed up for a target. features.md explains them."""
FIRST, SECOND, THIRD, CONFIDENCE, ANY_RULE, STRENGTH, SHARE, FRESH_STRENGTH = range(8)
RULES, NEARNESS, LINKS, LINK_CONFIDENCE, LINK_FRESHNESS = range(8, 13)
BY_SOURCE, BY_SOURCE_OF_ALL = COLUMNS.index("by_source"), COLUMNS.index("by_source_of_all")
BY_TARGET, PATTERNS, EVIDENCE = map(COLUMNS.index, ("by_target", "patterns", "evidence"))
WIDTH = len(COLUMNS)

_ARCS_OF_A_GROUP, _ANSWERS = 32, 128
"""The sizes of samples: of any node's arcs of one relation, and of the source's answers."""
_PARTNERS_IN_ALL, _FEWEST_PARTNERS, _MOST_PARTNERS = 6000, 16, 400
_TRAITS_SEEN, _TRAITS_KEPT = 8000, 1000
"""A *trait* is a relation with a node, and so the group of that node's partners."""
_MOST_STEPS = 40_000
"""For each of the kinds of rule that name a node."""


class Reasons(NamedTuple):
    """The surest rules for some targets, in no order, each with one path that bears it out."""

    confidences: Floats
    """Shape (targets, rules), with 0 where there is none."""
    kinds: Ints
    """The same shape: the column that sums up its kind, `PATTERNS`, `BY_SOURCE` or `BY_TARGET`."""
    codes: Ints
    """The same shape: the code of the path's pattern."""
    inner_nodes: Ints
    """Shape (targets, rules, `LONGEST_RULE`): the path's nodes between its ends."""

    @classmethod
    def of(cls, targets: int, rules: int) -> "Reasons":
        """Returns room for so many targets and rules."""
        kinds, codes = np.zeros((2, targets, rules), np.int64)
        inner_nodes = np.zeros((targets, rules, LONGEST_RULE), np.int64)
        return cls(np.zeros((targets, rules)), kinds, codes, inner_nodes)


class Evidence(NamedTuple):
    """One thread's scratch. Each target of a question has a *slot*, which is a row of `table`."""

    slots: Ints
    """Shape (nodes,): the node's slot plus one. Zero between questions."""
    targets: Ints
    """By slot."""
    table: Floats
    """Shape (slots, `WIDTH`)."""
    size: Ints
    """Shape (1,): the slots in use."""
    walk: Walk
    tally: Tally
    shared: Ints
    """Shape (groups,): how many sampled answers the group has. Zero between questions."""
    traits: Ints
    """Each is such a group, its node, and one of those answers."""
    heap: Heap
    ranked: Heap

    @classmethod
    def of(cls, graph: TypedGraph, more_targets: int) -> "Evidence":
        """Returns scratch for the targets of the rules, and for so many others."""
        nodes = graph.packing.nodes
        room = min(nodes, MOST_PATHS + 3 * _MOST_STEPS + more_targets)
        return cls(
            np.zeros(nodes, np.int32),
            np.empty(room, np.int64),
            np.empty((room, WIDTH), np.float32),
            np.zeros(1, np.int64),
            Walk.of(graph),
            Tally.of(nodes),
            np.zeros(len(graph.relations), np.int32),
            np.empty((_TRAITS_SEEN, 3), np.int64),
            Heap.of(_TRAITS_KEPT),
            Heap.of(_TRAITS_KEPT),
        )


@inlined
def slot_of(found: Evidence, node: int) -> int:
    """Returns the node's slot. If it had none, that is a new one, of zeros."""
    slot = widened(found.slots[np.uint64(node)]) - 1
    if slot == UNKNOWN:
        slot = found.size[0]
        found.size[0] = found.slots[node] = slot + 1
        found.targets[slot] = node
        for column in range(WIDTH):
            found.table[np.uint64(slot), column] = 0
    return slot


@compiled
def gather(
    graph: TypedGraph, rules: RuleTable, source: int, asked: int, found: Evidence, reasons: Reasons
) -> None:
    """Adds all the evidence for a question to `found`. The first slots get the `reasons`."""
    _by_patterns(graph, rules, source, asked, found, reasons)
    _by_source(graph, source, asked, found, reasons)
    _by_target(graph, source, asked, found, reasons)
    for slot in range(found.size[0]):
        row = found.table[slot]
        row[PATTERNS] = row[FIRST] + row[SECOND] / 2 + row[THIRD] / 4
        row[EVIDENCE] = row[PATTERNS] + row[BY_SOURCE] + row[BY_TARGET]


@compiled
def _by_patterns(
    graph: TypedGraph, rules: RuleTable, source: int, asked: int, found: Evidence, reasons: Reasons
) -> None:
    walk, tally = found.walk, found.tally
    for pattern in range(1, find_paths(graph, rules, walk, source, asked)):
        rule, length = walk.rows[pattern], walk.lengths[pattern]
        confidence = 0.0 if rule == UNKNOWN else rules.confidences[rule, 0]
        if walk.codes[pattern] == asked + 1 or (length > 1 and not confidence):
            continue
        count, total = add_strengths(graph, walk, pattern, tally), 0.0
        for target in tally.reached[:count]:
            total += tally.sums[target]
        for target in tally.reached[:count]:
            strength, tally.sums[target] = tally.sums[target], 0.0
            path, slot = tally.witnesses[target], slot_of(found, widened(target))
            row, freshness = found.table[slot], graph.freshness[walk.first_arcs[path]]
            binned = rules.confidences[rule, 1 + bin_of(strength)] if confidence else 0.0
            if length == 1:
                row[LINKS] += 1
                row[LINK_CONFIDENCE] = max(row[LINK_CONFIDENCE], binned)
                row[LINK_FRESHNESS] = max(row[LINK_FRESHNESS], freshness)
            row[THIRD] = max(row[THIRD], min(row[SECOND], binned))
            row[SECOND] = max(row[SECOND], min(row[FIRST], binned))
            row[FIRST] = max(row[FIRST], binned)
            row[CONFIDENCE] = max(row[CONFIDENCE], confidence)
            row[ANY_RULE] += binned * (1 - row[ANY_RULE])
            row[STRENGTH] += confidence * strength
            row[SHARE] += confidence * strength / total
            row[FRESH_STRENGTH] += confidence * strength * freshness
            row[RULES] += 1
            row[NEARNESS] = max(row[NEARNESS], 1 / length)
            if slot < len(reasons.kinds):
                _offer_path(reasons, slot, binned, walk, pattern, widened(path))


@compiled
def _by_source(
    graph: TypedGraph, source: int, asked: int, found: Evidence, reasons: Reasons
) -> None:
    tally, flip, steps, links = found.tally, graph.packing.flip, 0, 1
    for group in range(graph.offsets[source], graph.offsets[source + 1]):
        links += min(graph.starts[group + 1] - graph.starts[group], _ARCS_OF_A_GROUP)
    sample = min(max(_PARTNERS_IN_ALL // links, _FEWEST_PARTNERS), _MOST_PARTNERS)
    for group in range(graph.offsets[source], graph.offsets[source + 1]):
        relation = widened(graph.relations[group])
        for arc in _sampled((graph.starts[group], graph.starts[group + 1]), _ARCS_OF_A_GROUP):
            named, partners, answering, count = widened(graph.ends[arc]), 0, 0, 0
            for back in _sampled(arcs_of(graph, named, relation ^ flip), sample):
                partner = widened(graph.ends[back])
                if partner == source or steps > _MOST_STEPS:
                    continue
                answers = arcs_of(graph, partner, asked)
                partners, answering = partners + 1, answering + (answers[1] > answers[0])
                steps += 1 + min(answers[1] - answers[0], _ARCS_OF_A_GROUP)
                for answer in _sampled(answers, _ARCS_OF_A_GROUP):
                    target = np.uint32(graph.ends[np.uint64(answer)])
                    tally.reached[count], tally.witnesses[target] = target, partner
                    count += (tally.sums[target] == 0) & (target != named)
                    tally.sums[target] += target != named
            for node in tally.reached[:count]:
                votes, tally.sums[node] = tally.sums[node], 0.0
                slot, confidence = slot_of(found, widened(node)), votes / (answering + PRIOR)
                row = found.table[slot]
                _add_named(row[BY_SOURCE:], confidence)
                row[BY_SOURCE_OF_ALL] = max(row[BY_SOURCE_OF_ALL], votes / (partners + PRIOR))
                if slot < len(reasons.kinds):
                    code = _code_of(graph, relation, relation ^ flip, asked)
                    inner = named, widened(tally.witnesses[node])
                    _offer(reasons, slot, confidence, BY_SOURCE, code, inner)
            if steps > _MOST_STEPS:
                return


@compiled
def _by_target(
    graph: TypedGraph, source: int, asked: int, found: Evidence, reasons: Reasons
) -> None:
    (first, stop), steps = arcs_of(graph, source, asked), 0
    for trait in found.ranked.keys[: _best_traits(graph, source, asked, found)]:
        group, named, answer = found.traits[trait]
        partners, shared = graph.ends[graph.starts[group] : graph.starts[group + 1]], 0
        if steps + len(partners) > _MOST_STEPS:
            continue
        steps += len(partners)
        for partner in partners:
            shared += position_in(graph.ends, first, stop, widened(partner)) != UNKNOWN
        confidence = shared / (len(partners) + PRIOR)
        for partner in partners:
            if partner == answer and shared == 1:
                continue  # a link is no evidence for itself
            slot = slot_of(found, widened(partner))
            _add_named(found.table[slot, BY_TARGET:], confidence)
            if slot < len(reasons.kinds) and partner != answer and named != source:
                back = widened(graph.relations[group])
                code = _code_of(graph, asked, back ^ graph.packing.flip, back)
                _offer(reasons, slot, confidence, BY_TARGET, code, (answer, named))


@inlined
def _best_traits(graph: TypedGraph, source: int, asked: int, found: Evidence) -> int:
    """Ranks the traits of sampled answers by their likely confidence, and returns how many."""
    own, count, seen = group_of(graph, source, asked), 0, 0
    for arc in _sampled(arcs_of(graph, source, asked), _ANSWERS):
        answer = graph.ends[arc]
        for group in range(graph.offsets[answer], graph.offsets[answer + 1]):
            if seen + _ARCS_OF_A_GROUP > _TRAITS_SEEN:
                break
            back = widened(graph.relations[group]) ^ graph.packing.flip
            for other in _sampled((graph.starts[group], graph.starts[group + 1]), _ARCS_OF_A_GROUP):
                named = widened(graph.ends[other])
                trait, seen = group_of(graph, named, back), seen + 1
                if trait != own and not found.shared[trait]:
                    found.traits[count, 0], found.traits[count, 1] = trait, named
                    found.traits[count, 2] = answer
                    count += 1
                found.shared[trait] += trait != own
    for position in range(count):
        trait = found.traits[position, 0]
        size = graph.starts[trait + 1] - graph.starts[trait]
        likely, found.shared[trait] = found.shared[trait] / (size + PRIOR), 0
        if size > 1 and likely >= floor_of(found.heap):
            push(found.heap, likely, position)
    return drain(found.heap, found.ranked.scores, found.ranked.keys)


@inlined
def _sampled(arcs: tuple[int, int], most: int) -> range:
    """Returns a range of arcs, or evenly spaced ones if it has more than `most`."""
    first, stop = arcs
    if stop - first <= most:
        return range(first, stop, 1)
    stride = (stop - first - 1) // most + 1
    return range(first + first % stride, stop, stride)


@inlined
def _add_named(columns: Floats, confidence: float) -> None:
    """Adds a rule to the largest confidence, the second largest and the sum of squares."""
    columns[1] = max(columns[1], min(columns[0], confidence))
    columns[0] = max(columns[0], confidence)
    columns[2] += confidence * confidence


@inlined
def _code_of(graph: TypedGraph, first: int, second: int, third: int) -> int:
    base = graph.packing.relations
    return ((first + 1) * base + second + 1) * base + third + 1


@inlined
def _offer(
    reasons: Reasons, slot: int, confidence: float, kind: int, code: int, inner: tuple[int, int]
) -> int:
    """Keeps a rule in place of a slot's weakest, if it is surer. Returns where, or `UNKNOWN`."""
    own, weakest = reasons.confidences[slot], 0
    for position in range(len(own)):
        weakest = position if own[position] < own[weakest] else weakest
    if confidence <= own[weakest]:
        return UNKNOWN
    own[weakest] = confidence
    reasons.kinds[slot, weakest], reasons.codes[slot, weakest] = kind, code
    reasons.inner_nodes[slot, weakest, 0], reasons.inner_nodes[slot, weakest, 1] = inner
    return weakest


@compiled
def _offer_path(
    reasons: Reasons, slot: int, confidence: float, walk: Walk, pattern: int, path: int
) -> None:
    position = _offer(reasons, slot, confidence, PATTERNS, walk.codes[pattern], (path, path))
    if position != UNKNOWN:
        for inner in range(walk.lengths[pattern] - 2, -1, -1):
            path = walk.parents[path]
            reasons.inner_nodes[slot, position, inner] = walk.nodes[path]
