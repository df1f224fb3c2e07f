"""The interface of a table of scores on either runner, and helpers for its files."""

from collections.abc import Sequence
from typing import Protocol, Self

import pyarrow as pa
import pyarrow.parquet as pq

from pe_spark._base.files import Location

CSV_NAME = "rows.csv"


class Table(Protocol):
    """Rows that are computed when they are asked for."""

    def best(self, count: int, lowest: bool = False) -> Self:
        """Returns the `count` rows of highest or `lowest` score, with a `rank` from 1.

        Ties go to the smaller `src`, and then to the smaller `dst`.
        """

    def head(self, order: Sequence[str], count: int) -> pa.Table:
        """Returns the first `count` rows, in ascending order of the columns in `order`."""

    def collect(self) -> pa.Table:
        """Returns all the rows, in this process's memory."""

    def count(self) -> int:
        """Returns the number of rows."""

    def write_parquet(self, folder: Location) -> int:
        """Writes part files into a new folder, and returns how many rows were computed."""

    def write_csv(self, folder: Location, order: Sequence[str], escape: bool) -> tuple[int, int]:
        """Writes the rows, sorted by `order`, to the file `CSV_NAME` in a new folder.

        Returns how many rows the file holds, and how many values were escaped as formulas.
        """


def part_files(folder: Location, suffix: str = ".parquet") -> list[Location]:
    """Returns the data files that tasks wrote in `folder`, without any that are empty.

    They are found by suffix, since Hadoop's settings decide the rest of a name.
    """
    return [
        folder / name for name, size in folder.sizes().items() if size and name.endswith(suffix)
    ]


def parquet_writer(file: pa.NativeFile, schema: pa.Schema) -> pq.ParquetWriter:
    """Returns a Parquet writer that uses dictionary encoding for every column but `score`."""
    # Scores seldom repeat, and hashing them would be most of the work.
    repeating = [name for name in schema.names if name != "score"]
    return pq.ParquetWriter(file, schema, use_dictionary=repeating, store_schema=False)


def ranked_columns(names: Sequence[str]) -> list[str]:
    """Returns the columns that `Table.best` gives for a table with the columns `names`."""
    leading = ["src", "dst", "score", "rank"]
    return leading + [name for name in names if name not in leading]
