"""The indices `recent` and `frequent`: a source's own partners, and then the popular targets.

recent, for a partner      1 / (1 + the age of the pair's last event)
frequent, for a partner    the pair's weight or, without weights, its number of events
any other target           -1 / (1 + its score under `popular`)
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._graph.csr_building import build_csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.ids import UNKNOWN
from pe_spark._graph.links import Links
from pe_spark._kernel.explaining import FEATURE_SCHEMA, numbers_of
from pe_spark._kernel.indices import INDICES, POPULAR, RECENT, Index
from pe_spark._kernel.path_search.allowed import allowed
from pe_spark._kernel.path_search.scorer import IndexScorer
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import ScoreTally, SearchSpec
from pe_spark._kernel.scorers.ranking import best_of_all, few_at_a_time, joined, ranked

_PAIRS_AT_ONCE = 1 << 15


class PartnerScorer(NamedTuple):
    """A `Scorer` for `recent` or `frequent`."""

    links: Links
    csr: Csr
    link_scores: Floats
    """Shape (links,), in the order of `links.keys`."""
    others: IndexScorer
    """Scores the targets that are no partners."""

    @classmethod
    def of(cls, index: Index, links: Links, csr: Csr, degrees: Degrees) -> "PartnerScorer":
        """Returns the scorer for links that keep their events, and their graph."""
        assert links.events is not None
        if index.name == RECENT:
            times = links.events.last_times()
            scores = 1 / (1 + (times.max() - times))
        else:
            scores = links.events.counts.astype(float) if links.weights is None else links.weights
        popular = IndexScorer.of(INDICES[POPULAR].on(links.kind), csr, degrees)
        return cls(links, csr, scores, popular.with_popularity(-1 / (1 + popular.terms.popularity)))

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        """Returns the kept candidates, in chunks. `tally` is not filled."""
        lists = self._lists(spec, sources)
        return best_of_all(lists, spec.keep) if spec.pooled else lists

    def _lists(self, spec: SearchSpec, sources: Ints) -> Iterator[BestTargets]:
        csr, unlinked = self.csr, spec._replace(includes_linked=False)
        for some in few_at_a_time(spec, sources, _PAIRS_AT_ONCE // max(spec.keep, 1)):
            a, b = csr.out.of_nodes(some)
            is_allowed = allowed(csr, spec, a, b)
            a, b = a[is_allowed], b[is_allowed]
            own = ranked(csr.numbers[a], csr.numbers[b], self.pairs(a, b), spec.keep, spec.pooled)
            both = joined([own, *self.others.best(unlinked, some)])
            yield ranked(both.src, both.dst, both.score, spec.keep, spec.pooled)

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """Returns the score from each place of `a` to that of `b`. Either may be `UNKNOWN`."""
        links = self.links.positions_of(self.csr.numbers_at(a), self.csr.numbers_at(b))
        otherwise = np.where(b == UNKNOWN, -1.0, self.others.terms.popularity[b])
        return np.where(links == UNKNOWN, otherwise, self.link_scores[links])

    def for_budget(self, budget: int) -> "PartnerScorer":
        """Returns this scorer, whose work on a source is small anyway."""
        return self


def partner_explanation(
    index: Index, length_shown: Callable[[float], str], a: Any, b: Any, links: Links
) -> pa.Table:
    """Returns the one row that explains the score of the ids `a` and `b`, in `FEATURE_SCHEMA`.

    `length_shown` puts a length of time into words.
    """
    csr, degrees = build_csr(links, hubs=0)
    numbers = np.array(numbers_of(links.ids, a, b))[:, None]
    [score] = PartnerScorer.of(index, links, csr, degrees).pairs(*csr.places()[numbers])
    if links.positions_of(*numbers)[0] == UNKNOWN:
        feature, value, meaning = (
            POPULAR,
            -1 / score - 1,
            "popularity of the target, a stranger",
        )
    elif index.name == RECENT:
        feature, value = "pair_age", 1 / score - 1
        meaning = f"time since the last event of the pair: {length_shown(value)}"
    elif links.weights is None:
        feature, value, meaning = "pair_events", score, "events of the pair"
    else:
        feature, value, meaning = "pair_weight", score, "summed weight of the pair"
    if feature != "pair_age":
        meaning += f": {value:.6g}"
    row = "feature", feature, value, score, value, score, meaning
    return pa.Table.from_pylist([dict(zip(FEATURE_SCHEMA.names, row, strict=True))], FEATURE_SCHEMA)
