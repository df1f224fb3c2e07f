"""A job's result as tasks that yield Arrow batches, run on threads."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pe_spark._base.files import Location
from pe_spark._write.table import CSV_NAME, parquet_writer, part_files, ranked_columns

Task = Callable[[], Iterable[pa.RecordBatch]]
"""Computes one part of a table's rows, each time it is called."""
Result = TypeVar("Result")

_ROWS_IN_A_GROUP = 1 << 19


class EmbeddedTable:
    """Implements `Table` with tasks that run on threads.

    Each use runs the tasks again. Except in `collect`, their rows are streamed and not all kept.
    """

    def __init__(self, schema: pa.Schema, tasks: Sequence[Task], threads: int) -> None:
        self.schema = pa.schema((field.name, field.type) for field in schema)
        self._tasks, self._threads = tasks, threads

    def best(self, count: int, lowest: bool = False) -> "EmbeddedTable":
        """Returns a table of the `count` best rows with their `rank`, computed when it is used."""
        types = dict(zip(self.schema.names, self.schema.types, strict=True)) | {"rank": pa.int32()}
        schema = pa.schema((name, types[name]) for name in ranked_columns(self.schema.names))

        def ranked() -> Iterable[pa.RecordBatch]:
            way = "ascending" if lowest else "descending"
            keys = [("score", way), ("src", "ascending"), ("dst", "ascending")]
            best = self._first(keys, count)
            numbers = pa.py_buffer(np.arange(1, len(best) + 1, dtype=np.int32))
            rank = pa.Array.from_buffers(pa.int32(), len(best), [None, numbers])
            columns = [rank if name == "rank" else best[name] for name in schema.names]
            batches: list[pa.RecordBatch] = pa.table(columns, schema=schema).to_batches()
            return batches

        return EmbeddedTable(schema, [ranked], self._threads)

    def head(self, order: Sequence[str], count: int) -> pa.Table:
        """Returns the first `count` rows, sorted by the columns in `order`, ascending."""
        return self._first([(name, "ascending") for name in order], count)

    def collect(self) -> pa.Table:
        """Returns all rows in memory, in the order of their tasks."""
        parts = self._each_task(lambda _, groups: list(groups))
        return pa.concat_tables([self._empty(), *chain.from_iterable(parts)])

    def count(self) -> int:
        """Returns the number of rows, for which it runs every task."""
        return sum(self._each_task(lambda _, groups: sum(map(len, groups))))

    def write_parquet(self, folder: Location) -> int:
        """Writes one file for each task that has rows, and returns the number of rows."""

        def write(number: int, groups: Iterator[pa.Table]) -> int:
            first = next(groups, None)
            return 0 if first is None else self._write_part(folder, number, chain([first], groups))

        folder.make_folder()
        # Without any rows, an empty file is written so that readers can find the columns.
        return sum(self._each_task(write)) or self._write_part(folder, 0, [])

    def write_csv(self, folder: Location, order: Sequence[str], escape: bool) -> tuple[int, int]:
        """Writes one sorted file, and returns the numbers of rows and of escaped values.

        Rows that do not fit in memory are sorted through temporary files in `folder`.
        """
        from pe_spark._embedded.csv_lines import write_lines
        from pe_spark._embedded.sorting import Sorter

        folder.make_folder()
        with Sorter(order, folder / "runs") as sorter:
            self._each_task(lambda _, groups: sorter.add(groups))
            with open((folder / CSV_NAME).path, "wb") as file:
                return write_lines(file, self.schema.names, sorter.sorted(), escape, self._threads)

    def _write_part(self, folder: Location, number: int, groups: Iterable[pa.Table]) -> int:
        """Writes the Parquet file of task `number`, and returns its number of rows."""
        rows = 0
        with (
            pa.OSFile((folder / f"part-{number:05d}.parquet").path, "wb") as file,
            parquet_writer(file, self.schema) as writer,
        ):
            for group in groups:
                writer.write_table(group)
                rows += len(group)
        return rows

    def _first(self, keys: list[tuple[str, str]], count: int) -> pa.Table:
        """Returns the first `count` rows by `keys`, which are pairs of a column and a direction."""
        from pe_spark._embedded.sorting import FirstRows

        leaders = FirstRows(self._empty(), keys, count)
        self._each_task(lambda _, groups: leaders.add(groups))
        return leaders.sorted()

    def _empty(self) -> pa.Table:
        return pa.Table.from_batches([], self.schema)

    def _each_task(self, use: Callable[[int, Iterator[pa.Table]], Result]) -> list[Result]:
        """Returns `use(number, groups of rows)` for each task, in order, having run it on threads.

        A signal, or one task's failure, stops every task at its next batch. A single task runs on
        the caller's thread, where signals arrive, since it may itself wait for another table.
        """
        stopped = threading.Event()
        if len(self._tasks) == 1:
            return [use(0, self._groups(self._tasks[0], stopped))]
        pool = ThreadPoolExecutor(max(self._threads, 1))
        try:
            futures = [
                pool.submit(use, number, self._groups(task, stopped))
                for number, task in enumerate(self._tasks)
            ]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
            return [future.result() for future in futures]
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)

    def _groups(self, task: Task, stopped: threading.Event) -> Iterator[pa.Table]:
        """Yields a task's rows in this table's schema, in groups large enough to process fast.

        Raises InterruptedError once `stopped` is set.
        """
        held, rows = [], 0
        for batch in task():
            if stopped.is_set():
                raise InterruptedError
            piece = pa.Table.from_batches([batch]).select(self.schema.names)
            held.append(piece if piece.schema == self.schema else piece.cast(self.schema))
            rows += len(batch)
            if rows >= _ROWS_IN_A_GROUP:
                yield pa.concat_tables(held)
                held, rows = [], 0
        if rows:
            yield pa.concat_tables(held)


class _Stored(EmbeddedTable):
    """A table of Parquet files, which counts its rows from their footers."""

    def __init__(self, schema: pa.Schema, files: list[Location], threads: int) -> None:
        super().__init__(schema, [partial(_batches_in, file) for file in files], threads)
        self._files = files

    def count(self) -> int:
        return sum(map(_rows_in, self._files))


def read_table(folder: Location, schema: pa.Schema, threads: int) -> EmbeddedTable:
    """Returns the Parquet part files in `folder` as a table, which reads them when it is used."""
    return _Stored(schema, part_files(folder), threads)


def _rows_in(part: Location) -> int:
    with pa.OSFile(part.path) as file:
        return int(pq.ParquetFile(file).metadata.num_rows)


def _batches_in(part: Location) -> Iterator[pa.RecordBatch]:
    with pa.OSFile(part.path) as file:
        yield from pq.ParquetFile(file, pre_buffer=False).iter_batches(use_threads=False)
