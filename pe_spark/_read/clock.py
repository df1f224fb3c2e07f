"""Converts the durations and moments in options to the unit of an input's column of times."""

import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

import pyarrow as pa

from pe_spark._base.durations import in_words, parse_duration
from pe_spark._base.errors import InputError
from pe_spark._base.options import flag
from pe_spark._base.wording import logger
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.checks.times import DATE_AS_A_NUMBER, DATES, UNIX_UNITS, read_times

log = logger(__name__)

_UNIX_SECONDS = (1e8, 1e11)
"""Unix times from 1973 on. They span a factor of 1,000, so no two units overlap."""


class Moment(NamedTuple):
    """A point in time as the user wrote it."""

    value: float
    is_date: bool
    """If true, `value` is in seconds since 1970. Otherwise it is a bare number."""


def parse_until(text: str, date_order: str | None) -> Moment:
    """Returns the value of --until, read as a row's time is. Raises `InputError` if it is none."""
    tally = RowTally()
    by_order = read_times(pa.array([text]), tally)
    readings = [by_order[date_order]] if date_order else by_order.values()
    values = {float(own[0]) for own in readings if math.isfinite(own[0])}
    if not values:
        raise InputError(f"--until takes a time such as 2024-01-31 or a number, not {text!r}.")
    if len(values) > 1:
        raise InputError(f"Day and month cannot be told apart in --until {text}. Write YYYY-MM-DD.")
    return Moment(values.pop(), DATES in tally.time_units)


def unix_unit(time: float) -> str | None:
    """Returns the unit in which a number is a Unix time, or None if it is none."""
    if _is_like_a_date(time) and time > 1e13:
        return None  # Such as 20240131120000, which as milliseconds would be centuries ahead.
    low, high = _UNIX_SECONDS
    return next((unit for unit, size in UNIX_UNITS.items() if low <= time / size < high), None)


def _is_like_a_date(time: float) -> bool:
    return bool(re.fullmatch(DATE_AS_A_NUMBER, f"{time:.15g}"))


class Clock(NamedTuple):
    """How one input counts time."""

    has_dates: bool
    """Whether its times are dates, which are held as seconds. Otherwise they are numbers."""
    earliest: float
    latest: float

    @property
    def unit(self) -> str | None:
        """The name of the column's unit, or None if its times do not show that."""
        if self.has_dates:
            return "seconds"
        return None if self._has_dates_as_numbers else unix_unit(self.latest)

    @property
    def per_second(self) -> float | None:
        """How many of the column's units make a second, or None if its times do not show that."""
        return None if self.unit is None else UNIX_UNITS[self.unit]

    @property
    def _has_dates_as_numbers(self) -> bool:
        return _is_like_a_date(self.earliest) and _is_like_a_date(self.latest)

    @property
    def _span_shown(self) -> str:
        return f"from {self.shown(self.earliest)} to {self.shown(self.latest)}"

    def length_of(self, name: str, text: str) -> float:
        """Returns the duration that the option `name` gives, in the column's own unit.

        Raises `InputError` unless the duration and the times leave no doubt about the unit.
        """
        (amount, has_unit), given = parse_duration(name, text), f"{flag(name)} {text}"
        if self.has_dates and not has_unit:
            raise InputError(f"The times are dates, so {given} needs a unit, as in {text}d.")
        if not self.has_dates and self._has_dates_as_numbers:
            raise InputError(
                f"The times look like dates, as in {self.shown(self.latest)}, but are read as "
                f"numbers, in which {given} has no meaning. Write them as YYYY-MM-DD."
            )
        if not has_unit or self.has_dates:
            return amount
        if self.per_second is not None:
            log.info(f"The times are taken for Unix times in {self.unit}.")
            return amount * self.per_second
        if not re.fullmatch(r"[\d.e+-]+s", text):
            bare = (
                " Otherwise give a bare number, in their own unit." if name == "half_life" else ""
            )
            raise InputError(
                f"The times are numbers {self._span_shown}, whose unit is unknown, so {given} has "
                f"no meaning. If they are seconds, give {flag(name)} {amount:.15g}s.{bare}"
            )
        return amount

    def time_of(self, until: Moment) -> float:
        """Returns the value of --until in the column's own unit. Raises if it has another."""
        if until.is_date and self.per_second is not None:
            return until.value * self.per_second
        if until.is_date:
            raise InputError(
                f"--until is a date, but the times are numbers {self._span_shown}, which are no "
                "Unix times. Give it such a number."
            )
        is_far = until.value > 100 * self.latest and (self.unit or self._has_dates_as_numbers)
        if is_far and math.isfinite(until.value):
            raise InputError(
                f"--until {until.value:.15g} is in another unit than the times, which run "
                f"{self._span_shown}. Give it in theirs."
            )
        return until.value

    def first_future_time(self) -> float | None:
        """Returns the time from which rows lie in the future, if the times reach past that."""
        if self.per_second is None or not (self.has_dates or unix_unit(self.earliest) == self.unit):
            return None
        # A day more allows for local times that are read as UTC.
        tomorrow = (datetime.now(UTC).timestamp() + 86_400) * self.per_second
        return tomorrow if self.earliest < tomorrow <= self.latest else None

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
