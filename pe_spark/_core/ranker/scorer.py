"""Scores candidates and given pairs with a trained model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.graph.csr import Csr
from pe_spark._core.graph.degrees import Degrees
from pe_spark._core.graph.ids import UNKNOWN
from pe_spark._core.indices import INDICES
from pe_spark._core.path_search.scorer import IndexScorer
from pe_spark._core.path_search.search import BestTargets
from pe_spark._core.path_search.spec import SOURCE, TARGET, ScoreTally, SearchSpec
from pe_spark._core.ranker.candidates import DEPTH, PROPOSING, Proposers, scorers_of
from pe_spark._core.ranker.features import (
    Features,
    far_features,
    matrix_of,
    near_features,
    oriented,
)
from pe_spark._core.ranker.forest import Forest, contributions_of
from pe_spark._core.ranker.model import LISTS, PAIRS, Model
from pe_spark._core.ranker.views import Views

_PAIRS_AT_ONCE = 1 << 15


class Contributions(NamedTuple):
    """One pair's score, broken down. The baseline and the contributions add up to the score."""

    score: float
    baseline: float
    features: tuple[str, ...]
    values: Floats
    """Shape (features,), in the order of `features`, as is `contributions`."""
    contributions: Floats


class LearnedScorer(NamedTuple):
    """A model on one graph. It implements `Scorer`, as `IndexScorer` does.

    Features come from `views`, which have graphs of their own, so no score depends on the order of
    the nodes in `csr`. A purpose that has no trees is scored by its best single index.
    """

    model: Model
    csr: Csr
    places: Ints
    """Shape (nodes + 1,), by number: the place in `csr`. The last entry is for an unknown node."""
    views: Views
    scorers: dict[str, IndexScorer]
    """By name: the indices that propose candidates, and any that score in place of trees."""
    forests: dict[str, Forest]
    """By purpose, for those that have trees."""

    @classmethod
    def of(cls, model: Model, views: Views, csr: Csr, degrees: Degrees) -> "LearnedScorer":
        """Returns the scorer for a graph, of which `views`, `csr` and `degrees` are all built."""
        parts = model.parts
        indices = [
            INDICES[part.best_index].on(model.kind) for part in parts.values() if not part.trees
        ]
        if LISTS in parts:
            indices = [*PROPOSING, *indices]
        scorers = scorers_of(indices, model.kind, csr, degrees)
        forests = {purpose: Forest.of(part.trees) for purpose, part in parts.items() if part.trees}
        return cls(model, csr, csr.places(), views, scorers, forests)

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        """Returns the best of the candidates that the indices propose, in the model's order.

        With trees, raises ValueError if `tally` has any cuts, since not all pairs are scored.
        """
        if LISTS not in self.forests:
            return self._stand_in(LISTS).best(spec, sources, tally)
        if tally is not None and len(tally.cuts):
            raise ValueError("the ranker scores only its candidates, so it cannot tally all pairs")
        lists = self._lists(spec, sources)
        return _best_of_all(lists, spec.keep) if spec.pooled else lists

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """Returns each pair's score by the trees for given pairs. Nodes are places or `UNKNOWN`."""
        if PAIRS not in self.forests:
            return self._stand_in(PAIRS).pairs(a, b)
        a, b = oriented(self.views, self.model.kind, self._numbers(a), self._numbers(b))
        order, scores = np.argsort(a, kind="stable"), np.empty(len(a))
        for first in range(0, len(a), _PAIRS_AT_ONCE):
            some = order[first : first + _PAIRS_AT_ONCE]
            scores[some] = self._scores(PAIRS, a[some], b[some])
        return scores

    def for_budget(self, budget: int) -> "LearnedScorer":
        """Returns this scorer, with each of its indices prepared for the budget."""
        scorers = {name: scorer.for_budget(budget) for name, scorer in self.scorers.items()}
        return self._replace(scorers=scorers)

    def contributions(self, purpose: str, a: int, b: int) -> Contributions:
        """Returns the breakdown of the score that `best` (LISTS) or `pairs` (PAIRS) gives.

        `a` and `b` are places. Without trees, the best single index is the only feature.
        """
        if purpose not in self.forests:
            whole = self._stand_in(purpose).pairs(np.array([a]), np.array([b]))
            return Contributions(
                float(whole[0]), 0.0, (self.model.parts[purpose].best_index,), whole, whole
            )
        ends = self._numbers(np.array([a])), self._numbers(np.array([b]))
        if purpose == PAIRS:
            ends = oriented(self.views, self.model.kind, *ends)
        part, matrix = self.model.parts[purpose], matrix_of(self._features(purpose, *ends))
        baseline, contributions = contributions_of(part.trees, matrix[:, 0])
        [score] = self.forests[purpose].scores(matrix)
        return Contributions(float(score), baseline, part.features, matrix[:, 0], contributions)

    def _stand_in(self, purpose: str) -> IndexScorer:
        """Returns the scorer of the index that is used for a purpose without trees."""
        return self.scorers[self.model.parts[purpose].best_index]

    def _numbers(self, places: Ints) -> Ints:
        return np.where(places == UNKNOWN, UNKNOWN, self.csr.numbers[places])

    def _features(self, purpose: str, a: Ints, b: Ints) -> Features:
        """Returns the features of pairs of numbers. Raises InputError if the model's differ."""
        features = (near_features if purpose == LISTS else far_features)(self.views, a, b)
        wanted = self.model.parts[purpose].features
        if wanted != tuple(features):
            raise InputError(
                "The model's features are not those that this pe-spark computes for such a graph. "
                "Make a new one with `pe-spark train`."
            )
        return features

    def _scores(self, purpose: str, a: Ints, b: Ints) -> Floats:
        return self.forests[purpose].scores(matrix_of(self._features(purpose, a, b)))

    def _lists(self, spec: SearchSpec, sources: Ints) -> Iterator[BestTargets]:
        """Yields the best candidates of a few sources at a time, which bounds the memory used."""
        proposers, roles = Proposers.of(self.csr, self.scorers), spec.roles
        depth = depth_for(spec.keep, int(np.count_nonzero(roles & SOURCE)) if spec.pooled else 1)
        depth = min(depth, self.csr.nodes)
        sources, step = sources[roles[sources] & SOURCE > 0], max(_PAIRS_AT_ONCE // depth // 2, 1)
        if not spec.keep:
            return
        for first in range(0, len(sources), step):
            a, b = proposers.candidates(spec, sources[first : first + step], depth)
            src, dst = a, b
            if spec.once:
                # A pair that qualifies both ways is scored from its end of lower degree, as in
                # `pairs`, and is listed with the smaller number first.
                both = (roles[self.places[b]] & SOURCE > 0) & (roles[self.places[a]] & TARGET > 0)
                own = ~both | (oriented(self.views, self.model.kind, a, b)[0] == a)
                a, b, swap = a[own], b[own], (both & (a > b))[own]
                src, dst = np.where(swap, b, a), np.where(swap, a, b)
            lists = np.zeros_like(a) if spec.pooled else a
            yield _ranked(lists, src, dst, self._scores(LISTS, a, b), spec.keep)


def depth_for(keep: int, sources: int = 1) -> int:
    """Returns how many targets each index proposes for a source, to fill a list of `keep`.

    `sources` is how many sources contribute to that one list: more than 1 for `--top`.
    """
    return max(DEPTH, keep if sources <= 1 else min(keep, 4 * keep // sources))


def _ranked(lists: Ints, src: Ints, dst: Ints, scores: Floats, keep: int) -> BestTargets:
    """Returns the best `keep` pairs of each list, with their ranks.

    All arrays have shape (pairs,). `lists` says which list a pair is in, and must be ascending.
    Ties go to the smaller numbers, as in the kernel.
    """
    order = np.lexsort((src << 32 | dst, -scores, lists))
    ranks = np.arange(1, len(order) + 1) - lists.searchsorted(lists)
    order, ranks = order[ranks <= keep], ranks[ranks <= keep]
    return BestTargets(src[order], dst[order], scores[order], ranks.astype(np.int32))


def _best_of_all(pieces: Iterator[BestTargets], keep: int) -> Iterator[BestTargets]:
    """Yields the best `keep` pairs of all the pieces together, as a single list."""

    def merged(some: list[BestTargets]) -> BestTargets:
        src, dst, scores, _ = map(np.concatenate, zip(*some, strict=True))
        return _ranked(np.zeros_like(src), src, dst, scores, keep)

    waiting: list[BestTargets] = []
    for piece in pieces:
        waiting.append(piece)
        if sum(len(kept.src) for kept in waiting) > 2 * keep:
            waiting = [merged(waiting)]
    if waiting:
        yield merged(waiting)
