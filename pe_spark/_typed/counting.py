"""Finds the patterns that predict each relation, and counts how often they are right.

Each known answer of a sampled source stands for a question in which it alone is missing. So a
target that a pattern reaches is a hit if it is an answer, and otherwise a miss for each answer.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.native import entry, widened
from pe_spark._graph.ids import UNKNOWN
from pe_spark._ranker.rules import BINS, CERTAIN, LONGEST_RULE
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct, firsts
from pe_spark._typed.graph import TypedGraph, arcs_of, position_in
from pe_spark._typed.paths import RuleTable, Tally, Walk, add_strengths, bin_of, find_paths

PRIOR = 5
"""So many misses are added to each count, so that a rule with little support is not trusted."""
_FEWEST_HITS = 2
_SOURCES_IN_ALL, _FEWEST_SOURCES, _MOST_SOURCES = 80_000, 10, 5000
_RULES_IN_ALL, _MOST_RULES = 400_000, 10_000
_MOST_TRIED, _MOST_SIGHTINGS = 50_000, 1 << 22
_TASKS_PER_CORE = 4


class Counted(NamedTuple):
    """Rules, as in the fields of `Rules`, with a row for each."""

    longest: int
    patterns: Ints
    confidences: Ints

    def table(self, relations: int) -> RuleTable:
        """Returns the rules for the loops, on a graph whose `Packing` has so many relations."""
        asked, prefixes = self.patterns[:, 0], [np.zeros(len(self.patterns), np.int64)]
        for step in self.patterns[:, 1:].T:
            prefixes.append(np.where(step < 0, prefixes[-1], prefixes[-1] * relations + step + 1))
        # Whole patterns come first, so a row is a rule's if any rule has its code.
        codes, owners = np.concatenate(prefixes[:0:-1]), np.tile(asked, LONGEST_RULE)
        order = np.lexsort((codes, owners))
        order = order[firsts(codes[order]) | firsts(owners[order])]
        confidences, is_rule = np.zeros((len(order), 1 + BINS), np.float32), order < len(asked)
        confidences[is_rule] = self.confidences[order[is_rule]] / CERTAIN
        offsets = owners[order].searchsorted(np.arange(relations + 1))
        return RuleTable(self.longest, offsets, codes[order], confidences)


def longest_possible(relations: int) -> int:
    """Returns the length of the longest patterns whose codes fit into 63 bits."""
    return max(n for n in range(LONGEST_RULE + 1) if relations**n < 2**63)


def count_rules(graph: Held[TypedGraph], asked: Sequence[int], longest: int, seed: int) -> Counted:
    """Returns the rules of up to `longest` links for these relations. A task counts a few."""
    tasks = min(len(asked), _TASKS_PER_CORE * graph.cores)
    by_task = graph.map(partial(_of_task, asked, longest, seed, tasks), tasks)
    parts = [by_task[n % tasks][n // tasks] for n in range(len(asked))]
    return Counted(longest, *map(np.concatenate, zip(*parts, strict=True)))


def _of_task(
    asked: Sequence[int], longest: int, seed: int, tasks: int, graph: TypedGraph, task: int
) -> list[tuple[Ints, Ints]]:
    """Returns the patterns and the confidences for each of one task's relations."""
    sample = int(np.clip(_SOURCES_IN_ALL // len(asked), _FEWEST_SOURCES, _MOST_SOURCES))
    most, found = min(_RULES_IN_ALL // len(asked), _MOST_RULES), []
    scratch = Walk.of(graph), Tally.of(graph.packing.nodes)
    for relation in asked[task::tasks]:
        rng = np.random.default_rng([seed, relation])
        sources = rng.permutation(graph.sources_of(relation))[:sample]
        codes, counts = _counts(graph, relation, longest, sources, scratch)
        hits, reached = counts[:, :, 0], counts.sum(axis=2)
        overall = hits.sum(axis=1) / (reached.sum(axis=1) + PRIOR)
        by_bin = (hits + PRIOR * overall[:, None]) / (reached + PRIOR)
        confidences = np.rint(np.column_stack([overall, by_bin]) * CERTAIN).astype(np.int32)
        worth = np.where(hits.sum(axis=1) >= _FEWEST_HITS, hits.sum(axis=1) * confidences[:, 0], 0)
        kept = np.argsort(-worth, kind="stable")[: min(most, int(np.count_nonzero(worth)))]
        patterns = patterns_of(codes[kept], graph.packing.relations)
        found.append((np.column_stack([np.full(len(kept), relation), patterns]), confidences[kept]))
    return found


def _counts(
    graph: TypedGraph, relation: int, longest: int, sources: Ints, scratch: tuple[Walk, Tally]
) -> tuple[Ints, Ints]:
    """Returns the codes of likely patterns, and their hits and misses. Shape (codes, `BINS`, 2)."""
    base = graph.packing.relations

    def table(codes: Ints, is_open: bool) -> RuleTable:
        offsets = np.where(np.arange(base + 1) > relation, len(codes), 0)
        return RuleTable(longest, offsets, codes, np.zeros((0, 0), np.float32), is_open)

    sightings, counts = np.empty((_MOST_SIGHTINGS, 2), np.int64), np.zeros((0, BINS, 2), np.int64)
    unknown = table(np.zeros(0, np.int64), is_open=True)
    size = _count(graph, unknown, relation, sources, *scratch, sightings, counts)
    codes, which = np.unique(sightings[:size, 0], return_inverse=True)
    hits = np.bincount(which, sightings[:size, 1], len(codes))
    best = np.argsort(-hits, kind="stable")[:_MOST_TRIED]
    codes = codes[best[hits[best] >= _FEWEST_HITS]]
    codes = distinct(*(codes // base**cut for cut in range(longest)))
    codes = codes[codes > 0]
    counts = np.zeros((len(codes), BINS, 2), np.int64)
    _count(graph, table(codes, is_open=False), relation, sources, *scratch, sightings, counts)
    return codes, counts


def patterns_of(codes: Ints, base: int) -> Ints:
    """Returns each code's relations, padded with -1. Shape (codes, `LONGEST_RULE`)."""
    patterns, rest = np.full((len(codes), LONGEST_RULE), -1), codes
    while (is_left := rest > 0).any():
        patterns[is_left] = np.column_stack([rest % base - 1, patterns[:, :-1]])[is_left]
        rest = rest // base
    return patterns


@entry
def _count(
    graph: TypedGraph,
    rules: RuleTable,
    asked: int,
    sources: Ints,
    walk: Walk,
    tally: Tally,
    sightings: Ints,
    counts: Ints,
) -> int:
    """Adds the sources' hits and misses to `counts`, by row and bin.

    If the rules are open, it lists the codes that hit in `sightings` instead, each with its hits,
    and returns their number.
    """
    size, base = 0, graph.packing.relations
    for source in sources:
        first, stop = arcs_of(graph, widened(source), asked)
        for pattern in range(1, find_paths(graph, rules, walk, widened(source), asked)):
            code, row = walk.codes[pattern], walk.rows[pattern]
            # With the only answer missing, no path could start with the relation.
            opening = code
            while opening >= base:
                opening //= base
            if opening == asked + 1 and (code == opening or stop - first == 1):
                continue
            hits = 0
            for target in tally.reached[: add_strengths(graph, walk, pattern, tally)]:
                is_hit = position_in(graph.ends, first, stop, widened(target)) != UNKNOWN
                hits += is_hit
                if row != UNKNOWN:
                    own = counts[row, bin_of(tally.sums[target])]
                    own[1 - is_hit] += 1 if is_hit else stop - first
                tally.sums[target] = 0
            if rules.is_open and hits and size < len(sightings):
                sightings[size, 0], sightings[size, 1] = code, hits
                size += 1
    return size
