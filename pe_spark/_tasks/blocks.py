"""Blocks: the named arrays that tasks pass to each other, in place of single rows."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import IO

import numpy as np

from pe_spark._base.arrays import Array
from pe_spark._tasks.space import Space

Block = dict[str, Array]
"""One-dimensional arrays by name. They need not be of one length."""

_KEPT_IN_MEMORY = 1 / 4
"""The fraction of the memory budget that the blocks of one step may take."""


def concatenated(blocks: Sequence[Block]) -> Block:
    """Returns one block with the arrays of each name joined, in the order given."""
    if len(blocks) == 1:
        return blocks[0]
    names = dict.fromkeys(name for block in blocks for name in block)
    return {name: np.concatenate([b[name] for b in blocks if name in b]) for name in names}


class BlockStore:
    """Keeps the blocks of one step in memory while they fit, and then in a temporary file."""

    def __init__(self, space: Space) -> None:
        self._space, self._free_bytes = space, space.budget * _KEPT_IN_MEMORY
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None

    def put(self, block: Block) -> Callable[[], Block]:
        """Stores the block, and returns a function that gets it back. Both are thread-safe."""
        with self._lock:
            self._free_bytes -= sum(array.nbytes for array in block.values())
            if self._free_bytes >= 0:
                return lambda: block
            readers = {name: self._spill(array) for name, array in block.items()}
        return lambda: {name: read() for name, read in readers.items()}

    def _spill(self, array: Array) -> Callable[[], Array]:
        """Appends the array to the temporary file, and returns a function that reads it back."""
        with self._space.naming_a_full_disk(array.nbytes):
            file = self._file = self._file or self._space.temporary_file()
            start, length, dtype = file.tell(), len(array), array.dtype
            file.write(np.ascontiguousarray(array).data)
            file.flush()

        def read() -> Array:
            found = np.empty(length, dtype)
            unread, position = found.view(np.uint8), start
            while len(unread):
                count = os.preadv(file.fileno(), [unread.data], position)
                unread, position = unread[count:], position + count
            return found

        return read

    def close(self) -> None:
        """Deletes the temporary file, if there is one. The blocks in it are lost."""
        if self._file:
            self._file.close()
