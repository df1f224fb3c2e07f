"""What the rules say of each target of one question, and the scratch in which that is summed up."""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import inlined, widened
from pe_spark._graph.ids import UNKNOWN
from pe_spark._kernel.path_search.heap import Heap
from pe_spark._ranker.rules import LONGEST_RULE
from pe_spark._typed.graph import TypedGraph
from pe_spark._typed.paths import (
    MOST_PATHS,
    Tally,
    Walk,
)

COLUMNS = (
    *("first", "second", "third", "confidence", "any_rule", "strength", "share", "fresh_strength"),
    *("rules", "nearness", "links", "link_confidence", "link_freshness"),
    *("by_source", "by_source_second", "by_source_squares", "by_source_of_all"),
    *("by_target", "by_target_second", "by_target_squares", "patterns", "evidence"),
    *("by_peers", "by_closest_peers", "by_ranked_peers", "like_answers"),
)
"""What is summed up for a target. features.md explains them."""
FIRST, SECOND, THIRD, CONFIDENCE, ANY_RULE, STRENGTH, SHARE, FRESH_STRENGTH = range(8)
RULES, NEARNESS, LINKS, LINK_CONFIDENCE, LINK_FRESHNESS = range(8, 13)
BY_SOURCE, BY_SOURCE_OF_ALL = COLUMNS.index("by_source"), COLUMNS.index("by_source_of_all")
BY_TARGET, PATTERNS, EVIDENCE = map(COLUMNS.index, ("by_target", "patterns", "evidence"))
BY_PEERS, LIKE_ANSWERS = COLUMNS.index("by_peers"), COLUMNS.index("like_answers")
WIDTH = len(COLUMNS)

TRAITS_SEEN, _TRAITS_KEPT = 8000, 1000
"""A *trait* is a relation with a node, and so the group of that node's partners."""
MOST_STEPS = 40_000
"""For each of the kinds of rule that name a node."""
PEERS, ANSWERS_OF_A_PEER = 60, 200
"""A source's *peers* are the nodes most like it that have an answer."""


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
    likeness: Tally
    """Of other nodes to the source, before it is divided by their lengths."""
    trait_rows: Ints
    """Shape (groups,): the row in `traits`, plus one. Zero between questions."""
    traits: Ints
    """Each is a group with sampled answers, its node, one of those answers, and their number."""
    trait_weights: Floats
    """By row of `traits`: what those answers add to a likeness."""
    heap: Heap
    ranked: Heap

    @classmethod
    def of(cls, graph: TypedGraph, more_targets: int) -> "Evidence":
        """Returns scratch for the targets of the rules, and for so many others."""
        nodes = graph.packing.nodes
        room = min(nodes, MOST_PATHS + 3 * MOST_STEPS + PEERS * ANSWERS_OF_A_PEER + more_targets)
        return cls(
            np.zeros(nodes, np.int32),
            np.empty(room, np.int64),
            np.empty((room, WIDTH), np.float32),
            np.zeros(1, np.int64),
            Walk.of(graph),
            Tally.of(nodes),
            Tally.of(nodes),
            np.zeros(len(graph.relations), np.int32),
            np.empty((TRAITS_SEEN, 4), np.int64),
            np.empty(TRAITS_SEEN),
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


@inlined
def offer(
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
