"""What a job needs of a runner, embedded or on Spark, and how much work makes a task."""

import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeVar

import pyarrow as pa

from pe_spark._base.files import Location
from pe_spark._read.rows import Rows
from pe_spark._read.wanted import ReadRequest
from pe_spark._tasks.held import Held, RowSource
from pe_spark._tasks.space import Space
from pe_spark._write.table import Table

Value = TypeVar("Value")
Result = TypeVar("Result")
Batches = Iterable[pa.RecordBatch]

_PATHS_PER_TASK = 2 * 10**9
_FEWEST_PATHS_TO_SHARE = 2 * 10**6
_MOST_TASKS_PER_CORE = 8


class Runner(Protocol):
    """Reads inputs and runs tasks. As a context manager, it frees what they held on exit."""

    name: str

    @property
    def kernel_obstacle(self) -> str | None:
        """Why the runner's tasks cannot run the kernel, or None if they can."""

    def __enter__(self) -> "Runner": ...

    def __exit__(self, *_: object) -> None: ...

    def read(self, source: Any, wanted: ReadRequest) -> Rows:
        """Reads and checks an input: a path, a table or an object."""

    def source(self, rows: Any) -> RowSource:
        """Returns rows that this runner read as the input of the kernel's tasks."""

    def executor(self) -> tuple[int, Space]:
        """Returns the cores and the memory budget that an executor would have for this job."""

    def table(
        self,
        held: Held[Value],
        work: Callable[[Value, int], Batches],
        tasks: int,
        schema: pa.Schema,
    ) -> Table:
        """Returns a lazy table of the rows that `work` yields for each task number."""

    def scope(self) -> AbstractContextManager[None]:
        """Returns a context that frees, when it ends, the engines that were made within it."""

    def stored(self, folder: Location, schema: pa.Schema) -> Table:
        """Returns the Parquet files that were written to `folder`, as a table."""

    def progress(self) -> float:
        """Returns the fraction of the running step that is done. Any thread may call it."""

    def tidy(self) -> None:
        """Frees what a finished batch left behind, such as its shuffle files."""


def task_count(paths: float, cores: int) -> int:
    """Every core gets the same number of tasks. A long job gets more, to show its progress."""
    if paths < _FEWEST_PATHS_TO_SHARE:
        return 1
    return cores * min(math.ceil(paths / _PATHS_PER_TASK / cores), _MOST_TASKS_PER_CORE)
