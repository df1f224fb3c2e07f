"""What a format has decided from a sample: what a runner is to read, and what it means."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

import pyarrow as pa

from pe_spark._core.reading.columns import NO_HEADER, Header
from pe_spark._core.reading.rows.checker import Cells, RowChecker
from pe_spark._core.reading.rows.tally import RowTally

BATCH_ROWS = 1 << 18


class Scan(Protocol):
    def cells(self, tally: RowTally) -> Iterator[Cells]:
        """All rows, read in this process. Lines that give none go to the tally."""


class Trait(Enum):
    """What a source says of itself."""

    DIRECTED = auto()
    UNDIRECTED = auto()
    """And each link is there once, so a directed reading has to mirror it."""
    TWO_SIDED = auto()
    NUMBERED_BY_SIDE = auto()
    """Each column numbers its own nodes from the start."""
    UNUSED_WEIGHTS = auto()


class Doubt(NamedTuple):
    """A file's first row, which is read as data but may be a header."""

    file: str
    row: tuple[str, ...]


PANDAS_HEADER = ("0", "1")


@dataclass(frozen=True)
class ReadPlan:
    scan: Scan
    description: str
    id_types: tuple[pa.DataType, ...] | None = None
    """None for text."""
    header: Header = NO_HEADER
    text_ends: tuple[str, ...] = ()
    """Those whose ids stay text, even if all are digits."""
    traits: frozenset[Trait] = frozenset()
    headings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    may_have_pandas_header: int = 0
    """In so many files."""
    revised: "Callable[[RowTally], ReadPlan | None] | None" = None
    """A better plan, where all the rows show what the sample could not."""

    def checker(self, ends: tuple[str, ...]) -> RowChecker:
        watched = [doubt.row for doubt in self.doubts]
        if self.may_have_pandas_header:
            watched.append(PANDAS_HEADER[:1])
        return RowChecker(ends, self.id_types, tuple(dict.fromkeys(watched)))


def traits(has: Mapping[Trait, object]) -> frozenset[Trait]:
    """Returns the traits whose value is true."""
    return frozenset(trait for trait, value in has.items() if value)


@dataclass(frozen=True)
class InMemoryScan:
    """Tables in memory, by the name of their source, whose columns are named for their roles."""

    tables: list[tuple[str, pa.Table]]

    def cells(self, tally: RowTally) -> Iterator[Cells]:
        for name, table in self.tables:
            for batch in table.to_batches(BATCH_ROWS):
                yield from cells_of(batch, name)


def cells_of(batch: pa.RecordBatch, file: str) -> Iterator[Cells]:
    """Halves a batch whose text would not fit Arrow's plain strings."""
    if batch.num_rows > 1 and batch.nbytes > 1 << 28:
        yield from cells_of(batch.slice(0, batch.num_rows // 2), file)
        yield from cells_of(batch.slice(batch.num_rows // 2), file)
    else:
        yield Cells(dict(zip(batch.schema.names, batch.columns, strict=True)), file)
