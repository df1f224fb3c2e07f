"""Ranks listed pairs, in place of searching: a source's allowed pairs, or its own links."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._kernel.path_search.allowed import allowed
from pe_spark._kernel.path_search.scorer import Scorer
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, Barred, ScoreTally, SearchSpec
from pe_spark._kernel.scorers.ranking import best_of_all, few_at_a_time, ranked
from pe_spark._tasks.sorting import ranges_of

_SOURCES_AT_ONCE = 1 << 11


class AmongScorer(NamedTuple):
    """A `Scorer` whose lists hold the `listed` pairs or, without any, the least expected links.

    Their scores are those that `scorer` gives to given pairs.
    """

    scorer: Scorer
    csr: Csr
    listed: Barred | None
    """Each source's allowed targets, or None for --spurious."""

    @property
    def is_spurious(self) -> bool:
        """Whether the lists hold each source's own links, lowest score first."""
        return self.listed is None

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        """Yields the kept pairs in chunks. `tally` is not filled."""
        sign = -1 if self.is_spurious else 1
        lists = (
            self._ranked(spec, some, sign)
            for some in few_at_a_time(spec, sources, _SOURCES_AT_ONCE)
        )
        for kept in best_of_all(lists, spec.keep) if spec.pooled else lists:
            yield kept._replace(score=sign * kept.score)

    def _ranked(self, spec: SearchSpec, sources: Ints, sign: int) -> BestTargets:
        """Returns the lists of these places, by their scores times `sign`."""
        csr, roles = self.csr, spec.roles
        offsets, ends = self.listed or (csr.out.offsets, csr.out.ends)
        sizes = offsets[sources + 1] - offsets[sources]
        a, b = np.repeat(sources, sizes), ends[ranges_of(offsets[sources], sizes)]
        is_kept = allowed(csr, spec, a, b)
        if spec.once:
            is_kept &= (
                (csr.numbers[a] < csr.numbers[b])
                | ~(roles[b] & SOURCE > 0)
                | ~(roles[a] & TARGET > 0)
            )
        a, b = a[is_kept], b[is_kept]
        scores = sign * self.scorer.pairs(a, b)
        return ranked(csr.numbers[a], csr.numbers[b], scores, spec.keep, spec.pooled)

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """Returns the pairs' scores."""
        return self.scorer.pairs(a, b)

    def for_budget(self, budget: int) -> "AmongScorer":
        """Returns this scorer, which does not search."""
        return self
