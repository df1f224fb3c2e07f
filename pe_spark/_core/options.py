"""What all groups of options share: their flags' names, and checks that name the flag."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

from pe_spark._core.errors import InputError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Options = TypeVar("Options", bound="DataclassInstance")


def pick(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """One group of options, from those given. None stands for the default."""
    return kind(**{f.name: given[f.name] for f in fields(kind) if given.get(f.name) is not None})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_choice(name: str, value: str | None, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag(name)} takes one of {', '.join(choices)}, not {value!r}.")


def check_seed(seed: object) -> None:
    if not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(f"--seed takes a whole number from 0 to 2^63 - 1, not {seed!r}.")


def check_counts(options: object, *names: str) -> None:
    for name in names:
        value = getattr(options, name)
        if value is None:
            continue
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or not 1 <= value < 2**63 or value % 1:
            raise InputError(f"{flag(name)} takes a whole number of 1 or more, not {value!r}.")
        object.__setattr__(options, name, int(value))
