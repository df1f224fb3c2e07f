"""What a pass over rows has seen. Tallies add up to the same whatever their order."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum, IntFlag, auto
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

SPELLING_BYTES = 1 << 24


class Sign(Enum):
    # Lines that give no row, from the least grave fault to the most.
    MISSING_END = auto()
    BROKEN_QUOTING = auto()
    EXTRA_FIELDS = auto()
    TOO_LONG = auto()
    NOT_AN_OBJECT = auto()
    GARBLED = auto()
    # Lines that are not meant to.
    COMMENT = auto()
    ROW_LIKE_COMMENT = auto()
    REPEATED_HEADING = auto()
    # Values that bear on how the others are read.
    ID_LIKE_COMMENT = auto()
    ROUNDED_ID = auto()
    NUMERIC_TIME = auto()
    DATE = auto()
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    DAY_AND_MONTH_DIFFER = auto()
    DECIMAL_POINT = auto()
    DECIMAL_COMMA = auto()
    DECIMAL_OR_THOUSANDS_COMMA = auto()


class Mark(IntFlag):
    """Reasons to drop a row. Which of them hold is known only when all rows have been seen."""

    BAD_WEIGHT = auto()
    NO_TIME_MONTH_FIRST = auto()
    NO_TIME_DAY_FIRST = auto()
    LABEL_ZERO = auto()
    LABEL_UNCLEAR = auto()
    """It is -1, or missing."""
    LABEL_OTHER = auto()


class Spelling(Enum):
    INTEGER = auto()
    WHOLE_FLOAT = auto()
    OTHER = auto()


class Example(NamedTuple):
    content: str
    file: str


@dataclass
class RowTally:
    rows: Counter[int] = field(default_factory=Counter)
    """Those that have their ends, by their marks."""
    signs: Counter[Sign] = field(default_factory=Counter)
    examples: dict[Sign | Mark, Example] = field(default_factory=dict)
    spellings: set[tuple[str, Spelling]] = field(default_factory=set)
    """How the ids of each end are written."""
    uses: Counter[tuple[str, ...]] = field(default_factory=Counter)
    """The rows that have any of some watched ids."""
    text_bytes: int = 0
    ids: list[pa.Array] = field(default_factory=list)
    """Distinct text ids, as long as there is room for them."""
    room: int = SPELLING_BYTES

    def note(self, sign: Sign, content: str = "", file: str = "", count: int = 1) -> None:
        self.signs[sign] += count
        self.show(sign, Example(content[:200], file))

    def show(self, key: Sign | Mark, example: Example) -> None:
        self.examples[key] = min(self.examples.get(key, example), example)

    def remember(self, ids: pa.Array) -> None:
        if self.room <= 0:
            return
        self.ids.append(pc.unique(ids))
        self.room -= self.ids[-1].nbytes
        if self.room <= 0:
            before = sum(part.nbytes for part in self.ids)
            self.ids = [pc.unique(pa.chunked_array(self.ids))]
            # Going on is worth it only while most ids are repeats.
            self.room = before - 2 * self.ids[0].nbytes

    def add(self, other: "RowTally") -> None:
        self.rows += other.rows
        self.signs += other.signs
        self.uses += other.uses
        self.spellings |= other.spellings
        self.text_bytes += other.text_bytes
        for key, example in other.examples.items():
            self.show(key, example)
        for ids in other.ids:
            self.remember(ids)

    def marked(self, marks: int) -> int:
        return sum(count for found, count in self.rows.items() if found & marks)
