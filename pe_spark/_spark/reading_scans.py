"""Builds Spark's own scans of files and tables, whose columns are named by their positions."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby, pairwise
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from pe_spark._base.files import Location
from pe_spark._read.checks.attributes import is_list
from pe_spark._read.checks.numbers import is_numeric
from pe_spark._read.checks.texts import is_text, joined_bytes
from pe_spark._read.formats.columnar import ColumnarFile, ColumnarScan
from pe_spark._read.rows import Batches
from pe_spark._read.table import SAMPLE_ROWS, Chunk, InMemoryScan, Table, chunks_of
from pe_spark._read.text.lines import LineFormat, LineScan
from pe_spark._spark.arrow import collect, distribute
from pe_spark._spark.workspace import Workspace, configured, no_place_to_store

_FILE = "file"
_TEXT = T.StringType | T.CharType | T.VarcharType
_PLAIN = (
    T.NumericType | T.BooleanType | T.DateType | T.TimestampType | T.TimestampNTZType | T.BinaryType
)
_UNSIGNED = {"uint8": "smallint", "uint16": "int", "uint32": "bigint", "uint64": "decimal(20,0)"}
_FILES_OF_A_TASK, _BYTES_OF_A_TASK = 32, 1 << 24


@dataclass(frozen=True)
class FrameScan:
    """Implements `Scan` for a DataFrame."""

    frame: DataFrame
    source: str
    most_rows: int | None = None
    """The most that the driver may collect."""

    def selected(self, positions: Sequence[int]) -> DataFrame:
        """Returns the columns at these positions."""
        return self.frame.select(*map(str, positions))

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """Yields all rows on the driver."""
        frame = self.selected(positions)
        rows = collect(frame if self.most_rows is None else frame.limit(self.most_rows))
        if len(rows) == self.most_rows:
            raise no_place_to_store()
        return chunks_of(rows.to_batches(), self.source)


def parse_frame(frame: DataFrame, source: str, form: str, small_bytes: int) -> Table:
    """Returns a DataFrame as a table. A small one is read from its sample, which is all of it."""
    names = frame.columns
    frame = frame.toDF(*map(str, range(len(names))))
    frame = frame.select(*(_for_arrow(field).alias(field.name) for field in frame.schema))
    rows = collect(frame.limit(SAMPLE_ROWS))
    is_whole = len(rows) < SAMPLE_ROWS and rows.nbytes < small_bytes
    scan = InMemoryScan(source, rows.column) if is_whole else FrameScan(frame, source)
    return Table(source, form, names, [own.combine_chunks() for own in rows.columns], scan)


def _for_arrow(field: T.StructField) -> Column:
    """Returns a column in a type that Arrow takes. One that no role can have is left empty."""
    kind, column = field.dataType, F.col(f"`{field.name}`")
    if kind.simpleString() == "vector":
        from pyspark.ml.functions import vector_to_array

        return F.when(column.isNotNull(), vector_to_array(column, "float32"))
    if isinstance(kind, _TEXT | T.NullType):
        return column.cast("bigint" if isinstance(kind, T.NullType) else "string")
    is_plain = isinstance(
        kind.elementType if isinstance(kind, T.ArrayType) else kind, _PLAIN | _TEXT
    )
    return column if is_plain else F.lit(None).cast("struct<unreadable: int>")


def line_frame(scan: LineScan, size: int, workspace: Workspace) -> DataFrame:
    """Returns the lines of files that hold `size` bytes in all, for `line_chunks` to parse."""
    spark, locations = workspace.spark, [file.location for file, _ in scan.files]
    lines = _load(spark, spark.read.format("text"), locations).select(
        # With the line breaks put back, the column's Arrow buffer is itself a block of text.
        F.concat(F.col("value").cast("binary"), F.lit(b"\n")).alias("line"),
        (F.col("_metadata.file_block_start") == 0).alias("opens_file"),
        *([F.col("_metadata.file_path").alias(_FILE)] if len(locations) > 1 else []),
    )
    if len(locations) > _FILES_OF_A_TASK * workspace.cores:
        # Spark counts 4 MB for opening a file, and each task has to start Python.
        return lines.coalesce(max(4 * workspace.cores, size // _BYTES_OF_A_TASK))
    return lines


def line_chunks(
    formats: Mapping[str, LineFormat], positions: Sequence[int], batches: Batches
) -> Iterator[Chunk]:
    """Yields the rows in a partition of `line_frame`. `formats` is keyed by `key_of`."""

    def runs() -> Iterator[pa.RecordBatch]:
        """Yields the lines in runs that agree in their other columns."""
        for batch in batches:
            differ = reduce(pc.or_, (pc.not_equal(own[1:], own[:-1]) for own in batch.columns[1:]))
            cuts = [0, *(at + 1 for at in pc.indices_nonzero(differ).to_pylist()), len(batch)]
            yield from (batch[start:end] for start, end in pairwise(cuts))

    for (opens_file, *file), own in groupby(
        runs(), lambda run: [it[0].as_py() for it in run.columns[1:]]
    ):
        line_format = formats[key_of(unquote(file[0])) if file else min(formats)]
        blocks = (joined_bytes(run["line"]).tobytes() for run in own)
        yield from line_format.chunks(blocks, positions, opens_file)


def can_scan(part: ColumnarFile, positions: Sequence[int]) -> bool:
    """Returns whether Spark can open the file, and has a type for each of these columns."""
    kinds = (part.stored[at].type for at in positions if at in part.stored)
    return part.file.spark_can_open and not part.file.is_compressed and all(map(_stored_as, kinds))


def columnar_frames(
    spark: SparkSession, scan: ColumnarScan, positions: Sequence[int]
) -> list[DataFrame]:
    """Returns Spark's scans of Parquet or ORC files, one for each set of stored names and types."""
    groups: dict[tuple[Any, ...], list[ColumnarFile]] = defaultdict(list)
    for part in scan.parts:
        groups[tuple(map(part.stored.get, positions))].append(part)
    return [_frame_of(spark, scan, parts, positions) for parts in groups.values()]


