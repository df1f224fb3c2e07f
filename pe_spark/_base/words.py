"""Small helpers for the wording of messages."""

from collections.abc import Sequence


def counted(number: int, noun: str) -> str:
    """Returns the number with its noun, as in "1 run" or "1,200 runs"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(names: Sequence[str]) -> str:
    """Returns the names as a phrase, such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
