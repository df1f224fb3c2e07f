"""Trains the ranker for links with types. Only rules and a bounded sample reach this process.

A fold hides a tenth of the predicted links, counts the rules on the rest, and describes the
candidates of the hidden links' questions. The trees learn which of those are hidden.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._graph.ids import RIGHT, UNKNOWN
from pe_spark._graph.links import contains
from pe_spark._graph.numbering import GOLDEN_RATIO
from pe_spark._kernel.indices import LEARNED
from pe_spark._ranker.examples import LabelledPairs
from pe_spark._ranker.fitting import check_lightgbm, fit_trees
from pe_spark._ranker.forest import Forest
from pe_spark._ranker.model import LISTS, Model, Part
from pe_spark._ranker.rules import BINS, LONGEST_RULE, RULES, Rules
from pe_spark._ranker.training import FEWEST_LINKS
from pe_spark._tasks.held import Held
from pe_spark._typed import hiding
from pe_spark._typed.counting import Counted, count_rules, longest_possible
from pe_spark._typed.features import DEPTH, FEATURES
from pe_spark._typed.graph import TypedGraph, build_graph
from pe_spark._typed.limits import Limits
from pe_spark._typed.links import TypedLinks, type_numbers
from pe_spark._typed.ranks import of_task, rank_arcs
from pe_spark._typed.scorers import RuleScorer

log = logger(__name__)

METRIC = "mrr_filtered"
_QUESTIONS_PER_RELATION, _FEWEST_QUESTIONS, _MOST_QUESTIONS = 125, 30_000, 60_000
"""One set of trees serves all relations, so it needs more questions if those are many."""
_MOST_FOLDS = 5
_HELD_OUT_ONE_IN = 8
_TASKS = 16
"""The sample is the same on any number of cores, as it is always drawn in so many tasks."""
_MISSES_KEPT_WHOLE, _MISSES_ONE_IN = 12, 6
"""After a question's likeliest candidates, only some of those that are not hidden are fitted on."""
_FOR_LENGTH = 6000
_USUAL_LENGTH = 3


class _Fold(NamedTuple):
    """A graph with links hidden, and those links as ascending arcs."""

    graph: TypedGraph
    limits: Limits
    fitted: Ints
    held_out: Ints
    for_length: Ints
    """Some of `fitted`. No rule has seen them, so they can choose the rules' length."""
    first_right: int


_Scoring = Held[tuple[RuleScorer, _Fold]]


def train(
    links: Held[TypedLinks], graph: Held[TypedGraph], asked: Sequence[int], seed: int
) -> Model:
    """Returns a model for the questions of these relations, without a sketch.

    `graph` is that of the `links`. If they have different times, the folds hide the latest.
    """
    model, predicted = links.ask(partial(_untrained, asked, seed))
    if predicted >= FEWEST_LINKS:
        check_lightgbm()
    with links.scope():
        longest, part = _learn(links, model, asked, predicted)
    counted = count_rules(graph, asked, longest, seed)
    patterns, confidences = (tuple(own.ravel().tolist()) for own in counted[1:])
    rules = Rules("", links.ask(lambda it: it.types), tuple(asked), longest, patterns, confidences)
    return replace(model, parts={LISTS: part}, rules=rules)


