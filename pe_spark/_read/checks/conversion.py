"""Gives checked rows their final columns and types.

A conversion is plain data, so that the Spark runner can also apply it without Python workers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._read.checks.checker import DAY_FIRST_TIME, MARKS, as_text


class Period(NamedTuple):
    """The times from `start` up to, but not including, `stop`. Either may be infinite."""

    start: float
    stop: float


@dataclass(frozen=True)
class End:
    """How the ids of one end are converted."""

    name: str
    type: pa.DataType
    keeps_spelling: bool = False
    """Whether the ids are taken as they were written, rather than as the integers they equal."""
    prefix: str = ""
    """Text to put before each id, such as "left:"."""


@dataclass(frozen=True)
class Conversion:
    """The choices that turn checked rows into final ones, made after all rows were seen."""

    ends: tuple[End, ...]
    measures: tuple[str, ...]
    """The columns after the ends: any `time` and `weight`, or the attributes."""
    dropped: int
    """The `Mark` bits for which a row is dropped."""
    day_first: bool
    """Whether dates such as 01/02/2024 have the day first."""
    mirrored: bool
    """Whether each row gives two arcs, one in each direction."""
    period: Period | None = None
    """If given, only the rows of this period are kept."""

    def during(self, period: Period, keeps_times: bool) -> "Conversion":
        """Returns the conversion that keeps only those of its rows that are in the period."""
        if self.period is not None:
            period = Period(
                max(period.start, self.period.start), min(period.stop, self.period.stop)
            )
        measures = tuple(name for name in self.measures if keeps_times or name != "time")
        return replace(self, period=period, measures=measures)

    def apply(self, checked: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        """Yields the rows that are kept, as the ends and then the measures.

        If `mirrored`, a second batch follows with the same rows and their ends swapped.
        """
        if MARKS in checked.schema.names:
            checked = checked.filter(pc.equal(pc.bit_wise_and(checked[MARKS], self.dropped), 0))
        present = dict(zip(checked.schema.names, checked.columns, strict=True))
        if self.day_first and DAY_FIRST_TIME in present:
            present["time"] = present[DAY_FIRST_TIME]
        if self.period is not None:
            times = present["time"].to_numpy(zero_copy_only=False)
            is_within = pa.array((times >= self.period.start) & (times < self.period.stop))
            present = {name: values.filter(is_within) for name, values in present.items()}
        ends = [_ids(end, present) for end in self.ends]
        measures = [present[name] for name in self.measures]
        names = [*(end.name for end in self.ends), *self.measures]
        yield pa.RecordBatch.from_arrays([*ends, *measures], names)
        if self.mirrored:
            yield pa.RecordBatch.from_arrays([*reversed(ends), *measures], names)


def _ids(end: End, present: dict[str, pa.Array]) -> pa.Array:
    """Returns one end's final ids, from the columns of a checked batch."""
    is_spelled = end.keeps_spelling and as_text(end.name) in present
    ids = present[as_text(end.name) if is_spelled else end.name].cast(end.type)
    return pc.binary_join_element_wise(end.prefix, ids, "") if end.prefix else ids
