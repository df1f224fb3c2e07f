"""The scoring job: checks a request's size, and gives its scores in batches."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._base.limits import MAX_STEPS_PER_CORE, check_paths, duration, too_much_work
from pe_spark._base.wording import logger, worded
from pe_spark._jobs.built_graph import BuiltGraph
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.needs import needs_of
from pe_spark._kernel.path_search.terms import LONGEST_PATH
from pe_spark._read.rows import Rows
from pe_spark._search.query import Query
from pe_spark._search.request import Request
from pe_spark._search.search import Recall, Search
from pe_spark._write.table import Table

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

log = logger(__name__)

_ORDERS = {
    "left": ["src", "rank"],
    "right": ["dst", "rank"],
    "both": ["src", "side", "rank", "dst"],
}
"""The columns that sort a --top-k result, for each --side."""
_Prepared = tuple[BuiltGraph, Query, dict[str, Rows], Search]


class ScoreJob:
    """One request on one graph. Implements `BatchedJob`, so its scores can be stored by batch."""

    def __init__(self, loaded: LoadedGraph, request: Request, is_text: bool = False) -> None:
        """Gets the graph, reads the request's lists, and prepares the search.

        `is_text` says that the rows go to a CSV file or a terminal, where a list must be text.
        """
        self._request, self._context, self.top = request, loaded.context, request.top
        prepare = self._typed if loaded.has_types(request.model, request.predict) else self._untyped
        self.graph, self._query, lists, self._search = prepare(loaded, request, is_text)
        self.pairs = lists.get("pairs")
        """The rows of the request's `pairs`, if it has those."""

    @staticmethod
    def _typed(loaded: LoadedGraph, request: Request, is_text: bool) -> _Prepared:
        from pe_spark._jobs.typed import TypedBuilt, check_for_types  # the ranker is slow to load

        indices = [request.described_index()]
        check_for_types(indices, request)
        typed = TypedBuilt.of(loaded, indices, request.model)
        if request.reasons:
            typed.untyped.check_reasons()
        lists = typed.untyped.read_lists(request)
        query = replace(typed.query(request, lists), is_text=is_text)
        return typed.untyped, query, lists, typed.search(request, query, lists)

    @staticmethod
    def _untyped(loaded: LoadedGraph, request: Request, is_text: bool) -> _Prepared:
        index = request.described_index()
        needs = needs_of(index, request.model)
        graph = loaded.built(
            needs._replace(kernel_flag=request.kernel_flag, check_kind=request.index_on)
        )
        if request.reasons:
            graph.check_reasons()
        graph = loaded.with_attributes(graph, request, [index], request.model)
        model: Callable[[], Model | None] = lambda: None  # noqa: E731
        if index.is_learned:
            from pe_spark._jobs.train import Learner  # the ranker is slow to load
            from pe_spark._ranker.model import LISTS, PAIRS

            purpose = LISTS if request.pairs is None and not request.spurious else PAIRS
            model = partial(Learner(graph, request).model, [purpose])
        elif graph.context.reading.time_column and graph.read.rows.facts.time_column is None:
            log.info(
                "--time-column has no effect without --half-life, --until, or the index learned, "
                "sequence or recent."
            )
        log.info("Engine: %s.", graph.choice)
        lists = graph.read_lists(request)
        query = replace(Query.of(request, graph.kind, lists), is_text=is_text)
        return graph, query, lists, graph.engine.search(query, lists, model)

    def check_limits(self) -> None:
        """Raises `InputError`, with remedies, if the job is past --max-rows or a limit on work."""
        request, estimate = self._request, self._search.estimate
        if estimate.rows > request.max_rows:
            smaller = "--top-k 10, or --top" if request.all else "a smaller request"
            raise InputError(
                f"This job could write {estimate.rows:.1e} rows, over the limit of "
                f"{request.max_rows:.1e}. Use {smaller}, or --nodes, or "
                f"--max-rows {estimate.rows * 1.1:.1e} to run it anyway."
            )
        length = self._query.index.length
        remedies = ["--nodes with fewer nodes" if request.pairs is None else "fewer --pairs"]
        shortest = 3 if self.graph.kind.two_sided and not request.similar else 2
        if length > shortest:
            remedies.append(f"--index pe{min(length - 1, LONGEST_PATH)}")
        if self.graph.engine.name == "kernel" and request.top_k and not request.kernel_flag:
            remedies.insert(0, "--approximate")
        if self._context.running.engine == "join" and length <= LONGEST_PATH:
            remedies.insert(0, "--engine kernel")
        if self._query.kind.typed:
            remedies = ["--nodes with fewer questions", "--predict with fewer types"]
        engine = self.graph.engine
        if self._context.running.max_paths or estimate.steps is None:
            check_paths(estimate.paths, engine.max_paths, remedies, engine.paths_per_second)
        elif estimate.steps > MAX_STEPS_PER_CORE * self.graph.links.cores:
            raise too_much_work(self._search.seconds(), estimate.paths, remedies)

    def measure_recall(self) -> Recall | None:
        """Returns and logs the recall of an approximate search, or None for an exact request."""
        recall = self._search.recall()
        if recall and not recall.budget:
            log.info(f"No budget reached --recall {self._request.recall}, so the search is exact.")
        elif recall:
            is_ranked = self._query.index.is_learned
            reference = "the default budget's lists" if is_ranked else "the exact answer"
            log.warning(
                f"Approximate: recall@{self._request.top_k or self.top} is "
                f"{recall.fraction:.3f} against {reference} for {recall.sampled_nodes:,} "
                f"sampled nodes, at --budget {recall.budget}."
            )
        return recall

    @property
    def batches(self) -> int:
        """The number of batches."""
        return self._search.estimate.batches

    @property
    def progress(self) -> Callable[[], float] | None:
        """A function that returns how much of the current batch is done, or None on the joins.

        Their batch is many stages of very unequal cost, so its finished tasks say little.
        """
        return self._context.runner.progress if self.graph.engine.name == "kernel" else None

    @property
    def plan(self) -> list[object]:
        """What decides which sources fall in which batch, apart from the input and the request."""
        return [self.graph.engine.name, self.batches, self._context.running.batch_paths]

    @property
    def order(self) -> list[str]:
        """The columns to sort the result by."""
        first, *rest = ["rank"] if self.top else ["src", "dst"]
        if self._request.top_k:
            first, *rest = _ORDERS["left" if self._query.similar else self._query.side]
        return [first, *["type"] * self._query.kind.typed, *rest]

    @property
    def schema(self) -> pa.Schema:
        """The result's columns, including the `rank` that --top adds."""
        schema = self._search.schema
        return schema.insert(3, pa.field("rank", pa.int32())) if self.top else schema

    def batch(self, number: int) -> Table:
        """Returns one batch's scores. With --top, they are that batch's best, ranked."""
        return self.ranked(self._search.batch(number))

    def checked_scores(self) -> Table:
        """Returns all the scores as one table, after checking the limits and logging any recall."""
        self.check_limits()
        self.measure_recall()
        return self.ranked(self._search.everything())

    def ranked(self, table: Table) -> Table:
        """Returns the best rows with their ranks for --top, and otherwise the table as it is."""
        return table.best(self.top, lowest=self._query.spurious) if self.top else table

    def read(self, folder: Location) -> Table:
        """Returns the scores that are stored as Parquet files in `folder`."""
        return self._context.runner.stored(folder, self.schema)

    def after_batch(self) -> None:
        """Frees what the last batch left on the runner, if the job has several batches."""
        if self.batches > 1:
            self._context.runner.tidy()

    def forecast(self) -> dict[str, str]:
        """Returns the lines of --dry-run by label: the job's size, its needs, and any refusal."""
        try:
            self.check_limits()
            verdict = "within the limits"
        except InputError as refusal:
            verdict = f"would be refused. {refusal}"
        estimate = self._search.estimate
        return {
            "graph": "{:,} nodes, {:,} links".format(*self.graph.size),
            "engine": self.graph.choice,
            "paths": f"{estimate.paths:,.0f}",
            "time": self._time_in_words(),
            "output rows": f"at most {estimate.rows:,.0f}",
            "batches": f"{estimate.batches:,}",
            **self._search.needs(),
            "largest hubs": ", ".join(f"{node} ({k:,} links)" for node, k in self._search.hubs()),
            "verdict": verdict,
        }

    def _time_in_words(self) -> str:
        # Even a sample of a job with far too many rows could take minutes.
        if self._search.estimate.rows > self._request.max_rows:
            return "known once the rows are within --max-rows"
        seconds = self._search.seconds()
        if seconds is None:
            return "known once there is a --model"
        return f"about {duration(seconds)} to score"

    def forecast_table(self) -> pa.Table:
        """Returns the forecast as rows of `item` and `value`."""
        forecast = self.forecast()
        return pa.table({"item": [*forecast], "value": [*map(worded, forecast.values())]})
