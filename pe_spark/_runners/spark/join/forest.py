"""The minimum spanning forest by priority: the links that a connected split never holds out.

Removing links from the highest priority down, and skipping each that would cut the graph,
leaves exactly this forest.
"""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.graph.components import in_forest
from pe_spark._core.graph.links import packed
from pe_spark._core.graph.numbering import Numbering
from pe_spark._runners.spark.arrow import collect, distribute, union
from pe_spark._runners.spark.workspace import Workspace

_FINISHED_ON_THE_DRIVER = 10**6


def spanning_forest(
    links: DataFrame, count: int, driver_links: int | None, workspace: Workspace
) -> DataFrame:
    """Borůvka's method, until the links left between components are few enough for the driver."""
    link = F.struct("priority", "src", "dst").alias("link")
    between = links.select(F.col("src").alias("one"), F.col("dst").alias("other"), link)
    found = []
    while count > min(driver_links or count, _FINISHED_ON_THE_DRIVER):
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
        numbering = Numbering(rest["one"].type)
        keys = packed(
            *(numbering.numbers_of(rest[end].combine_chunks()) for end in ("one", "other"))
        )
        chosen = in_forest(keys, rest["priority"].to_numpy(), len(numbering.ids()))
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
