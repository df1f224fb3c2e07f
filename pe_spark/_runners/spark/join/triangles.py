"""Triangles per node, as DataFrames, in an undirected graph."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._runners.spark.join.graph import JoinGraph


def triangles(graph: JoinGraph) -> DataFrame:
    """`node`, `degree` and `triangles`. Links point at the higher degree, so none fans out far."""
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
