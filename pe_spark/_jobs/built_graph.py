"""The first step of every job: reads the links, and builds an engine on their graph."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.run_options import RunOptions
from pe_spark._graph.kind import PLAIN, WEIGHT_BITS
from pe_spark._graph.links import Links
from pe_spark._jobs.engine import Engine, Rows, Runner
from pe_spark._jobs.link_rows import LinkRows
from pe_spark._jobs.needs import Needs, check_without_kernel
from pe_spark._kernel.indices import Index
from pe_spark._read.checks.conversion import Period
from pe_spark._read.options import ReadOptions
from pe_spark._read.sources import EmptyInputError
from pe_spark._read.wanted import ReadRequest
from pe_spark._search.request import LIST_COLUMNS, AttributeOptions, Request
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._jobs.attributes import Attributes
    from pe_spark._ranker.model import Model

log = logging.getLogger(__name__)

_FEWEST_LINKS_TO_SHOW_SIDES = 20


class JobContext(NamedTuple):
    """The runner that a job runs on, with the options for reading and running."""

    runner: Runner
    reading: ReadOptions
    running: RunOptions


class LoadedGraph:
    """An input's graph on an engine, which also reads the lists of nodes and pairs for it.

    `reason` says why that engine was chosen. `time_column` is the column that the links' times came
    from, or None if they have none.
    """

    def __init__(self, source: Any, context: JobContext, needs: Needs) -> None:
        """Reads the input `source` and builds its graph. Raises `InputError` if it has no links."""
        self._context, self._needs, reading = context, needs, context.reading
        read, refusal = LinkRows(source, context.runner, reading, needs), None
        if read.kind.two_sided and reading.bipartite is None:
            try:
                needs.check_kind(read.kind)
            except InputError as error:
                # Only the header says that there are two sides. If they share no id, reading them
                # as one set merges nothing, and lets the job run.
                refusal, as_one_set = error, replace(reading, bipartite=False)
                read = LinkRows(source, context.runner, as_one_set, needs)
                needs.check_kind(read.kind)
        self.read, self.kind, self.has_times = read, read.kind, read.has_times
        self._facts = facts = read.rows.facts
        self.attributes: Attributes | None = None
        self.time_column = None
        if read.has_times:
            self.time_column = reading.time_column or facts.time_column or "time"
        self.engine, self.reason = self._engine_on(read.rows)
        if refusal:
            if not self.engine.census.looks_two_sided:
                raise InputError(
                    f"{refusal} The header names two kinds of node. If an id in both columns is "
                    "one node, give --no-bipartite."
                )
            self._context = context._replace(reading=as_one_set)
            log.warning(
                f"{facts.source} is read as one set of nodes after all, as the index or the model "
                "needs that and no id is in both columns. --no-bipartite silences this."
            )
        self._report()
        if context.running.largest_component:
            self.engine = self.engine.largest_component()
            log.info("The largest component has {:,} nodes and {:,} links.".format(*self.size))
        if self.kind.weighted:
            self._warn_of_vanishing_weights()

    def _engine_on(self, rows: Rows) -> tuple[Engine, str]:
        """Returns an engine and the reason for it. Raises `InputError` if the rows have no link."""
        facts, needs = rows.facts, self._needs
        if facts.count:
            engine, reason = self._context.runner.engine(
                rows, self.kind, needs.obstacle, needs.events
            )
            if engine.census.links:
                return engine, reason
        raise InputError(
            f"The graph is empty: {facts.source} has {facts.count:,} rows, "
            "and none links two nodes."
        )

    def engine_before(self, time: float) -> Engine:
        """Returns an engine on the graph that --until would give at this time."""
        engine, _ = self._engine_on(self.read.rows.during(Period(-math.inf, time)))
        if self._context.running.largest_component:
            engine = engine.largest_component()
        return engine.with_attributes(self.attributes.tables) if self.attributes else engine

    def add_attributes(
        self,
        options: AttributeOptions,
        indices: Sequence[Index],
        model: "Model | None",
        fills: bool = False,
    ) -> None:
        """Gives the nodes the attributes that the options name, if the indices or --fill use them.

        Raises `InputError` if those are bad, or are not what the model was trained on.
        """
        if not options.has_attributes and not (model and model.attributes):
            return
        is_used = any(
            own.uses_attributes and (not own.is_learned or not model or model.attributes)
            for own in indices
        )
        if not is_used and not (fills and self.engine.name == "kernel"):
            reason = (
                "as the model was trained without them"
                if model
                else "without the index content or learned"
            )
            log.warning(f"The attributes have no effect {reason}.")
            return
        from pe_spark._jobs.attributes import read_attributes  # SciPy is slow to load

        runner, reading, _ = self._context
        self.attributes = read_attributes(options, model, self.links, self._facts, runner, reading)
        self.engine = self.engine.with_attributes(self.attributes.tables)

    def check_engine(self, indices: Sequence[Index], approximate: bool = False) -> None:
        """Raises `InputError` if the graph is on joins, and these indices need the kernel."""
        if self.engine.name != "kernel":
            check_without_kernel(indices, approximate, self.reason)

    @property
    def links(self) -> Held[Links]:
        """The graph as arrays. Only for a job that `check_engine` found to need the kernel."""
        assert self.engine.links is not None
        return self.engine.links

    def length_shown(self) -> Callable[[float], str]:
        """Returns a function that puts a length of time into words, and that tasks can take."""
        return self.read.clock.length_shown if self.has_times else str

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of nodes and links."""
        return self.engine.census.nodes, self.engine.census.links

    @property
    def choice(self) -> str:
        """The engine's name and the reason for it, as a phrase for the user."""
        return f"{self.engine.name}, because {self.reason}"

    def _report(self) -> None:
        """Logs what was read and dropped, and warns if the graph looks two-sided."""
        facts, (nodes, links, loops, looks_two_sided) = self._facts, self.engine.census
        repeats = f"{facts.count - loops - links:,} repeats"
        cleaned = f"{loops:,} loops and {repeats} dropped"
        if self.kind.weighted or self._needs.events:
            fate = "added up" if self.kind.weighted else "merged"
            cleaned = f"{loops:,} loops dropped, {repeats} {fate}"
        remark = "" if self.kind == PLAIN else f" ({self.kind})"
        if self.kind.half_life is not None:
            remark += f"; a row's weight halves every {self.length_shown()(self.kind.half_life)}"
        if facts.ignores_weights:
            remark += "; weights are ignored"
        log.info(f"{facts.summary()}, {cleaned}, {nodes:,} nodes, {links:,} links{remark}.")
        # Few links, or a forest, can have two sides by chance.
        is_evidence = links > max(nodes, _FEWEST_LINKS_TO_SHOW_SIDES) and not facts.declares_sides
        if looks_two_sided and is_evidence and self._context.reading.bipartite is None:
            log.warning(
                f"{facts.source} looks two-sided: no id is in both columns. With --bipartite, "
                "suggestions cross from the first to the second. --no-bipartite silences this."
            )

    def _warn_of_vanishing_weights(self) -> None:
        """Warns if some weights are too small beside the largest to count at all."""
        count = self.engine.count_vanishing_weights()
        if count and self.kind.half_life is not None:
            log.info(
                f"{count:,} of {self.size[1]:,} links have decayed to a weight of 0. "
                "They still count in degrees."
            )
        elif count:
            log.warning(
                f"{count:,} of {self.size[1]:,} weights are rounded to 0, as they are less than "
                f"2^-{WEIGHT_BITS} of the largest. A --weight-power nearer 0 narrows their range."
            )

    def read_list(
        self,
        source: Any,
        ends: tuple[str, ...],
        are_links: bool = False,
        are_negatives: bool = False,
    ) -> Rows | None:
        """Returns the rows of a list of nodes or pairs, or None if `source` is None.

        `ends` names its columns of ids. With `are_links`, the rows are read as links, so labels and
        direction apply to them as they do to the graph's. With `are_negatives`, a row of a test
        pair and its negatives gives only the negatives.
        """
        if source is None:
            return None
        reading = replace(self._context.reading, bipartite=self.kind.two_sided)
        wanted = ReadRequest.list_of(
            reading, ends, like=self._facts, are_links=are_links, are_negatives=are_negatives
        )
        rows = self._context.runner.read(source, wanted, self.engine.knows)
        log.info("%s.", rows.facts.summary())
        return rows

    def read_lists(self, request: Request) -> dict[str, Rows]:
        """Returns the rows of each list that the request names, by the name of its option."""
        found = {}
        for name, source in request.lists().items():
            ends = LIST_COLUMNS[name]
            try:
                found[name] = self.read_list(source, ends)
            except EmptyInputError:
                if name != "exclude":
                    raise
                log.info(f"{source} is empty, so nothing is excluded.")
                no_pairs = pa.schema(zip(ends, self._facts.types, strict=True)).empty_table()
                found[name] = self.read_list(no_pairs, ends)
        return {name: rows for name, rows in found.items() if rows is not None}
