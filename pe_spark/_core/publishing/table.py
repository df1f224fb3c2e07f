"""A job's result, wherever its rows are."""

from collections.abc import Sequence
from typing import Protocol, Self

import pyarrow as pa

from pe_spark._core.files import Location


class Table(Protocol):
    """Rows that are computed when they are asked for."""

    def best(self, count: int) -> Self:
        """The rows of highest `score`, with a `rank`. Ties go to the smaller `src`, then `dst`."""

    def head(self, order: Sequence[str], count: int) -> pa.Table: ...

    def collect(self) -> pa.Table: ...

    def write_parquet(self, folder: Location) -> int:
        """Write part files into a new folder, and return how many rows were computed."""

    def write_csv(self, folder: Location, order: Sequence[str], escape: bool) -> tuple[int, int]:
        """Write one sorted file into a new folder. Returns its rows, and the values escaped."""
