"""Python loops as machine code.

Numba compiles a loop once, into an object file. Later processes load that file without
importing Numba, which spares each of them most of a second. A call releases the GIL.

Compiled code takes NumPy arrays in C order, numbers, None and named tuples of those. It
allocates nothing, and an entry returns an integer.
"""

from pe_spark._core.native.entry import compiled, entry, inlined
from pe_spark._core.native.primitives import (
    LOOKAHEAD,
    add_product,
    fence,
    lowest_bit,
    prefetch,
    widened,
)

__all__ = [
    "LOOKAHEAD",
    "add_product",
    "compiled",
    "entry",
    "fence",
    "inlined",
    "lowest_bit",
    "prefetch",
    "widened",
]
