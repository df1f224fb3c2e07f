"""A large graph, held on the executors' hosts. No link and no id passes through the driver.

Every task has the graph's rows as its input, and leaves them unread if its host has the graph
already. That needs no shared folder and no broadcast, works through Spark Connect, and lets an
executor that joins late, or replaces a lost one, catch up by itself.
"""

import uuid
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.held import Held
from pe_spark._runners.kernel.hosts import Batches, Result, Value
from pe_spark._runners.spark.host_store import FEED, Step, column_name, forget, value_of
from pe_spark._runners.spark.tasks import RESULTS, numbered, result_row, results_of, rows_from_tasks
from pe_spark._runners.spark.workspace import Workspace


class OnHosts(Held[Value]):
    def __init__(
        self, workspace: Workspace, steps: Sequence[Step] = (), feeds: Sequence[DataFrame] = ()
    ) -> None:
        self._workspace, self._steps, self._feeds = workspace, steps, feeds
        self.cores = workspace.cores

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
            feeds.append(self._workspace.flattened(named.withColumn(FEED, F.lit(number))))
        return OnHosts(self._workspace, [*self._steps, step], feeds)

    def derive(self, make: Callable[[Value], Result]) -> "OnHosts[Result]":
        return self.then(lambda value, *_: make(value))

    def ask(self, question: Callable[[Value], Result]) -> Result:
        return self.map(lambda value, _: question(value), 1)[0]

    def map(self, work: Callable[[Value, int], Result], tasks: int) -> list[Result]:
        steps = self._steps

        def run(task: int, stream: Batches) -> Batches:
            return [result_row(task, lambda: work(value_of(steps, stream), task))]

        return results_of(rows_from_tasks(self._inputs(tasks), run, RESULTS))

    def frame(
        self, work: Callable[[Value, int], Batches], schema: pa.Schema, tasks: int
    ) -> DataFrame:
        steps = self._steps
        return rows_from_tasks(
            self._inputs(tasks), lambda task, stream: work(value_of(steps, stream), task), schema
        )

    def _inputs(self, tasks: int) -> DataFrame:
        rows = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), self._feeds)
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
