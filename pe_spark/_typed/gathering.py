"""Applies the three kinds of rule to one question: its patterns here, and then the named rules."""

from pe_spark._base.native import compiled, widened
from pe_spark._graph.ids import UNKNOWN
from pe_spark._typed.evidence import (
    ANY_RULE,
    BY_SOURCE,
    BY_TARGET,
    CONFIDENCE,
    EVIDENCE,
    FIRST,
    FRESH_STRENGTH,
    LINK_CONFIDENCE,
    LINK_FRESHNESS,
    LINKS,
    NEARNESS,
    PATTERNS,
    RULES,
    SECOND,
    SHARE,
    STRENGTH,
    THIRD,
    Evidence,
    Reasons,
    offer,
    slot_of,
)
from pe_spark._typed.graph import TypedGraph
from pe_spark._typed.named_rules import by_peers, by_source, by_target
from pe_spark._typed.paths import (
    RuleTable,
    Walk,
    add_strengths,
    bin_of,
    find_paths,
)


@compiled
def gather(
    graph: TypedGraph, rules: RuleTable, source: int, asked: int, found: Evidence, reasons: Reasons
) -> None:
    """Adds all the evidence for a question to `found`. The first slots get the `reasons`."""
    _by_patterns(graph, rules, source, asked, found, reasons)
    alike = by_source(graph, source, asked, found, reasons)
    by_peers(graph, source, asked, alike, found)
    by_target(graph, source, asked, found, reasons)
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
def _offer_path(
    reasons: Reasons, slot: int, confidence: float, walk: Walk, pattern: int, path: int
) -> None:
    position = offer(reasons, slot, confidence, PATTERNS, walk.codes[pattern], (path, path))
    if position != UNKNOWN:
        for inner in range(walk.lengths[pattern] - 2, -1, -1):
            path = walk.parents[path]
            reasons.inner_nodes[slot, position, inner] = walk.nodes[path]
