"""Computes the graph statistics that `stats` reports, those of the paper's Table 1, by joins."""

from pyspark.sql import functions as F

from pe_spark._graph.kind import Kind
from pe_spark._graph.statistics import (
    Distances,
    UndirectedStatistics,
    distances_from,
    unweighted_csr,
)
from pe_spark._joins.components import collected, fits_on_driver
from pe_spark._joins.graph import JoinGraph
from pe_spark._joins.triangles import triangles
from pe_spark._spark.arrow import one_row
from pe_spark._tasks.held import value_here

_SOURCES_IN_SPARK = 20


def figures(graph: JoinGraph, driver_links: int | None) -> tuple[Distances, UndirectedStatistics]:
    """Returns the totals of shortest-path lengths, and the statistics that ignore direction.

    Distances are found on the driver if the links fit there, and otherwise in Spark, from a small
    sample of sources.
    """
    if fits_on_driver(graph, driver_links):
        csr = value_here(unweighted_csr(collected(graph), graph.kind, keeps_directions=True))
        distances = distances_from(csr, graph.degrees.links, 0, 1)
    else:
        distances = _distance_in_spark(graph, min(graph.degrees.nodes, _SOURCES_IN_SPARK))
    if graph.kind.directed:
        graph = JoinGraph(graph.rows, Kind(), graph.encoding, graph.workspace)
    return distances, _shape(graph)


def _shape(graph: JoinGraph) -> UndirectedStatistics:
    """Returns an undirected graph's degree heterogeneity, mean clustering and assortativity."""
    degree = F.col("degree").cast("double")
    of_nodes = one_row(
        triangles(graph),
        heterogeneity=F.avg(degree * degree) / F.avg(degree) ** 2,
        clustering=F.avg(F.when(degree > 1, 2 * F.col("triangles") / (degree * (degree - 1)))),
    )
    of_arcs = one_row(
        graph.arcs,
        covariance=F.covar_pop("src_degree", "dst_degree"),
        variance=F.var_pop("src_degree"),
    )
    assortativity = of_arcs.covariance / of_arcs.variance if of_arcs.variance else float("nan")
    return UndirectedStatistics(of_nodes.heterogeneity, of_nodes.clustering or 0.0, assortativity)


def _distance_in_spark(graph: JoinGraph, sources: int) -> Distances:
    """Returns the distances from `sources` nodes, picked by hash, by a breadth-first search.

    All of them are searched together, with one round of joins for each level.
    """
    arcs = graph.arcs.select(F.col("src").alias("node"), "dst")
    starts = graph.nodes.orderBy(F.xxhash64("node"), "node").limit(sources)
    with graph.workspace.nested() as rounds:
        before = level = rounds.cut_lineage(starts.select(F.col("node").alias("start"), "node"))
        total = pairs = distance = 0
        while True:
            beyond = level.join(arcs, "node", "inner").select("start", F.col("dst").alias("node"))
            # An undirected link can lead back only to the last two levels, a directed one to any.
            seen = level.union(before)
            fresh = beyond.distinct().join(seen, ["start", "node"], "left_anti")
            before = rounds.cut_lineage(seen) if graph.kind.directed else level
            level = rounds.cut_lineage(fresh)
            reached, distance = level.count(), distance + 1
            if not reached:
                return Distances(total, pairs, sources)
            total, pairs = total + distance * reached, pairs + reached
