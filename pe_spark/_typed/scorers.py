"""The scorers of arcs: the ranker, and as baselines popularity and the untyped indices."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._kernel.path_search.scorer import IndexScorer
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, SearchSpec
from pe_spark._ranker.forest import Forest
from pe_spark._tasks.sorting import ranges_of
from pe_spark._typed.features import FEATURES, Describer
from pe_spark._typed.graph import TypedGraph
from pe_spark._typed.limits import Limits
from pe_spark._typed.paths import RuleTable

Scored = Iterator[tuple[Ints, Floats]]
"""Chunks of the keys of arcs and their scores. All of a question's arcs are in one chunk."""

_POPULARITY_WEIGHT = 0.25
_QUESTIONS_AT_ONCE = 1024


class TypedScorer(Protocol):
    """Scores arcs on one graph, within the user's limits. Threads may share it."""

    @property
    def graph(self) -> TypedGraph: ...

    @property
    def limits(self) -> Limits: ...

    def candidates(self, questions: Ints, depth: int) -> Scored:
        """Yields at least `depth` candidates of each ascending question, if it has so many."""

    def given(self, keys: Ints) -> Floats:
        """Returns the scores of distinct, ascending arcs."""


class RuleScorer(NamedTuple):
    """The ranker. Without a `forest`, a score is the target's evidence and a little popularity."""

    graph: TypedGraph
    limits: Limits
    rules: RuleTable
    forest: Forest | None = None

    def describer(self, depth: int = 0) -> Describer:
        """Returns a new describer, for one thread."""
        return Describer(self.graph, self.rules, self.limits, depth)

    def candidates(self, questions: Ints, depth: int) -> Scored:
        """Yields the candidates in chunks."""
        describer = self.describer(depth)
        for start in range(0, len(questions), describer.questions_at_once):
            found = describer.candidates(questions[start : start + describer.questions_at_once])
            yield found.keys, self.scores(found.matrix)

    def given(self, keys: Ints) -> Floats:
        """Returns the scores of distinct, ascending arcs."""
        return self.scores(self.describer().given(keys).matrix)

    def scores(self, matrix: Floats) -> Floats:
        """Returns the score for each row of features."""
        if self.forest is not None:
            return self.forest.scores(matrix.T)
        evidence, popularity = (matrix[:, FEATURES.index(it)] for it in ("evidence", "popularity"))
        return np.asarray(evidence.astype(float) + _POPULARITY_WEIGHT * popularity.astype(float))


class PopularScorer(NamedTuple):
    """Scores a target by how many links of the asked type it has."""

    graph: TypedGraph
    limits: Limits

    def candidates(self, questions: Ints, depth: int) -> Scored:
        """Yields the candidates in chunks."""
        (nodes, relations, _), limits = self.graph.packing, self.limits
        for some, needed in _with_depths(self, questions, depth):
            first, stop = (limits.popular_offsets[some % relations + n] for n in (0, 1))
            sizes = np.minimum(stop - first, needed)
            keys = np.repeat(some * nodes, sizes) + limits.popular[ranges_of(first, sizes)]
            keys = keys[limits.allows(self.graph, keys)]
            yield keys, self.given(keys)

    def given(self, keys: Ints) -> Floats:
        """Returns the scores of arcs."""
        _, asked, targets = self.graph.packing.parts(keys)
        back = targets * self.graph.packing.relations + (asked ^ self.graph.packing.flip)
        return np.diff(self.graph.answer_ranges(back))[:, 0].astype(float)


class UntypedScorer(NamedTuple):
    """Scores a pair by an index over all links, without their types and directions."""

    graph: TypedGraph
    limits: Limits
    index: IndexScorer  # type: ignore[assignment]  # tuple.index is not needed
    first_right: int
    """As in `SearchSpec`."""

    def candidates(self, questions: Ints, depth: int) -> Scored:
        """Yields the candidates in chunks."""
        (nodes, relations, _), csr = self.graph.packing, self.index.csr
        roles = np.where(self.limits.is_target[csr.numbers], SOURCE | TARGET, SOURCE).astype(
            np.int8
        )
        spec = SearchSpec(roles, 0, includes_linked=True, first_right=self.first_right)
        places = csr.places()
        for some, needed in _with_depths(self, questions, depth):
            sources = np.sort(places[np.unique(some // relations)])
            lists = [*self.index.best(spec._replace(keep=min(needed, nodes)), sources)]
            if not lists:
                continue
            src, dst, scores, _ = map(np.concatenate, zip(*lists, strict=True))
            order = np.argsort(src, kind="stable")
            first, stop = src[order].searchsorted([some // relations, some // relations + 1])
            rows = order[ranges_of(first, stop - first)]
            keys = np.repeat(some * nodes, stop - first) + dst[rows]
            is_allowed = self.limits.allows(self.graph, keys)
            yield keys[is_allowed], scores[rows][is_allowed]

    def given(self, keys: Ints) -> Floats:
        """Returns the scores of arcs."""
        (sources, _, targets), places = self.graph.packing.parts(keys), self.index.csr.places()
        return self.index.pairs(places[sources], places[targets])


def _with_depths(scorer: TypedScorer, questions: Ints, depth: int) -> Iterator[tuple[Ints, int]]:
    """Yields questions with a length of list that leaves `depth` once the limits are applied."""
    graph = scorer.graph
    for start in range(0, len(questions), _QUESTIONS_AT_ONCE):
        some = questions[start : start + _QUESTIONS_AT_ONCE]
        owners = scorer.limits.ruled_out(graph, some) // graph.packing.nodes
        lost = 1 + owners.searchsorted(some, "right") - owners.searchsorted(some)
        doublings = np.frexp(np.maximum(lost, depth))[1]
        for own in np.unique(doublings).tolist():
            yield some[doublings == own], depth + 2**own


def scored_among(scorer: TypedScorer, questions: Ints, arcs: Ints) -> Scored:
    """Yields those of the ascending arcs that are of these questions, and within the limits."""
    nodes = scorer.graph.packing.nodes
    for start in range(0, len(questions), _QUESTIONS_AT_ONCE):
        some = questions[start : start + _QUESTIONS_AT_ONCE]
        first, stop = arcs.searchsorted([some * nodes, (some + 1) * nodes])
        keys = arcs[ranges_of(first, stop - first)]
        keys = keys[scorer.limits.allows(scorer.graph, keys)]
        yield keys, scorer.given(keys)


def best_first(keys: Ints, scores: Floats, nodes: int) -> tuple[Ints, Ints]:
    """Returns the order by question, falling score and target, and each rank there, from 1."""
    order = np.lexsort((keys, -scores, keys // nodes))
    questions = keys[order] // nodes
    return order, np.arange(1, len(keys) + 1) - questions.searchsorted(questions)
