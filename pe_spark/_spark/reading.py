"""Reads an input into a Spark DataFrame: on the executors where that pays, else on the driver."""

import logging
import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.files import LocalLocation
from pe_spark._embedded import reading as embedded
from pe_spark._read import reader
from pe_spark._read.checks.conversion import Conversion, Period
from pe_spark._read.facts import Facts
from pe_spark._read.formats import format_of
from pe_spark._read.formats.columnar import ColumnarScan
from pe_spark._read.objections import KnowsIds
from pe_spark._read.plan import ReadPlan
from pe_spark._read.sources import TABLE_PREFIX, FileSet, find_files
from pe_spark._read.text.lines import LineScan
from pe_spark._read.wanted import ReadRequest
from pe_spark._spark import reading_checks as checks
from pe_spark._spark import reading_scans as scans
from pe_spark._spark.arrow import (
    collect,
    distribute,
    is_connect,
    is_spark_frame,
    one_row,
    union,
)
from pe_spark._spark.file_rows import FileRows, FileShares
from pe_spark._spark.files import locate
from pe_spark._spark.graphframes import is_graph_frame
from pe_spark._spark.reading_checks import CheckedFrame
from pe_spark._spark.reading_failures import reason_to_read_on_driver
from pe_spark._spark.workspace import Workspace, configured

log = logging.getLogger(__name__)

SMALL_BYTES = 1 << 24
"""Up to this size of local files, the driver is done before the executors would have started."""
_FILES_THAT_ARE_MANY = 100
_ROWS_IN_A_PLAN, _BYTES_AT_ONCE = 20_000, 1 << 28
_PLAN_LIMIT = "spark.sql.execution.arrow.localRelationThreshold"

_CheckedAnywhere = embedded.RowStore | CheckedFrame


class SparkRows:
    """An input's good rows: the wanted ends in their final type, then any `time` and `weight`."""

    def __init__(
        self, workspace: Workspace, facts: Facts, checked: _CheckedAnywhere, conversion: Conversion
    ) -> None:
        self.facts, self._workspace = facts, workspace
        self._checked, self._conversion = checked, conversion
        self.local = (
            embedded.EmbeddedRows(facts, checked, conversion)
            if isinstance(checked, embedded.RowStore)
            else None
        )
        """The same rows on the driver if they were read there, or else None."""

    @cached_property
    def frame(self) -> DataFrame:
        """The rows as a DataFrame. If read on the driver, they are sent to Spark on first use."""
        if isinstance(self._checked, CheckedFrame):
            return self._checked.converted(self._conversion)
        assert self.local
        return _distributed(self._workspace.spark, self._workspace.cores, self.local)

    def in_files(self) -> FileRows | None:
        """Returns the same rows for tasks that read the files themselves, if they can."""
        if isinstance(self._checked, CheckedFrame) and self._checked.shares:
            return FileRows(self._checked.shares, self._conversion, self._workspace)
        return None

    def during(self, period: Period, keeps_times: bool = True) -> "SparkRows":
        """Returns the rows of the period. Counting them may take a Spark job."""
        conversion = self._conversion.during(period, keeps_times)
        if isinstance(self._checked, CheckedFrame):
            facts = replace(self.facts, count=self._checked.converted(conversion).count())
        else:
            assert self.local
            facts = self.local.during(period).facts
        return SparkRows(self._workspace, facts, self._checked, conversion)

    def time_span(self) -> tuple[float, float]:
        """Returns the earliest time and the latest."""
        if self.local:
            return self.local.time_span()
        span = one_row(self.frame, earliest=F.min("time"), latest=F.max("time"))
        return span.earliest, span.latest

    def latest_times(self, most: int) -> tuple[Floats, Ints]:
        """Returns the `most` latest distinct times, ascending, and the number of rows at each."""
        if self.local:
            return self.local.latest_times(most)
        by_time = self.frame.groupBy("time").count().orderBy(F.desc("time"))
        latest = collect(by_time.limit(min(most, 2**31 - 1))).sort_by("time")
        return latest["time"].to_numpy(), latest["count"].to_numpy()


