"""Parses the conditions of --keep and --dislike. `--help` imports this, so it loads no library."""

import re
from typing import NamedTuple

from pe_spark._base.errors import InputError
from pe_spark._base.options import flag


class Condition(NamedTuple):
    """A column, a comparison and values, as in `event=buy,cart` or `rating>=4`."""

    column: str
    """Its name, or its number from 1."""
    comparison: str
    values: tuple[str, ...]
    """Several only for = and !=."""

    def __str__(self) -> str:
        return f"{self.column}{self.comparison}{','.join(self.values)}"

    @property
    def is_ordering(self) -> bool:
        """Whether it compares by size, which takes numbers or dates."""
        return self.comparison not in ("=", "!=")


def parse_condition(name: str, text: str) -> Condition:
    """Returns the condition in the text. Raises `InputError`, naming the option `name`, if none."""
    found = re.fullmatch(r"([^<>=!]+)(<=|>=|!=|==?|<|>)([^<>=]*)", text)
    if not found:
        raise InputError(
            f"{flag(name)} takes a column, one of = != < <= > >=, and values, as in "
            f"event=buy,cart or 'rating>=4'. It cannot read {text!r}. In a shell, quote < and >."
        )
    condition = Condition(found[1].strip(), found[2].replace("==", "="), (_bare(found[3]),))
    if condition.is_ordering:
        return condition
    return condition._replace(values=tuple(map(_bare, found[3].split(","))))


def _bare(value: str) -> str:
    """Returns a value without the spaces and quotes around it, as in `event == 'buy'`."""
    return re.sub(r"""^(['"])(.*)\1$""", r"\2", value.strip())
