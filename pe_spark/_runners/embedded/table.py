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

from pe_spark._core.files import Location
from pe_spark._core.publishing.table import CSV_NAME, parquet_writer, part_files, ranked_columns

Task = Callable[[], Iterable[pa.RecordBatch]]
Result = TypeVar("Result")

_ROWS_IN_A_GROUP = 1 << 19


class EmbeddedTable:
    """Each use runs the tasks again, and holds only a few of their batches at a time."""

    def __init__(self, schema: pa.Schema, tasks: Sequence[Task], threads: int) -> None:
        self.schema = pa.schema((field.name, field.type) for field in schema)
        self._tasks, self._threads = tasks, threads

    def best(self, count: int) -> "EmbeddedTable":
        types = dict(zip(self.schema.names, self.schema.types, strict=True)) | {"rank": pa.int32()}
        schema = pa.schema((name, types[name]) for name in ranked_columns(self.schema.names))

        def ranked() -> Iterable[pa.RecordBatch]:
            keys = [("score", "descending"), ("src", "ascending"), ("dst", "ascending")]
            best = self._first(keys, count)
            numbers = pa.py_buffer(np.arange(1, len(best) + 1, dtype=np.int32))
            rank = pa.Array.from_buffers(pa.int32(), len(best), [None, numbers])
            columns = [rank if name == "rank" else best[name] for name in schema.names]
            batches: list[pa.RecordBatch] = pa.table(columns, schema=schema).to_batches()
            return batches

        return _Derived(schema, ranked, self._threads)

    def head(self, order: Sequence[str], count: int) -> pa.Table:
        return self._first([(name, "ascending") for name in order], count)

    def collect(self) -> pa.Table:
        parts = self._each_task(lambda _, groups: list(groups))
        return pa.concat_tables([self._empty(), *chain.from_iterable(parts)])

    def count(self) -> int:
        return sum(self._each_task(lambda _, groups: sum(map(len, groups))))

    def write_parquet(self, folder: Location) -> int:
        def write(number: int, groups: Iterator[pa.Table]) -> int:
            first = next(groups, None)
            return 0 if first is None else self._write_part(folder, number, chain([first], groups))

        folder.make_folder()
        # Without any rows, one file still tells readers the columns.
        return sum(self._each_task(write)) or self._write_part(folder, 0, [])

    def write_csv(self, folder: Location, order: Sequence[str], escape: bool) -> tuple[int, int]:
        from pe_spark._runners.embedded.csv_lines import write_lines
        from pe_spark._runners.embedded.sorting import Sorter

        folder.make_folder()
        with Sorter(order, folder / "runs") as sorter:
            self._each_task(lambda _, groups: sorter.add(groups))
            with open((folder / CSV_NAME).path, "wb") as file:
                return write_lines(file, self.schema.names, sorter.sorted(), escape, self._threads)

    def _write_part(self, folder: Location, number: int, groups: Iterable[pa.Table]) -> int:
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
        from pe_spark._runners.embedded.sorting import Leaders

        leaders = Leaders(self._empty(), keys, count)
        self._each_task(lambda _, groups: leaders.add(groups))
        return leaders.sorted()

    def _empty(self) -> pa.Table:
        return pa.Table.from_batches([], self.schema)

    def _each_task(self, use: Callable[[int, Iterator[pa.Table]], Result]) -> list[Result]:
        """A signal, or one task's failure, stops every task at its next batch."""
        stopped = threading.Event()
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
        """A task's rows, in pieces large enough to be worth a call to Arrow."""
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


class _Derived(EmbeddedTable):
    """One task that runs another table's. It stays on the caller's thread, where signals arrive."""

    def __init__(self, schema: pa.Schema, task: Task, threads: int) -> None:
        super().__init__(schema, [task], threads)

    def _each_task(self, use: Callable[[int, Iterator[pa.Table]], Result]) -> list[Result]:
        return [use(0, self._groups(self._tasks[0], threading.Event()))]


class _Stored(EmbeddedTable):
    def __init__(self, schema: pa.Schema, files: list[Location], threads: int) -> None:
        super().__init__(schema, [partial(_batches_in, file) for file in files], threads)
        self._files = files

    def count(self) -> int:
        return sum(map(_rows_in, self._files))


def read_table(folder: Location, schema: pa.Schema, threads: int) -> EmbeddedTable:
    return _Stored(schema, part_files(folder), threads)


def _rows_in(part: Location) -> int:
    with pa.OSFile(part.path) as file:
        return int(pq.ParquetFile(file).metadata.num_rows)


def _batches_in(part: Location) -> Iterator[pa.RecordBatch]:
    with pa.OSFile(part.path) as file:
        yield from pq.ParquetFile(file, pre_buffer=False).iter_batches(use_threads=False)
