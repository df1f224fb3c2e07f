"""Chooses each question's candidates, and describes them or given targets for the trees.

A pair's features depend on the graph alone, and not on which other targets are described.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, entry, widened
from pe_spark._graph.csr import lower_bound_in
from pe_spark._graph.ids import UNKNOWN
from pe_spark._kernel.path_search.heap import Heap, drain, floor_of, push, with_room
from pe_spark._typed import evidence
from pe_spark._typed.counting import PRIOR
from pe_spark._typed.evidence import EVIDENCE, WIDTH, Evidence, Reasons, slot_of
from pe_spark._typed.gathering import gather
from pe_spark._typed.graph import TypedGraph, arcs_of, group_of, position_in
from pe_spark._typed.limits import Limits, is_allowed
from pe_spark._typed.paths import RuleTable

_OF_THE_FIELD = (
    *("evidence", "patterns", "strength", "by_source", "by_target"),
    *("by_peers", "by_closest_peers", "like_answers"),
)
FEATURES = (
    *evidence.COLUMNS,
    *(f"{name}_{how}" for name in _OF_THE_FIELD for how in ("of_best", "behind_best")),
    *("rank", "popularity", "target_count", "target_share", "target_degree", "target_freshness"),
    *("target_answers", "mean_fit", "worst_fit", "best_fit", "typicality"),
    *("answers", "source_degree", "source_share", "relation_links"),
    *("answers_per_source", "answers_per_target"),
)
"""features.md explains them."""
DEPTH = 100
"""The fewest candidates by their evidence that a question gets, if it has so many."""
_BY_EACH = 20
"""How many more come from each kind of evidence alone, and from popularity."""
_MOST_FOR_ANSWERS = 200
"""A question with many answers also misses many, so it gets another candidate for every second."""
_MOST_SKIPPED, _MOST_RELATIONS = 5000, 64
"""The work on popular targets that are ruled out, and on a target's relations."""
_PAIRS_AT_ONCE = 1 << 16


class Described(NamedTuple):
    """Some arcs, by question, with their features."""

    keys: Ints
    matrix: Floats
    """Shape (arcs, features)."""
    reasons: Reasons


class _Field(NamedTuple):
    """One thread's scratch for what a question's targets are compared with."""

    columns: Ints
    """Those of the evidence that `_OF_THE_FIELD` names."""
    best: Floats
    """The largest value in each, among the targets that are no answers."""
    evidence: Heap
    """The `DEPTH` largest, negated so that they ascend."""
    overlaps: Ints
    """By relation: how many of its sources are targets of the asked one."""
    heap: Heap
    ranked: Heap
    is_chosen: Ints
    """By slot: whether it is a candidate."""