def _frame_of(
    spark: SparkSession, scan: ColumnarScan, parts: list[ColumnarFile], positions: Sequence[int]
) -> DataFrame:
    """Returns one scan of files whose wanted columns have the same names and types.

    It is given a schema, which hides the unused columns from Spark. Parquet times in nanoseconds
    turn on a setting of the session, which stays on.
    """
    columns, schema = {_FILE: F.col("_metadata.file_path")}, {}
    for at, field in ((at, own) for at, own in parts[0].stored.items() if at in positions):
        name = "`" + field.name.replace("`", "``") + "`"
        schema[name], columns[str(at)] = _stored_as(field.type), F.col(name)
        if scan.format == "parquet" and getattr(field.type, "unit", None) == "ns":
            # Spark refuses these unless told otherwise, and asks again whenever it scans them.
            spark.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
            schema[name], columns[str(at)] = "bigint", F.expr(f"timestamp_micros({name} div 1000)")
    fields = ", ".join(f"{name} {kind}" for name, kind in schema.items()) or "`no column` int"
    reader = spark.read.format(scan.format).schema(fields)
    frame = _load(spark, reader, [part.file.location for part in parts])
    frame = frame.select(*(column.alias(name) for name, column in columns.items()))
    if lacking := [at for at in positions if at not in parts[0].stored]:
        by_path = {key_of(part.file.location.uri): part for part in parts}
        uris = [uri for (uri,) in frame.select(_FILE).distinct().collect()]
        constants = {_FILE: pa.array(uris, pa.string())}
        for at in lacking:
            values = [scan.constant(by_path[key_of(unquote(uri))], at) for uri in uris]
            constants[str(at)] = pa.array(values, scan.constant(parts[0], at).type)
        frame = frame.join(F.broadcast(distribute(spark, pa.table(constants))), _FILE, "left")
    return frame.select(*(F.col(f"`{at}`") for at in positions))


def _stored_as(kind: pa.DataType) -> str | None:
    """Returns the Spark type to read an Arrow type as, or None if Spark lacks one."""
    if is_list(kind) or pa.types.is_dictionary(kind):
        inner = _stored_as(kind.value_type)
        return inner and (f"array<{inner}>" if is_list(kind) else inner)
    if is_text(kind):
        return "string"
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return "date" if pa.types.is_date(kind) else "timestamp"
    if pa.types.is_unsigned_integer(kind):
        return _UNSIGNED[str(kind)]
    is_rare = kind == pa.float16() or (pa.types.is_decimal(kind) and kind.bit_width != 128)
    return str(from_arrow_type(kind).simpleString()) if is_numeric(kind) and not is_rare else None


def _load(spark: SparkSession, reader: DataFrameReader, files: list[Location]) -> DataFrame:
    """Returns the reader's DataFrame over these files.

    It limits the tasks that list them, since by default Spark would start one for each path.
    """
    with configured(spark, {"spark.sql.sources.parallelPartitionDiscovery.parallelism": "16"}):
        return reader.option("recursiveFileLookup", True).load([file.pattern for file in files])


def key_of(uri: str) -> str:
    """Returns a URI's path alone, to compare by. Spark spells the scheme and host its own way."""
    return re.sub(r"^[A-Za-z][\w+.-]*:(//[^/]*)?", "", uri)
