"""The kernel's answer to a request."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from pe_spark._core import plan as plans
from pe_spark._core.arrays import Ints
from pe_spark._core.graph.links import Links
from pe_spark._core.graph.lists import Listed, list_nodes, list_pairs
from pe_spark._core.held import Held
from pe_spark._core.kernel.goal import EXACT
from pe_spark._core.plan import Layout, Plan, Wish
from pe_spark._core.publishing.table import Table
from pe_spark._runners.interface import HUBS_SHOWN, Estimate, Recall, Request
from pe_spark._runners.kernel.hosts import Hosts, task_count
from pe_spark._runners.kernel.sizing import JobSize, describe_needs

RECALL_SAMPLE = 1000
RECALL_TASKS = 8
"""An exact search has arrays over all nodes, so only so many cores run that of the sample."""
BUDGETS = tuple(250 << step for step in range(11))
"""Those that --recall chooses from."""
_BATCH_PATHS, _CORES_PER_BATCH = 5 * 10**10, 4
_PATHS_PER_STEP = 4
"""What a step of the budget costs, counted in an exact search's paths."""
_SOURCE_OVERHEAD = 1000
_RANKED_SOURCE, _RANKED_PAIR = 400_000, 100_000
"""What the ranker's bounded work on one costs, counted in the same way."""


