"""Finds the distinct ids of rows and sorts them, in tasks. Their order numbers the nodes.

    rows ──by hash of the id──▶ distinct ids, in sorted runs ──merged by range──▶ sorted ids

Blocks hold only NumPy arrays, so ids other than integers are stored as their bytes and lengths.
"""

import bisect
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Array
from pe_spark._graph.hashing import spellings
from pe_spark._graph.ids import Ids
from pe_spark._graph.numbering import GOLDEN_RATIO, Numbering
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held, RowSource
from pe_spark._tasks.radix_sort import sorted_keys
from pe_spark._tasks.sorting import distinct, firsts

Sides = Sequence[Sequence[str]]
"""For each set of nodes, the names of the columns that hold its ids."""
_IdsOfTask = tuple[pa.Array, Array]
"""The ids for one task, each with a bit mask of columns in which it occurs."""
_INVERSE_RATIO = np.uint64(pow(int(GOLDEN_RATIO), -1, 2**64))
"""Multiplying by this undoes a multiplication by `GOLDEN_RATIO`, modulo 2^64."""
_FLAGS_PER_ID = 8
"""Flags for a range of so many numbers take the memory of one id."""


def distinct_ids(rows: RowSource, sides: Sides, keeps_loops: bool, stride: int) -> Held[Block]:
    """Returns each side's distinct ids as sorted runs, one from each task. No id is in two runs.

    The block also holds every `stride`-th row of each record batch, for `sample_in`. Without
    `keeps_loops`, rows whose two ends are equal are ignored.
    """
    types, tasks = rows.types, rows.start.task_count(rows.row_count)

    def partition(_: None, __: int, batch: pa.RecordBatch) -> list[Block]:
        batch = batch if keeps_loops else without_loops(batch)
        blocks = _partitioned_by_hash(batch, sides, types, tasks)
        sample = batch.take(np.arange(0, len(batch), stride))
        for number, block in enumerate(blocks):
            for column in (name for names in sides for name in names):
                block |= _encoded(f"sample_{column}", sample[column][: 0 if number else None])
        return blocks

    by_hash = rows.start.shuffle(partition, rows.batches, tasks)
    runs = rows.start.assemble(lambda _, __, block: _sorted_run(block, sides, types), by_hash)
    by_hash.release()
    return runs


def merged_runs(
    runs: Held[Block], rows: RowSource, sides: Sides, save_as: str | None
) -> Held[Block]:
    """Returns each side's sorted ids, merged from the runs of `distinct_ids`, for `ids_in`.

    The block's array "overlap" has a true entry if any id occurs in both columns of a side.
    """
    tasks = min(runs.task_count(rows.row_count), 4 * runs.cores)
    return runs.assemble(partial(_merged_range, rows.types[: len(sides)], tasks), tasks, save_as)


def ids_in(block: Block, types: Sequence[pa.DataType]) -> Ids:
    """Returns the ids in the block of `merged_runs`, given a type for each side."""
    return Ids(tuple(_decoded(block, f"side{side}", kind) for side, kind in enumerate(types)))


def sample_in(block: Block, types: Sequence[pa.DataType]) -> pa.RecordBatch:
    """Returns the sampled rows of `src` and `dst` in the block of `distinct_ids`."""
    ends = zip(("src", "dst"), types, strict=True)
    return pa.record_batch({end: _decoded(block, f"sample_{end}", kind) for end, kind in ends})


