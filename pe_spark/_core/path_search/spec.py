"""What a search is asked for."""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats, Ints

SOURCE, TARGET = 1, 2
"""The bits of a node's role."""
EXACT = 0
"""The budget of a search that has none."""


class Barred(NamedTuple):
    """For each source, the ascending targets that are never to be suggested."""

    offsets: Ints = np.zeros(0, np.int64)
    targets: Ints = np.zeros(0, np.int32)


class SearchSpec(NamedTuple):
    roles: Ints
    keep: int
    """How many of the best candidates to keep."""
    pooled: bool = False
    """Keep the best of all sources together, instead of each source's own."""
    once: bool = False
    """Where both directions of a pair qualify, keep one."""
    unrestricted: bool = False
    """Every node is both source and target."""
    budget: int = EXACT
    includes_linked: bool = False
    barred: Barred = Barred()
    first_right: int = 0
    """On a two-sided graph, the number of the first node of the right side."""


class ScoreTally(NamedTuple):
    """A histogram of candidates' scores. See `Histogram` for the bins."""

    cuts: Floats
    bins: Ints
    once: bool
    """Count a pair from its later end alone."""

    @classmethod
    def of(cls, cuts: Floats, once: bool) -> "ScoreTally":
        return cls(np.ascontiguousarray(cuts, float), np.zeros(2 * len(cuts) + 1, np.int64), once)
