"""Finds the candidates of an index that needs no path: the targets of highest degree."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from pe_spark._graph.ids import LEFT
from pe_spark._joins.graph import JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._spark.arrow import one_row


def popular_candidates(
    graph: JoinGraph,
    sources: DataFrame,
    targets: DataFrame,
    barred: DataFrame,
    keep: int,
    is_across: bool,
) -> DataFrame:
    """Returns `src`, `dst` and `score`, with at least the `keep` best targets of each source.

    The score is the number of arcs into the target or, if weights decay, their summed weight.
    `sources` and `targets` are frames of `node`, and `barred` has the pairs that are ruled out.
    `is_across` says that they are on opposite sides, if there are sides. The targets are ranked
    once, and each source is joined to as many of the first as it may need.
    """
    barred_counts = barred.groupBy(F.col("src").alias("node")).count()
    # A source may have to pass over itself, and over each of its barred targets.
    depth = F.coalesce("count", F.lit(0)) + keep + 1
    asking = sources.join(barred_counts, "node", "left").select(
        F.col("node").alias("src"), _side(graph, is_across), depth.alias("depth")
    )
    deepest = one_row(asking, depth=F.max("depth")).depth or 0
    if graph.kind.half_life is None:
        scored = graph.nodes.where(F.col("into") > 0).select("node", F.col("into").cast("double"))
    else:
        scored = graph.strengths
    by_score = Window.partitionBy("side").orderBy(F.desc("score"), "node")
    ranked = (
        scored.toDF("node", "score")
        .join(targets, "node", "left_semi")
        .select("node", "score", _side(graph, is_across=False))
        .withColumn("position", F.row_number().over(by_score))
        .where(F.col("position") <= deepest)
    )
    positions = asking.select(
        "src", "side", F.explode(F.sequence(F.lit(1), "depth")).alias("position")
    )
    pairs = positions.join(ranked, ["side", "position"], "inner").select(
        "src", F.col("node").alias("dst"), "score"
    )
    return pairs.where(F.col("src") != F.col("dst")).join(barred, PAIR, "left_anti")


def _side(graph: JoinGraph, is_across: bool) -> Column:
    """Returns the join key `side`, which matches a source with the targets that it may have.

    With `is_across`, a source of a two-sided graph gets the key of the opposite side. In
    a one-sided graph the key is the same for all nodes.
    """
    is_left = graph.encoding.is_on("node", LEFT)
    return (~is_left if is_across and graph.kind.two_sided else is_left).alias("side")
