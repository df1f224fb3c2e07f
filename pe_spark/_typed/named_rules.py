"""Applies the rules that name a node x to one question (h, q).

    by the source  For a link (h, r, x): the share of x's other r-partners that have the target.
    by the target  For an answer's link (y, r, x): the share of x's r-partners that are answers.

They are too many to store, and are counted on samples as needed. The same pass finds how alike two
nodes are over all their links, which says more than many weak rules do one by one.
"""

import math

import numpy as np

from pe_spark._base.arrays import Floats
from pe_spark._base.native import compiled, inlined, widened
from pe_spark._graph.ids import UNKNOWN
from pe_spark._kernel.path_search.heap import drain, floor_of, push, with_room
from pe_spark._typed.counting import PRIOR
from pe_spark._typed.evidence import (
    ANSWERS_OF_A_PEER,
    BY_PEERS,
    BY_SOURCE,
    BY_SOURCE_OF_ALL,
    BY_TARGET,
    LIKE_ANSWERS,
    MOST_STEPS,
    PEERS,
    TRAITS_SEEN,
    Evidence,
    Reasons,
    offer,
    slot_of,
)
from pe_spark._typed.graph import TypedGraph, arcs_of, group_of, position_in

_ARCS_OF_A_GROUP, _ANSWERS = 32, 128
"""The sizes of samples: of any node's arcs of one relation, and of the source's answers."""
_PARTNERS_IN_ALL, _FEWEST_PARTNERS, _MOST_PARTNERS = 6000, 16, 400


@compiled
def by_source(graph: TypedGraph, source: int, asked: int, found: Evidence, reasons: Reasons) -> int:
    """Adds these rules to `found`. Returns how many partners it has put into `found.likeness`."""
    likeness, alike = found.likeness, 0
    tally, flip, steps, links = found.tally, graph.packing.flip, 0, 1
    for group in range(graph.offsets[source], graph.offsets[source + 1]):
        links += min(graph.starts[group + 1] - graph.starts[group], _ARCS_OF_A_GROUP)
    sample = min(max(_PARTNERS_IN_ALL // links, _FEWEST_PARTNERS), _MOST_PARTNERS)
    for group in range(graph.offsets[source], graph.offsets[source + 1]):
        relation = widened(graph.relations[group])
        own = graph.starts[group], graph.starts[group + 1]
        for arc in _sampled(own, _ARCS_OF_A_GROUP):
            named, partners, answering, count = widened(graph.ends[arc]), 0, 0, 0
            theirs = arcs_of(graph, named, relation ^ flip)
            weight = _damped(own[1] - own[0]) * _damped(theirs[1] - theirs[0])
            for back in _sampled(theirs, sample):
                partner = widened(graph.ends[back])
                if partner == source or steps > MOST_STEPS:
                    continue
                answers = arcs_of(graph, partner, asked)
                partners, answering = partners + 1, answering + (answers[1] > answers[0])
                if answers[1] > answers[0]:
                    likeness.reached[alike] = partner
                    alike += likeness.sums[partner] == 0
                    likeness.sums[partner] += weight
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
                    offer(reasons, slot, confidence, BY_SOURCE, code, inner)
            if steps > MOST_STEPS:
                return alike
    return alike


@compiled
def by_peers(graph: TypedGraph, source: int, asked: int, alike: int, found: Evidence) -> None:
    """Adds the votes of the source's peers, from so many partners in `found.likeness`."""
    heap = with_room(found.heap, PEERS)
    for partner in found.likeness.reached[:alike]:
        likeness = found.likeness.sums[partner] / (graph.lengths[source] * graph.lengths[partner])
        found.likeness.sums[partner] = 0
        if likeness >= floor_of(heap):
            push(heap, likeness, widened(partner))
    peers, total, cubes = drain(heap, found.ranked.scores, found.ranked.keys), 0.0, 0.0
    for likeness in found.ranked.scores[:peers]:
        total, cubes = total + likeness, cubes + likeness * likeness * likeness
    for rank in range(peers):
        likeness, peer = found.ranked.scores[rank], found.ranked.keys[rank]
        for answer in _sampled(arcs_of(graph, peer, asked), ANSWERS_OF_A_PEER):
            votes = found.table[slot_of(found, widened(graph.ends[answer])), BY_PEERS:]
            votes[0] += likeness / total
            votes[1] += likeness * likeness * likeness / cubes
            votes[2] += likeness / (rank + 2)


@compiled
def by_target(
    graph: TypedGraph, source: int, asked: int, found: Evidence, reasons: Reasons
) -> None:
    """Adds these rules to `found`, and each target's likeness to the answers."""
    (first, stop), steps = arcs_of(graph, source, asked), 0
    sampled = min(stop - first, _ANSWERS)
    for trait in found.ranked.keys[: _best_traits(graph, source, asked, found)]:
        group, named, answer, _ = found.traits[trait]
        partners, shared = graph.ends[graph.starts[group] : graph.starts[group + 1]], 0
        if steps + len(partners) > MOST_STEPS:
            continue
        steps += len(partners)
        for partner in partners:
            shared += position_in(graph.ends, first, stop, widened(partner)) != UNKNOWN
        confidence = shared / (len(partners) + PRIOR)
        weight = found.trait_weights[trait] * _damped(len(partners)) / (sampled + 1)
        for partner in partners:
            if partner == answer and shared == 1:
                continue  # a link is no evidence for itself
            slot = slot_of(found, widened(partner))
            _add_named(found.table[slot, BY_TARGET:], confidence)
            found.table[slot, LIKE_ANSWERS] += weight / graph.lengths[partner]
            if slot < len(reasons.kinds) and partner != answer and named != source:
                back = widened(graph.relations[group])
                code = _code_of(graph, asked, back ^ graph.packing.flip, back)
                offer(reasons, slot, confidence, BY_TARGET, code, (answer, named))


@inlined
def _best_traits(graph: TypedGraph, source: int, asked: int, found: Evidence) -> int:
    """Ranks the traits of sampled answers by their likely confidence, and returns how many."""
    own, count, seen = group_of(graph, source, asked), 0, 0
    for arc in _sampled(arcs_of(graph, source, asked), _ANSWERS):
        answer = graph.ends[arc]
        for group in range(graph.offsets[answer], graph.offsets[answer + 1]):
            if seen + _ARCS_OF_A_GROUP > TRAITS_SEEN:
                break
            back = widened(graph.relations[group]) ^ graph.packing.flip
            first, stop = graph.starts[group], graph.starts[group + 1]
            weight = _damped(stop - first) / graph.lengths[answer]
            for other in _sampled((first, stop), _ARCS_OF_A_GROUP):
                named = widened(graph.ends[other])
                trait, seen = group_of(graph, named, back), seen + 1
                if trait == own:
                    continue
                if not found.trait_rows[trait]:
                    found.traits[count, 0], found.traits[count, 1] = trait, named
                    found.traits[count, 2], found.traits[count, 3] = answer, 0
                    found.trait_weights[count] = 0
                    count += 1
                    found.trait_rows[trait] = count
                found.traits[found.trait_rows[trait] - 1, 3] += 1
                found.trait_weights[found.trait_rows[trait] - 1] += weight
    for position in range(count):
        trait = found.traits[position, 0]
        size = graph.starts[trait + 1] - graph.starts[trait]
        likely, found.trait_rows[trait] = found.traits[position, 3] / (size + PRIOR), 0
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
def _damped(size: int) -> float:
    """Returns the weight of an arc in a group of this size: the size to the power -1/4."""
    return 1 / math.sqrt(math.sqrt(size))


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
