"""The rows that a graph is built from: those before --until that no dislike cancels."""

import shlex
from copy import copy
from functools import cached_property

from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._base.words import counted
from pe_spark._graph.kind import Kind
from pe_spark._read.clock import Clock, parse_until
from pe_spark._read.conversion import Period
from pe_spark._read.dislikes import DislikeRule
from pe_spark._read.options import ReadOptions
from pe_spark._read.rows import Rows

log = logger(__name__)


class LinkRows:
    """An input's rows, and the kind of graph that they make.

    `has_times` says whether `rows` have their times. `until` is that option in their unit, or None.
    """

    has_joined_sides = False
    """Whether the input has two sides, which are read as one set for the job's sake."""

    def __init__(self, rows: Rows, reading: ReadOptions, uses_times: bool) -> None:
        """`uses_times` says that the job would. Raises `InputError` if no row is left."""
        until = None if reading.until is None else parse_until(reading.until, reading.date_order)
        is_weighted = bool(reading.weight_column) or reading.half_life is not None
        self._all, self._takes_last = rows, reading.repeats == "last"
        facts, self._directed = self._all.facts, reading.directed
        if not facts.count:
            raise InputError(f"The graph is empty. {facts.summary()}.")
        self.has_times = facts.time_column is not None and (
            uses_times or reading.half_life is not None or (self._takes_last and is_weighted)
        )
        self.until = None if until is None else self.clock.time_of(until)
        if self.until is not None:
            self._keep_before(self.until)
        if self.has_times and (future := self.clock.first_future_time()) is not None:
            self._leave_out_the_future(future, reading)

        half_life = reading.half_life and self.clock.length_of("half_life", reading.half_life)
        power = 1.0 if reading.weight_power is None else reading.weight_power
        self.kind = Kind(
            facts.two_sided,
            bool(reading.directed) and not rows.has_types,
            power if is_weighted else None,
            half_life or None,
            takes_last=self._takes_last and is_weighted,
        )

    @property
    def whole_kind(self) -> Kind:
        """The kind of graph with any types. `kind` is then that of its undirected pairs."""
        if not self._all.has_types:
            return self.kind
        facts, directed = self._all.facts, self._directed
        if directed is None:
            directed = not (self.kind.two_sided or facts.is_undirected)
        return Kind(self.kind.two_sided, directed, typed=True)

    @cached_property
    def _whole(self) -> tuple[Rows, Rows | None]:
        return self._settled(self._all)

    @property
    def rows(self) -> Rows:
        """The links, without any types."""
        return self._whole[0].without("type")

    @property
    def typed_rows(self) -> Rows:
        """The links, with any types."""
        return self._whole[0]

    @property
    def dislikes(self) -> Rows | None:
        """The pairs never to suggest, if there are any."""
        return self._whole[1]

    @cached_property
    def clock(self) -> Clock:
        """How the rows count time. Their times must have been read."""
        return Clock(self._all.facts.has_dates, *self._all.time_span())

    def during(self, period: Period) -> tuple[Rows, Rows | None]:
        """Returns the links and the dislikes that the rows of this period alone would give."""
        return self._settled(self._all.during(period))

    def _settled(self, rows: Rows) -> tuple[Rows, Rows | None]:
        rule = DislikeRule(not self.whole_kind.has_unordered_pairs, self._takes_last)
        links, dislikes = rows.links_and_dislikes(rule)
        return links if self.has_times else links.without("time"), dislikes

    def _keep_before(self, until: float) -> None:
        """Drops the rows from this time on."""
        clock, whole = self.clock, self._all.facts
        if until <= clock.earliest:
            raise InputError(
                f"No row is earlier than --until {shlex.quote(clock.shown(until))}: the times in "
                f"{whole.source} run from {clock.shown(clock.earliest)} to "
                f"{clock.shown(clock.latest)}."
            )
        self._all = self._all.during(Period(stop=until))
        del self.clock
        later = counted(whole.count - self._all.facts.count, "later row")
        log.info(f"--until {shlex.quote(clock.shown(until))} leaves out {later}.")

    def _leave_out_the_future(self, future: float, reading: ReadOptions) -> None:
        """Treats rows of the future as bad ones. Ages count from the latest row, so they matter."""
        later = self._all.during(Period(start=future))
        row = later.first_row()
        fault = (
            f"{later.facts.source} has {counted(later.facts.count, 'row')} in the future, such as "
            f"{row['src']}, {row['dst']} at {self.clock.shown(row['time'])}"
        )
        if not reading.skip_bad_rows:
            raise InputError(f"{fault}. Mend the input, or leave them out with --until.")
        log.warning(f"{fault}. They were skipped.")
        self._all = self._all.during(Period(stop=future))
        del self.clock

    def as_one_set(self, refusal: InputError) -> "LinkRows":
        """Returns two sides as one set of nodes, for a job that has this `refusal` of two.

        Raises `InputError` if that would merge nodes.
        """
        if self._all.overlap().shared:
            raise InputError(
                f"{refusal} The input has two kinds of node. If an id in both columns is one "
                "node, give --no-bipartite."
            ) from None
        log.info(
            f"{self._all.facts.source} is read as one set of nodes after all, as the index or "
            "the model needs that and no id is in both columns."
        )
        joined = copy(self)
        vars(joined).pop("_whole", None)
        joined.has_joined_sides = True
        joined._all, joined.kind = self._all.converted(two_sided=False), self.kind.one_sided()
        return joined