class Describer:
    """Describes arcs with the scratch of one thread, for lists of `depth` or for given targets."""

    def __init__(self, graph: TypedGraph, rules: RuleTable, limits: Limits, depth: int) -> None:
        self._fixed, self._depth = (graph, rules, limits), min(depth, graph.packing.nodes)
        self._most = self._depth + _MOST_FOR_ANSWERS + len(_OF_THE_FIELD) * _BY_EACH + DEPTH
        self.questions_at_once = max(_PAIRS_AT_ONCE // self._most, 1)
        self._found = Evidence.of(graph, self._most + _PAIRS_AT_ONCE)
        self._field = _Field(
            np.array([evidence.COLUMNS.index(name) for name in _OF_THE_FIELD]),
            np.zeros(len(_OF_THE_FIELD)),
            Heap.of(DEPTH),
            np.zeros(graph.packing.relations, np.int64),
            Heap.of(self._most),
            Heap.of(self._most),
            np.zeros(len(self._found.targets), np.int8),
        )

    def candidates(self, questions: Ints) -> Described:
        """Returns the candidates of up to `questions_at_once`, each one's likeliest first."""
        keys = np.empty(len(questions) * self._most, np.int64)
        return self._described(questions, keys, Reasons.of(0, 0), self._depth)

    def given(self, keys: Ints, reasons: int = 0) -> Described:
        """Returns distinct, ascending arcs with their features, and so many reasons for each."""
        parts = []
        for start in range(0, max(len(keys), 1), _PAIRS_AT_ONCE):
            some = keys[start : start + _PAIRS_AT_ONCE].copy()
            questions = np.unique(some // self._fixed[0].packing.nodes)
            room = Reasons.of(len(some) if reasons else 0, reasons)
            parts.append(self._described(questions, some, room, 0))
        matrix = np.concatenate([part.matrix for part in parts])
        found = zip(*(part.reasons for part in parts), strict=True)
        return Described(keys, matrix, Reasons(*map(np.concatenate, found)))

    def _described(self, questions: Ints, keys: Ints, reasons: Reasons, depth: int) -> Described:
        room = Described(keys, np.empty((len(keys), len(FEATURES)), np.float32), reasons)
        size = _describe(*self._fixed, questions, depth, self._found, self._field, room)
        return Described(keys[:size], room.matrix[:size], reasons)


@entry
def _describe(
    graph: TypedGraph,
    rules: RuleTable,
    limits: Limits,
    questions: Ints,
    depth: int,
    found: Evidence,
    field: _Field,
    out: Described,
) -> int:
    """Fills `out`, and returns its number of arcs. Without a `depth`, its keys are given."""
    size, nodes, (confidences, kinds, codes, inner) = 0, graph.packing.nodes, out.reasons
    for question in questions:
        source, asked = divmod(question, graph.packing.relations)
        stop = size
        while not depth and stop < len(out.keys) and out.keys[stop] // nodes == question:
            slot_of(found, out.keys[stop] % nodes)
            stop += 1
        own = Reasons(confidences[size:stop], kinds[size:stop], codes[size:stop], inner[size:stop])
        gather(graph, rules, source, asked, found, own)
        _survey(graph, source, asked, found, field)
        if depth:
            stop += _choose(graph, limits, source, asked, depth, found, field, out.keys[size:])
        for arc in range(size, stop):
            target = out.keys[arc] % nodes
            out.keys[arc] = question * nodes + target
            _write_evidence(found.table[slot_of(found, target)], field, out.matrix[arc])
            _write_nodes(graph, source, asked, target, field, out.matrix[arc])
        for target in found.targets[: found.size[0]]:
            found.slots[target] = 0
        size, found.size[0] = stop, 0
    return size


@compiled
def _survey(graph: TypedGraph, source: int, asked: int, found: Evidence, field: _Field) -> None:
    """Fills the `field` of a question, from its targets that are no answers."""
    (first, stop), heap = arcs_of(graph, source, asked), with_room(field.heap, DEPTH)
    field.best[:] = 0
    for slot in range(found.size[0]):
        target, row = found.targets[slot], found.table[slot]
        field.is_chosen[slot] = 0
        if target != source and position_in(graph.ends, first, stop, target) == UNKNOWN:
            for position, column in enumerate(field.columns):
                field.best[position] = max(field.best[position], row[column])
            if row[EVIDENCE] >= floor_of(heap):
                push(heap, np.float64(row[EVIDENCE]), target)
    field.evidence.size[0] = drain(heap, field.evidence.scores, field.evidence.keys)
    for position in range(field.evidence.size[0]):
        field.evidence.scores[position] *= -1
    (offsets, relations, counts), back = graph.overlaps, asked ^ graph.packing.flip
    field.overlaps[:] = 0
    for position in range(offsets[back], offsets[back + 1]):
        field.overlaps[relations[position]] = counts[position]


@compiled
def _choose(
    graph: TypedGraph,
    limits: Limits,
    source: int,
    asked: int,
    depth: int,
    found: Evidence,
    field: _Field,
    chosen: Ints,
) -> int:
    """Writes a question's candidates to `chosen`, and returns their number."""
    (first, stop), size, reached = arcs_of(graph, source, asked), 0, found.size[0]
    depth += min((stop - first) // 2, _MOST_FOR_ANSWERS)
    for column in field.columns:
        heap = with_room(field.heap, depth if column == EVIDENCE else _BY_EACH)
        for slot in range(reached):
            value, target = np.float64(found.table[slot, column]), found.targets[slot]
            is_good = value > 0 and value >= floor_of(heap)
            if is_good and is_allowed(graph, limits, source, asked, target):
                push(heap, value, target)
        for target in field.ranked.keys[: drain(heap, field.ranked.scores, field.ranked.keys)]:
            slot = slot_of(found, target)
            chosen[size] = target
            size += not field.is_chosen[slot]
            field.is_chosen[slot] = 1
    popular = limits.popular[limits.popular_offsets[asked] : limits.popular_offsets[asked + 1]]
    allowed = 0
    for node in popular[: depth + _MOST_SKIPPED]:
        if allowed >= _BY_EACH and size >= depth:
            break
        if is_allowed(graph, limits, source, asked, widened(node)):
            allowed += 1
            if not (found.slots[node] and field.is_chosen[found.slots[node] - 1]):
                chosen[size] = node
                size += 1
    return size


@compiled
def _write_evidence(row: Floats, field: _Field, features: Floats) -> None:
    """Writes the features up to `rank`."""
    for column in range(WIDTH):
        features[column] = row[column]
    for position, column in enumerate(field.columns):
        best = field.best[position]
        features[WIDTH + 2 * position] = row[column] / best if best else 0.0
        features[WIDTH + 2 * position + 1] = best - row[column]
    rank = lower_bound_in(field.evidence.scores, widened(0), field.evidence.size[0], -row[EVIDENCE])
    features[WIDTH + 2 * len(field.columns)] = rank if row[EVIDENCE] else DEPTH


@compiled
def _write_nodes(
    graph: TypedGraph, source: int, asked: int, target: int, field: _Field, features: Floats
) -> None:
    """Writes the features from `popularity` on."""
    back, offsets = asked ^ graph.packing.flip, graph.source_offsets
    sources, targets = offsets[asked + 1] - offsets[asked], offsets[back + 1] - offsets[back]
    group, count, freshness = group_of(graph, target, back), 0, 0.0
    if group != UNKNOWN:
        count = graph.starts[group + 1] - graph.starts[group]
        freshness = graph.group_freshness[group]
    total, worst, best, typical, others = 0.0, 1.0, 0.0, 0.0, 0
    for relation in graph.relations[graph.offsets[target] : graph.offsets[target + 1]]:
        if relation != back and others < _MOST_RELATIONS:
            fit = field.overlaps[relation] / (offsets[relation + 1] - offsets[relation] + 1)
            total, worst, best, others = total + fit, min(worst, fit), max(best, fit), others + 1
            typical += field.overlaps[relation] / (targets + 1)
    (first, stop), own = arcs_of(graph, source, asked), arcs_of(graph, target, asked)
    links, degree, others = graph.link_counts[asked], graph.degrees[target], max(others, 1)
    at = features[WIDTH + 2 * len(field.columns) + 1 :]
    at[0], at[1], at[2], at[3] = count / (sources + PRIOR), count, count / (degree + PRIOR), degree
    at[4], at[5] = freshness / (count + 1), own[1] - own[0]
    at[6], at[7], at[8], at[9] = total / others, worst, best, typical / others
    at[10], at[11] = stop - first, graph.degrees[source]
    at[12], at[13] = (stop - first) / (graph.degrees[source] + PRIOR), links
    at[14], at[15] = links / max(sources, 1), links / max(targets, 1)
