"""Parses times into doubles that keep their order.

Numbers are kept as they are. Dates become seconds since 1970, and are in UTC if they name no zone.
"""

import math
import re
from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Flags, Floats
from pe_spark._read.checks.numbers import doubles
from pe_spark._read.checks.tally import Example, RowTally
from pe_spark._read.checks.texts import as_texts, cast_all, is_text, matching
from pe_spark._read.options import DATE_ORDERS

DATES, NUMBERS = "dates", "numbers"
UNIX_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
RECENT_SECONDS = (6e8, 4e9)
"""The Unix times from 1989 to 2096, by which a number is taken for one."""
NUMERIC_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
DATE = (
    rf"(?i:\pL+,? )?({NUMERIC_DATE})([ T,\xa0].*)?|\d{{8}}T\d{{4}}.*|"
    r"(?i:\pL+,? )?(\d\d?\w*\.?[- /])?"
    r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?,?[- /] ?\d\d?\w*\b.*"
)
"""What a date looks like, for telling a column of them from others."""
DATE_AS_A_NUMBER = (
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?"
)
"""Such as 20240131, with any hour, minute and second."""
HOUR = r"(?:[01]?\d|2[0-3])"
TIME_OF_DAY = rf"(?i){HOUR}[:h][0-5]\d(:\d\d\S*)?(\pZ?[+a-z]\S*| -\d\d:?\d\d)*"
"""Such as 15:04, 3:04 PM or 15:04:05-08:00, but not a slot such as 09:00-10:00."""

_MIDNIGHT = r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)?\pZAM)(Z|\+00:?00)?$"
_MINUTES_AND_SECONDS = (
    r"(?s)^(?P<before>.*?[^:]\d):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d)(?:[.,](?P<fraction>\d+))?)?(?P<after>(?:[^\d:].*)?)$"
)
_DATE_THEN_CLOCK = r"^([^:]{6,}?\d)(?: @ |[-: ])(\d\d?)[.:](\d\d?)(?:[.:](\d\d?))?(?!\d)"
"""As in 31/Jan/2024:15:04:00, 2024-01-31-15.04.00 and Jan 31, 2024 @ 15:04."""
_BARE_PARTS = {
    r"\b(\d+)\.0( |$)": r"\1\2",
    r"(^| )(\d)\b": r"\10\2",
    r"^(\d{1,4}) (\pL+|\d\d?) (\d{1,4})\b": r"\1-\2-\3",
    r"^(\d{4}) (\d\d?)$": r"\1-\2-01",
    r" (\d\d?) (\d\d?) (\d\d?)$": r" \1:\2:\3",
    r" (\d\d?) (\d\d?)$": r" \1:\2",
    rf" ({HOUR})( [AaPp]\S+)?$": r" \1:00\2",
}
"""How numbers from several columns get two digits, make a date, and then a time of day."""


def is_date_type(kind: pa.DataType) -> bool:
    """Returns whether the type is a timestamp or a date."""
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def are_like_times(numbers: Floats, texts: pa.Array) -> Flags:
    """Returns which numbers, spelled as `texts`, are recent Unix times or like 20240131."""
    low, high = RECENT_SECONDS
    is_unix = [(numbers >= low * n) & (numbers < high * n) for n in UNIX_UNITS.values()]
    return np.asarray(np.any([*is_unix, matching(texts, DATE_AS_A_NUMBER)], axis=0))


def read_times(values: pa.Array, tally: RowTally) -> dict[str, Floats]:
    """Returns the times as each of `DATE_ORDERS` reads them, with NaN where it cannot.

    Where the order cannot matter, all are the same array. `tally` counts the times' units.
    """
    times = _timestamps(values)
    if times is not None:
        _count_unit(tally, DATES, values, ~np.isnan(times))
        return dict.fromkeys(DATE_ORDERS, times)
    times = doubles(values)
    times = np.where(np.isfinite(times), times, np.nan)
    is_other = is_number = ~np.isnan(times)
    for unit, per_second in UNIX_UNITS.items():
        is_unix = (times >= RECENT_SECONDS[0] * per_second) & (
            times < RECENT_SECONDS[1] * per_second
        )
        _count_unit(tally, unit, values, is_unix)
        is_other = is_other & ~is_unix
    _count_unit(tally, NUMBERS, values, is_other)
    if is_number.all() or not is_text(values.type):
        return dict.fromkeys(DATE_ORDERS, times)

    dates = _dates(pc.if_else(is_number, "", values.fill_null("")))
    _count_unit(tally, DATES, values, np.logical_or.reduce(~np.isnan(dates)))
    for (one, own), (other, theirs) in combinations(zip(DATE_ORDERS, dates, strict=True), 2):
        if (differs := np.abs(own - theirs) > 0).any():
            tally.examples.setdefault((one, other), Example(values[differs.argmax()].as_py()))
    by_order = np.where(is_number, times, dates)
    if all(np.array_equal(by_order[0], own, equal_nan=True) for own in by_order[1:]):
        return dict.fromkeys(DATE_ORDERS, by_order[0].copy())
    return dict(zip(DATE_ORDERS, by_order, strict=True))


def without_midnight(dates: pa.Array) -> pa.Array:
    """Returns the texts without the 00:00:00 that spreadsheets and pandas put after a bare date."""
    return pc.replace_substring_regex(dates, _MIDNIGHT, "")


def joined_time(first: pa.Array, *others: pa.Array) -> pa.Array:
    """Returns one column as it is, or a date with its further parts as text, null if any is."""
    if not others:
        return first
    parts = without_midnight(as_texts(first)), *map(as_texts, others)
    joined = pc.binary_join_element_wise(*parts, " ")
    # One pass spares the others, as a date and a time of day usually need none of them.
    if not pc.match_substring_regex(joined, "|".join(_BARE_PARTS)).true_count:
        return joined
    for pattern, replacement in _BARE_PARTS.items():
        joined = pc.replace_substring_regex(joined, pattern, replacement)
    return joined


