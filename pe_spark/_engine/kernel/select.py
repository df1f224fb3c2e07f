"""Keeping the best candidates and counting the rest, without storing them all."""

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._engine.kernel.csr import Csr
from pe_spark._engine.kernel.jit import compiled
from pe_spark._engine.kernel.pairs import finish
from pe_spark._engine.kernel.state import EXCLUDED, SOURCE, TARGET, Best, Goal, Tally, Walk
from pe_spark._engine.kernel.terms import Terms


@compiled
def select(
    csr: Csr, terms: Terms, walk: Walk, goal: Goal, best: Best, tally: Tally, a: int, found: int
) -> None:
    """Score the touched targets on each live index, offer them, and clear their sums."""
    of, roles, marks = csr.degree_class, goal.roles, walk.marks
    nodes, keeping = len(of), goal.keep > 0 and roles[a] & SOURCE != 0
    for k in range(len(walk.live)):
        if not walk.live[k]:
            continue
        row, reach, is_overlap = walk.deep_row[k], terms.reach[k], terms.is_overlap[k]
        weight2, weight3, two = terms.weight2[k], terms.weight3[k], walk.two[k]
        unit, ends = terms.unit[k], terms.ends_tables[terms.ends[k], of[a]]
        cuts, bins = tally.cuts[k, : tally.sizes[k]], tally.bins[k]
        floor = floor_of(best, k)
        for target in walk.touched[:found]:
            b = np.uint32(target)
            paths = weight2 * two[b]
            two[b] = 0
            if row >= 0:
                paths += weight3 * walk.three[row, b]
                walk.three[row, b] = 0
            if marks[b] & EXCLUDED or not marks[b] & reach:
                continue
            end_term = ends[np.uint32(of[b])]
            score = finish(paths / unit, end_term, is_overlap)
            if len(cuts) and b < a:
                # The caller counts every pair as pathless; move this one to its true bin.
                bins[_bin_of(cuts, score)] += 1
                bins[_bin_of(cuts, finish(0.0, end_term, is_overlap))] -= 1
            if keeping and score >= floor and roles[b] & TARGET:
                src, dst = csr.id_rank[a], csr.id_rank[b]
                if goal.once and roles[b] & SOURCE and roles[a] & TARGET:
                    if b > a:
                        continue
                    src, dst = min(src, dst), max(src, dst)
                _offer(best, k, score, np.int64(src) * nodes + dst)
                floor = floor_of(best, k)
    for target in walk.touched[:found]:
        marks[target] = 0


@compiled
def floor_of(best: Best, k: int) -> float:
    """The score that a candidate needs to be kept."""
    return best.scores[k, 0] if 0 < best.sizes[k] == best.scores.shape[1] else -np.inf


@compiled
def drain(best: Best, k: int, scores: Floats, keys: Ints) -> int:
    """Empty a heap into `scores` and `keys`, best first. Returns how many it held."""
    heap_scores, heap_keys, held = best.scores[k], best.keys[k], best.sizes[k]
    for size in range(held - 1, -1, -1):
        scores[size], keys[size] = heap_scores[0], heap_keys[0]
        _sink(heap_scores, heap_keys, size, heap_scores[size], heap_keys[size])
    best.sizes[k] = 0
    return int(held)


@compiled
def _bin_of(cuts: Floats, score: float) -> int:
    if score < cuts[0]:
        return 0
    low, size = 0, len(cuts)
    while size > 1:
        half = size >> 1
        low += half * (cuts[np.uint64(low + half)] <= score)
        size -= half
    return 2 * low + (1 if cuts[low] == score else 2)


@compiled
def _is_worse(score: float, key: int, other_score: float, other_key: int) -> bool:
    return score < other_score or (score == other_score and key > other_key)


@compiled
def _offer(best: Best, k: int, score: float, key: int) -> None:
    scores, keys, place = best.scores[k], best.keys[k], best.sizes[k]
    if place == len(scores):
        if _is_worse(scores[0], keys[0], score, key):
            _sink(scores, keys, place, score, key)
        return
    best.sizes[k] += 1
    while place:
        parent = (place - 1) >> 1
        if not _is_worse(score, key, scores[parent], keys[parent]):
            break
        scores[place], keys[place] = scores[parent], keys[parent]
        place = parent
    scores[place], keys[place] = score, key


@compiled
def _sink(scores: Floats, keys: Ints, size: int, score: float, key: int) -> None:
    """Replace the top of a heap."""
    place, child = 0, 1
    while child < size:
        right = child + 1
        if right < size and _is_worse(scores[right], keys[right], scores[child], keys[child]):
            child = right
        if not _is_worse(scores[child], keys[child], score, key):
            break
        scores[place], keys[place] = scores[child], keys[child]
        place, child = child, 2 * child + 1
    scores[place], keys[place] = score, key
