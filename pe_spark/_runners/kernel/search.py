"""The kernel's answer to a request."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from pe_spark._core import plan as plans
from pe_spark._core.arrays import Ints
from pe_spark._core.graph.ids import LEFT, RIGHT
from pe_spark._core.graph.links import Links
from pe_spark._core.graph.lists import Listed, match, table_of
from pe_spark._core.held import Held
from pe_spark._core.kernel.goal import EXACT
from pe_spark._core.plan import Layout, Plan, Wish
from pe_spark._core.publishing.table import Table
from pe_spark._runners.interface import HUBS_SHOWN, Estimate, Recall, Request, Rows
from pe_spark._runners.kernel.hosts import Batches, Hosts, task_count

RECALL_SAMPLE = 1000
BUDGETS = tuple(250 << step for step in range(11))
"""Those that --recall chooses from."""
_BATCH_PATHS, _CORES_PER_BATCH = 5 * 10**10, 4
_PATHS_PER_STEP = 4
"""What a step of the budget costs, counted in an exact search's paths."""
_SOURCE_OVERHEAD = 1000
_RANKED_SOURCE, _RANKED_PAIR = 400_000, 100_000
"""What the ranker's bounded work on one costs, counted in the same way."""
_BYTES_PER_NODE_AND_CORE = 8

Inputs = tuple[Links, dict[str, Listed]]


class KernelSearch:
    def __init__(
        self, hosts: Hosts, links: Held[Links], request: Request, batch_paths: int | None
    ) -> None:
        self._hosts, self._request, self._cores = hosts, request, links.cores
        self._batch_paths = batch_paths or _BATCH_PATHS * max(links.cores // _CORES_PER_BATCH, 1)
        inputs = self._with_lists(links)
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
        self._layout = inputs.derive(lambda held: plans.lay_out(*held, wish))
        self.schema = request.schema(self._layout.ask(_output_types))

    def _with_lists(self, links: Held[Links]) -> Held[Inputs]:
        request, pair = self._request, (LEFT, RIGHT)
        wanted: dict[str, tuple[Rows | None, tuple[int, ...]]] = {
            "pairs": (request.pairs, pair),
            "nodes": (request.nodes, request.sides[:1]),
            "targets": (request.targets, request.sides[1:]),
            "exclude": (request.exclude, pair),
        }
        inputs: Held[Inputs] = links.derive(lambda held: (held, {}))
        for name, (rows, sides) in wanted.items():
            if rows is not None:
                inputs = self._hosts.feed(
                    inputs, rows, partial(_add, name, rows.facts.types, sides)
                )
                matches = inputs.ask(lambda held, name=name: held[1][name].matches)  # type: ignore[misc]
                matches.report(f"--{name}", needs_any=len(sides) == 1)
        return inputs

    @cached_property
    def _exact(self) -> Held[Plan]:
        index, make = self._request.index, self._request.model
        model = make() if make else None
        return self._layout.derive(lambda layout: plans.plan_of(layout, index, model))

    @cached_property
    def _budget(self) -> int:
        """The least that reaches the wanted recall on a sample, with a margin for its noise."""
        wanted = self._request.recall
        if wanted is None:
            return self._request.budget or EXACT
        exact = self._best_for_sample(self._exact, seed=1)
        margin = math.sqrt(wanted * (1 - wanted) / RECALL_SAMPLE)
        for budget in BUDGETS:
            tried = self._within(budget)
            share = _share_found(exact, self._best_for_sample(tried, seed=1))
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
    def _forecast(self) -> tuple[float, float, float, int, str]:
        request = self._request
        most = _PATHS_PER_STEP * self._budget or math.inf
        pairs = request.pairs.facts.count if request.pairs else None
        work, reach, kept, sources, memory = self._layout.ask(
            partial(_forecast, request.index.length, request.top_k, pairs, most)
        )
        if request.index.is_learned and (request.top_k or request.top or pairs):
            work = sources * (_RANKED_PAIR if pairs else _RANKED_SOURCE)
        return work, reach, kept, sources, memory

    @cached_property
    def estimate(self) -> Estimate:
        work, reach, kept, sources, memory = self._forecast
        batches = max(min(math.ceil(work / self._batch_paths), sources), 1)
        return Estimate(work, self._request.rows(reach, kept), batches, memory)

    def hubs(self) -> list[tuple[Any, int]]:
        return self._layout.ask(lambda layout: plans.largest_hubs(layout, HUBS_SHOWN))

    def batch(self, number: int) -> Table:
        return self._share(number, self.estimate.batches)

    def everything(self) -> Table:
        return self._share(0, 1)

    def _share(self, number: int, batches: int) -> Table:
        request, schema = self._request, self.schema
        work, _, _, sources, _ = self._forecast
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
        exact, found = (self._best_for_sample(plan, seed=0) for plan in (self._exact, self._plan))
        return Recall(
            _share_found(exact, found), min(self._forecast[3], RECALL_SAMPLE), self._budget
        )

    def _best_for_sample(self, plan: Held[Plan], seed: int) -> Ints:
        tasks = min(self._cores, RECALL_SAMPLE)

        def best(held: Plan, task: int) -> Ints:
            csr = held.layout.csr
            numbers = np.sort(csr.numbers[held.layout.sources])
            size = min(len(numbers), RECALL_SAMPLE)
            sample = np.random.default_rng(seed).choice(numbers, size, replace=False)
            return plans.best_keys(held, np.sort(csr.places()[sample])[task::tasks])

        return np.concatenate(plan.map(best, tasks))


def _add(name: str, types: Any, sides: tuple[int, ...], inputs: Inputs, rows: Batches) -> Inputs:
    links, lists = inputs
    return links, lists | {name: match(table_of(rows, types), links.ids, sides)}


def _output_types(layout: Layout) -> Any:
    return layout.ids.types if layout.pairs is None else layout.pairs.given.schema.types


def _forecast(
    length: int, top_k: int | None, pairs: int | None, most: float, layout: Layout
) -> tuple[float, float, float, int, str]:
    """The work, the candidates, those that are kept, the sources or pairs, and the memory."""
    csr = layout.csr
    arrays = {id(a): a.nbytes for a in (*csr.out, *csr.into, csr.hub_neighbours, csr.numbers)}
    shared = sum(arrays.values()) + sum(side.nbytes for side in layout.ids.sides)
    shared += 8 * layout.degrees.links + 45 * csr.nodes + 24 * len(layout.degrees.values) ** 2
    own = _BYTES_PER_NODE_AND_CORE * csr.nodes
    memory = (
        f"{shared / 1e6 + 32:,.0f} MB a host, and {own / 1e6:,.0f} MB a core, "
        "beside 24 bytes for each node within two links of its source"
    )
    if pairs is not None:
        return pairs * float(csr.paths_from(2).mean()), pairs, pairs, pairs, memory
    paths, reach = plans.paths_and_reach(layout, length)
    kept = np.minimum(reach, top_k or 0).sum()
    return float(np.minimum(paths, most).sum()), reach.sum(), kept, len(paths), memory


def _share_found(wanted: Ints, found: Ints) -> float:
    return float(np.isin(wanted, found).mean()) if len(wanted) else 1.0
