"""The minimum spanning forest by priority: the links that a connected split never holds out.

Removing links from the highest priority down, and skipping each that would cut the graph,
leaves exactly this forest.
"""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._graph.local import places, sorted_ids
from pe_spark._runners.spark.arrow import collect, distribute, union
from pe_spark._runners.spark.workspace import Workspace

_FINISHED_ON_THE_DRIVER = 10**6


def in_forest(a: Ints, b: Ints, priority: Floats) -> Flags:
    """For distinct links. Of two with the same priority, the earlier counts as lower."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    order = np.argsort(priority, kind="stable")
    size = int(max(a.max(), b.max())) + 1
    ranks = coo_array((np.arange(1.0, len(a) + 1), (a[order], b[order])), shape=(size, size))
    chosen = np.zeros(len(a), bool)
    chosen[order[minimum_spanning_tree(ranks.tocsr()).data.astype(np.int64) - 1]] = True
    return chosen


def spanning_forest(
    links: DataFrame, count: int, driver_links: int, workspace: Workspace
) -> DataFrame:
    """Borůvka's method, until the links left between components are few enough for the driver."""
    link = F.struct("priority", "src", "dst").alias("link")
    between = links.select(F.col("src").alias("one"), F.col("dst").alias("other"), link)
    found = []
    while count > min(driver_links, _FINISHED_ON_THE_DRIVER):
        arcs = between.union(between.select("other", "one", "link"))
        lightest = arcs.groupBy("one").agg(
            F.min_by("other", "link").alias("other"), F.min("link").alias("link")
        )
        lightest = workspace.cut_lineage(lightest)
        found.append(lightest.select("link.src", "link.dst"))
        between = workspace.cut_lineage(_contracted(between, _roots(lightest, workspace)))
        count = between.count()
    if count:
        rest = collect(between.select("one", "other", "link.*"))
        rest = rest.sort_by([("src", "ascending"), ("dst", "ascending")])
        ids = sorted_ids(rest["one"], rest["other"])
        chosen = in_forest(
            places(ids, rest["one"]), places(ids, rest["other"]), rest["priority"].to_numpy()
        )
        found.append(
            distribute(workspace.spark, rest.select(["src", "dst"]).filter(pa.array(chosen)))
        )
    return union(found)


def _roots(lightest: DataFrame, workspace: Workspace) -> DataFrame:
    """Lightest links lead to two components that chose each other. The smaller is the root."""

    def with_grandparents(parents: DataFrame) -> DataFrame:
        return parents.join(parents.toDF("parent", "grandparent"), "parent", "inner")

    node, parent, grandparent = F.col("node"), F.col("parent"), F.col("grandparent")
    chosen = with_grandparents(lightest.select("one", "other").toDF("node", "parent"))
    rooted = F.when(node == grandparent, F.least(node, parent)).otherwise(parent)
    parents = chosen.select("node", rooted.alias("parent"))
    while True:
        jumped = workspace.cut_lineage(with_grandparents(parents))
        parents = jumped.select("node", grandparent.alias("parent"))
        if jumped.where(parent != grandparent).isEmpty():
            return parents


def _contracted(between: DataFrame, roots: DataFrame) -> DataFrame:
    moved = between.join(roots.toDF("one", "x"), "one", "inner").join(
        roots.toDF("other", "y"), "other", "inner"
    )
    ends = F.least("x", "y").alias("one"), F.greatest("x", "y").alias("other")
    return moved.where(F.col("x") != F.col("y")).groupBy(*ends).agg(F.min("link").alias("link"))
