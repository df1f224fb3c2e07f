"""One split on the kernel. Each answer is spread over as many tasks as there are cores."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._base.kept import Kept
from pe_spark._evaluation import prepared_split
from pe_spark._evaluation.list_metrics import (
    AnswerCounts,
    AnswerKey,
    Hit,
    ListCounts,
    answer_key,
    find_hits,
)
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.own_negatives import OwnRanks, count_ahead, groups_of_test_links
from pe_spark._evaluation.prepared_split import PreparedSplit
from pe_spark._evaluation.splits import Split
from pe_spark._evaluation.trial import BestPairs, Outline, Survey
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.links import Links, unpacked
from pe_spark._graph.lists import Listed
from pe_spark._kernel.histogram import bins_of
from pe_spark._kernel.path_search.spec import TARGET
from pe_spark._search.matching import matched_to
from pe_spark._search.plan import SearchPlan
from pe_spark._search.planning import Planner
from pe_spark._search.query import Query
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import Held

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

Result = TypeVar("Result")

_KEPT = 6
"""Enough for the next index to find the neighbour lists of the last."""
_FOR_NODES = 1
"""Keeps the draw of a sample of nodes apart from those of the run's pairs."""


class Negatives(NamedTuple):
    """The given negatives, by the numbers of the split."""

    distinct: Listed
    grouped: Block
    """Every row, as `group_negatives` gives them."""
    by_link: bool


