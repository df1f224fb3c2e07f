"""Checks an input's rows on the executors.

Text goes through the core's `RowChecker`, in Python. Typed columns that need no parsing are checked
by Spark's own expressions, which set the same marks. Where Python can open the files itself, it
takes the tally of those too, which is quicker.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from operator import or_
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_schema, from_arrow_type

from pe_spark._read.checks.attributes import role_of
from pe_spark._read.checks.checker import (
    DAY_FIRST_TIME,
    MARKED_COLUMN,
    MARKS,
    Cells,
    RowChecker,
    as_text,
)
from pe_spark._read.checks.conversion import Conversion, End
from pe_spark._read.checks.tally import Example, Mark, Observation, RowTally
from pe_spark._read.text.lines import LineBlock, LineFormat, LineScan, split_blocks
from pe_spark._spark import reading_scans as scans
from pe_spark._spark.arrow import union
from pe_spark._spark.file_rows import FileShares
from pe_spark._spark.reading_scans import FILE, FrameScan
from pe_spark._spark.workspace import Workspace

_TALLY = "tally"
_NO_END = -1
"""The marks of a row that is always dropped: it lacks an end, or it carries a task's tally."""
_SPELLING_BYTES_OF_A_TASK = 1 << 16
_FILES_OF_A_TASK, _BYTES_OF_A_TASK = 32, 1 << 24


@dataclass
class CheckedFrame:
    """All rows of an input after checking, with their tally. Implements `CheckedRows`."""

    frame: DataFrame
    """The checker's columns, with `MARKS`. Bad rows may still be among them."""
    tally: RowTally
    shares: FileShares | None = None
    """The same rows before checking, if the executors' Python can read the files itself."""

    def converted(self, conversion: Conversion) -> DataFrame:
        """Returns the good rows in their final form, as `Conversion.apply` does for Arrow."""
        marks = F.col(MARKS)
        rows = self.frame.where((marks != _NO_END) & (marks.bitwiseAND(conversion.dropped) == 0))
        ends = [self._ids(end) for end in conversion.ends]
        if conversion.day_first and DAY_FIRST_TIME in self.frame.columns:
            rows = rows.withColumn("time", F.coalesce(DAY_FIRST_TIME, "time"))
        if conversion.period is not None:
            start, stop = conversion.period
            rows = rows.where((F.col("time") >= start) & (F.col("time") < stop))
        measures = conversion.measures

        def named(ids: Iterable[Column]) -> DataFrame:
            pairs = zip(ids, conversion.ends, strict=True)
            return rows.select(*(column.alias(end.name) for column, end in pairs), *measures)

        return named(ends).unionByName(named(ends[::-1])) if conversion.mirrored else named(ends)

    def _ids(self, end: End) -> Column:
        """Returns an end's ids in their final type and spelling, with any prefix."""
        ids = F.col(end.name).cast(from_arrow_type(end.type))
        if end.keeps_spelling:
            ids = F.coalesce(as_text(end.name), ids)
        return F.concat(F.lit(end.prefix), ids) if end.prefix else ids

    def close(self) -> None:
        """Does nothing, as the workspace releases the cache."""


