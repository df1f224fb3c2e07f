"""Scores of given pairs, linked or not."""

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._engine.kernel.csr import Csr
from pe_spark._engine.kernel.jit import compiled
from pe_spark._engine.kernel.terms import Terms

UNKNOWN = -1


def score_pairs(csr: Csr, terms: Terms, a: Ints, b: Ints) -> Floats:
    """One row per index and one column per pair. `UNKNOWN` stands for a node of degree 0."""
    scores = np.empty((len(terms.reach), len(a)))
    sums = np.empty((2, len(terms.reach)), np.int64)
    marks = np.zeros(csr.nodes, bool)
    _score_pairs(csr, terms, a.astype(np.int64), b.astype(np.int64), marks, sums, scores)
    return scores


@compiled
def finish(paths: float, ends: float, is_overlap: bool) -> float:
    """The score, from the weighted sum of paths and the term of the two ends."""
    if is_overlap:
        return paths / (ends - paths) if paths else 0.0
    return paths + ends


@compiled
def _score_pairs(
    csr: Csr, terms: Terms, firsts: Ints, seconds: Ints, marks: Flags, sums: Ints, scores: Floats
) -> None:
    deep = False
    for reach in terms.reach:
        deep |= reach > 1
    for pair in range(len(firsts)):
        # Walk from the end of lower degree.
        a, b = max(firsts[pair], seconds[pair]), min(firsts[pair], seconds[pair])
        for k in range(len(scores)):
            sums[0, k] = sums[1, k] = 0
        if b not in (UNKNOWN, a):
            _sum_paths(csr, terms, a, b, deep, marks, sums)
        class_a = 0 if a == UNKNOWN else csr.degree_class[a]
        class_b = 0 if b == UNKNOWN else csr.degree_class[b]
        for k in range(len(scores)):
            paths = terms.weight2[k] * sums[0, k] + terms.weight3[k] * sums[1, k]
            ends = terms.ends_tables[terms.ends[k], class_a, class_b]
            scores[k, pair] = finish(paths / terms.unit[k], ends, terms.is_overlap[k])


@compiled
def _sum_paths(
    csr: Csr, terms: Terms, a: int, b: int, deep: bool, beside_b: Flags, sums: Ints
) -> None:
    """A walk a-u-v-b is a simple path unless u is b or v is a."""
    offsets, neighbours, of = csr.offsets, csr.neighbours, csr.degree_class
    for v in neighbours[offsets[b] : offsets[b + 1]]:
        beside_b[v] = v != a
    for u in neighbours[offsets[a] : offsets[a + 1]]:
        if beside_b[u]:
            for k in range(sums.shape[1]):
                outer = terms.link_tables[terms.outer[k]]
                sums[0, k] += outer[of[a], of[u]] + terms.node[k, u] + outer[of[b], of[u]]
        if not deep or u == b:
            continue
        for v in neighbours[offsets[u] : offsets[u + 1]]:
            if beside_b[v]:
                for k in range(sums.shape[1]):
                    if terms.reach[k] > 1:
                        outer = terms.link_tables[terms.outer[k]]
                        middle = terms.link_tables[terms.middle[k], of[u], of[v]]
                        sums[1, k] += outer[of[a], of[u]] + middle + outer[of[b], of[v]]
    for v in neighbours[offsets[b] : offsets[b + 1]]:
        beside_b[v] = False
