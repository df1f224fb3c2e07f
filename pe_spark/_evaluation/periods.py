"""Cuts the end of an input's time into the periods of a backtest."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._base.words import counted
from pe_spark._read.clock import Clock
from pe_spark._read.conversion import Period


class Backtest(NamedTuple):
    """The periods of a backtest."""

    clock: Clock
    bounds: tuple[float, ...]
    """Ascending. Period n has the times with bounds[n] <= time < bounds[n + 1]."""
    length: str
    """The length of a period, in words."""
    includes_ends: bool = True
    """Whether each bound is the double just above a time, which belongs to the earlier period."""

    @classmethod
    def by_time(cls, clock: Clock, count: int, length: float, until: float | None) -> "Backtest":
        """Returns `count` periods of this length, which end before `until` or with the latest row.

        Raises `InputError` if no row is earlier than the first of them.
        """
        end, words = clock.latest if until is None else until, clock.length_shown(length)
        if end - count * length < clock.earliest:
            raise _too_long(count, words, clock)
        bounds = [end - n * length for n in range(count, -1, -1)]
        if until is None:
            bounds = [math.nextafter(bound, math.inf) for bound in bounds]
        if bounds[0] <= clock.earliest:
            raise _too_long(count, words, clock)
        return cls(clock, tuple(bounds), words, includes_ends=until is None)

    @classmethod
    def by_rows(
        cls, clock: Clock, count: int, rows: int, latest_times: Callable[[int], tuple[Floats, Ints]]
    ) -> "Backtest":
        """Returns `count` periods, each of this many rows and any others of their earliest time.

        `latest_times` is that of `Rows`. Raises `InputError` if no row is left before them.
        """
        times, sizes = (values[::-1] for values in latest_times(count * rows + 1))
        totals, taken = np.cumsum(sizes), 0
        bounds, words = [math.nextafter(clock.latest, math.inf)], counted(rows, "row")
        while len(bounds) <= count:
            last = int(totals.searchsorted(taken + rows))
            if last >= len(times) - 1:
                raise _too_long(count, words, clock)
            bounds.append(math.nextafter(times[last + 1], math.inf))
            taken = int(totals[last])
        return cls(clock, tuple(reversed(bounds)), words)

    @property
    def periods(self) -> list[Period]:
        """The periods, earliest first."""
        return [Period(*own) for own in pairwise(self.bounds)]

    def bounds_shown(self) -> list[tuple[str, str]]:
        """Returns the start and the end of each period, as the input would write them."""
        return list(pairwise(map(self.clock.shown, self.bounds)))

    def span_shown(self, start: float, stop: float) -> str:
        """Returns the times between two bounds in words, which say what is included."""
        first, last = self.clock.shown(start), self.clock.shown(stop)
        return f"after {first} up to {last}" if self.includes_ends else f"from {first} until {last}"

    def __str__(self) -> str:
        span = self.span_shown(self.bounds[0], self.bounds[-1])
        return f"{counted(len(self.periods), 'period')} of {self.length}, {span}"


def _too_long(count: int, length: str, clock: Clock) -> InputError:
    return InputError(
        f"A backtest of {counted(count, 'period')} of {length} leaves no earlier row: "
        f"the times run from {clock.shown(clock.earliest)} to {clock.shown(clock.latest)}. "
        "Lower --backtest or --period."
    )
