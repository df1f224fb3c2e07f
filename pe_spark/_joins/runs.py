"""Runs an evaluation on the join engine: each run splits the links, and measures every index."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._evaluation import splits
from pe_spark._evaluation.experiment import Experiment
from pe_spark._evaluation.metrics import Run, measure
from pe_spark._evaluation.trial import check_negatives
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._joins import split
from pe_spark._joins.graph import JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._joins.list_counts import ListCounter
from pe_spark._joins.lists import report_lists, report_pairs
from pe_spark._joins.trial import JoinTrial, NegativeFrames
from pe_spark._spark.workspace import Workspace


def runs_on_joins(
    graph: JoinGraph,
    whole_graph: JoinGraph | None,
    experiment: Experiment,
    driver_links: int | None,
    batch_paths: int,
) -> list[Run]:
    """Returns the metrics of each run.

    `whole_graph` is given if `graph` is only its largest component. What a run caches is freed
    before the next one starts.
    """
    options, query, as_read = experiment.options, experiment.queries[0], graph
    lists = {name: _frame(rows) for name, rows in experiment.lists.items()}
    # A given or temporal split is made once. Any other is drawn in each run.
    fixed = listed = None
    if experiment.test is not None:
        pairs = _frame(experiment.test)
        graph, fixed, listed = split.given_split(graph, pairs, whole_graph, options)
    elif options.protocol == "temporal":
        graph, fixed = split.temporal_split(graph, options.test_fraction)
    if lists:
        report_lists(graph if fixed is None else _with_links(graph, fixed), query, lists)
    negatives = _negatives(graph, experiment)

    runs = []
    for run in range(experiment.run_count):
        with graph.workspace.nested() as workspace:
            train, test = graph.with_rows(graph.rows, workspace), fixed
            if test is None:
                test = _drawn(graph, experiment, run, driver_links, workspace)
                rows = graph.oriented(graph.rows).join(test, PAIR, "left_anti")
                train = graph.with_rows(rows, workspace)
            # A given split may have turned the ids into text, which would break ties differently.
            # So the lists then come from the graph as `score` would read it.
            listing = train if train.encoding == as_read.encoding or query.fill else as_read
            wanted = listed if query.include_linked else None
            counter = ListCounter(listing, test, wanted, train.encoding, query, lists, batch_paths)
            indices = [own.index for own in experiment.queries]
            trial = JoinTrial(train, test, counter, negatives, indices, batch_paths)
            runs.append(measure(trial, experiment.queries, options, run, negatives is not None))
    return runs


def _frame(rows: Any) -> DataFrame:
    """Returns the DataFrame of `Rows` that the Spark runner read."""
    frame: DataFrame = rows.frame
    return frame


def _with_links(graph: JoinGraph, links: DataFrame) -> JoinGraph:
    """Returns the graph with these links added, and without weights or times."""
    rows, kind = graph.links.select(*PAIR).union(links), graph.kind.unweighted()
    return JoinGraph(rows, kind, graph.encoding, graph.workspace)


def _drawn(
    graph: JoinGraph,
    experiment: Experiment,
    run: int,
    driver_links: int | None,
    workspace: Workspace,
) -> DataFrame:
    """Returns this run's test links, for a random, connected or last split."""
    options = experiment.options
    if options.protocol != "last":
        return workspace.keep(split.random_split(graph, options, run, driver_links, workspace))
    ends = experiment.queries[0].source_ends
    test = workspace.keep(split.last_split(graph, ends, options.seed, run))
    splits.check_last_split(test.count(), graph.degrees.links)
    return test


def _negatives(graph: JoinGraph, experiment: Experiment) -> NegativeFrames | None:
    """Returns the user's negatives as nodes, or None if no file of them was given.

    Warns of ids that the graph lacks, and raises InputError if the file lists no pair.
    """
    if experiment.negatives is None:
        return None
    rows, encoding = _frame(experiment.negatives), graph.encoding
    report_pairs(rows, graph, "--negatives")
    if graph.kind.has_unordered_pairs:
        rows = rows.withColumns({"src": F.least(*PAIR), "dst": F.greatest(*PAIR)})
    distinct = graph.workspace.keep(encoding.pairs(rows.select(*PAIR).distinct()))
    check_negatives(distinct.count())

    by_link = experiment.negatives_by_link is not None
    rows = _frame(experiment.negatives_by_link or experiment.negatives)
    group = [encoding.listed("src", LEFT)]
    if by_link:
        start, end = encoding.listed("pos_src", LEFT), encoding.listed("pos_dst", RIGHT)
        group = (
            [start, end] if graph.kind.directed else [F.least(start, end), F.greatest(start, end)]
        )
    grouped = encoding.pairs(rows.withColumn("group", F.array(*group))).select(*PAIR, "group")
    return NegativeFrames(distinct, grouped, by_link)
