"""Trains a model on a held graph. Only samples of bounded size are collected in this process."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import Links
from pe_spark._core.held import Held, InProcess, value_here
from pe_spark._core.histogram import Histogram
from pe_spark._core.indices import LEARNED
from pe_spark._core.ranker.candidates import suits_walks
from pe_spark._core.ranker.content_features import LATENT_UP_TO
from pe_spark._core.ranker.examples import (
    CUTOFF,
    Examples,
    LabelledPairs,
    list_examples,
    pair_examples,
)
from pe_spark._core.ranker.factors import ranks_for
from pe_spark._core.ranker.fitting import check_lightgbm, fit_trees, sampling_tree
from pe_spark._core.ranker.folds import Fold, FoldPlan, build_fold
from pe_spark._core.ranker.forest import Forest, Tree
from pe_spark._core.ranker.model import LISTS, PAIRS, PURPOSES, REPEATS, Model, Part
from pe_spark._core.ranker.periods import Periods
from pe_spark._core.ranker.repeat_examples import repeat_examples
from pe_spark._core.threads import map_on_threads

log = logging.getLogger(__name__)

FEWEST_LINKS = 200
"""Trees need this many links in the graph, and this many hidden and unlinked pairs to fit on."""
_TASKS = 16
"""The tasks that a single fold is split into. With several folds, each is one task."""
_EXAMPLES: dict[str, Callable[[Fold, int, int], Examples]] = {
    LISTS: list_examples,
    PAIRS: pair_examples,
    REPEATS: repeat_examples,
}
_METRICS = {LISTS: f"recall@{CUTOFF}", PAIRS: "auc", REPEATS: f"recall@{CUTOFF} with repeats"}


def train(links: Held[Links], seed: int, purposes: Sequence[str] = (LISTS, PAIRS)) -> Model:
    """Returns a model with a part for each purpose, and without a sketch.

    A purpose's part is the same whether or not the others are trained. With times, or for repeats,
    the links must keep their events. If LightGBM cannot be loaded, it raises `InputError` before
    any feature is computed.
    """
    model, periods = links.ask(partial(_untrained, int(seed)))
    size, samples = model.links, dict[str, list[Examples]]()
    if size >= FEWEST_LINKS:
        check_lightgbm()
    for hides_events in (False, True):
        own = [purpose for purpose in purposes if (purpose == REPEATS) == hides_events]
        if own:
            cuts = periods.of_events if hides_events else periods.of_links
            plan = FoldPlan.of(model.seed, size, cuts, model.views_of(hides_events), hides_events)
            plan = plan._replace(proposes_by_walks=model.proposes_by_walks)
            samples |= _examples(links, model.kind, plan, own)

    def part_for(purpose: str) -> Part:
        return _part_of(purpose, samples[purpose], int(seed), size)

    fitted = map_on_threads(part_for, purposes, min(links.cores, len(purposes)))
    return replace(model, parts=dict(zip(purposes, fitted, strict=True)))


def _untrained(seed: int, links: Links) -> tuple[Model, Periods]:
    """Returns a model without parts, which says what features suit the graph, and its periods."""
    periods = Periods.of(links)
    model = Model(
        links.kind,
        periods.has_any,
        seed,
        *links.size,
        parts={},
        time_scale=periods.time_scale,
        attributes=tuple(table and table.layout for table in links.attributes),
        has_latent=bool(links.attributes) and links.ids.nodes <= LATENT_UP_TO,
        ranks=ranks_for(links),
        proposes_by_walks=suits_walks(links),
    )
    return model, periods


def purposes_for(links: Held[Links], predicts_repeats: bool, usual: Sequence[str]) -> Sequence[str]:
    """Returns what to train for a job that has the `usual` purposes, unless it predicts repeats."""
    return [REPEATS] if predicts_repeats and links.ask(can_learn_repeats) else usual


def can_learn_repeats(links: Links) -> bool:
    """Returns whether the links have times, weights or repeats to tell how often pairs recur.

    An unordered link that is merely listed both ways is no repeat.
    """
    if links.events is None:
        return False
    most_rows = 2 if links.kind.has_unordered_pairs else 1
    has_repeats = bool(links.events.counts.max() > most_rows)
    return has_repeats or links.times is not None or links.kind.weighted


def _examples(
    links: Held[Links], kind: Kind, plan: FoldPlan, purposes: Sequence[str]
) -> dict[str, list[Examples]]:
    """Returns by purpose the examples of every task, from all the plan's folds."""
    with links.scope():
        if plan.folds > 1:
            by_task = links.map(partial(_of_whole_fold, plan, purposes), plan.folds)
        else:
            fold = build_fold(links, kind, plan, 0)
            by_task = fold.map(partial(_of_task, purposes, _TASKS), _TASKS)
    return {purpose: [own[purpose] for own in by_task] for purpose in purposes}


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


def _of_whole_fold(
    plan: FoldPlan, purposes: Sequence[str], links: Links, number: int
) -> dict[str, Examples]:
    """Builds a fold within one task, and returns all its examples by purpose."""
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
        trees = _across_sources(samples, seed)
        trees += fit_trees(fitted, seed, are_candidates=purpose != PAIRS)
    figures = _held_out_figures(purpose, samples, trees)
    best = max(samples[0].rivals, key=lambda name: figures.get(name, 0))
    return Part(_METRICS[purpose], figures, best, links, names if trees else (), tuple(trees))


def _across_sources(samples: Sequence[Examples], seed: int) -> list[Tree]:
    """Returns trees that make up for the sources that were not sampled. They reorder no list.

    For repeats, they add the log-odds that the source has any event in the next period.
    """
    unlinked = [sample.unlinked for sample in samples if sample.unlinked is not None]
    if unlinked:
        return [sampling_tree(np.sum(unlinked, axis=0), samples[0].names.index("source_degree"))]
    sources = LabelledPairs.joined([own.sources for own in samples if own.sources is not None])
    is_telling = 0 < sources.is_hidden.sum() < len(sources.is_hidden)
    return fit_trees(sources, seed, rounds=0.2) if is_telling else []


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
