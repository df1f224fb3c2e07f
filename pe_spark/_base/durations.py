"""Parses and spells lengths of time. `--help` imports this file, so it loads no library."""

import math
import re
from datetime import timedelta
from typing import NamedTuple

from pe_spark._base.errors import InputError
from pe_spark._base.options import flag

_SECONDS_IN = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_SHORT_NAMES = {"w": "week", "d": "day", "h": "hour", "m": "minute", "s": "second"}
_SHORT_NAMES |= {"min": "minute", "sec": "second"}


class Duration(NamedTuple):
    """A length of time as the user wrote it."""

    amount: float
    has_unit: bool
    """If true, `amount` is in seconds. Otherwise it is a bare number."""


def duration_text(value: object) -> str:
    """Returns a duration that was given as text, a number or a `timedelta`, as text."""
    return (
        f"{value.total_seconds()!r} seconds" if isinstance(value, timedelta) else str(value).strip()
    )


def parse_duration(name: str, text: str) -> Duration:
    """Returns the duration in text such as 7d, 1.5 hours or 20.

    Raises `InputError`, naming the flag of the option `name`, unless it is positive and finite.
    """
    found = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?([a-z]*)", text, re.ASCII)
    if found:
        unit = _SHORT_NAMES.get(found[2], found[2].removesuffix("s"))
        amount = float(found[1]) * _SECONDS_IN.get(unit, 1)
        if (not found[2] or unit in _SECONDS_IN) and 0 < amount < math.inf:
            return Duration(amount, has_unit=bool(found[2]))
    raise InputError(
        f"{flag(name)} takes a positive number, alone or with one of the units s, m (minutes), "
        f"h, d and w, as in 7d. It cannot read {text!r}."
    )


def in_words(seconds: float) -> str:
    """Returns a length of time in the largest unit up to days that fits, such as "1.5 hours"."""
    fitting = [unit for unit in ("day", "hour", "minute") if seconds >= _SECONDS_IN[unit]]
    unit = fitting[0] if fitting else "second"
    amount = f"{float(f'{seconds / _SECONDS_IN[unit]:.3g}'):g}"
    return f"{amount} {unit}" if amount == "1" else f"{amount} {unit}s"
