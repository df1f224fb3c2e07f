"""The Python functions. They use the caller's session and leave its settings alone."""

import typing
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pe_spark._core.errors import InputError
from pe_spark._core.options import pick
from pe_spark._core.reading.options import Reading
from pe_spark._core.reading.sources import network_name
from pe_spark._core.reading.wanted import Wanted
from pe_spark._evaluate.job import evaluate_network
from pe_spark._explaining import explain_pair
from pe_spark._graph.loading import load_graph
from pe_spark._indices import DEFAULT_PATH_WEIGHT, PAPER_INDICES
from pe_spark._options import (
    DEFAULT_MAX_ROWS,
    DEFAULT_PATHS_SHOWN,
    DEFAULT_TOP_K,
    Evaluating,
    Explaining,
    Running,
    Scoring,
)
from pe_spark._runners.spark.arrow import distribute, is_spark_frame
from pe_spark._runners.spark.graphframes import graph_frame, is_graph_frame
from pe_spark._runners.spark.workspace import Workspace
from pe_spark._scoring import ScoreJob
from pe_spark._statistics import statistics


def score(
    edges: Any,
    *,
    index: str = "pe3",
    path_weight: str = DEFAULT_PATH_WEIGHT,
    top_k: int | None = None,
    top: int | None = None,
    pairs: Any = None,
    all: bool = False,
    nodes: Any = None,
    targets: Any = None,
    approximate: bool = False,
    budget: int | None = None,
    max_rows: int = DEFAULT_MAX_ROWS,
    dry_run: bool = False,
    **common: Any,
) -> DataFrame:
    """Score missing links, by default each node's ten best by Path Entropy.

    PE_l(a, b) is the sum over lengths i = 2..l of 1/(i-1) times the entropy of the simple paths
    of length i, less the entropy of the link a-b itself (Xu, Pu and Yang, "Link prediction
    based on path entropy").

    Args:
        edges: A Spark or pandas DataFrame, a GraphFrame, a NetworkX graph, or a path.
        index: pe2 to pe5, cn, ra, aa, lnb-cn, lnb-ra, mi, pa, jaccard, lp or l3.
        path_weight: For PE: "1/(i-1)", "1/i" or "1/sqrt(i)".
        top_k: Keep each node's best candidates. This is the default, with 10.
        top: Keep the graph's best candidates.
        pairs: Score exactly these pairs: like `edges`, or a list of pairs.
        all: Keep every candidate.
        nodes: Suggest only for these nodes: a DataFrame, a list or a path.
        targets: Suggest only these nodes.
        approximate: Bound the work for each node by `budget`. The scores stay exact.
        budget: The steps after which an approximate search takes no further band of targets.
        max_rows: Refuse a job that could give more rows.
        dry_run: Return a forecast, as rows of `item` and `value`, and score nothing.
        **common: The reading and running options, named as their flags: `engine`,
            `largest_component`, `source_column`, `target_column`, `cache` and others.

    Returns:
        `src`, `dst`, `score` and, for `top_k` and `top`, `rank`. The frame is lazy, and each
        action on it scores again.

    Raises:
        InputError: The input or an option is at fault, or the job is past a limit.

    Example:
        >>> path = spark.createDataFrame([("a", "b"), ("b", "c"), ("c", "d")], ["src", "dst"])
        >>> score(path, index="cn", top=1).collect()
        [Row(src='a', dst='c', score=1.0, rank=1)]
    """
    scoring = Scoring(
        index, path_weight, top_k, top, pairs, all, nodes, targets, approximate, budget, max_rows
    )
    reading, running, workspace = _set_up(edges, common)
    with workspace:
        job = ScoreJob(edges, scoring, reading, running, workspace)
        if dry_run:
            forecast = job.forecast()
            return distribute(
                workspace.spark, pa.table({"item": [*forecast], "value": [*forecast.values()]})
            )
        job.check_limits()
        job.measure_recall()
        return job.scores()