def read_rows(
    source: Any, wanted: ReadRequest, workspace: Workspace, knows: KnowsIds | None = None
) -> SparkRows:
    """Returns the good rows of an input, after checking all of them. Bad input raises `InputError`.

    `source` is a path, a `FileSet`, table:NAME, a DataFrame, a GraphFrame or an object in memory.
    `knows` says whether any of some ids is in the graph, which helps to decide whether the first
    row of a list is a header.
    """
    spark = workspace.spark
    if isinstance(source, str | os.PathLike) and not str(source).startswith(TABLE_PREFIX):
        source = find_files(locate(os.fspath(source), lambda: spark))
    name = reader.name_of(source)
    is_small = isinstance(source, FileSet) and _is_small(source)
    size = source.size if isinstance(source, FileSet) else 0

    def execute(plan: ReadPlan) -> _CheckedAnywhere:
        checked = None
        try:
            if not is_small:
                checked = _on_executors(plan, size, wanted, workspace)
        except Exception as error:
            reason = reason_to_read_on_driver(error, plan.scan, name)
            if reason is None:
                raise
            log.warning(f"{name} is read on the driver, which is slower, because {reason}.")
        return checked or embedded.RowStore(plan, wanted, embedded.DEFAULT_SPACE)

    with reader.blaming_the_input(name):
        plan = _plan(spark, source, wanted, name, is_small)
        checked, conversion, facts = reader.read(plan, execute, wanted, name, knows)
    return SparkRows(workspace, facts, checked, conversion)


def _plan(
    spark: SparkSession, source: Any, wanted: ReadRequest, name: str, is_small: bool
) -> ReadPlan:
    """Returns the plan for reading an input.

    Spark scans catalog tables, DataFrames, GraphFrames and, if it can, Delta tables that are not
    small. All other inputs get the core's plan.
    """
    if isinstance(source, str):
        return scans.plan_frame(
            spark.table(source.removeprefix(TABLE_PREFIX)), wanted, name, "table"
        )
    if is_graph_frame(source):
        ends = replace(wanted.options, source_column="src", target_column="dst")
        return scans.plan_frame(source.edges, replace(wanted, options=ends), name, "GraphFrame")
    if is_spark_frame(source):
        return scans.plan_frame(source, wanted, name, "DataFrame")
    is_delta = isinstance(source, FileSet) and format_of(source, wanted) == "delta"
    if is_delta and not is_small and (table := scans.delta_frame(spark, source)) is not None:
        # The embedded runner refuses floats as ids in stored tables, and the two must agree.
        return scans.plan_frame(table, wanted, name, "Delta table", takes_floats=False)
    return reader.plan_for(source, wanted)


def _is_small(source: FileSet) -> bool:
    """Returns whether the files are local, and small enough to read on the driver.

    The limit is higher for many files, since each file costs Spark much and the driver little.
    """
    limit = SMALL_BYTES * (4 if len(source.files) > _FILES_THAT_ARE_MANY else 1)
    return isinstance(source.location, LocalLocation) and source.size <= limit


def _on_executors(
    plan: ReadPlan, size: int, wanted: ReadRequest, workspace: Workspace
) -> CheckedFrame | None:
    """Returns the plan's rows as checked on the executors, or None if the driver must read them.

    `size` is that of the input's files, in bytes.
    """
    scan, checker = plan.scan, plan.checker(wanted.ends)
    if isinstance(scan, LineScan):
        can_split = not scan.joined and all(
            file.encoding == "utf-8" and file.spark_can_open for file, _ in scan.files
        )
        if can_split and not workspace.obstacle:
            return checks.check_lines(scan, size, checker, wanted.measures, workspace)
        return None
    if isinstance(scan, ColumnarScan) and all(map(scans.can_scan, scan.parts)):
        scan = scans.columnar_frames(workspace.spark, scan)
    if not isinstance(scan, scans.FrameScan):
        return None
    if checks.needs_no_python(scan, checker):
        if wanted.is_reused:
            scan = scans.FrameScan([*map(workspace.cache, scan.frames)])
        if shares := FileShares.of(plan.scan, checker, workspace):
            return checks.check_shares(scan, shares, workspace)
        return checks.check_natively(scan, checker)
    return (
        None
        if workspace.obstacle
        else checks.check_frames(scan, checker, wanted.measures, workspace)
    )


def _distributed(spark: SparkSession, cores: int, rows: embedded.EmbeddedRows) -> DataFrame:
    """Returns rows that were read on the driver as a DataFrame.

    Many rows are kept out of the query's plan, where they would slow every step of planning.
    """
    held: list[pa.RecordBatch] = []
    frames = []
    is_many = rows.facts.count > _ROWS_IN_A_PLAN and not is_connect(spark)
    with configured(spark, {_PLAN_LIMIT: "0"} if is_many else {}):
        for batch in rows.batches():
            if sum(earlier.nbytes for earlier in held) > _BYTES_AT_ONCE:
                frames.append(distribute(spark, pa.Table.from_batches(held)))
                held = []
            held.append(batch)
        frames.append(distribute(spark, pa.Table.from_batches(held, rows.schema)))
    if is_many:
        # Spark makes a partition of every 10,000 rows.
        return union(frames).coalesce(max(cores, rows.facts.count >> 20))
    return union(frames)
