"""Moves Arrow tables between Spark and the driver, whatever the session's settings.

Also holds the small DataFrame helpers that the rest of the Spark runner uses.
"""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

_HAS_PUBLIC_ARROW = hasattr(DataFrame, "toArrow")


def is_connect(spark: SparkSession) -> bool:
    """Returns whether this is a Spark Connect session, which has no RDDs and no access to a JVM."""
    return type(spark).__module__.startswith("pyspark.sql.connect")


def is_spark_frame(value: object) -> bool:
    """Returns whether the value is a Spark DataFrame, classic or Connect.

    It goes by class name, since in Spark 3.5 Connect's DataFrame is no subclass of the classic one.
    """
    return any(
        kind.__module__.startswith("pyspark.") and kind.__name__ == "DataFrame"
        for kind in type(value).__mro__
    )


def collect(frame: DataFrame) -> pa.Table:
    """Returns all the frame's rows as an Arrow table on the driver."""
    if _HAS_PUBLIC_ARROW:
        return frame.toArrow()
    # Spark 3.5 has these under private names only, which its patch releases do not change.
    older: Any = frame
    if is_connect(frame.sparkSession):
        return older._to_table()[0]
    batches = older._collect_as_arrow()
    return (
        pa.Table.from_batches(batches) if batches else to_arrow_schema(frame.schema).empty_table()
    )


def distribute(spark: SparkSession, table: pa.Table) -> DataFrame:
    """Returns the table as a DataFrame that needs no Python on the executors."""
    if _HAS_PUBLIC_ARROW:
        return spark.createDataFrame(table)
    schema = from_arrow_schema(table.schema)
    if not len(table):
        return spark.range(0).select(*(F.lit(None).cast(f.dataType).alias(f.name) for f in schema))
    rows = table.to_pandas(integer_object_nulls=True)
    if is_connect(spark):
        return spark.createDataFrame(rows, schema)
    older: Any = spark
    frame: DataFrame = older._create_from_pandas_with_arrow(rows, schema, "UTC")
    return frame


def double_array(values: Iterable[float]) -> Column:
    """Returns a constant column that holds the values as one array of doubles.

    They are sent as one string, because `lit` makes a JVM call for each element.
    """
    text = ",".join(repr(float(value)) for value in values)
    return F.split(F.lit(text), ",").cast("array<double>")


def one_row(frame: DataFrame, **aggregates: Column) -> Any:
    """Returns a `Row` of aggregates over the whole frame, with a field named for each keyword."""
    return frame.agg(*(column.alias(name) for name, column in aggregates.items())).collect()[0]


def union(frames: list[DataFrame]) -> DataFrame:
    """Returns the rows of one or more frames together, matching columns by name.

    Joining them as a balanced tree keeps the plan shallow, and its analysis quick.
    """
    if len(frames) == 1:
        return frames[0]
    middle = len(frames) // 2
    return union(frames[:middle]).unionByName(union(frames[middle:]))
