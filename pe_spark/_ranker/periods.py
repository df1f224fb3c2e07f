"""Cuts a graph's past into the periods that the ranker's folds hide."""

from typing import NamedTuple

import numpy as np

from pe_spark._graph.links import Links
from pe_spark._tasks.sorting import nth_highest

_MOST_PERIODS_OF_LINKS = 5
_PERIODS_IN_ALL_EVENTS = 200
_FEWEST_EVENTS_IN_A_PERIOD = 100
_MOST_PERIODS_OF_EVENTS = 40


class Periods(NamedTuple):
    """The periods of one graph. Period n has the times with cuts[n + 1] < time <= cuts[n].

    So the latest period comes first, and the rows of one time stay together. Where there are no
    times, or all are the same, there are fewer than two cuts.
    """

    of_links: tuple[float, ...] = ()
    """Each period has a tenth of the links, by their first event."""
    of_events: tuple[float, ...] = ()
    """Each period has a 200th of the events."""
    time_scale: float | None = None
    """About how long a period of events lasts. None without such periods."""

    @classmethod
    def of(cls, links: Links) -> "Periods":
        """Returns the periods, which lie within the later half of the links or of the events."""
        if links.times is None:
            return cls()
        fractions, size = 1 - np.arange(_MOST_PERIODS_OF_LINKS + 1) / 10, len(links.times)
        quantiles = {nth_highest(links.times, size - int((size - 1) * q)) for q in fractions}
        of_links = tuple(sorted(quantiles, reverse=True))
        if links.events is None or links.events.times is None:
            return cls(of_links)

        times = np.sort(links.events.times[links.events.rows()])
        length = max(len(times) // _PERIODS_IN_ALL_EVENTS, _FEWEST_EVENTS_IN_A_PERIOD)
        cuts, remaining = [float(times[-1])], len(times)
        while len(cuts) <= _MOST_PERIODS_OF_EVENTS and 2 * remaining > len(times):
            # A period that would take all the remaining events leaves those of the first time.
            first = times[max(remaining - min(length, len(times) // 2), 0)]
            remaining = int(times.searchsorted(first) or times.searchsorted(first, "right"))
            if times[remaining - 1] == cuts[-1]:
                break
            cuts.append(float(times[remaining - 1]))
        if len(cuts) == 1:
            return cls(of_links)
        return cls(of_links, tuple(cuts), float(np.median(-np.diff(cuts))))

    @property
    def has_any(self) -> bool:
        """Whether the times tell any rows apart."""
        return max(len(self.of_links), len(self.of_events)) > 1
