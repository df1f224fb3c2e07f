"""A large graph, held on the executors' hosts. No link and no id passes through the driver.

A task that has the graph's rows as its input builds the graph, or leaves them unread if its host
has it already. That needs no shared folder and no broadcast, works through Spark Connect, and lets
an executor that joins late, or replaces a lost one, catch up by itself.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, cast

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.held import Held
from pe_spark._runners.kernel.hosts import Batches, Result, Value
from pe_spark._runners.spark.host_store import FEED, NeedsRows, Step, column_name, forget, value_of
from pe_spark._runners.spark.tasks import RESULTS, numbered, result_row, results_of, rows_from_tasks
from pe_spark._runners.spark.workspace import Workspace


@dataclass
class _Feed:
    rows: DataFrame
    was_sent: bool = False


class OnHosts(Held[Value]):
    def __init__(
        self, workspace: Workspace, steps: Sequence[Step] = (), feeds: Sequence[_Feed] = ()
    ) -> None:
        self._workspace, self._steps, self._feeds = workspace, steps, feeds
        self.cores, self._was_made = workspace.cores, False

    def then(
        self,
        make: Callable[[Value, Batches, str], Result],
        rows: DataFrame | None = None,
        count: int = 0,
    ) -> "OnHosts[Result]":
        step, feeds, number = Step(uuid.uuid4().hex, make), [*self._feeds], len(self._steps)
        if rows is not None:
            step = step._replace(columns=rows.columns, rows=count)
            named = rows.toDF(*(column_name(number, name) for name in rows.columns))
            feeds.append(_Feed(self._workspace.flattened(named.withColumn(FEED, F.lit(number)))))
        return OnHosts(self._workspace, [*self._steps, step], feeds)

    def derive(self, make: Callable[[Value], Result]) -> "OnHosts[Result]":
        return self.then(lambda value, *_: make(value))

    def ask(self, question: Callable[[Value], Result]) -> Result:
        """At first every core gets a task, or hosts would build in turn as questions reach them."""
        tasks = 1 if self._was_made else self.cores
        answers = self.map(lambda value, task: None if task else question(value), tasks)
        return cast(Result, answers[0])

    def map(self, work: Callable[[Value, int], Result], tasks: int) -> list[Result]:
        """Unread rows cost a task its Python process, so it gets them only if it may need them."""
        results: list[Any] = [NeedsRows()] * tasks
        if all(feed.was_sent for feed in self._feeds):
            results = self._results(work, range(tasks), with_rows=False)
        if left := [task for task, result in enumerate(results) if isinstance(result, NeedsRows)]:
            for task, result in zip(left, self._results(work, left, with_rows=True), strict=True):
                results[task] = result
        self._was_made = True
        for feed in self._feeds:
            feed.was_sent = True
        return results

    def _results(
        self, work: Callable[[Value, int], Result], tasks: Sequence[int], with_rows: bool
    ) -> list[Any]:
        steps = self._steps

        def result(task: int, stream: Batches | None) -> Result | NeedsRows:
            try:
                return work(value_of(steps, stream), task)
            except NeedsRows as lack:
                return lack

        def run(place: int, stream: Batches) -> Batches:
            if not with_rows:
                list(stream)
            return [result_row(place, lambda: result(tasks[place], stream if with_rows else None))]

        spark, count = self._workspace.spark, len(tasks)
        inputs = self._inputs(count) if with_rows else numbered(spark, count)
        return results_of(rows_from_tasks(inputs, run, RESULTS))

    def frame(
        self, work: Callable[[Value, int], Batches], schema: pa.Schema, tasks: int
    ) -> DataFrame:
        steps = self._steps
        return rows_from_tasks(
            self._inputs(tasks), lambda task, stream: work(value_of(steps, stream), task), schema
        )

    def _inputs(self, tasks: int) -> DataFrame:
        frames = (feed.rows for feed in self._feeds)
        rows = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), frames)
        # A Cartesian product streams its left side, once for each partition of its right.
        return rows.coalesce(1).crossJoin(
            numbered(self._workspace.spark, tasks).hint("shuffle_replicate_nl")
        )

    def release(self) -> None:
        """On the hosts that these tasks happen to reach. Spark clears the others when it ends."""
        names = [step.name for step in self._steps]

        def run(task: int, _: Any) -> Batches:
            return [result_row(task, lambda: forget(names))]

        rows_from_tasks(numbered(self._workspace.spark, self.cores), run, RESULTS).collect()
