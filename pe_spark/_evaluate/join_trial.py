"""One split on the join engine, for a graph that no one machine holds."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from pe_spark._core.arrays import Flags, Floats, Ints
from pe_spark._core.graph.degrees import DegreeClasses
from pe_spark._engine.join.batches import Batch, after_merging, cut_into_batches, paths_from
from pe_spark._engine.join.paths import PAIR, PathJoins
from pe_spark._engine.join.steps import DEGREES
from pe_spark._engine.select import best_per_node
from pe_spark._evaluate.histogram import bins_of
from pe_spark._evaluate.priorities import fingerprint
from pe_spark._evaluate.trial import Survey
from pe_spark._graph.graph import Graph, both_ways
from pe_spark._indices import Index
from pe_spark._runners.spark.arrow import collect, distribute, double_array, one_row, union


class JoinTrial:
    def __init__(
        self,
        train: Graph,
        test: DataFrame,
        negatives: DataFrame | None,
        indices: Sequence[Index],
        batch_paths: int | None,
    ) -> None:
        self._train, self._negatives, self._indices = train, negatives, indices
        self._workspace, self._batch_paths = train.workspace, batch_paths
        self._joins = PathJoins(train, indices)
        self._test = self._workspace.keep(train.with_degrees(test))
        self._test_nodes = self._workspace.keep(
            both_ways(self._test).groupBy("src", "src_degree").agg(F.count("*").alias("tests"))
        )
        self._cold_nodes = self._test_nodes.where(F.col("src_degree") == 0).select(
            "src", "src_degree"
        )
        counts = one_row(self._test, links=F.count("*"), cold=F.count_if(F.least(*DEGREES) == 0))
        self.test_links, self.cold_links = counts.links, counts.cold
        sizes = np.concatenate([[self._cold_nodes.count()], train.classes.sizes[1:]])
        self.classes = DegreeClasses(train.classes.degrees, sizes)

    @cached_property
    def _work(self) -> DataFrame:
        return self._workspace.keep(paths_from(self._train, self._joins.longest))

    @cached_property
    def _batches(self) -> list[Batch]:
        joined = after_merging(self._work, self._train, self._joins.longest)
        return cut_into_batches(joined, self._batch_paths)

    @cached_property
    def _pair_batches(self) -> list[Batch]:
        if len(self._batches) == 1:
            return self._batches
        return cut_into_batches(paths_from(self._train, self._joins.longest - 1), self._batch_paths)

    def reachable_pairs(self) -> float:
        reach = F.least("paths", F.lit(float(self.classes.linked_nodes)))
        return float(one_row(self._work, pairs=F.sum(reach)).pairs / 2)

    def linked_classes(self) -> Floats:
        *ends, counts = collect(self._train.arcs.groupBy(*DEGREES).count()).columns
        table = np.zeros((len(self.classes.degrees),) * 2)
        table[tuple(self.classes.degrees.searchsorted(end.to_numpy()) for end in ends)] = counts
        return table / 2

    def _scored(self, pairs: DataFrame) -> DataFrame:
        cores = self._workspace.cores
        parts = [
            self._joins.pair_scores(pairs.where(batch.holds("src")), batch.partitions(cores))
            for batch in self._pair_batches
        ]
        return union(parts)

    def _by_index(self, scored: DataFrame) -> DataFrame:
        """One row for each pair and index `k`."""
        scores = F.array(*(f"score{k}" for k in range(len(self._indices))))
        return scored.select(*PAIR, *DEGREES, F.posexplode(scores).alias("k", "score"))

    @cached_property
    def _test_scores(self) -> DataFrame:
        return self._workspace.keep(self._by_index(self._scored(self._test.select(*PAIR))))

    def _highest(self, scores: DataFrame, most: int) -> list[tuple[Floats, Ints]]:
        order = Window.partitionBy("k").orderBy(F.desc("score"))
        distinct = (
            scores.groupBy("k", "score").count().withColumn("place", F.row_number().over(order))
        )
        best = collect(distinct.where(F.col("place") <= most)).sort_by("score")
        k, values, counts = (best[name].to_numpy() for name in ("k", "score", "count"))
        return [(values[k == n], counts[k == n]) for n in range(len(self._indices))]

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        return self._highest(self._test_scores, most)

    @cached_property
    def _positions(self) -> DataFrame:
        nodes = self._train.degrees.union(self._cold_nodes)
        starts = pa.table({"degree": self.classes.degrees, "start": self.classes.first_positions})
        place = F.row_number().over(Window.partitionBy("degree").orderBy("node"))
        numbered = nodes.join(distribute(self._workspace.spark, starts), "degree", "inner")
        return self._workspace.keep(
            numbered.select("node", (F.col("start") + place - 1).alias("position"))
        )

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        sample = (
            self._test.select(*PAIR, fingerprint().alias("draw")).orderBy("draw", *PAIR).limit(most)
        )
        for end in PAIR:
            sample = sample.join(self._positions.toDF(end, f"{end}_at"), end, "inner")
        table = collect(sample.select("draw", "src_at", "dst_at")).sort_by("draw")
        return table["src_at"].to_numpy(), table["dst_at"].to_numpy()

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags]:
        # Paths fan out from `src`, which is cheaper at the end of lower degree.
        ends = {"row": np.arange(len(a)), "src_at": np.maximum(a, b), "dst_at": np.minimum(a, b)}
        pairs = distribute(self._workspace.spark, pa.table(ends))
        for end in PAIR:
            pairs = pairs.join(self._positions.toDF(end, f"{end}_at"), f"{end}_at", "inner")
        links = both_ways(self._train.links.union(self._test.select(*PAIR)))
        pairs = self._workspace.keep(
            pairs.join(links.withColumn("is_link", F.lit(True)), PAIR, "left")
        )
        table = collect(self._scored(pairs).drop(*PAIR)).sort_by("row")
        scores = np.array([table[f"score{k}"].to_numpy() for k in range(len(self._indices))])
        return scores, table["is_link"].is_valid().to_numpy()

    def survey(self, cuts: list[Floats], top_k: int) -> Survey:
        moves = np.zeros((len(cuts), 2 * max(map(len, cuts)) + 1))
        sums = np.zeros((len(cuts), 2))
        for batch in self._batches:
            with self._workspace.nested() as step:
                scored = step.keep(self._joins.candidates(batch))
                candidates = self._by_index(scored).dropna(subset="score")
                self._add_moves(moves, candidates.where(F.col("src") < F.col("dst")), cuts)
                for k, *values in self._hits_per_node(candidates, top_k).collect():
                    sums[k] += values
        recall, mrr = sums.T / self._test_nodes.count()
        return Survey(list(moves), recall, mrr)

    def _add_moves(self, moves: Floats, candidates: DataFrame, cuts: list[Floats]) -> None:
        distinct = candidates.groupBy("k", "score").count()
        binned = _with_bins(distinct, cuts).groupBy("k", "bin").sum("count")
        k, bins, counts = (column.to_numpy() for column in collect(binned).columns)
        np.add.at(moves, (k, bins), counts)
        k, *ends, counts = (
            c.to_numpy() for c in collect(candidates.groupBy("k", *DEGREES).count()).columns
        )
        for n, index in enumerate(self._indices):
            classes = tuple(self.classes.degrees.searchsorted(end[k == n]) for end in ends)
            pathless = index.pathless_scores(self.classes)[classes]
            np.subtract.at(moves[n], bins_of(cuts[n], pathless), counts[k == n])

    def _hits_per_node(self, candidates: DataFrame, top_k: int) -> DataFrame:
        """Per index, the sums over nodes of recall and of reciprocal rank."""
        asked = candidates.join(self._test_nodes.select("src", "tests"), "src", "inner")
        hits = best_per_node(asked, top_k, "k").join(both_ways(self._test), PAIR, "left_semi")
        per_node = hits.groupBy("k", "src").agg(
            F.sum(1 / F.col("tests")).alias("recall"), (1 / F.min("rank")).alias("reciprocal")
        )
        return per_node.groupBy("k").sum("recall", "reciprocal")

    def hits(self, k: int) -> Floats | None:
        if self._negatives is None:
            return None
        highest = self._highest(self._by_index(self._scored(self._negatives)), k)
        if highest[0][1].sum() < k:
            return np.ones(len(highest))
        bars = [
            values[::-1][np.searchsorted(np.cumsum(counts[::-1]), k)] for values, counts in highest
        ]
        is_above = F.col("score") > F.get(double_array(bars), "k")
        above = dict(map(tuple, self._test_scores.groupBy("k").agg(F.count_if(is_above)).collect()))
        return np.array([above[n] / self.test_links for n in range(len(bars))])


def _with_bins(scores: DataFrame, cuts: list[Floats]) -> DataFrame:
    """`bins_of` in Spark: a binary search in the cuts of the row's index."""
    flat, starts = double_array(np.concatenate(cuts)), np.cumsum([0, *map(len, cuts)])
    start, end = (
        F.get(double_array(bounds), "k").cast("int") for bounds in (starts[:-1], starts[1:])
    )

    def advance(passed: Column, step: Column) -> Column:
        tried = start + passed + step
        fits = (tried <= end) & (F.get(flat, tried - 1) <= F.col("score"))
        return F.when(fits, passed + step).otherwise(passed)

    steps = F.array(*(F.lit(1 << bit) for bit in reversed(range(int(starts[-1]).bit_length()))))
    searched = scores.withColumn("passed", F.aggregate(steps, F.lit(0), advance))
    passed = F.col("passed")
    is_tie = (passed > 0) & (F.get(flat, start + passed - 1) == F.col("score"))
    return searched.withColumn("bin", 2 * passed - is_tie.cast("int"))
