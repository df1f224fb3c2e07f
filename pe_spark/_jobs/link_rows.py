"""Reads the rows that a job's graph is built from, with their times and up to --until."""

import logging
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from pe_spark._base.errors import InputError, NoTimesError
from pe_spark._base.words import counted
from pe_spark._graph.kind import Kind
from pe_spark._jobs.engine import Rows, Runner
from pe_spark._jobs.needs import Needs, Times
from pe_spark._read.checks.conversion import Period
from pe_spark._read.clock import Clock, parse_until
from pe_spark._read.options import ReadOptions
from pe_spark._read.wanted import ReadRequest

log = logging.getLogger(__name__)


class LinkRows:
    """An input's rows, and the kind of graph that they make.

    `has_times` says whether `rows` still have their times, which they lose if only --until needed
    them. `until` is that option in the unit of the times, or None.
    """

    def __init__(self, source: Any, runner: Runner, reading: ReadOptions, needs: Needs) -> None:
        """Reads the input. Raises `InputError` for a bad one, or if --until leaves no row."""
        until = None if reading.until is None else parse_until(reading.until, reading.date_order)
        self.has_times = needs.times == Times.NEEDED or reading.half_life is not None
        wanted = ReadRequest(
            reading, time=self.has_times or until is not None, is_reused=needs.is_replayed
        )
        rows = None
        if needs.times == Times.IF_FOUND:
            rows = (
                runner.read(source, wanted) if wanted.time else _with_times(source, runner, wanted)
            )
            self.has_times = rows is not None
        self.rows = self._timed = rows or runner.read(source, wanted)
        self.until: float | None = None
        if until is not None and self.rows.facts.count:
            self._keep_before(self.clock.time_of(until))

        half_life = None
        if reading.half_life is not None:
            has_rows = self.rows.facts.count > 0
            half_life = self.clock.length_of("half_life", reading.half_life) if has_rows else 1.0
        power = 1.0 if reading.weight_power is None else reading.weight_power
        is_weighted = bool(reading.weight_column) or half_life is not None
        self.kind = Kind(
            self.rows.facts.two_sided,
            bool(reading.directed),
            power if is_weighted else None,
            half_life,
        )

    @cached_property
    def clock(self) -> Clock:
        """How the rows count time. Their times must have been read."""
        facts, (earliest, latest) = self._timed.facts, self._timed.time_span()
        if not (math.isfinite(earliest) and math.isfinite(latest)):
            raise InputError(f"{facts.source} has a time that is infinite. Mend the input.")
        return Clock(facts.has_dates, earliest, latest)

    def _keep_before(self, until: float) -> None:
        """Drops the rows from this time on."""
        clock, whole, earlier = self.clock, self.rows, Period(-math.inf, until)
        if until <= clock.earliest:
            raise InputError(
                f"No row is earlier than --until {clock.shown(until)}: the times in "
                f"{whole.facts.source} run from {clock.shown(clock.earliest)} to "
                f"{clock.shown(clock.latest)}."
            )
        self.until, self.rows = until, whole.during(earlier, self.has_times)
        if self.has_times:
            self._timed = self.rows
            del self.clock
        later = whole.facts.count - self.rows.facts.count
        log.info(f"--until {clock.shown(until)} leaves out {counted(later, 'later row')}.")


def _with_times(source: Any, runner: Runner, wanted: ReadRequest) -> Rows | None:
    """Returns the rows with their times, or None if no column of times is found or readable."""
    # No row may be skipped for a time that the user did not ask for.
    strict = replace(wanted, options=replace(wanted.options, skip_bad_rows=False), time=True)
    try:
        return runner.read(source, strict)
    except NoTimesError:
        return None
    except InputError as error:
        log.warning(f"The input is read without times, as reading it with them fails. {error}")
        return None