class KernelTrial:
    """Implements `Trial`. Lists come from `training`, by the same planner as in `score`."""

    def __init__(
        self,
        split: Held[Split],
        training: Held[Links],
        lists: Held[Mapping[str, Listed]],
        negatives: Held[Negatives | None],
        queries: Sequence[Query],
        model: "Model | None",
        options: EvaluateOptions,
        run: int,
    ) -> None:
        self._training, self._negatives, self._model = training, negatives, model
        self._split, self._indices = split, [query.index for query in queries]
        self._best_test_scores: dict[int, list[tuple[Floats, Ints]]] = {}
        self._kept = Kept(_KEPT)

        query, sample_size, seed = queries[0], options.sample_nodes, [options.seed, run, _FOR_NODES]
        ids = training.derive(lambda held: held.ids)

        def answers(drawn: Split, listed: Mapping[str, Listed], graph: Links) -> AnswerKey:
            sample = (sample_size, np.random.default_rng(seed)) if sample_size else None
            return answer_key(drawn, listed, graph.ids, query, sample)

        self._answers = split.derive(answers, lists, training)
        self._lists = {
            name: matched_to(ids, lists.derive(itemgetter(name)), name, query)
            for name in query.lists
        }

    @cached_property
    def _prepared(self) -> Held[PreparedSplit]:
        return prepared_split.prepare_split(self._split, self._indices, self._model)

    @cached_property
    def outline(self) -> Outline:
        return self._prepared.ask(lambda prepared: prepared.outline)

    @property
    def answers(self) -> AnswerCounts:
        return self._answers.ask(lambda key: key.counts)

    @property
    def has_new_links(self) -> bool:
        return self._split.ask(lambda split: bool(split.is_test.any()))

    def lists(self, query: Query) -> ListCounts:
        planner = Planner(self._training, self._lists, query, lambda: self._model, self._kept)
        plan, tasks = planner.plan.beside(self._answers), self._training.cores
        parts = plan.map(lambda held, task: find_hits(*held, task, tasks), tasks)
        sources, by_part, targets = plan.ask(lambda held: _totals(*held))
        plan.release()
        suggested = np.unique(np.concatenate([found for _, found in parts]))
        by_task = zip(*(hits for hits, _ in parts), strict=True)
        hits, *others = (sum(own, Counter[Hit]()) for own in by_task)
        whole = ListCounts(hits, sources, len(suggested), targets, {})
        return whole._replace(
            parts={
                name: whole._replace(hits=own, sources=by_part[name])
                for name, own in zip(by_part, others, strict=True)
            }
        )

    def _in_tasks(self, work: Callable[[PreparedSplit, int, int], Result]) -> list[Result]:
        tasks = self._prepared.cores
        return self._prepared.map(lambda prepared, task: work(prepared, task, tasks), tasks)

    def linked_pairs_by_class(self) -> Ints:
        return self._prepared.ask(prepared_split.linked_pairs_by_class)

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        def highest(prepared: PreparedSplit, task: int, tasks: int) -> list[tuple[Floats, Ints]]:
            _, scores = prepared_split.scores_of(prepared, unpacked(prepared.test), task, tasks)
            return [_highest([(own, np.ones(len(own), np.int64))], most) for own in scores]

        if most not in self._best_test_scores:
            by_index = zip(*self._in_tasks(highest), strict=True)
            self._best_test_scores[most] = [_highest(parts, most) for parts in by_index]
        return self._best_test_scores[most]

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        return self._prepared.ask(partial(prepared_split.test_ranks, most=most))

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags, Flags]:
        def scored(
            prepared: PreparedSplit, task: int, tasks: int
        ) -> tuple[Ints, Floats, Flags, Flags]:
            starts, ends = prepared.pools[LEFT][a], prepared.pools[RIGHT][b]
            own, scores = prepared_split.scores_of(prepared, (starts, ends), task, tasks)
            starts, ends = starts[own], ends[own]
            is_cold = prepared.is_cold[starts] | prepared.is_cold[ends]
            return own, scores, prepared_split.is_taken(prepared, starts, ends), is_cold

        rows, scores, is_taken, is_cold = (
            np.concatenate(parts, axis=-1) for parts in zip(*self._in_tasks(scored), strict=True)
        )
        order = np.argsort(rows)
        return scores[:, order], is_taken[order], is_cold[order]

    def survey(self, cuts: list[Floats], top: int) -> list[Survey]:
        by_task = self._in_tasks(
            lambda prepared, task, tasks: prepared_split.survey(prepared, cuts, top, task, tasks)
        )
        surveys = []
        for parts in zip(*by_task, strict=True):
            best = None if parts[0].best is None else BestPairs.of([p.best for p in parts], top)
            surveys.append(Survey(np.sum([part.moves for part in parts], axis=0), best))
        return surveys

    def _with_negatives(
        self, work: Callable[[PreparedSplit, Negatives, int, int], Result]
    ) -> list[Result]:
        def run(held: tuple[PreparedSplit, Negatives | None], task: int) -> Result:
            prepared, negatives = held
            assert negatives is not None
            return work(prepared, negatives, task, tasks)

        tasks = self._prepared.cores
        return self._prepared.beside(self._negatives).map(run, tasks)

    def bin_negatives(self, cuts: list[Floats]) -> list[Ints]:
        def binned(
            prepared: PreparedSplit, negatives: Negatives, task: int, tasks: int
        ) -> list[Ints]:
            _, scores = prepared_split.scores_of(
                prepared, negatives.distinct.ends(slice(None)), task, tasks
            )
            return [
                np.bincount(bins_of(own, found), minlength=2 * len(own) + 1)
                for own, found in zip(cuts, scores, strict=True)
            ]

        return [np.sum(parts, axis=0) for parts in zip(*self._with_negatives(binned), strict=True)]

    def own_ranks(self) -> OwnRanks:
        def counted(
            prepared: PreparedSplit, negatives: Negatives, task: int, tasks: int
        ) -> tuple[Ints, Ints]:
            """Returns each ranking's test link, and by index what `count_ahead` gives for it."""
            groups, links = groups_of_test_links(
                prepared.split.links, prepared.test, negatives.by_link
            )
            rows = negatives.grouped
            is_used = np.isin(rows["group"], groups)
            pairs = rows["start"][is_used], rows["end"][is_used]
            own, scores = prepared_split.scores_of(prepared, pairs, task, tasks)
            _, test_scores = prepared_split.scores_of(prepared, unpacked(prepared.test), 0, 1)
            counts = [
                count_ahead(groups, positive[links], rows["group"][is_used][own], negative)
                for positive, negative in zip(test_scores, scores, strict=True)
            ]
            return links, np.array(counts)

        parts = self._with_negatives(counted)
        links, counts = parts[0][0], np.sum([counts for _, counts in parts], axis=0)
        has_any = counts[0, 0] > 0
        ranks = [Counter((doubled_ahead[has_any] + 2).tolist()) for _, doubled_ahead in counts]
        return OwnRanks(ranks, len(np.unique(links[has_any])), int(counts[0, 0].max(initial=0)))


def _totals(plan: SearchPlan, key: AnswerKey) -> tuple[int, dict[str, int], int]:
    """Returns the number of measured sources, the same for each part, and the number of targets."""
    by_part = {name: own.all_sources for name, own in key.parts.items()}
    return key.whole.all_sources, by_part, int(np.count_nonzero(plan.layout.spec.roles & TARGET))


def _highest(parts: Sequence[tuple[Floats, Ints]], most: int) -> tuple[Floats, Ints]:
    scores, counts = map(np.concatenate, zip(*parts, strict=True))
    values, rows = np.unique(scores, return_inverse=True)
    return values[-most:], np.bincount(rows, counts, len(values)).astype(np.int64)[-most:]
