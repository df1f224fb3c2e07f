"""What a caller wants from a source, and what a reader hands back."""

from dataclasses import dataclass, field, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pe_spark._core.reading.options import Reading


@dataclass(frozen=True)
class Wanted:
    options: Reading
    ends: tuple[str, ...] = ("src", "dst")
    time: bool = False
    is_list: bool = False
    """Pairs, nodes or test links, which have their own flags for header and delimiter."""

    @classmethod
    def list_of(cls, options: Reading, ends: tuple[str, ...]) -> "Wanted":
        own = replace(
            options, format=None, header=options.list_header, delimiter=options.list_delimiter
        )
        return cls(own, ends, is_list=True)

    def flag(self, name: str) -> str:
        return f"list-{name}" if self.is_list else name

    @property
    def columns_remedy(self) -> str:
        if self.is_list:
            return f"A header that calls its ids {' and '.join(self.ends)} settles this."
        return "If two columns are the ends, name them with --source-column and --target-column."

    @property
    def header_flags(self) -> str:
        return f"--{self.flag('header')} or --no-{self.flag('header')}"


ROW, COMMENT, ROW_LIKE_COMMENT, HEADING = 0, 1, 2, 3
MISSING_END, BROKEN_QUOTING, EXTRA_FIELDS, TOO_LONG, NOT_AN_OBJECT, GARBLED = 4, 5, 6, 7, 8, 9
"""The kinds of line. From `MISSING_END` on, a line is bad."""


@dataclass
class Scan:
    """Unchecked rows: the wanted columns, `kind`, and for lines that are no row, `line`."""

    frame: DataFrame
    description: str
    is_text: bool = False
    """Ids are spellings: they are normalised, and become integers if all of them are."""
    may_be_integers: bool = True
    weighted: bool = False
    headings: list[str] = field(default_factory=list)
    """The header and title lines of all files."""
    doubtful: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)
    """Files whose first row was read as data but may be a header, with that row."""


def with_kinds(
    rows: DataFrame, values: dict[str, Column], kind: Column, file: Column, content: Column
) -> DataFrame:
    line = F.struct(file.alias("file"), F.substring(content, 1, 200).alias("content"))
    judged = rows.select(
        *(column.alias(name) for name, column in values.items()),
        kind.alias("kind"),
        line.alias("line"),
    )
    return judged.select(*values, "kind", F.when(F.col("kind") != ROW, F.col("line")).alias("line"))
