"""Sorts, or finds the first of, more rows than fit in memory. Threads may add rows at once."""

import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.files import Location

ROWS_IN_MEMORY = 1 << 21
"""`Sorter` writes a sorted run to a file once it holds this many rows."""
_BLOCKS_IN_A_RUN = 128


class FirstRows:
    """Keeps the first `count` of all rows that are added, in the order of `keys`."""

    def __init__(self, empty: pa.Table, keys: list[tuple[str, str]], count: int) -> None:
        """`empty` has the schema and no rows. `keys` are pairs of a column and a direction."""
        self._held, self._keys, self._count = empty, keys, count
        self._lock = threading.Lock()

    def add(self, groups: Iterable[pa.Table]) -> None:
        """Adds rows. Whenever more than twice `count` are held, only the first `count` stay."""
        for group in groups:
            leading = self._cut(group)
            with self._lock:
                self._held = pa.concat_tables([self._held, leading])
                if len(self._held) > 2 * self._count:
                    self._held = self._cut(self._held)

    def sorted(self) -> pa.Table:
        """Returns the first `count` rows so far, in order."""
        return _in_order(self._cut(self._held), self._keys)

    def _cut(self, rows: pa.Table) -> pa.Table:
        """Returns the `count` rows that sort first, not necessarily in order."""
        if len(rows) <= self._count:
            return rows
        rows = rows.combine_chunks()
        return rows.take(pc.select_k_unstable(rows, self._count, self._keys))


class Sorter:
    """An external merge sort, ascending by the columns in `order`.

    Sorted runs are written to files in `folder`, as blocks that can be read one at a time. As a
    context manager, it deletes the folder on exit.
    """

    def __init__(self, order: Sequence[str], folder: Location) -> None:
        self._keys, self._folder = [(name, "ascending") for name in order], folder
        self._held: list[pa.Table] = []
        self._runs: list[Location] = []
        self._lock, self._open_files = threading.Lock(), ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open_files.close()
        self._folder.delete()

    def add(self, groups: Iterable[pa.Table]) -> None:
        """Adds rows, and writes them out as a run whenever `ROWS_IN_MEMORY` are held."""
        for group in groups:
            with self._lock:
                self._held.append(group)
                if sum(map(len, self._held)) < ROWS_IN_MEMORY:
                    continue
                full, self._held = self._held, []
                run = self._new_run()
            self._spill(full, run)

    def sorted(self) -> Iterator[pa.Table]:
        """Yields all rows in order, as consecutive tables. Call it once, after the last `add`."""
        if self._runs:
            if self._held:
                self._spill(self._held, self._new_run())
            yield from self._merged()
        elif self._held:
            yield _in_order(pa.concat_tables(self._held), self._keys)

    def _new_run(self) -> Location:
        self._folder.make_folder()
        self._runs.append(self._folder / f"{len(self._runs)}.arrow")
        return self._runs[-1]

    def _spill(self, groups: list[pa.Table], run: Location) -> None:
        """Sorts the rows, and writes them to the file `run` in blocks."""
        rows = _in_order(pa.concat_tables(groups), self._keys)
        with pa.ipc.new_file(run.path, rows.schema) as writer:
            writer.write_table(rows, max(ROWS_IN_MEMORY // _BLOCKS_IN_A_RUN, 1))

    def _merged(self) -> Iterator[pa.Table]:
        """Yields the rows of all runs in order, loading only some of their blocks at a time.

        Blocks are loaded in the order of their first rows. No row that is still on disk can sort
        before the first row of the next block. So the loaded rows that do are yielded, and the
        others wait for the next round.
        """
        files = [self._open_files.enter_context(pa.OSFile(run.path)) for run in self._runs]
        readers = map(pa.ipc.open_file, files)
        blocks = [(run, number) for run in readers for number in range(run.num_record_batches)]
        # Taking copies the row, where a slice would keep its whole block alive.
        first_row = pa.Array.from_buffers(pa.int8(), 1, [None, pa.py_buffer(b"\0")])
        firsts = pa.Table.from_batches(run.get_batch(n).take(first_row) for run, n in blocks)
        queue = iter(pc.sort_indices(firsts, self._keys).to_pylist())
        waiting, upcoming = firsts.slice(0, 0), next(queue, None)
        while upcoming is not None:
            taken = [blocks[n] for n in (upcoming, *itertools.islice(queue, _BLOCKS_IN_A_RUN))]
            loaded = pa.Table.from_batches(run.get_batch(number) for run, number in taken)
            upcoming = next(queue, None)
            if upcoming is None:
                yield _in_order(pa.concat_tables([waiting, loaded]), self._keys)
                return
            rows = pa.concat_tables([firsts.slice(upcoming, 1), waiting, loaded]).combine_chunks()
            positions = pc.sort_indices(rows, self._keys)
            # Row 0 is the next block's first row, so this finds where that sorts.
            limit = int(np.frombuffer(positions.buffers()[1], np.uint64, len(positions)).argmin())
            yield rows.take(positions[:limit])
            waiting = rows.take(positions[limit + 1 :])


def _in_order(rows: pa.Table, keys: list[tuple[str, str]]) -> pa.Table:
    if not len(rows):
        return rows
    rows = rows.combine_chunks()
    return rows.take(pc.sort_indices(rows, keys))
