"""Parses times into doubles that keep their order.

Numbers are kept as they are. Dates become seconds since 1970, and are in UTC if they name no zone.
"""

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Floats
from pe_spark._read.checks.ids import is_text, matching
from pe_spark._read.checks.measures import doubles
from pe_spark._read.checks.tally import Observation, RowTally

_ISO = r"[1-9]\d{3}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?Z?)?"
_WEEKDAY, _NAME = r"(?:[A-Za-z]+,? )?", r"(?P<month>[A-Za-z]{3})[a-z]*\.?"
_YEAR_FIRST = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
_YEAR_LAST = r"(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.](?P<year>\d{4})"
_DAY_THEN_NAME = rf"{_WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ]{_NAME},?[- ](?P<year>\d{{4}})"
_NAME_THEN_DAY = rf"{_WEEKDAY}{_NAME} (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})"
_CLOCK = (
    r"(?:[,T ]+(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?)?"
    r"(?:\s*([AaPp])\.?[Mm]\b\.?)?\s*([-+A-Z][-+\w/:]*)?)?[,T ]*"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COMPACT = r"^(\d{4})-?(\d\d)-?(\d\d)[T ](\d\d)(?::?(\d\d))?(?::?(\d\d))?(?![\d:])"
_ZONE_HOURS = {
    "Z": 0,
    "UT": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MET": 1,
    "MEST": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "WAT": 1,
    "CAT": 2,
    "SAST": 2,
    "EAT": 3,
    "PKT": 5,
    "ICT": 7,
    "WIB": 7,
    "HKT": 8,
    "SGT": 8,
    "PHT": 8,
    "JST": 9,
    "KST": 9,
    "NZST": 12,
    "NZDT": 13,
    "AWST": 8,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NDT": -2.5,
    "BRT": -3,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AKST": -9,
    "AKDT": -8,
    "HST": -10,
}
"""The hours by which each abbreviation of a time zone is ahead of UTC."""
_AMBIGUOUS_ZONES = {
    "ADT": "Atlantic or Arabia",
    "AST": "Atlantic or Arabia",
    "BST": "Britain or Bangladesh",
    "CDT": "North America or Cuba",
    "CST": "North America, China or Cuba",
    "GST": "the Gulf or South Georgia",
    "IST": "India, Ireland or Israel",
    "SST": "Samoa or Singapore",
}
ZONE_NAMES = (*_ZONE_HOURS, *_AMBIGUOUS_ZONES)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_times(values: pa.Array, tally: RowTally) -> tuple[Floats, Floats]:
    """Returns the times twice: reading 01/02/2024 with the month first, and with the day first.

    Each has shape (rows,), with NaN for a time that cannot be read. For typed columns and for plain
    numbers, both are the same array. `tally` records the forms of time that were seen.
    """
    if pa.types.is_timestamp(values.type) or pa.types.is_date(values.type):
        times = _seconds(values)
        _note_least(tally, Observation.DATE, values)
        return times, times
    if is_text(values.type):
        values = pc.utf8_trim_whitespace(values)
    times = doubles(values)
    is_number = ~np.isnan(times)
    _note_least(tally, Observation.NUMERIC_TIME, values.filter(pa.array(is_number)))
    if is_number.all() or not is_text(values.type):
        return times, times
    if (stamps := _iso_stamps(values)) is not None:
        _note_least(tally, Observation.DATE, values)
        return _seconds(stamps), _seconds(stamps)
    coded = pc.dictionary_encode(values.filter(pa.array(~is_number)).fill_null(""))
    parsed = np.array([_parse_date(text, tally) for text in coded.dictionary.to_pylist()])
    month_first, day_first = times.copy(), times.copy()
    month_first[~is_number], day_first[~is_number] = parsed[coded.indices.to_numpy()].T
    return month_first, day_first


def time_fault(text: str) -> tuple[str, str]:
    """Returns what is wrong with a time that cannot be read, and the remedy."""
    for zone, places in _AMBIGUOUS_ZONES.items():
        if text.endswith(zone) and not text[: -len(zone)][-1:].isalpha():
            return (
                f"is in the zone {zone}, which could be that of {places}",
                "Write the zone as an offset such as +01:00, or a name such as Europe/London",
            )
    return "cannot be read", "Write times like 2024-01-31 or as numbers"


def _note_least(tally: RowTally, observation: Observation, values: pa.Array) -> None:
    """Notes an observation once, with the smallest value as its example, unless all are null."""
    if len(values) > values.null_count:
        if pa.types.is_timestamp(values.type):
            values = values.cast(pa.timestamp(values.type.unit))  # Needs no table of zones.
        tally.note(observation, pc.min(values).cast(pa.string()).as_py())


def _seconds(stamps: pa.Array) -> Floats:
    """Returns timestamps or dates as seconds since 1970, to the microsecond, as in Spark."""
    zone = getattr(stamps.type, "tz", None)
    return doubles(stamps.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64())) / 1e6


