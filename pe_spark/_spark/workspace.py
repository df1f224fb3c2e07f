"""Wraps the Spark session for one call: its limits, and the caches to release at the end."""

import atexit
import gc
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from typing import Any, Self

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import BinaryType

from pe_spark._base.errors import InputError
from pe_spark._base.files import is_remote
from pe_spark._spark.arrow import is_connect
from pe_spark._spark.executors import executors_obstacle
from pe_spark._spark.files import locate

# Parquet would otherwise compress and compare large rows of bytes, and hold hundreds in memory.
PARQUET_FOR_BLOCKS = {
    "compression": "none",
    "parquet.enable.dictionary": "false",
    "parquet.column.statistics.enabled": "false",
    "parquet.block.size": str(8 << 20),
    "parquet.page.size.row.check.min": "1",
    "parquet.page.size.row.check.max": "4",
}

_CACHES = "_pe_spark_caches"
_CORES_ASSUMED_UNDER_CONNECT = 8
_EXECUTORS_ASSUMED, _MOST_EXECUTORS = 32, 1000


class Workspace:
    """A Spark session, and a context manager that releases what was cached through it.

    With `cache` off, the method `cache` does nothing. `scratch` is a folder for `stored`, which
    all executors can write to. `is_lazy` says that results are used after the workspace closes.
    """

    def __init__(
        self,
        spark: SparkSession,
        cache: bool = True,
        scratch: str | None = None,
        is_lazy: bool = False,
    ) -> None:
        self.spark, self._may_cache = spark, cache
        self._scratch, self._is_lazy = scratch, is_lazy
        self.releases = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        self.releases.__exit__(*details)

    def nested(self) -> "Workspace":
        """Returns a separate workspace in the same session, for a step whose caches go earlier."""
        return Workspace(self.spark, self._may_cache, self._scratch, self._is_lazy)

    def on_exit(self, release: Callable[[], object]) -> None:
        """Calls `release` when the workspace closes. Later registrations are called first."""
        self.releases.callback(release)

    def on_success(self, release: Callable[[], object]) -> None:
        """Calls `release` when the workspace closes without an error.

        It is for a release that takes a Spark job, which a failed or stopped run should not start.
        """

        def unless_failed(failure: object, *_: object) -> None:
            if failure is None:
                release()

        self.releases.push(unless_failed)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the executors cannot run this package's Python, or None if they can."""
        return executors_obstacle(self.spark)

    def setting(self, name: str) -> str | None:
        """Returns a setting of the session, or None if it is unset or the server will not tell."""
        with suppress(Exception):  # a serverless platform raises for most names
            return self.spark.conf.get(name, None)
        return None

    @cached_property
    def caches(self) -> bool:
        """Whether Spark is to cache: unless the caller forbids it, or a Connect server does."""
        if not (self._may_cache and is_connect(self.spark)):
            return self._may_cache
        if _CACHES not in vars(self.spark):
            vars(self.spark)[_CACHES] = False
            with suppress(Exception):  # each platform refuses with an error of its own
                self.spark.range(1).persist().unpersist()
                vars(self.spark)[_CACHES] = True
        return bool(vars(self.spark)[_CACHES])

    @cached_property
    def cores(self) -> int:
        """An estimate of all executors' cores together, including those that are yet to start."""
        if is_connect(self.spark):
            return int(self.setting("spark.default.parallelism") or _CORES_ASSUMED_UNDER_CONNECT)
        # Executors that have not registered yet are not counted in the default.
        promised = int(self.setting("spark.cores.max") or 0)
        if not promised and str(self.setting("spark.dynamicAllocation.enabled")).lower() == "true":
            # Spark adds executors only for tasks that wait.
            most = int(self.setting("spark.dynamicAllocation.maxExecutors") or _EXECUTORS_ASSUMED)
            promised = min(most, _MOST_EXECUTORS) * int(self.setting("spark.executor.cores") or 1)
        return max(self.spark.sparkContext.defaultParallelism, promised)

    @cached_property
    def task_threads(self) -> int:
        """How many cores each of Spark's tasks has."""
        return max(int(float(self.setting("spark.task.cpus") or 1)), 1)

    @cached_property
    def result_bytes(self) -> int:
        """How many bytes may be collected to the driver: Spark's limit, less a margin."""
        stated = self.setting("spark.driver.maxResultSize") or "1g"
        return int((byte_count(stated) or 2**62) * 0.7)

    @cached_property
    def broadcast_bytes(self) -> int:
        """The session's limit for broadcast joins, which is negative if they are off."""
        return byte_count(self.setting("spark.sql.autoBroadcastJoinThreshold") or "10m")

    @property
    def can_store(self) -> bool:
        """Whether `stored` has a place for a frame."""
        return bool(self._scratch) or self._can_checkpoint

    @property
    def _can_checkpoint(self) -> bool:
        return self.caches and (not is_connect(self.spark) or self.spark.version >= "4")

    def cache(self, frame: DataFrame, on_disk: bool = False) -> DataFrame:
        """Returns the frame, cached until the workspace closes, and only on disk if `on_disk`.

        The frame still works afterwards, from its lineage. One that is already cached is left as it
        is, and so is every frame if caching is off.
        """
        if self.caches:
            level = frame.storageLevel
            if not (level.useMemory or level.useDisk):
                frame.persist(*([StorageLevel.DISK_ONLY] if on_disk else []))
                self.on_exit(frame.unpersist)
        return frame

    def keep(self, frame: DataFrame) -> DataFrame:
        """Returns a step that others build on, cached and (outside Connect) with its plan hidden.

        Spark prints every nested cache's plan twice for each stage, which soon takes longer than
        the work. The RDD underneath keeps its lineage, so a lost executor does no harm.
        """
        return self.cache(frame if is_connect(self.spark) else self.as_rdd_scan(frame))

    def as_rdd_scan(self, frame: DataFrame) -> DataFrame:
        """Returns the same rows as a plain scan of an RDD, whose shuffles later jobs reuse.

        Connect has no RDDs, so there the frame is cached instead.
        """
        if is_connect(self.spark):
            return self.cache(frame)
        java: Any = frame._jdf
        rows = java.queryExecution().toRdd()
        flat = java.sparkSession().internalCreateDataFrame(rows, java.schema(), False)
        return DataFrame(flat, self.spark)

    def shuffled(self, frame: DataFrame, partitions: int, by: str) -> DataFrame:
        """Returns the frame repartitioned, computed up to the shuffle and cut from its plan.

        It must be computed now, because the caller then releases the values that it is made from.
        """
        if is_connect(self.spark):
            return self.stored(frame).repartition(partitions, by)
        # Only adaptive execution runs a plan's shuffles when it is asked for the RDD.
        with configured(self.spark, {"spark.sql.adaptive.enabled": "true"}):
            return self.as_rdd_scan(frame.repartition(partitions, by))

    def in_small_batches(self, frame: DataFrame) -> DataFrame:
        """Returns the frame with its Python steps set to get only 16 rows at a time.

        Rows of blocks are large, and Spark 3 cannot limit a batch by bytes. Under Connect, the
        frame is returned unchanged.
        """
        if is_connect(self.spark):
            return frame
        with configured(self.spark, {"spark.sql.execution.arrow.maxRecordsPerBatch": "16"}):
            return self.as_rdd_scan(frame)

    def checkpointed(self, frame: DataFrame) -> DataFrame | None:
        """Returns the frame checkpointed on the executors, so that its shuffles can be deleted.

        Returns None if caching is off, or under Connect before Spark 4.
        """
        return checkpoint(frame) if self._can_checkpoint else None

    def stored(self, frame: DataFrame) -> DataFrame:
        """Returns the frame's rows as they are now, computed once and cut from their plan.

        They are files in the scratch folder, or else a checkpoint. Raises `InputError` if the
        session has neither. The files last until the workspace closes or, if its results are lazy,
        until this process ends.
        """
        if not self._scratch:
            if not self._can_checkpoint:
                raise no_place_to_store()
            return checkpoint(frame)
        written = read = f"{self._scratch.rstrip('/')}/pe-spark-{uuid.uuid4().hex}"
        delete: Callable[[], None] = partial(_empty, self.spark, written)
        if not (is_connect(self.spark) and is_remote(written)):
            folder = locate(written, lambda: self.spark)
            written, read, delete = folder.uri, folder.pattern, folder.delete
        (atexit.register if self._is_lazy else self.on_exit)(delete)
        has_blocks = any(isinstance(field.dataType, BinaryType) for field in frame.schema)
        frame.write.options(**PARQUET_FOR_BLOCKS if has_blocks else {}).parquet(written)
        return self.spark.read.schema(frame.schema).parquet(read)

    def pinned(self, frame: DataFrame) -> DataFrame:
        """Returns an input's rows, kept so that later jobs need not compute them again.

        Connect resolves a table anew for each job, even a cached one, so there they are `stored`.
        """
        if is_connect(self.spark) or (self._scratch and not self.caches):
            return self.stored(frame)
        return self.cache(self.as_rdd_scan(frame), on_disk=True)

    def free_shuffles(self) -> None:
        """Collects garbage in the driver's Python and JVM, except under Connect.

        Spark deletes a finished job's shuffle files only then.
        """
        if not is_connect(self.spark):
            gc.collect()
            jvm: Any = self.spark._jvm
            jvm.System.gc()

    def cut_lineage(self, frame: DataFrame) -> DataFrame:
        """Returns one round of a loop with a short plan, which would otherwise grow without end.

        The round is written to the scratch folder if there is one, and otherwise kept in Spark.
        Raises `InputError` if neither is possible.
        """
        return self.stored(frame) if self._scratch or is_connect(self.spark) else self.keep(frame)


