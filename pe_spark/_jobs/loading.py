"""The first step of every job: reads the links, and builds an engine on their graph."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from pe_spark._core.errors import InputError
from pe_spark._core.graph.kind import PLAIN, WEIGHT_BITS, Kind
from pe_spark._core.indices import Index
from pe_spark._core.path_search.terms import LONGEST_PATH
from pe_spark._core.reading.options import ReadOptions
from pe_spark._core.reading.sources import EmptyInputError
from pe_spark._core.reading.wanted import ReadRequest
from pe_spark._core.request import LIST_COLUMNS, Request
from pe_spark._runners.interface import Engine, Rows, Runner
from pe_spark._runners.options import RunOptions

log = logging.getLogger(__name__)

_FEWEST_LINKS_TO_SHOW_SIDES = 20


class JobContext(NamedTuple):
    """The runner that a job runs on, with the options for reading and running."""

    runner: Runner
    reading: ReadOptions
    running: RunOptions


def reason_for_joins(
    indices: Sequence[Index], running: RunOptions, approximate: bool = False
) -> str | None:
    """Returns why the job needs the join engine, or None if the options allow the kernel.

    Raises `InputError` if the job needs joins and also needs the kernel: for the learned ranker,
    for --approximate or for --engine kernel.
    """
    names = [index.name for index in indices if index.length > LONGEST_PATH]
    too_long = f"{names[0]} counts paths of more than {LONGEST_PATH} links" if names else None
    obstacle = too_long or ("--engine is join" if running.engine == "join" else None)
    if obstacle and any(index.is_learned for index in indices):
        raise InputError(f"The learned ranker needs the kernel engine, but {obstacle}.")
    if obstacle and approximate:
        raise needs_kernel_error(obstacle)
    if obstacle and running.engine == "kernel":
        raise InputError(f"--engine kernel cannot run: {obstacle}. Use --engine join.")
    return obstacle


def needs_kernel_error(obstacle: str) -> InputError:
    """Returns the error for --approximate when `obstacle` rules out the kernel."""
    return InputError(f"--approximate needs the kernel engine, but {obstacle}.")


def _kind_of(rows: Rows, reading: ReadOptions) -> Kind:
    """Returns the kind of graph that these rows were read as."""
    power = 1.0 if reading.weight_power is None else reading.weight_power
    return Kind(
        rows.facts.two_sided, bool(reading.directed), power if reading.weight_column else None
    )


class LoadedGraph:
    """An input's graph on an engine, which also reads the lists of nodes and pairs for it.

    `reason` says why that engine was chosen. `time_column` is the column that the links' times came
    from, or None if they were not read.
    """

    def __init__(
        self,
        source: Any,
        context: JobContext,
        obstacle: str | None,
        check_kind: Callable[[Kind], object],
        time: bool = False,
    ) -> None:
        """Reads the input `source` and builds its graph. Raises `InputError` if it has no links.

        `obstacle` is the result of `reason_for_joins`. `check_kind` raises `InputError` for a kind
        of graph that the job cannot run on. With `time`, the links' times are read too.
        """
        self._context, reading = context, context.reading
        rows = context.runner.read(source, ReadRequest(reading, time=time))
        refusal = None
        if rows.facts.two_sided and reading.bipartite is None:
            try:
                check_kind(_kind_of(rows, reading))
            except InputError as error:
                # Only the header says that there are two sides. If they share no id, reading them
                # as one set merges nothing, and lets the job run.
                refusal, as_one_set = error, replace(reading, bipartite=False)
                rows = context.runner.read(source, ReadRequest(as_one_set, time=time))
        self._facts = facts = rows.facts
        self.has_times = time
        self.time_column = (reading.time_column or facts.time_column or "time") if time else None
        self.kind = _kind_of(rows, reading)
        self.engine: Engine
        if facts.count:
            self.engine, self.reason = context.runner.engine(rows, self.kind, obstacle)
        if not facts.count or not self.engine.census.links:
            raise InputError(
                f"The graph is empty: {facts.source} has {facts.count:,} rows, "
                "and none links two nodes."
            )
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
        if self.kind.weighted:
            cleaned = f"{loops:,} loops dropped, {repeats} added up"
        remark = "" if self.kind == PLAIN else f" ({self.kind})"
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
        if count := self.engine.count_vanishing_weights():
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
