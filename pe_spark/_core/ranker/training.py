"""Trains a model on a held graph. Only samples of bounded size are collected in this process."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.graph.earlier_weights import WeightsBefore
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import Links
from pe_spark._core.held import Held, InProcess, by_name, value_here
from pe_spark._core.histogram import Histogram
from pe_spark._core.indices import LEARNED
from pe_spark._core.ranker.examples import (
    CUTOFF,
    Examples,
    LabelledPairs,
    list_examples,
    pair_examples,
)
from pe_spark._core.ranker.fitting import check_lightgbm, fit_trees, sampling_tree
from pe_spark._core.ranker.folds import Fold, FoldPlan, build_fold, last_time_shown, periods_of
from pe_spark._core.ranker.forest import Forest, Tree
from pe_spark._core.ranker.model import LISTS, PAIRS, PURPOSES, Model, Part
from pe_spark._core.threads import map_on_threads

log = logging.getLogger(__name__)

FEWEST_LINKS = 200
"""Trees need this many links in the graph, and this many hidden and unlinked pairs to fit on."""
_TASKS = 16
"""The tasks that a single fold is split into. With several folds, each is one task."""
_EXAMPLES: dict[str, Callable[[Fold, int, int], Examples]] = {
    LISTS: list_examples,
    PAIRS: pair_examples,
}
_METRICS = {LISTS: f"recall@{CUTOFF}", PAIRS: "auc"}


def train(
    links: Held[Links],
    seed: int,
    purposes: Sequence[str] = (LISTS, PAIRS),
    weights_before: WeightsBefore | None = None,
) -> Model:
    """Returns a model with a part for each purpose, and without a sketch.

    A purpose's part is the same whether or not the other is trained. A graph with both times and
    weights needs `weights_before`. If LightGBM cannot be loaded, it raises `InputError` before any
    feature is computed.
    """
    kind, nodes, size, periods = links.ask(_survey)
    if size >= FEWEST_LINKS:
        check_lightgbm()
    plan = FoldPlan.of(int(seed), size, periods)

    def links_of_fold(number: int) -> Held[Links]:
        """Returns the links. For a fold by time, later rows add nothing to their weights."""
        if not (plan.by_time and kind.weighted):
            return links
        assert weights_before is not None
        shown_until = links.ask(partial(last_time_shown, number=number))
        return weights_before(links, math.nextafter(shown_until, math.inf))

    with links.scope():
        if plan.folds > 1:
            by_fold = by_name(links, {str(n): links_of_fold(n) for n in range(plan.folds)})
            samples = by_fold.map(partial(_of_whole_fold, plan, purposes), plan.folds)
        else:
            fold = build_fold(links_of_fold(0), kind, plan, 0)
            samples = fold.map(partial(_of_task, purposes, _TASKS), _TASKS)

    def part_for(purpose: str) -> Part:
        return _part_of(purpose, [sample[purpose] for sample in samples], plan.seed, size)

    parts = dict(
        zip(purposes, map_on_threads(part_for, purposes, min(links.cores, 2)), strict=True)
    )
    return Model(kind, plan.by_time, plan.seed, nodes, size, parts)


def announce(model: Model, purposes: Sequence[str]) -> None:
    """Logs the held-out figures for each purpose, or a warning if it has no trees."""
    for note in model.fallback_warnings(purposes):
        log.warning(note)
    for purpose in purposes:
        part = model.parts[purpose]
        if {LEARNED, part.best_index} <= {*part.held_out}:
            log.info(
                f"The ranker learned {PURPOSES[purpose]} from {part.links:,} hidden links. "
                f"Held out, its {part.metric} is {part.held_out[LEARNED]:.3f}, and that of the "
                f"best single index, {part.best_index}, is {part.held_out[part.best_index]:.3f}."
            )


def _survey(links: Links) -> tuple[Kind, int, int, int]:
    """Returns the graph's kind, and its numbers of nodes, links and periods."""
    return links.kind, *links.size, periods_of(links)


def _of_whole_fold(
    plan: FoldPlan, purposes: Sequence[str], by_fold: dict[str, Links], number: int
) -> dict[str, Examples]:
    """Builds a fold within one task, and returns all its examples by purpose."""
    links = by_fold[str(number)]
    fold = value_here(build_fold(InProcess(links), links.kind, plan, number))
    return _of_task(purposes, 1, fold, 0)


def _of_task(purposes: Sequence[str], tasks: int, fold: Fold, task: int) -> dict[str, Examples]:
    """Returns one task's examples from a fold, by purpose."""
    return {purpose: _EXAMPLES[purpose](fold, task, tasks) for purpose in purposes}


def _part_of(purpose: str, samples: Sequence[Examples], seed: int, size: int) -> Part:
    """Returns the part fitted to all tasks' examples. `size` is the graph's number of links."""
    names, fitted = samples[0].names, LabelledPairs.joined([sample.fitted for sample in samples])
    links, trees = int(fitted.is_hidden.sum()), list[Tree]()
    if min(size, links, len(fitted.is_hidden) - links) >= FEWEST_LINKS:
        unlinked = np.sum([sample.unlinked for sample in samples], axis=0)
        trees = [sampling_tree(unlinked, names.index("source_degree"))]
        trees += fit_trees(fitted, seed, are_candidates=purpose == LISTS)
    figures = _held_out_figures(purpose, samples, trees)
    best = max(samples[0].rivals, key=lambda name: figures.get(name, 0))
    return Part(_METRICS[purpose], figures, best, links, names if trees else (), tuple(trees))


def _held_out_figures(
    purpose: str, samples: Sequence[Examples], trees: list[Tree]
) -> dict[str, float]:
    """Returns the held-out metric by name, for each rival and, if there are trees, `learned`.

    The result is empty if too little was held out to compute it.
    """
    held = LabelledPairs.joined([sample.held_out for sample in samples])
    values = {name: np.concatenate([s.rivals[name] for s in samples]) for name in samples[0].rivals}
    scores = {LEARNED: Forest.of(trees).scores(held.matrix)} if trees else {}
    if purpose == PAIRS:
        if held.is_hidden.all() or not held.is_hidden.any():
            return {}
        figures = {name: _auc(each, held.is_hidden) for name, each in (scores | values).items()}
    else:
        if not (sources := len(next(iter(values.values())))):
            return {}
        lists = np.concatenate([sample.lists for sample in samples])
        worth = np.concatenate([sample.worth for sample in samples])
        found = {name: worth[_best_of_each_list(lists, each)] for name, each in scores.items()}
        figures = {name: each.sum() / sources for name, each in (found | values).items()}
    return {name: round(float(figure), 4) for name, figure in figures.items()}


def _best_of_each_list(lists: Ints, scores: Floats) -> Ints:
    """Returns the positions of the `CUTOFF` best scores in each list."""
    order = np.lexsort((-scores, lists))
    return order[np.arange(len(order)) - lists[order].searchsorted(lists[order]) < CUTOFF]


def _auc(scores: Floats, is_hidden: Flags) -> float:
    return Histogram.of_samples(scores[is_hidden], scores[~is_hidden]).auc()
