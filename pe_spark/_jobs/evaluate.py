"""The evaluation job, from a source to its results."""

import logging
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.evaluation.options import Evaluating
from pe_spark._core.evaluation.results import Results
from pe_spark._core.limits import check_paths
from pe_spark._jobs.loading import PAIR, Graph, Setting, kernel_obstacle
from pe_spark._runners.interface import Experiment

log = logging.getLogger(__name__)


def evaluate_network(source: Any, network: str, options: Evaluating, setting: Setting) -> Results:
    is_temporal = options.protocol == "temporal"
    graph = Graph(source, setting, kernel_obstacle(options.indices(), setting.running), is_temporal)
    if options.sample_nodes and graph.engine.name != "kernel":
        raise InputError(f"--sample-nodes needs the kernel engine, but {graph.reason}.")
    log.info("Engine: %s.", graph.choice)
    if (options.runs or 1) > options.run_count:
        log.warning(
            "This test set is the same in every run, so there is one run, not %d.", options.runs
        )
    if setting.reading.time_column and not is_temporal:
        log.warning("--time-column has no effect without --split temporal.")

    engine, indices = graph.engine, options.indices_on(graph.kind)
    if any(index.is_learned for index in indices):
        from pe_spark._jobs.train import check_evaluable

        check_evaluable(options.model, graph, options.protocol)
    test = graph.read_list(options.test, PAIR, are_links=True)
    experiment = Experiment(options, indices, test, graph.read_list(options.negatives, PAIR))
    paths, remedies = engine.total_paths(experiment.longest), ["an --index with shorter paths"]
    if options.sample_nodes:
        paths *= min(options.sample_nodes / graph.size[0], 1)
        remedies.insert(0, "fewer --sample-nodes")
    elif engine.name == "kernel":
        remedies.insert(0, "--sample-nodes 10000")
    check_paths(paths, engine.max_paths, remedies, engine.paths_per_second)
    names = [index.name for index in indices]
    results = Results(
        network, *graph.size, engine.name, options, names, engine.runs(experiment), graph.kind
    )
    for warning in results.warnings():
        log.warning("%s: %s", network, warning)
    return results
