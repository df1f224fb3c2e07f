"""The kernel's answer to a query: its forecast, and its batches of scores."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pe_spark._base.limits import MAX_STEPS_PER_CORE
from pe_spark._graph.links import Links
from pe_spark._jobs.engine import HUBS_SHOWN, Estimate, Recall, Rows
from pe_spark._kernel.path_search.spec import EXACT
from pe_spark._search import plan as plans
from pe_spark._search.forecast import sampled_seconds, sampled_steps
from pe_spark._search.plan import SearchLayout
from pe_spark._search.planning import (
    RECALL_TASKS,
    Planner,
    match_lists,
    with_listed_sources,
)
from pe_spark._search.query import Query
from pe_spark._search.runner import Hosts, task_count
from pe_spark._search.sizing import JobSize, describe_needs
from pe_spark._tasks.held import Held
from pe_spark._write.table import Table

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

_BATCH_STEPS, _CORES_PER_BATCH = 5 * 10**10, 4
_PATHS_PER_STEP = 4
"""What a step of the budget costs, counted in an exact search's paths."""
_SOURCE_OVERHEAD = 1000
_RANKED_SOURCE, _RANKED_PAIR = 400_000, 100_000
"""What the ranker's bounded work on one costs, counted in the same way."""
_RANKERS_MEMOS = 3
"""How many indices propose the ranker's candidates."""


class _Forecast(NamedTuple):
    paths: float
    rows: float
    items: int
    """The sources, or the given pairs."""


class KernelSearch:
    """Implements `Search`. The sources are split into batches, and a batch's among its tasks."""

    def __init__(
        self,
        hosts: Hosts,
        links: Held[Links],
        query: Query,
        lists: Mapping[str, Rows],
        model: Callable[[], "Model | None"],
        batch_paths: int | None,
    ) -> None:
        self._hosts, self._query, self._cores = hosts, query, links.cores
        self._batch_paths = batch_paths
        matched = match_lists(hosts, links.derive(lambda held: held.ids), query, lists)
        if query.fill and "nodes" in lists:
            links, matched = with_listed_sources(links, matched, query)
        self._layout = plans.build_layout(links, matched, query, save_as="neighbour-lists")
        self._planner = Planner(links, self._layout, query, model)
        self.schema = query.schema(self._layout.ask(partial(_output_types, query)))

    @cached_property
    def _forecast(self) -> _Forecast:
        return self._layout.ask(partial(_forecast, self._query, self._planner.budget))

    @cached_property
    def estimate(self) -> Estimate:
        paths, rows, items = self._forecast
        batch_steps, steps = _BATCH_STEPS * max(self._cores // _CORES_PER_BATCH, 1), paths
        # A sample takes time, and below this it could change neither the batches nor the verdict.
        matters_from = MAX_STEPS_PER_CORE * self._cores if self._batch_paths else batch_steps
        if paths > matters_from and self._skips_paths():
            steps = min(self._planner.plan.ask(sampled_steps), paths)
        batches = paths / self._batch_paths if self._batch_paths else steps / batch_steps
        return Estimate(paths, rows, max(min(math.ceil(batches), items), 1), steps)

    def _skips_paths(self) -> bool:
        """Returns whether this is an exact search for the best few, which follows few paths."""
        query = self._query
        keeps_few = bool(query.top_k or query.top) and "pairs" not in query.lists
        return keeps_few and query.index.has_terms and self._planner.budget == EXACT

    @cached_property
    def _core_seconds(self) -> float:
        return self._planner.plan.ask(sampled_seconds)

    def seconds(self) -> float | None:
        if self._query.must_train:
            return None
        return self._core_seconds / min(self._cores, self._forecast.items or 1)

    def needs(self) -> dict[str, str]:
        kind, views = self._query.kind, 0
        if self._query.index.is_learned:
            views = 1
            if kind.directed:
                views += 1
            if kind.weighted:
                views += 1
        is_exact = self._planner.budget == EXACT
        memos = _RANKERS_MEMOS if self._query.index.is_learned else 1

        def size_of(layout: SearchLayout) -> JobSize:
            return JobSize(
                nodes=layout.csr.nodes,
                links=layout.degrees.links,
                id_bytes=sum(side.nbytes for side in layout.ids.sides),
                distinct_degrees=len(layout.degrees.values),
                is_weighted=kind.weighted,
                views=views,
                exact_cores=None if is_exact else RECALL_TASKS,
                budgeted_memos=0 if is_exact or not layout.csr.hubs else memos,
            )

        cores, space = self._hosts.executor()
        return describe_needs(self._layout.ask(size_of), self.estimate.rows, cores, space)

    def hubs(self) -> list[tuple[Any, int]]:
        return self._layout.ask(lambda layout: plans.highest_degrees(layout, HUBS_SHOWN))

    def batch(self, number: int) -> Table:
        return self._batch_of(number, self.estimate.batches)

    def everything(self) -> Table:
        return self._batch_of(0, 1)

    def recall(self) -> Recall | None:
        return self._planner.recall()

    def _batch_of(self, number: int, batches: int) -> Table:
        query, schema, (paths, _, items) = self._query, self.schema, self._forecast
        tasks = task_count((paths + _SOURCE_OVERHEAD * items) / batches, self._cores)
        if query.top:
            # Each task finds its own floor for the graph's best, so fewer tasks skip more sources.
            tasks = min(tasks, self._cores)
        rows = partial(plans.best_rows, schema=schema, sides=query.column_sides)
        if "pairs" in query.lists:
            rows = partial(plans.pair_rows, is_symmetric=query.lists_pairs_once)
        # Numbered so, a batch has the same sources however many tasks it is cut into.
        return self._hosts.table(
            self._planner.plan,
            lambda plan, task: rows(plan, number + batches * task, batches * tasks),
            tasks,
            schema,
        )


def _output_types(query: Query, layout: SearchLayout) -> Any:
    if layout.pairs is not None:
        return layout.pairs.ids.types
    return [layout.ids.types[side] for side in query.column_sides]


def _forecast(query: Query, budget: int, layout: SearchLayout) -> _Forecast:
    is_ranked = query.index.is_learned
    if layout.pairs is not None:
        pairs = len(layout.pairs.keys)
        each = _RANKED_PAIR if is_ranked else float(layout.csr.paths_from(2).mean())
        return _Forecast(pairs * each, pairs, pairs)
    paths, reach = plans.paths_and_reach(layout, query.index)
    if budget != EXACT:
        paths = np.minimum(paths, _PATHS_PER_STEP * budget)
    total = len(paths) * _RANKED_SOURCE if is_ranked and (query.top_k or query.top) else paths.sum()
    if query.fill:
        reach = np.full(len(reach), float(layout.csr.nodes))
    rows = query.most_rows(reach.sum(), np.minimum(reach, query.top_k or 0).sum())
    return _Forecast(float(total), rows, len(paths))
