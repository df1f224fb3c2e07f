"""The runs of an evaluation on the kernel: each draws a split, trains if need be, and measures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pe_spark._evaluation import splits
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
from pe_spark._jobs.engine import Experiment
from pe_spark._search.planning import match_lists
from pe_spark._search.query import Query
from pe_spark._search.request import Request
from pe_spark._search.runner import Hosts
from pe_spark._tasks.held import Held, InProcess, by_name

if TYPE_CHECKING:
    from pe_spark._jobs.kernel_engine import KernelEngine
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


def runs_on_kernel(hosts: Hosts, engine: "KernelEngine", experiment: Experiment) -> list[Run]:
    """Returns the figures of each run."""
    links, queries = engine.links, experiment.queries
    split = _fixed_split(hosts, engine, experiment)
    ids = split.derive(lambda held: held.links.ids)
    lists = by_name(ids, match_lists(hosts, ids, queries[0], experiment.lists))
    inputs = links.beside(split).beside(lists.beside(_negatives(hosts, split, experiment)))
    held = inputs.derive(lambda pairs: _Inputs(*pairs[0], *pairs[1]))

    # Tasks get the options, and the user's lists cannot travel with them.
    options = replace(
        experiment.options,
        test=None if experiment.options.test is None else "given",
        negatives=experiment.negatives and "given",
        request=Request(top_k=experiment.options.top_k),
    )
    count = experiment.run_count
    if engine.census.links > WHOLE_RUNS_UP_TO or count == 1:
        return [_run(queries, options, held, run, experiment.trained) for run in range(count)]

    tasks, one_run = min(count, _TASKS_PER_CORE * links.cores), partial(_run, queries, options)
    by_task = held.map(
        lambda own, task: [one_run(InProcess(own), run) for run in range(task, count, tasks)], tasks
    )
    return [by_task[run % tasks][run // tasks] for run in range(count)]


def _fixed_split(hosts: Hosts, engine: "KernelEngine", experiment: Experiment) -> Held[Split]:
    links, fraction = engine.links, experiment.options.test_fraction
    if experiment.test is not None:
        test = hosts.source(experiment.test)
        return given_split(links, test, engine.whole_graph, experiment.options)
    if experiment.options.protocol != "temporal":
        return links.derive(lambda held: Split(held, np.zeros(0, bool)))
    split = links.derive(lambda held: splits.temporal_split(held, fraction))
    # A training link's repeats in the time of the test must not add to its weight or events.
    earlier = rewound(links, split.ask(splits.first_test_time))
    return earlier.beside(split).derive(lambda held: Split(held[0], held[1].is_test))


def _negatives(hosts: Hosts, split: Held[Split], experiment: Experiment) -> Held[Negatives | None]:
    if experiment.negatives is None:
        return split.derive(lambda _: None)
    links, kind = split.derive(lambda held: held.links), experiment.queries[0].kind
    ids = links.derive(lambda held: held.ids)
    distinct = list_pairs(hosts.source(experiment.negatives), ids, kind, distinct=True)
    count, matches = distinct.ask(lambda held: (len(held.keys), held.matches))
    matches.report("--negatives", kind)
    check_negatives(count, experiment.options.hits)
    by_link = experiment.negatives_by_link is not None
    grouped = group_negatives(
        links, hosts.source(experiment.negatives_by_link or experiment.negatives)
    )
    return distinct.beside(grouped).derive(lambda held: Negatives(*held, by_link))


def _run(
    queries: Sequence[Query],
    options: EvaluateOptions,
    inputs: Held[_Inputs],
    run: int,
    trained: "Model | None" = None,
) -> Run:
    """Returns one run's figures. The ranker is trained here, unless it was given or `trained`."""
    with inputs.scope():
        split, training = _drawn_split(inputs, options, queries[0], run)
        model, notes = options.model or trained, list[str]()
        ranker = next((query.index for query in queries if query.index.is_learned), None)
        if options.model is not None:
            notes += split.ask(lambda held: options.model.check_unseen(held.links, held.is_test))
        elif ranker and not model:
            from pe_spark._ranker.model import LISTS, PAIRS
            from pe_spark._ranker.training import purposes_for, train

            purposes = purposes_for(training, ranker.predicts_repeats, (LISTS, PAIRS))
            model = train(training, options.seed, purposes)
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
        notes += model.fallback_warnings(model.parts_used(ranker.predicts_repeats))
    return replace(measured, notes=tuple(notes))


def _drawn_split(
    inputs: Held[_Inputs], options: EvaluateOptions, query: Query, run: int
) -> tuple[Held[Split], Held[Links]]:
    """Returns this run's split, and the graph that `score` would build from its training links."""
    graph, split = inputs.derive(lambda held: held.graph), inputs.derive(lambda held: held.split)
    if options.protocol in ("given", "backtest"):
        return split, graph
    if options.protocol == "last":
        split = splits.last_split(graph, splits.source_ends(query), options.seed, run)
    elif options.protocol != "temporal":
        connected = options.protocol == "connected"
        split = splits.random_split(graph, connected, options.test_fraction, options.seed, run)
    return split, split.derive(lambda held: without_lone_nodes(held.links.only(~held.is_test)))
