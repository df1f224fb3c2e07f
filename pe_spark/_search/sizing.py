"""What an executor needs for a job on the kernel, as settings for spark-submit.

The sizes per link and per node follow from the arrays. The constants are measured: see
"On Spark" in docs/benchmarks.md.
"""

import math
from typing import NamedTuple

from pe_spark._kernel.path_search.memo import ROW_BYTES_PER_LINK, ROW_BYTES_PER_NODE
from pe_spark._tasks.space import Space

_MB = 2**20
_HEAP_MB = 1024
"""The JVM holds only a few blocks at a time, whatever the graph's size."""
_IDLE_BYTES = 1400 * _MB
"""The JVM beyond its heap, and four Python processes with their libraries."""
_OUTPUT_BYTES_PER_CORE = 100 * _MB
_SHUFFLED_PER_LINK = 16
_BYTES_PER_OUTPUT_ROW = 16


class JobSize(NamedTuple):
    """What decides the memory and the disk that a job takes."""

    nodes: int
    links: int
    id_bytes: int
    distinct_degrees: int
    is_weighted: bool
    views: int
    """How many more layouts of the graph the ranker keeps."""
    exact_cores: int | None
    """On how many cores an approximate job searches exactly, for its recall. None if on all."""
    budgeted_memos: int
    """How many indices are searched under a budget, each with its own rows for the hubs."""


def executor_bytes(size: JobSize, cores: int, space: Space) -> int:
    """Returns the peak memory of an executor beside its heap, with mapped files counted once."""
    per_link = 3 if size.is_weighted else 1
    sorted_rows = min(cores * space.piece_length(cores), 2 * size.links)
    building = (
        (28 if size.is_weighted else 12) * size.links
        + 50 * size.nodes
        + (100 if size.is_weighted else 45) * sorted_rows
    )
    scoring = (
        (1 + size.views) * (8 * per_link * size.links + 78 * size.nodes)
        + _further_row_bytes(size)
        + size.id_bytes
        + 24 * size.distinct_degrees**2
        + 20 * size.nodes * min(cores, size.exact_cores or cores)
        + min(_OUTPUT_BYTES_PER_CORE * cores, 200 * size.nodes)
    )
    return _IDLE_BYTES + max(building, scoring)


def _further_row_bytes(size: JobSize) -> int:
    """Returns what an approximate search remembers beyond the usual, where lists are long."""
    each = max(ROW_BYTES_PER_LINK * size.links - ROW_BYTES_PER_NODE * size.nodes, 0)
    if size.is_weighted and size.budgeted_memos:
        # These rows have 40 bytes in place of 12, and a second set of them is for all hubs.
        each = 7 * (each + ROW_BYTES_PER_NODE * size.nodes)
    return size.budgeted_memos * each


def stored_bytes(size: JobSize) -> int:
    """Returns the size of the links and the neighbour lists, which the work folder keeps."""
    return (40 if size.is_weighted else 16) * size.links + 10 * size.nodes + size.id_bytes


def describe_needs(size: JobSize, rows: float, cores: int, space: Space) -> dict[str, str]:
    """Returns the lines of --dry-run about memory, disk and spark-submit, for so many cores."""
    overhead = executor_bytes(size, cores, space)
    on_a_host = (1 + size.views) * (stored_bytes(size) + 110 * size.nodes)
    on_a_host += _further_row_bytes(size)
    shuffled = _SHUFFLED_PER_LINK * size.links * (2 if size.is_weighted else 1)
    beside_output = stored_bytes(size) + _BYTES_PER_OUTPUT_ROW * rows
    settings = {
        "executor.cores": cores,
        "task.cpus": cores,
        "executor.memory": f"{_HEAP_MB}m",
        "executor.memoryOverhead": f"{math.ceil(overhead / _MB)}m",
    }
    return {
        "memory": f"{_megabytes(overhead + _HEAP_MB * _MB)} for an executor of {cores} cores",
        "disk": f"{_megabytes(on_a_host)} on each host, {_megabytes(shuffled)} of blocks in "
        f"transit, and {_megabytes(beside_output)} beside the output",
        "spark-submit": " ".join(
            f"--conf spark.{name}={value}" for name, value in settings.items()
        ),
    }


def _megabytes(size: float) -> str:
    return f"{math.ceil(size / 1e6):,} MB"
