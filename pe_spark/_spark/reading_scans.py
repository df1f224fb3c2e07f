"""Builds Spark's own scans of files and tables, narrowed to the columns that are wanted.

Each column is named for its role: an end such as `src`, or `time`, `weight` or `label`.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type

from pe_spark._base.errors import InputError
from pe_spark._base.files import LocalLocation, Location
from pe_spark._read.checks.attributes import FLOATS, is_list, no_attribute_type, role_of
from pe_spark._read.checks.checker import Cells
from pe_spark._read.checks.ids import is_text, no_id_type
from pe_spark._read.checks.measures import is_numeric
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.formats.columnar import ColumnarFile, ColumnarScan
from pe_spark._read.formats.float_ids import exact_below, unfit_float_error
from pe_spark._read.formats.typed import choose
from pe_spark._read.plan import ReadPlan
from pe_spark._read.sources import FileSet
from pe_spark._read.wanted import NEGATIVE_OF_A_LINK, ReadRequest
from pe_spark._spark.arrow import collect, distribute, one_row
from pe_spark._spark.workspace import configured

FILE = "file"
_TEXT = T.StringType | T.CharType | T.VarcharType
_TIMES = T.DateType | T.TimestampType | T.TimestampNTZType
_PLAIN_TYPES = _TEXT | _TIMES | T.NumericType | T.BooleanType | T.NullType
_UNSIGNED = {"uint8": "smallint", "uint16": "int", "uint32": "bigint", "uint64": "decimal(20,0)"}


@dataclass(frozen=True)
class FrameScan:
    """An input as DataFrames. Implements `Scan`.

    Each has a column for each role, and `FILE`, which names the row's file or input. Dates and
    times without a zone have become timestamps, taken as UTC.
    """

    frames: list[DataFrame]

    def cells(self, tally: RowTally) -> Iterator[Cells]:
        """Yields all rows on the driver, which collects one frame at a time."""
        for frame in self.for_arrow():
            for batch in collect(frame).to_batches():
                yield from cells_by_file(batch)

    def for_arrow(self) -> list[DataFrame]:
        """Returns the frames with `FILE` null except in rows that lack an end.

        That saves sending a path to Python with every row.
        """
        return [frame.withColumn(FILE, _where_an_end_is_missing(frame)) for frame in self.frames]


def cells_by_file(batch: pa.RecordBatch) -> Iterator[Cells]:
    """Yields a batch of `FrameScan.for_arrow` grouped by `FILE`. The name may be ""."""
    for file in batch[FILE].unique().to_pylist():
        is_here = pc.is_in(batch[FILE], pa.array([file], batch[FILE].type))
        rows = batch.filter(is_here)
        columns = {name: rows[name] for name in rows.schema.names if name != FILE}
        yield Cells(columns, shown(file or ""))


def _where_an_end_is_missing(frame: DataFrame) -> Column:
    """Returns `FILE` in the rows that lack an end, and null in the others."""
    ends = [end for end in (*NEGATIVE_OF_A_LINK, "id") if end in frame.columns]
    return F.when(reduce(or_, (F.col(end).isNull() for end in ends)), F.col(FILE))


def plan_frame(
    frame: DataFrame, wanted: ReadRequest, source: str, form: str, takes_floats: bool = True
) -> ReadPlan:
    """Returns the plan for reading a DataFrame's wanted columns.

    `source` names the input in messages, and `form` says what it is, such as "table". With
    `takes_floats`, ids may be whole-number floats. Raises `InputError` if a column is missing, or
    an end has a type or a float that ids cannot have.
    """
    fields = frame.schema.fields
    choice = choose([field.name for field in fields], wanted, source)
    columns = {
        role: _plain(_quoted(fields[position].name), fields[position].dataType)
        for role, position in choice.positions.items()
    }
    types = {}
    for end in wanted.ends:
        field = fields[choice.positions[end]]
        if takes_floats and isinstance(field.dataType, T.FloatType | T.DoubleType):
            columns[end], types[end] = _as_integers(frame, field, source), pa.int64()
        elif isinstance(field.dataType, _TEXT):
            types[end] = pa.string()
        elif isinstance(field.dataType, T.IntegralType | T.DecimalType | T.NullType):
            types[end] = to_arrow_type(field.dataType)
        else:
            raise no_id_type(field.dataType.simpleString(), field.name, source)
    for number, position in enumerate(choice.columns.attributes):
        role = role_of(number)
        columns[role], types[role] = _attribute(fields[position], source)
    named = (column.alias(role) for role, column in columns.items())
    scan = FrameScan([frame.select(*named, F.lit(source).alias(FILE))])
    return choice.plan(scan, form, lambda end: [types[end]])


def _attribute(field: T.StructField, source: str) -> tuple[Column, pa.DataType]:
    """Returns a column of attributes with its type in Arrow. MLlib's vectors become arrays."""
    name, kind = _quoted(field.name), field.dataType
    if kind.simpleString() == "vector":
        from pyspark.ml.functions import vector_to_array

        return vector_to_array(F.col(name), "float32"), FLOATS
    if not isinstance(kind.elementType if isinstance(kind, T.ArrayType) else kind, _PLAIN_TYPES):
        raise no_attribute_type(kind.simpleString(), field.name, source)
    if isinstance(kind, T.ArrayType):
        return F.col(name), to_arrow_type(kind)
    return _plain(name, kind), pa.string()


