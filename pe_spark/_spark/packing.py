"""Packs a value made of arrays into one string of bytes, which a process can map, not read.

The layout is the arrays, each aligned to `_ALIGNMENT` bytes; then an index, which has the pickle of
the rest of the value and each array's position; then the index's length, in 8 bytes.
"""

import mmap
import os
import pickle
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

_ALIGNMENT = 64
_ALL_ZERO = -1
"""Stands for the position of an array of zeros, which each process allocates for itself."""


def packed(value: object) -> Iterator[memoryview]:
    """Yields the packed value in parts, to be written one after another.

    An array that occurs twice is stored once, and one of only zeros is not stored.
    """
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    positions: dict[tuple[int, int], int] = {}
    extents, end = [], 0
    for view in (buffer.raw() for buffer in buffers):
        data = np.frombuffer(view, np.uint8)
        key = data.ctypes.data, len(data)
        if key not in positions and data.any():
            padding = -end % _ALIGNMENT
            yield from (memoryview(bytes(padding)), view)
            positions[key] = end + padding
            end += padding + len(data)
        extents.append((positions.get(key, _ALL_ZERO), len(data)))
    index = pickle.dumps((skeleton, extents))
    yield memoryview(index + struct.pack("q", len(index)))


def unpacked(memory: memoryview) -> Any:
    """Returns the value that `packed` wrote. Its stored arrays are views of `memory`."""
    [size] = struct.unpack("q", memory[-8:])
    skeleton, extents = pickle.loads(memory[-8 - size : -8])
    buffers = [
        np.zeros(size, np.uint8) if at == _ALL_ZERO else memory[at : at + size]
        for at, size in extents
    ]
    return pickle.loads(skeleton, buffers=buffers)


def mapped(path: str | os.PathLike[str]) -> memoryview:
    """Returns the file as memory. Writes, as to the kernel's memo, stay in this process."""
    with open(path, "rb") as file:
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
