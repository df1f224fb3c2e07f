"""From a query to the plan that answers it, for `score` and for the lists of `evaluate` alike."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.kept import Kept
from pe_spark._graph.ids import RIGHT
from pe_spark._graph.links import Links
from pe_spark._graph.lists import Listed
from pe_spark._kernel.indices import CONTENT, INDICES, POPULAR, SEQUENCE
from pe_spark._kernel.path_search.scorer import IndexScorer, Scorer
from pe_spark._kernel.path_search.spec import EXACT, TARGET, Barred
from pe_spark._kernel.scorers.among import AmongScorer
from pe_spark._kernel.scorers.capping import Cap
from pe_spark._kernel.sequence.table import Sequences, build_sequences
from pe_spark._search import plan as plans
from pe_spark._search.layout import SearchLayout, allowed_targets, lay_out, with_pairs, with_sources
from pe_spark._search.plan import SearchPlan
from pe_spark._search.query import Query
from pe_spark._search.reasons import Reasoner
from pe_spark._search.request import ALLOWED
from pe_spark._search.runner import Value
from pe_spark._search.search import Recall
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._attributes.scorer import ContentScorer
    from pe_spark._ranker.model import Model
    from pe_spark._ranker.views import Views

RECALL_SAMPLE = 1000
RECALL_TASKS = 8
"""An exact search has arrays over all nodes, so only so many cores run that of the sample."""
BUDGETS = tuple(250 << step for step in range(11))
"""Those that --recall tries in turn. It then tries halfway back to the last that fell short."""


class Planner:
    """Makes a query's layout, and then each plan when it is first needed.

    `model` may train, so it is called only then. What other queries on the same `links` can use
    again is in `kept`.
    """

    def __init__(
        self,
        links: Held[Links],
        lists: Mapping[str, Held[Listed]],
        query: Query,
        model: Callable[[], "Model | None"],
        kept: Kept,
        save_as: str | None = None,
    ) -> None:
        self._links, self._query, self._model, self._kept = links, query, model, kept
        self._for_all, self.order = lay_out(links, lists, query, kept, save_as)
        """`order` is equal for layouts whose nodes have the same places."""
        self.layout, self._allowed = self._for_all, lists.get(ALLOWED)
        if "nodes" in lists:
            self.layout = self.layout.derive(with_sources, self.places, lists["nodes"])
        if "pairs" in lists:
            self.layout = with_pairs(self.layout, lists["pairs"], query.lists_pairs_once)

    def keeping(self, key: Hashable, make: Callable[[SearchLayout], Value]) -> Held[Value]:
        """Returns `make(layout)`, which is kept for all layouts with this order of places."""
        return self._kept.get((self.order, key), lambda: self._for_all.derive(make))

    @property
    def places(self) -> Held[Ints]:
        """Each node's place, by number."""
        return self.keeping("places", lambda layout: layout.csr.places())

    @cached_property
    def _scorer(self) -> tuple[Held[Scorer], Hashable]:
        """The scorer for an exact search, and its key in `kept`."""
        links, query, index = self._links, self._query, self._query.index
        model = self._model() if index.is_learned else None
        if model is not None and "targets" in query.lists:
            # Few walks would end at a listed target, whereas the kernel's search looks at no other.
            model = replace(model, proposes_by_walks=False)
        is_clustered = index.name == CONTENT and query.is_approximate

        def scorer_of(
            layout: SearchLayout, graph: Links, views: "Views | None", order: Sequences | None
        ) -> Scorer:
            csr, degrees, spec = layout.csr, layout.degrees, layout.spec
            scorer = plans.scorer_of(index, graph, csr, degrees, views, model, order, spec)
            return cast("ContentScorer", scorer).with_clusters() if is_clustered else scorer

        def make() -> Held[Scorer]:
            views = self._kept.get(
                ("views", model and model.view_spec(index.predicts_repeats)),
                lambda: plans.views_for(model, links, index),
            )
            order = self.sequences if index.name == SEQUENCE else links.derive(lambda _: None)
            return self._for_all.derive(scorer_of, links, views, order)

        key = self.order, index.key, model, query.similar, query.side, is_clustered
        return self._kept.get(key, make), key

    @property
    def scorer(self) -> Held[Scorer]:
        """The scorer for an exact search."""
        return self._scorer[0]

    @property
    def sequences(self) -> Held[Sequences]:
        """The table of `sequence`. For --similar, the histories are those of the other side."""
        query = self._query
        ends = (RIGHT - query.sides[0],) if query.similar else query.source_ends
        return self._kept.get((SEQUENCE, ends), lambda: build_sequences(self._links, ends))

    @cached_property
    def _exact(self) -> Held[SearchPlan]:
        return self._plan_with(self.scorer)

    def _plan_with(self, scorer: Held[Scorer]) -> Held[SearchPlan]:
        """Returns the layout with this scorer, and with what the query's rules and reasons take."""
        query, links = self._query, self._links
        plan = self.layout.derive(SearchPlan, scorer)
        if query.reasons:
            reasoner = self._kept.get(
                (scorer, query.reasons),
                lambda: self._for_all.derive(partial(Reasoner.of, query), links, scorer),
            )
            plan = plan.derive(lambda own, made: own._replace(reasoner=made), reasoner)
        if query.fill:
            popular = INDICES[POPULAR].on(query.kind)
            filler = self.keeping("filler", lambda it: IndexScorer.of(popular, it.csr, it.degrees))
            plan = plan.derive(lambda own, made: own._replace(filler=made), filler)
        if query.at_most:
            cap = self._kept.get(
                (self.order, "cap", query.at_most),
                lambda: self._for_all.derive(partial(_cap_of, query.at_most), links),
            )
            plan = plan.derive(lambda own, made: own._replace(cap=made), cap)
        if self._allowed is not None:
            return plan.derive(_among, allowed_targets(self._for_all, self._allowed, query))
        return plan.derive(_among) if query.spurious else plan

    @cached_property
    def budget(self) -> int:
        """The one given, or one that reaches the wanted recall on a sample, or `EXACT`."""
        if self._query.recall is not None:
            return self._chosen[0]
        return self._query.budget or EXACT

    @cached_property
    def _chosen(self) -> tuple[int, Held[SearchPlan]]:
        """The budget for --recall, and its plan, which has already remembered some rows."""
        wanted = self._query.recall
        assert wanted is not None
        sample = self._sample(seed=1)
        exact = self._best_for(sample, self._exact)
        margin = math.sqrt(wanted * (1 - wanted) / RECALL_SAMPLE)

        def if_enough(budget: int) -> Held[SearchPlan] | None:
            """Returns the budget's plan if that reaches the recall, and otherwise None."""
            scorer = self._scorer_for(budget)
            tried = self._within(budget, scorer)
            if _fraction_found(exact, self._best_for(sample, tried)) >= wanted + margin:
                return tried
            tried.release()
            scorer.release()
            return None

        for budget in BUDGETS:
            if plan := if_enough(budget):
                halfway = budget * 3 // 4
                if budget > BUDGETS[0] and (cheaper := if_enough(halfway)):
                    plan.release()
                    return halfway, cheaper
                return budget, plan
        return EXACT, self._exact

    @cached_property
    def plan(self) -> Held[SearchPlan]:
        """The plan that answers the query."""
        if self._query.recall is not None:
            return self._chosen[1]
        if self.budget == EXACT:
            return self._exact
        key = self._scorer[1], self.budget
        return self._within(self.budget, self._kept.get(key, lambda: self._scorer_for(self.budget)))

    def recall(self) -> Recall | None:
        """Returns the recall of an approximate search, against the exact answer for a sample."""
        if not self._query.is_approximate:
            return None
        sample = self._sample(seed=0)
        exact, found = (self._best_for(sample, plan) for plan in (self._exact, self.plan))
        return Recall(_fraction_found(exact, found), len(sample), self.budget)

    def _within(self, budget: int, scorer: Held[Scorer]) -> Held[SearchPlan]:
        return self._plan_with(scorer).derive(partial(plans.within_budget, budget))

    def _scorer_for(self, budget: int) -> Held[Scorer]:
        return self.scorer.derive(lambda exact: exact.for_budget(budget))

    def _sample(self, seed: int) -> Ints:
        """Returns the places of random sources, ascending. They do not depend on the layout."""

        def draw(layout: SearchLayout) -> Ints:
            numbers = np.sort(layout.csr.numbers[layout.sources])
            size = min(len(numbers), RECALL_SAMPLE)
            sample = np.random.default_rng(seed).choice(numbers, size, replace=False)
            return np.flatnonzero(np.isin(layout.csr.numbers, sample, kind="table"))

        return self.layout.ask(draw)

    def _best_for(self, sample: Ints, plan: Held[SearchPlan]) -> Ints:
        tasks = min(plan.cores, RECALL_TASKS)
        return np.concatenate(
            plan.map(lambda held, task: plans.best_keys(held, sample[task::tasks]), tasks)
        )


def _cap_of(most: int | None, layout: SearchLayout, links: Links) -> Cap:
    is_target = layout.spec.roles[layout.csr.places()[:-1]] & TARGET > 0
    return Cap.of(links.group_numbers(), most or 0, is_target)


def _among(plan: SearchPlan, listed: Barred | None = None) -> SearchPlan:
    return plan._replace(scorer=AmongScorer(plan.scorer, plan.layout.csr, listed))


def _fraction_found(wanted: Ints, found: Ints) -> float:
    return float(np.isin(wanted, found).mean()) if len(wanted) else 1.0
