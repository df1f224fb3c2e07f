"""Scores candidates and given pairs with a trained model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._graph.csr import Csr
from pe_spark._graph.degrees import Degrees
from pe_spark._graph.ids import UNKNOWN
from pe_spark._kernel.indices import CONTENT, INDICES, SEQUENCE
from pe_spark._kernel.path_search.scorer import IndexScorer, Scorer
from pe_spark._kernel.path_search.search import BestTargets
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, ScoreTally, SearchSpec
from pe_spark._kernel.scorers.partners import PartnerScorer
from pe_spark._kernel.scorers.ranking import best_of_all, few_at_a_time, ranked
from pe_spark._ranker.candidates import DEPTH, Proposers, proposers_of
from pe_spark._ranker.features import (
    far_features,
    matrix_of,
    near_features,
    oriented,
    repeat_features,
)
from pe_spark._ranker.forest import Forest, contributions_of
from pe_spark._ranker.model import LISTS, PAIRS, REPEATS, Model
from pe_spark._ranker.views import Views
from pe_spark._ranker.visitor import with_visitor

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
    the nodes in `csr`. A part that has no trees is scored by its best single index.
    """

    model: Model
    parts: dict[str, str]
    """For `LISTS` and `PAIRS`: the model's part that serves the purpose, if it has one."""
    csr: Csr
    places: Ints
    """Shape (nodes + 1,), by number: the place in `csr`. The last entry is for an unknown node."""
    views: Views
    proposers: Proposers | None
    """None unless trees make the lists."""
    forests: dict[str, Forest]
    """By purpose, for those that have trees."""
    stand_ins: dict[str, Scorer]
    """By purpose, for the others."""

    @classmethod
    def of(
        cls, model: Model, views: Views, csr: Csr, degrees: Degrees, predicts_repeats: bool = False
    ) -> "LearnedScorer":
        """Returns the scorer for a graph, of which `views`, `csr` and `degrees` are all built."""
        parts = {own: model.purpose_for(own, predicts_repeats) for own in (LISTS, PAIRS)}
        parts = {purpose: name for purpose, name in parts.items() if name in model.parts}
        forests, stand_ins, proposers = {}, dict[str, Scorer](), None
        for purpose, name in parts.items():
            index = INDICES[model.parts[name].best_index].on(model.kind)
            if model.parts[name].trees:
                forests[purpose] = Forest.of(model.parts[name].trees)
            elif index.ranks_partners and views.history is not None:
                stand_ins[purpose] = PartnerScorer.of(index, views.history.links, csr, degrees)
            elif index.name == SEQUENCE and views.order is not None:
                stand_ins[purpose] = views.order._replace(csr=csr, places=csr.places())
            elif index.name == CONTENT and views.content is not None:
                stand_ins[purpose] = views.content.scorer._replace(csr=csr, places=csr.places())
            else:
                stand_ins[purpose] = IndexScorer.of(index, csr, degrees)
        if LISTS in forests:
            for_repeats, by_walks = parts[LISTS] == REPEATS, model.proposes_by_walks
            proposers = proposers_of(model.kind, csr, degrees, views, for_repeats, by_walks)
        return cls(model, parts, csr, csr.places(), views, proposers, forests, stand_ins)

    def best(
        self, spec: SearchSpec, sources: Ints, tally: ScoreTally | None = None
    ) -> Iterator[BestTargets]:
        """Returns the best of the candidates that the indices propose, in the model's order.

        With trees, raises ValueError if `tally` has any cuts, since not all pairs are scored.
        """
        if self.proposers is None:
            return self.stand_ins[LISTS].best(spec, sources, tally)
        if tally is not None and len(tally.cuts):
            raise ValueError("the ranker scores only its candidates, so it cannot tally all pairs")
        lists = self._lists(self.proposers, spec, sources)
        return best_of_all(lists, spec.keep) if spec.pooled else lists

    def pairs(self, a: Ints, b: Ints) -> Floats:
        """Returns each pair's score by the trees for given pairs. Nodes are places or `UNKNOWN`.

        An unknown node scores last. In training, a node without links always has a hidden one, so
        the trees would rate it highly.
        """
        scores, is_known = np.full(len(a), -np.inf), (a != UNKNOWN) & (b != UNKNOWN)
        scores[is_known] = self._known_pairs(a[is_known], b[is_known])
        return scores

    def _known_pairs(self, a: Ints, b: Ints) -> Floats:
        if PAIRS in self.stand_ins:
            return self.stand_ins[PAIRS].pairs(a, b)
        a, b = oriented(self.views, self.model.kind, self.csr.numbers_at(a), self.csr.numbers_at(b))
        order, scores = np.argsort(a, kind="stable"), np.empty(len(a))
        for first in range(0, len(a), _PAIRS_AT_ONCE):
            some = order[first : first + _PAIRS_AT_ONCE]
            scores[some] = self._scores(PAIRS, a[some], b[some])
        return scores

    def of_visitor(self, near: Ints, weights: Floats, events: Ints, targets: Ints) -> Floats:
        """Returns the scores of these numbers in a visitor's list. See `with_visitor`."""
        views = with_visitor(self.views, self.model.kind, near, weights, events)
        source = np.full(len(targets), self.csr.nodes)
        return self._replace(views=views)._scores(LISTS, source, targets)

    def for_budget(self, budget: int) -> "LearnedScorer":
        """Returns this scorer, with each of its indices prepared for the budget."""
        return self._replace(
            proposers=self.proposers and self.proposers.for_budget(budget),
            stand_ins={name: own.for_budget(budget) for name, own in self.stand_ins.items()},
        )

    def contributions(self, purpose: str, a: int, b: int) -> Contributions:
        """Returns the breakdown of the score that `best` (LISTS) or `pairs` (PAIRS) gives.

        `a` and `b` are places. Without trees, the best single index is the only feature.
        """
        part, places = self.model.parts[self.parts[purpose]], (np.array([a]), np.array([b]))
        if purpose in self.stand_ins:
            whole = self.stand_ins[purpose].pairs(*places)
            return Contributions(float(whole[0]), 0.0, (part.best_index,), whole, whole)
        ends = self.csr.numbers_at(places[0]), self.csr.numbers_at(places[1])
        if purpose == PAIRS:
            ends = oriented(self.views, self.model.kind, *ends)
        matrix = self._matrix(purpose, *ends)
        baseline, contributions = contributions_of(part.trees, matrix[:, 0])
        [total] = self.forests[purpose].scores(matrix)
        score, start = part.calibration(np.array([total, baseline])).tolist()
        # The calibration stretches all contributions alike.
        contributions = contributions * (
            (score - start) / (total - baseline) if total != baseline else 1
        )
        return Contributions(score, start, part.features, matrix[:, 0], contributions)

    def _matrix(self, purpose: str, a: Ints, b: Ints) -> Floats:
        """Returns the model's features for pairs of numbers. An unknown one is an InputError."""
        name = self.parts[purpose]
        if name == REPEATS:
            features = repeat_features(self.views, self.csr, self.places, a, b)
        else:
            features = (near_features if name == LISTS else far_features)(self.views, a, b)
        wanted = self.model.parts[name].features
        if not {*wanted} <= {*features}:
            raise InputError(
                "The model's features are not those that this pe-spark computes for such a graph. "
                "Train a new one."
            )
        return matrix_of({feature: features[feature] for feature in wanted})

    def _scores(self, purpose: str, a: Ints, b: Ints) -> Floats:
        sums = self.forests[purpose].scores(self._matrix(purpose, a, b))
        return self.model.parts[self.parts[purpose]].calibration(sums)

    def _lists(
        self, proposers: Proposers, spec: SearchSpec, sources: Ints
    ) -> Iterator[BestTargets]:
        """Yields the best candidates of a few sources at a time, which bounds the memory used."""
        roles = spec.roles
        depth = depth_for(spec.keep, int(np.count_nonzero(roles & SOURCE)) if spec.pooled else 1)
        depth = min(depth, self.csr.nodes)
        for some in few_at_a_time(
            spec, sources[proposers.knows(sources)], _PAIRS_AT_ONCE // depth // 2
        ):
            src, dst = a, b = proposers.candidates(spec, some, depth)
            if spec.once:
                # A pair that qualifies both ways is scored from its end of lower degree, as in
                # `pairs`, and is listed with the smaller number first.
                both = (roles[self.places[b]] & SOURCE > 0) & (roles[self.places[a]] & TARGET > 0)
                own = ~both | (oriented(self.views, self.model.kind, a, b)[0] == a)
                a, b, swap = a[own], b[own], (both & (a > b))[own]
                src, dst = np.where(swap, b, a), np.where(swap, a, b)
            yield ranked(src, dst, self._scores(LISTS, a, b), spec.keep, spec.pooled)


def depth_for(keep: int, sources: int = 1) -> int:
    """Returns how many targets each index proposes for a source, to fill a list of `keep`.

    `sources` is how many sources contribute to that one list: more than 1 for `--top`.
    """
    return max(DEPTH, keep if sources <= 1 else min(keep, 4 * keep // sources))
