"""Stores values on an executor's host. One task makes or receives each, and all tasks map it.

A value is a small index file and a file for each large array, spread over Spark's local folders.
The index is renamed into place last, so a killed task never leaves a value that looks complete.
"""

import errno
import fcntl
import mmap
import os
import pickle
import random
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pe_spark._base.errors import InputError
from pe_spark._spark.packing import mapped, unpacked
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.space import Space, map_file

# The first two are shared by an application's executors on one host. Spark clears all three.
_FOLDER_VARIABLES = ("LOCAL_DIRS", "SPARK_EXECUTOR_DIRS", "SPARK_LOCAL_DIRS")
_IDLE_SECONDS = 3600
_SMALLEST_FILE = 1 << 16
_RUN = "run-"


class Recipe(NamedTuple):
    """How a host gets the value called `name`.

    It calls `make` with the values of `parents`. Without `make`, the value is a block: it is joined
    from the files of its `pieces`, or else Spark delivers it.
    """

    name: str
    make: Callable[..., Any] | None = None
    parents: tuple["Recipe", ...] = ()
    pieces: tuple[str, ...] = ()

    def ancestry(self) -> set[str]:
        """Returns the names of this value and of all that it is made from."""
        return {self.name}.union(*(parent.ancestry() for parent in self.parents))


class _Extent(NamedTuple):
    """A range of bytes in a file, which holds one array."""

    path: str
    start: int
    size: int


class HostSpace(Space):
    """A memory budget whose overflow files go to Spark's local folders, on whichever host."""

    disk_setting = "Spark's local folders"

    def directory(self) -> str:
        """Returns one of this host's local folders, chosen anew for each file."""
        return str(_random_local_folder())


