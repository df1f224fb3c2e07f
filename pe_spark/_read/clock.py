"""Converts the durations and moments in options to the unit of an input's column of times."""

import logging
import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

import pyarrow as pa

from pe_spark._base.durations import in_words, parse_duration
from pe_spark._base.errors import InputError
from pe_spark._base.options import flag
from pe_spark._read.checks.tally import Observation, RowTally
from pe_spark._read.checks.times import read_times

log = logging.getLogger(__name__)

_UNIX_SECONDS = (1e8, 1e11)
"""Unix times from 1973 on. They span a factor of 1,000, so no two units overlap."""
_DATE_AS_A_NUMBER = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_UNIX_UNITS = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}


class Moment(NamedTuple):
    """A point in time as the user wrote it."""

    value: float
    is_date: bool
    """If true, `value` is in seconds since 1970. Otherwise it is a bare number."""


def parse_until(text: str, date_order: str | None) -> Moment:
    """Returns the value of --until, read as a row's time is. Raises `InputError` if it is none."""
    tally = RowTally()
    month_first, day_first = (float(own[0]) for own in read_times(pa.array([text]), tally))
    readings = {"mdy": [month_first], "dmy": [day_first], None: [month_first, day_first]}
    values = {value for value in readings[date_order] if math.isfinite(value)}
    if not values:
        raise InputError(f"--until takes a time such as 2024-01-31 or a number, not {text!r}.")
    if len(values) > 1:
        raise InputError(f"Day and month cannot be told apart in --until {text}. Write YYYY-MM-DD.")
    return Moment(values.pop(), Observation.DATE in tally.examples)


class Clock(NamedTuple):
    """How one input counts time."""

    has_dates: bool
    """Whether its times are dates, which are held as seconds. Otherwise they are numbers."""
    earliest: float
    latest: float

    @property
    def per_second(self) -> float | None:
        """How many of the column's units make a second, or None if its times do not show that."""
        if self.has_dates:
            return 1.0
        low, high = _UNIX_SECONDS
        return next((unit for unit in _UNIX_UNITS if low <= self.latest / unit < high), None)

    @property
    def unit(self) -> str | None:
        """The name of the column's unit, or None if its times do not show that."""
        return None if self.per_second is None else _UNIX_UNITS[self.per_second]

    def length_of(self, name: str, text: str) -> float:
        """Returns the duration that the option `name` gives, in the column's own unit."""
        amount, has_unit = parse_duration(name, text)
        if not has_unit or self.has_dates:
            return amount
        if all(_DATE_AS_A_NUMBER.fullmatch(self.shown(t)) for t in (self.earliest, self.latest)):
            raise InputError(
                f"The times look like dates, as in {self.shown(self.latest)}, but are read as "
                f"numbers, in which {flag(name)} {text} has no meaning. Write them as YYYY-MM-DD."
            )
        if self.per_second is None:
            log.warning(
                f"The times are numbers from {self.shown(self.earliest)} to "
                f"{self.shown(self.latest)}, and {flag(name)} {text} takes them for seconds."
            )
            return amount
        log.info(f"The times are taken for Unix times in {self.unit}.")
        return amount * self.per_second

    def time_of(self, until: Moment) -> float:
        """Returns the value of --until in the column's own unit."""
        if not until.is_date:
            return until.value
        if self.per_second is None:
            raise InputError(
                f"--until is a date, but the times are numbers from {self.shown(self.earliest)} to "
                f"{self.shown(self.latest)}, which are no Unix times. Give it such a number."
            )
        return until.value * self.per_second

    def date_of(self, time: float) -> datetime | None:
        """Returns a time of the column as a date in UTC, or None if it is only a number."""
        if self.per_second is None:
            return None
        try:
            return datetime.fromtimestamp(time / self.per_second, UTC)
        except (ValueError, OverflowError, OSError):
            return None

    def shown(self, time: float) -> str:
        """Returns a time as the column has it: a date, with any time of day, or a number."""
        date = self.date_of(time) if self.has_dates else None
        if date is None:
            return f"{time:.15g}"
        return date.replace(tzinfo=None).isoformat(" ", "seconds").removesuffix(" 00:00:00")

    def length_shown(self, length: float) -> str:
        """Returns a length of time in words if the column's unit is known, or else as a number."""
        return f"{length:.4g}" if self.per_second is None else in_words(length / self.per_second)
