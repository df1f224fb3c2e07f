"""The rows behind each link. An *event* is one row, and a link with several is a repeat."""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._tasks.sorting import ranges_of


class Events(NamedTuple):
    """Each link's events. Subsets of the links share `times` and `weights` with the whole."""

    counts: Ints
    """Shape (links,), in the order of `Links.keys`: how many events the link has."""
    starts: Ints
    """Shape (links,): where the link's events begin in `times` and `weights`."""
    times: Floats | None = None
    """Shape (rows,), ascending within each link. None if the rows have no times."""
    weights: Floats | None = None
    """Shape (rows,), as they were read. None unless the rows have both times and weights."""

    @classmethod
    def of_counts(cls, counts: Ints, times: Floats | None, weights: Floats | None) -> "Events":
        """Returns the events of links whose rows follow each other in `times` and `weights`."""
        return cls(counts, np.cumsum(counts, dtype=np.int64) - counts, times, weights)

    def of(self, links: slice | Ints | Flags) -> "Events":
        """Returns the events of some of the links."""
        return self._replace(counts=self.counts[links], starts=self.starts[links])

    def rows(self) -> Ints:
        """Returns the positions of all these links' events in `times`, link by link."""
        return ranges_of(self.starts, self.counts)

    def last_times(self, back: int = 0) -> Floats:
        """Returns the time of each link's last event, or of the one `back` before it, or -inf."""
        assert self.times is not None
        found = self.times.take(self.starts + self.counts - 1 - back, mode="clip")
        return np.where(self.counts > back, found, -np.inf)

    def latest(self) -> float:
        """Returns the time of the latest event, or -inf if there is none."""
        return float(self.last_times().max(initial=-np.inf))
