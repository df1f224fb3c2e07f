"""A graph on an engine, as one kind of job needs it."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from pe_spark._base.errors import InputError
from pe_spark._base.kept import Kept
from pe_spark._base.run_options import RunOptions
from pe_spark._base.wording import logger
from pe_spark._graph.kind import PLAIN
from pe_spark._graph.links import Links
from pe_spark._jobs.engine import Engine
from pe_spark._jobs.engine_choice import build_engine, check_without_kernel
from pe_spark._jobs.kernel_engine import KernelEngine
from pe_spark._jobs.link_rows import LinkRows
from pe_spark._kernel.indices import Index
from pe_spark._read.conversion import Period
from pe_spark._read.options import ReadOptions
from pe_spark._read.rows import Rows
from pe_spark._read.sources import EmptyInputError
from pe_spark._read.wanted import ReadRequest
from pe_spark._search.query import Query
from pe_spark._search.request import ALLOWED, DISLIKES, LIST_COLUMNS, AttributeOptions, Request
from pe_spark._search.runner import Runner
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._graph.attributes import AttributeTable
    from pe_spark._jobs.attributes import AttributeRows, Attributes
    from pe_spark._ranker.model import Model

log = logger(__name__)

_FEWEST_LINKS_TO_SHOW_SIDES = 20
_MODELS_KEPT = 8


class JobContext(NamedTuple):
    """The runner that a job runs on, with the options for reading and running."""

    runner: Runner
    reading: ReadOptions
    running: RunOptions


class BuiltGraph:
    """A graph on an engine, which also reads the lists of nodes and pairs for it.

    `reason` says why that engine was chosen. `time_column` is the column that the links' times came
    from, or None if they have none. `kept` has the models that were trained on the graph.
    """

    def __init__(
        self, read: LinkRows, context: JobContext, obstacle: str | None, keeps_events: bool
    ) -> None:
        """`obstacle` is the result of `reason_for_joins`. Raises `InputError` without any link."""
        self.read, self.context, self.kept = read, context, Kept(_MODELS_KEPT)
        self._obstacle, self._keeps_events = obstacle, keeps_events
        self.kind, self.has_times, self._facts = read.kind, read.has_times, read.rows.facts
        self.attributes: Attributes | None = None
        self._groups: tuple[int, Held[AttributeTable]] | None = None
        self.time_column = (
            (context.reading.time_column or self._facts.time_column) if read.has_times else None
        )
        self.engine, self.reason = self._engine_on(read.rows)
        self._report()
        if context.running.largest_component:
            self.engine = self.engine.largest_component()
            log.info("The largest component has {:,} nodes and {:,} links.".format(*self.size))

    def _engine_on(self, rows: Rows) -> tuple[Engine, str]:
        """Returns an engine and the reason for it. Raises `InputError` if the rows have no link."""
        facts = rows.facts
        if facts.count:
            engine, reason = build_engine(
                self.context.runner,
                rows,
                self.kind,
                self.context.running,
                self._obstacle,
                self._keeps_events,
            )
            if engine.census.links:
                return engine, reason
        raise InputError(
            f"The graph is empty: {facts.source} has {facts.count:,} rows, "
            "and none links two nodes."
        )

    def before(self, time: float) -> tuple[Engine, Rows | None]:
        """Returns an engine on the graph that --until would give at this time, and its dislikes."""
        rows, dislikes = self.read.during(Period(stop=time))
        engine, _ = self._engine_on(rows.without("type"))
        if self.context.running.largest_component:
            engine = engine.largest_component()
        if self.attributes:
            engine = engine.with_attributes(self.attributes.tables)
        if self._groups:
            engine = cast(KernelEngine, engine).with_groups(*self._groups)
        return engine, dislikes

    def read_attributes(self, options: AttributeOptions) -> "list[AttributeRows | None]":
        """Returns the rows of the tables that the options give, for each set of nodes."""
        from pe_spark._jobs.attributes import read_attributes  # SciPy is slow to load

        wanted = partial(ReadRequest.attributes_of, self._list_options, **self._list_context)
        return read_attributes(options, self.kind, self.context.runner, wanted)

    def with_attributes(
        self, rows: "Sequence[AttributeRows | None]", model: "Model | None"
    ) -> "BuiltGraph":
        """Returns the same graph with these attributes, encoded as any model needs them."""
        from pe_spark._jobs.attributes import encode_attributes

        graph = copy(self)
        graph.attributes = encode_attributes(rows, model, self.links, self.context.runner)
        graph.engine = self.engine.with_attributes(graph.attributes.tables)
        graph.kept = Kept(_MODELS_KEPT)
        return graph

    def with_groups(self, side: int, rows: "AttributeRows", column: str) -> "BuiltGraph":
        """Returns the same graph, with one side's nodes grouped by a column of attributes."""
        from pe_spark._jobs.attributes import encode_groups

        graph, table = (
            copy(self),
            encode_groups(rows, column, side, self.links, self.context.runner),
        )
        graph._groups = side, table
        graph.engine = cast(KernelEngine, self.engine).with_groups(side, table)
        return graph

    def check_engine(self, indices: Sequence[Index], kernel_flag: str | None = None) -> None:
        """Raises `InputError` if the graph is on joins, and these indices need the kernel."""
        if self.engine.name != "kernel":
            check_without_kernel(indices, kernel_flag, self.reason)

    def check_reasons(self) -> None:
        """Raises `InputError` if two kinds of node may have been read as one set, unasked."""
        is_unstated = self.context.reading.bipartite is None and self.kind.has_unordered_pairs
        if is_unstated and self.engine.census.looks_two_sided:
            raise InputError(
                "--reasons would name the nodes of both columns, which share no id. If the first "
                "has customers, give --bipartite and an index for two sides. Otherwise give "
                "--no-bipartite."
            )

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
        """Logs what was read and dropped, and whether the graph looks two-sided."""
        facts, (nodes, links, loops, looks_two_sided) = self._facts, self.engine.census
        repeats = f"{facts.count - loops - links:,} repeats"
        cleaned = f"{loops:,} loops and {repeats} dropped"
        if self.kind.weighted or self._keeps_events:
            fate = "added up" if self.kind.weighted and not self.kind.takes_last else "merged"
            cleaned = f"{loops:,} loops dropped, {repeats} {fate}"
        remark = "" if self.kind == PLAIN else f" ({self.kind})"
        if self.kind.half_life is not None:
            remark += f"; a row's weight halves every {self.length_shown()(self.kind.half_life)}"
        log.info(f"{facts.summary()}, {cleaned}, {nodes:,} nodes, {links:,} links{remark}.")
        # Few links, or a forest, can have two sides by chance.
        is_evidence = links > max(nodes, _FEWEST_LINKS_TO_SHOW_SIDES) and not facts.two_sided
        if looks_two_sided and is_evidence and self.context.reading.bipartite is None:
            log.info(
                f"{facts.source} has no id in both columns. It is read as one set of nodes, and "
                "with --bipartite, suggestions would only cross from the first to the second."
            )

    def read_list(self, source: Any, ends: tuple[str, ...], **others: Any) -> Rows | None:
        """Returns the rows of a list of nodes or pairs, or None if `source` is None.

        `ends` names its columns of ids, and `others` are fields of its `ReadRequest`.
        """
        if source is None:
            return None
        wanted = ReadRequest.list_of(self._list_options, ends, **self._list_context, **others)
        rows = self.context.runner.read(source, wanted)
        log.info("%s.", rows.facts.summary())
        return rows

    def read_lists(self, request: Request, with_dislikes: bool = True) -> dict[str, Rows]:
        """Returns by name the rows of each list that the request names, and any `DISLIKES`."""
        query, found = Query.of(request, self.read.whole_kind), {}
        for name, source in request.lists().items():
            # On a graph with types, a list is read twice: for its ids, and then for its rows.
            typed = query.kind.typed
            others = {"side": query.side_of(name), "is_reused": typed}
            others["may_have_types"] = typed and name != "targets"
            try:
                found[name] = self.read_list(source, LIST_COLUMNS[name], **others)
            except EmptyInputError:
                if name != "exclude":
                    raise
                log.info(f"{source} is empty, so nothing is excluded.")
        if request.pairs is not None and request.top_k:
            found[ALLOWED] = found.pop("pairs")
        if with_dislikes and not request.scores_pairs and not request.similar:
            found[DISLIKES] = self.read.dislikes
        # A list that excludes nothing is as good as none.
        return {
            name: it for name, it in found.items() if it and (it.facts.count or name != "exclude")
        }

    @property
    def _list_options(self) -> ReadOptions:
        return replace(self.context.reading, bipartite=self.kind.two_sided)

    @property
    def _list_context(self) -> dict[str, Any]:
        """The fields of a `ReadRequest` that tell the reader about this graph."""
        return {"like": self._facts, "knows": self.engine.knows}
