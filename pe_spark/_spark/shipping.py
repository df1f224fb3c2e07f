"""Holds a small graph on the driver, and sends it to the executors when tasks need it."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from pe_spark._search.runner import Batches, Result, Value
from pe_spark._spark.arrow import is_connect
from pe_spark._spark.on_hosts import HostRun, OnHosts
from pe_spark._spark.packing import mapped, packed, unpacked
from pe_spark._spark.tasks import results_of_tasks, rows_of_numbered_tasks
from pe_spark._tasks.held import Held, InProcess

_SMALL_ENOUGH_FOR_A_CLOSURE = 1 << 19

_latest: dict[str, Any] = {}
"""The one value that this process opened last, by its shipment's name."""


class OnDriver(InProcess[Value]):
    """A value that the driver builds and holds. Only `map` and `frame` run in Spark's tasks."""

    def __init__(self, value: Value, run: HostRun) -> None:
        super().__init__(value, run.workspace.cores)
        self._hosts, self._workspace = run, run.workspace

    @property
    def threads(self) -> int:
        """Always 1: the driver builds values on a single thread."""
        return 1

    def _holding(self, value: Result) -> "OnDriver[Result]":
        return OnDriver(value, self._hosts)

    def _derived(self, make: Callable[..., Result], others: Sequence[Held[Any]]) -> Held[Result]:
        """Returns a value that is held on the hosts if any other is, and else on the driver."""
        if any(isinstance(other, OnHosts) for other in others):
            return self.on_hosts().derive(make, *others)
        return super()._derived(make, others)

    def map(self, work: Callable[[Value, int], Result], tasks: int) -> list[Result]:
        """Returns what `work` gives for each task number, in order.

        Spark computes it, unless there is one task, which would only wait for the shipment.
        """
        if tasks == 1:
            return [work(self.value, 0)]
        return results_of_tasks(self._workspace, tasks, self._shipment.open, work)

    def frame(
        self, work: Callable[[Value, int], Batches], schema: pa.Schema, tasks: int
    ) -> DataFrame:
        """Returns the rows that `work` gives for each task number, as a lazy DataFrame."""
        return rows_of_numbered_tasks(self._workspace, tasks, self._shipment.open, work, schema)

    def on_hosts(self) -> OnHosts[Value]:
        """Returns the same value held on the hosts, for deriving with one that is there."""
        # Not `_shipment`, which a scope could destroy while the returned value is still in use.
        return self._hosts.holding(_ship(self._workspace.spark, self.value).open)

    @cached_property
    def _shipment(self) -> "_Shipment":
        """The value as sent to the executors, on first use. The enclosing scope releases it."""
        self._hosts.release_with_scope(self.release)
        return _ship(self._workspace.spark, self.value)

    def scope(self) -> AbstractContextManager[None]:
        """Returns a context that releases the shipments and hosts' values made within it."""
        return self._hosts.scope()

    def release(self) -> None:
        """Destroys the executors' copies, if the value was broadcast. The driver keeps its own.

        Otherwise they go when the last frame that needs them is garbage-collected.
        """
        shipment = vars(self).pop("_shipment", None)
        if shipment and hasattr(shipment.carrier, "destroy"):
            shipment.carrier.destroy()


@dataclass(frozen=True)
class _Shipment:
    """A handle to a packed value, small enough for a task's closure."""

    name: str
    """A file name made from the payload's hash."""
    carrier: Any
    """The bytes themselves, a broadcast of them, or None for an artifact of that name."""

    def open(self) -> Any:
        """Returns the value, in a task.

        The process keeps the last one that it opened. Spark reuses Python processes, so the next
        task finds what this one wrote into it, such as the kernel's memo.
        """
        if self.name not in _latest:
            _latest.clear()
            _latest[self.name] = unpacked(self._memory())
        return _latest[self.name]

    def _memory(self) -> memoryview:
        """Returns the payload as private, writable memory."""
        if isinstance(self.carrier, bytes):
            return memoryview(bytearray(self.carrier))
        if self.carrier is None:
            from pyspark import SparkFiles

            return mapped(SparkFiles.get(self.name))
        return memoryview(bytearray(self.carrier.value))


def _ship(spark: SparkSession, value: object) -> _Shipment:
    """Returns a handle to the packed value.

    A small value travels in the handle, and a larger one as a broadcast or a Connect artifact.
    """
    payload = b"".join(packed(value))
    name = f"pe-spark-{hashlib.sha256(payload).hexdigest()[:32]}.bin"
    if len(payload) < _SMALL_ENOUGH_FOR_A_CLOSURE:
        return _Shipment(name, payload)
    if is_connect(spark):
        _add_artifact(spark, name, payload)
        return _Shipment(name, None)
    return _Shipment(name, spark.sparkContext.broadcast(payload))


def _add_artifact(spark: SparkSession, name: str, payload: bytes) -> None:
    """Uploads the payload as a file of the Connect session, which has no broadcasts.

    An artifact lasts as long as the session, so each name is added only once.
    """
    added: set[str] = vars(spark).setdefault("_pe_spark_artifacts", set())
    if name not in added:
        with tempfile.TemporaryDirectory() as folder:
            path = os.path.join(folder, name)
            with open(path, "wb") as file:
                file.write(payload)
            spark.addArtifacts(path, file=True)
        added.add(name)
