"""Chooses the relays whose lists an exact sieve leaves unread.

Most arcs are in the lists of a few relays of high degree, whose bounds are small. The sieve skips
those lists, and assumes that every target collects their bounds. The skipped bounds come to less
than a target needs, so any target that can reach the floor is still in a list that is read. Text
search knows this as MaxScore.

A relay's *grade* is the logarithm of its arcs over its bound. Those of highest grade are skipped.
"""

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import LOOKAHEAD, compiled, inlined, prefetch
from pe_spark._graph.csr import Csr, degree

GRADES = 64
_MOST_SKIPPED = 0.5
"""The skipped bounds' largest share of what a target needs. More leaves more survivors."""
_ARCS_WORTH_SKIPPING = 40_000
"""A skipped relay has at least this many arcs, times its bound's share of what a target needs."""
_BITS_OF_ONE = np.float32(1).view(np.int32)


@compiled
def skip_long_lists(
    csr: Csr, relays: Ints, bounds: Floats, least: float, by_grade: Floats, slots: Ints
) -> float:
    """Zeroes the bounds of the relays that are to be skipped, and returns the sum that they had.

    `relays` holds places, and like `bounds` goes by slot. `least` is what a target needs. The other
    two arrays are scratch: `by_grade` must be zero and is left so, and `slots` is overwritten.
    """
    graded, scale = 0, least / _ARCS_WORTH_SKIPPING
    for slot, v in enumerate(relays):
        prefetch(csr.out.offsets, relays[min(slot + 2 * LOOKAHEAD, len(relays) - 1)])
        if 0 < bounds[slot] <= scale * degree(csr.out, v):
            by_grade[_grade(csr, v, bounds[slot], scale)] += bounds[slot]
            slots[graded] = slot
            graded += 1

    # Whole grades are skipped from the top down, and then as much of the next as there is room for.
    last_grade, room = GRADES - 1, _MOST_SKIPPED * least
    while last_grade and by_grade[last_grade] <= room:
        room -= by_grade[last_grade]
        last_grade -= 1
    for grade in range(GRADES):
        by_grade[grade] = 0

    skipped = 0.0
    for slot in slots[:graded]:
        grade = _grade(csr, relays[slot], bounds[slot], scale)
        if grade == last_grade and bounds[slot] <= room:
            room -= bounds[slot]
        elif grade <= last_grade:
            continue
        skipped += bounds[slot]
        bounds[slot] = 0
    return skipped


@inlined
def _grade(csr: Csr, v: int, bound: float, scale: float) -> int:
    """Returns the grade of a relay v that is worth skipping, from 0 to `GRADES` - 1.

    `scale` puts a relay that is only just worth skipping at grade 0.
    """
    # A float's exponent and its next two bits are its logarithm, in quarters of a doubling.
    bits = np.float32(scale * degree(csr.out, v) / bound).view(np.int32)
    return min(int(bits - _BITS_OF_ONE) >> 21, GRADES - 1)
