"""The public functions on Spark. They use the caller's session, and change none of its settings."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pe_spark._api.given_order import given_pairs
from pe_spark._api.keywords import (
    AttributeColumns,
    Common,
    Duration,
    FilePath,
    Id,
    ModelOrPath,
    Nodes,
    Pairs,
    PathWeight,
    Side,
    SplitName,
    Table,
    options_from,
    table_of,
    with_model,
)
from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._jobs.built_graph import JobContext
from pe_spark._jobs.evaluate import evaluate_network
from pe_spark._jobs.explain import explain_pair
from pe_spark._jobs.score import ScoreJob
from pe_spark._jobs.stats import describe_network
from pe_spark._joins.ids import PAIR
from pe_spark._kernel.indices import PAPER_INDICES
from pe_spark._read.sources import network_name
from pe_spark._search.request import (
    DEFAULT_MAX_ROWS,
    DEFAULT_PATHS_SHOWN,
    DEFAULT_TOP_K,
    ExplainOptions,
    Request,
    TrainOptions,
)
from pe_spark._spark.arrow import distribute, is_spark_frame
from pe_spark._spark.files import locate
from pe_spark._spark.graphframes import graph_frame, is_graph_frame
from pe_spark._spark.reading import SparkRows
from pe_spark._spark.runner import SparkRunner
from pe_spark._spark.table import SparkTable

if TYPE_CHECKING:
    from graphframes import GraphFrame

    from pe_spark._ranker.model import Model


def score(
    edges: Pairs,
    *,
    index: str | None = None,
    path_weight: PathWeight = "1/(i-1)",
    beta: float | None = None,
    top_k: int | None = None,
    top: int | None = None,
    pairs: Pairs | None = None,
    all: bool = False,
    nodes: Nodes | None = None,
    targets: Nodes | None = None,
    exclude: Pairs | None = None,
    include_linked: bool = False,
    side: Side | None = None,
    fill: bool = False,
    similar: bool = False,
    approximate: bool = False,
    budget: int | None = None,
    recall: float | None = None,
    max_rows: int = DEFAULT_MAX_ROWS,
    model: ModelOrPath | None = None,
    seed: int | None = None,
    dry_run: bool = False,
    attributes: Table | None = None,
    attribute_columns: AttributeColumns | None = None,
    target_attributes: Table | None = None,
    target_attribute_columns: AttributeColumns | None = None,
    **common: Unpack[Common],
) -> DataFrame:
    """Returns the scores of missing links, by default each node's ten best by Path Entropy.

    PE_l(a, b) is the sum over lengths i = 2..l of 1/(i-1) times the entropy of the simple paths
    of length i, less the entropy of the link a-b itself (Xu, Pu and Yang, "Link prediction
    based on path entropy").

    Args:
        edges: A Spark DataFrame, a GraphFrame, or anything that `pe_spark.local.score` takes.
        index: pe3 (the default), learned, cn, ra, aa, l3, p3 or another of those in the manual.
        path_weight: For PE: "1/(i-1)", "1/i" or "1/sqrt(i)".
        beta: The exponent of rp3, or the discount of katz.
        top_k: Keep each node's best candidates. This is the default, with 10.
        top: Keep the graph's best candidates.
        pairs: Score exactly these pairs: like `edges`, or a list of pairs.
        all: Keep every candidate.
        nodes: Suggest only for these nodes: a DataFrame, a list or a path.
        targets: Suggest only these nodes.
        exclude: Pairs never to suggest.
        include_linked: Keep linked pairs as candidates. The ranker then predicts repeats too.
        side: With `bipartite`, the column whose nodes get suggestions. The default is the left.
        fill: Top up short lists with popular targets, which the column `filled` marks. Ids in
            `nodes` that the graph lacks get a list too.
        similar: With `bipartite`, pair the nodes of `side` with each other, by default by cosine.
        approximate: Bound the work for each node by `budget`. The scores stay exact.
        budget: Roughly the steps that an approximate search may take for a node.
        recall: Search approximately, with a budget that is chosen to reach this recall.
        max_rows: Refuse a job that could give more rows.
        model: What `train` returned or wrote. It implies the index "learned".
        seed: The seed for training, when the index is "learned" and no model is given.
        dry_run: Return a forecast, as rows of `item` and `value`, and score nothing.
        attributes: A table with an id and the attributes of each node, for the indices "content"
            and "learned". With `bipartite`, those of the first column's nodes.
        attribute_columns: The columns to use, as names or as kinds by name: "id", "number",
            "category", "tags", "text", "vector" or "ignore". By default all, of inferred kinds.
        target_attributes, target_attribute_columns: The same for the second column's nodes.
        **common: The reading and running options, named as their flags: `bipartite`,
            `directed`, `weight_column`, `half_life`, `until`, `engine`, `cache` and others.

    Returns:
        `src`, `dst`, `score` and, for `top_k` and `top`, `rank`. The frame is lazy, and each
        action on it scores again. If `pairs` is a list or a pandas or Arrow table, the rows are
        in its order. Otherwise join them to the pairs on `src` and `dst`.

    Raises:
        InputError: The input or an option is at fault, or the job is past a limit.

    Example:
        >>> path = spark.createDataFrame([("a", "b"), ("b", "c"), ("c", "d")], ["src", "dst"])
        >>> score(path, index="cn", top=1).collect()
        [Row(src='a', dst='c', score=1.0, rank=1)]
    """
    request = Request.of(locals())
    with _set_up(edges, common, is_lazy=not dry_run) as (spark, context):
        job = ScoreJob(edges, with_model(request, _locator(spark)), context)
        if dry_run:
            return distribute(spark, job.forecast_table())
        return _in_given_order(cast(SparkTable, job.checked_scores()).frame, job)


def evaluate(
    edges: Pairs,
    *,
    index: str | Sequence[str] = PAPER_INDICES,
    path_weight: PathWeight = "1/(i-1)",
    beta: float | None = None,
    split: SplitName | None = None,
    test: Pairs | None = None,
    test_fraction: float = 0.1,
    runs: int | None = None,
    backtest: int | None = None,
    period: Duration | None = None,
    seed: int = 0,
    top: int = 100,
    top_k: int = DEFAULT_TOP_K,
    negatives: Pairs | None = None,
    hits: int = 50,
    sample_nodes: int | None = None,
    nodes: Nodes | None = None,
    targets: Nodes | None = None,
    exclude: Pairs | None = None,
    include_linked: bool = False,
    side: Side | None = None,
    fill: bool = False,
    approximate: bool = False,
    budget: int | None = None,
    recall: float | None = None,
    model: ModelOrPath | None = None,
    attributes: Table | None = None,
    attribute_columns: AttributeColumns | None = None,
    target_attributes: Table | None = None,
    target_attribute_columns: AttributeColumns | None = None,
    **common: Unpack[Common],
) -> DataFrame:
    """Returns how well each index finds links that were held out of the graph.

    Args:
        edges: As for `score`.
        index: Names, as a list or joined by commas. The default is the paper's eight.
        path_weight: As for `score`.
        beta: As for `score`.
        split: "connected" (the default), "random", "temporal", or "last" for each source's
            latest link.
        test: Test links of your own, instead of a split.
        test_fraction: The fraction of links to hold out.
        runs: How many splits to draw. The default is 10. A fixed test set is run once.
        backtest: Replay this many of the last periods, instead of a split.
        period: The length of each: a duration such as "7d", or a number of rows.
        seed: The same seed gives the same splits.
        top: The L of Precision at L.
        top_k: The length of each node's list.
        negatives: Pairs that are known not to link, for Hits@K, AUC and average precision.
        hits: The K of Hits@K.
        sample_nodes: Measure the lists of only this many random nodes, for a very large graph.
        nodes, targets, exclude, include_linked, side, fill, approximate, budget, recall: As for
            `score`. The lists that are measured are those that `score` gives with them.
        model: As for `score`. It must have been trained without the test links.
        **common: As for `score`, as are the arguments for attributes.

    Returns:
        A row for each index and metric, with `mean`, `std` and `runs`.
    """
    options = EvaluateOptions.of(locals())
    with _set_up(edges, common) as (spark, context):
        options = with_model(options, _locator(spark))
        results = evaluate_network(edges, network_name(edges), options, context)
        return distribute(spark, table_of(results.rows()))


def explain(
    edges: Pairs,
    a: Id,
    b: Id,
    *,
    index: str | None = None,
    path_weight: PathWeight = "1/(i-1)",
    beta: float | None = None,
    top: int = DEFAULT_PATHS_SHOWN,
    model: ModelOrPath | None = None,
    seed: int | None = None,
    include_linked: bool = False,
    plot: FilePath | None = None,
    attributes: Table | None = None,
    attribute_columns: AttributeColumns | None = None,
    target_attributes: Table | None = None,
    target_attribute_columns: AttributeColumns | None = None,
    **common: Unpack[Common],
) -> DataFrame:
    """Returns the paths behind the score of the nodes `a` and `b`.

    `plot` names an SVG file to draw the paths in. The other arguments, apart from `top`, are as
    for `score`.

    Returns:
        Rows whose `contribution`s add up to the score. Their `kind` is "path" for the `top`
        largest paths, each with its `path`, `entropy` and `weight`; "rest" for the sum of the
        other `paths`; and "ends" for the term from the two nodes' degrees. For the learned
        ranker, `kind` is "feature" for each `feature` that contributes, and "baseline" last.
        `meaning` puts a feature into words. With attributes, "attribute" rows come first, one for
        each that the two nodes share.
    """
    options = ExplainOptions.of(locals())
    with _set_up(edges, common) as (spark, context):
        options = with_model(options, _locator(spark))
        file = None if plot is None else _locator(spark)(os.fspath(plot))
        return distribute(spark, explain_pair(edges, a, b, options, context, file))


def train(
    edges: Pairs,
    *,
    output: FilePath | None = None,
    seed: int = 0,
    include_linked: bool = False,
    attributes: Table | None = None,
    attribute_columns: AttributeColumns | None = None,
    target_attributes: Table | None = None,
    target_attribute_columns: AttributeColumns | None = None,
    **common: Unpack[Common],
) -> "Model":
    """Returns a ranker learned from the graph's own links, to pass as `model` to other functions.

    Args:
        edges: As for `score`.
        output: A file to write the model to as well. An earlier model there is replaced.
        seed: The same seed gives the same model, on Spark and in `pe_spark.local`.
        include_linked: Learn only to predict the next events, and use that for every purpose.
        **common: As for `score`. With `time_column`, it learns from the latest links.

    Returns:
        The model. `parts["lists"].held_out` and `parts["pairs"].held_out` compare it with single
        indices, on hidden links that it was not fitted on.
    """
    from pe_spark._jobs.train import train_model

    options = TrainOptions.of(locals())
    with _set_up(edges, common) as (spark, context):
        file = None if output is None else _locator(spark)(os.fspath(output))
        model = train_model(edges, options, context)
    if file is not None:
        model.write(file)
    return model


def stats(edges: Pairs, **common: Unpack[Common]) -> DataFrame:
    """Returns one row that describes the graph, with the figures of the paper's Table 1."""
    with _set_up(edges, common) as (spark, context):
        return distribute(spark, table_of([describe_network(edges, network_name(edges), context)]))


def with_predicted_links(graph: "GraphFrame", **options: Any) -> "GraphFrame":
    """Returns the GraphFrame with the links that `score(graph, **options)` suggests added.

    Its edges gain the columns `predicted` and `score`. Other edge columns are null on new links. A
    pair that is suggested for both of its nodes is added once, with the higher score.
    """
    if not is_graph_frame(graph):
        raise InputError(f"with_predicted_links takes a GraphFrame, not a {type(graph).__name__}.")
    if taken := {"predicted", "score"} & {name.lower() for name in graph.edges.columns}:
        raise InputError(f"The edges already have a column {min(taken)!r}. Rename it first.")
    ends = F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst")
    if options.get("directed") or options.get("bipartite"):
        ends = F.col("src"), F.col("dst")
    new = score(graph, **options).groupBy(*ends).agg(F.max("score").alias("score"))
    edges = graph.edges.withColumn("predicted", F.lit(False)).unionByName(
        new.withColumn("predicted", F.lit(True)), allowMissingColumns=True
    )
    return graph_frame(graph.vertices, edges, "with_predicted_links")


def _in_given_order(scores: DataFrame, job: ScoreJob) -> DataFrame:
    """Returns the scores in the order of the job's pairs, if the driver read any.

    Rows that the executors read have no order to keep.
    """
    rows = None if job.pairs is None else cast(SparkRows, job.pairs).local
    if rows is None:
        return scores
    given = given_pairs(rows, job.schema).append_column("position", [np.arange(rows.facts.count)])
    numbered = distribute(scores.sparkSession, given)
    scored = numbered.join(scores.dropDuplicates(PAIR), PAIR, "inner")
    return scored.orderBy("position").select(*scores.columns)


def _locator(spark: SparkSession) -> Callable[[str], Location]:
    """Returns a function that finds a path on the file systems of this session."""
    return lambda path: locate(path, lambda: spark)


@contextmanager
def _set_up(
    edges: Any, common: Mapping[str, Any], is_lazy: bool = False
) -> Iterator[tuple[SparkSession, JobContext]]:
    """Yields the session and a job's context on it. The runner is closed when the block ends.

    The session is that of `edges` if it has one, and otherwise the active one or a new one.
    `is_lazy` says that the result is computed after the block, so the hosts must keep the graph.
    """
    reading, running = options_from(common)
    frame = edges.edges if is_graph_frame(edges) else edges
    spark = frame.sparkSession if is_spark_frame(frame) else SparkSession.builder.getOrCreate()
    with SparkRunner(spark, running, is_lazy) as runner:
        yield spark, JobContext(runner, reading, running)