def _iso_stamps(texts: pa.Array) -> pa.Array | None:
    """Returns timestamps if all texts are ISO 8601 without an offset, and otherwise None.

    This is the fast path for the usual case, since Arrow parses the whole array.
    """
    if matching(texts, _ISO).false_count:
        return None
    try:
        return pc.utf8_rtrim(texts, "Z").cast(pa.timestamp("us"))
    except pa.ArrowInvalid:
        return None


def _parse_date(text: str, tally: RowTally) -> tuple[float, float]:
    """Returns one date's seconds since 1970 with the month first, and with the day first.

    Either is NaN if the date cannot be read that way. `tally` records what the date shows about the
    order.
    """
    written = text
    if compact := re.match(_COMPACT, text, re.ASCII):
        clock = ":".join(filter(None, compact.group(4, 5, 6)))
        text = f"{'-'.join(compact.group(1, 2, 3))}T{clock}{text[compact.end() :]}"
    for form in (_YEAR_FIRST, _YEAR_LAST, _DAY_THEN_NAME, _NAME_THEN_DAY):
        if date := re.match(form, text, re.ASCII):
            break
    else:
        return math.nan, math.nan
    name = date["month"].lower()
    month = int(name) if name.isdecimal() else (*_MONTHS, name).index(name) + 1
    year, day, clock = int(date["year"]), int(date["day"]), text[date.end() :]
    time = _moment(year, month, day, clock)
    tally.note(Observation.DATE, written)
    if form != _YEAR_LAST:
        return time, time
    observations = {
        Observation.DAY_FIRST: month > 12,
        Observation.MONTH_FIRST: day > 12,
        Observation.DAY_AND_MONTH_DIFFER: day != month,
    }
    for observation in filter(observations.get, observations):
        tally.note(observation, text)
    return time, _moment(year, day, month, clock)


def _moment(year: int, month: int, day: int, clock: str) -> float:
    """Returns seconds since 1970, or NaN if invalid. `clock` is the text after the date."""
    found = re.fullmatch(_CLOCK, clock, re.ASCII) if len(clock) < 100 else None
    if not found:
        return math.nan
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if found[5] and hour <= 12:
        hour = hour % 12 + 12 if found[5] in "Pp" else hour % 12
    micros = int((found[4] or "").ljust(6, "0")[:6])
    try:
        moment = datetime(year, month, day, hour, minute, second, micros, _zone(found[6] or "Z"))
        return (moment - _EPOCH).total_seconds()
    except (ValueError, KeyError, OSError, OverflowError):
        return math.nan


@lru_cache(maxsize=256)
def _zone(name: str) -> tzinfo:
    """Returns the time zone for an offset such as +02:00, a short name, or an IANA name."""
    if name in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[name]))
    if offset := re.fullmatch(r"(?:UTC?|GMT)?([-+])(\d\d?)(?::?(\d\d))?", name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(ahead if offset[1] == "+" else -ahead)
    from zoneinfo import ZoneInfo

    return ZoneInfo(name)
