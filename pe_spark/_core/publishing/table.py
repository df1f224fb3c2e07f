"""A job's result, wherever its rows are."""

from collections.abc import Sequence
from typing import Protocol, Self

import pyarrow as pa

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


def part_files(folder: Location, suffix: str = ".parquet") -> list[Location]:
    """Known by their suffix, since Hadoop's settings and committers choose the rest of a name."""
    return [file for file in folder.children() if file.name.endswith(suffix)]


def ranked_columns(names: Sequence[str]) -> list[str]:
    """The columns of `best`, from those of its table."""
    leading = ["src", "dst", "score", "rank"]
    return leading + [name for name in names if name not in leading]
