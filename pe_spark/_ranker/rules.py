"""The rules of a model for links with types, as its file holds them. `_typed/` applies them."""

from typing import Any, NamedTuple

import numpy as np

LONGEST_RULE = 5
BINS = 12
"""A rule has a confidence for each of so many ranges of its strength."""
CERTAIN = 1_000_000
"""Confidences are whole millionths."""
RULES = "rules"
"""The name of the score that adds up confidences, without trees."""


class Rules(NamedTuple):
    """Patterns of relations, each of which predicts one relation. See `_typed/__init__.py`."""

    type_column: str
    """As `train` was given it."""
    types: tuple[str, ...]
    asked: tuple[int, ...]
    """The relations whose questions the model has learned."""
    longest: int
    patterns: tuple[int, ...]
    """For each rule, the relation that it predicts and then `LONGEST_RULE` of its own, or -1."""
    confidences: tuple[int, ...]
    """For each rule, its confidence and then that for each of the `BINS`."""

    @classmethod
    def of_json(cls, fields: list[Any]) -> "Rules":
        """Returns the rules that a model's file holds. Raises ValueError if they are not valid."""
        rules = cls._make(tuple(own) if isinstance(own, list) else own for own in fields)
        relations, count = 2 * len(rules.types), len(rules.confidences) // (1 + BINS)
        is_valid = (
            all(type(name) is str for name in (rules.type_column, *rules.types))
            and _are_within((rules.longest,), 1, LONGEST_RULE)
            and _are_within(rules.asked, 0, relations - 1)
            and _are_within(rules.patterns, -1, relations - 1)
            and _are_within(rules.confidences, 0, CERTAIN)
            and len(rules.patterns) == count * (1 + LONGEST_RULE)
            and len(rules.confidences) == count * (1 + BINS)
        )
        if not is_valid:
            raise ValueError("its rules are not valid")
        return rules


def _are_within(values: tuple[Any, ...], low: int, high: int) -> bool:
    found = np.array([low, *values])
    return found.dtype.kind == "i" and bool(low <= found.min() <= found.max() <= high)