def checkpoint(frame: DataFrame) -> DataFrame:
    """Returns the frame's rows, computed now and kept on the executors' disks without a lineage.

    From Spark 4 on there are two copies, so that one executor may be lost.
    """
    if frame.sparkSession.version < "4":
        return frame.localCheckpoint()
    return frame.localCheckpoint(storageLevel=StorageLevel.DISK_ONLY_2)


def no_place_to_store() -> InputError:
    """Returns the error for a step that must be stored, in a session that cannot cache."""
    return InputError(
        "This job stores its steps, and this session cannot cache them. "
        "Give --scratch a folder that all executors can write to."
    )


def _empty(spark: SparkSession, folder: str) -> None:
    """Deletes the rows in a remote folder, which is as near as Connect comes to deleting it."""
    spark.range(0).write.mode("overwrite").parquet(folder)


def byte_count(size: str) -> int:
    """Returns the bytes in a size as Spark writes it, such as 10485760b or 4g."""
    number, unit = re.findall(r"(-?\d+)\s*([kmgtp]?)", size.lower())[0]
    return int(number) << 10 * " kmgtp".index(unit or " ")


@contextmanager
def configured(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Changes the session's settings until the block ends.

    Not under Connect, where a plan is analysed only later, and a server may refuse the change.
    """
    settings = {} if is_connect(spark) else settings
    earlier = {name: spark.conf.get(name, None) for name in settings}
    for name, value in settings.items():
        spark.conf.set(name, value)
    try:
        yield
    finally:
        for name, before in earlier.items():
            if before is None:
                spark.conf.unset(name)
            else:
                spark.conf.set(name, before)
