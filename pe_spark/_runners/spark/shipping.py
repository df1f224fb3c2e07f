"""Sends arrays to the executors once, to be memory-mapped there by all their tasks."""

import hashlib
import mmap
import os
import pickle
import tempfile
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pyspark.sql import SparkSession

from pe_spark._runners.spark.arrow import is_connect

Cargo = TypeVar("Cargo")

_MAGIC = b"pe-spark cargo"
_ALIGNMENT = 64
# A broadcast file is a pickle, whose opcodes put a large string of bytes at this offset.
_PICKLE_HEADER = 7
_SMALL_ENOUGH_FOR_A_CLOSURE = 1 << 19


@dataclass(frozen=True)
class Shipment(Generic[Cargo]):
    """A small handle for a task's closure. The arrays inside `open()` are read-only."""

    name: str
    skeleton: bytes
    extents: list[tuple[int, int]]
    carrier: Any
    """The bytes themselves, a broadcast of them, or None for an artifact of that name."""

    def open(self) -> Cargo:
        memory = self._memory()
        buffers = [memory[start : start + size] for start, size in self.extents]
        cargo: Cargo = pickle.loads(self.skeleton, buffers=buffers)
        return cargo

    def release(self) -> None:
        """Free the executors' copies now. Otherwise they go when the handle is collected."""
        if hasattr(self.carrier, "destroy"):
            self.carrier.destroy()

    def _memory(self) -> memoryview:
        if isinstance(self.carrier, bytes):
            return memoryview(self.carrier)
        if self.carrier is None:
            from pyspark import SparkFiles

            return _mapped(SparkFiles.get(self.name))
        path = getattr(self.carrier, "_path", None)
        if path and (mapped := _mapped(path)[_PICKLE_HEADER:])[: len(_MAGIC)] == _MAGIC:
            return mapped
        # An encrypted broadcast, or one over 4 GB, is loaded into each Python worker instead.
        return memoryview(self.carrier.value)


def ship(spark: SparkSession, cargo: Cargo) -> Shipment[Cargo]:
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(cargo, protocol=5, buffer_callback=buffers.append)
    views = [buffer.raw() for buffer in buffers]
    in_closure = sum(view.nbytes for view in views) < _SMALL_ENOUGH_FOR_A_CLOSURE
    header = 0 if in_closure or is_connect(spark) else _PICKLE_HEADER

    pieces: list[bytes | memoryview] = [_MAGIC]
    extents, end = [], len(_MAGIC)
    for view in views:
        padding = -(header + end) % _ALIGNMENT
        pieces += [bytes(padding), view]
        extents.append((end + padding, view.nbytes))
        end += padding + view.nbytes
    payload = b"".join(pieces)

    digest = hashlib.sha256(payload)
    digest.update(skeleton)
    name = f"pe-spark-{digest.hexdigest()[:32]}.bin"
    if in_closure:
        return Shipment(name, skeleton, extents, payload)
    if is_connect(spark):
        _add_artifact(spark, name, payload)
        return Shipment(name, skeleton, extents, None)
    return Shipment(name, skeleton, extents, spark.sparkContext.broadcast(payload))


def _add_artifact(spark: SparkSession, name: str, payload: bytes) -> None:
    """Connect has no broadcasts. An artifact lasts as long as the session, so add each once."""
    added: set[str] = vars(spark).setdefault("_pe_spark_artifacts", set())
    if name not in added:
        with tempfile.TemporaryDirectory() as folder:
            path = os.path.join(folder, name)
            with open(path, "wb") as file:
                file.write(payload)
            spark.addArtifacts(path, file=True)
        added.add(name)


def _mapped(path: str) -> memoryview:
    with open(path, "rb") as file:
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
