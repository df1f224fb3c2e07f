"""Ranks scored pairs into lists, as the kernel's heap would."""

from collections.abc import Iterable, Iterator

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.links import packed
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import SOURCE, SearchSpec

NOTHING = BestTargets(
    np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int32)
)


def ranked(src: Ints, dst: Ints, scores: Floats, keep: int, pooled: bool = False) -> BestTargets:
    """Returns the best `keep` pairs of each source or, if `pooled`, of all, with their ranks.

    All arrays have shape (pairs,), in any order. Ties go to the smaller numbers.
    """
    lists = np.zeros_like(src) if pooled else src
    order = np.lexsort((packed(src, dst), -scores, lists))
    lists = lists[order]
    ranks = np.arange(1, len(order) + 1) - lists.searchsorted(lists)
    order, ranks = order[ranks <= keep], ranks[ranks <= keep]
    return BestTargets(src[order], dst[order], scores[order], ranks.astype(np.int32))


def joined(chunks: Iterable[BestTargets]) -> BestTargets:
    """Returns the pairs of all the chunks as one chunk, in the same order."""
    return BestTargets(*map(np.concatenate, zip(NOTHING, *chunks, strict=True)))


def best_of_all(chunks: Iterable[BestTargets], keep: int) -> Iterator[BestTargets]:
    """Yields the best `keep` pairs of all the chunks together, as a single list."""
    waiting: list[BestTargets] = []
    for chunk in chunks:
        waiting.append(chunk)
        if sum(len(kept.src) for kept in waiting) > 2 * keep:
            waiting = [ranked(*joined(waiting)[:3], keep, pooled=True)]
    if waiting:
        yield ranked(*joined(waiting)[:3], keep, pooled=True)


def few_at_a_time(spec: SearchSpec, sources: Ints, size: int) -> Iterator[Ints]:
    """Yields those of the places that are sources, about `size` at a time and at least one."""
    sources, size = sources[spec.roles[sources] & SOURCE > 0], max(size, 1)
    if spec.keep:
        for first in range(0, len(sources), size):
            yield sources[first : first + size]
