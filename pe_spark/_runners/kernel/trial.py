"""The runs of an evaluation on the kernel."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.evaluation import fold as folds
from pe_spark._core.evaluation import splits
from pe_spark._core.evaluation.fold import Fold, Share
from pe_spark._core.evaluation.histogram import bins_of
from pe_spark._core.evaluation.metrics import Run, measure
from pe_spark._core.evaluation.options import Evaluating
from pe_spark._core.evaluation.splits import Split
from pe_spark._core.evaluation.trial import Best, Hits, Survey, check_negatives
from pe_spark._core.graph.ids import LEFT, RIGHT
from pe_spark._core.graph.links import Links, unpacked
from pe_spark._core.graph.lists import Listed, list_pairs
from pe_spark._core.held import Held, InProcess
from pe_spark._core.indices import Index
from pe_spark._runners.interface import Experiment, Rows
from pe_spark._runners.kernel.hosts import Hosts

WHOLE_RUNS_UP_TO = 100_000
"""Up to this many links, a run is too short to be worth spreading over tasks."""
_TASKS_PER_CORE = 2
_FOR_NODES = 1
"""Keeps these draws apart from those of the run's pairs."""

Material = tuple[Split, Listed | None]
"""The links and the given negatives. Only a fixed split has its test links flagged yet."""


def runs_on_kernel(
    hosts: Hosts, links: Held[Links], size: int, rows: Rows, experiment: Experiment
) -> list[Run]:
    material = _with_negatives(hosts, _fixed_split(hosts, links, rows, experiment), experiment)
    # Tasks get the options, and the sources of lists cannot travel with them.
    given = experiment.test and "given"
    options = replace(experiment.options, test=given, negatives=None)
    one_run = partial(_run, experiment.indices, options, experiment.negatives is not None)
    count = options.run_count
    if size > WHOLE_RUNS_UP_TO or count == 1:
        return [one_run(material, run) for run in range(count)]
    tasks = min(count, _TASKS_PER_CORE * links.cores)
    by_task = material.map(
        lambda held, task: [one_run(InProcess(held), run) for run in range(task, count, tasks)],
        tasks,
    )
    return [by_task[run % tasks][run // tasks] for run in range(count)]


def _fixed_split(
    hosts: Hosts, links: Held[Links], rows: Rows, experiment: Experiment
) -> Held[Split]:
    fraction = experiment.options.test_fraction
    if experiment.test is not None:
        return splits.given_split(links, hosts.source(experiment.test))
    if experiment.options.protocol != "temporal":
        return links.derive(lambda held: Split(held, np.zeros(0, bool)))
    split = links.derive(lambda held: splits.temporal_split(held, fraction))
    if links.ask(lambda held: held.kind.weighted):
        return splits.with_earlier_weights(split, hosts.source(rows))
    return split


def _with_negatives(hosts: Hosts, split: Held[Split], experiment: Experiment) -> Held[Material]:
    if experiment.negatives is None:
        return split.derive(lambda held: (held, None))
    ids, kind = split.derive(lambda held: held.links.ids), split.ask(lambda held: held.links.kind)
    negatives = list_pairs(hosts.source(experiment.negatives), ids, kind, distinct=True)
    count, matches = negatives.ask(lambda held: (len(held.keys), held.matches))
    matches.report("--negatives")
    check_negatives(count, experiment.options.hits)
    return split.beside(negatives)


def _run(
    indices: Sequence[Index],
    options: Evaluating,
    has_negatives: bool,
    material: Held[Material],
    run: int,
) -> Run:
    with material.scope():
        split = material.derive(lambda held: held[0])
        if options.protocol in ("connected", "random"):
            links, connected = (
                split.derive(lambda held: held.links),
                options.protocol == "connected",
            )
            split = splits.random_split(links, connected, options.test_fraction, options.seed, run)
        training, model = split.derive(_training_links), options.model
        if model is None and any(index.is_learned for index in indices):
            from pe_spark._core.ranker.training import train

            model = train(training, options.seed)
        negatives = material.derive(lambda held: held[1].ends(slice(None)) if held[1] else ())
        draw = partial(_sample_of, options, run) if options.sample_nodes else None
        fold = folds.build_fold(split, training, negatives, indices, model, draw)
        measured = measure(KernelTrial(fold), indices, options, run, has_negatives)
    return replace(measured, notes=model.stand_ins()) if model else measured


def _sample_of(options: Evaluating, run: int, nodes: Ints) -> Ints:
    random = np.random.default_rng([options.seed, run, _FOR_NODES])
    return random.permutation(nodes)[: options.sample_nodes]


def _training_links(split: Split) -> Links:
    return split.links.only(~split.is_test)


class KernelTrial:
    def __init__(self, held: Held[Fold]) -> None:
        self._held, self.outline = held, held.ask(lambda fold: fold.outline)
        self._best_test_scores: dict[int, list[tuple[Floats, Ints]]] = {}

    def _spread(self, work: Callable[[Fold, Share], Any]) -> list[Any]:
        shares = self._held.cores
        return self._held.map(lambda fold, number: work(fold, Share(number, shares)), shares)

    def taken_classes(self) -> Ints:
        return self._held.ask(folds.taken_classes)

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        def highest(fold: Fold, share: Share) -> list[tuple[Floats, Ints]]:
            _, scores = folds.scores_of(fold, unpacked(fold.test), share)
            return [_highest([(own, np.ones(len(own), np.int64))], most) for own in scores]

        if most not in self._best_test_scores:
            self._best_test_scores[most] = [
                _highest(parts, most) for parts in zip(*self._spread(highest), strict=True)
            ]
        return self._best_test_scores[most]

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        a, b = self._held.ask(lambda fold: folds.test_positions(fold, most))
        return a, b

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags]:
        def scored(fold: Fold, share: Share) -> tuple[Ints, Floats, Flags]:
            starts, ends = fold.pools[LEFT][a], fold.pools[RIGHT][b]
            own, scores = folds.scores_of(fold, (starts, ends), share)
            return own, scores, folds.is_taken(fold, starts[own], ends[own])

        rows, scores, is_taken = zip(*self._spread(scored), strict=True)
        order = np.argsort(np.concatenate(rows))
        return np.concatenate(scores, axis=1)[:, order], np.concatenate(is_taken)[order]

    def survey(self, cuts: list[Floats], top_k: int, top: int) -> list[Survey]:
        parts = self._spread(lambda fold, share: folds.survey(fold, cuts, top_k, top, share))
        return [
            Survey(
                np.sum([own.moves for own in shares], axis=0),
                sum((own.hits for own in shares), Hits()),
                shares[0].best and Best.of([own.best for own in shares], top),
            )
            for shares in zip(*parts, strict=True)
        ]

    def bin_negatives(self, cuts: list[Floats]) -> list[Ints]:
        def binned(fold: Fold, share: Share) -> list[Ints]:
            _, scores = folds.scores_of(fold, fold.negatives, share)
            return [
                np.bincount(bins_of(own, found), minlength=2 * len(own) + 1)
                for own, found in zip(cuts, scores, strict=True)
            ]

        return [np.sum(shares, axis=0) for shares in zip(*self._spread(binned), strict=True)]


def _highest(parts: Sequence[tuple[Floats, Ints]], most: int) -> tuple[Floats, Ints]:
    scores, counts = map(np.concatenate, zip(*parts, strict=True))
    values, places = np.unique(scores, return_inverse=True)
    return values[-most:], np.bincount(places, counts, len(values)).astype(np.int64)[-most:]
