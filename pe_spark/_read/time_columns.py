"""Finds the column that holds the events' times, or the columns of their dates and times of day."""

import re
import shlex
from itertools import takewhile

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read import names
from pe_spark._read.checks.numbers import doubles
from pe_spark._read.checks.texts import matching
from pe_spark._read.checks.times import are_like_times
from pe_spark._read.columns import Column, find_column, listing
from pe_spark._read.conditions import Condition
from pe_spark._read.wanted import ReadRequest, Times

_OF_A_NODE = r"birth.*|dob|sign.*|regist.*|join.*|releas.*|publi.*|found.*|launch.*"
"""Words in the name of a date that belongs to a user or an item."""
_DURATIONS = r"duration|length|elapsed|spent|hours|(run|play|watch|dwell)time"
_PARTS = ("year", "month", "day", "hour", "minute", "second")


def stated_parts(columns: list[Column], key: str | None) -> list[str]:
    """Returns the keys in --time-column: one, or several as in `date,time`."""
    if key is None:
        return []
    return [key] if find_column(columns, key) else [part.strip() for part in key.split(",")]


def find_time(
    columns: list[Column], ends: tuple[Column, ...], wanted: ReadRequest, source: str
) -> list[Column]:
    """Returns the columns that together spell a row's time, or none if times may be missing."""
    if parts := _named_parts(columns, ends):
        return parts
    main = _main_column(columns, ends, wanted, source)
    if main is None:
        return []
    if main.has_bare_dates:
        return [main, *_time_of_day(columns, main, ends, source)]
    _refuse_lost_time_of_day(columns, main, source)
    return [main]


def _named_parts(columns: list[Column], ends: tuple[Column, ...]) -> list[Column]:
    """Returns `year`, `month`, `day` and the like, if they spell the rows' only times."""
    named = {own.plain: own for own in columns}
    parts = [named[name] for name in takewhile(named.__contains__, _PARTS)]
    others = [own for own in columns if own.has_timestamps or own.plain in names.TIME_NAMES]
    if len(parts) < 3 or not all(own.has_times_of_day for own in others) or len(others) > 1:
        return []
    year, _, day = date = parts[:3]
    is_constant = all(len(own.distinct) == 1 for own in date)
    is_of_a_node = not is_constant and any(all(own.describes(it) for own in date) for it in ends)
    if is_of_a_node or not (day.has_numbers and year.has_numbers and np.nanmin(year.numbers) > 99):
        return []
    return [*date, *others, *_halves_of_day(columns, others[0].position + 1)] if others else parts


def check_bound(column: Column, condition: Condition, source: str) -> None:
    """Raises if a condition compares times with one in another unit or form."""
    if not (condition.is_ordering and column.has_timestamps):
        return
    bound = pa.array(condition.values)
    if np.isnan(size := doubles(bound)[0]):
        fits = not column.has_dates_as_numbers
    elif column.has_dates:
        fits = False
    else:
        # Units and forms are at least 100 times apart.
        is_time = are_like_times(doubles(bound), bound)[0]
        fits = not is_time or 1 / 30 < size / np.nanmedian(column.numbers) < 30
    if not fits:
        raise InputError(
            f"{source}: {column} has times such as {column.present[0].as_py()}. Write the one in "
            f"{condition} in the same way."
        )


def _main_column(
    columns: list[Column], ends: tuple[Column, ...], wanted: ReadRequest, source: str
) -> Column | None:
    """Returns the only column of times, whatever its name, or None if they may be missing."""
    usable = [own for own in columns if not _is_no_time_of_events(own, ends)]
    found = [own for own in usable if own.has_timestamps or own.plain in names.TIME_NAMES]
    found = found or [own for own in usable if own.plain in names.VAGUE_TIME_NAMES]
    found = [own for own in found if not own.is_folder] or found
    # The first rows of a sorted log may all have one year, which is then no node's.
    of_events = [
        own
        for own in found
        if not any(map(own.describes, ends)) or (own.plain in _PARTS and len(own.distinct) == 1)
    ]
    found = of_events if len(of_events) == 1 else found
    if len(found) > 1:
        flags = ", or ".join(f"--time-column {own.argument}" for own in found[:4])
        raise InputError(f"{source}: which column holds the times? Give {flags}.")
    if not found and wanted.times == Times.NEEDED:
        raise InputError(
            f"{source} seems to hold no times, which this job needs. If a column has them, name "
            f"it with --time-column. {listing(sorted([*ends, *columns], key=lambda c: c.position))}"
        )
    return found[0] if found else None


def _time_of_day(
    columns: list[Column], days: Column, ends: tuple[Column, ...], source: str
) -> list[Column]:
    """Returns the column that completes bare dates, with any of AM and PM after it, or nothing.

    Raises if values such as 15:04 may complete them, but the columns' names leave that open.
    """
    found = [
        own
        for own in columns
        if own.has_times_of_day and not re.search(_DURATIONS, own.plain)
        if _goes_with(own, days) or not any(map(own.describes, ends))
    ]
    readings = [[own, *_halves_of_day(columns, own.position + 1)] for own in found]
    if len(found) == 1 and _goes_with(found[0], days):
        return readings[0]
    if not found:
        return []
    keys = (",".join(own.key for own in (days, *parts)) for parts in (*readings[:4], []))
    flags = ", or ".join(f"--time-column {shlex.quote(key)}" for key in keys)
    raise InputError(f"{source}: does a time of day belong to the dates in {days}? Give {flags}.")


def _refuse_lost_time_of_day(columns: list[Column], days: Column, source: str) -> None:
    """Raises if a time of day tells rows apart that `days` does not, as with Excel's 45301."""
    for own in columns:
        may_complete = own.has_times_of_day and _goes_with(own, days)
        if may_complete and not (days.is_unique or own.describes(days)):
            raise InputError(
                f"{source}: the times of day in {own} cannot be added to the values in {days}. "
                f"Write those like 2024-01-31, or give --time-column {days.argument} to use them "
                "alone."
            )


def _goes_with(clock: Column, days: Column) -> bool:
    """Returns whether the names go together, as `order_date` does with `order_time` or `time`.

    Without a header, the time of day must come right after the date, and not be like 3:45, which
    may as well be a duration.
    """
    if not clock.name:
        is_doubtful = matching(clock.distinct, r"\d:\d\d").any()
        return clock.position == days.position + 1 and not is_doubtful
    subject, is_time = re.subn("time(ofday|stamp)?|hour|clock", "", clock.plain)
    return bool(is_time) and subject in ("", re.sub("date|day", "", days.plain))


def _halves_of_day(columns: list[Column], position: int) -> list[Column]:
    """Returns the column at this position if it says AM or PM, and otherwise nothing."""
    there = [own for own in columns if own.position == position and len(own.distinct)]
    return [own for own in there if matching(own.distinct, r"(?i)[ap]\.?m\.?").all()]


def _is_no_time_of_events(column: Column, ends: tuple[Column, ...]) -> bool:
    """Returns whether it has hours without a day, or a node's own date or number, as of birth."""
    is_duration = len(column.distinct) and matching(column.distinct, r"\d+:\d\d[^/]{0,14}").all()
    if column.has_times_of_day or is_duration:
        return True
    words = names.words(column.name)
    is_named_so = any(re.fullmatch(_OF_A_NODE, word) for word in words)
    is_named_as_time = {column.plain, *words} & {*names.TIME_NAMES, *names.VAGUE_TIME_NAMES, "at"}
    is_other_number = bool(words) and not is_named_as_time and column.has_numbers
    return (is_named_so or is_other_number) and any(map(column.describes, ends))
