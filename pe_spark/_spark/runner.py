"""The Spark runner: reads rows, chooses an engine, and decides where the kernel's graph is held."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, cast

import pyarrow as pa
from pyspark.sql import SparkSession

from pe_spark._base import machine
from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._base.run_options import HOST_BUDGET, RunOptions
from pe_spark._graph.kind import Kind
from pe_spark._jobs.engine import Engine
from pe_spark._jobs.kernel_engine import KernelEngine
from pe_spark._joins.engine import JoinEngine
from pe_spark._read.objections import KnowsIds
from pe_spark._read.wanted import ReadRequest
from pe_spark._search.runner import Batches, Value
from pe_spark._spark.arrow import collect, is_connect
from pe_spark._spark.frame_rows import FrameRows
from pe_spark._spark.kernel_table import KernelTable
from pe_spark._spark.on_hosts import HostRun, OnHosts
from pe_spark._spark.reading import SparkRows, read_rows
from pe_spark._spark.saved_pieces import SavedPieces
from pe_spark._spark.shipping import OnDriver
from pe_spark._spark.table import SparkTable, read_table
from pe_spark._spark.tasks import cause_of
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.held import Held, LocalRows, RowSource
from pe_spark._tasks.space import Space

DRIVER_ROWS = 10**6
"""A graph of fewer rows is built on the driver, in less time than Spark takes to start a job."""
_DRIVER_BYTES = 1 << 27
"""The most bytes of ids that the driver collects."""
_FITS = "the graph fits on one host"
_SHORT_ROW_BYTES = 1000
"""A row is short if its ids take fewer bytes. `Facts.id_bytes` is their mean for one row."""


class SparkRunner:
    """Runs a job in a Spark session. Implements `Runner`, and `Hosts` for the kernel engine."""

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
        self.workspace = Workspace(spark, running.cache, running.scratch)
        self._scoped = self.workspace
        """The workspace that new engines cache in."""
        saved = SavedPieces(spark, graph_folder) if graph_folder else None
        self._hosts = HostRun(self.workspace, running.memory_bytes or HOST_BUDGET, saved)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        """Releases the workspace, and raises a failed Spark job's plain cause if it is known."""
        self.workspace.__exit__(*details)
        if details[1] and (cause := cause_of(details[1])):
            raise cause from details[1]

    def read(self, source: Any, wanted: ReadRequest, knows: KnowsIds | None = None) -> SparkRows:
        """Returns an input's good rows, read on the executors or the driver. See `read_rows`."""
        return read_rows(source, wanted, self.workspace, knows)

    def engine(
        self, rows: SparkRows, kind: Kind, obstacle: str | None, keeps_events: bool = False
    ) -> tuple[Engine, str]:
        """Returns the kernel engine if it can run, or else the joins, with the reason.

        `obstacle` is the caller's reason against the kernel, if any. The others are too many links,
        and executors that cannot run it. With --engine kernel, any of them raises `InputError`.
        """
        running = self._running
        # There are no more links than rows. Counting the links takes a Spark job, so that is done
        # only if the rows are too many.
        if (
            not obstacle
            and not running.size_obstacle(rows.facts.count)
            and not self.workspace.obstacle
        ):
            return KernelEngine(self, rows, kind, running, keeps_events), _FITS
        joins = JoinEngine.of(rows, kind, running, self._scoped)
        obstacle = obstacle or running.size_obstacle(joins.census.links) or self.workspace.obstacle
        if not obstacle:
            return KernelEngine(self, rows, kind, running, keeps_events), _FITS
        if running.engine == "kernel":
            raise InputError(
                f"--engine kernel cannot run: {obstacle}. Mend that, or use --engine join."
            )
        return joins, obstacle

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Frees the caches and the hosts' values of the engines that are made within the block."""
        outer = self._scoped
        try:
            with self._hosts.scope(), outer.nested() as self._scoped:
                yield
        finally:
            self._scoped = outer

    def source(self, rows: SparkRows) -> RowSource:
        """Returns the rows as the input of a build, on the executors' hosts or on the driver.

        The driver builds a small graph, and any graph if the session cannot keep shuffles.
        """
        count, types = rows.facts.count, rows.facts.types
        # A `RowSource` starts from a held None, which only says where its tasks run.
        if self._is_small(rows) or not self.workspace.keeps_shuffles:
            batches = rows.local.batches if rows.local else collect(rows.frame).to_batches
            return RowSource(OnDriver(None, self._hosts), LocalRows(batches), count, types)
        if self._must_register_cleanup:
            self.workspace.on_success(self._hosts.clean_hosts)
            self._must_register_cleanup = False
        are_short = rows.facts.id_bytes < _SHORT_ROW_BYTES
        inputs = rows.in_files() or FrameRows(rows.frame, are_short, self.workspace)
        return RowSource(self._hosts.holding(lambda: None), inputs, count, types)

    def _is_small(self, rows: SparkRows) -> bool:
        """Returns whether the rows are few and short enough to collect to the driver."""
        count, most_bytes = rows.facts.count, min(_DRIVER_BYTES, self.workspace.result_bytes)
        return not count or (count < DRIVER_ROWS and count * rows.facts.id_bytes < most_bytes)

    def executor(self) -> tuple[int, Space]:
        """Returns an executor's cores and memory budget, for the advice of --dry-run.

        The cores are --threads, or else `spark.executor.cores`, or else this machine's.
        """
        stated = self.workspace.spark.conf.get("spark.executor.cores", None)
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
