"""Presents the kernel's scores as a table on Spark, and stores them quickly.

The JVM writes Parquet row by row, on one thread a task, which would take half as long as the search
itself. So the tasks encode whole files with Arrow, and Spark only stores their bytes, through its
text format. That works on any file system, and keeps one copy however often a task is tried.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from pe_spark._base.files import Location
from pe_spark._search.runner import Batches
from pe_spark._spark.block_rows import binary_column
from pe_spark._spark.on_hosts import OnHosts
from pe_spark._spark.shipping import OnDriver
from pe_spark._spark.table import SparkTable
from pe_spark._tasks.held import regrouped
from pe_spark._write.table import parquet_writer

_FILES = pa.schema({"rows": pa.int64(), "content": pa.binary()})
_ROWS_IN_A_GROUP, _BYTES_IN_A_FILE = 1 << 19, 24 << 20
_LAST_BYTES = "PAR1"
"""Spark's text format ends each row with a separator, and every Parquet file ends with these."""


class KernelTable(SparkTable):
    """The rows that `work` yields for each task number. Each use runs the tasks again."""

    def __init__(
        self,
        held: OnDriver[Any] | OnHosts[Any],
        work: Callable[[Any, int], Batches],
        tasks: int,
        schema: pa.Schema,
    ) -> None:
        self._held, self._work, self._tasks, self._schema = held, work, tasks, schema

    @cached_property
    def frame(self) -> DataFrame:  # type: ignore[override]
        """The rows as a lazy DataFrame."""
        return self._held.frame(self._work, self._schema, self._tasks)

    def write_parquet(self, folder: Location) -> int:
        """Writes Parquet files into a new folder, and returns the number of rows.

        Spark's text format gives them the suffix .txt, and may leave empty files beside them.
        """
        work, schema, counted = self._work, self._schema, Observation()
        files = self._held.frame(
            lambda value, task: _as_files(work(value, task), schema), _FILES, self._tasks
        )
        contents = files.observe(counted, F.sum("rows").alias("rows")).select(
            F.col("content").cast("string")
        )
        options: Any = {"lineSep": _LAST_BYTES, "maxRecordsPerFile": 1, "compression": "none"}
        contents.write.options(**options).text(folder.uri)
        rows = int(counted.get["rows"] or 0)
        if not rows:
            # An empty file still gives readers the schema.
            empty = pa.BufferOutputStream()
            parquet_writer(empty, schema).close()
            (folder / "part-empty.parquet").write(empty.getvalue().to_pybytes())
        return rows


def _as_files(batches: Batches, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Yields a row of `_FILES` for each Parquet file: its row count, and its bytes.

    The bytes lack `_LAST_BYTES`, which Spark adds as the line separator.
    """
    groups = regrouped(batches, _ROWS_IN_A_GROUP)
    group = next(groups, None)
    while group is not None:
        file, rows = pa.BufferOutputStream(), 0
        with parquet_writer(file, schema) as writer:
            while group is not None and file.tell() < _BYTES_IN_A_FILE:
                writer.write_batch(group)
                rows += len(group)
                group = next(groups, None)
        content = file.getvalue()[: -len(_LAST_BYTES)]
        yield pa.record_batch([[rows], binary_column([content])], schema=_FILES)