def _as_integers(frame: DataFrame, field: T.StructField, source: str) -> Column:
    """Returns float ids as integers, as `float_ids.as_integers` does. It takes a Spark job."""
    ids = F.col(_quoted(field.name))
    ids = F.when(~F.isnan(ids), ids.cast("double"))
    limit = exact_below(32 if isinstance(field.dataType, T.FloatType) else 64)
    is_unfit = (ids != F.rint(ids)) | (F.abs(ids) >= limit)
    unfit = one_row(frame, least=F.min(F.when(is_unfit, ids))).least
    if unfit is not None:
        raise unfit_float_error(unfit, field.name, source)
    return ids.cast("bigint")


def _plain(name: str, kind: T.DataType) -> Column:
    """Returns the column in a type that means the same to Spark and Arrow, in any time zone.

    `name` must be quoted. Dates and times without a zone become timestamps, taken as UTC.
    """
    if isinstance(kind, T.DateType):
        return F.expr(f"timestamp_seconds(unix_date({name}) * 86400L)")
    if isinstance(kind, T.TimestampNTZType):
        seconds = f"cast({name} - TIMESTAMP_NTZ'1970-01-01 00:00:00' as decimal(18, 6))"
        return F.expr(f"timestamp_micros(cast({seconds} * 1000000 as bigint))")
    if isinstance(kind, T.NumericType | T.BooleanType | T.TimestampType):
        return F.col(name)
    return F.col(name).cast("bigint" if isinstance(kind, T.NullType) else "string")


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def delta_frame(spark: SparkSession, source: FileSet) -> DataFrame | None:
    """Returns a Delta table as a DataFrame, or None if it is local and Spark lacks Delta.

    The driver can then read it instead. A remote table that Spark cannot read for that reason
    raises `InputError`.
    """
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


def can_scan(part: ColumnarFile) -> bool:
    """Returns whether Spark can open the file, and has a type for each wanted column of numbers."""
    kinds = (field.type for field in part.stored.values())
    lacks_a_type = any(
        (is_numeric(own) or is_list(own)) and _stored_as(own) is None for own in kinds
    )
    return part.file.spark_can_open and not part.file.packing and not lacks_a_type


