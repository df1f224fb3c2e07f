"""The one door to scores on a laid-out graph, for scoring, evaluating and the ranker alike."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.graph.csr import Csr
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.indices import Index
from pe_spark._core.path_search.memo import Memo, longest_row
from pe_spark._core.path_search.pairs import score_pairs
from pe_spark._core.path_search.search import BestTargets, search
from pe_spark._core.path_search.spec import ScoreTally, SearchSpec
from pe_spark._core.path_search.terms import Terms, tabulate

_STEPS_PER_HUB, _FEWEST_HUBS = 4, 32
_NODES_PER_ROW = 16


class Scorer(Protocol):
    """Nodes go in as places in the `Csr`. Threads may share a scorer."""

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]: ...

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """From `a` to `b`, either of which may be `UNKNOWN`."""

    def for_budget(self, budget: int) -> "Scorer":
        """The scorer that serves goals with this budget best."""


class IndexScorer(NamedTuple):
    csr: Csr
    terms: Terms
    memo: Memo
    with_all_hubs: "IndexScorer | None" = None
    """In a scorer that has fewer hubs for the sake of a budget: the one that it was made from."""

    @classmethod
    def of(cls, index: Index, csr: Csr, degrees: Degrees) -> "IndexScorer":
        return cls(csr, tabulate(index, csr, degrees), Memo.of(csr))

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        if self.with_all_hubs is not None and spec.keep < self.csr.hubs:
            # Linked to nearly all the hubs, a source would go on through all its walks.
            needs_more = self.csr.hub_neighbours[sources] >= self.csr.hubs - spec.keep
            if needs_more.any():
                yield from self.with_all_hubs.best(spec, sources[needs_more], tally)
            sources = sources[~needs_more]
        yield from search(self.csr, self.terms, self.memo, spec, sources, tally)

    def pairs(self, a: Ints, b: Ints) -> Floats:
        return score_pairs(self.csr, self.terms, a, b)

    def for_budget(self, budget: int) -> "IndexScorer":
        """Fewer hubs make shorter rows, and leave room to remember those of more nodes."""
        most = longest_row(self.csr, self.csr.nodes // _NODES_PER_ROW + 1)
        csr = self.csr.with_fewer_hubs(max(min(budget // _STEPS_PER_HUB, most), _FEWEST_HUBS))
        return IndexScorer(csr, self.terms, Memo.of(csr), with_all_hubs=self)
