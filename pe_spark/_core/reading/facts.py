"""What reading found out about a source. It is the same on every runner."""

from dataclasses import dataclass

import pyarrow as pa


@dataclass(frozen=True)
class Facts:
    """Of the good rows, which hold the wanted ends and, if wanted, `time` and `weight` doubles."""

    source: str
    description: str
    types: tuple[pa.DataType, ...]
    """Of each end. They differ only if `two_sided`."""
    count: int
    id_bytes: int
    """Roughly what the ends of one row take in Arrow."""
    skipped: int = 0
    comments: int = 0
    ignores_weights: bool = False
    two_sided: bool = False
    """The columns are separate sets of nodes, as was asked for or as the header showed."""
    declares_sides: bool = False
    """The source says that it is two-sided but was not read so, and the user has been warned."""
    end_names: tuple[str, ...] = ()
    """Of the ends' columns, if they have names."""
    time_column: str | None = None
    """The name or the number of the column that the times came from."""
    names_test_links: bool = False
    """Whether it has the columns `pos_src` and `pos_dst`."""

    def summary(self) -> str:
        extras = f", {self.comments:,} comment lines" if self.comments else ""
        extras += f", {self.skipped:,} bad rows skipped" if self.skipped else ""
        return f"Read {self.source} ({self.description}): {self.count:,} rows{extras}"
