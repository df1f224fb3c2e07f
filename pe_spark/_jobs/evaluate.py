"""The evaluation job: reads a graph, holds out links, and measures how each index finds them."""

import logging
from typing import Any

from pe_spark._base.errors import InputError, NoTimesError
from pe_spark._base.limits import check_paths
from pe_spark._evaluation.options import DEFAULT_TEST_FRACTION, EvaluateOptions
from pe_spark._evaluation.results import Results
from pe_spark._graph.kind import Kind
from pe_spark._jobs.backtest import plan_backtest, replay
from pe_spark._jobs.built_graph import JobContext, LoadedGraph
from pe_spark._jobs.engine import Experiment
from pe_spark._jobs.needs import Needs, Times, reason_for_joins, times_for_training
from pe_spark._kernel.indices import POPULAR, RECENT
from pe_spark._read.options import ReadOptions
from pe_spark._read.wanted import NEGATIVE_OF_A_LINK
from pe_spark._search.query import Query
from pe_spark._search.request import PAIR

log = logging.getLogger(__name__)


def evaluate_network(
    source: Any, network: str, options: EvaluateOptions, context: JobContext
) -> Results:
    """Returns the metrics of each index, and of `popular` and a backtest's `recent` as baselines.

    `source` is the input of links, and `network` is its name in the results.
    """
    for index in options.indices():
        options.request_for(index.name)  # refuses content without attributes before any reading
    graph = _load(source, options, context)
    engine, indices = graph.engine, options.indices_on(graph.kind)
    if options.sample_nodes and engine.name != "kernel":
        raise InputError(f"--sample-nodes needs the kernel engine, but {graph.reason}.")
    graph.check_engine(indices, options.request.approximate)
    graph.add_attributes(options.request, indices, options.model, bool(options.request.fill))
    log.info("Engine: %s.", graph.choice)
    run_count = options.run_count(graph.has_times)
    if (options.runs or 1) > run_count:
        log.warning(
            "This test set is the same in every run, so there is one run, not %d.", options.runs
        )
    if (
        options.protocol in ("last", "given", "backtest")
        and options.test_fraction != DEFAULT_TEST_FRACTION
    ):
        log.warning("--test-fraction has no effect with --split last, --test or --backtest.")
    if options.model is not None:
        from pe_spark._jobs.train import check_evaluable

        check_evaluable(options.model, graph, options.protocol)

    asked = [index.name for index in indices]
    baselines = [RECENT, POPULAR] if options.backtest and engine.name == "kernel" else [POPULAR]
    names = [*dict.fromkeys([*asked, *baselines])]
    test = graph.read_list(options.test, PAIR, are_links=True)
    negatives, by_link = graph.read_list(options.negatives, PAIR, are_negatives=True), None
    if negatives and negatives.facts.names_test_links:
        by_link = graph.read_list(options.negatives, NEGATIVE_OF_A_LINK, are_negatives=True)
    queries = [Query.of(options.request_for(name), graph.kind) for name in names]
    lists = graph.read_lists(options.request)
    experiment = Experiment(options, run_count, queries, lists, test, negatives, by_link)
    _check_size(graph, experiment)

    backtest = plan_backtest(graph, options) if options.backtest else None
    results = Results(
        network,
        *graph.size,
        engine=engine.name,
        options=options,
        indices=names,
        runs=replay(graph, backtest, experiment, context.runner)
        if backtest
        else graph.engine.runs(experiment),
        kind=graph.kind,
        asked=len(asked),
        time_column=graph.time_column,
        negatives_by_link=by_link is not None,
        backtest=backtest,
    )
    for warning in results.warnings():
        log.warning("%s: %s", network, warning)
    return results


def _load(source: Any, options: EvaluateOptions, context: JobContext) -> LoadedGraph:
    """Returns the graph, with its times if the split or the ranker can use them."""
    obstacle = reason_for_joins(options.indices(), context.running, options.request.approximate)

    def check_kind(kind: Kind) -> None:
        options.indices_on(kind)
        if options.model is not None:
            options.model.check_fit(kind, options.model.uses_times)

    times, reading, protocol = (
        _use_of_times(options, context.reading),
        context.reading,
        options.protocol,
    )
    is_weighted = reading.weight_column is not None or reading.half_life is not None
    keeps_events = (
        protocol == "backtest"
        or (protocol == "temporal" and is_weighted)
        or any(index.is_learned or index.ranks_partners for index in options.indices())
    )
    needs = Needs(obstacle, check_kind, times, keeps_events, is_replayed=protocol == "backtest")
    if times != Times.NEEDED and protocol == "last":
        try:
            return LoadedGraph(source, context, needs._replace(times=Times.NEEDED))
        except NoTimesError:
            log.warning(
                "No column of times was found, so --split last holds out a random link of each "
                "source. If there is one, name it with --time-column."
            )
    if times == Times.UNUSED and reading.time_column and not (reading.half_life or reading.until):
        log.warning("--time-column has no effect here. It serves --split temporal and last.")
    return LoadedGraph(source, context, needs)


def _use_of_times(options: EvaluateOptions, reading: ReadOptions) -> Times:
    """Returns whether the split, the indices or the ranker's training use the rows' times."""
    protocol, indices = options.protocol, options.indices()
    if (
        protocol in ("temporal", "backtest")
        or (protocol == "last" and reading.time_column is not None)
        or any(index.name == RECENT for index in indices)
        or (options.model is not None and options.model.uses_times)
    ):
        return Times.NEEDED
    if protocol == "given" and options.model is None and any(own.is_learned for own in indices):
        return times_for_training(bool(options.request.include_linked), reading)
    return Times.UNUSED


def _check_size(graph: LoadedGraph, experiment: Experiment) -> None:
    """Raises `InputError` if the index with the longest paths would exceed --max-paths."""
    engine, sample_nodes = graph.engine, experiment.options.sample_nodes
    paths = engine.total_paths(max(query.index.length for query in experiment.queries))
    remedies = ["an --index with shorter paths"]
    if sample_nodes:
        paths *= min(sample_nodes / graph.size[0], 1)
        remedies.insert(0, "fewer --sample-nodes")
    elif engine.name == "kernel":
        remedies.insert(0, "--sample-nodes 10000")
    check_paths(paths, engine.max_paths, remedies, engine.paths_per_second)
