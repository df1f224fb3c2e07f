"""Compiles Python loops to machine code, and loads them.

Numba compiles a loop once, into an object file. Later processes load that file without importing
Numba, which saves each of them most of a second. The package ships the files of the common
loops. A call releases the GIL.

Mark a function that Python calls with `@entry`, and those that it calls with `@compiled` or
`@inlined`. An entry takes NumPy arrays in C order, numbers, None and tuples of those, named or not,
and returns an integer. Compiled code cannot allocate, so the caller passes in every array.
"""

from pe_spark._base.native.entry import compiled, entry, inlined
from pe_spark._base.native.primitives import (
    LOOKAHEAD,
    WORDS_PER_LINE,
    add_product,
    fence,
    lowest_bit,
    prefetch,
    widened,
)

__all__ = [
    "LOOKAHEAD",
    "WORDS_PER_LINE",
    "add_product",
    "compiled",
    "entry",
    "fence",
    "inlined",
    "lowest_bit",
    "prefetch",
    "widened",
]
