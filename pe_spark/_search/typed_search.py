"""The answer to a query on a graph with types: a list for each question, or given pairs' scores."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._graph.csr_building import build_held_csr
from pe_spark._graph.ids import LEFT, RIGHT, UNKNOWN
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links, packed
from pe_spark._kernel.indices import POPULAR, Index
from pe_spark._kernel.path_search.scorer import IndexScorer
from pe_spark._ranker.model import Model
from pe_spark._read.rows import Rows
from pe_spark._search.query import Query
from pe_spark._search.reasons import as_column
from pe_spark._search.request import ALLOWED
from pe_spark._search.runner import Runner, task_count
from pe_spark._search.search import HUBS_SHOWN, Estimate
from pe_spark._search.sizing import JobSize, describe_needs
from pe_spark._search.typed_lists import TypedList, limits_of, match_list, only_type
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import distinct
from pe_spark._tasks.space import piece_of
from pe_spark._typed.features import DEPTH
from pe_spark._typed.graph import TypedGraph
from pe_spark._typed.limits import Limits
from pe_spark._typed.links import TypedLinks
from pe_spark._typed.reasons import Wording
from pe_spark._typed.scorers import (
    PopularScorer,
    RuleScorer,
    TypedScorer,
    UntypedScorer,
    best_first,
    scored_among,
)
from pe_spark._typed.training import scorer_of
from pe_spark._write.table import Table

_STEPS_PER_QUESTION = 400_000
"""About what the bounded work on a question costs, counted in the kernel's steps."""
_BATCH_STEPS_PER_CORE = 25 * 10**9
_AT_ONCE = 1 << 16
_SAMPLED_FOR_TIME = 200


