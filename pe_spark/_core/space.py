"""Room for the arrays that grow with the links: in memory while they fit, else in mapped files."""

import mmap
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from pe_spark._core.arrays import Array
from pe_spark._core.errors import InputError

_ARRAYS_AT_ONCE = 8
"""No step holds more of these arrays, so each may take this fraction of the budget."""

PIECE = 1 << 22
"""How many elements a step takes at a time, which bounds NumPy's temporary arrays."""
SMALLEST_PIECE = 1 << 17
"""Fewer elements are not worth a task of their own."""
BYTES_PER_SORTED_ROW = 128
"""What a task needs for each row of its piece, with times and weights, while it sorts them."""


@dataclass(frozen=True)
class Space:
    """A memory budget in bytes, and a folder for the files that take what is beyond it.

    The files have no name, so even a killed run leaves none behind.
    """

    budget: int = 2**62
    folder: str | None = None
    disk_setting: ClassVar[str] = "--scratch"

    def directory(self) -> str:
        """Returns the folder for the next file."""
        return self.folder or tempfile.gettempdir()

    def piece_length(self, threads: int) -> int:
        """Returns how many rows each of so many threads may sort at once, within the budget."""
        return min(max(self.budget // (threads * BYTES_PER_SORTED_ROW), SMALLEST_PIECE), PIECE)

    def task_count(self, rows: int, cores: int, threads: int) -> int:
        """Returns into how many pieces to cut the rows, for cores of which `threads` share this."""
        fewest = -(-rows // self.piece_length(threads))
        if fewest > cores:
            return -(-fewest // cores) * cores
        return max(fewest, min(cores, rows // SMALLEST_PIECE), 1)

    def zeros(self, length: int, kind: DTypeLike) -> Array:
        """Returns an array of zeros, which is mapped from a file if it is large."""
        size = int(length) * np.dtype(kind).itemsize
        if size * _ARRAYS_AT_ONCE <= self.budget:
            return np.zeros(length, kind)
        with self.naming_a_full_disk(size), self.temporary_file() as file:
            _reserve(file.fileno(), size)
            return np.frombuffer(map_file(file.fileno(), mmap.ACCESS_WRITE), kind)

    def temporary_file(self) -> IO[bytes]:
        """Returns an open file that is deleted when it is closed."""
        return tempfile.TemporaryFile(dir=self.directory())

    def expect(self, size: int) -> None:
        """Refuses now if arrays of this size in all would fit neither the budget nor the disk."""
        if size > self.budget:
            with self.naming_a_full_disk(size):
                free = shutil.disk_usage(self.directory()).free
            if size > free:
                raise self._no_room(size, f"{free / 1e6:,.0f} MB are free")

    @contextmanager
    def naming_a_full_disk(self, size: int) -> Iterator[None]:
        """Turns a failure to write so many bytes into an error that names the remedy."""
        try:
            yield
        except OSError as error:
            raise self._no_room(size, error.strerror) from None

    def _no_room(self, size: int, reason: str | None) -> InputError:
        return InputError(
            f"The graph needs {size / 1e6:,.0f} MB in {self.directory()}: {reason}. "
            f"Give {self.disk_setting} a larger disk, or raise --memory."
        )


def map_file(descriptor: int, access: int) -> mmap.mmap:
    """Returns the whole file as memory, in huge pages where the system has them."""
    memory = mmap.mmap(descriptor, 0, access=access)
    if os.path.exists("/sys/kernel/mm/transparent_hugepage"):
        # A search reads at random, so with small pages most reads would also miss the TLB.
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


def _reserve(descriptor: int, size: int) -> None:
    """A write to a mapped hole on a full disk would kill the process without a word."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(descriptor, 0, size)
    else:
        os.ftruncate(descriptor, size)


def pieces(length: int) -> Iterator[slice]:
    """Yields slices of at most `PIECE` elements that cover this length."""
    return (slice(start, min(start + PIECE, length)) for start in range(0, length, PIECE))


def piece_of(length: int, task: int, tasks: int) -> slice:
    """Returns one task's slice, when this length is divided evenly among the tasks."""
    return slice(length * task // tasks, length * (task + 1) // tasks)
