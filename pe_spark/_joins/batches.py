"""Estimates the paths from each source, and cuts the sources into batches to bound each shuffle."""

import math
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pe_spark._joins.graph import JoinGraph
from pe_spark._spark.arrow import double_array
from pe_spark._spark.routing import routes_to

MAX_PATHS_PER_CORE = 3 * 10**9
"""Times the cores, the default of --max-paths."""
BATCH_PATHS_PER_CORE = 10**8
"""Times the cores, the default of --batch-paths."""
PATHS_PER_PARTITION = 2 * 10**6
PATHS_PER_CORE_SECOND = 2 * 10**6
"""About how many paths the joins follow in a second on one core, as measured on real networks."""
PART = "part"
"""The column that says which partition of sources a row belongs to."""
MERGED_LENGTH = 3
"""If the longest paths have this length, shorter ones are summed per pair before the last join."""
_BUCKETS = 1 << 16


class Batch(NamedTuple):
    """The sources whose hash buckets lie from `first` to `last`, inclusive."""

    first: int
    last: int
    paths: float
    """The estimated number of paths from those sources."""

    def holds(self, node: str) -> Column:
        """Returns whether the node in the named column belongs to this batch."""
        return _bucket(node).between(self.first, self.last)

    def partitions(self, cores: int) -> int:
        """Returns how many partitions to use: 1 for a tiny batch, or else a multiple of `cores`."""
        wanted = math.ceil(self.paths / PATHS_PER_PARTITION)
        return 1 if self.paths < PATHS_PER_PARTITION / 20 else cores * math.ceil(wanted / cores)


def part_of(node: str, partitions: int) -> Column:
    """Returns the `PART` of the source in the named column.

    A hash of the source picks one of `partitions` values, each of which `repartition` sends to a
    different partition.
    """
    routes = double_array(routes_to(partitions)).cast("array<int>")
    return F.coalesce(F.get(routes, F.pmod(F.hash(node), F.lit(partitions))), F.lit(0))


def paths_from(graph: JoinGraph, length: int) -> DataFrame:
    """Returns each `node` with `paths`, an upper bound on its simple paths of 2 to `length` links.

    The bound counts the walks that never turn straight back or, in a directed graph, all walks. The
    column `longest` counts only those of exactly `length` links.
    """
    degree = F.col("out").cast("double")
    walks = graph.nodes.select("node", "out", degree.alias("walks1"))
    for longer in range(2, length + 1):
        ends = walks.select(
            F.col("node").alias("dst"), F.col(f"walks{longer - 1}").alias("further")
        )
        sums = (
            graph.arcs.join(ends, "dst", "inner").groupBy(F.col("src").alias("node")).sum("further")
        )
        walks = walks.join(sums.toDF("node", "further"), "node", "left")
        longest = F.coalesce("further", F.lit(0.0))
        if not graph.kind.directed:
            # Walks that go to a neighbour and straight back, and then on if they are longer.
            turned_back = degree if longer == 2 else (degree - 1) * F.col(f"walks{longer - 2}")
            longest -= turned_back
        walks = walks.withColumn(f"walks{longer}", longest).drop("further")
        walks = graph.workspace.keep(walks) if longer < length else walks
    total = sum((F.col(f"walks{n}") for n in range(2, length + 1)), F.lit(0.0))
    return walks.select("node", total.alias("paths"), F.col(f"walks{length}").alias("longest"))


def after_merging(work: DataFrame, graph: JoinGraph, length: int) -> DataFrame:
    """Returns `work`, from `paths_from`, with `paths` lowered to what is left after merging.

    Once one source's shorter paths are summed per pair, its last join takes each arc at most once.
    That caps its `longest` paths at twice the links. Only `MERGED_LENGTH` is merged.
    """
    if length != MERGED_LENGTH:
        return work
    spared = F.greatest(F.col("longest") - 2.0 * graph.degrees.links, F.lit(0.0))
    return work.withColumn("paths", F.col("paths") - spared)


def cut_into_batches(work: DataFrame, limit: int) -> list[Batch]:
    """Returns batches of at most `limit` paths that cover every possible node, at least one.

    `work` has `node` and `paths`. Nodes are hashed into buckets, and a batch is a range of buckets.
    A bucket is never split, so one with more than `limit` paths makes a larger batch.
    """
    buckets = work.groupBy(_bucket("node").alias("bucket")).sum("paths").collect()
    batches, first, held = [], 0, 0.0
    for bucket, paths in sorted(map(tuple, buckets)):
        if held and held + paths > limit:
            batches.append(Batch(first, bucket - 1, held))
            first, held = bucket, 0.0
        held += paths
    return [*batches, Batch(first, _BUCKETS, held)]


def _bucket(node: str) -> Column:
    return F.pmod(F.xxhash64(node), F.lit(_BUCKETS))
