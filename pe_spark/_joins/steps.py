"""Builds the steps that paths are joined from: the graph's arcs, with each index's terms."""

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._joins.graph import DEGREES, JoinGraph
from pe_spark._joins.triangles import triangles
from pe_spark._kernel.indices import Index, entropy
from pe_spark._kernel.tables import link_table, node_terms
from pe_spark._spark.arrow import collect, distribute


def steps_of(graph: JoinGraph, indices: Sequence[Index]) -> DataFrame:
    """Returns `graph.arcs` with the columns `link{k}`, `middle{k}` and `node{k}`, in quanta.

    They are the terms of `indices[k]`, and `node{k}` is that of the arc's `src`. A term that an
    index does not have gets no column.
    """
    tables = {
        f"{name}{k}": link_table(term, graph.degrees, index.unit)
        for k, index in enumerate(indices)
        for name, term in (("link", index.link), ("middle", index.middle))
        if term
    }
    steps = graph.arcs
    if tables:
        steps = steps.join(graph.degree_table(tables), DEGREES, "inner")
    if any(index.node for index in indices):
        steps = steps.join(
            _node_terms(graph, indices).withColumnRenamed("node", "src"), "src", "inner"
        )
    return steps


def _node_terms(graph: JoinGraph, indices: Sequence[Index]) -> DataFrame:
    """Returns each `node` with its `node{k}`, for each index k that has a node term.

    Each formula is evaluated on the driver, once for each distinct pair of a degree and a triangle
    count, by the function that the kernel uses.
    """
    if any(index.needs_triangles for index in indices):
        nodes = graph.workspace.keep(triangles(graph))
    else:
        nodes = graph.nodes.select(
            "node", graph.total_degree.alias("degree"), F.lit(0).cast("long").alias("triangles")
        )
    kinds = collect(nodes.select("degree", "triangles").distinct())
    degrees, closed = (column.to_numpy() for column in kinds.columns)
    terms = {
        f"node{k}": node_terms(index, degrees, closed, graph.degrees)
        for k, index in enumerate(indices)
        if index.node
    }
    table = distribute(
        graph.workspace.spark, pa.table({"degree": degrees, "triangles": closed} | terms)
    )
    nodes = nodes.join(table, ["degree", "triangles"], "inner")
    for k, index in enumerate(indices):
        if index.adds_neighbour_entropy:
            means = _mean_neighbour_entropy(graph, nodes.where(F.col("triangles") > 0), index.unit)
            added = F.col(f"node{k}") + F.coalesce("mean", F.lit(0))
            nodes = nodes.join(means, "node", "left").withColumn(f"node{k}", added).drop("mean")
    return nodes.select("node", *terms)


def _mean_neighbour_entropy(graph: JoinGraph, nodes: DataFrame, unit: float) -> DataFrame:
    """Returns each `node` with the `mean` link entropy over pairs of its neighbours, in quanta.

    The entropy depends only on degrees, so the neighbours are grouped by degree. The sum is divided
    in two steps, to stay within 64 bits.
    """
    arcs = graph.arcs.join(nodes.select(F.col("node").alias("src")), "src", "left_semi")
    groups = arcs.groupBy("src", *DEGREES).count()
    ones = groups.toDF("node", "degree", "src_degree", "size")
    others = groups.drop("src_degree").toDF("node", "dst_degree", "others")
    entropies = graph.degree_table({"entropy": link_table(entropy, graph.degrees, unit)})
    # A neighbour is not paired with itself.
    is_own_group = F.col("src_degree") == F.col("dst_degree")
    partners = F.when(is_own_group, F.col("others") - 1).otherwise(F.col("others"))
    with_others = (
        ones.join(others, "node", "inner")
        .join(entropies, DEGREES, "inner")
        .groupBy("node", "degree", "src_degree", "size")
        .agg(F.sum(partners * F.col("entropy")).alias("total"))
    )
    mean = F.expr("sum(size * (total div (degree - 1))) div degree")
    return with_others.groupBy("node", "degree").agg(mean.alias("mean")).drop("degree")
