"""A value made of arrays as one string of bytes, which a process can map instead of reading."""

import mmap
import os
import pickle
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

_ALIGNMENT = 64
_ALL_ZERO = -1
"""In place of an array's position, for one that each process makes for itself."""


def packed(value: object, skew: int) -> Iterator[memoryview]:
    """Yields the bytes. `skew` is how far past an aligned address the first of them will be."""
    buffers: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    positions: dict[tuple[int, int], int] = {}
    extents, end = [], 0
    for view in (buffer.raw() for buffer in buffers):
        data = np.frombuffer(view, np.uint8)
        key = data.ctypes.data, len(data)
        if key not in positions and data.any():
            padding = -(skew + end) % _ALIGNMENT
            yield from (memoryview(bytes(padding)), view)
            positions[key] = end + padding
            end += padding + len(data)
        extents.append((positions.get(key, _ALL_ZERO), len(data)))
    index = pickle.dumps((skeleton, extents))
    yield memoryview(index + struct.pack("q", len(index)))


def unpacked(memory: memoryview) -> Any:
    """Returns the value, whose arrays lie in this memory."""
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
