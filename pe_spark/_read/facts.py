"""What reading found out about an input. It is the same on every runner."""

from dataclasses import dataclass, field

import pyarrow as pa


@dataclass(frozen=True)
class Facts:
    """Describes an input and the rows that were kept from it.

    Those rows hold the wanted ends and then, if they are wanted, `time` and `weight` as doubles.
    """

    source: str
    """The input's name, for messages."""
    description: str
    """The format and the columns that were read, for the log."""
    types: tuple[pa.DataType, ...]
    """The type of each end's ids. They differ only if `two_sided`."""
    count: int
    """The number of rows kept. A row that is mirrored into two arcs counts twice."""
    id_bytes: int
    """Roughly how many bytes the ends and any attributes of one row take in Arrow."""
    skipped: int = 0
    """The number of bad rows that were skipped."""
    comments: int = 0
    """The number of comment lines."""
    ignores_weights: bool = False
    """Whether the input seems to have weights that were not read."""
    two_sided: bool = False
    """Whether the columns are separate sets of nodes, as the user asked or the header showed."""
    declares_sides: bool = False
    """Whether the user was warned that the input may be two-sided but is not read so."""
    end_names: tuple[str, ...] = ()
    """The names of the ends' columns, if they have names."""
    time_column: str | None = None
    """The name or the number of the column that the times came from."""
    has_dates: bool = False
    """Whether the times are dates, and not numbers."""
    names_test_links: bool = False
    """Whether the input has the columns `pos_src` and `pos_dst`."""
    attributes: pa.Schema = field(default_factory=lambda: pa.schema([]))
    """For a table of attributes, the names and types of the columns that follow the id."""

    def summary(self) -> str:
        """Returns the log's line on what was read, without a full stop."""
        extras = f", {self.comments:,} comment lines" if self.comments else ""
        extras += f", {self.skipped:,} bad rows skipped" if self.skipped else ""
        return f"Read {self.source} ({self.description}): {self.count:,} rows{extras}"
