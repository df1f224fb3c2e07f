"""Sources whose columns have types: DataFrames, tables, Parquet, ORC and Python objects."""

import numbers
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, DecimalType, IntegralType, LongType, NullType, StringType

from pe_spark._core.errors import InputError
from pe_spark._core.reading.columns import choose_by_name
from pe_spark._core.reading.wanted import MISSING_END, ROW, Scan, Wanted, with_kinds
from pe_spark._runners.spark.arrow import distribute


def scan_frame(
    frame: DataFrame, wanted: Wanted, source: str, form: str, file: Column | None = None
) -> Scan:
    names = frame.columns
    columns = choose_by_name(names, wanted, source)
    types = {names[i]: frame.schema[i].dataType for i in columns.ends}
    id_type = _common_type(types, source)

    def column(position: int) -> Column:
        return F.col("`" + names[position].replace("`", "``") + "`")

    values = {
        end: column(i).cast(id_type) for end, i in zip(wanted.ends, columns.ends, strict=True)
    }
    missing = F.lit(False)
    for value in values.values():
        missing |= value.isNull()
    content = F.concat_ws(
        ", ", *(F.coalesce(v.cast("string"), F.lit("null")) for v in values.values())
    )
    if columns.time is not None:
        values["time"] = column(columns.time)
    kind = F.when(missing, MISSING_END).otherwise(ROW)
    rows = with_kinds(frame, values, kind, F.lit(source) if file is None else file, content)
    return Scan(rows, f"{form}, {columns.describe(names)}", weighted=columns.weighted)


def _common_type(types: dict[str, DataType], source: str) -> DataType:
    for name, kind in types.items():
        is_whole = isinstance(kind, DecimalType) and kind.scale == 0
        if not is_whole and not isinstance(kind, IntegralType | StringType | NullType):
            raise InputError(
                f"{source}: column {name!r} has type {kind.simpleString()}, but ids are integers "
                "or text. Cast it, or name others with --source-column and --target-column."
            )
    distinct = [kind for kind in dict.fromkeys(types.values()) if not isinstance(kind, NullType)]
    if len(distinct) == 1 and not isinstance(distinct[0], StringType):
        return distinct[0]
    return LongType() if all(isinstance(kind, IntegralType) for kind in distinct) else StringType()


def scan_object(spark: SparkSession, source: Any, wanted: Wanted) -> Scan:
    """A pandas DataFrame, a NetworkX graph, or a list of ids or of pairs."""
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        names = [str(name) for name in source.columns]
        columns = choose_by_name(names, wanted, "The pandas DataFrame")
        data = {
            end: _ids(source.iloc[:, i]) for end, i in zip(wanted.ends, columns.ends, strict=True)
        }
        if columns.time is not None:
            times = pa.array(source.iloc[:, columns.time])
            if pa.types.is_timestamp(times.type):
                times = times.cast(pa.timestamp("us", times.type.tz), safe=False).cast(pa.int64())
            data["time"] = times
        form = f"pandas DataFrame, {columns.describe(names)}"
        return scan_table(spark, data, wanted, "The pandas DataFrame", form, columns.weighted)
    if hasattr(source, "adj") and hasattr(source, "edges"):
        links = list(source.edges(data=True))
        data = {"src": _ids([link[0] for link in links]), "dst": _ids([link[1] for link in links])}
        if wanted.time:
            key = wanted.options.time_column or "time"
            data["time"] = pa.array([link[2].get(key) for link in links])
        weighted = any("weight" in link[2] for link in links)
        return scan_table(spark, data, wanted, "The graph", "NetworkX graph", weighted)
    if not isinstance(source, Iterable) or isinstance(source, bytes | dict):
        raise InputError(f"A {type(source).__name__} cannot be read. Pass a DataFrame or a graph.")
    rows = [(item,) if len(wanted.ends) == 1 else item for item in source]
    if any(
        isinstance(r, str) or not hasattr(r, "__len__") or len(r) != len(wanted.ends) for r in rows
    ):
        raise InputError("A list of pairs must hold two ids in each of its items.")
    data = {end: _ids([row[i] for row in rows]) for i, end in enumerate(wanted.ends)}
    return scan_table(spark, data, wanted, "The list", "list", weighted=False)


def scan_table(
    spark: SparkSession,
    data: dict[str, pa.Array],
    wanted: Wanted,
    source: str,
    description: str,
    weighted: bool,
) -> Scan:
    """Columns on the driver that already have the wanted names."""
    if wanted.time and "time" not in data:
        raise InputError(f"{source} holds no times, which --split temporal needs.")
    plain = Wanted(type(wanted.options)(), wanted.ends, wanted.time)
    scan = scan_frame(distribute(spark, pa.table(data)), plain, source, description)
    return Scan(scan.frame, description, weighted=weighted)


def _ids(values: Any) -> pa.Array:
    try:
        ids = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        ids = _mixed_ids(values)
    if pa.types.is_dictionary(ids.type):
        ids = ids.dictionary_decode()
    if pa.types.is_uint64(ids.type):
        return ids.cast(pa.decimal128(20))
    if pa.types.is_unsigned_integer(ids.type) or pa.types.is_null(ids.type):
        return ids.cast(pa.int64())
    return ids.cast(pa.string()) if pa.types.is_large_string(ids.type) else ids


def _mixed_ids(values: Any) -> pa.Array:
    present = {value for value in values if value is not None and value == value}
    odd = [value for value in present if not isinstance(value, str | numbers.Integral)]
    if odd:
        raise InputError(f"Ids are integers or text, which {odd[0]!r} is not. Relabel the nodes.")
    if len(set(map(str, present))) < len(present):
        raise InputError("Some ids differ only in being an integer or text. Use one type for all.")
    return pa.array([str(value) if value in present else None for value in values], pa.string())
