"""The evaluation job, from a source to its results. Every way in goes through here."""

import logging
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.reading.options import Reading
from pe_spark._core.reading.wanted import Wanted
from pe_spark._engine.choice import check_engine, choose_engine, may_use_kernel
from pe_spark._evaluate import split
from pe_spark._evaluate.results import Results
from pe_spark._evaluate.runs import Experiment, runs_on_joins, runs_on_kernel
from pe_spark._graph.loading import as_graph_id, load_graph, load_pairs
from pe_spark._options import Evaluating, Running
from pe_spark._runners.spark.workspace import Workspace

log = logging.getLogger(__name__)


def evaluate_network(
    source: Any,
    network: str,
    options: Evaluating,
    reading: Reading,
    running: Running,
    workspace: Workspace,
) -> Results:
    indices = options.described_indices()
    check_engine(indices, running)
    wanted = Wanted(reading, time=options.protocol == "temporal")
    graph = load_graph(source, wanted, running, workspace, may_use_kernel(indices, running))
    choice = choose_engine(graph, indices, running)
    choice.announce()
    if (options.runs or 1) > options.run_count:
        log.warning(
            "This test set is the same in every run, so there is one run, not %d.", options.runs
        )

    if reading.time_column and not wanted.time:
        log.warning("--time-column has no effect without --split temporal.")

    fixed, with_test_nodes = None, graph
    if options.protocol == "temporal":
        fixed = split.temporal_split(graph, options.test_fraction)
    elif options.protocol == "given":
        fixed = split.given_split(graph, options.test, reading)
        with_test_nodes = graph.with_rows(fixed)
    negatives = None
    if options.negatives is not None:
        pairs, count = load_pairs(options.negatives, graph, reading)
        if not count:
            raise InputError("--negatives lists no pairs.")
        if count < options.hits:
            log.warning(f"With only {count} negatives, Hits@{options.hits} is 1 by definition.")
        negatives = pairs.select(
            *(as_graph_id(end, with_test_nodes).alias(end) for end in pairs.columns)
        )

    experiment = Experiment(graph, fixed, negatives, options, running)
    runs = (runs_on_kernel if choice.is_kernel else runs_on_joins)(experiment)
    results = Results(network, *graph.size, "kernel" if choice.is_kernel else "join", options, runs)
    for warning in results.warnings():
        log.warning("%s: %s", network, warning)
    return results
