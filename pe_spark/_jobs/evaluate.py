"""The evaluation job: reads a graph, holds out links, and measures how each index finds them."""

import logging
from typing import Any

from pe_spark._core.errors import InputError, NoTimesError
from pe_spark._core.evaluation.options import DEFAULT_TEST_FRACTION, EvaluateOptions
from pe_spark._core.evaluation.results import Results
from pe_spark._core.graph.kind import Kind
from pe_spark._core.indices import POPULAR
from pe_spark._core.limits import check_paths
from pe_spark._core.query import Query
from pe_spark._core.reading.wanted import NEGATIVE_OF_A_LINK
from pe_spark._core.request import PAIR
from pe_spark._jobs.loading import JobContext, LoadedGraph, needs_kernel_error, reason_for_joins
from pe_spark._runners.interface import Experiment

log = logging.getLogger(__name__)


def evaluate_network(
    source: Any, network: str, options: EvaluateOptions, context: JobContext
) -> Results:
    """Returns the metrics of each index, and of `popular` as the baseline.

    `source` is the input of links, and `network` is its name in the results.
    """
    graph = _load(source, options, context)
    engine, indices = graph.engine, options.indices_on(graph.kind)
    if options.sample_nodes and engine.name != "kernel":
        raise InputError(f"--sample-nodes needs the kernel engine, but {graph.reason}.")
    if options.request.approximate and engine.name != "kernel":
        raise needs_kernel_error(graph.reason)
    log.info("Engine: %s.", graph.choice)
    run_count = options.run_count(graph.has_times)
    if (options.runs or 1) > run_count:
        log.warning(
            "This test set is the same in every run, so there is one run, not %d.", options.runs
        )
    if options.protocol in ("last", "given") and options.test_fraction != DEFAULT_TEST_FRACTION:
        log.warning("--test-fraction has no effect with --split last or --test.")
    if any(index.is_learned for index in indices):
        from pe_spark._jobs.train import check_evaluable

        check_evaluable(options.model, graph, options.protocol)

    asked = [index.name for index in indices]
    names = asked if POPULAR in asked else [*asked, POPULAR]
    test = graph.read_list(options.test, PAIR, are_links=True)
    negatives, by_link = graph.read_list(options.negatives, PAIR, are_negatives=True), None
    if negatives and negatives.facts.names_test_links:
        by_link = graph.read_list(options.negatives, NEGATIVE_OF_A_LINK, are_negatives=True)
    queries = [Query.of(options.request_for(name), graph.kind) for name in names]
    lists = graph.read_lists(options.request)
    experiment = Experiment(options, run_count, queries, lists, test, negatives, by_link)
    _check_size(graph, experiment)

    results = Results(
        network,
        *graph.size,
        engine=engine.name,
        options=options,
        indices=names,
        runs=engine.runs(experiment),
        kind=graph.kind,
        asked=len(asked),
        time_column=graph.time_column,
        negatives_by_link=by_link is not None,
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

    is_stated, protocol = context.reading.time_column is not None, options.protocol
    trains = options.model is None and any(index.is_learned for index in options.indices())
    needs_times = protocol == "temporal" or (options.model is not None and options.model.uses_times)
    if needs_times or (is_stated and (protocol == "last" or (protocol == "given" and trains))):
        return LoadedGraph(source, context, obstacle, check_kind, time=True)
    if is_stated:
        log.warning("--time-column has no effect here. It serves --split temporal and last.")
    if protocol == "last":
        try:
            return LoadedGraph(source, context, obstacle, check_kind, time=True)
        except NoTimesError:
            log.warning(
                "No column of times was found, so --split last holds out a random link of each "
                "source. If there is one, name it with --time-column."
            )
    return LoadedGraph(source, context, obstacle, check_kind)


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
