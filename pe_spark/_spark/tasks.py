"""Runs our numbered tasks within Spark's tasks, as many in each as it has cores."""

import ctypes
import os
import pickle
import re
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from pe_spark._base.errors import InputError
from pe_spark._base.native import objects
from pe_spark._search.runner import Batches, Result, Value
from pe_spark._spark.host_store import local_folders
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.threads import interleaved

_GROUP = "group"
"""The column with a partition's number, which selects the group of our tasks that it runs."""
_RESULTS = pa.schema({"task": pa.int64(), "result": pa.binary()})

_OUT_OF_MEMORY = re.compile(
    r"MemoryError|Unable to allocate|exceeding (physical )?memory limits|beyond the '\w+' memory"
    r"|Python worker exited unexpectedly|OOMKilled"
)


def numbered(spark: SparkSession, partitions: int) -> DataFrame:
    """Returns a frame with one row in each partition, which holds the partition's number."""
    return spark.range(0, partitions, 1, partitions).toDF(_GROUP)


def groups_of_tasks(workspace: Workspace, tasks: int) -> DataFrame:
    """Returns a frame with a partition for each Spark task that so many of our tasks need."""
    return numbered(workspace.spark, -(-tasks // workspace.task_threads))


def tasks_in(batches: Batches, tasks: int, threads: int) -> list[range]:
    """Returns the numbers of our tasks for each row in a partition of `groups_of_tasks`."""
    groups = [group for batch in batches for group in batch[_GROUP].to_pylist()]
    return [range(tasks)[group * threads :][:threads] for group in groups]


def map_partitions(
    inputs: DataFrame, work: Callable[[Batches], Batches], schema: pa.Schema
) -> DataFrame:
    """Returns the rows that `work` makes of each partition of `inputs`, as a lazy DataFrame.

    Each task also finds a writable cache for compiled code, and frees unused memory when it ends.
    """

    def run(batches: Any) -> Iterator[pa.RecordBatch]:
        if not objects.has_writable_cache():
            # Under YARN, a container's home folder is seldom its user's.
            os.environ[objects.CACHE_VARIABLE] = str(local_folders()[0] / "compiled")
        yield from work(batches)
        _return_free_memory()

    return inputs.mapInArrow(run, from_arrow_schema(schema))


def _return_free_memory() -> None:
    """Gives freed memory back to the system, as an idle process counts towards its executor's."""
    pa.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def rows_of_numbered_tasks(
    workspace: Workspace,
    tasks: int,
    open_value: Callable[[], Value],
    work: Callable[[Value, int], Batches],
    schema: pa.Schema,
    when_ready: Callable[[DataFrame], DataFrame] | None = None,
) -> DataFrame:
    """Returns the rows that `work` yields for each task number, as a lazy DataFrame.

    Each Spark task calls `open_value` for the value on its host. `when_ready` wraps the tasks'
    input, to make each wait until its host has that value.
    """
    threads = workspace.task_threads

    def run(batches: Batches) -> Iterator[pa.RecordBatch]:
        for own in tasks_in(batches, tasks, threads):
            value = open_value()
            yield from interleaved([work(value, task) for task in own])

    groups = groups_of_tasks(workspace, tasks)
    return map_partitions(when_ready(groups) if when_ready else groups, run, schema)


def results_of_tasks(
    workspace: Workspace,
    tasks: int,
    open_value: Callable[[], Value],
    work: Callable[[Value, int], Result],
    when_ready: Callable[[DataFrame], DataFrame] | None = None,
) -> list[Result]:
    """Returns what `work` gives for each task number, in order, computed by Spark.

    The arguments are as for `rows_of_numbered_tasks`. An `InputError` in a task is raised on the
    driver.
    """

    # Raised in a task, an `InputError` would be retried, and logged with a stack trace.
    def open_or_fail() -> Value | InputError:
        try:
            return open_value()
        except InputError as error:
            return error

    def result_row(value: Value | InputError, task: int) -> Iterator[pa.RecordBatch]:
        try:
            result = value if isinstance(value, InputError) else work(value, task)
        except InputError as error:
            result = error
        yield pa.record_batch([[task], [pickle.dumps(result)]], schema=_RESULTS)

    rows = rows_of_numbered_tasks(workspace, tasks, open_or_fail, result_row, _RESULTS, when_ready)
    results = [pickle.loads(row.result) for row in sorted(rows.collect())]
    if error := next((result for result in results if isinstance(result, InputError)), None):
        raise error
    return results


def cause_of(failure: BaseException) -> Exception | None:
    """Returns a plain error for a job that failed on bad input, or lack of disk or memory.

    Returns None for any other failure. Spark gives the cause only in its error's text.
    """
    if not type(failure).__module__.startswith(("py4j", "pyspark")):
        return None
    text = str(failure)
    if found := re.search(r"errors\.InputError: (.+)", text):
        return InputError(found[1])
    if "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND" in text:
        return OSError(
            "The executors that held a step of this job were lost. With a scratch folder that all "
            "of them can write to, the steps are kept there."
        )
    if "No space left on device" in text:
        return OSError(
            "No space left on device, in Spark's local folders or at the output. "
            "--dry-run says how much disk the job needs."
        )
    if found := _OUT_OF_MEMORY.search(text):
        return MemoryError(
            f"An executor seems to have run out of memory ({found[0]}). "
            "--dry-run prints the settings that the job needs."
        )
    return None
