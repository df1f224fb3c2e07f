"""The kernel's answer to a query: its forecast, and its batches of scores."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats
from pe_spark._base.kept import Kept
from pe_spark._base.limits import MAX_STEPS_PER_CORE
from pe_spark._graph.ids import RIGHT
from pe_spark._graph.links import Links
from pe_spark._kernel.indices import CONTENT
from pe_spark._kernel.path_search.spec import EXACT
from pe_spark._read.rows import Rows
from pe_spark._search import plan as plans
from pe_spark._search.forecast import sampled_seconds, sampled_steps
from pe_spark._search.layout import SearchLayout, highest_degrees
from pe_spark._search.matching import match_lists, with_listed_sources
from pe_spark._search.planning import (
    RECALL_TASKS,
    Planner,
)
from pe_spark._search.query import Query
from pe_spark._search.request import DISLIKES
from pe_spark._search.runner import Runner, task_count
from pe_spark._search.search import HUBS_SHOWN, Estimate, Recall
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
_STEPS_PER_VECTOR, _DIMENSIONS_PER_STEP = 4, 64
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
        runner: Runner,
        links: Held[Links],
        query: Query,
        lists: Mapping[str, Rows],
        model: Callable[[], "Model | None"],
        batch_paths: int | None,
        kept: Kept,
    ) -> None:
        self._runner, self._query, self._cores = runner, query, links.cores
        self._batch_paths = batch_paths
        ids = links.derive(lambda held: held.ids)
        asked = {name: rows for name, rows in lists.items() if name != DISLIKES}
        matched = match_lists(runner, ids, query, asked)
        if DISLIKES in lists:
            own = {DISLIKES: lists[DISLIKES]}
            matched |= kept.get(DISLIKES, lambda: match_lists(runner, ids, query, own))
        if query.fill and "nodes" in lists and matched["nodes"].ask(lambda it: it.matches.unknown):
            # The graph with the new nodes serves only this query.
            (links, matched), kept = with_listed_sources(links, matched, query), Kept(0)
        self._planner = Planner(links, matched, query, model, kept, save_as="neighbour-lists")
        self._links, self._layout = links, self._planner.layout
        self.schema = query.schema(*self._layout.ask(partial(_output_types, query)))

    @cached_property
    def _forecast(self) -> _Forecast:
        is_by_pair = "pairs" in self._query.lists or self._query.ranks_listed_pairs
        length = 2 if is_by_pair else self._query.index.length
        paths = self._planner.keeping(("paths", length), lambda it: it.csr.paths_from(length))
        forecast = partial(_forecast, self._query, self._planner.budget)
        return self._layout.derive(forecast, paths).ask(lambda found: found)

    @cached_property
    def estimate(self) -> Estimate:
        paths, rows, items = self._forecast
        batch_steps, steps = _BATCH_STEPS * max(self._cores // _CORES_PER_BATCH, 1), paths
        # A sample takes time, and below this it could change neither the batches nor the verdict.
        matters_from = MAX_STEPS_PER_CORE * self._cores if self._batch_paths else batch_steps
        if paths > matters_from and self._skips_paths():
            steps = min(self._planner.plan.ask(sampled_steps), paths)
        if self._query.index.name == CONTENT and self._planner.budget == EXACT:
            steps *= self._links.ask(_steps_per_comparison)
        batches = paths / self._batch_paths if self._batch_paths else steps / batch_steps
        return Estimate(paths, rows, max(min(math.ceil(batches), items), 1), steps)

    def _skips_paths(self) -> bool:
        """Returns whether this is an exact search for the best few, which follows few paths."""
        query = self._query
        keeps_few = bool(query.top_k or query.top) and "pairs" not in query.lists
        keeps_few &= not query.ranks_listed_pairs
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

        cores, space = self._runner.executor()
        return describe_needs(self._layout.ask(size_of), self.estimate.rows, cores, space)

    def hubs(self) -> list[tuple[Any, int]]:
        return self._layout.ask(lambda layout: highest_degrees(layout, HUBS_SHOWN))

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
            rows = partial(plans.pair_rows, schema=schema, is_symmetric=query.lists_pairs_once)
        # Numbered so, a batch has the same sources however many tasks it is cut into.
        return self._runner.table(
            self._planner.plan,
            lambda plan, task: rows(plan, number + batches * task, batches * tasks),
            tasks,
            schema,
        )


def _steps_per_comparison(links: Links) -> float:
    """Returns what the cosine of two nodes' attributes costs, counted in the kernel's steps."""
    dimensions = sum(table.vectors.dense.shape[1] for table in links.attributes if table)
    return _STEPS_PER_VECTOR + dimensions / _DIMENSIONS_PER_STEP if dimensions else 1.0


def _output_types(query: Query, layout: SearchLayout) -> Any:
    """Returns the types of the ids in `src` and `dst`, and that of the sources' neighbours."""
    types = layout.ids.types
    if layout.pairs is not None:
        return layout.pairs.ids.types, types[RIGHT]
    return [types[side] for side in query.column_sides], types[RIGHT]


def _forecast(query: Query, budget: int, layout: SearchLayout, all_paths: Floats) -> _Forecast:
    is_ranked = query.index.is_learned
    if layout.pairs is not None:
        pairs = len(layout.pairs.keys)
        each = _RANKED_PAIR if is_ranked else float(all_paths.mean())
        return _Forecast(pairs * each, pairs, pairs)
    paths, reach = plans.paths_and_reach(layout, query.index, all_paths)
    if budget != EXACT:
        paths = np.minimum(paths, _PATHS_PER_STEP * budget)
    total = len(paths) * _RANKED_SOURCE if is_ranked and (query.top_k or query.top) else paths.sum()
    if query.fill or query.ranks_listed_pairs:
        reach = np.full(len(reach), float(layout.csr.nodes))
    rows = query.most_rows(reach.sum(), np.minimum(reach, query.top_k or 0).sum())
    return _Forecast(float(total), rows, len(paths))