def columnar_frames(spark: SparkSession, scan: ColumnarScan) -> FrameScan:
    """Returns Spark's scans of Parquet or ORC files, one for each set of stored names and types.

    Each scan is given a schema, which hides the unused columns from Spark.
    """
    groups: dict[tuple[Any, ...], list[ColumnarFile]] = defaultdict(list)
    for part in scan.parts:
        groups[tuple((role, field.name, field.type) for role, field in part.stored.items())].append(
            part
        )
    return FrameScan([_frame_of(spark, scan, parts) for parts in groups.values()])


def _frame_of(spark: SparkSession, scan: ColumnarScan, parts: list[ColumnarFile]) -> DataFrame:
    """Returns one scan of files whose wanted columns have the same names and types.

    A role that the files do not store gets each file's constant, such as its partition folder's
    value. Parquet times in nanoseconds turn on a setting of the session, which stays on.
    """
    columns, schema = {}, {}
    for role, field in parts[0].stored.items():
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        name, stored = _quoted(field.name), _stored_as(kind)
        if scan.format == "parquet" and pa.types.is_timestamp(kind) and kind.unit == "ns":
            # Spark refuses these unless told otherwise, and asks again whenever it scans them.
            spark.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
            schema[name], columns[role] = "bigint", F.expr(f"timestamp_micros({name} div 1000)")
        elif stored is None:
            columns[role] = F.lit(None if pa.types.is_null(kind) else str(kind)).cast("string")
        else:
            schema[name] = stored
            columns[role] = _plain(name, T.DateType()) if stored == "date" else F.col(name)
    fields = ", ".join(f"{name} {kind}" for name, kind in schema.items()) or "`no column` int"
    reader = spark.read.format(scan.format).schema(fields)
    files = load(spark, reader, [part.file.location for part in parts])
    frame = files.select(
        *(column.alias(role) for role, column in columns.items()),
        F.col("_metadata.file_path").alias(FILE),
    )
    if not parts[0].constants:
        return frame
    by_path = {key_of(part.file.location.uri): part.constants for part in parts}
    uris = [uri for (uri,) in frame.select(FILE).distinct().collect()]
    constants = {FILE: pa.array(uris, pa.string())}
    for role in parts[0].constants:
        values = pa.array([by_path[key_of(unquote(uri))][role] for uri in uris], pa.string())
        is_number = scan.constant_types[role] != pa.string()
        constants[role] = values.cast(pa.int64()) if is_number else values
    return frame.join(F.broadcast(distribute(spark, pa.table(constants))), FILE, "left")


def _stored_as(kind: pa.DataType) -> str | None:
    """Returns the Spark type to read an Arrow type as, or None if Spark or every role lacks one."""
    if is_list(kind):
        inner = _stored_as(kind.value_type)
        return inner and f"array<{inner}>"
    if is_text(kind):
        return "string"
    if pa.types.is_timestamp(kind):
        return "timestamp"
    if pa.types.is_date(kind):
        return "date"
    if pa.types.is_unsigned_integer(kind):
        return _UNSIGNED[str(kind)]
    is_number = pa.types.is_integer(kind) or pa.types.is_decimal128(kind)
    if is_number or kind in (pa.float32(), pa.float64(), pa.bool_()):
        return str(from_arrow_type(kind).simpleString())
    return None


def load(spark: SparkSession, reader: DataFrameReader, files: list[Location]) -> DataFrame:
    """Returns the reader's DataFrame over these files.

    It limits the tasks that list them, since by default Spark would start one for each path.
    """
    with configured(spark, {"spark.sql.sources.parallelPartitionDiscovery.parallelism": "16"}):
        return reader.option("recursiveFileLookup", True).load([file.pattern for file in files])


def key_of(uri: str) -> str:
    """Returns a URI's path alone, to compare by. Spark spells the scheme and host its own way."""
    return re.sub(r"^[A-Za-z][\w+.-]*:(//[^/]*)?", "", uri)


def shown(uri: str) -> str:
    """Returns a file's URI as messages show it: a local one as a plain path, others unchanged."""
    return key_of(unquote(uri)) if uri.startswith("file:") else uri
