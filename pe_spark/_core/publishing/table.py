"""A job's result, wherever its rows are."""

from collections.abc import Sequence
from typing import Protocol, Self

import pyarrow as pa
import pyarrow.parquet as pq

from pe_spark._core.files import Location

CSV_NAME = "rows.csv"


class Table(Protocol):
    """Rows that are computed when they are asked for."""

    def best(self, count: int) -> Self:
        """The rows of highest `score`, with a `rank`. Ties go to the smaller `src`, then `dst`."""

    def head(self, order: Sequence[str], count: int) -> pa.Table: ...

    def collect(self) -> pa.Table: ...

    def count(self) -> int: ...

    def write_parquet(self, folder: Location) -> int:
        """Write part files into a new folder, and return how many rows were computed."""

    def write_csv(self, folder: Location, order: Sequence[str], escape: bool) -> tuple[int, int]:
        """Write the sorted `CSV_NAME` in a new folder. Returns its rows, and the values escaped."""


def part_files(
    folder: Location, suffix: str | tuple[str, ...] = (".parquet", ".txt")
) -> list[Location]:
    """Returns the data files that tasks wrote. Hadoop's settings choose all but a name's suffix.

    Spark stores the kernel's Parquet files by its text format, which also leaves an empty file.
    """
    return [
        folder / name for name, size in folder.sizes().items() if size and name.endswith(suffix)
    ]


def parquet_writer(file: pa.NativeFile, schema: pa.Schema) -> pq.ParquetWriter:
    """Returns a writer of scores."""
    # Scores seldom repeat, and hashing them would be most of the work.
    repeating = [name for name in schema.names if name != "score"]
    return pq.ParquetWriter(file, schema, use_dictionary=repeating, store_schema=False)


def ranked_columns(names: Sequence[str]) -> list[str]:
    """The columns of `best`, from those of its table."""
    leading = ["src", "dst", "score", "rank"]
    return leading + [name for name in names if name not in leading]
