"""Supplies a DataFrame's rows to the build of a graph, which reads them twice.

The JVM hands rows to Python one by one, which is the slowest step of a build. So that is done once,
and the resulting Arrow batches are cached, each packed into a single row of bytes.
"""

from collections.abc import Iterator
from functools import cached_property

import pyarrow as pa
from pyspark.sql import DataFrame

from pe_spark._search.runner import Batches
from pe_spark._spark.arrow import is_connect
from pe_spark._spark.block_rows import binary_column
from pe_spark._spark.tasks import map_partitions
from pe_spark._spark.workspace import Workspace
from pe_spark._tasks.held import regrouped

_PACKED = pa.schema({"batch": pa.binary()})
_ROWS_IN_A_PACK = 1 << 16
_BYTES_IN_A_BATCH = "spark.sql.execution.arrow.maxBytesPerBatch"


class FrameRows:
    """A DataFrame's rows as the input of tasks. Implements `Partitions`.

    `are_short` says that ten thousand rows, Spark's default batch, are sure to take little memory.
    Spark's limit on a batch's bytes can then be lifted.
    """

    def __init__(self, rows: DataFrame, are_short: bool, workspace: Workspace) -> None:
        self._rows, self.are_short, self._workspace = rows, are_short, workspace
        self.rows_in = _unpacked_rows
        """Yields the rows for a partition of `frame`."""

    @cached_property
    def frame(self) -> DataFrame:
        """The packed rows, which `rows_in` reads. The first use may run a Spark job."""
        packed = map_partitions(self._rows, _packed_rows, _PACKED)
        packed = self._workspace.cache(self._workspace.as_rdd_scan(packed), on_disk=True)
        if self._workspace.caches and self.are_short and not is_connect(packed.sparkSession):
            # Fill the cache with the byte limit lifted. To keep to that limit, Spark 4 measures
            # a batch anew after every row.
            context = packed.sparkSession.sparkContext
            context.setLocalProperty(_BYTES_IN_A_BATCH, str(2**31 - 1))
            try:
                packed.count()
            finally:
                context.setLocalProperty(_BYTES_IN_A_BATCH, None)  # type: ignore[arg-type]
        return packed

    def release(self) -> None:
        """Frees the cache. The rows can still be read, by computing them again from the input."""
        if "frame" in vars(self):
            vars(self).pop("frame").unpersist()


def _packed_rows(batches: Batches) -> Iterator[pa.RecordBatch]:
    """Yields one row for each group of rows, which holds them as a compressed Arrow stream."""
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    for batch in regrouped(batches, _ROWS_IN_A_PACK):
        content = pa.BufferOutputStream()
        with pa.ipc.new_stream(content, batch.schema, options=options) as stream:
            stream.write_batch(batch)
        yield pa.record_batch([binary_column([content.getvalue()])], schema=_PACKED)


def _unpacked_rows(batches: Batches) -> Iterator[pa.RecordBatch]:
    """Yields the rows that a partition of `FrameRows.frame` holds."""
    options = pa.ipc.IpcReadOptions(use_threads=False)
    for batch in batches:
        for content in batch["batch"]:
            yield from pa.ipc.open_stream(content.as_buffer(), options=options)