def _untrained(asked: Sequence[int], seed: int, links: TypedLinks) -> tuple[Model, int]:
    """Returns a model without parts, and the number of links that it is to predict."""
    predicted = len(hiding.predicted_links(links, asked)[0])
    latest = len(hiding.latest(links, asked, predicted // 10 + 1).hidden)
    uses_times, size = 0 < 2 * latest <= predicted, (links.ids.nodes, links.link_count())
    return Model(links.kind, uses_times, seed, *size, parts={}), predicted


def _learn(
    links: Held[TypedLinks], model: Model, asked: Sequence[int], predicted: int
) -> tuple[int, Part]:
    """Returns the length of rule that does best on held-out links, and the trees for it."""
    directions = 1 if model.kind.two_sided else 2
    questions = min(max(_QUESTIONS_PER_RELATION * len(asked), _FEWEST_QUESTIONS), _MOST_QUESTIONS)
    tenth, wanted = predicted // 10, questions // directions
    if predicted < FEWEST_LINKS:
        return _USUAL_LENGTH, Part(METRIC, {}, RULES, 0, (), ())
    folds, shown = min(math.ceil(wanted / tenth), _MOST_FOLDS), links
    rules, scorers = None, list[_Scoring]()
    for number in range(folds):
        if model.uses_times:
            hidden = shown.derive(partial(hiding.latest, asked=asked, count=tenth))
        else:
            hide = partial(hiding.at_random, asked=asked, seed=[model.seed, number])
            hidden = links.derive(partial(hide, count=min(tenth, wanted)))
        shown = hidden.derive(lambda held: held.shown)
        fold = hidden.derive(partial(_fold_of, asked, questions // folds), build_graph(shown))
        count = partial(count_rules, fold.derive(lambda held: held.graph), asked, seed=model.seed)
        rules = _best_rules(fold, count, model) if rules is None else count(rules.longest)
        scorers.append(_scoring(fold, rules))
    assert rules is not None
    return rules.longest, _part_of(scorers, model.seed)


def _part_of(folds: Sequence[_Scoring], seed: int) -> Part:
    """Returns trees for the folds' candidates, unless those are few or the rules do better."""

    def figure(forest: Forest | None) -> float:
        own = (fold.derive(lambda it: (it[0]._replace(forest=forest), it[1])) for fold in folds)
        found = np.concatenate([_reciprocal_ranks(fold, "held_out") for fold in own])
        return round(math.fsum(found) / max(len(found), 1), 4)

    fitted = LabelledPairs.joined([own for fold in folds for own in fold.map(_examples, _TASKS)])
    found, figures = int(fitted.is_hidden.sum()), {RULES: figure(None)}
    if min(found, len(fitted.is_hidden) - found) >= FEWEST_LINKS:
        trees = tuple(fit_trees(fitted, seed, rounds=2, is_smooth=True))
        figures[LEARNED] = figure(Forest.of(trees))
        if figures[LEARNED] >= figures[RULES]:
            return Part(METRIC, figures, RULES, found, FEATURES, trees)
    return Part(METRIC, figures, RULES, found, (), ())


def _fold_of(asked: Sequence[int], most: int, hidden: hiding.Hiding, graph: TypedGraph) -> _Fold:
    """Returns the fold, with at most `most` questions. A question is held out in all or in none."""
    arcs, (nodes, relations, _) = hiding.asked_arcs(hidden, asked), graph.packing
    arcs = arcs[graph.degrees[arcs // nodes // relations] > 0]
    hashes = (arcs // nodes).view(np.uint64) * GOLDEN_RATIO >> np.uint64(20)
    is_held = hashes % np.uint64(_HELD_OUT_ONE_IN) == 0
    is_sampled, is_for_length = (
        np.isin(hashes, np.unique(hashes)[:n]) for n in (most, _FOR_LENGTH)
    )
    return _Fold(
        graph,
        Limits.of(graph),
        fitted=arcs[is_sampled & ~is_held],
        held_out=arcs[is_sampled & is_held],
        for_length=arcs[is_for_length & ~is_held],
        first_right=hidden.shown.ids.span(RIGHT).start,
    )


def _best_rules(fold: Held[_Fold], count: Callable[[int], Counted], model: Model) -> Counted:
    """Returns the fold's rules. They grow longer while that ranks its hidden links better."""
    limit = longest_possible(fold.ask(lambda held: held.graph.packing.relations))
    # Only paths of odd length cross two sides.
    shortest, *longer = range(3, limit + 1, 2) if model.kind.two_sided else range(2, limit + 1)
    best = count(shortest)
    reached = _reciprocal_ranks(_scoring(fold, best), "for_length")
    for length in longer:
        rules = count(length)
        gains = _reciprocal_ranks(_scoring(fold, rules), "for_length") - reached
        gain, noise = math.fsum(gains), math.sqrt(math.fsum(gains * gains))
        log.debug(f"Rules of {length} links gain {gain:.1f} ± {noise:.1f} in {len(gains):,} ranks.")
        if gain <= noise:
            break
        best, reached = rules, reached + gains
    return best


def _scoring(fold: Held[_Fold], rules: Counted) -> _Scoring:
    def make(own: _Fold) -> tuple[RuleScorer, _Fold]:
        return RuleScorer(own.graph, own.limits, rules.table(own.graph.packing.relations)), own

    return fold.derive(make)


def _reciprocal_ranks(scoring: _Scoring, field: str) -> Floats:
    """Returns 1 over the filtered rank of each arc in this field of the fold."""

    def of_some(held: tuple[RuleScorer, _Fold], task: int) -> Floats:
        (scorer, fold), arcs = held, getattr(held[1], field)
        own = arcs[of_task(arcs, fold.graph.packing.nodes, task, tasks)]
        return 1 / rank_arcs(scorer, own, 1, fold.first_right).filtered

    tasks = scoring.cores
    return np.concatenate(scoring.map(of_some, tasks))


def _examples(held: tuple[RuleScorer, _Fold], task: int) -> LabelledPairs:
    """Returns one task's candidates to fit on."""
    (scorer, fold), parts = held, []
    nodes, describer = fold.graph.packing.nodes, scorer.describer(DEPTH)
    questions = np.unique(fold.fitted // nodes)[task::_TASKS].copy()
    for start in range(0, max(len(questions), 1), describer.questions_at_once):
        keys, matrix, _ = describer.candidates(questions[start:][: describer.questions_at_once])
        is_hidden, owners = contains(fold.fitted, keys), keys // nodes
        ranks = np.arange(len(keys)) - owners.searchsorted(owners)
        is_whole = is_hidden | (ranks < _MISSES_KEPT_WHOLE)
        is_kept = is_whole | ((ranks + owners // 2) % _MISSES_ONE_IN == 0)
        weights = np.where(is_whole, 1, _MISSES_ONE_IN).astype(np.float32)
        parts.append(LabelledPairs(matrix.T, is_hidden, weights).only(is_kept))
    return LabelledPairs.joined(parts)


def announce(model: Model) -> None:
    """Logs the model's rules and its held-out figures, or a warning if it has no trees."""
    assert model.rules is not None
    part, count = model.parts[LISTS], len(model.rules.confidences) // (1 + BINS)
    log.info(f"The ranker has {count:,} rules, of up to {model.rules.longest} links.")
    for warning in model.fallback_warnings():
        log.warning(warning)
    if part.trees:
        log.info(
            f"It learned from {part.links:,} hidden answers. Held out, its {METRIC} is "
            f"{part.held_out[LEARNED]:.3f}, and that of the rules alone {part.held_out[RULES]:.3f}."
        )


def scorer_of(
    model: Model, types: tuple[str, ...], graph: TypedGraph, limits: Limits
) -> RuleScorer:
    """Returns the model's scorer on a graph with these types. Rules of other types are left out."""
    assert model.rules is not None
    rules, part = model.rules, model.parts[LISTS]
    if part.trees and part.features != FEATURES:
        raise InputError("The model has features that this pe-spark lacks. Train a new one.")
    numbers = np.append(type_numbers(types, rules.types), UNKNOWN)
    patterns = np.array(rules.patterns, np.int64).reshape(-1, 1 + LONGEST_RULE)
    own = np.where(patterns < 0, -1, 2 * numbers[patterns // 2] + patterns % 2)
    longest = min(rules.longest, longest_possible(graph.packing.relations))
    is_usable = ((own >= 0) == (patterns >= 0)).all(axis=1) & (own[:, 1 + longest :] < 0).all(
        axis=1
    )
    confidences = np.array(rules.confidences, np.int64).reshape(-1, 1 + BINS)
    table = Counted(longest, own[is_usable], confidences[is_usable]).table(graph.packing.relations)
    return RuleScorer(graph, limits, table, Forest.of(part.trees) if part.trees else None)
