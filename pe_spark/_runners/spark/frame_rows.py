"""A DataFrame's rows as the input of a build, which reads them twice.

The JVM hands rows to Python one by one, which is the slowest step of a build. So that is done
once, and the Arrow batches that come of it are cached, each as a single row of bytes.
"""

from collections.abc import Iterator
from functools import cached_property

import pyarrow as pa
from pyspark.sql import DataFrame

from pe_spark._core.held import regrouped
from pe_spark._runners.kernel_engine.hosts import Batches
from pe_spark._runners.spark.arrow import is_connect
from pe_spark._runners.spark.block_rows import binary_column
from pe_spark._runners.spark.tasks import rows_from_tasks
from pe_spark._runners.spark.workspace import Workspace

_PACKED = pa.schema({"batch": pa.binary()})
_ROWS_IN_A_PACK = 1 << 16
_BYTES_IN_A_BATCH = "spark.sql.execution.arrow.maxBytesPerBatch"


class FrameRows:
    """Rows for tasks. `are_short` says that ten thousand of them are sure to be a small batch."""

    def __init__(self, rows: DataFrame, are_short: bool, workspace: Workspace) -> None:
        self._rows, self.are_short, self._workspace = rows, are_short, workspace

    @cached_property
    def frame(self) -> DataFrame:
        """The packed rows, which `unpacked_rows` reads."""
        packed = rows_from_tasks(self._rows, _packed_rows, _PACKED)
        packed = self._workspace.cache(self._workspace.flattened(packed), on_disk=True)
        if self._workspace.caches and self.are_short and not is_connect(packed.sparkSession):
            # To keep to a limit in bytes, Spark 4 measures a batch anew after every row.
            context = packed.sparkSession.sparkContext
            context.setLocalProperty(_BYTES_IN_A_BATCH, str(2**31 - 1))
            try:
                packed.count()
            finally:
                context.setLocalProperty(_BYTES_IN_A_BATCH, None)  # type: ignore[arg-type]
        return packed

    def release(self) -> None:
        """Frees the cache. The rows can still be read, from their source."""
        if "frame" in vars(self):
            vars(self).pop("frame").unpersist()


def _packed_rows(batches: Batches) -> Iterator[pa.RecordBatch]:
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    for batch in regrouped(batches, _ROWS_IN_A_PACK):
        content = pa.BufferOutputStream()
        with pa.ipc.new_stream(content, batch.schema, options=options) as stream:
            stream.write_batch(batch)
        yield pa.record_batch([binary_column([content.getvalue()])], schema=_PACKED)


def unpacked_rows(batches: Batches) -> Iterator[pa.RecordBatch]:
    """Yields the rows that a partition of `FrameRows.frame` holds."""
    options = pa.ipc.IpcReadOptions(use_threads=False)
    for batch in batches:
        for content in batch["batch"]:
            yield from pa.ipc.open_stream(content.as_buffer(), options=options)
