"""Receives the pieces of an assembled value on a host, checks them and writes them to files.

One task on each host claims the value and fetches it, while the others wait. It touches a claim
file after every chunk, so that another task can take over if it dies.
"""

import os
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from pe_spark._base.arrays import Array
from pe_spark._spark.block_rows import Chunk
from pe_spark._spark.host_store import HostSpace, HostStore

_SILENT_SECONDS = 15
"""A task that has received nothing for so long is presumed dead, and loses its claim."""
_POLL_SECONDS = 0.01
_WRITE_BYTES = 1 << 23
"""Large writes let the system keep a file in huge pages."""


def claim(store: HostStore, name: str) -> bool:
    """Returns True if this task must fetch the value, or False once the host has it.

    It waits for as long as another task holds a live claim.
    """
    claim_file = _claim_file(store, name)
    while not store.has(name):
        with store.locked("claiming"):
            try:
                is_taken = time.time() - claim_file.stat().st_mtime < _SILENT_SECONDS
            except FileNotFoundError:
                is_taken = False
            if not is_taken and not store.has(name):
                claim_file.touch()
                return True
        time.sleep(_POLL_SECONDS)
    return False


def receive(store: HostStore, name: str, chunks: Iterable[Chunk]) -> None:
    """Stores the value whose arrays these chunks make up, and gives up the claim on it.

    The chunks may come in any order, and are left unread if the host already has the value. Raises
    `OSError` if there are none, or an array is incomplete.
    """
    claim_file = _claim_file(store, name)
    with store.locked(name), ExitStack() as files:
        files.callback(claim_file.unlink, missing_ok=True)
        if store.has(name):
            return
        store.forget([name])  # what a killed task left
        arrays: dict[str, _ArrayFile] = {}
        claim_file.touch()
        for chunk in chunks:
            if chunk.name not in arrays:
                arrays[chunk.name] = _ArrayFile(store.new_file(name), chunk, files)
            arrays[chunk.name].add(chunk)
            with suppress(FileNotFoundError):
                os.utime(claim_file)
        if not arrays:
            raise OSError("None of the graph's pieces reached this host.")
        store.store(name, {key: array.finished(store) for key, array in arrays.items()})


def _claim_file(store: HostStore, name: str) -> Path:
    """Returns the claim file, whose time of last change shows that its task is alive."""
    return store.folder / f"{name}-claim"


class _ArrayFile:
    """Writes one array's chunks to a file, in order of task and then offset.

    A chunk that comes before its turn waits in a temporary file, the spool.
    """

    def __init__(self, path: Path, first: Chunk, files: ExitStack) -> None:
        self._path, self._name = path, first.name
        self._dtype, self._tasks = first.dtype, first.tasks
        self._file = files.enter_context(open(path, "wb", _WRITE_BYTES))  # noqa: SIM115
        self._spool = files.enter_context(HostSpace().temporary_file())
        self._due = (0, 0)
        """The task and the offset of the chunk to write next."""
        self._early: dict[tuple[int, int], tuple[int, int, int]] = {}
        """By task and offset: the chunk's position in the spool, its length, its array's size."""

    def add(self, chunk: Chunk) -> None:
        """Writes the chunk if it is due, then any spooled ones that follow it. Else spools it."""
        if (chunk.task, chunk.offset) != self._due:
            self._early[chunk.task, chunk.offset] = self._spool.tell(), len(chunk.data), chunk.size
            self._spool.write(chunk.data)
            return
        self._append(chunk.data, chunk.size)
        self._spool.flush()
        while self._due in self._early:
            position, length, size = self._early.pop(self._due)
            self._append(os.pread(self._spool.fileno(), length, position), size)

    def _append(self, data: bytes | memoryview, size: int) -> None:
        """Writes the chunk that is due. `size` is that of its task's whole array, in bytes."""
        self._file.write(data)
        task, end = self._due[0], self._due[1] + len(data)
        self._due = (task + 1, 0) if end == size else (task, end)

    def finished(self, store: HostStore) -> Array:
        """Returns the array, mapped from its file.

        Raises `OSError` if a chunk is missing, or came again after it was written.
        """
        if self._due != (self._tasks, 0) or self._early:
            raise OSError(
                f"The graph's array {self._name} reached this host with pieces missing or "
                f"repeated, from piece {self._due[0] + 1} of {self._tasks} on."
            )
        is_empty = not self._file.tell()
        self._file.close()
        return np.frombuffer(bytearray() if is_empty else store.map(str(self._path)), self._dtype)
