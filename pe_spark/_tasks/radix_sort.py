"""Sorts 64-bit integers by radix, on the processors where NumPy sorts them slowly.

NumPy's AVX-512 sort uses `vpcompressq` to memory, which AMD's Zen 4 runs in microcode. There,
NumPy 2.4 takes 55 to 70 ns a key for a million keys, and this takes 9 to 30. Turning NumPy's
AVX-512 off would help too, but would change the last bits of its powers, and so of scores.
"""

import numpy as np

from pe_spark._base.arrays import Array, Ints
from pe_spark._base.machine import is_zen_4
from pe_spark._base.native import entry

_FEWEST_KEYS = 1 << 15
"""Fewer take NumPy too little time to be worth compiling a loop for."""
_DIGIT_BITS = 9
"""Fewer bits take more passes, and more write to too many places at once for the cache."""
_DIGIT_MASK = np.uint64(2**_DIGIT_BITS - 1)


def sorted_keys(keys: Array) -> Array:
    """Returns what `np.sort` does for a flat array, by whichever sort is quicker here.

    It is for the sorts of all links or candidates. Elsewhere `np.sort` takes too little to matter.
    """
    is_worth_it = len(keys) >= _FEWEST_KEYS and is_zen_4()
    if is_worth_it and keys.dtype in (np.int64, np.uint64) and keys.min() >= 0:
        return radix_sorted(keys)
    return np.sort(keys)


def radix_sorted(keys: Array) -> Array:
    """Returns a sorted copy of one or more 64-bit integers, none of them negative.

    It orders them by one digit after another, from the lowest. Bits that all keys share are
    skipped, such as the unused ones in both halves of a `packed` key.
    """
    words = np.array(keys).view(np.uint64)
    spare = np.empty_like(words)
    differing = int(np.bitwise_or.reduce(words) ^ np.bitwise_and.reduce(words))
    shift = 0
    while differing >> shift:
        if differing >> shift & 1:
            _order_by_digit(words, shift, np.zeros(2**_DIGIT_BITS, np.int64), spare)
            words, spare, shift = spare, words, shift + _DIGIT_BITS
        else:
            shift += 1
    return words.view(keys.dtype)


@entry
def _order_by_digit(words: Array, shift: int, starts: Ints, ordered: Array) -> int:
    """Fills `ordered` with the words, by the digit that starts at the bit `shift`.

    Words with the same digit keep their order. `starts` is scratch, by digit, and must be zero.
    """
    for word in words:
        starts[word >> np.uint64(shift) & _DIGIT_MASK] += 1
    total = 0
    for digit in range(len(starts)):
        starts[digit], total = total, total + starts[digit]
    for word in words:
        own = word >> np.uint64(shift) & _DIGIT_MASK
        ordered[np.uint64(starts[own])] = word
        starts[own] += 1
    return 0
