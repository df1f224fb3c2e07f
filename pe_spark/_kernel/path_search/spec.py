"""Describes what a search is to keep, and what it is to count."""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints

SOURCE, TARGET = 1, 2
"""The bits of a node's role."""
EXACT = 0
"""The value of `SearchSpec.budget` for an exact search."""
LARGEST_BUDGET = 2**56
"""More than any search can use, and small enough to be multiplied in 64 bits."""


class Barred(NamedTuple):
    """The targets that are never suggested to each source. Both arrays are empty by default."""

    offsets: Ints = np.zeros(0, np.int64)
    """Shape (nodes + 1,), by place: where the source's targets begin in `targets`."""
    targets: Ints = np.zeros(0, np.int32)
    """Shape (barred pairs,): places, ascending for each source."""


class SearchSpec(NamedTuple):
    """Which pairs a search considers, how many it keeps, and how much work it may do."""

    roles: Ints
    """Shape (nodes,), by place: the bits `SOURCE` and `TARGET`."""
    keep: int
    """How many of the best candidates to keep. With 0, the search only fills a tally."""
    pooled: bool = False
    """Whether to keep the best of all sources together, instead of each source's own."""
    once: bool = False
    """Whether to keep only one direction of a pair that qualifies in both."""
    unrestricted: bool = False
    """Whether no list limits the sources or the targets."""
    budget: int = EXACT
    """`EXACT`, or the steps that bound the walks a source gathers, and the arcs its sieve reads."""
    includes_linked: bool = False
    """Whether a source's neighbours are candidates too."""
    barred: Barred = Barred()
    first_right: int = 0
    """The number of the first node of the right side, or 0 if the graph has no sides."""
    arcs_per_step: int = 1
    """How many arcs the sieve may read for each step of the budget."""


class ScoreTally(NamedTuple):
    """Corrections to a histogram in which the caller counts every pair as if it had no path.

    A search moves each candidate that it scores from that bin to the bin of its true score. It may
    skip pairs that score below the first cut, so bin 0 is not complete.
    """

    cuts: Floats
    """Shape (cuts,): distinct scores, ascending. If it is empty, nothing is counted."""
    bins: Ints
    """Shape (2 * cuts + 1,): the pairs moved in less those moved out. See `bins_of`."""
    once: bool
    """Whether to count a pair only from its node at the later place."""

    @classmethod
    def of(cls, cuts: Floats, once: bool) -> "ScoreTally":
        """Returns a tally with these cuts, and zero in every bin."""
        return cls(np.ascontiguousarray(cuts, float), np.zeros(2 * len(cuts) + 1, np.int64), once)