def evaluate(
    edges: Any,
    *,
    index: str | Sequence[str] = PAPER_INDICES,
    path_weight: str = DEFAULT_PATH_WEIGHT,
    split: str | None = None,
    test: Any = None,
    test_fraction: float = 0.1,
    runs: int | None = None,
    seed: int = 0,
    top: int = 100,
    top_k: int = DEFAULT_TOP_K,
    negatives: Any = None,
    hits: int = 50,
    **common: Any,
) -> DataFrame:
    """Hold out links, and measure how well each index finds them again.

    Args:
        edges: As for `score`.
        index: Names, as a list or joined by commas. The default is the paper's eight.
        path_weight: As for `score`.
        split: "connected" (the default), "random" or "temporal".
        test: Test links of your own, instead of a split.
        test_fraction: The share of links to hold out.
        runs: How many splits to draw. The default is 10.
        seed: The same seed gives the same splits.
        top: The L of Precision at L.
        top_k: The k of Recall@k and MRR.
        negatives: Pairs that are known not to link, for Hits@K.
        hits: The K of Hits@K.
        **common: As for `score`, and `time_column`.

    Returns:
        A row for each index and metric, with `mean`, `std` and `runs`.
    """
    options = Evaluating(
        index, path_weight, split, test, test_fraction, runs, seed, top, top_k, negatives, hits
    )
    reading, running, workspace = _set_up(edges, common)
    with workspace:
        results = evaluate_network(edges, network_name(edges), options, reading, running, workspace)
        return _frame_of(workspace.spark, results.rows())


def explain(
    edges: Any,
    a: Any,
    b: Any,
    *,
    index: str = "pe3",
    path_weight: str = DEFAULT_PATH_WEIGHT,
    top: int = DEFAULT_PATHS_SHOWN,
    **common: Any,
) -> DataFrame:
    """List the paths behind the score of the nodes `a` and `b`.

    Returns:
        Rows whose `contribution`s add up to the score. Their `kind` is "path" for the `top`
        largest paths, each with its `path`, `entropy` and `weight`; "rest" for the sum of the
        other `paths`; and "ends" for the term from the two nodes' degrees.
    """
    options = Explaining(index, path_weight, top)
    reading, running, workspace = _set_up(edges, common)
    with workspace:
        graph = load_graph(edges, Wanted(reading), running, workspace)
        return explain_pair(graph, a, b, options, running.max_paths)


def stats(edges: Any, **common: Any) -> DataFrame:
    """Describe a graph in one row, with the figures of the paper's Table 1."""
    reading, running, workspace = _set_up(edges, common)
    with workspace:
        graph = load_graph(edges, Wanted(reading), running, workspace)
        return _frame_of(
            workspace.spark, [statistics(graph, network_name(edges), running.driver_links)]
        )


def with_predicted_links(graph: Any, **options: Any) -> Any:
    """A GraphFrame with the links that `score(graph, **options)` suggests added, each once.

    Its edges gain the columns `predicted` and `score`. Other edge columns are null on new links.
    """
    if not is_graph_frame(graph):
        raise InputError(f"with_predicted_links takes a GraphFrame, not a {type(graph).__name__}.")
    if taken := {"predicted", "score"} & {name.lower() for name in graph.edges.columns}:
        raise InputError(f"The edges already have a column {min(taken)!r}. Rename it first.")
    ends = F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst")
    new = score(graph, **options).groupBy(*ends).agg(F.max("score").alias("score"))
    edges = graph.edges.withColumn("predicted", F.lit(False)).unionByName(
        new.withColumn("predicted", F.lit(True)), allowMissingColumns=True
    )
    return graph_frame(graph.vertices, edges, "with_predicted_links")


def _set_up(edges: Any, common: dict[str, Any]) -> tuple[Reading, Running, Workspace]:
    known = [field.name for kind in (Reading, Running) for field in fields(kind)]
    if unknown := set(common) - set(known):
        raise TypeError(
            f"unexpected keyword {min(unknown)!r}; the common ones are {', '.join(known)}"
        )
    reading, running = pick(Reading, common), pick(Running, common)
    frame = edges.edges if is_graph_frame(edges) else edges
    spark = frame.sparkSession if is_spark_frame(frame) else SparkSession.builder.getOrCreate()
    return reading, running, Workspace(spark, running.cache, running.scratch)


def _frame_of(spark: SparkSession, rows: Sequence[NamedTuple]) -> DataFrame:
    arrow_types = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
    hints = typing.get_type_hints(type(rows[0]))
    schema = pa.schema(
        {name: arrow_types[(*typing.get_args(hint), hint)[0]] for name, hint in hints.items()}
    )
    return distribute(spark, pa.Table.from_pylist([row._asdict() for row in rows], schema))
