"""Tops up short lists with popular targets, for --fill."""

from collections.abc import Iterator

import numpy as np

from pe_spark._base.arrays import Flags, Ints
from pe_spark._graph.links import contains, packed
from pe_spark._kernel.path_search.scorer import IndexScorer, Scorer
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import SearchSpec
from pe_spark._kernel.scorers.ranking import few_at_a_time, joined
from pe_spark._tasks.sorting import ranks_within

_ROWS_AT_ONCE = 1 << 19


def filled_lists(
    scorer: Scorer, popular: IndexScorer, spec: SearchSpec, sources: Ints
) -> Iterator[tuple[BestTargets, Flags]]:
    """Yields the scorer's lists in chunks, topped up to `spec.keep`, and flags for the added rows.

    An added row has the score of `popular`, and ranks after the source's own.
    """
    for some in few_at_a_time(spec, sources, _ROWS_AT_ONCE // spec.keep):
        own = joined(scorer.best(spec, some))
        full = np.sort(own.src[own.rank == spec.keep])
        # The `keep` most popular targets are enough, even if the list holds some of them.
        others = joined(popular.best(spec, some[~contains(full, popular.csr.numbers[some])]))
        is_new = ~contains(np.sort(packed(own.src, own.dst)), packed(others.src, others.dst))
        rows = joined([own, others.only(is_new)])
        order = np.argsort(rows.src, kind="stable")
        ranks = ranks_within(rows.src[order], order).astype(np.int32) + 1
        order, ranks = order[ranks <= spec.keep], ranks[ranks <= spec.keep]
        yield rows.only(order)._replace(rank=ranks), order >= len(own.src)
