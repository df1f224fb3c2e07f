"""Wraps the Spark session for one call: its limits, and the caches to release at the end."""

import gc
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, Self

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from pe_spark._base.errors import InputError
from pe_spark._spark.arrow import is_connect
from pe_spark._spark.executors import executors_obstacle
from pe_spark._spark.files import locate

_CORES_ASSUMED_UNDER_CONNECT = 8
_EXECUTORS_ASSUMED, _MOST_EXECUTORS = 32, 1000


class Workspace:
    """A Spark session, and a context manager that releases what was cached through it.

    With `cache` off, the method `cache` does nothing. `scratch` is a folder for `cut_lineage`,
    which all executors can write to.
    """

    def __init__(self, spark: SparkSession, cache: bool = True, scratch: str | None = None) -> None:
        self.spark, self.caches = spark, cache
        self._scratch = scratch
        self._releases = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        self._releases.__exit__(*details)

    def nested(self) -> "Workspace":
        """Returns a separate workspace in the same session, for a step whose caches go earlier."""
        return Workspace(self.spark, self.caches, self._scratch)

    def on_exit(self, release: Callable[[], object]) -> None:
        """Calls `release` when the workspace closes. Later registrations are called first."""
        self._releases.callback(release)

    def on_success(self, release: Callable[[], object]) -> None:
        """Calls `release` when the workspace closes without an error.

        It is for a release that takes a Spark job, which a failed or stopped run should not start.
        """

        def unless_failed(failure: object, *_: object) -> None:
            if failure is None:
                release()

        self._releases.push(unless_failed)

    @cached_property
    def obstacle(self) -> str | None:
        """Why the executors cannot run this package's Python, or None if they can."""
        return executors_obstacle(self.spark)

    @cached_property
    def cores(self) -> int:
        """An estimate of all executors' cores together, including those that are yet to start."""
        if is_connect(self.spark):
            stated = self.spark.conf.get("spark.default.parallelism", None)
            return int(stated or _CORES_ASSUMED_UNDER_CONNECT)
        # Executors that have not registered yet are not counted in the default.
        conf = self.spark.conf
        promised = int(conf.get("spark.cores.max", None) or 0)
        if (
            not promised
            and str(conf.get("spark.dynamicAllocation.enabled", None)).lower() == "true"
        ):
            # Spark adds executors only for tasks that wait.
            most = int(conf.get("spark.dynamicAllocation.maxExecutors", None) or _EXECUTORS_ASSUMED)
            promised = min(most, _MOST_EXECUTORS) * int(conf.get("spark.executor.cores", None) or 1)
        return max(self.spark.sparkContext.defaultParallelism, promised)

    @cached_property
    def task_threads(self) -> int:
        """How many cores each of Spark's tasks has."""
        return max(int(float(self.spark.conf.get("spark.task.cpus", None) or 1)), 1)

    @cached_property
    def keeps_shuffles(self) -> bool:
        """Whether a step can be computed once and read by later jobs, as a build on hosts needs."""
        return not is_connect(self.spark) or (self.caches and self.spark.version >= "4")

    @cached_property
    def result_bytes(self) -> int:
        """How many bytes may be collected to the driver: Spark's limit, less a margin."""
        stated = self.spark.conf.get("spark.driver.maxResultSize", None) or "1g"
        return int((byte_count(stated) or 2**62) * 0.7)

    @cached_property
    def broadcast_bytes(self) -> int:
        """The session's limit for broadcast joins, which is negative if they are off."""
        return byte_count(self.spark.conf.get("spark.sql.autoBroadcastJoinThreshold") or "10m")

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

    def shuffled(self, frame: DataFrame) -> DataFrame:
        """Returns `frame`, which ends in a shuffle, computed up to it and cut from its plan.

        It must be computed now, because the caller then releases the values that it is made from.
        """
        if is_connect(self.spark):
            return frame.localCheckpoint()
        # Only adaptive execution runs a plan's shuffles when it is asked for the RDD.
        with configured(self.spark, {"spark.sql.adaptive.enabled": "true"}):
            return self.as_rdd_scan(frame)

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
        if self.caches and (not is_connect(self.spark) or self.spark.version >= "4"):
            return frame.localCheckpoint()
        return None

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
        Raises `InputError` if neither is possible. The result must not be used after the workspace
        closes.
        """
        if self._scratch:
            folder = locate(self._scratch, lambda: self.spark) / f"pe-spark-{uuid.uuid4().hex}"
            self.on_exit(folder.delete)
            frame.write.parquet(folder.uri)
            return self.spark.read.schema(frame.schema).parquet(folder.pattern)
        if not is_connect(self.spark):
            return self.keep(frame)
        if (checkpointed := self.checkpointed(frame)) is not None:
            return checkpointed
        raise InputError(
            "This step stores its rounds, and this session does not allow it to cache them. "
            "Give --scratch a folder that all executors can write to."
        )


def byte_count(size: str) -> int:
    """Returns the bytes in a size as Spark writes it, such as 10485760b or 4g."""
    number, unit = re.findall(r"(-?\d+)\s*([kmgtp]?)", size.lower())[0]
    return int(number) << 10 * " kmgtp".index(unit or " ")


@contextmanager
def configured(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Changes the session's settings until the block ends."""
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
