"""The runs of an evaluation on the kernel: each draws a split, trains if need be, and measures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pe_spark._evaluation import splits
from pe_spark._evaluation.experiment import Experiment
from pe_spark._evaluation.given_split import given_split
from pe_spark._evaluation.kernel_trial import KernelTrial, Negatives
from pe_spark._evaluation.metrics import Run, measure
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.own_negatives import group_negatives
from pe_spark._evaluation.splits import Split
from pe_spark._evaluation.trial import check_negatives
from pe_spark._graph.components import without_lone_nodes
from pe_spark._graph.links import Links
from pe_spark._graph.lists import Listed, list_pairs
from pe_spark._graph.newcomers import with_nodes
from pe_spark._graph.rewinding import rewound
from pe_spark._search.matching import match_lists
from pe_spark._search.query import Query
from pe_spark._search.request import Request
from pe_spark._search.runner import Runner
from pe_spark._tasks.held import Held, InProcess, by_name

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

WHOLE_RUNS_UP_TO = 100_000
"""Up to this many links, a run is too short to be worth spreading over tasks."""
_TASKS_PER_CORE = 2


class _Inputs(NamedTuple):
    """What every run starts from. The lists go by the numbers of the split."""

    graph: Links
    split: Split
    """Its test links are flagged yet only if they are the same in every run."""
    lists: Mapping[str, Listed]
    negatives: Negatives | None


def runs_on_kernel(
    runner: Runner, links: Held[Links], whole_graph: Held[Links] | None, experiment: Experiment
) -> list[Run]:
    """Returns the figures of each run. `whole_graph` is given if `links` are a component of it."""
    queries = experiment.queries
    if experiment.validates:
        split = _fixed_split(runner, links, whole_graph, experiment)
        _, links = _drawn_split(links, split, experiment.options, queries[0], run=0)
    split = _fixed_split(runner, links, whole_graph, experiment)
    ids = split.derive(lambda held: held.links.ids)
    lists = by_name(ids, match_lists(runner, ids, queries[0], experiment.lists))
    held = links.derive(_Inputs, split, lists, _negatives(runner, split, experiment))

    # Tasks get the options, and the user's lists cannot travel with them.
    is_listed = experiment.test is not None
    options = replace(
        experiment.options,
        split=None if is_listed else experiment.options.split,
        test="given" if is_listed and not experiment.options.backtest else None,
        negatives=experiment.negatives and "given",
        request=Request(top_k=experiment.options.top_k),
    )
    count = experiment.run_count
    if count == 1 or links.ask(lambda held: len(held.keys)) > WHOLE_RUNS_UP_TO:
        return [_run(queries, options, held, run, experiment.trained) for run in range(count)]

    tasks, one_run = min(count, _TASKS_PER_CORE * links.cores), partial(_run, queries, options)
    by_task = held.map(
        lambda own, task: [one_run(InProcess(own), run) for run in range(task, count, tasks)], tasks
    )
    return [by_task[run % tasks][run // tasks] for run in range(count)]


def _fixed_split(
    runner: Runner, links: Held[Links], whole_graph: Held[Links] | None, experiment: Experiment
) -> Held[Split]:
    fraction = experiment.options.test_fraction
    if experiment.test is not None:
        test = runner.source(experiment.test)
        return given_split(links, test, whole_graph, experiment.options)
    if experiment.options.protocol != "temporal":
        return links.derive(lambda held: Split(held, np.zeros(0, bool)))
    split = links.derive(lambda held: splits.temporal_split(held, fraction))
    # A training link's repeats in the time of the test must not add to its weight or events.
    earlier = rewound(links, split.ask(splits.first_test_time))
    return earlier.derive(lambda graph, drawn: Split(graph, drawn.is_test), split)


def _negatives(
    runner: Runner, split: Held[Split], experiment: Experiment
) -> Held[Negatives | None]:
    if experiment.negatives is None:
        return split.derive(lambda _: None)
    links, kind = split.derive(lambda held: held.links), experiment.queries[0].kind
    ids = links.derive(lambda held: held.ids)
    distinct = list_pairs(runner.source(experiment.negatives), ids, kind, distinct=True)
    count, matches = distinct.ask(lambda held: (len(held.keys), held.matches))
    matches.report("--negatives", kind)
    check_negatives(count)
    by_link = experiment.negatives_by_link is not None
    grouped = group_negatives(
        links, runner.source(experiment.negatives_by_link or experiment.negatives)
    )
    return distinct.derive(lambda pairs, rows: Negatives(pairs, rows, by_link), grouped)


def _run(
    queries: Sequence[Query],
    options: EvaluateOptions,
    inputs: Held[_Inputs],
    run: int,
    trained: "Model | None" = None,
) -> Run:
    """Returns one run's figures. The ranker is trained here, unless it was given or `trained`."""
    with inputs.scope():
        graph, fixed = inputs.derive(lambda held: held.graph), inputs.derive(lambda it: it.split)
        split, training = _drawn_split(graph, fixed, options, queries[0], run)
        model, notes = options.model or trained, list[str]()
        ranker = next((query.index for query in queries if query.index.is_learned), None)
        if options.model is not None:
            notes += split.ask(partial(_check_unseen, options.model))
        elif ranker and not model:
            from pe_spark._ranker.model import LISTS, PAIRS
            from pe_spark._ranker.training import purposes_for, train

            purposes = purposes_for(training, ranker.predicts_repeats, (LISTS, PAIRS))
            model = train(training, options.seed, purposes, bool(options.next_item))
        if queries[0].fill:
            # A node that has only test links is a newcomer, who gets a list too.
            training = with_nodes(training, split.derive(lambda held: held.links.ids))
        lists, negatives = (
            inputs.derive(lambda held: held.lists),
            inputs.derive(lambda held: held.negatives),
        )
        trial = KernelTrial(split, training, lists, negatives, queries, model, options, run)
        measured = measure(trial, queries, options, run, options.negatives is not None)
    if model and ranker:
        fallbacks = model.fallback_warnings(model.parts_used(ranker.predicts_repeats))
        notes += fallbacks
        if fallbacks or ranker.predicts_repeats:
            # Then the best new pairs' scores are no chances of being a test link.
            measured = replace(measured, reliability=None)
    return replace(measured, notes=tuple(notes))


def _check_unseen(model: "Model", split: Split) -> list[str]:
    from pe_spark._ranker.sketch import link_hashes

    return model.check_unseen(link_hashes(split.links, split.links.keys[split.is_test]))


def _drawn_split(
    graph: Held[Links], split: Held[Split], options: EvaluateOptions, query: Query, run: int
) -> tuple[Held[Split], Held[Links]]:
    """Returns this run's split, and the graph that `score` would build from its training links."""
    if options.protocol in ("given", "backtest"):
        return split, graph
    if options.protocol == "last":
        split = splits.last_split(graph, query.source_ends, options.seed, run)
    elif options.protocol != "temporal":
        connected = options.protocol == "connected"
        split = splits.random_split(graph, connected, options.test_fraction, options.seed, run)
    return split, split.derive(lambda held: without_lone_nodes(held.links.only(~held.is_test)))
