"""Values made of arrays, as one file that every process of a host maps."""

import mmap
import os
import pickle
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

ALIGNMENT = 64
_OWN, _BLANK = -1, -2


class Extent(NamedTuple):
    source: int
    """Which of the memories that the value builds on holds these bytes, `_OWN` or `_BLANK`."""
    start: int
    size: int


def packed(
    value: object, bases: Sequence[memoryview] = (), skew: int = 0, with_zeros: bool = True
) -> Iterator[memoryview]:
    """The pieces of the file. Arrays that lie in `bases` are referred to, not copied.

    `skew` is how far past an aligned address the file's first byte will be. Without `with_zeros`,
    each process makes its own copy of an array of zeros.
    """
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    extents, end = [], 0
    written: dict[tuple[int, int], Extent] = {}
    for view in (buffer.raw() for buffer in buffers):
        key = _address(view), view.nbytes
        extent = written.get(key) or _within(bases, *key)
        if not with_zeros and not np.frombuffer(view, np.uint8).any():
            extent = Extent(_BLANK, 0, view.nbytes)
        if extent is None:
            padding = -(skew + end) % ALIGNMENT
            yield from (memoryview(bytes(padding)), view)
            extent = written[key] = Extent(_OWN, end + padding, view.nbytes)
            end += padding + view.nbytes
        extents.append(extent)
    index = pickle.dumps((skeleton, extents))
    yield memoryview(index + struct.pack("q", len(index)))


def unpacked(memory: memoryview, bases: Sequence[memoryview] = ()) -> Any:
    [size] = struct.unpack("q", memory[-8:])
    skeleton, extents = pickle.loads(memory[-8 - size : -8])
    sources = [*bases, memory]
    buffers = [
        np.zeros(size, np.uint8) if n == _BLANK else sources[n][at : at + size]
        for n, at, size in extents
    ]
    return pickle.loads(skeleton, buffers=buffers)


def mapped(path: str | os.PathLike[str], shared: bool) -> memoryview:
    """The kernel writes to its memo. With `shared`, the host's other processes see that."""
    with open(path, "r+b" if shared else "rb") as file:
        access = mmap.ACCESS_WRITE if shared else mmap.ACCESS_COPY
        return memoryview(mmap.mmap(file.fileno(), 0, access=access))


def _address(view: memoryview) -> int:
    return int(np.frombuffer(view, np.uint8).ctypes.data)


def _within(bases: Sequence[memoryview], address: int, size: int) -> Extent | None:
    for number, base in enumerate(bases):
        if 0 <= (start := address - _address(base)) <= base.nbytes - size:
            return Extent(number, start, size)
    return None
