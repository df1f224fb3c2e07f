"""Room for the arrays that grow with the links: in memory while they fit, else in mapped files."""

import mmap
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from pe_spark._core.arrays import Array
from pe_spark._core.errors import InputError

_ARRAYS_AT_ONCE = 8
"""No step holds more of these arrays, so each may take this share of the budget."""
PIECE = 1 << 22
"""How many elements a step takes at a time, which bounds NumPy's temporary arrays."""


@dataclass(frozen=True)
class Space:
    budget: int = 2**62
    folder: str | None = None
    """For the files. They have no name, so even a killed run leaves none behind."""

    def zeros(self, length: int, kind: DTypeLike) -> Array:
        size = int(length) * np.dtype(kind).itemsize
        if size * _ARRAYS_AT_ONCE <= self.budget:
            return np.zeros(length, kind)
        try:
            with tempfile.TemporaryFile(dir=self.folder) as file:
                _reserve(file.fileno(), size)
                return np.frombuffer(mmap.mmap(file.fileno(), size), kind)
        except OSError as error:
            raise self._no_room(size, error.strerror) from None

    def expect(self, size: int) -> None:
        """Refuse now if arrays of this size in all would fit neither the budget nor the disk."""
        if size > self.budget:
            try:
                free = shutil.disk_usage(self.folder or tempfile.gettempdir()).free
            except OSError as error:
                raise self._no_room(size, error.strerror) from None
            if size > free:
                raise self._no_room(size, f"{free / 1e6:,.0f} MB are free")

    def _no_room(self, size: int, reason: str | None) -> InputError:
        return InputError(
            f"The graph needs {size / 1e6:,.0f} MB in {self.folder or tempfile.gettempdir()}: "
            f"{reason}. Give --scratch a larger disk, or raise --memory."
        )


def _reserve(descriptor: int, size: int) -> None:
    """A write to a mapped hole on a full disk would kill the process without a word."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(descriptor, 0, size)
    else:
        os.ftruncate(descriptor, size)


def pieces(length: int) -> Iterator[slice]:
    return (slice(start, min(start + PIECE, length)) for start in range(0, length, PIECE))
