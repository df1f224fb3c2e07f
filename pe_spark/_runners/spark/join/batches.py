"""Cuts the sources into batches of bounded estimated size, which bounds each shuffle."""

import math
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pe_spark._runners.spark.arrow import double_array
from pe_spark._runners.spark.join.graph import JoinGraph
from pe_spark._runners.spark.routing import routes_to

MAX_PATHS_PER_CORE = 3 * 10**9
BATCH_PATHS_PER_CORE = 10**8
PATHS_PER_PARTITION = 2 * 10**6
PATHS_PER_CORE_SECOND = 2 * 10**6
"""About what the joins follow, as measured on real networks."""
PART = "part"
"""The column that says which partition of sources a row belongs to."""
MERGED_LENGTH = 3
"""An index of this length has its paths summed per pair before each further join."""
_BUCKETS = 1 << 16


class Batch(NamedTuple):
    first: int
    last: int
    paths: float

    def holds(self, node: str) -> Column:
        return _bucket(node).between(self.first, self.last)

    def partitions(self, cores: int) -> int:
        wanted = math.ceil(self.paths / PATHS_PER_PARTITION)
        return 1 if self.paths < PATHS_PER_PARTITION / 20 else cores * math.ceil(wanted / cores)


def part_of(node: str, partitions: int) -> Column:
    """Returns a source's `PART`: a value that Spark's hash sends to a partition of its own."""
    routes = double_array(routes_to(partitions)).cast("array<int>")
    return F.coalesce(F.get(routes, F.pmod(F.hash(node), F.lit(partitions))), F.lit(0))


def paths_from(graph: JoinGraph, length: int) -> DataFrame:
    """Per `node`, its `paths`: the walks of 2 to `length` links that never turn straight back.

    Along arrows, those that do are counted too. `longest` counts those of the full length.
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
            turned_back = degree if longer == 2 else (degree - 1) * F.col(f"walks{longer - 2}")
            longest -= turned_back
        walks = walks.withColumn(f"walks{longer}", longest).drop("further")
        walks = graph.workspace.keep(walks) if longer < length else walks
    total = sum((F.col(f"walks{n}") for n in range(2, length + 1)), F.lit(0.0))
    return walks.select("node", total.alias("paths"), F.col(f"walks{length}").alias("longest"))


def after_merging(work: DataFrame, graph: JoinGraph, length: int) -> DataFrame:
    """Merged paths from one source take each arc at most once in their last join."""
    if length != MERGED_LENGTH:
        return work
    spared = F.greatest(F.col("longest") - 2.0 * graph.degrees.links, F.lit(0.0))
    return work.withColumn("paths", F.col("paths") - spared)


def cut_into_batches(work: DataFrame, limit: int) -> list[Batch]:
    """`work` has `node` and `paths`. A node's batch follows from a hash of its id."""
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