class _Questions(NamedTuple):
    """The keys of the questions are each of `starts` plus each of `relations`."""

    starts: Ints
    relations: Ints
    allowed: Ints | None = None
    """The only arcs that the lists may hold, ascending, if --pairs lists them."""

    def of_task(self, task: int, tasks: int) -> Iterator[Ints]:
        """Yields one task's questions in ascending chunks."""
        own, step = self.starts[task::tasks], max(_AT_ONCE // len(self.relations), 1)
        for start in range(0, len(own), step):
            yield (own[start : start + step, None] + self.relations).ravel()


class _Plan(NamedTuple):
    """All that a task needs."""

    scorer: TypedScorer
    links: TypedLinks
    wanted: _Questions | TypedList


def typed_scorer(
    index: Index,
    model: Model | None,
    links: Held[TypedLinks],
    graph: Held[TypedGraph],
    limits: Held[Limits],
) -> Held[TypedScorer]:
    """Returns the scorer for an index on the graph of these links. The ranker needs the `model`."""
    if index.name == POPULAR:
        return graph.derive(PopularScorer, limits)
    if index.is_learned:
        assert model is not None
        return graph.derive(partial(scorer_of, model, links.ask(lambda it: it.types)), limits)
    first_right = links.ask(lambda held: held.ids.span(RIGHT).start)

    def untyped(own: TypedGraph, limited: Limits, laid_out: Any) -> TypedScorer:
        return UntypedScorer(own, limited, IndexScorer.of(index, *laid_out), first_right)

    return graph.derive(untyped, limits, build_held_csr(links.derive(_untyped)))


def _untyped(links: TypedLinks) -> Links:
    a, _, b = links.packing.parts(links.keys)
    kind = Kind(links.kind.two_sided)
    return Links(kind, links.ids, distinct(packed(np.minimum(a, b), np.maximum(a, b))))


class TypedSearch:
    """Implements `Search`. `predicted` are the numbers of the types to suggest."""

    def __init__(
        self,
        runner: Runner,
        links: Held[TypedLinks],
        graph: Held[TypedGraph],
        query: Query,
        lists: Mapping[str, Rows],
        predicted: list[int],
        scorer_for: Callable[[Callable[[], Held[Limits]]], Held[TypedScorer]],
        batch_paths: int | None,
    ) -> None:
        """`scorer_for` may have to train a model, so it is called only when needed."""
        self._runner, self._links, self._graph, self._query = runner, links, graph, query
        limits = partial(limits_of, runner, links, graph, lists, query.sides[1])
        self._scorer, self._wanted = partial(scorer_for, limits), self._wanted_in(lists, predicted)
        self._size, id_types = links.derive(_size_and_types, self._wanted).ask(lambda it: it)
        self.schema = query.schema(id_types, pa.string())
        steps = float(self._size * _STEPS_PER_QUESTION)
        batches = math.ceil(steps / (batch_paths or _BATCH_STEPS_PER_CORE * links.cores))
        each = min(query.top_k or 1, links.ask(lambda held: held.ids.nodes))
        self.estimate = Estimate(steps, self._size * each, max(min(batches, self._size), 1), steps)

    def _wanted_in(self, lists: Mapping[str, Rows], predicted: list[int]) -> Held[Any]:
        """Returns the `_Questions`, or the list of given pairs."""
        links, side = self._links, self._query.sides[0]
        if "pairs" in lists:
            return self._matched("pairs", lists["pairs"], predicted)
        nodes = [self._matched("nodes", lists["nodes"], predicted)] if "nodes" in lists else []
        has_types = "nodes" in lists and lists["nodes"].has_types
        questions = links.derive(partial(_questions, predicted, side, has_types), *nodes)
        if ALLOWED not in lists:
            return questions
        allowed = self._matched("pairs", lists[ALLOWED], predicted)
        return links.derive(partial(_among, side), questions, allowed)

    def _matched(self, name: str, rows: Rows, predicted: list[int]) -> Held[TypedList]:
        """Returns a list of nodes or pairs. Raises `InputError` if it has other types."""
        links, side = self._links, self._query.sides[0]
        otherwise = only_type(name, rows, predicted) if name == "pairs" else predicted[0]
        listed = match_list(self._runner, links, name, rows, side, otherwise)
        if others := {*listed.ask(lambda held: held.types.tolist())} - {UNKNOWN, *predicted}:
            raise InputError(
                f"--{name} asks for the type {links.ask(lambda held: held.types)[min(others)]!r}, "
                "which --predict or the model leaves out."
            )
        return listed

    @cached_property
    def _plan(self) -> Held[_Plan]:
        return self._scorer().derive(_Plan, self._links, self._wanted)

    def _rows(self) -> Callable[[_Plan, int, int], Iterator[pa.RecordBatch]]:
        rows = _pair_rows if "pairs" in self._query.lists else _best_rows
        return partial(rows, self._query, self.schema)

    def seconds(self) -> float | None:
        """Returns the time of a sample, scaled to all questions and cores."""
        if self._query.must_train:
            return None
        rows, tasks = self._rows(), self._size // _SAMPLED_FOR_TIME + 1

        def timed(plan: _Plan) -> float:
            times = []
            for _ in range(2):  # the first may have to load the loops
                started = time.perf_counter()
                for _batch in rows(plan, 0, tasks):
                    pass
                times.append(time.perf_counter() - started)
            return min(times)

        return self._plan.ask(timed) * tasks / min(self._links.cores, tasks)

    def needs(self) -> dict[str, str]:
        """Returns the lines of --dry-run, for arcs that take as much as weighted ones do."""
        sizes = self._links.ask(
            lambda it: (it.ids.nodes, len(it.keys), sum(side.nbytes for side in it.ids.sides))
        )
        size = JobSize(*sizes, 0, True, 1 + self._query.must_train, None, 0)
        return describe_needs(size, self.estimate.rows, *self._runner.executor())

    def hubs(self) -> list[tuple[Any, int]]:
        """Returns the nodes with the most links, of all types."""

        def largest(held: tuple[TypedLinks, TypedGraph]) -> list[tuple[Any, int]]:
            ids, degrees = held[0].ids, held[1].degrees
            numbers = np.argsort(-degrees, kind="stable")[:HUBS_SHOWN]
            return [(ids.value(number), int(degrees[number])) for number in numbers]

        return self._links.beside(self._graph).ask(largest)

    def batch(self, number: int) -> Table:
        """Returns the rows of one batch."""
        return self._batch_of(number, self.estimate.batches)

    def everything(self) -> Table:
        """Returns the rows of all batches."""
        return self._batch_of(0, 1)

    def recall(self) -> None:
        """Returns None, as there is no budget to choose."""

    def _batch_of(self, number: int, batches: int) -> Table:
        rows, tasks = self._rows(), task_count(self.estimate.paths / batches, self._links.cores)
        if "pairs" in self._query.lists:  # their tasks take ranges, where others take turns
            first, step = number * tasks, 1
        else:
            first, step = number, batches
        return self._runner.table(
            self._plan,
            lambda plan, task: rows(plan, first + step * task, batches * tasks),
            tasks,
            self.schema,
        )


def _questions(
    predicted: Sequence[int],
    side: int,
    has_types: bool,
    links: TypedLinks,
    listed: TypedList | None = None,
) -> _Questions:
    """Returns the questions of the listed nodes, or of all on this side."""
    relations, span = 2 * np.array(predicted) + side, links.ids.span(side)
    if listed is None:
        return _Questions(np.arange(span.start, span.stop) * links.packing.relations, relations)
    nodes, types, _ = listed.ends()
    is_known, starts = np.minimum(nodes, types) != UNKNOWN, nodes * links.packing.relations
    if has_types:
        starts, relations = starts + 2 * types + side, np.zeros(1, np.int64)
    return _Questions(distinct(starts[is_known]), relations)


def _among(side: int, links: TypedLinks, questions: _Questions, pairs: TypedList) -> _Questions:
    """Returns those of the questions that have any of the pairs, with these as their arcs."""
    (a, types, b), packing = pairs.known_ends(), links.packing
    arcs = distinct(packing.keys(b, 2 * types + 1, a) if side else packing.keys(a, 2 * types, b))
    own = distinct(arcs // packing.nodes)
    starts = np.append(-packing.relations, questions.starts)
    is_asked = np.isin(own - starts[starts.searchsorted(own, "right") - 1], questions.relations)
    return _Questions(own[is_asked], np.zeros(1, np.int64), arcs)


def _size_and_types(links: TypedLinks, wanted: _Questions | TypedList) -> tuple[int, Any]:
    """Returns the number of questions or pairs, and the types of the ids in the output."""
    if isinstance(wanted, TypedList):
        return len(wanted.rows.keys), wanted.listed.ids.types
    return len(wanted.starts) * len(wanted.relations), links.ids.types


def _best_rows(
    query: Query, schema: pa.Schema, plan: _Plan, task: int, tasks: int
) -> Iterator[pa.RecordBatch]:
    """Yields the lists of one task's questions."""
    (scorer, links, wanted), top_k = plan, query.top_k or 0
    ids, packing, names = links.ids, links.packing, pa.array(links.types)
    assert isinstance(wanted, _Questions)
    for questions in wanted.of_task(task, tasks):
        found = (
            scorer.candidates(questions, max(top_k, DEPTH))
            if wanted.allowed is None
            else scored_among(scorer, questions, wanted.allowed)
        )
        for keys, scores in found:
            order, ranks = best_first(keys, scores, packing.nodes)
            kept = order[ranks <= top_k]
            sources, relations, targets = packing.parts(keys[kept])
            a, b = (targets, sources) if query.side == "right" else (sources, targets)
            columns = [ids.take(LEFT, a), names.take(relations // 2), ids.take(RIGHT, b)]
            columns += [scores[kept], ranks[ranks <= top_k].astype(np.int32)]
            columns += _reasons(query, schema, plan, keys[kept])
            yield pa.record_batch(columns, schema=schema)


def _pair_rows(
    query: Query, schema: pa.Schema, plan: _Plan, task: int, tasks: int
) -> Iterator[pa.RecordBatch]:
    """Yields one task's given pairs. A loop, or a pair with anything unknown, scores -inf."""
    listed = cast(TypedList, plan.wanted)
    own, piece = listed.rows, piece_of(len(listed.rows.keys), task, tasks)
    for start in range(piece.start, piece.stop, _AT_ONCE):
        rows = slice(start, min(start + _AT_ONCE, piece.stop))
        a, types, b = ends = listed.ends(rows)
        is_known = (np.min(ends, axis=0) != UNKNOWN) & (a != b)
        keys = np.where(is_known, plan.links.packing.keys(a, 2 * types, b), UNKNOWN)
        arcs, positions = np.unique(keys[is_known], return_inverse=True)
        scores: Floats = np.full(len(keys), -np.inf)
        scores[is_known] = plan.scorer.given(arcs)[positions]
        a, relations, b = own.packing.parts(own.keys[rows])
        names = pa.array(own.types if any(own.types) else [plan.links.types[listed.types[0]]])
        ids = listed.listed.ids
        columns = [ids.take(LEFT, a), names.take(relations // 2), ids.take(RIGHT, b), scores]
        yield pa.record_batch(columns + _reasons(query, schema, plan, keys), schema=schema)


def _reasons(query: Query, schema: pa.Schema, plan: _Plan, keys: Ints) -> list[pa.Array]:
    """Returns the column `reasons` for arcs, which may be `UNKNOWN`, if the query has it."""
    if not query.reasons:
        return []
    links, arcs = plan.links, np.unique(keys[keys != UNKNOWN])
    found = cast(RuleScorer, plan.scorer).describer().given(arcs, query.reasons).reasons
    wording = Wording(links.ids, links.types, links.packing, hides_others=links.kind.two_sided)
    by_arc = dict(zip(arcs.tolist(), wording.reasons(arcs, found), strict=True))
    lists = [by_arc.get(key, []) for key in keys.tolist()]
    offsets = np.cumsum([0, *map(len, lists)]).astype(np.int32)
    texts = pa.array([str(reason) for own in lists for reason in own], pa.string())
    return [as_column(offsets, texts, schema.field("reasons").type)]
