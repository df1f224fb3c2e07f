"""Counts the triangles at each node of an undirected graph, by joins."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._joins.graph import JoinGraph


def triangles(graph: JoinGraph) -> DataFrame:
    """Returns each `node` with its `degree` and its number of `triangles`.

    Each link is directed towards its end of higher degree, and then of larger id. So each triangle
    is found once, and no node has many links to follow.
    """
    rising = F.struct(F.col("src_degree").alias("k"), F.col("src").alias("id")) < F.struct(
        F.col("dst_degree").alias("k"), F.col("dst").alias("id")
    )
    upward = graph.arcs.where(rising).select("src", "dst")
    wedges = upward.toDF("u", "v").join(upward.toDF("v", "w"), "v", "inner")
    closed = wedges.join(upward.toDF("u", "w"), ["u", "w"], "left_semi")
    corners = closed.select(F.explode(F.array("u", "v", "w")).alias("node"))
    counts = corners.groupBy("node").agg(F.count("*").alias("triangles"))
    return (
        graph.nodes.select("node", F.col("out").alias("degree"))
        .join(counts, "node", "left")
        .fillna(0, ["triangles"])
    )
