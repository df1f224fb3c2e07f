"""Runs a Python function once in each of a number of Spark tasks."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import BinaryType, StructField, StructType

Result = TypeVar("Result")


def rows_from_tasks(
    spark: SparkSession,
    tasks: int,
    schema: StructType,
    work: Callable[[int], Iterable[pa.RecordBatch]],
) -> DataFrame:
    def run(batches: Any) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for task in batch.column(0).to_pylist():
                yield from work(task)

    return spark.range(0, tasks, 1, tasks).mapInArrow(run, schema)


def results_from_tasks(
    spark: SparkSession, tasks: int, work: Callable[[int], Result]
) -> list[Result]:
    """What `work` returns for each task number, in order."""

    def pickled(task: int) -> list[pa.RecordBatch]:
        return [pa.record_batch({"result": [pickle.dumps(work(task))]})]

    schema = StructType([StructField("result", BinaryType())])
    rows = rows_from_tasks(spark, tasks, schema, pickled).collect()
    return [pickle.loads(row.result) for row in rows]