def check_lines(
    scan: LineScan, size: int, checker: RowChecker, measures: tuple[str, ...], workspace: Workspace
) -> CheckedFrame:
    """Returns the rows of text files, split into fields and checked in Python on the executors.

    `size` is that of all the files, in bytes. `measures` names the wanted `time` and `weight`.
    """
    spark, locations = workspace.spark, [file.location for file, _ in scan.files]
    origins = {scans.key_of(file.location.uri): origin for file, origin in scan.files}
    lines = scans.load(spark, spark.read.format("text"), locations).select(
        # With the line breaks put back, the column's Arrow buffer is itself a block of text.
        F.concat(F.col("value").cast("binary"), F.lit(b"\n")).alias("line"),
        (F.col("_metadata.file_block_start") == 0).alias("is_first_split"),
        *([F.col("_metadata.file_path").alias(FILE)] if len(origins) > 1 else []),
    )
    if len(locations) > _FILES_OF_A_TASK * workspace.cores:
        # Spark counts 4 MB for opening a file, and each task has to start Python.
        lines = lines.coalesce(max(4 * workspace.cores, size // _BYTES_OF_A_TASK))
    return _check([lines], partial(_cells_of_lines, origins), checker, measures, workspace)


def check_frames(
    scan: FrameScan, checker: RowChecker, measures: tuple[str, ...], workspace: Workspace
) -> CheckedFrame:
    """Returns the rows of typed columns, checked in Python on the executors."""
    return _check(scan.for_arrow(), _cells_of_frame, checker, measures, workspace)


def _check(
    inputs: list[DataFrame],
    cells: Callable[[Iterable[pa.RecordBatch], RowTally], Iterator[Cells]],
    checker: RowChecker,
    measures: tuple[str, ...],
    workspace: Workspace,
) -> CheckedFrame:
    """Returns the rows that `cells` finds in each partition of `inputs`, checked and cached.

    Each task ends its rows with one that holds its tally, so one pass gives both.
    """
    schema = _checked_schema(checker, measures)
    task: Any = partial(_task, cells, checker, schema)
    checked = union([rows.mapInArrow(task, from_arrow_schema(schema)) for rows in inputs])
    checked = workspace.cache(checked)
    total = RowTally()
    for (tally,) in checked.where(F.col(_TALLY).isNotNull()).select(_TALLY).collect():
        total.add(pickle.loads(tally))
    return CheckedFrame(checked, total)


def _checked_schema(checker: RowChecker, measures: tuple[str, ...]) -> pa.Schema:
    """Returns every column that the checker may give, and one for a task's tally."""
    fields = dict(
        zip(checker.ends, checker.id_types or [pa.int64()] * len(checker.ends), strict=True)
    )
    if not checker.id_types:
        fields |= {as_text(end): pa.string() for end in checker.ends}
    fields |= dict.fromkeys(measures, pa.float64())
    fields |= {role_of(number): kind for number, kind in enumerate(checker.attribute_types)}
    if "time" in measures:
        fields[DAY_FIRST_TIME] = pa.float64()
    return pa.schema(fields | {MARKS: pa.int8(), _TALLY: pa.binary()})


def _task(
    cells: Callable[[Iterable[pa.RecordBatch], RowTally], Iterator[Cells]],
    checker: RowChecker,
    schema: pa.Schema,
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Yields one partition's checked rows in `schema`, then one row with its pickled tally."""

    def padded(batch: pa.RecordBatch) -> pa.RecordBatch:
        given = {MARKS: pa.array(np.zeros(len(batch), np.int8))}
        given |= dict(zip(batch.schema.names, batch.columns, strict=True))
        columns = [
            given[f.name] if f.name in given else pa.nulls(len(batch), f.type) for f in schema
        ]
        return pa.RecordBatch.from_arrays(columns, schema=schema)

    tally = RowTally(room=_SPELLING_BYTES_OF_A_TASK)
    yield from map(padded, checker.check_all(cells(batches, tally), tally))
    tally.ids = [pa.concat_arrays([ids[: _SPELLING_BYTES_OF_A_TASK // 16]]) for ids in tally.ids]
    yield padded(
        pa.record_batch({MARKS: pa.array([_NO_END], pa.int8()), _TALLY: [pickle.dumps(tally)]})
    )


def _cells_of_frame(batches: Iterable[pa.RecordBatch], _: RowTally) -> Iterator[Cells]:
    return (cells for batch in batches for cells in scans.cells_by_file(batch))


def _cells_of_lines(
    origins: dict[str, LineFormat], batches: Iterable[pa.RecordBatch], tally: RowTally
) -> Iterator[Cells]:
    """Returns the cells of one partition's lines. `origins` is keyed by `scans.key_of`."""

    def blocks() -> Iterator[LineBlock]:
        opened = set()
        for batch in batches:
            for start, end in _runs(batch):
                is_named = FILE in batch.schema.names
                key = (
                    scans.key_of(unquote(batch[FILE][start].as_py())) if is_named else min(origins)
                )
                opens_file = batch["is_first_split"][start].as_py() and key not in opened
                if opens_file:
                    opened.add(key)
                yield LineBlock(origins[key], _bytes_of(batch["line"][start:end]), opens_file)

    return split_blocks(blocks(), tally)


def _runs(batch: pa.RecordBatch) -> Iterable[tuple[int, int]]:
    """Returns the start and end of each run of lines that agree in file and `is_first_split`."""
    differ = (pc.not_equal(column[1:], column[:-1]) for column in batch.columns[1:])
    changes = pc.indices_nonzero(reduce(pc.or_, differ)).to_pylist() if len(batch) > 1 else []
    cuts = [0, *(position + 1 for position in changes), len(batch)]
    return pairwise(cuts) if len(batch) else ()


def _bytes_of(lines: pa.Array) -> bytes:
    """Returns the values of a binary array joined together, straight from its data buffer."""
    _, offsets, data = lines.buffers()
    starts = np.frombuffer(offsets, np.int64 if lines.type == pa.large_binary() else np.int32)
    return bytes(data[int(starts[lines.offset]) : int(starts[lines.offset + len(lines)])])


def needs_no_python(scan: FrameScan, checker: RowChecker) -> bool:
    """Returns whether `check_natively` can check these frames.

    It can if every time, weight and label is a number or a boolean, or for a time a timestamp. Text
    has to be parsed, and attributes converted, which only the core's checker does.
    """
    others = (
        field
        for frame in scan.frames
        for field in frame.schema
        if field.name not in (*checker.ends, FILE)
    )
    return not checker.attribute_types and all(
        isinstance(field.dataType, T.NumericType | T.BooleanType)
        or (field.name == "time" and isinstance(field.dataType, T.TimestampType))
        for field in others
    )


def check_natively(scan: FrameScan, checker: RowChecker) -> CheckedFrame:
    """Returns the rows of typed columns, checked by Spark's expressions without any Python task."""
    tally = RowTally()
    for frame in scan.frames:
        _tally_natively(frame, checker, tally)
    return CheckedFrame(_marked(scan, checker), tally)


def check_shares(scan: FrameScan, shares: FileShares, workspace: Workspace) -> CheckedFrame:
    """Returns what `check_natively` does, but tallied by tasks that read the files in Python."""
    return CheckedFrame(_marked(scan, shares.checker), shares.tally(workspace), shares)


def _marked(scan: FrameScan, checker: RowChecker) -> DataFrame:
    """Returns the ends, measures and marks of all rows, as a lazy DataFrame."""
    frames = []
    for frame in scan.frames:
        ends, numbers, marks = _columns_of(frame, checker)
        numbers.pop("label", None)
        columns = ends | numbers | {MARKS: marks}
        frames.append(frame.select(*(column.alias(name) for name, column in columns.items())))
    return union(frames)


def _columns_of(
    frame: DataFrame, checker: RowChecker
) -> tuple[dict[str, Column], dict[str, Column], Column]:
    """Returns a frame's ends and its numbers, both by role, and each row's marks."""
    assert checker.id_types
    ends = {
        end: F.col(end).cast(from_arrow_type(kind))
        for end, kind in zip(checker.ends, checker.id_types, strict=True)
    }
    numbers = {
        role: F.col(role).cast("double") for role in MARKED_COLUMN.values() if role in frame.columns
    }
    has_no_end = reduce(or_, (ids.isNull() for ids in ends.values()))
    return ends, numbers, F.when(has_no_end, _NO_END).otherwise(_marks(numbers)).cast("tinyint")


def _tally_natively(frame: DataFrame, checker: RowChecker, tally: RowTally) -> None:
    """Adds one frame's counts and examples to `tally`."""
    assert checker.id_types
    ends, numbers, marks = _columns_of(frame, checker)

    def least(roles: Iterable[str], where: Column) -> Column:
        shown = (F.coalesce(F.col(role).cast("string"), F.lit("null")) for role in roles)
        return F.min(F.when(where, F.struct(F.concat_ws(", ", *shown), F.col(FILE))))

    texts = [
        F.octet_length(ids)
        for ids, kind in zip(ends.values(), checker.id_types, strict=True)
        if kind == pa.string()
    ]
    marked = frame.withColumn(MARKS, marks)
    totals = [
        F.count("*").alias("rows"),
        F.sum(sum(texts, F.lit(0).cast("bigint"))).alias("text_bytes"),
        *([F.min("time").cast("string").alias("earliest")] if "time" in numbers else []),
    ]
    examples = [
        least(checker.ends, F.col(MARKS) == _NO_END).alias("no_end"),
        *(least([*checker.ends, role], F.col(MARKS) > 0).alias(role) for role in numbers),
    ]
    # Examples of bad rows make a pass ten times slower, so they are sought only if there are any.
    groups = marked.groupBy(MARKS).agg(*totals).collect()
    if any(group[MARKS] for group in groups):
        groups = marked.groupBy(MARKS).agg(*totals, *examples).collect()
    for group in groups:
        if group[MARKS] == _NO_END:
            tally.note(
                Observation.MISSING_END, group.no_end[0], scans.shown(group.no_end[1]), group.rows
            )
            continue
        tally.rows[group[MARKS]] += group.rows
        tally.text_bytes += group.text_bytes
        for mark in (mark for mark in MARKED_COLUMN if mark & group[MARKS]):
            content, file = group[MARKED_COLUMN[mark]]
            tally.show(mark, Example(content[:200], scans.shown(file)))
        if "time" in numbers and not group[MARKS] & Mark.NO_TIME_MONTH_FIRST:
            is_date = isinstance(frame.schema["time"].dataType, T.TimestampType)
            tally.note(Observation.DATE if is_date else Observation.NUMERIC_TIME, group.earliest)


def _marks(numbers: dict[str, Column]) -> Column:
    """Returns each row's `Mark` bits, as the core's checker sets them for numbers.

    `numbers` has a column of doubles for each role. In Spark, NaN is larger than any other number,
    so a NaN weight fails the test against infinity.
    """
    marks = F.lit(0)
    if (weight := numbers.get("weight")) is not None:
        marks += F.when((weight >= 0) & (weight < float("inf")), 0).otherwise(int(Mark.BAD_WEIGHT))
    if (time := numbers.get("time")) is not None:
        no_time = int(Mark.NO_TIME_MONTH_FIRST | Mark.NO_TIME_DAY_FIRST)
        marks += F.when(time.isNull() | F.isnan(time), no_time).otherwise(0)
    if (label := numbers.get("label")) is not None:
        marks += (
            F.when(label == 1, 0)
            .when(label == 0, int(Mark.LABEL_ZERO))
            .when((label == -1) | label.isNull() | F.isnan(label), int(Mark.LABEL_UNCLEAR))
            .otherwise(int(Mark.LABEL_OTHER))
        )
    return marks
