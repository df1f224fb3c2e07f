"""An input as its format parsed it: named columns, a sample of rows, and a way to read all rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import NamedTuple, Protocol

import pyarrow as pa

from pe_spark._read.checks.tally import RowTally

BATCH_ROWS = 1 << 18
SAMPLE_ROWS = 10_000


class Cells(NamedTuple):
    """Some unchecked rows."""

    columns: dict[int, pa.Array]
    """By the column's position in the table."""
    file: str


Chunk = Callable[[RowTally], Cells]
"""Parses some rows, on any thread. It notes the lines that give no row in the tally."""


class Scan(Protocol):
    """Reads a table's rows."""

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """Yields all rows in order, with only the columns at these positions."""


class Trait(Flag):
    """Something that an input's format states."""

    NONE = 0
    SPELLED = auto()
    """Every value is text, and how the ids are spelled decides whether they are integers."""
    ENDS_FIRST = auto()
    """The first columns are the ends."""
    DIRECTED = auto()
    UNDIRECTED = auto()
    """Each link is listed once, so reading it as directed must add the reverse arcs."""
    TWO_SIDED = auto()
    OWN_OUTPUT = auto()
    """It is a CSV file of pe-spark's scores, in which ids that look like formulas are escaped."""
    NAMES_TEST_LINKS = auto()
    """Each negative comes with its test link."""


@dataclass(frozen=True)
class Table:
    """One input, whatever its format."""

    source: str
    """The input's name, for messages."""
    form: str
    """The format, for the log."""
    names: Sequence[str]
    """Each column's name, or "" if it has none."""
    sample: Sequence[pa.Array]
    """Each column's first values, all of one length."""
    scan: Scan
    traits: Trait = Trait.NONE
    types: Sequence[Sequence[pa.DataType]] = ()
    """Each column's types in the input's files, where those may not be the sample's."""
    folders: int = 0
    """How many of the last columns come from partition folders."""
    index: Sequence[str] = ()
    """The names of the columns that pandas has as its index."""

    def types_of(self, position: int) -> Sequence[pa.DataType]:
        """Returns the types that a column has in the input's parts."""
        return self.types[position] if self.types else [self.sample[position].type]


@dataclass(frozen=True)
class InMemoryScan:
    """The scan of columns that are in memory."""

    source: str
    column: Callable[[int], pa.Array | pa.ChunkedArray]
    """Returns the column at a position. It is called only for those that are read."""

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """Yields the rows, at most `BATCH_ROWS` at a time."""
        table = pa.table({str(position): self.column(position) for position in positions})
        return chunks_of(table.to_batches(BATCH_ROWS), self.source)


def in_memory(source: str, form: str, columns: pa.Table, traits: Trait = Trait.NONE) -> Table:
    """Returns the table whose columns are those of an Arrow table."""
    sample = [column[:SAMPLE_ROWS].combine_chunks() for column in columns.columns]
    scan = InMemoryScan(source, columns.column)
    return Table(source, form, columns.column_names, sample, scan, traits)


def chunks_of(batches: Iterable[pa.RecordBatch], file: str) -> Iterator[Chunk]:
    """Yields batches whose columns are named by their positions, in parts of at most 256 MiB.

    The parts keep text within the 32-bit offsets of Arrow's `string` type.
    """
    for batch in batches:
        if len(batch) > 1 and batch.nbytes > 1 << 28:
            yield from chunks_of([batch[: len(batch) // 2], batch[len(batch) // 2 :]], file)
        else:
            cells = Cells(dict(zip(map(int, batch.schema.names), batch.columns, strict=True)), file)
            yield lambda _, cells=cells: cells  # type: ignore[misc]
