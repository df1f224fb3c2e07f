"""The Spark runner: reads rows, and decides where the kernel's graph is held."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self, cast

import pyarrow as pa
from pyspark.sql import SparkSession

from pe_spark._base import machine
from pe_spark._base.files import Location
from pe_spark._base.run_options import HOST_BUDGET, RunOptions
from pe_spark._embedded.reading import batches_of
from pe_spark._read.wanted import ReadRequest
from pe_spark._search.runner import Batches, Value
from pe_spark._spark.arrow import collect, is_connect
from pe_spark._spark.kernel_table import KernelTable
from pe_spark._spark.on_hosts import HostRun, OnHosts
from pe_spark._spark.reading import DRIVER_ROWS, SparkRows, read_rows
from pe_spark._spark.row_store import SparkStore, TaskRows
from pe_spark._spark.shipping import OnDriver
from pe_spark._spark.table import SparkTable, read_table
from pe_spark._spark.tasks import cause_of
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.held import Held, LocalRows, RowSource
from pe_spark._tasks.space import Space

_DRIVER_BYTES = 1 << 27
"""The most bytes of ids that the driver collects."""


class SparkRunner:
    """Runs a job in a Spark session. Implements `Runner`."""

    name = "spark"

    def __init__(
        self,
        spark: SparkSession,
        running: RunOptions,
        is_lazy: bool = False,
        graph_folder: Location | None = None,
    ) -> None:
        """Prepares to run in `spark`, which it never stops.

        With `is_lazy`, tables are used after the runner closes, so hosts keep their graphs. A large
        graph is saved in `graph_folder`, or read from there if an earlier run saved it.
        """
        self._running, self._must_register_cleanup = running, not is_lazy
        self.workspace = Workspace(spark, running.cache, running.scratch, is_lazy)
        self.scoped = self.workspace
        """The workspace that new engines cache in."""
        self._hosts = HostRun(self.workspace, running.memory_bytes or HOST_BUDGET, graph_folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        """Releases the workspace, and raises a failed Spark job's plain cause if it is known."""
        self.workspace.__exit__(*details)
        if details[1] and (cause := cause_of(details[1])):
            raise cause from details[1]

    def read(self, source: Any, wanted: ReadRequest) -> SparkRows:
        """Returns an input's good rows, read on the executors or the driver. See `read_rows`."""
        return read_rows(source, wanted, self.workspace)

    @property
    def kernel_obstacle(self) -> str | None:
        """Why the executors cannot run the kernel, or None if they can."""
        return self.workspace.obstacle

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Frees the caches and the hosts' values of the engines that are made within the block.

        Their graphs are not saved, as a rerun would take them for the job's own.
        """
        outer, saves, self._hosts.saves = self.scoped, self._hosts.saves, False
        try:
            with self._hosts.scope(), outer.nested() as self.scoped:
                yield
        finally:
            self.scoped, self._hosts.saves = outer, saves

    def source(self, rows: SparkRows) -> RowSource:
        """Returns the rows as the input of a build, on the executors' hosts or on the driver.

        The driver builds a small graph.
        """
        count, types = rows.facts.count, rows.facts.types
        # A `RowSource` starts from a held None, which only says where its tasks run.
        if self._is_small(rows):
            batches = (
                partial(batches_of, rows) if rows.are_on_driver else collect(rows.frame).to_batches
            )
            return RowSource(OnDriver(None, self._hosts), LocalRows(batches), count, types)
        if self._must_register_cleanup:
            self.workspace.on_success(self._hosts.clean_hosts)
            self._must_register_cleanup = False
        if isinstance(rows.store, SparkStore):
            inputs = rows.store.task_rows(rows.conversion, rows.is_reused)
        else:
            inputs = TaskRows(rows.frame, lambda batches: batches)
        return RowSource(self._hosts.holding(lambda: None), inputs, count, types)

    def _is_small(self, rows: SparkRows) -> bool:
        """Returns whether the rows are few and short enough to collect to the driver."""
        count, most_bytes = rows.facts.count, min(_DRIVER_BYTES, self.workspace.result_bytes)
        return not count or (count < DRIVER_ROWS and count * rows.facts.id_bytes < most_bytes)

    def executor(self) -> tuple[int, Space]:
        """Returns an executor's cores and memory budget, for the advice of --dry-run.

        The cores are --threads, or else `spark.executor.cores`, or else this machine's.
        """
        stated = self.workspace.setting("spark.executor.cores")
        return self._running.threads or int(stated or machine.cores()), self._hosts.space

    def table(
        self,
        held: Held[Value],
        work: Callable[[Value, int], Batches],
        tasks: int,
        schema: pa.Schema,
    ) -> SparkTable:
        """Returns a lazy table of the rows that `work` yields for each task number."""
        return KernelTable(cast(OnDriver[Value] | OnHosts[Value], held), work, tasks, schema)

    def stored(self, folder: Location, schema: pa.Schema) -> SparkTable:
        """Returns a lazy table of the Parquet files in a folder."""
        return read_table(self.workspace.spark, folder, schema)

    def progress(self) -> float:
        """Returns the fraction of the active stages' tasks that are done, or 0 under Connect."""
        if is_connect(self.workspace.spark):
            return 0.0
        try:
            tracker = self.workspace.spark.sparkContext.statusTracker()
            stages = [s for n in tracker.getActiveStageIds() if (s := tracker.getStageInfo(n))]
        except Exception:  # Spark is stopping, which the main thread reports
            return 0.0
        return sum(s.numCompletedTasks for s in stages) / max(sum(s.numTasks for s in stages), 1)

    def tidy(self) -> None:
        """Prompts Spark to delete the shuffle files of finished batches."""
        self.workspace.free_shuffles()