class KernelSearch:
    def __init__(
        self, hosts: Hosts, links: Held[Links], request: Request, batch_paths: int | None
    ) -> None:
        self._hosts, self._request, self._cores = hosts, request, links.cores
        self._batch_paths = batch_paths or _BATCH_PATHS * max(links.cores // _CORES_PER_BATCH, 1)
        self._links = links
        sides = None if request.side == "both" else request.sides
        wish = Wish(
            request.index.length,
            request.top_k,
            request.top,
            request.lists_pairs_once,
            request.include_linked,
            sides,
            request.index.is_learned,
        )
        self._layout = plans.lay_out(links, self._lists(), wish)
        self.schema = request.schema(self._layout.ask(_output_types))

    def _lists(self) -> dict[str, Held[Listed]]:
        """Returns the request's lists by name, after reporting the ids that the graph lacks."""
        request, source, lists = self._request, self._hosts.source, {}
        ids, (source_side, target_side) = self._links.derive(lambda held: held.ids), request.sides
        if request.pairs:
            lists["pairs"] = list_pairs(source(request.pairs), ids, request.kind, distinct=False)
        if request.nodes:
            lists["nodes"] = list_nodes(source(request.nodes), ids, source_side)
        if request.targets:
            lists["targets"] = list_nodes(source(request.targets), ids, target_side)
        if request.exclude:
            lists["exclude"] = list_pairs(source(request.exclude), ids, request.kind, distinct=True)
        for name, listed in lists.items():
            matches = listed.ask(lambda held: held.matches)
            matches.report(f"--{name}", needs_any=name in ("nodes", "targets"))
        return lists

    @cached_property
    def _exact(self) -> Held[Plan]:
        index, make = self._request.index, self._request.model
        model = make() if make else None
        return plans.plan_of(self._layout, self._links, index, model)

    @cached_property
    def _budget(self) -> int:
        """The least that reaches the wanted recall on a sample, with a margin for its noise."""
        wanted = self._request.recall
        if wanted is None:
            return self._request.budget or EXACT
        sample = self._sample(seed=1)
        exact = self._best_for(sample, self._exact)
        margin = math.sqrt(wanted * (1 - wanted) / RECALL_SAMPLE)
        for budget in BUDGETS:
            tried = self._within(budget)
            share = _share_found(exact, self._best_for(sample, tried))
            tried.release()
            if share >= wanted + margin:
                return budget
        return EXACT

    def _within(self, budget: int) -> Held[Plan]:
        return self._exact.derive(lambda plan: plans.within_budget(plan, budget))

    @cached_property
    def _plan(self) -> Held[Plan]:
        return self._exact if self._budget == EXACT else self._within(self._budget)

    @cached_property
    def _forecast(self) -> tuple[float, float, float, int]:
        request = self._request
        most = _PATHS_PER_STEP * self._budget or math.inf
        pairs = request.pairs.facts.count if request.pairs else None
        work, reach, kept, sources = self._layout.ask(
            partial(_forecast, request.index.length, request.top_k, pairs, most)
        )
        if request.index.is_learned and (request.top_k or request.top or pairs):
            work = sources * (_RANKED_PAIR if pairs else _RANKED_SOURCE)
        return work, reach, kept, sources

    @cached_property
    def estimate(self) -> Estimate:
        work, reach, kept, sources = self._forecast
        batches = max(min(math.ceil(work / self._batch_paths), sources), 1)
        return Estimate(work, self._request.rows(reach, kept), batches)

    def needs(self) -> dict[str, str]:
        request, kind = self._request, self._request.kind
        views = 1 + kind.directed + kind.weighted if request.index.is_learned else 0
        exact_cores = None if self._budget == EXACT else RECALL_TASKS

        def size_of(layout: Layout) -> JobSize:
            degrees, id_bytes = layout.degrees, sum(side.nbytes for side in layout.ids.sides)
            return JobSize(
                layout.csr.nodes,
                degrees.links,
                id_bytes,
                len(degrees.values),
                kind.weighted,
                views,
                exact_cores,
            )

        cores, space = self._hosts.executor()
        return describe_needs(self._layout.ask(size_of), self.estimate.rows, cores, space)

    def hubs(self) -> list[tuple[Any, int]]:
        return self._layout.ask(lambda layout: plans.largest_hubs(layout, HUBS_SHOWN))

    def batch(self, number: int) -> Table:
        return self._share(number, self.estimate.batches)

    def everything(self) -> Table:
        return self._share(0, 1)

    def _share(self, number: int, batches: int) -> Table:
        request, schema = self._request, self.schema
        work, _, _, sources = self._forecast
        tasks = task_count((work + _SOURCE_OVERHEAD * sources) / batches, self._cores)
        if request.top:
            # Each task finds its own floor for the graph's best, so fewer tasks skip more sources.
            tasks = min(tasks, self._cores)
        rows = partial(plans.best_rows, schema=schema)
        if request.pairs is not None:
            rows = partial(plans.pair_rows, may_turn=request.lists_pairs_once)
        return self._hosts.table(
            self._plan,
            lambda plan, task: rows(plan, number + batches * task, batches * tasks),
            tasks,
            schema,
        )

    def recall(self) -> Recall | None:
        if self._request.budget is None and self._request.recall is None:
            return None
        sample = self._sample(seed=0)
        exact, found = (self._best_for(sample, plan) for plan in (self._exact, self._plan))
        return Recall(
            _share_found(exact, found), min(self._forecast[3], RECALL_SAMPLE), self._budget
        )

    def _sample(self, seed: int) -> Ints:
        """Returns the places of random sources, ascending. They do not depend on the layout."""

        def draw(layout: Layout) -> Ints:
            numbers = np.sort(layout.csr.numbers[layout.sources])
            size = min(len(numbers), RECALL_SAMPLE)
            sample = np.random.default_rng(seed).choice(numbers, size, replace=False)
            return np.flatnonzero(np.isin(layout.csr.numbers, sample, kind="table"))

        return self._layout.ask(draw)

    def _best_for(self, sample: Ints, plan: Held[Plan]) -> Ints:
        tasks = min(self._cores, RECALL_TASKS)
        return np.concatenate(
            plan.map(lambda held, task: plans.best_keys(held, sample[task::tasks]), tasks)
        )


def _output_types(layout: Layout) -> Any:
    return (layout.ids if layout.pairs is None else layout.pairs.ids).types


def _forecast(
    length: int, top_k: int | None, pairs: int | None, most: float, layout: Layout
) -> tuple[float, float, float, int]:
    """The work, the candidates, those that are kept, and the sources or pairs."""
    csr = layout.csr
    if pairs is not None:
        return pairs * float(csr.paths_from(2).mean()), pairs, pairs, pairs
    paths, reach = plans.paths_and_reach(layout, length)
    kept = np.minimum(reach, top_k or 0).sum()
    return float(np.minimum(paths, most).sum()), reach.sum(), kept, len(paths)


def _share_found(wanted: Ints, found: Ints) -> float:
    return float(np.isin(wanted, found).mean()) if len(wanted) else 1.0
