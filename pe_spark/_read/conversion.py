"""Gives checked rows their final columns and types."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Array
from pe_spark._read.checks.ids import common_type
from pe_spark._read.checks.tally import Mark

MARKS = "marks"
"""The column of a checked batch that has each row's `Mark` bits."""


def text_column(end: str) -> str:
    """Returns the name of the column that holds an end's ids as text, in a checked batch."""
    return f"{end}_text"


def time_column(order: str) -> str:
    """Returns the name of the column of times under an order of dates, in a checked batch."""
    return f"time_{order}"


class Period(NamedTuple):
    """The times from `start` up to, but not including, `stop`."""

    start: float = -math.inf
    stop: float = math.inf


@dataclass(frozen=True)
class Conversion:
    """The choices that turn checked rows into final ones, made after all rows were seen."""

    ends: tuple[str, ...]
    measures: pa.Schema
    """The columns after the ends: any `time`, `weight` and `type`, or the attributes."""
    stored_types: tuple[pa.DataType, ...] | None
    """The type of each end's ids, or None for ids that were written as text."""
    text_sides: frozenset[int] = frozenset()
    """Of such ids, the sides that stay as they were written. The others' are integers."""
    two_sided: bool = False
    dropped: int = 0
    """The `Mark` bits for which a row is dropped."""
    takes_dislikes: bool = False
    """Whether the final rows are the dislikes, in place of the links."""
    date_order: str = ""
    period: Period = Period()  # noqa: RUF009
    mirrored: bool = False
    """Whether each row gives two arcs, one in each direction."""

    @property
    def types(self) -> tuple[pa.DataType, ...]:
        """The final type of each end's ids. The ends share a type unless `two_sided`."""
        own = self.stored_types or tuple(
            pa.string() if number % 2 in self.text_sides else pa.int64()
            for number in range(len(self.ends))
        )
        return own if self.two_sided else (common_type(own),) * len(own)

    @property
    def schema(self) -> pa.Schema:
        """The columns of the final rows."""
        return pa.schema([*zip(self.ends, self.types, strict=True), *self.measures])

    def select(self, checked: pa.RecordBatch) -> tuple[pa.RecordBatch, Array]:
        """Returns the period's good rows, with their `time`, and which of them are dislikes."""
        names, marks = checked.schema.names, np.zeros(len(checked), np.uint16)
        if MARKS in names:
            marks = checked[MARKS].to_numpy()
        if time_column(self.date_order) in names:
            times = checked[time_column(self.date_order)]
            checked = checked.set_column(names.index("time"), "time", times)
        is_kept = marks & (self.dropped & 0xFFFF) == 0
        if self.period != Period():
            times = checked["time"].to_numpy()
            is_kept &= (times >= self.period.start) & (times < self.period.stop)
        if not is_kept.all():
            checked, marks = checked.filter(is_kept), marks[is_kept]
        return checked, marks & Mark.DISLIKE.value != 0

    def apply(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Yields the final rows. If `mirrored`, each batch comes again with its ends swapped."""
        for checked, is_dislike in map(self.select, batches):
            if not (is_taken := is_dislike == self.takes_dislikes).all():
                checked = checked.filter(is_taken)
            if not len(checked):
                continue
            ends = [self._ids(number, checked) for number in range(len(self.ends))]
            measures = [checked[name] for name in self.measures.names]
            yield pa.record_batch([*ends, *measures], self.schema)
            if self.mirrored:
                yield pa.record_batch([*reversed(ends), *measures], self.schema)

    def _ids(self, number: int, checked: pa.RecordBatch) -> pa.Array:
        name = self.ends[number]
        is_spelled = number % 2 in self.text_sides and text_column(name) in checked.schema.names
        return checked[text_column(name) if is_spelled else name].cast(self.types[number])
