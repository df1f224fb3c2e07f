"""Allocates the arrays that grow with the links: in memory if they fit, else in mapped files."""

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

from pe_spark._base.arrays import Array
from pe_spark._base.errors import InputError

_ARRAYS_AT_ONCE = 8
"""No step holds more large arrays than this, so the budget is divided among this many."""

PIECE = 1 << 22
"""How many elements a step takes at a time, which bounds NumPy's temporary arrays."""
SMALLEST_PIECE = 1 << 17
"""Fewer elements are not worth a task of their own."""
BYTES_PER_SORTED_ROW = 128
"""The memory that a task needs for each row that it sorts, including times and weights."""


@dataclass(frozen=True)
class Space:
    """A memory budget in bytes, and a folder for temporary files that hold what exceeds it.

    The files have no name, so even a killed run leaves none behind.
    """

    budget: int = 2**62
    folder: str | None = None
    disk_setting: ClassVar[str] = "--scratch"
    """The setting that chooses the folder, as the error for a full disk names it."""

    def directory(self) -> str:
        """Returns the folder for the next file."""
        return self.folder or tempfile.gettempdir()

    def piece_length(self, threads: int) -> int:
        """Returns how many rows each thread may sort at once, if this many divide the budget.

        It is always between `SMALLEST_PIECE` and `PIECE`.
        """
        return min(max(self.budget // (threads * BYTES_PER_SORTED_ROW), SMALLEST_PIECE), PIECE)

    def task_count(self, rows: int, cores: int, threads: int) -> int:
        """Returns how many tasks to split the rows into, so that each keeps within the budget.

        `cores` tasks run at once in all, and `threads` of them in the process that has this budget.
        More tasks than cores are rounded up to a multiple of the cores.
        """
        fewest = -(-rows // self.piece_length(threads))
        if fewest > cores:
            return -(-fewest // cores) * cores
        return max(fewest, min(cores, rows // SMALLEST_PIECE), 1)

    def zeros(self, length: int, kind: DTypeLike) -> Array:
        """Returns zeros of shape (length,), mapped from a file if they are large for the budget."""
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
        """Raises `InputError` if `size` bytes of arrays fit neither the budget nor the disk."""
        if size > self.budget:
            with self.naming_a_full_disk(size):
                free = shutil.disk_usage(self.directory()).free
            if size > free:
                raise self._no_room(size, f"{free / 1e6:,.0f} MB are free")

    @contextmanager
    def naming_a_full_disk(self, size: int) -> Iterator[None]:
        """Turns an `OSError` into an `InputError` that asks for a disk with `size` bytes free."""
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
    """Returns a memory map of the whole file, in huge pages where the system has them."""
    memory = mmap.mmap(descriptor, 0, access=access)
    if os.path.exists("/sys/kernel/mm/transparent_hugepage"):
        # A search reads at random, so with small pages most reads would also miss the TLB.
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


def _reserve(descriptor: int, size: int) -> None:
    """Makes the file `size` bytes long, with its disk space allocated where the system can.

    A write to a mapped sparse file on a full disk would kill the process without a message.
    """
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
