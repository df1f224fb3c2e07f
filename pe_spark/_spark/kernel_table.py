"""Presents the kernel's scores as a table on Spark, and stores them quickly.

The JVM writes Parquet row by row, on one thread a task, which takes half as long as the search
itself. So where the output is on a mounted disk, the tasks write their files with Arrow.
"""

import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from pe_spark._base.files import LocalLocation, Location
from pe_spark._search.runner import Batches
from pe_spark._spark.on_hosts import OnHosts
from pe_spark._spark.saved_pieces import not_shared
from pe_spark._spark.shipping import OnDriver
from pe_spark._spark.table import SparkTable
from pe_spark._tasks.held import regrouped
from pe_spark._write.table import parquet_writer

Work = Callable[[Any, int], Batches]

_ROWS_IN_A_GROUP = 1 << 19


class KernelTable(SparkTable):
    """The rows that `work` yields for each task number. Each use runs the tasks again."""

    def __init__(
        self, held: OnDriver[Any] | OnHosts[Any], work: Work, tasks: int, schema: pa.Schema
    ) -> None:
        self._held, self._work, self._tasks, self._schema = held, work, tasks, schema

    @cached_property
    def frame(self) -> DataFrame:  # type: ignore[override]
        """The rows as a lazy DataFrame."""
        return self._held.frame(self._work, self._schema, self._tasks)

    def write_parquet(self, folder: Location) -> int:
        """Writes Parquet files into a new folder, and returns the number of rows."""
        if type(folder) is not LocalLocation:
            return super().write_parquet(folder)
        # A task may be tried twice, even at once. The driver keeps the files that it is told of.
        drafts = folder / "_drafts"
        drafts.make_folder()
        write = partial(_write_part, self._work, self._schema, drafts.path)
        parts = [part for part in self._held.map(write, self._tasks) if part]
        for task, (name, _) in enumerate(parts):
            (drafts / name).move(folder / f"part-{task:05d}.parquet")
        with suppress(OSError):  # a late attempt may still be writing there
            drafts.delete()
        return sum(rows for _, rows in parts)


def _write_part(
    work: Work, schema: pa.Schema, folder: str, value: Any, task: int
) -> tuple[str, int] | None:
    """Writes a task's rows to a new file, and returns its name and their number.

    It returns None if there are none, except for task 0, whose file tells readers the columns.
    """
    if not os.path.isdir(folder):
        raise not_shared(folder)
    groups = regrouped(work(value, task), _ROWS_IN_A_GROUP)
    first = [*islice(groups, 1)]
    if task and not first:
        return None
    name, rows = uuid.uuid4().hex, 0
    with (
        pa.OSFile(os.path.join(folder, name), "wb") as file,
        parquet_writer(file, schema) as writer,
    ):
        for group in chain(first, groups):
            writer.write_batch(group.cast(schema))
            rows += len(group)
    return name, rows
