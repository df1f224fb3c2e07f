"""From a query to the plan that answers it, for `score` and for the lists of `evaluate` alike."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._graph.ids import LEFT, Ids
from pe_spark._graph.links import Links
from pe_spark._graph.lists import Listed, list_nodes, list_pairs, rematched
from pe_spark._graph.newcomers import on_side, with_nodes
from pe_spark._jobs.engine import Recall, Rows
from pe_spark._kernel.indices import CONTENT
from pe_spark._kernel.path_search.spec import EXACT
from pe_spark._search import plan as plans
from pe_spark._search.plan import SearchLayout, SearchPlan
from pe_spark._search.query import Query
from pe_spark._search.request import DEFAULT_BUDGET, LIST_COLUMNS, NODE
from pe_spark._search.runner import Hosts
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._attributes.scorer import ContentScorer
    from pe_spark._ranker.model import Model

RECALL_SAMPLE = 1000
RECALL_TASKS = 8
"""An exact search has arrays over all nodes, so only so many cores run that of the sample."""
BUDGETS = tuple(250 << step for step in range(11))
"""Those that --recall tries in turn. It then tries halfway back to the last that fell short."""


def sides_of_list(name: str, query: Query) -> list[int]:
    """Returns the side of the graph on which each set of a list's ids is."""
    if LIST_COLUMNS[name] == NODE:
        return [query.side_of(name)]
    return [*query.column_sides] if query.kind.two_sided else [LEFT]


def match_lists(
    hosts: Hosts, ids: Held[Ids], query: Query, lists: Mapping[str, Rows]
) -> dict[str, Held[Listed]]:
    """Returns the lists by name, set against these ids, after reporting those that they lack."""
    matched = {}
    for name, rows in lists.items():
        if LIST_COLUMNS[name] == NODE:
            matched[name] = list_nodes(hosts.source(rows), ids, *sides_of_list(name, query))
        else:
            matched[name] = list_pairs(
                hosts.source(rows), ids, query.kind, name != "pairs", query.column_sides
            )
        matches = matched[name].ask(lambda held: held.matches)
        matches.report(f"--{name}", query.kind, needs_any=query.needs_known_nodes(name))
    return matched


def with_listed_sources(
    links: Held[Links], lists: Mapping[str, Held[Listed]], query: Query
) -> tuple[Held[Links], dict[str, Held[Listed]]]:
    """Returns the graph with every id of `nodes` as a node, and the lists matched to that."""
    side = query.side_of("nodes")
    listed = links.beside(lists["nodes"]).derive(
        lambda held: on_side(held[0].ids, side, held[1].ids.of(LEFT))
    )
    links = with_nodes(links, listed)
    ids = links.derive(lambda held: held.ids)
    return links, {name: matched_to(ids, own, name, query) for name, own in lists.items()}


def matched_to(ids: Held[Ids], listed: Held[Listed], name: str, query: Query) -> Held[Listed]:
    """Returns the list that the option `name` gave, matched to the ids of another graph."""
    sides = sides_of_list(name, query)
    return listed.beside(ids).derive(lambda held: rematched(*held, sides))


class Planner:
    """Makes each plan when it is first needed. `model` may train, so it is called only then."""

    def __init__(
        self,
        links: Held[Links],
        layout: Held[SearchLayout],
        query: Query,
        model: Callable[[], "Model | None"],
    ) -> None:
        self._links, self._layout, self._query, self._model = links, layout, query, model

    @cached_property
    def _exact(self) -> Held[SearchPlan]:
        model = self._model() if self._query.index.is_learned else None
        return plans.plan_of(self._layout, self._links, self._query, model)

    @cached_property
    def budget(self) -> int:
        """The one given, or one that reaches the wanted recall on a sample, or `EXACT`."""
        if self._query.recall is not None:
            return self._chosen[0]
        return self._query.budget or (DEFAULT_BUDGET if self._is_always_approximate() else EXACT)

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
            tried = self._within(budget)
            if _fraction_found(exact, self._best_for(sample, tried)) >= wanted + margin:
                return tried
            tried.release()
            return None

        for budget in BUDGETS:
            if plan := if_enough(budget):
                halfway = budget * 3 // 4
                if budget > BUDGETS[0] and (cheaper := if_enough(halfway)):
                    plan.release()
                    return halfway, cheaper
                return budget, plan
        return EXACT, self._exact

    def _is_always_approximate(self) -> bool:
        """Returns whether this is a search among more dense vectors than can all be compared."""
        query = self._query
        if query.index.name != CONTENT or not (query.top_k or query.top):
            return False
        return self._exact.ask(lambda plan: cast("ContentScorer", plan.scorer).is_clustered)

    @cached_property
    def plan(self) -> Held[SearchPlan]:
        """The plan that answers the query."""
        if self._query.recall is not None:
            return self._chosen[1]
        return self._exact if self.budget == EXACT else self._within(self.budget)

    def recall(self) -> Recall | None:
        """Returns the recall of an approximate search, against the exact answer for a sample."""
        if not self._query.is_approximate and self.budget == EXACT:
            return None
        sample = self._sample(seed=0)
        exact, found = (self._best_for(sample, plan) for plan in (self._exact, self.plan))
        return Recall(_fraction_found(exact, found), len(sample), self.budget)

    def _within(self, budget: int) -> Held[SearchPlan]:
        return self._exact.derive(lambda plan: plans.within_budget(plan, budget))

    def _sample(self, seed: int) -> Ints:
        """Returns the places of random sources, ascending. They do not depend on the layout."""

        def draw(layout: SearchLayout) -> Ints:
            numbers = np.sort(layout.csr.numbers[layout.sources])
            size = min(len(numbers), RECALL_SAMPLE)
            sample = np.random.default_rng(seed).choice(numbers, size, replace=False)
            return np.flatnonzero(np.isin(layout.csr.numbers, sample, kind="table"))

        return self._layout.ask(draw)

    def _best_for(self, sample: Ints, plan: Held[SearchPlan]) -> Ints:
        tasks = min(plan.cores, RECALL_TASKS)
        return np.concatenate(
            plan.map(lambda held, task: plans.best_keys(held, sample[task::tasks]), tasks)
        )


def _fraction_found(wanted: Ints, found: Ints) -> float:
    return float(np.isin(wanted, found).mean()) if len(wanted) else 1.0
