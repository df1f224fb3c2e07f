"""The figures of the paper's Table 1."""

from typing import NamedTuple

import numpy as np
from pyspark.sql import functions as F

from pe_spark._graph.graph import Graph
from pe_spark._graph.local import LocalGraph
from pe_spark._graph.triangles import triangles
from pe_spark._runners.spark.arrow import one_row

_MOST_EXACT_WORK = 5 * 10**8
"""Nodes times links, up to which every node starts a search."""
_SOURCES_ON_THE_DRIVER = 200
_SOURCES_IN_SPARK = 20


class Statistics(NamedTuple):
    network: str
    nodes: int
    links: int
    mean_distance: float
    distance_sampled: bool
    mean_degree: float
    heterogeneity: float
    clustering: float
    assortativity: float


def statistics(graph: Graph, network: str, driver_links: int) -> Statistics:
    """Distance averages over connected pairs, and clustering over nodes of degree 2 or more."""
    nodes, links = graph.size
    degree = F.col("degree").cast("double")
    of_nodes = one_row(
        triangles(graph),
        square=F.avg(degree * degree),
        clustering=F.avg(F.when(degree > 1, 2 * F.col("triangles") / (degree * (degree - 1)))),
    )
    of_arcs = one_row(
        graph.arcs,
        covariance=F.covar_pop("src_degree", "dst_degree"),
        variance=F.var_pop("src_degree"),
    )
    if graph.fits_on_driver(driver_links):
        sources = nodes if nodes * links <= _MOST_EXACT_WORK else min(nodes, _SOURCES_ON_THE_DRIVER)
        distance = _distance_on_the_driver(graph.local, sources)
    else:
        sources = min(nodes, _SOURCES_IN_SPARK)
        distance = _distance_in_spark(graph, sources)
    mean_degree = 2 * links / nodes
    return Statistics(
        network=network,
        nodes=nodes,
        links=links,
        mean_distance=distance,
        distance_sampled=sources < nodes,
        mean_degree=mean_degree,
        heterogeneity=of_nodes.square / mean_degree**2,
        clustering=of_nodes.clustering or 0.0,
        assortativity=of_arcs.covariance / of_arcs.variance if of_arcs.variance else float("nan"),
    )


def _distance_on_the_driver(graph: LocalGraph, sources: int) -> float:
    from scipy.sparse.csgraph import breadth_first_order

    matrix = graph.matrix()
    matrix = (matrix + matrix.T).tocsr()
    place = np.empty(len(graph.ids), np.int32)
    total = pairs = 0
    for source in np.random.default_rng(0).permutation(len(graph.ids))[:sources]:
        order, parents = breadth_first_order(matrix, source)
        place[order] = np.arange(len(order))
        # Nodes come in the order of their parents, so each level ends where the next one's begin.
        parent_places = place[parents[order[1:]]]
        reached = 1
        while reached < len(order):
            total += len(order) - reached
            reached = 1 + int(parent_places.searchsorted(reached))
        pairs += len(order) - 1
    return total / pairs


def _distance_in_spark(graph: Graph, sources: int) -> float:
    arcs = graph.arcs.select(F.col("src").alias("node"), "dst")
    starts = graph.degrees.orderBy(F.xxhash64("node"), "node").limit(sources)
    with graph.workspace.nested() as rounds:
        before = level = rounds.cut_lineage(starts.select(F.col("node").alias("start"), "node"))
        total = pairs = distance = 0
        while True:
            beyond = level.join(arcs, "node", "inner").select("start", F.col("dst").alias("node"))
            fresh = beyond.distinct().join(level.union(before), ["start", "node"], "left_anti")
            before, level = level, rounds.cut_lineage(fresh)
            reached, distance = level.count(), distance + 1
            if not reached:
                return total / pairs
            total, pairs = total + distance * reached, pairs + reached