def without_loops(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Returns the rows whose two ends differ."""
    is_link = pc.not_equal(batch["src"], batch["dst"])
    return batch if is_link.true_count == len(batch) else batch.filter(is_link)


def _partitioned_by_hash(
    batch: pa.RecordBatch, sides: Sides, types: Sequence[pa.DataType], tasks: int
) -> list[Block]:
    """Returns a block for each task, with the batch's ids of each side that hash to that task."""
    blocks: list[Block] = [{} for _ in range(tasks)]
    for side, names in enumerate(sides):
        by_task = _integers_by_task if pa.types.is_signed_integer(types[side]) else _texts_by_task
        by_owner = by_task([batch[name] for name in names], types[side], tasks)
        for block, (ids, in_columns) in zip(blocks, by_owner, strict=True):
            block |= _encoded(f"side{side}", ids) | {f"columns{side}": in_columns}
    return blocks


def _integers_by_task(columns: list[pa.Array], kind: pa.DataType, tasks: int) -> list[_IdsOfTask]:
    """Returns the ids of each task. An id occurs once for each column that has it.

    The hash can be undone, so one sort of the hashes both finds repeats and groups by task. That
    spares the random reads of a hash table too large for the processor's cache.
    """
    splitters = np.array([2**64 * task // tasks for task in range(1, tasks)], np.uint64)
    by_column = []
    for column in columns:
        given = _with_fewer_repeats(column.cast(pa.int64()).to_numpy())
        hashes = sorted_keys(given.view(np.uint64) * GOLDEN_RATIO)
        hashes = hashes[firsts(hashes)]
        ids = (hashes * _INVERSE_RATIO).view(np.int64)
        by_column.append(np.split(ids, hashes.searchsorted(splitters)))
    masks = np.array([1 << column for column in range(len(columns))], np.uint8)
    return [
        (pa.array(np.concatenate(parts), kind), np.repeat(masks, [*map(len, parts)]))
        for parts in zip(*by_column, strict=True)
    ]


def _with_fewer_repeats(ids: Array) -> Array:
    """Returns each id once if their range is so narrow that this needs no sort, or else all."""
    if not len(ids) or (span := int(ids.max()) - int(ids.min()) + 1) > _FLAGS_PER_ID * len(ids):
        return ids
    low, is_there = ids.min(), np.zeros(span, bool)
    is_there[ids - low] = True
    return np.asarray(np.flatnonzero(is_there) + low)


def _texts_by_task(columns: list[pa.Array], kind: pa.DataType, tasks: int) -> list[_IdsOfTask]:
    """Returns the ids of each task, compared as text. An id occurs once."""
    numbering = Numbering(kind, expected=len(columns[0]) // 2)
    numbers = [numbering.numbers_of(column) for column in columns]
    ids = numbering.ids()
    in_columns = np.zeros(len(ids), np.uint8)
    for column, found in enumerate(numbers):
        is_there = np.zeros(len(ids), np.uint8)
        is_there[found] = 1 << column
        in_columns |= is_there
    owners = numbering.buckets(tasks)
    ends = np.cumsum(np.bincount(owners, minlength=tasks))
    by_owner = np.split(np.argsort(owners, kind="stable"), ends[:-1])
    return [(ids.take(own), in_columns[own]) for own in by_owner]


def _sorted_run(block: Block, sides: Sides, types: Sequence[pa.DataType]) -> Block:
    """Returns one task's distinct ids of each side, sorted, and whether any is in both columns.

    The sampled rows in the block are passed on unchanged.
    """
    run = {name: array for name, array in block.items() if name.startswith("sample_")}
    overlap = False
    for side, kind in enumerate(types[: len(sides)]):
        given, columns = _decoded(block, f"side{side}", kind), block[f"columns{side}"]
        if pa.types.is_signed_integer(kind):
            first, second = (distinct(given.to_numpy()[columns & mask > 0]) for mask in (1, 2))
            ids = pa.array(distinct(first, second), kind)
            overlap |= len(ids) < len(first) + len(second)
        else:
            numbering = Numbering(kind, expected=len(given) // 2)
            numbers = numbering.numbers_of(given)
            ids = _sorted(numbering.ids())
            in_first = np.zeros(len(ids), bool)
            in_first[numbers[columns & 1 > 0]] = True
            overlap |= bool(in_first[numbers[columns & 2 > 0]].any())
        run |= _encoded(f"side{side}", ids) | {f"run_length{side}": np.array([len(ids)])}
    return run | {"overlap": np.array([overlap])}


def _merged_range(
    types: Sequence[pa.DataType], tasks: int, runs: Block, task: int, _: Block
) -> Block:
    """Returns one task's range of each side's sorted ids, merged from all the runs."""
    merged = {"overlap": np.array([runs["overlap"].any()])}
    for side, ids in enumerate(ids_in(runs, types).sides):
        bounds = [0, *np.cumsum(runs[f"run_length{side}"])]
        own = [ids[start:stop] for start, stop in pairwise(bounds)]
        # Ids go to runs by hash, so any run is a random sample of them, and gives even ranges.
        sample = max(own, key=len)
        parts = [
            run[_cut(run, sample, task, tasks) : _cut(run, sample, task + 1, tasks)] for run in own
        ]
        merged |= _encoded(f"side{side}", _sorted(pa.concat_arrays(parts)))
    return merged


def _cut(run: pa.Array, sample: pa.Array, task: int, tasks: int) -> int:
    """Returns the position in a sorted run at which a task's range starts.

    The ranges divide the sorted `sample` evenly. Python's comparisons can be used, as they order
    text as its UTF-8 bytes do.
    """
    if task == 0 or not len(run):
        return 0
    if task == tasks:
        return len(run)
    first = sample[len(sample) * task // tasks].as_py()
    return bisect.bisect_left(run, first, key=lambda scalar: scalar.as_py())


def _sorted(ids: pa.Array) -> pa.Array:
    if pa.types.is_integer(ids.type):
        return pa.array(np.sort(ids.to_numpy()))
    return ids.take(pc.sort_indices(ids))


def _encoded(name: str, ids: pa.Array) -> Block:
    """Returns the ids as a block: integers as they are, and others as text bytes and lengths."""
    if pa.types.is_integer(ids.type):
        return {name: ids.to_numpy()}
    starts, text = spellings(ids)
    return {name: text[starts[0] : starts[-1]], f"{name}_lengths": np.diff(starts).astype(np.int32)}


def _decoded(block: Block, name: str, kind: pa.DataType) -> pa.Array:
    """Returns the ids that `_encoded` stored. Text gets 64-bit offsets, so it may exceed 2 GiB."""
    if pa.types.is_integer(kind):
        return pa.array(block[name], kind)
    lengths = block[f"{name}_lengths"]
    starts: Array = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(block[name])]
    text = pa.Array.from_buffers(pa.large_string(), len(lengths), buffers)
    return text if pa.types.is_string(kind) else text.cast(kind)
