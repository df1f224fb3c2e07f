"""An input that is read once, and that every job then asks for its graph.

A job says what it `Needs`: times, events, an engine. Jobs that agree in those share one built
graph, so a question gets the same answer whatever was asked before it.
"""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any

from pe_spark._base.errors import InputError
from pe_spark._base.kept import Kept
from pe_spark._base.options import flag
from pe_spark._jobs.built_graph import BuiltGraph, JobContext
from pe_spark._jobs.engine_choice import reason_for_joins
from pe_spark._jobs.link_rows import LinkRows
from pe_spark._jobs.needs import Needs
from pe_spark._kernel.indices import CONTENT, Index
from pe_spark._read.options import ReadOptions
from pe_spark._read.rows import Rows
from pe_spark._read.wanted import ReadRequest, Times
from pe_spark._search.request import ATTRIBUTE_TABLES, AttributeOptions, Request

if TYPE_CHECKING:
    from pe_spark._jobs.attributes import AttributeRows
    from pe_spark._ranker.model import Model

_KEPT = 16


class LoadedGraph:
    """The links of one input, and the graphs that have been built from them.

    After `load`, it serves any number of jobs. Otherwise it serves one, and reads only what that
    one needs.
    """

    def __init__(self, source: Any, context: JobContext) -> None:
        self.source, self.context, self._kept = source, context, Kept(_KEPT)
        self._untimed: Rows | None = None
        self._timed: Rows | InputError
        """The rows with any times, or what is wrong with those."""
        self._attribute_rows: list[AttributeRows | None] = []

    def load(self, attributes: AttributeOptions) -> BuiltGraph:
        """Reads all that any job may need, and returns the graph for an index over paths."""
        self.read_rows()
        built = self.built(Needs())
        if attributes.has_attributes:
            self._attribute_rows = built.read_attributes(attributes)
        return built

    def read_rows(self) -> None:
        """Reads the links for any number of jobs, unless that was done."""
        if self._untimed is not None:
            return
        try:
            self._timed = self._untimed = self._read(Times.IF_FOUND, is_reused=True)
        except InputError as fault:
            self._timed = fault
        # A fault of the times must neither stop the jobs that use none, nor cost them a row.
        if not self._untimed or (self._untimed.facts.skipped and self._untimed.facts.time_column):
            self._untimed = self._read(Times.UNUSED, is_reused=True)

    def has_types(self, model: "Model | None", predict: object) -> bool:
        """Returns whether the links have types, which a model may bring and `predict` needs."""
        self._adopt(model)
        has_types = self.context.reading.type_column is not None
        if predict and not has_types:
            raise InputError("--predict names types of link, so it needs --type-column.")
        return has_types

    def _adopt(self, model: "Model | None") -> None:
        """Takes the model's options for reading, unless the rows are read already."""
        if model is not None and self._untimed is None:
            self.context = self.context._replace(reading=model.reading_for(self.context.reading))

    def reweighed(self, reading: ReadOptions) -> "LoadedGraph":
        """Returns the rows that were read, with another half-life or power, and nothing built."""
        other = copy(self)
        other.context, other._kept = self.context._replace(reading=reading), Kept(_KEPT)
        return other

    def built(self, needs: Needs) -> BuiltGraph:
        """Returns the graph as a job needs it. Raises `InputError` if the job cannot run on it."""
        obstacle = reason_for_joins(needs.indices, self.context.running, needs.kernel_flag)
        read = self._link_rows(needs)
        built = self._kept.get(
            (read, obstacle, needs.events),
            lambda: BuiltGraph(read, self.context, obstacle, needs.events),
        )
        built.check_engine(needs.indices, needs.kernel_flag)
        return built

    def with_attributes(
        self,
        built: BuiltGraph,
        options: AttributeOptions,
        indices: Sequence[Index],
        model: "Model | None" = None,
    ) -> BuiltGraph:
        """Returns the graph with the options' attributes, as the indices and rules use them.

        Raises `InputError` if they are bad, or not what the model was trained on. So it does if
        nothing uses them, unless `load` has read them.
        """
        if not options.has_attributes and not (model and model.attributes):
            return built
        request = options if isinstance(options, Request) else Request.of({})
        rows, are_own = self._attributes_for(built, options), bool(self._attribute_rows)
        has_values = any(own and own.has_values for own in rows)
        has_content = any(index.name == CONTENT for index in indices)
        if has_content and not has_values:
            raise InputError("The index content needs attributes beside the ids.")
        has_ranker = any(index.is_learned for index in indices)
        ranker_uses = has_ranker and (model is None or bool(model.attributes) or not has_values)

        def kept(key: Hashable, make: Callable[[], BuiltGraph]) -> BuiltGraph:
            return self._kept.get((built, key), make) if are_own else make()

        if has_content or ranker_uses or (request.fill and built.engine.name == "kernel"):
            built = kept(model and model.attributes, partial(built.with_attributes, rows, model))
        elif not (are_own or request.per):
            remedy = "Train the model with them" if model else "Give --index content or learned"
            raise InputError(f"Nothing here uses the attributes. {remedy}, or leave them out.")
        if request.per is None:
            return built
        side = min(request.target_side, len(rows) - 1)
        if (of_targets := rows[side]) is None:
            table = flag([*ATTRIBUTE_TABLES][side])
            raise InputError(f"--per names a column of the targets' attributes. Give {table}.")
        return kept((side, request.per), partial(built.with_groups, side, of_targets, request.per))

    def _attributes_for(
        self, built: BuiltGraph, options: AttributeOptions
    ) -> "Sequence[AttributeRows | None]":
        """Returns the rows of attributes for each of the graph's sets of nodes."""
        if not self._attribute_rows:
            built.check_engine([], "--attributes")
            return built.read_attributes(options)
        if not built.kind.two_sided and any(self._attribute_rows[1:]):
            return [None]  # those of two sides say nothing of one set
        return self._attribute_rows[: 1 + built.kind.two_sided]

    def _read(self, times: Times, is_reused: bool) -> Rows:
        runner, reading, _ = self.context
        times = Times.NEEDED if reading.needs_times else times
        return runner.read(self.source, ReadRequest(reading, times=times, is_reused=is_reused))

    def _rows(self, needs: Needs) -> Rows:
        """Returns the checked rows, with their times if the job needs those."""
        self._adopt(needs.model)
        if self._untimed is None:
            return self._read(needs.times, needs.is_replayed)
        times = Times.NEEDED if self.context.reading.needs_times else needs.times
        if times == Times.UNUSED:
            return self._untimed
        if isinstance(self._timed, InputError):
            raise InputError(str(self._timed))
        if times == Times.NEEDED and self._timed.facts.time_column is None:
            raise InputError(
                f"{self._timed.facts.source} seems to hold no times, which this job needs. If a "
                "column has them, name it with --time-column."
            )
        return self._timed

    def _link_rows(self, needs: Needs) -> LinkRows:
        """Returns the rows of the links, as one set of nodes if the job cannot run on two."""
        rows, reading = self._rows(needs), self.context.reading
        uses_times = needs.times != Times.UNUSED and rows.facts.time_column is not None
        read = self._kept.get(uses_times, lambda: LinkRows(rows, reading, uses_times))
        try:
            needs.check(read.kind)
        except InputError as refusal:
            if not read.kind.two_sided or reading.bipartite is not None:
                raise
            read = self._kept.get((read, "one set"), partial(read.as_one_set, refusal))
            needs.check(read.kind)
        return read