class HostStore:
    """One run's values on this host. Stores with the same `run` name see the same files."""

    def __init__(self, run: str) -> None:
        self._run, self.folder = _RUN + run, local_folders()[0] / (_RUN + run)
        self._mapped: dict[str, memoryview] = {}

    def has(self, name: str) -> bool:
        """Returns whether the value's index and all its array files are on this host."""
        try:
            _, buffers = pickle.loads((self.folder / name).read_bytes())
        except FileNotFoundError:
            return False
        return all(os.path.exists(b.path) for b in buffers if isinstance(b, _Extent))

    def value(self, recipe: Recipe) -> Any:
        """Returns the value with its arrays mapped, after making it if no task on this host has.

        Raises `OSError` if that needs a value that Spark should have delivered, and it is missing.
        """
        if not self.has(recipe.name):
            with self.locked("making"):
                self._make(recipe)
        os.utime(self.folder)
        return self._load(recipe.name)

    def _make(self, recipe: Recipe) -> None:
        """Makes and stores the value and any missing parents. The caller holds the lock."""
        if self.has(recipe.name):
            return
        if recipe.pieces:
            self.store(recipe.name, self._joined(recipe))
            return
        if recipe.make is None:
            # Spark runs the task again, and that attempt fetches the value.
            raise OSError(f"Part of the graph was deleted from {self.folder} while it was in use.")
        for parent in recipe.parents:
            self._make(parent)
        self.store(recipe.name, recipe.make(*(self._load(p.name) for p in recipe.parents)))

    def _joined(self, recipe: Recipe) -> Block:
        """Returns the blocks in the files of a value's pieces as one, mapped from new files."""
        self.forget([recipe.name])  # what a killed task left
        paths: dict[str, tuple[Path, np.dtype[Any]]] = {}
        for piece in recipe.pieces:
            [block] = unpacked(mapped(piece)).values()
            for name, array in block.items():
                if name not in paths:
                    paths[name] = self.new_file(recipe.name), array.dtype
                with open(paths[name][0], "ab") as file:
                    file.write(np.ascontiguousarray(array).data)
        return {
            name: np.frombuffer(self.map(str(path)) if path.stat().st_size else bytearray(), dtype)
            for name, (path, dtype) in paths.items()
        }

    @contextmanager
    def locked(self, purpose: str) -> Iterator[None]:
        """Holds the run's lock called `purpose`, for which the host's other tasks then wait.

        Creates the run's folder if need be. A full disk within the block raises `InputError`.
        """
        try:
            if not self.folder.exists():
                _forget_idle_runs()
                self.folder.mkdir(parents=True, exist_ok=True)
            with open(self.folder / f"{purpose}-lock", "w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            folders = ", ".join(str(folder.parent) for folder in local_folders())
            raise InputError(
                f"An executor's disk is full at {folders}. Give Spark larger local folders."
            ) from None

    def new_file(self, name: str) -> Path:
        """Returns an unused path for one of a value's arrays, in any of the local folders."""
        folder = _random_local_folder() / self._run
        folder.mkdir(exist_ok=True)
        return folder / f"{name}.{uuid.uuid4().hex}"

    def map(self, path: str) -> memoryview:
        """Returns the file as memory. Writes, as to the kernel's memo, reach all processes."""
        if path not in self._mapped:
            with open(path, "r+b") as file:
                self._mapped[path] = memoryview(map_file(file.fileno(), mmap.ACCESS_WRITE))
        return self._mapped[path]

    def store(self, name: str, value: object) -> None:
        """Writes the value. An array within a file that this store has mapped is not copied."""
        buffers: list[pickle.PickleBuffer] = []
        skeleton = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        entries: dict[tuple[int, int], _Extent | bytearray] = {}
        views = [buffer.raw() for buffer in buffers]
        for view in views:
            if _address_and_size(view) not in entries:
                entries[_address_and_size(view)] = self._index_entry(name, view)
        draft = self.folder / f"{name}.draft"
        draft.write_bytes(
            pickle.dumps((skeleton, [entries[_address_and_size(view)] for view in views]))
        )
        draft.replace(self.folder / name)

    def _index_entry(self, name: str, view: memoryview) -> _Extent | bytearray:
        """Returns an array's entry in the index: its bytes if it is small, else its file range.

        A large array is written to a new file, unless it lies within a mapped one.
        """
        address, size = _address_and_size(view)
        if size < _SMALLEST_FILE:
            return bytearray(view)
        for path, memory in self._mapped.items():
            start = address - _address_and_size(memory)[0]
            if 0 <= start <= memory.nbytes - size:
                return _Extent(path, start, size)
        file = self.new_file(name)
        file.write_bytes(view)
        return _Extent(str(file), 0, size)

    def _load(self, name: str) -> Any:
        skeleton, positions = pickle.loads((self.folder / name).read_bytes())
        buffers = (
            self.map(at.path)[at.start : at.start + at.size] if isinstance(at, _Extent) else at
            for at in positions
        )
        return pickle.loads(skeleton, buffers=buffers)

    def forget(self, names: Collection[str]) -> None:
        """Deletes these values' files. Processes that have them mapped can go on using them."""
        for folder in local_folders():
            for file in (folder / self._run).glob("*"):
                if file.name.partition(".")[0] in names:
                    file.unlink(missing_ok=True)

    def forget_all(self) -> None:
        """Deletes all that the run has on this host."""
        for folder in local_folders():
            shutil.rmtree(folder / self._run, ignore_errors=True)


def local_folders() -> list[Path]:
    """Returns the pe-spark folder within each of Spark's local folders, which may not exist yet.

    They are sorted, so that a host's executors agree on which is first. Outside Spark, the system's
    temporary folder is used.
    """
    stated = next((os.environ[name] for name in _FOLDER_VARIABLES if os.environ.get(name)), None)
    names = (stated or tempfile.gettempdir()).replace(os.pathsep, ",").split(",")
    return [Path(name) / "pe-spark" for name in sorted(names) if name]


def _random_local_folder() -> Path:
    """Returns a random local folder, weighted by free space so that all disks fill alike."""
    folders = local_folders()
    for folder in folders:
        folder.mkdir(parents=True, exist_ok=True)
    free = [shutil.disk_usage(folder).free + 1 for folder in folders]
    return random.SystemRandom().choices(folders, free)[0]


def _forget_idle_runs() -> None:
    """Deletes the runs that have not been used on this host for `_IDLE_SECONDS`.

    A lazy result leaves its graph here, and those would add up over a long session.
    """
    for folder in local_folders()[0].glob(f"{_RUN}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _IDLE_SECONDS:
                HostStore(folder.name.removeprefix(_RUN)).forget_all()


def _address_and_size(view: memoryview) -> tuple[int, int]:
    """Returns the memory's address and its size in bytes."""
    return int(np.frombuffer(view, np.uint8).ctypes.data), view.nbytes
