"""The interface through which scoring, evaluation and the ranker get scores from the kernel."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._graph.degrees import Degrees
from pe_spark._kernel.indices import Index
from pe_spark._kernel.path_search.memo import Memo, most_hubs_for_rows
from pe_spark._kernel.path_search.pairs import score_pairs
from pe_spark._kernel.path_search.search import BestTargets, search
from pe_spark._kernel.path_search.spec import ScoreTally, SearchSpec
from pe_spark._kernel.path_search.terms import Terms, tabulate, with_popularity

_STEPS_PER_HUB, _FEWEST_HUBS = 4, 32
"""A budget allows one hub for every `_STEPS_PER_HUB` steps, and at least `_FEWEST_HUBS`."""
_NODES_PER_ROW = 16
"""With a budget, the hubs are cut until one node in this many has room for a row."""


class Scorer(Protocol):
    """Scores candidates and given pairs on one graph. Threads may share a scorer.

    Nodes are passed as places in the `Csr`.
    """

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        """Yields, in chunks, the candidates of `sources` that `spec` asks to keep.

        If `tally` is given, the candidates' scores are also counted in it.
        """

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """Returns the score from each node of `a` to that of `b`. Either may be `UNKNOWN`."""

    def for_budget(self, budget: int) -> "Scorer":
        """Returns a scorer that is tuned for search specs with this budget."""


class IndexScorer(NamedTuple):
    """A `Scorer` for one index."""

    csr: Csr
    terms: Terms
    memo: Memo
    with_all_hubs: "IndexScorer | None" = None
    """The scorer from which `for_budget` made this one, if it did."""

    @classmethod
    def of(cls, index: Index, csr: Csr, degrees: Degrees) -> "IndexScorer":
        """Returns a scorer with the index's terms on this graph, and an empty memo."""
        terms = tabulate(index, csr, degrees)
        return cls(csr, terms, Memo.of(csr, terms))

    def with_popularity(self, popularity: Floats) -> "IndexScorer":
        """Returns this scorer of `popular` with other scores of the targets, by place."""
        return self._replace(terms=with_popularity(self.terms, self.csr, popularity))

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        """Yields the kept candidates. Sources linked to nearly all hubs go to `with_all_hubs`."""
        if self.with_all_hubs is not None and spec.keep < self.csr.hubs:
            # A source that is linked to nearly all the hubs finds too few candidates among them.
            # It would then gather all its walks, whatever the budget.
            needs_more = self.csr.hub_neighbours[sources] >= self.csr.hubs - spec.keep
            if needs_more.any():
                yield from self.with_all_hubs.best(spec, sources[needs_more], tally)
            sources = sources[~needs_more]
        yield from search(self.csr, self.terms, self.memo, spec, sources, tally)

    def steps(self, spec: SearchSpec, sources: Ints) -> Ints:
        """Searches from the sources, and returns roughly how many steps each took."""
        taken = np.zeros(len(sources), np.int64)
        for _ in search(self.csr, self.terms, self.memo, spec, sources, steps=taken):
            pass
        return taken

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """Returns the pairs' exact scores, whatever the budget."""
        return score_pairs(self.csr, self.terms, a, b)

    def for_budget(self, budget: int) -> "IndexScorer":
        """Returns a scorer with a memo of its own, and no more hubs than suit the budget.

        Fewer hubs make shorter rows, which leaves room for the rows of more nodes.
        """
        if not self.terms.needs_path:
            return self
        most = most_hubs_for_rows(self.csr, self.csr.nodes // _NODES_PER_ROW + 1)
        csr = self.csr.with_fewer_hubs(max(min(budget // _STEPS_PER_HUB, most), _FEWEST_HUBS))
        memo = Memo.of(csr, self.terms, has_budget=True)
        whole = self
        if csr.weight_unit:  # an exact search has no rows for weights
            whole = self._replace(memo=Memo.of(self.csr, self.terms, has_budget=True))
        return IndexScorer(csr, self.terms, memo, with_all_hubs=whole)
