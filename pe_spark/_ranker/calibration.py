"""Turns the log-odds that a fold hid a pair into the log-odds that it is a missing link.

Links that the input lacks count as unlinked in every fold. If a tenth is missing, a fold hides
about as many again, so even a sure link is a hidden one only half of the time.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats


class Curve(NamedTuple):
    """A rising function through some points, with a slope of 1 beyond them. Empty, it is none."""

    sums: tuple[float, ...] = ()
    scores: tuple[float, ...] = ()

    def __call__(self, sums: Floats) -> Floats:
        """Returns the score for each sum of trees."""
        if not self.sums:
            return sums
        beyond = sums - sums.clip(self.sums[0], self.sums[-1])
        return np.asarray(np.interp(sums, self.sums, self.scores) + beyond)


HIDDEN_TO_MISSING = Curve(
    (-3.0, -2.0, -1.25, -0.8, -0.45, -0.15, 0.3), (-3.0, -1.9, -0.95, -0.1, 0.7, 1.6, 2.4)
)
"""In theory, the chance of being missing is the odds of being hidden, divided by 0.9.

These points follow that, and level off sooner, because the highest estimates are partly luck.
"""
