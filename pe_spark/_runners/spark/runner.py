"""The Spark runner."""

from collections.abc import Callable
from typing import Any, Self, cast

import pyarrow as pa
from pyspark.sql import SparkSession

from pe_spark._core.errors import InputError
from pe_spark._core.files import Location
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.space import Space
from pe_spark._core.held import Held
from pe_spark._core.reading.wanted import Wanted
from pe_spark._runners.interface import Engine, KnowsIds
from pe_spark._runners.kernel.engine import KernelEngine
from pe_spark._runners.kernel.hosts import Batches, Result, Value
from pe_spark._runners.options import Running
from pe_spark._runners.spark.arrow import collect, is_connect
from pe_spark._runners.spark.join.engine import JoinEngine
from pe_spark._runners.spark.on_hosts import OnHosts
from pe_spark._runners.spark.reading import Rows, read_rows
from pe_spark._runners.spark.shipping import OnDriver
from pe_spark._runners.spark.table import SparkTable, read_table
from pe_spark._runners.spark.workspace import Workspace

DRIVER_ROWS = 10**6
"""A graph of fewer rows is built on the driver, in less time than Spark takes to start a job."""
_DRIVER_BYTES = 1 << 27
_HOST_BUDGET = 4 << 30


class SparkRunner:
    name = "spark"

    def __init__(self, spark: SparkSession, running: Running, is_lazy: bool = False) -> None:
        """With `is_lazy`, tables are used after the runner closes, so hosts keep their graphs."""
        self._running, self._is_lazy = running, is_lazy
        self.workspace = Workspace(spark, running.cache, running.scratch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.workspace.__exit__(*details)

    def read(self, source: Any, wanted: Wanted, knows: KnowsIds | None = None) -> Rows:
        return read_rows(source, wanted, self.workspace, knows)

    def engine(self, rows: Rows, kind: Kind, obstacle: str | None) -> tuple[Engine, str]:
        running = self._running
        if not obstacle and not running.too_many(rows.facts.count) and not self.workspace.obstacle:
            return KernelEngine(self, rows, kind, running), "the graph fits on one host"
        joins = JoinEngine.of(rows, kind, running, self.workspace)
        obstacle = obstacle or running.too_many(joins.census.links) or self.workspace.obstacle
        if not obstacle:
            return KernelEngine(self, rows, kind, running), "the graph fits on one host"
        if running.engine == "kernel":
            raise InputError(
                f"--engine kernel cannot run: {obstacle}. Mend that, or use --engine join."
            )
        return joins, obstacle

    def hold(self, rows: Rows, make: Callable[[Batches, Space], Value]) -> Held[Value]:
        if self._is_small(rows):
            return OnDriver(make(_on_driver(rows), Space()), self.workspace)
        budget = self._running.memory_bytes or _HOST_BUDGET
        held = OnHosts[None](self.workspace).then(
            lambda _, batches, folder: make(batches, Space(budget, folder)),
            rows.frame,
            rows.facts.count,
        )
        if not self._is_lazy:
            self.workspace.on_success(held.release)
        return held

    def _is_small(self, rows: Rows) -> bool:
        size = rows.facts.count * rows.facts.id_bytes
        return rows.facts.count < DRIVER_ROWS and size < min(
            _DRIVER_BYTES, self.workspace.result_bytes
        )

    def feed(
        self, held: Held[Value], rows: Rows, make: Callable[[Value, Batches], Result]
    ) -> Held[Result]:
        if isinstance(held, OnDriver) and self._is_small(rows):
            return held.derive(lambda value: make(value, _on_driver(rows)))
        hosts = held.on_hosts() if isinstance(held, OnDriver) else cast(OnHosts[Value], held)
        return hosts.then(
            lambda value, batches, _: make(value, batches), rows.frame, rows.facts.count
        )

    def table(
        self,
        held: Held[Value],
        work: Callable[[Value, int], Batches],
        tasks: int,
        schema: pa.Schema,
    ) -> SparkTable:
        return SparkTable(cast(OnDriver[Value] | OnHosts[Value], held).frame(work, schema, tasks))

    def stored(self, folder: Location, schema: pa.Schema) -> SparkTable:
        return read_table(self.workspace.spark, folder, schema)

    def progress(self) -> float:
        if is_connect(self.workspace.spark):
            return 0.0
        try:
            tracker = self.workspace.spark.sparkContext.statusTracker()
            stages = [s for n in tracker.getActiveStageIds() if (s := tracker.getStageInfo(n))]
        except Exception:  # Spark is stopping, which the main thread reports
            return 0.0
        return sum(s.numCompletedTasks for s in stages) / max(sum(s.numTasks for s in stages), 1)

    def tidy(self) -> None:
        self.workspace.free_shuffles()


def _on_driver(rows: Rows) -> Batches:
    batches: Batches = rows.local.batches() if rows.local else collect(rows.frame).to_batches()
    return batches
