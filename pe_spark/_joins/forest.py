"""Finds the minimum spanning forest by priority: the links that a connected split never holds out.

Removing links from the highest priority down, and skipping each whose removal would disconnect
its ends, leaves exactly this forest.
"""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._graph.components import in_forest
from pe_spark._graph.links import packed
from pe_spark._graph.numbering import Numbering
from pe_spark._spark.arrow import collect, distribute, union
from pe_spark._spark.workspace import Workspace

_FINISHED_ON_THE_DRIVER = 10**6


def spanning_forest(
    links: DataFrame, count: int, driver_links: int | None, workspace: Workspace
) -> DataFrame:
    """Returns the forest's links as `src` and `dst`. A link may appear twice.

    `links` has `src`, `dst` and `priority`, in `count` rows. In each round of Borůvka's algorithm,
    every component picks its lightest link to another, and the components so joined are contracted.
    Once few enough links are left between components, the driver finishes the forest. Ties in
    priority go to the smaller `src`, and then `dst`.
    """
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
    """Returns each component as `node`, with the root of the group that it joins as `parent`.

    `lightest` says which `other` component each `one` picked. Following the picks always ends at
    two components that picked each other, and the smaller is the root. Pointer jumping finds it.
    """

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
    """Returns the links between the merged components, keeping the lightest for each pair."""
    moved = between.join(roots.toDF("one", "x"), "one", "inner").join(
        roots.toDF("other", "y"), "other", "inner"
    )
    ends = F.least("x", "y").alias("one"), F.greatest("x", "y").alias("other")
    return moved.where(F.col("x") != F.col("y")).groupBy(*ends).agg(F.min("link").alias("link"))
