"""The base of all groups of options, and checks whose errors name a flag."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from pe_spark._base.errors import InputError


@dataclass(frozen=True)
class Options:
    """A group of options, whose fields are named as the flags. It checks them when it is made."""

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Returns the group, made from the keywords that name its fields.

        A keyword that is None takes its default.
        """
        given = cls.completed(
            {name: value for name, value in keywords.items() if value is not None}
        )
        own = {}
        for field in (field for field in fields(cls) if field.name in given):
            value = given[field.name]
            if field.type in _SWITCHES and value not in (True, False):
                raise InputError(f"`{field.name}` takes True or False, not {value!r}.")
            # A count may be written as 1e9.
            own[field.name] = int(value) if field.type in _COUNTS and _is_whole(value) else value
        return cls(**own)

    @classmethod
    def completed(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Returns the keywords in their canonical form, plus defaults that depend on others.

        Subclasses override it. `given` holds no value that is None.
        """
        return given

    def stated(self) -> dict[str, Any]:
        """Returns by name the options that are not None and differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {
            field.name: value
            for field, value in values
            if value is not None and (field.default is None or value != field.default)
        }

    def recorded(self) -> dict[str, Any]:
        """Returns by name the options for a manifest to record: all, unless overridden."""
        return dict(vars(self))


_COUNTS = (int, int | None)
_SWITCHES = (bool, bool | None)


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0


def flag(name: str) -> str:
    """Returns an option's flag, as in --top-k for top_k."""
    return "--" + name.replace("_", "-")


def check_choice(name: str, value: str | None, choices: Collection[str]) -> None:
    """Raises `InputError` unless the value is None or one of the choices."""
    if value is not None and value not in choices:
        raise InputError(f"{flag(name)} takes one of {', '.join(choices)}, not {value!r}.")


def check_seed(seed: object) -> None:
    """Raises `InputError` unless the seed is an integer from 0 to 2^63 - 1."""
    if not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(f"--seed takes a whole number from 0 to 2^63 - 1, not {seed!r}.")


def check_counts(**counts: Any) -> None:
    """Raises `InputError` unless each option is None or a whole number from 1 to 2^63 - 1."""
    for name, value in counts.items():
        if value is not None and not (_is_whole(value) and 1 <= value < 2**63):
            raise InputError(f"{flag(name)} takes a whole number of 1 or more, not {value!r}.")
