"""Machine operations that Python cannot express, for use in compiled code.

The bodies here run only when Python calls them. `translator.py` names the compiled versions.
"""

from typing import SupportsInt

from pe_spark._base.arrays import Array

LOOKAHEAD = 8
"""How many iterations of a loop ahead to prefetch."""
WORDS_PER_LINE = 8
"""How many 64-bit values a prefetch brings in."""


def prefetch(array: Array, position: int) -> None:
    """Asks the processor to fetch an element into its cache. A bad position never faults."""


def fence() -> None:
    """Acts as an acquire-release memory fence, for data that threads share without a lock."""


def add_product(high: int, low: int, x: int, y: int) -> tuple[int, int]:
    """Returns the halves of a 128-bit integer after adding x times y to it.

    Both halves, given and returned, are signed 64-bit integers, the high one first.
    """
    total = (int(high) << 64) + int(low) % 2**64 + int(x) * int(y)
    return total >> 64, (total + 2**63) % 2**64 - 2**63


def lowest_bit(word: SupportsInt) -> int:
    """Returns the position of the lowest bit that is set, from 0. `word` must not be 0."""
    return (int(word) & -int(word)).bit_length() - 1


def widened(value: SupportsInt) -> int:
    """Returns the value as a plain 64-bit integer.

    Numba compiles a callee again for each other integer type, and for each literal argument.
    Passing arguments through this avoids those copies.
    """
    return int(value)
