"""Counts and examples of what a pass over rows has seen.

They do not depend on the order in which batches are seen or tallies are added, so both runners
reach the same verdict. The exception is `RowTally.ids`, whose size is limited.
"""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum, IntFlag, auto
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

SPELLING_BYTES = 1 << 24
"""The bytes of text ids that a tally collects before it removes repeats, and may stop."""


class Observation(Enum):
    """Something that was seen in the input, which a tally counts and keeps an example of."""

    # Faulty lines, which give no row, from the least serious fault to the most.
    MISSING_END = auto()
    BROKEN_QUOTING = auto()
    EXTRA_FIELDS = auto()
    TOO_LONG = auto()
    NOT_AN_OBJECT = auto()
    """A line of JSON Lines that is not one JSON object."""
    GARBLED = auto()
    """An id that is not valid in the file's encoding."""
    # Lines that are skipped on purpose.
    COMMENT = auto()
    ROW_LIKE_COMMENT = auto()
    """A comment such as `#a,b`, which could also be a row. It counts as a `COMMENT` too."""
    REPEATED_HEADING = auto()
    # Values that affect how the rest of the input is read.
    ID_LIKE_COMMENT = auto()
    """An id that starts with # or %."""
    ROUNDED_ID = auto()
    """An id such as 1.23457E+11, which a spreadsheet has rounded."""
    NUMERIC_TIME = auto()
    DATE = auto()
    DAY_FIRST = auto()
    """A date such as 31/01/2024, whose first number cannot be a month."""
    MONTH_FIRST = auto()
    """A date such as 01/31/2024, whose second number cannot be a month."""
    DAY_AND_MONTH_DIFFER = auto()
    """A date such as 01/02/2024, for which the order of day and month matters."""
    DECIMAL_POINT = auto()
    DECIMAL_COMMA = auto()
    DECIMAL_OR_THOUSANDS_COMMA = auto()
    """A weight such as 1,250."""
    DECIMAL_OR_THOUSANDS_POINT = auto()
    """A weight such as 1.250."""
    THOUSANDS_COMMA = auto()
    """A weight such as 1,250.5 or 1,250,000."""
    THOUSANDS_POINT = auto()
    """A weight such as 1.250,5 or 1.250.000."""


class Mark(IntFlag):
    """Possible reasons to drop a row. Which of them apply is decided after all rows are seen."""

    BAD_WEIGHT = auto()
    NO_TIME_MONTH_FIRST = auto()
    """The time cannot be read if dates have the month first."""
    NO_TIME_DAY_FIRST = auto()
    """The time cannot be read if dates have the day first."""
    LABEL_ZERO = auto()
    LABEL_UNCLEAR = auto()
    """The label is -1 or missing."""
    LABEL_OTHER = auto()
    """The label is present, and is not 1, 0, -1 or a word for one of them."""


class Spelling(Enum):
    """How an id is written: as an integer (3), as a whole float (3.0, 1e+05), or otherwise."""

    INTEGER = auto()
    WHOLE_FLOAT = auto()
    OTHER = auto()


class Example(NamedTuple):
    """A line or value to show in a message, and its file, which may be ""."""

    content: str
    file: str


@dataclass
class RowTally:
    """What has been seen in some or all of an input's rows."""

    rows: Counter[int] = field(default_factory=Counter)
    """The number of rows that have all their ends, by their `Mark` bits. Unmarked rows have 0."""
    observations: Counter[Observation] = field(default_factory=Counter)
    examples: dict[Observation | Mark, Example] = field(default_factory=dict)
    """The smallest example of each observation and mark, whatever the order of the rows."""
    spellings: set[tuple[str, Spelling]] = field(default_factory=set)
    """Each end's name, paired with each way in which its ids are written."""
    uses: Counter[tuple[str, ...]] = field(default_factory=Counter)
    """For each group in `RowChecker.watched`, the number of rows that have one of its ids."""
    text_bytes: int = 0
    """The total bytes of the ids that are text, leaving out those parsed as plain integers."""
    attribute_bytes: int = 0
    ids: list[pa.Array] = field(default_factory=list)
    """Text ids, collected to find look-alikes. Each array is distinct within itself."""
    room: int = SPELLING_BYTES
    """How many more bytes `ids` may take. At 0 or below, no more are collected."""

    def note(
        self, observation: Observation, content: str = "", file: str = "", count: int = 1
    ) -> None:
        """Counts an observation `count` times, and offers the start of `content` as its example."""
        self.observations[observation] += count
        self.show(observation, Example(content[:200], file))

    def show(self, key: Observation | Mark, example: Example) -> None:
        """Keeps the example if it is the first or the smallest for its observation or mark."""
        self.examples[key] = min(self.examples.get(key, example), example)

    def remember(self, ids: pa.Array) -> None:
        """Adds the distinct values of some text ids to `self.ids`, if there is room."""
        if self.room <= 0:
            return
        self.ids.append(pc.unique(ids))
        self.room -= self.ids[-1].nbytes
        if self.room <= 0:
            before = sum(part.nbytes for part in self.ids)
            self.ids = [pc.unique(pa.chunked_array(self.ids))]
            # Collecting goes on only if removing the repeats freed more than half of the bytes.
            self.room = before - 2 * self.ids[0].nbytes

    def add(self, other: "RowTally") -> None:
        """Adds another tally to this one, in place."""
        self.rows += other.rows
        self.observations += other.observations
        self.uses += other.uses
        self.spellings |= other.spellings
        self.text_bytes += other.text_bytes
        self.attribute_bytes += other.attribute_bytes
        for key, example in other.examples.items():
            self.show(key, example)
        for ids in other.ids:
            self.remember(ids)

    def marked(self, marks: int) -> int:
        """Returns the number of rows that have any of the given `Mark` bits."""
        return sum(count for found, count in self.rows.items() if found & marks)
