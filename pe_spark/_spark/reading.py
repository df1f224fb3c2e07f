"""Reads an input on Spark: on the executors where that pays, and otherwise on the driver."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from pe_spark._base import machine
from pe_spark._base.errors import InputError
from pe_spark._base.files import LocalLocation
from pe_spark._base.wording import logger
from pe_spark._embedded.reading import Room, RowStore, batches_of
from pe_spark._read import reader
from pe_spark._read.checker import RowChecker
from pe_spark._read.checks.tally import Mark
from pe_spark._read.formats import format_of
from pe_spark._read.formats.columnar import ColumnarScan
from pe_spark._read.rows import Rows, Store
from pe_spark._read.sources import TABLE_PREFIX, FileSet, find_files
from pe_spark._read.table import Table, Trait, chunks_of
from pe_spark._read.text.lines import LineScan
from pe_spark._read.wanted import ReadRequest
from pe_spark._spark import reading_scans as scans
from pe_spark._spark.arrow import distribute, is_connect, is_spark_frame, union
from pe_spark._spark.files import locate
from pe_spark._spark.graphframes import is_graph_frame
from pe_spark._spark.row_store import SparkStore, checking
from pe_spark._spark.workspace import Workspace, configured
from pe_spark._tasks.space import Space

log = logger(__name__)

DRIVER_ROWS = 10**6
"""A graph of fewer rows is built on the driver, in less time than Spark takes to start a job."""
SMALL_BYTES = 1 << 24
"""Up to this size of local files, the driver is done before the executors would have started."""
_FILES_THAT_ARE_MANY = 100
_SHORT_ROW_BYTES = 1000
_ROWS_IN_A_PLAN, _BYTES_AT_ONCE = 20_000, 1 << 28
_PLAN_LIMIT = "spark.sql.execution.arrow.localRelationThreshold"
_DAMAGE = (
    r"Unexpected end of|not a Parquet file|CANNOT_READ_FILE_FOOTER|Malformed ORC|CANNOT_MERGE|"
    r"Failed merging|incorrect (data|header) check|not a gzip file|ZipException|EOFException|"
    r"Codec was not found|PARQUET_TYPE_ILLEGAL|Illegal Parquet type|Conflicting directory|"
    r"TABLE_OR_VIEW_NOT_FOUND|PARSE_SYNTAX_ERROR|INVALID_IDENTIFIER|COLUMN_ALREADY_EXISTS|"
    r"AMBIGUOUS_REFERENCE|Parquet column cannot be converted"
)


@dataclass(frozen=True)
class SparkRows(Rows):
    """An input's good rows, which are on the executors or on the driver."""

    workspace: Workspace
    is_reused: bool
    """Whether the rows are needed again once a graph has been built from them."""

    @property
    def are_on_driver(self) -> bool:
        """Whether the driver read the rows, which then keep their order."""
        return isinstance(self.store, RowStore)

    @cached_property
    def frame(self) -> DataFrame:
        """The rows as a DataFrame. If read on the driver, they are sent to Spark on first use."""
        if isinstance(self.store, SparkStore):
            return self.store.final_frame(self.conversion)
        return _distributed(self)


def read_rows(source: Any, wanted: ReadRequest, workspace: Workspace) -> SparkRows:
    """Returns the good rows of an input, after checking all of them. Bad input raises `InputError`.

    `source` is a path, a `FileSet`, table:NAME, a DataFrame, a GraphFrame or an object in memory.
    """
    if isinstance(source, str | os.PathLike) and not str(source).startswith(TABLE_PREFIX):
        source = find_files(locate(os.fspath(source), lambda: workspace.spark))

    def check(checker: RowChecker) -> Store:
        size = source.size if isinstance(source, FileSet) else 0
        store = None if _is_small(source) else _on_executors(table, size, checker, workspace)
        scan = table.scan
        if store is None and isinstance(scan, scans.FrameScan) and not workspace.obstacle:
            scan = replace(scan, most_rows=DRIVER_ROWS)  # it is here for want of a place to store
        room = Room(threads=machine.cores(), copies=wanted.is_reused and not size)
        return store or RowStore.checking(scan, room, checker)

    with blaming_the_input(reader.name_of(source)):
        table = _parse(workspace.spark, source, wanted)
        rows = reader.read(table, wanted, check)
    is_reused = wanted.is_reused or bool(rows.facts.dislikes)
    return SparkRows(rows.facts, rows.store, rows.conversion, workspace, is_reused)


@contextmanager
def blaming_the_input(name: str) -> Iterator[None]:
    """Turns Spark's errors about a damaged input or an unknown table into InputError.

    Spark shows the cause only in an error's text, so that is matched. Other errors pass through.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        damage = next((line for line in str(error).splitlines() if re.search(_DAMAGE, line)), None)
        if damage is None:
            raise
        raise InputError(f"{name} cannot be read by Spark: {damage.strip()[-300:]}") from None


def _parse(spark: SparkSession, source: Any, wanted: ReadRequest) -> Table:
    """Returns an input's table. Spark scans its own objects and, if it can, large Delta tables."""
    of_frame = partial(scans.parse_frame, source=reader.name_of(source), small_bytes=SMALL_BYTES)
    if isinstance(source, str):
        return of_frame(spark.table(source.removeprefix(TABLE_PREFIX)), form="table")
    if is_graph_frame(source):
        others = [f"`{name}`" for name in source.edges.columns if name not in ("src", "dst")]
        table = of_frame(source.edges.select("src", "dst", *others), form="GraphFrame")
        return replace(table, traits=Trait.ENDS_FIRST)
    if is_spark_frame(source):
        return of_frame(source, form="DataFrame")
    is_delta = isinstance(source, FileSet) and source.is_delta and format_of(source, wanted)
    if is_delta and not _is_small(source) and (frame := _delta_frame(spark, source)) is not None:
        return of_frame(frame, form="Delta table")
    return reader.parse(source, wanted)


