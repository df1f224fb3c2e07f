"""Trains a model on a held graph. Only samples of bounded size are collected in this process."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

import numpy as np

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._graph.links import Links
from pe_spark._kernel.histogram import Histogram
from pe_spark._kernel.indices import LEARNED
from pe_spark._ranker.calibration import HIDDEN_TO_MISSING, Curve
from pe_spark._ranker.candidates import suits_walks
from pe_spark._ranker.content_features import LATENT_UP_TO
from pe_spark._ranker.examples import (
    CANDIDATE_MISSES_KEPT,
    Examples,
    LabelledPairs,
    list_examples,
    pair_examples,
)
from pe_spark._ranker.factors import ranks_for
from pe_spark._ranker.fitting import check_lightgbm, fit_trees, sampling_tree
from pe_spark._ranker.folds import CUTOFF, Fold, FoldPlan, build_fold
from pe_spark._ranker.forest import Forest, Tree
from pe_spark._ranker.model import LISTS, PAIRS, PURPOSES, REPEATS, Model, Part
from pe_spark._ranker.periods import Periods
from pe_spark._ranker.repeat_examples import repeat_examples
from pe_spark._tasks.held import Held, InProcess, value_here
from pe_spark._tasks.threads import in_background, map_on_threads

log = logger(__name__)

FEWEST_LINKS = 200
"""Trees need this many links in the graph, and this many hidden and unlinked pairs to fit on."""
_LIKELY_FROM = -4.0
"""The log-odds from which a pair is nearly always among the candidates."""
_TASKS = 16
"""The tasks that a single fold is split into. With several folds, each is one task."""
_EXAMPLES: dict[str, Callable[[Fold, int, int], Examples]] = {
    LISTS: list_examples,
    PAIRS: pair_examples,
    REPEATS: repeat_examples,
}
_METRICS = {LISTS: f"recall@{CUTOFF}", PAIRS: "auc", REPEATS: f"recall@{CUTOFF} with repeats"}

_Rivals = dict[str, Floats]
"""What `Examples.measure_rivals` returns."""


def train(
    links: Held[Links], seed: int, purposes: Sequence[str] = (LISTS, PAIRS), next_item: bool = False
) -> Model:
    """Returns a model with a part for each purpose, and without a sketch.

    A purpose's part is the same whether or not the others are trained. With times, or for repeats,
    the links must keep their events. If LightGBM cannot be loaded, it raises `InputError` before
    any feature is computed. With `next_item`, the folds hide each source's last events.
    """
    model, periods = links.ask(partial(_untrained, int(seed)))
    if next_item and not model.uses_times:
        raise InputError("--next-item needs links with different times. Give --time-column.")
    size, parts = model.links, dict[str, Part]()
    if size >= FEWEST_LINKS:
        check_lightgbm()
    for hides_events in (False, True):
        own = [purpose for purpose in purposes if (purpose == REPEATS) == hides_events]
        if own:
            cuts = periods.of_events if hides_events else periods.of_links
            plan = FoldPlan.of(model.seed, size, cuts, model.views_of(hides_events), hides_events)
            plan = plan._replace(proposes_by_walks=model.proposes_by_walks)
            plan = plan.for_next_item(size) if next_item else plan
            learn = _from_many_folds if plan.folds > 1 else _from_one_fold
            with links.scope():
                parts |= learn(links, model, plan, own)
    return replace(model, parts={purpose: parts[purpose] for purpose in purposes})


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
        has_order=periods.has_any,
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


def _from_many_folds(
    links: Held[Links], model: Model, plan: FoldPlan, purposes: Sequence[str]
) -> dict[str, Part]:
    """Returns the parts by purpose, from folds that are each built within one task."""
    by_fold = links.map(partial(_of_whole_fold, plan, purposes), plan.folds)

    def part_for(purpose: str) -> Part:
        samples, rivals = zip(*(own[purpose] for own in by_fold), strict=True)
        return _part_of(purpose, plan, samples, rivals, _trees_for(model, purpose, samples))

    parts = map_on_threads(part_for, purposes, min(links.cores, len(purposes)))
    return dict(zip(purposes, parts, strict=True))


def _of_whole_fold(
    plan: FoldPlan, purposes: Sequence[str], links: Links, number: int
) -> dict[str, tuple[Examples, _Rivals]]:
    """Builds a fold, and returns by purpose all its examples and its rivals' results on them."""
    fold = value_here(build_fold(InProcess(links), links.kind, plan, number))
    samples = _of_task(purposes, 1, fold, 0)
    return {purpose: (own, own.measure_rivals(fold)) for purpose, own in samples.items()}


def _from_one_fold(
    links: Held[Links], model: Model, plan: FoldPlan, purposes: Sequence[str]
) -> dict[str, Part]:
    """Returns the parts by purpose, from one fold that all tasks share.

    A fit keeps to one core, so the other cores measure the rivals meanwhile.
    """
    fold = build_fold(links, model.kind, plan, 0)
    by_task = fold.map(partial(_of_task, purposes, _TASKS), _TASKS)
    samples = {purpose: [own[purpose] for own in by_task] for purpose in purposes}
    fits = [partial(_trees_for, model, purpose, samples[purpose]) for purpose in purposes]
    with in_background(fits, threads=links.cores - 1) as fitting:
        rivals = {purpose: _on_free_cores(fold, samples[purpose], fitting) for purpose in purposes}
        return {
            purpose: _part_of(purpose, plan, samples[purpose], rivals[purpose], trees.result())
            for purpose, trees in zip(purposes, fitting, strict=True)
        }


