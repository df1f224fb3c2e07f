"""The runs of an evaluation on joins."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.evaluation.metrics import Run, measure
from pe_spark._core.evaluation.trial import check_negatives
from pe_spark._runners.interface import Experiment
from pe_spark._runners.spark.join import split
from pe_spark._runners.spark.join.graph import Graph
from pe_spark._runners.spark.join.ids import PAIR
from pe_spark._runners.spark.join.lists import report_pairs
from pe_spark._runners.spark.join.trial import JoinTrial


def runs_on_joins(
    graph: Graph, experiment: Experiment, driver_links: int | None, batch_paths: int
) -> list[Run]:
    options, fixed = experiment.options, None
    lists: Any = experiment
    if experiment.test is not None:
        graph, fixed = split.given_split(graph, lists.test.frame)
    elif options.protocol == "temporal":
        graph, fixed = split.temporal_split(graph, options.test_fraction)
    negatives = None
    if experiment.negatives is not None:
        negatives = _distinct_negatives(graph, lists.negatives.frame, options.hits)
    runs = []
    for run in range(options.run_count):
        with graph.workspace.nested() as workspace:
            train, test = graph.with_rows(graph.rows, workspace), fixed
            if test is None:
                test = workspace.keep(
                    split.random_split(graph, options, run, driver_links, workspace)
                )
                train = graph.with_rows(
                    graph.oriented(graph.rows).join(test, PAIR, "left_anti"), workspace
                )
            trial = JoinTrial(train, test, negatives, experiment.indices, batch_paths)
            runs.append(measure(trial, experiment.indices, options, run, negatives is not None))
    return runs


def _distinct_negatives(graph: Graph, rows: DataFrame, hits: int) -> DataFrame:
    report_pairs(rows, graph, "--negatives")
    if graph.kind.has_unordered_pairs:
        rows = rows.withColumns({"src": F.least(*PAIR), "dst": F.greatest(*PAIR)})
    negatives = graph.workspace.keep(graph.naming.pairs(rows.select(*PAIR).distinct()))
    check_negatives(negatives.count(), hits)
    return negatives
