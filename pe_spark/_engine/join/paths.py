"""Simple paths by self-joins, and their weighted sums per pair.

A row of paths has `src`, `dst` and their degrees, the inner nodes `via1`, `via2`, ..., the
number of `walks` that it stands for, and for each index k their `value{k}` if they end here
and the sum `carried{k}` that a longer path goes on from.
"""

from collections.abc import Sequence
from functools import cached_property

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pe_spark._engine.join.batches import MERGED_LENGTH, Batch
from pe_spark._engine.join.steps import DEGREES, steps_of
from pe_spark._graph.graph import Graph
from pe_spark._indices import Index
from pe_spark._runners.spark.arrow import union

PAIR = ["src", "dst"]
_NEIGHBOURS_PER_SLICE = 256
_BYTES_PER_ARC = 48


class PathJoins:
    def __init__(self, graph: Graph, indices: Sequence[Index]) -> None:
        self.graph, self.indices = graph, indices
        self.longest = max(index.length for index in indices)

    @cached_property
    def _steps(self) -> DataFrame:
        return self.graph.workspace.keep(steps_of(self.graph, self.indices))

    @property
    def _broadcasts_steps(self) -> bool:
        return 2 * self.graph.size[1] * _BYTES_PER_ARC <= self.graph.workspace.broadcast_bytes

    @cached_property
    def _ends(self) -> DataFrame:
        tables = {
            f"ends{k}": i.ends_table(self.graph.classes)
            for k, i in enumerate(self.indices)
            if i.ends
        }
        return self.graph.workspace.keep(self.graph.degree_table(tables))

    def candidates(self, batch: Batch, sources: DataFrame | None = None) -> DataFrame:
        """Unlinked pairs from the batch, with a `score{k}` that is null if k counts no path."""
        partitions = batch.partitions(self.graph.workspace.cores)
        paths = self._starts(sources).where(batch.holds("src")).repartition(partitions, "src")
        found = [self._ending(paths, 1)]
        for length in range(2, self.longest + 1):
            paths = self._extend_all(paths, length, partitions)
            merged = self._merged(paths) if self.longest == MERGED_LENGTH else paths
            # After a broadcast join, merging needs no shuffle and runs in the join's own loop.
            found.append(self._ending(merged if self._broadcasts_steps else paths, length))
            paths = merged
        sums = self._sums(found).where(F.col("shortest") > 1)
        scores = [
            F.when(F.coalesce(*(f"sum{k}_{n}" for n in index.weights)).isNotNull(), self._score(k))
            for k, index in enumerate(self.indices)
        ]
        return self._with_scores(sums, scores, *PAIR, *DEGREES)

    def pair_scores(self, pairs: DataFrame, partitions: int) -> DataFrame:
        """`pairs`, with a `score{k}` for each index. A null end is unknown to the graph."""
        paths = self.between(pairs.select(*PAIR).distinct(), partitions)
        sums = self._sums([self._ending(rows, length) for length, rows in paths.items()])
        scored = self.graph.with_degrees(pairs).join(sums.drop(*DEGREES), PAIR, "left")
        scores = [self._score(k) for k in range(len(self.indices))]
        return self._with_scores(scored, scores, *pairs.columns, *DEGREES)

    def between(self, pairs: DataFrame, partitions: int) -> dict[int, DataFrame]:
        """The simple paths between distinct pairs, by length. The last step is looked up."""
        last_steps = self._onward().join(pairs.toDF("src", "next"), "next", "inner")
        paths = self._starts(pairs.select("src"))
        found = {}
        for length in range(2, self.longest + 1):
            found[length] = self._extended(paths.join(last_steps, PAIR, "inner"), length)
            if length < self.longest:
                paths = self._extend_all(paths, length, partitions)
        return found

    def _starts(self, sources: DataFrame | None) -> DataFrame:
        values = {
            f"{name}{k}": self._term("link", k)
            for k in range(len(self.indices))
            for name in ("value", "carried")
        }
        steps = self._steps
        if sources is not None:
            steps = steps.join(sources.toDF("src"), "src", "left_semi")
        return steps.withColumns(values).select(
            *PAIR, *DEGREES, F.lit(1).cast("long").alias("walks"), *values
        )

    def _onward(self) -> DataFrame:
        """The steps, named to be joined to the `dst` of paths."""
        names = {"src": "dst", "dst": "next", "src_degree": "fan", "dst_degree": "next_degree"}
        return self._steps.toDF(*(names.get(name, name) for name in self._steps.columns))

    def _extend_all(self, paths: DataFrame, length: int, partitions: int) -> DataFrame:
        steps = self._onward()
        if self._broadcasts_steps:
            return self._extended(paths.join(F.broadcast(steps), "dst", "inner"), length)

        # A hub's neighbours are cut into slices, so that no one task gets all paths through it.
        def slices(degree: str) -> Column:
            return F.ceil(F.col(degree) / _NEIGHBOURS_PER_SLICE)

        keys = ["dst", "slice"]
        steps = steps.withColumn("slice", F.pmod(F.xxhash64("next"), slices("fan")))
        paths = paths.withColumn("slice", F.explode(F.sequence(F.lit(0), slices("dst_degree") - 1)))
        joined = paths.repartition(partitions, *keys).join(
            steps.repartition(partitions, *keys), keys, "inner"
        )
        return self._extended(joined, length)

    def _extended(self, joined: DataFrame, length: int) -> DataFrame:
        """From paths joined to their next steps, to paths of `length` that repeat no node."""
        inner = [name for name in joined.columns if name.startswith("via")]
        values = []
        for k in range(len(self.indices)):
            for name, extra in (("value", "node"), ("carried", "middle")):
                added = self._term("link", k) + (self._term(extra, k) if length == 2 else 0)
                values.append((F.col(f"carried{k}") + F.col("walks") * added).alias(f"{name}{k}"))
        return joined.where(~F.col("next").isin(*map(F.col, ["src", *inner]))).select(
            "src",
            *inner,
            F.col("dst").alias(f"via{length - 1}"),
            F.col("next").alias("dst"),
            "src_degree",
            F.col("next_degree").alias("dst_degree"),
            "walks",
            *values,
        )

    def _merged(self, paths: DataFrame) -> DataFrame:
        """Sum paths of up to 3 links per pair, forgetting their inner nodes.

        A third step could then return to one, but that node is linked to the source, and so
        is no candidate.
        """
        summed = [name for name in paths.columns if name.startswith(("walks", "value", "carried"))]
        return paths.groupBy(*PAIR, *DEGREES).agg(*(F.sum(name).alias(name) for name in summed))

    def _term(self, name: str, k: int) -> Column:
        return F.col(f"{name}{k}") if getattr(self.indices[k], name) else F.lit(0).cast("long")

    def _ending(self, paths: DataFrame, length: int) -> DataFrame:
        values = (f"value{k}" for k in range(len(self.indices)))
        return paths.select(*PAIR, *DEGREES, F.lit(length).alias("length"), *values)

    def _sums(self, found: list[DataFrame]) -> DataFrame:
        sums = [
            F.sum(F.when(F.col("length") == length, F.col(f"value{k}"))).alias(f"sum{k}_{length}")
            for k, index in enumerate(self.indices)
            for length in index.weights
        ]
        degrees = (F.max(name).alias(name) for name in DEGREES)
        return union(found).groupBy(*PAIR).agg(F.min("length").alias("shortest"), *degrees, *sums)

    def _with_scores(self, sums: DataFrame, scores: list[Column], *kept: str) -> DataFrame:
        if any(index.ends for index in self.indices):
            sums = sums.join(self._ends, DEGREES, "inner")
        return sums.select(*kept, *(score.alias(f"score{k}") for k, score in enumerate(scores)))

    def _score(self, k: int) -> Column:
        index, paths = self.indices[k], F.lit(0.0)
        for length, weight in index.weights.items():
            paths += float(weight) * F.coalesce(f"sum{k}_{length}", F.lit(0)).cast("double")
        paths /= index.unit
        ends = F.col(f"ends{k}") if index.ends else F.lit(0.0)
        if index.is_overlap:
            return F.when(paths > 0, paths / (ends - paths)).otherwise(0.0)
        return paths + ends
