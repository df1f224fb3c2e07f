"""Runs a Python function once in each of a number of Spark tasks."""

import pickle
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from pe_spark._core.errors import InputError
from pe_spark._runners.kernel.hosts import Batches

TASK = "task"
RESULTS = pa.schema({TASK: pa.int64(), "result": pa.binary()})


def numbered(spark: SparkSession, tasks: int) -> DataFrame:
    return spark.range(0, tasks, 1, tasks).toDF(TASK)


def rows_from_tasks(
    inputs: DataFrame, work: Callable[[int, Batches], Batches], schema: pa.Schema
) -> DataFrame:
    """Each partition of `inputs` is one task. `work` gets its number and its rows, unread."""

    def run(batches: Any) -> Iterator[pa.RecordBatch]:
        if (first := next(batches, None)) is not None:
            yield from work(first[TASK][0].as_py(), chain([first], batches))

    return inputs.mapInArrow(run, from_arrow_schema(schema))


def result_row(task: int, work: Callable[[], Any]) -> pa.RecordBatch:
    try:
        result = work()
    except InputError as error:
        result = error  # raised here, Spark would retry it and bury it in a stack trace
    return pa.record_batch([[task], [pickle.dumps(result)]], schema=RESULTS)


def results_of(frame: DataFrame) -> list[Any]:
    results = [pickle.loads(row.result) for row in sorted(frame.collect())]
    if error := next((result for result in results if isinstance(result, InputError)), None):
        raise error
    return results
