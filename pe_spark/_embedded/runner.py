"""The embedded runner, which reads, builds and scores on threads of this process."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, Self

import pyarrow as pa

from pe_spark._base import machine
from pe_spark._base.files import Location, is_remote, local_location
from pe_spark._base.run_options import HOST_BUDGET, RunOptions
from pe_spark._embedded.reading import Room, batches_of, read_rows
from pe_spark._embedded.table import EmbeddedTable, read_table
from pe_spark._read.rows import Rows
from pe_spark._read.wanted import ReadRequest
from pe_spark._search.runner import Batches, Value
from pe_spark._tasks.held import Held, InProcess, LocalRows, RowSource, value_here
from pe_spark._tasks.space import Space

_READING_DIVISOR = 8
"""The memory budget is divided by this to give the budget for reading one input."""


class EmbeddedRunner:
    """Implements `Runner` with the threads of this process."""

    name = "embedded"
    kernel_obstacle = None

    def __init__(self, running: RunOptions) -> None:
        self._running, self._threads = running, running.threads or machine.cores()
        self._budget = running.memory_bytes or machine.memory_bytes() // 2
        self._tasks, self._finished = 1, set[int]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Does nothing, as Python frees the rows and graphs that are no longer used."""

    def read(self, source: Any, wanted: ReadRequest) -> Rows:
        """Returns the checked rows of a local input."""
        space = self._space(self._budget // _READING_DIVISOR)
        return read_rows(source, wanted, Room(space, self._threads))

    def scope(self) -> AbstractContextManager[None]:
        """Returns a context that does nothing, as Python frees an engine that is no longer used."""
        return nullcontext()

    def source(self, rows: Rows) -> RowSource:
        """Returns the rows as the input of tasks that run on this process's threads."""
        start = InProcess(None, self._threads, self._space(self._budget))
        return RowSource(
            start, LocalRows(partial(batches_of, rows)), rows.facts.count, rows.facts.types
        )

    def _space(self, budget: int) -> Space:
        """Returns the budget with the folder for what exceeds it: --scratch, if that is local."""
        scratch = self._running.scratch
        folder = local_location(scratch).path if scratch and not is_remote(scratch) else None
        if folder:
            os.makedirs(folder, exist_ok=True)
        return Space(budget, folder)

    def executor(self) -> tuple[int, Space]:
        """Returns the cores and memory budget to assume of an executor, for --dry-run's advice."""
        return self._threads, Space(self._running.memory_bytes or HOST_BUDGET)

    def table(
        self,
        held: Held[Value],
        work: Callable[[Value, int], Batches],
        tasks: int,
        schema: pa.Schema,
    ) -> EmbeddedTable:
        """Returns a table whose rows come from `work(value, task)`, run on threads when it is used.

        From here on, `progress` counts this table's tasks.
        """
        value = value_here(held)
        self._tasks, self._finished = tasks, set()

        def run(task: int) -> Iterator[pa.RecordBatch]:
            yield from work(value, task)
            self._finished.add(task)

        return EmbeddedTable(schema, [partial(run, task) for task in range(tasks)], self._threads)

    def stored(self, folder: Location, schema: pa.Schema) -> EmbeddedTable:
        """Returns the Parquet files in a local folder as a table, with one task for each file."""
        return read_table(folder, schema, self._threads)

    def progress(self) -> float:
        """Returns the fraction of the latest table's tasks that have finished."""
        return len(self._finished) / self._tasks

    def tidy(self) -> None:
        """Resets the progress, as a batch leaves nothing else behind here."""
        self._finished = set()
