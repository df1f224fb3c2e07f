"""A graph with types, as the jobs ask it: to search, to train and to explain."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.options import Options, flag
from pe_spark._base.wording import logger
from pe_spark._base.words import counted
from pe_spark._graph.ids import UNKNOWN
from pe_spark._graph.links import Links
from pe_spark._jobs.built_graph import BuiltGraph
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.needs import Needs
from pe_spark._kernel.explaining import numbers_of
from pe_spark._kernel.indices import Index
from pe_spark._ranker.model import Model
from pe_spark._ranker.sketch import sketch_of
from pe_spark._read.conversion import Period
from pe_spark._read.rows import Rows
from pe_spark._read.wanted import Times
from pe_spark._search.query import Query
from pe_spark._search.request import ALLOWED, ExplainOptions, Request, TrainOptions
from pe_spark._search.typed_search import TypedSearch, typed_scorer
from pe_spark._tasks.held import Held
from pe_spark._typed import training
from pe_spark._typed.graph import TypedGraph, build_graph
from pe_spark._typed.limits import Limits
from pe_spark._typed.links import TypedLinks, build_typed_links, type_names, type_numbers
from pe_spark._typed.reasons import Wording
from pe_spark._typed.scorers import RuleScorer, TypedScorer

log = logger(__name__)

RULE_SCHEMA = pa.schema(
    {"type": pa.string(), "score": pa.float64(), "rule": pa.string()}
    | {"confidence": pa.float64(), "path": pa.string()}
)
"""The columns of `explain` for the ranker, on links with types."""
_UNTYPED_ONLY = (
    *("similar", "spurious", "top", "all", "fill", "approximate", "at_most", "include_linked"),
    *("next_item", "attributes", "target_attributes"),
)
_TYPES_SHOWN = 12


def check_for_types(
    indices: Sequence[Index], options: Options, refused: Sequence[str] = _UNTYPED_ONLY
) -> None:
    """Raises `InputError` for an index or an option that does not work on links with types."""
    if names := [index.name for index in indices if not (index.has_terms or index.is_learned)]:
        raise InputError(
            f"The index {names[0]} does not work on links with types. Give --index learned, or "
            "one over paths."
        )
    if given := [name for name in refused if name in options.stated()]:
        raise InputError(
            f"{flag(given[0])} does not work on links with types. Drop it, or choose the links "
            "with --keep in place of --type-column."
        )


class TypedBuilt:
    """The links with their types. `untyped` has the bare, undirected pairs, and reads the lists."""

    def __init__(self, untyped: BuiltGraph) -> None:
        self.untyped, self.kind = untyped, untyped.read.whole_kind
        spellings = untyped.read.typed_rows.type_counts()
        self.types = type_names(spellings)
        numbers = type_numbers(self.types, (*spellings,)).tolist()
        self._numbers = dict(zip(spellings, numbers, strict=True))
        self.links = self._links_of(untyped.read.typed_rows, untyped.links)
        self.link_count = self.links.ask(lambda held: held.link_count())
        merged = " Letter case makes no other type." if len(spellings) > len(self.types) else ""
        log.info(
            f"With their {counted(len(self.types), 'type')}, there are {self.link_count:,} links "
            f"({self.kind}).{merged}"
        )

    def _links_of(self, rows: Rows, pairs: Held[Links]) -> Held[TypedLinks]:
        source, ids = self.untyped.context.runner.source(rows), pairs.derive(lambda held: held.ids)
        return build_typed_links(source, ids, self.kind, self.types, self._numbers)

    def before(self, time: float) -> tuple[Held[TypedLinks], Rows | None]:
        """Returns the links and the dislikes that --until would give at this time."""
        engine, dislikes = self.untyped.before(time)
        assert engine.links is not None
        return self._links_of(
            self.untyped.read.during(Period(stop=time))[0], engine.links
        ), dislikes

    @classmethod
    def of(
        cls, loaded: LoadedGraph, indices: Sequence[Index], model: Model | None, times: bool = False
    ) -> "TypedBuilt":
        """Returns the graph as these indices need it, with any times if `times` asks for them."""
        times |= model.uses_times if model else any(index.is_learned for index in indices)
        needs = Needs(indices, "--type-column", times=Times.IF_FOUND if times else Times.UNUSED)
        built = loaded.built(needs._replace(is_replayed=True))
        typed = built.kept.get("types", partial(cls, built))
        if model is not None:
            model.check_fit(typed.kind, built.has_times)
            theirs = model.rules.types if model.rules else ()
            if lacking := np.array(theirs)[type_numbers(typed.types, theirs) == UNKNOWN].tolist():
                log.warning(
                    f"The links lack {len(lacking):,} of the model's types, such as "
                    f"{lacking[0]!r}, so its rules with those find nothing."
                )
        return typed

    @cached_property
    def graph(self) -> Held[TypedGraph]:
        """The links, laid out for the loops."""
        return build_graph(self.links)

    def predicted(self, names: Sequence[str] | None, model: Model | None) -> list[int]:
        """Returns the numbers of the types in --predict, or else the model's, or else all."""
        if names is None and model and model.rules:
            learned = sorted({model.rules.types[relation // 2] for relation in model.rules.asked})
            if found := {*type_numbers(self.types, (*learned,)).tolist()} - {UNKNOWN}:
                return sorted(found)
            raise InputError(f"The model predicts {learned[0]!r}, and no link has that type.")
        if names is None:
            return [*range(len(self.types))]
        # A type's own name may hold a comma.
        is_type = type_numbers(self.types, tuple(names)) != UNKNOWN
        parts = ([it] if own else it.split(",") for it, own in zip(names, is_type, strict=True))
        wanted = tuple(name.strip() for own in parts for name in own)
        numbers = type_numbers(self.types, wanted)
        if UNKNOWN in numbers:
            name = wanted[int(np.argmin(numbers))]
            nearest = difflib.get_close_matches(name, self.types, _TYPES_SHOWN, cutoff=0)
            more = " and more" if len(self.types) > _TYPES_SHOWN else ""
            raise InputError(
                f"No link has the type {name!r} of --predict. They have "
                f"{', '.join(map(repr, nearest))}{more}."
            )
        return sorted({*numbers.tolist()})

    def relations(
        self, predicted: Sequence[int], side: str | None, model: Model | None
    ) -> list[int]:
        """Returns the relations for the ranker. Raises `InputError` if the model lacks any."""
        if side == "both" or (side and self.kind.has_unordered_pairs):
            raise InputError(
                "With types, --side takes left or right, on a directed or two-sided graph."
            )
        ways = (0, 1) if self.kind.directed else (int(side == "right"),)
        asked = [2 * number + way for number in predicted for way in ways]
        if model and model.rules:
            numbers = type_numbers(self.types, model.rules.types)
            learned = {2 * numbers[relation // 2] + relation % 2 for relation in model.rules.asked}
            if lacking := [relation // 2 for relation in asked if relation not in learned]:
                way = " for --side right" if side == "right" and self.kind.two_sided else ""
                raise InputError(
                    f"The model has not learned to predict {self.types[lacking[0]]!r}{way}. "
                    "Without --model, one is trained for this job."
                )
        return asked

    def query(self, request: Request, lists: dict[str, Rows]) -> Query:
        """Returns the request's query. Raises `InputError` for what types do not allow."""
        if request.reasons and not request.described_index().is_learned:
            raise InputError("With types, --reasons gives the rules of --index learned.")
        return Query.of(request, self.kind, lists)

    def model(self, given: Model | None, asked: Sequence[int], seed: int | None) -> Model:
        """Returns the given model, or else one that is trained here. Logs its figures."""
        how = tuple(asked), seed or 0
        model = given or self.untyped.kept.get(
            how, lambda: training.train(self.links, self.graph, *how)
        )
        training.announce(model)
        return model

    def search(self, request: Request, query: Query, lists: dict[str, Rows]) -> TypedSearch:
        """Returns the search for a request."""
        predicted, context = self.predicted(request.predict, request.model), self.untyped.context
        asked = self.relations(predicted, request.side, request.model)

        def scorer_for(limits: Callable[[], Held[Limits]]) -> Held[TypedScorer]:
            def make() -> Held[TypedScorer]:
                limited, index = limits(), query.index
                model = self.model(request.model, asked, request.seed) if index.is_learned else None
                return typed_scorer(index, model, self.links, self.graph, limited)

            if request.targets is not None or request.exclude is not None:
                return make()
            key = (
                query.index.key,
                request.model,
                tuple(asked),
                request.seed,
                query.lists - {"nodes", ALLOWED},
            )
            return self.untyped.kept.get(key, make)

        batch_paths = context.running.batch_paths
        return TypedSearch(
            context.runner, self.links, self.graph, query, lists, predicted, scorer_for, batch_paths
        )


def train_typed(loaded: LoadedGraph, options: TrainOptions, index: Index) -> Model:
    """Returns a model for the predicted types, with a sketch of its links."""
    check_for_types([], options)
    typed = TypedBuilt.of(loaded, [index], None)
    asked = typed.relations(typed.predicted(options.predict, None), None, None)
    model, column = typed.model(None, asked, options.seed), loaded.context.reading.type_column
    assert model.rules is not None and column is not None
    sketch = sketch_of(typed.links, TypedLinks.hashes)
    return replace(model, sketch=sketch, rules=model.rules._replace(type_column=column))


def explain_typed(loaded: LoadedGraph, a: Any, b: Any, options: ExplainOptions) -> pa.Table:
    """Returns the surest rules from `a` to `b`, those of the type with the best score first."""
    index, most = options.described_index(), options.top
    check_for_types([index], options, [name for name in _UNTYPED_ONLY if name != "top"])
    if not index.is_learned:
        raise InputError(f"With types, {index.name} counts a type's links, and has no paths.")
    typed = TypedBuilt.of(loaded, [index], options.model)
    predicted = typed.predicted(options.predict, options.model)
    asked = typed.relations(predicted, None, options.model)
    source, target = typed.links.ask(lambda held: numbers_of(held.ids, a, b))
    model, limits = typed.model(options.model, asked, options.seed), typed.graph.derive(Limits.of)

    def rows_of(held: tuple[Any, TypedLinks]) -> list[dict[str, Any]]:
        scorer: RuleScorer = held[0]
        ids, types, packing = held[1].ids, held[1].types, held[1].packing
        keys = packing.keys(np.array(source), 2 * np.array(predicted), np.array(target))
        found = scorer.describer().given(keys, most)
        reasons = [*Wording(ids, types, packing, False).reasons(keys, found.reasons)]
        scores, rows = scorer.scores(found.matrix), []
        for position in np.argsort(-scores, kind="stable"):
            own = {"type": types[predicted[position]], "score": scores[position]}
            rows += [own | reason._asdict() for reason in reasons[position]] or [own]
        return rows[:most]

    scorer = typed_scorer(index, model, typed.links, typed.graph, limits)
    return pa.Table.from_pylist(scorer.beside(typed.links).ask(rows_of), RULE_SCHEMA)
