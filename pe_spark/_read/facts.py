"""What reading found out about an input. It is the same on every runner."""

import re
from dataclasses import dataclass, field

import pyarrow as pa

from pe_spark._base.words import counted


@dataclass(frozen=True)
class Facts:
    """Describes an input and the rows that were kept from it.

    Those rows hold the wanted ends and then any `time`, `weight` and `type`, or the attributes.
    """

    source: str
    """The input's name, for messages."""
    description: str
    """The format and the columns' roles, for the log."""
    types: tuple[pa.DataType, ...]
    """The type of each end's ids. They differ only if `two_sided`."""
    count: int
    """The number of rows kept. A row that is mirrored into two arcs counts twice."""
    id_bytes: int
    """Roughly how many bytes the ends and any attributes of one row take in Arrow."""
    dislikes: int = 0
    """The number of rows that are dislikes, which `count` does not include."""
    left_out: int = 0
    """The number of rows that --keep or their label left out."""
    skipped: int = 0
    """The number of bad rows that were skipped."""
    comments: int = 0
    """The number of comment lines among the rows."""
    two_sided: bool = False
    end_names: tuple[str, ...] = ()
    """The names of the ends' columns, with "" for one that has none."""
    is_target_first: bool = False
    """Whether the target's column comes before the source's."""
    time_column: str | None = None
    """The name or the number of the column that the times came from, if any were read."""
    type_column: tuple[str, int] = ("", 0)
    """If the rows have types, the name and the position of their column."""
    is_undirected: bool = False
    """Whether the input says that its links have no direction."""
    has_dates: bool = False
    """Whether the times are dates, and not numbers."""
    names_test_links: bool = False
    """Whether the input has the columns `pos_src` and `pos_dst`."""
    attributes: pa.Schema = field(default_factory=lambda: pa.schema([]))
    """For a table of attributes, the names and types of the columns that follow the id."""

    def summary(self) -> str:
        """Returns the log's line on what was read, without a full stop."""
        others = [
            (self.dislikes, counted(self.dislikes, "dislike")),
            (self.left_out, f"{counted(self.left_out, 'other row')} left out"),
            (self.skipped, f"{counted(self.skipped, 'bad row')} skipped"),
            (self.comments, counted(self.comments, "comment line")),
        ]
        counts = [counted(self.count, "row"), *(words for count, words in others if count)]
        return (
            f"Read {re.sub('^The ', 'the ', self.source)} ({self.description}): {', '.join(counts)}"
        )