def fitting_orders(dates: pa.Array) -> list[str]:
    """Returns those of `DATE_ORDERS` that read the most of these dates."""
    counts = {order: np.isfinite(own).sum() for order, own in read_times(dates, RowTally()).items()}
    return [order for order in DATE_ORDERS if counts[order] == max(counts.values())]


def _count_unit(tally: RowTally, unit: str, values: pa.Array, where: np.ndarray) -> None:
    if where.any():
        tally.time_units[unit] += int(np.count_nonzero(where))
        first = as_texts(values[int(where.argmax()) :][:1])
        tally.examples.setdefault(unit, Example(str(first[0].as_py())))


def _timestamps(values: pa.Array) -> Floats | None:
    """Returns the seconds since 1970 of timestamps, or of texts that are all in ISO 8601."""
    stamps = None
    if is_date_type(values.type):
        stamps = values.cast(pa.timestamp("us", getattr(values.type, "tz", None)), safe=False)
    elif is_text(values.type) and len(values) > values.null_count:
        has_zone = re.search(r"[T ].*[-+Z]", values.drop_null()[0].as_py())
        stamps = cast_all(values, pa.timestamp("us", "UTC" if has_zone else None))
    return None if stamps is None else doubles(stamps.cast(pa.int64())) / 1e6


def _dates(texts: pa.Array) -> Floats:
    """Returns seconds since 1970, with shape (`DATE_ORDERS`, rows).

    The date library is slow, so it gets each distinct hour once, and Arrow adds the rest.
    """
    parts = pc.extract_regex(texts, _MINUTES_AND_SECONDS)
    before, minutes, seconds, fraction, after = parts.flatten()
    hours = pc.coalesce(pc.binary_join_element_wise(before, ":00", after, ""), texts)
    coded = pc.dictionary_encode(hours)
    parsed = np.array([_microseconds(text) for text in coded.dictionary.to_pylist()])
    six_digits = pc.utf8_rpad(pc.utf8_slice_codeunits(fraction, 0, 6), 6, "0")
    rest = sum(
        np.nan_to_num(doubles(pc.utf8_lpad(part, 1, "0"))) * unit
        for part, unit in ((minutes, 60e6), (seconds, 1e6), (six_digits, 1))
    )
    found: Floats = (parsed[coded.indices.to_numpy()].T + rest) / 1e6
    return np.ascontiguousarray(found)


@lru_cache(maxsize=1 << 16)
def _microseconds(text: str) -> tuple[float, ...]:
    """Returns a date's microseconds since 1970 in each of `DATE_ORDERS`, or NaN if it is none."""
    text = text.replace("\xa0", " ").strip()
    text = re.sub(_DATE_THEN_CLOCK, lambda it: f"{it[1]} {it[2]}:{it[3]}:{it[4] or '00'}", text)
    numeric = re.search(r"(?<![\d:/.-])(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)", text)
    if not numeric:
        return (_moment(text),) * len(DATE_ORDERS)
    found = []
    for order in DATE_ORDERS:
        part = dict(zip(order, numeric.groups(), strict=True))
        try:
            year = "%Y" if len(part["y"]) == 4 else "%y"
            day = datetime.strptime("{y} {m} {d}".format(**part), f"{year} %m %d").date()
            found.append(_moment(text.replace(numeric[0], day.isoformat(), 1)))
        except ValueError:
            found.append(math.nan)
    return tuple(found)


def _moment(text: str) -> float:
    """Returns the microseconds since 1970 of a date in any spelling, or NaN."""
    from zoneinfo import ZoneInfo

    from dateutil import parser

    text = re.sub(r"(?<=[-+]\d{4}) [A-Z]{3,5}$", "", text)  # Go names the zone after its offset.
    # The library would take GMT-0800 in the sense of POSIX, as eight hours ahead.
    text = re.sub(r"(?:GMT|UTC?)([-+][\d:]+)( \(.*\))?$", r"\1", text[:100])
    text, _, place = re.sub(r"[ \[]([A-Z]\w+/[A-Z][\w/-]+)\]?$", r"\0\1", text).partition("\0")
    try:
        moment = parser.parse(text, default=datetime(1, 1, 1), tzinfos=_zone)
        moment = moment.replace(tzinfo=moment.tzinfo or (ZoneInfo(place) if place else UTC))
        since = moment - datetime(1970, 1, 1, tzinfo=UTC)
    except (ValueError, LookupError, ArithmeticError, OSError):
        return math.nan
    return since / timedelta(microseconds=1) if moment.year > 1 else math.nan


def _zone(name: str | None, offset: int | None) -> tzinfo | None:
    """Returns the zone that the date library found. Raises unless a name has just one meaning."""
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    if name is None:
        return None
    [only] = _offsets_by_abbreviation()[name]
    return timezone(only)


@cache
def _offsets_by_abbreviation() -> dict[str, set[timedelta]]:
    """Returns what abbreviations such as CEST stand for, by the database of time zones."""
    from zoneinfo import ZoneInfo, available_timezones

    found: dict[str, set[timedelta]] = defaultdict(set)
    # Manila's zone is called PST in the database alone.
    for place in available_timezones() - {"Asia/Manila"}:
        for month in (1, 7):
            moment = datetime(2024, month, 1, tzinfo=ZoneInfo(place))
            found[str(moment.tzname())].add(moment.utcoffset() or timedelta())
    # Arabia and Bangladesh use these too, although the database does not say so.
    return {name: own for name, own in found.items() if name not in ("ADT", "AST", "BST")}
