"""The options that `evaluate` takes lists for, and the settings that the lists make together."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pe_spark._base.durations import duration_text
from pe_spark._base.errors import InputError
from pe_spark._base.options import flag

OF_READING = ("half_life", "weight_power")
TUNED = (*OF_READING, "beta")

Setting = dict[str, Any]
"""One value of each option that has a list. None stands for the option's default."""


class Tried(NamedTuple):
    """A setting's best index, and that one's recall of the validation links."""

    setting: Setting
    index: str  # type: ignore[assignment]
    recall: float


def choices_in(values: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Returns the distinct values of each option that has a list, with None for the word none."""
    listed = {name for name in TUNED if is_list(values.get(name))}
    if listed & {*OF_READING}:  # a power may be valid only with some of the half-lives
        listed |= {name for name in OF_READING if values.get(name) is not None}
    return {name: _distinct(name, values[name]) for name in TUNED if name in listed}


def without_choices(values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the options that are the same in every setting."""
    choices = choices_in(values)
    return {name: value for name, value in values.items() if name not in choices}


def settings_of(choices: Mapping[str, list[Any]]) -> list[Setting]:
    """Returns every combination of the choices, with the first of each in the first."""
    return [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]


def described(setting: Setting) -> str:
    """Returns a setting as flags."""
    words = (f"{flag(name)} {'none' if it is None else it}" for name, it in setting.items())
    return " ".join(words)


def is_list(value: Any) -> bool:
    """Returns whether an option's value holds several."""
    return isinstance(value, Iterable) and not isinstance(value, str)


def _distinct(name: str, given: Any) -> list[Any]:
    values = [_value(name, value) for value in (given if is_list(given) else [given])]
    if not values:
        raise InputError(f"{flag(name)} has an empty list.")
    return [*dict.fromkeys(values)]


def _value(name: str, given: Any) -> Any:
    if given is None or str(given).strip().lower() == "none":
        return None
    try:
        return duration_text(given) if name == "half_life" else float(given)
    except (TypeError, ValueError):
        raise InputError(f"{flag(name)} takes numbers, not {given!r}.") from None
