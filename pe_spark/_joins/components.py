"""Finds the largest connected component: on the driver if the links fit, or else by GraphFrames."""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._graph import components
from pe_spark._graph.building import build_links
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import Links
from pe_spark._joins.graph import JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._spark.arrow import collect, distribute
from pe_spark._spark.graphframes import graph_frame
from pe_spark._tasks.held import Held, InProcess, LocalRows, RowSource

DRIVER_LINKS = 3 * 10**7
"""How many links may be collected, unless --driver-links says otherwise."""


def fits_on_driver(graph: JoinGraph, driver_links: int | None) -> bool:
    """Returns whether --driver-links and Spark's limit on results let the links be collected."""
    most = min(driver_links or DRIVER_LINKS, graph.workspace.result_bytes // 64)
    return graph.degrees.links <= most


def collected(graph: JoinGraph) -> Held[Links]:
    """Returns the links as arrays on the driver, without weights or times.

    Their ids are this engine's nodes, so a two-sided graph comes back as one-sided.
    """
    table, kind = collect(graph.links.select(*PAIR)), Kind(directed=graph.kind.directed)
    rows = RowSource(
        InProcess(None), LocalRows(table.to_batches), len(table), (*table.schema.types,)
    )
    return build_links(rows, kind)


def largest_component(graph: JoinGraph, driver_links: int | None) -> JoinGraph:
    """Returns the component with the most nodes. A tie goes to the one with the smallest id."""
    if fits_on_driver(graph, driver_links):
        ids = collected(graph).ask(components.largest_component).ids
        nodes = distribute(graph.workspace.spark, pa.table({"src": ids.of(0).cast(ids.types[0])}))
    else:
        nodes = _nodes_by_graphframes(graph)
    return graph.with_rows(graph.rows.join(nodes, "src", "left_semi"))


def _nodes_by_graphframes(graph: JoinGraph) -> DataFrame:
    """Returns the nodes of the largest component, as the column `src`."""
    purpose = "--largest-component on a graph over --driver-links"
    vertices = graph.nodes.select(F.col("node").alias("id"))
    frame = graph_frame(vertices, graph.links.select(*PAIR), purpose)
    labelled: DataFrame = frame.connectedComponents(use_local_checkpoints=True)
    graph.workspace.on_exit(labelled.unpersist)
    sizes = labelled.groupBy("component").agg(
        F.count("*").alias("nodes"), F.min("id").alias("least")
    )
    [largest] = sizes.orderBy(F.desc("nodes"), "least").take(1)
    return labelled.where(F.col("component") == largest.component).select(F.col("id").alias("src"))