def _delta_frame(spark: SparkSession, source: FileSet) -> DataFrame | None:
    """Returns a Delta table as a DataFrame, or None if it is local and Spark lacks Delta."""
    try:
        frame = spark.read.format("delta").load(source.location.uri)
        _ = frame.schema
    except Exception as error:
        if not re.search(r"DATA_SOURCE_NOT_FOUND|ClassNotFound|DELTA_CONFIGURE_SPARK", str(error)):
            raise
        if isinstance(source.location, LocalLocation):
            return None
        raise InputError(
            f"{source} is a Delta table, which this Spark cannot read. Start it with the "
            "delta-spark package, its session extension and its catalog."
        ) from None
    return frame


def _is_small(source: Any) -> bool:
    """Returns whether the input is local files that are small enough to read on the driver.

    The limit is higher for many files, since each file costs Spark much and the driver little.
    """
    if not (isinstance(source, FileSet) and isinstance(source.location, LocalLocation)):
        return False
    return source.size <= SMALL_BYTES * (4 if len(source.files) > _FILES_THAT_ARE_MANY else 1)


def _on_executors(
    table: Table, size: int, checker: RowChecker, workspace: Workspace
) -> SparkStore | None:
    """Returns the table's rows as checked on the executors, or None if the driver must read them.

    `size` is that of the input's files, in bytes.
    """
    scan, positions, source = table.scan, checker.roles.positions, table.source
    if not isinstance(scan, LineScan | ColumnarScan | scans.FrameScan):
        return None
    if workspace.obstacle:
        log.info(f"The driver reads {source}, as {workspace.obstacle}.")
        return None
    if is_connect(workspace.spark) and not workspace.can_store:
        return None
    are_short = sum(own.nbytes for own in table.sample) < _SHORT_ROW_BYTES * len(table.sample[0])
    are_short = are_short and not checker.roles.attributes
    if isinstance(scan, LineScan):
        if scan.has_line_breaks or not all(
            it.is_utf8 and it.spark_can_open for it, _ in scan.files
        ):
            return None
        formats = {scans.key_of(file.location.uri): own for file, own in scan.files}
        check = checking(checker, partial(scans.line_chunks, formats, positions))
        store = SparkStore.of_frames(
            [scans.line_frame(scan, size, workspace)], check, are_short, workspace
        )
        if broken := store.tally.examples.get(Mark.BROKEN_QUOTING):
            # Spark may have cut a quoted field in two, and then the rest would pass for a row.
            raise InputError(
                f"{broken.file} has an open quote in {broken.content!r}. If fields may hold line "
                "breaks, give --quotes. If quotes are part of the values, give --no-quotes."
            )
        return store
    if isinstance(scan, scans.FrameScan):
        frames = [scan.selected(positions)]
    elif shares := _shares(scan, workspace):
        return SparkStore.of_shares(shares, checker, workspace)
    elif all(scans.can_scan(part, positions) for part in scan.parts):
        frames = scans.columnar_frames(workspace.spark, scan, positions)
    else:
        return None
    check = checking(checker, partial(chunks_of, file=source))
    return SparkStore.of_frames(frames, check, are_short, workspace)


def _shares(scan: ColumnarScan, workspace: Workspace) -> list[ColumnarScan]:
    """Returns a scan for each task, if the executors' Python can open the files itself."""
    are_local = all(type(part.file.location) is LocalLocation for part in scan.parts)
    if scan.format != "parquet" or not are_local or is_connect(workspace.spark):
        return []
    return scan.shares(Space().piece_length(1), workspace.cores)


def _distributed(rows: SparkRows) -> DataFrame:
    """Returns rows that were read on the driver as a DataFrame.

    Many rows are kept out of the query's plan, where they would slow every step of planning.
    """
    spark, count, frames = rows.workspace.spark, rows.facts.count, []
    held: list[pa.RecordBatch] = []
    is_many = count > _ROWS_IN_A_PLAN and not is_connect(spark)
    with configured(spark, {_PLAN_LIMIT: "0"} if is_many else {}):
        for batch in batches_of(rows):
            if sum(earlier.nbytes for earlier in held) > _BYTES_AT_ONCE:
                frames.append(distribute(spark, pa.Table.from_batches(held)))
                held = []
            held.append(batch)
        frames.append(distribute(spark, pa.Table.from_batches(held, rows.conversion.schema)))
    # Spark makes a partition of every 10,000 rows.
    return (
        union(frames).coalesce(max(rows.workspace.cores, count >> 20)) if is_many else union(frames)
    )
