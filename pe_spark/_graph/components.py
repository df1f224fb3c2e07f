"""The largest connected component."""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._graph.graph import Graph
from pe_spark._runners.spark.arrow import distribute
from pe_spark._runners.spark.graphframes import graph_frame


def largest_component(graph: Graph, driver_links: int) -> Graph:
    """The one with the most nodes; of two alike, the one with the smallest id."""
    if not graph.fits_on_driver(driver_links):
        return _within(graph, _nodes_by_graphframes(graph))
    local = graph.local.largest_component()
    if len(local.ids) == len(graph.local.ids):
        return graph
    component = _within(graph, distribute(graph.workspace.spark, pa.table({"src": local.ids})))
    component.local = local
    return component


def _within(graph: Graph, nodes: DataFrame) -> Graph:
    return graph.with_rows(graph.rows.join(nodes, "src", "left_semi"))


def _nodes_by_graphframes(graph: Graph) -> DataFrame:
    purpose = "--largest-component on a graph over --driver-links"
    vertices = graph.degrees.select(F.col("node").alias("id"))
    frame = graph_frame(vertices, graph.links.select("src", "dst"), purpose)
    labelled: DataFrame = frame.connectedComponents(use_local_checkpoints=True)
    graph.workspace.on_exit(labelled.unpersist)
    sizes = labelled.groupBy("component").agg(
        F.count("*").alias("nodes"), F.min("id").alias("least")
    )
    [largest] = sizes.orderBy(F.desc("nodes"), "least").take(1)
    return labelled.where(F.col("component") == largest.component).select(F.col("id").alias("src"))
