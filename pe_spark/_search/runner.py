"""What the kernel engine needs from a runner, and how it cuts work into tasks."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

import pyarrow as pa

from pe_spark._tasks.held import Held, RowSource
from pe_spark._tasks.space import Space
from pe_spark._write.table import Table

Value = TypeVar("Value")
Result = TypeVar("Result")
Batches = Iterable[pa.RecordBatch]

_PATHS_PER_TASK = 2 * 10**9
_FEWEST_PATHS_TO_SHARE = 2 * 10**6
_MOST_TASKS_PER_CORE = 8


class Hosts(Protocol):
    """`rows` are the runner's own."""

    def source(self, rows: Any) -> RowSource:
        """Returns the rows as the input of tasks, which run where a graph of their size is held."""

    def executor(self) -> tuple[int, Space]:
        """Returns the cores and the memory budget that an executor would have for this job."""

    def table(
        self,
        held: Held[Value],
        work: Callable[[Value, int], Batches],
        tasks: int,
        schema: pa.Schema,
    ) -> Table: ...


def task_count(paths: float, cores: int) -> int:
    """Every core gets the same number of tasks. A long job gets more, to show its progress."""
    if paths < _FEWEST_PATHS_TO_SHARE:
        return 1
    return cores * min(math.ceil(paths / _PATHS_PER_TASK / cores), _MOST_TASKS_PER_CORE)
