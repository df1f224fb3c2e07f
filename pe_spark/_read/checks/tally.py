"""Counts and examples of what a pass over rows has seen."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import IntFlag, auto
from typing import NamedTuple

MOST_VALUES = 1000
"""How many of a column's distinct values a tally counts."""


class Mark(IntFlag):
    """Reasons why a row may be no link. Which of them apply is decided after all rows are seen."""

    MISSING_END = auto()
    NULL_SOURCE = auto()
    """The id is a word such as NA, which means a missing end among integers."""
    NULL_TARGET = auto()
    ROUNDED_ID = auto()
    BAD_WEIGHT = auto()
    MISSING_TYPE = auto()
    NOT_COMPARABLE = auto()
    """A condition compares the value by size, but it is no number or date."""
    NO_TIME_MDY = auto()
    """The time cannot be read if dates have the month first."""
    NO_TIME_DMY = auto()
    NO_TIME_YMD = auto()
    UNLABELLED = auto()
    """The row's label is not 1."""
    DISLIKE = auto()
    # The rows and lines with these marks are counted, but not stored.
    NOT_KEPT = auto()
    NO_VALUES = auto()
    """A row of a sheet has only errors, or formulas that were never computed."""
    NOT_AN_OBJECT = auto()
    EXTRA_FIELDS = auto()
    BROKEN_QUOTING = auto()
    COMMENT = auto()
    ROW_LIKE_COMMENT = auto()
    """A comment such as `#a,b`, which could also be a row."""


NOT_STORED = Mark(sum(mark for mark in Mark if mark >= Mark.NOT_KEPT))
NO_TIME = {"mdy": Mark.NO_TIME_MDY, "dmy": Mark.NO_TIME_DMY, "ymd": Mark.NO_TIME_YMD}
NULL_END = (Mark.NULL_SOURCE, Mark.NULL_TARGET)


class Example(NamedTuple):
    """A row or a value to show in a message, and its file."""

    content: str
    file: str = ""


@dataclass
class RowTally:
    """What has been seen in some or all of an input's rows."""

    rows: Counter[int] = field(default_factory=Counter)
    """The number of rows and lines, by their `Mark` bits. Unmarked rows have 0."""
    examples: dict[Hashable, Example] = field(default_factory=dict)
    """The first example of each mark, of each of `time_units`, and of each pair of date orders
    that read some date differently."""
    values: dict[int, Counter[str]] = field(default_factory=dict)
    """By position, how often a watched column has each value, with "" for none."""
    time_units: Counter[str] = field(default_factory=Counter)
    """The number of times that are "dates", Unix times in a unit, or other "numbers"."""
    text_sides: set[int] = field(default_factory=set)
    """The sides, 0 for the sources and 1 for the targets, that have an id that is no integer."""
    word_sides: set[int] = field(default_factory=set)
    """The sides that have an id that is neither digits nor a word such as NA."""
    digit_sides: set[int] = field(default_factory=set)
    """The sides that have an id of digits."""
    text_bytes: int = 0
    """The total bytes of the attributes, and of the ids that are text."""

    def note(self, mark: Mark, count: int, content: str = "", file: str = "") -> None:
        """Counts rows or lines that are not stored, of which `content` is the first."""
        if count:
            self.rows[mark] += count
            self.examples.setdefault(mark, Example(content.rstrip("\n")[:200], file))

    def count_values(self, position: int, counts: dict[str, int]) -> None:
        """Adds to the counts of a column's values, of which it keeps the first `MOST_VALUES`."""
        own = self.values.setdefault(position, Counter())
        for value, count in counts.items():
            if value in own or len(own) < MOST_VALUES:
                own[value] += count

    def add(self, later: "RowTally") -> None:
        """Adds the tally of later rows to this one, in place."""
        self.rows += later.rows
        self.examples = later.examples | self.examples
        for position, counts in later.values.items():
            self.count_values(position, counts)
        self.time_units += later.time_units
        self.text_sides |= later.text_sides
        self.word_sides |= later.word_sides
        self.digit_sides |= later.digit_sides
        self.text_bytes += later.text_bytes

    def marked(self, marks: int, unless: int = 0) -> int:
        """Returns the number of rows that have any of the `marks`, and none of those `unless`."""
        return sum(n for found, n in self.rows.items() if found & marks and not found & unless)
