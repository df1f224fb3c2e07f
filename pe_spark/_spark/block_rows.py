"""Converts blocks to and from DataFrame rows, so that Spark can shuffle and store them.

Each array becomes one or more rows, each with at most `CHUNK_BYTES` of its bytes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._spark.routing import routes_to
from pe_spark._tasks.blocks import Block

ROUTE = "route"
CHUNK_BYTES = 1 << 19
"""The most data in one row. The JVM copies a row several times, and handles small ones best."""

SCHEMA = pa.schema(
    {
        ROUTE: pa.int32(),
        "task": pa.int32(),
        "tasks": pa.int32(),
        "block": pa.int64(),
        "name": pa.string(),
        "dtype": pa.string(),
        "offset": pa.int64(),
        "size": pa.int64(),
        "data": pa.binary(),
    }
)
_CHUNKS_IN_A_BATCH = 16


class Chunk(NamedTuple):
    """One row of `SCHEMA`: a range of the bytes of one array of one block."""

    route: int
    """A number that Spark's hash sends to the wanted partition."""
    task: int
    """In `Held.shuffle`, the task that the block is for. In `Held.assemble`, its maker."""
    tasks: int
    """How many such tasks there are. `receiving.py` finds missing chunks by this and `size`."""
    block: int
    """The sender's number, which tells apart the blocks that go to one task."""
    name: str
    """The array's name in its block."""
    dtype: str
    offset: int
    """Where `data` starts in the array, in bytes."""
    size: int
    """The size of this block's array, in bytes."""
    data: memoryview


def batches_of(
    blocks: dict[int, Block], sender: int, tasks: int, threads: int
) -> Iterator[pa.RecordBatch]:
    """Yields the blocks as rows of `SCHEMA`. `blocks` is keyed by task number, below `tasks`.

    If the caller repartitions the rows by `ROUTE`, into `tasks / threads` partitions rounded up,
    each partition gets `threads` consecutive tasks.
    """
    routes = routes_to(-(-tasks // threads))
    waiting: list[Chunk] = []
    waiting_bytes = 0
    for task, block in blocks.items():
        for name, array in block.items():
            data = np.ascontiguousarray(array).view(np.uint8).data
            # An empty array has a row too, so that its name and type arrive.
            for offset in range(0, len(data) or 1, CHUNK_BYTES):
                head = routes[task // threads], task, tasks, sender, name, array.dtype.name
                waiting.append(Chunk(*head, offset, len(data), data[offset : offset + CHUNK_BYTES]))
                waiting_bytes += len(waiting[-1].data)
                if waiting_bytes >= _CHUNKS_IN_A_BATCH * CHUNK_BYTES:
                    yield _batch_of(waiting)
                    waiting, waiting_bytes = [], 0
    if waiting:
        yield _batch_of(waiting)


def _batch_of(chunks: list[Chunk]) -> pa.RecordBatch:
    *heads, data = zip(*chunks, strict=True)
    return pa.record_batch([*heads, binary_column(data)], schema=SCHEMA)


def binary_column(values: Sequence[memoryview | pa.Buffer]) -> pa.Array:
    """Returns a copy of the values as a binary column.

    It is built from buffers because `pa.array` would never free a memoryview.
    """
    offsets = np.cumsum([0, *map(len, values)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(values))]
    return pa.Array.from_buffers(pa.binary(), len(values), buffers)


def chunks_in(batches: Iterable[pa.RecordBatch]) -> Iterator[Chunk]:
    """Yields a chunk for each row of `SCHEMA`. Its data is a view of Arrow's memory."""
    for batch in batches:
        heads = zip(*(batch[name].to_pylist() for name in Chunk._fields[:-1]), strict=True)
        for head, data in zip(heads, batch["data"], strict=True):
            yield Chunk._make((*head, memoryview(data.as_buffer()).cast("B")))


def blocks_in(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[int, Block]]:
    """Yields each task that has rows here, in rising order, with its blocks joined into one."""
    by_task: dict[int, dict[str, list[Chunk]]] = defaultdict(lambda: defaultdict(list))
    for chunk in chunks_in(batches):
        by_task[chunk.task][chunk.name].append(chunk)
    for task in sorted(by_task):
        yield task, {name: _array_of(chunks) for name, chunks in by_task.pop(task).items()}


def _array_of(chunks: list[Chunk]) -> np.ndarray:
    """Returns one array from the chunks that all blocks have under one name. Sorts `chunks`."""
    # Every array takes the blocks in the same order, so parallel arrays stay aligned.
    chunks.sort(key=lambda chunk: (chunk.block, chunk.offset))
    joined = np.concatenate([np.frombuffer(chunk.data, np.uint8) for chunk in chunks])
    return joined.view(chunks[0].dtype)
