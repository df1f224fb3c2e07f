"""Single instructions that Python has no spelling for. `compiler.py` gives them their code."""

from typing import SupportsInt

from pe_spark._core.arrays import Array

LOOKAHEAD = 8
"""How many turns of a loop ahead to prefetch."""


def prefetch(array: Array, position: int) -> None:
    """Ask the processor for an element that a loop will soon need. It never faults."""


def fence() -> None:
    """Keep reads and writes on their side of this point, as other threads see them."""


def add_product(high: int, low: int, x: int, y: int) -> tuple[int, int]:
    """Add x times y to the 128-bit integer that has these two signed halves."""
    total = (int(high) << 64) + int(low) % 2**64 + int(x) * int(y)
    return total >> 64, (total + 2**63) % 2**64 - 2**63


def lowest_bit(word: SupportsInt) -> int:
    """The place of the lowest bit that is set."""
    return (int(word) & -int(word)).bit_length() - 1


def widened(value: SupportsInt) -> int:
    """As a plain 64-bit integer. Numba compiles a callee anew for each other type, or literal."""
    return int(value)