def _of_task(purposes: Sequence[str], tasks: int, fold: Fold, task: int) -> dict[str, Examples]:
    """Returns one task's examples from a fold, by purpose."""
    return {purpose: _EXAMPLES[purpose](fold, task, tasks) for purpose in purposes}


def _on_free_cores(
    fold: Held[Fold], samples: Sequence[Examples], fitting: Sequence[Future[list[Tree]]]
) -> list[_Rivals]:
    """Returns the rivals' results on each sample, leaving a core to each fit until it ends."""
    measures, results = [sample.measure_rivals for sample in samples], list[_Rivals]()
    while waiting := measures[len(results) :]:
        if unfinished := sum(not trees.done() for trees in fitting):
            waiting = waiting[: max(fold.cores - unfinished, 1)]
        results += fold.map(partial(_measure, waiting), len(waiting))
    return results


def _measure(measures: Sequence[Callable[[Fold], _Rivals]], fold: Fold, task: int) -> _Rivals:
    return measures[task](fold)


def _trees_for(model: Model, purpose: str, samples: Sequence[Examples]) -> list[Tree]:
    """Returns the trees fitted to all tasks' examples, or none if there is too little to learn."""
    fitted = LabelledPairs.joined([sample.fitted for sample in samples])
    links = int(fitted.is_hidden.sum())
    if min(model.links, links, len(fitted.is_hidden) - links) < FEWEST_LINKS:
        return []
    across = _across_sources(samples, model.seed)
    trees = fit_trees(fitted, model.seed, are_candidates=purpose != PAIRS)
    if samples[0].candidates is not None:
        trees += _among_the_best(samples, fitted, across, trees, model.seed)
    return across + trees


def _among_the_best(
    samples: Sequence[Examples],
    fitted: LabelledPairs,
    across: list[Tree],
    trees: list[Tree],
    seed: int,
) -> list[Tree]:
    """Returns further trees for given pairs, which tell the likeliest pairs apart.

    Hardly any random pair looks like a link, so `trees` give all that do about the same score. The
    new ones are fitted on likely candidates, and on the unlikely among `fitted`, which hold them to
    the old scores there.
    """
    candidates = LabelledPairs.joined(
        [it.candidates for it in samples if it.candidates is not None]
    )
    whole = Forest.of(across + trees)
    scores = whole.scores(candidates.matrix)
    is_likely = scores >= _LIKELY_FROM
    likely = candidates.only(is_likely)
    if likely.is_hidden.sum() < FEWEST_LINKS:
        return []
    unlikely = fitted.only(whole.scores(fitted.matrix) < _LIKELY_FROM)
    # With fewer misses, the odds in the sample are higher than those in the graph. The logarithm
    # is rounded, as its last digit differs between systems.
    in_sample = scores[is_likely] - round(math.log(CANDIDATE_MISSES_KEPT), 6)
    starts = np.append(in_sample, Forest.of(trees).scores(unlikely.matrix))
    rows = LabelledPairs.joined([likely, unlikely])
    return fit_trees(rows, seed, are_candidates=True, rounds=0.5, starts=starts)


def _part_of(
    purpose: str,
    plan: FoldPlan,
    samples: Sequence[Examples],
    rivals: Sequence[_Rivals],
    trees: list[Tree],
) -> Part:
    """Returns the part that has these trees. `rivals` has an entry for each sample."""
    links = sum(int(sample.fitted.is_hidden.sum()) for sample in samples)
    joined = {name: np.concatenate([own[name] for own in rivals]) for name in rivals[0]}
    figures = _held_out_figures(purpose, samples, joined, trees)
    best = max(joined, key=lambda name: figures.get(name, 0))
    names = samples[0].names if trees else ()
    # A fold by time or of events hides just what is to be predicted.
    curve = Curve() if plan.is_by_time or plan.hides_events or not trees else HIDDEN_TO_MISSING
    return Part(_METRICS[purpose], figures, best, links, names, tuple(trees), curve)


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
    purpose: str, samples: Sequence[Examples], rivals: _Rivals, trees: list[Tree]
) -> dict[str, float]:
    """Returns the held-out metric by name, for each rival and, if there are trees, `learned`.

    `rivals` has the results on all the samples, in order. The result is empty if too little was
    held out to compute the metric.
    """
    held = LabelledPairs.joined([sample.held_out for sample in samples])
    scores = {LEARNED: Forest.of(trees).scores(held.matrix)} if trees else {}
    if purpose == PAIRS:
        if held.is_hidden.all() or not held.is_hidden.any():
            return {}
        figures = {name: _auc(each, held.is_hidden) for name, each in (scores | rivals).items()}
    else:
        if not (sources := len(next(iter(rivals.values())))):
            return {}
        lists = np.concatenate([sample.lists for sample in samples])
        worth = np.concatenate([sample.worth for sample in samples])
        found = {name: worth[_best_of_each_list(lists, each)] for name, each in scores.items()}
        figures = {name: each.sum() / sources for name, each in (found | rivals).items()}
    return {name: round(float(figure), 4) for name, figure in figures.items()}


def _best_of_each_list(lists: Ints, scores: Floats) -> Ints:
    """Returns the positions of the `CUTOFF` best scores in each list."""
    order = np.lexsort((-scores, lists))
    return order[np.arange(len(order)) - lists[order].searchsorted(lists[order]) < CUTOFF]


def _auc(scores: Floats, is_hidden: Flags) -> float:
    return Histogram.of_samples(scores[is_hidden], scores[~is_hidden]).auc()
