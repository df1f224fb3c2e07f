"""The plan that a format makes for an input: how to get its rows, and how to interpret them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

import pyarrow as pa

from pe_spark._read.checks.checker import Cells, RowChecker
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.columns import NO_HEADER, Header

BATCH_ROWS = 1 << 18


class Scan(Protocol):
    """The part of a plan that produces the rows."""

    def cells(self, tally: RowTally) -> Iterator[Cells]:
        """Yields all rows, read in this process. Lines that give no row are noted in `tally`."""


class Trait(Enum):
    """Something that an input states or shows about its graph."""

    DIRECTED = auto()
    UNDIRECTED = auto()
    """The input lists each link once, so reading it as directed must add the reverse arcs."""
    TWO_SIDED = auto()
    """The input says which side each node is on."""
    NUMBERED_BY_SIDE = auto()
    """Each column numbers its own nodes, so the same id means a different node in each."""
    UNUSED_WEIGHTS = auto()
    """The input seems to have weights, which are ignored unless they are asked for."""


class Doubt(NamedTuple):
    """A file's first row, which is read as data but may be a header."""

    file: str
    row: tuple[str, ...]
    """The values that must appear in another row for this one to count as data."""


PANDAS_HEADER = ("0", "1")
"""The header that pandas writes above two unnamed columns."""


@dataclass(frozen=True)
class ReadPlan:
    """How to read one input, as decided before its rows are checked."""

    scan: Scan
    description: str
    """The format and the chosen columns, for the log."""
    id_types: tuple[pa.DataType, ...] | None = None
    """The type of each end's ids, or None if the types follow from how the ids are spelled."""
    header: Header = NO_HEADER
    text_ends: tuple[str, ...] = ()
    """The ends whose ids stay text, even if all are digits."""
    traits: frozenset[Trait] = frozenset()
    headings: tuple[str, ...] = ()
    """The header, title, count and `sep=` lines that are skipped, as written."""
    doubts: tuple[Doubt, ...] = ()
    pandas_header_files: int = 0
    """The number of files whose first row is read as a link but may be `PANDAS_HEADER`."""
    thousands: str = ""
    """The comma or the point, if it separates thousands in weights such as 1,250 or 1.250."""
    attribute_types: tuple[pa.DataType, ...] | None = None
    """The type of each of the header's `attribute_names`, or None if all are text."""
    revised: "Callable[[RowTally], ReadPlan | None] | None" = None
    """Returns a better plan if the tally of all rows shows what the sample could not, else None."""

    @property
    def attributes(self) -> pa.Schema:
        """The columns of attributes, by their names in the input."""
        names = self.header.attribute_names
        return pa.schema(
            zip(names, self.attribute_types or [pa.string()] * len(names), strict=True)
        )

    def checker(self, ends: tuple[str, ...]) -> RowChecker:
        """Returns the row checker for this plan. It counts the uses of doubtful first rows' ids."""
        watched = [doubt.row for doubt in self.doubts]
        if self.pandas_header_files:
            watched.append(PANDAS_HEADER[:1])
        return RowChecker(
            ends,
            self.id_types,
            tuple(dict.fromkeys(watched)),
            self.thousands,
            self.attributes.types,
        )


def traits(has: Mapping[Trait, object]) -> frozenset[Trait]:
    """Returns the traits whose value is true."""
    return frozenset(trait for trait, value in has.items() if value)


@dataclass(frozen=True)
class InMemoryScan:
    """A scan of Arrow tables that are already in memory."""

    tables: list[tuple[str, pa.Table]]
    """The name of each file or object, and its table, whose columns are named for their roles."""

    def cells(self, tally: RowTally) -> Iterator[Cells]:
        """Yields the tables' rows, at most `BATCH_ROWS` at a time."""
        for name, table in self.tables:
            for batch in table.to_batches(BATCH_ROWS):
                yield from cells_of(batch, name)


def cells_of(batch: pa.RecordBatch, file: str) -> Iterator[Cells]:
    """Yields a batch whose columns are named for their roles, in parts of at most 256 MiB.

    The parts keep text within the 32-bit offsets of Arrow's `string` type. A row is never split.
    """
    if batch.num_rows > 1 and batch.nbytes > 1 << 28:
        yield from cells_of(batch.slice(0, batch.num_rows // 2), file)
        yield from cells_of(batch.slice(batch.num_rows // 2), file)
    else:
        yield Cells(dict(zip(batch.schema.names, batch.columns, strict=True)), file)
