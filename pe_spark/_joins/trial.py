"""Measures one split on the join engine. Only counts and samples are collected on the driver."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pe_spark._base.arrays import Flags, Floats, Ints
from pe_spark._evaluation.list_metrics import AnswerCounts, ListCounts
from pe_spark._evaluation.own_negatives import OwnRanks
from pe_spark._evaluation.trial import Outline, Pool, Survey
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._joins.batches import Batch, after_merging, cut_into_batches, paths_from
from pe_spark._joins.binning import with_bins
from pe_spark._joins.graph import DEGREES, JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._joins.list_counts import ListCounter
from pe_spark._joins.paths import PathJoins
from pe_spark._joins.split import fingerprint
from pe_spark._kernel.histogram import bins_of
from pe_spark._kernel.indices import Index
from pe_spark._kernel.tables import pathless_scores
from pe_spark._search.query import Query
from pe_spark._spark.arrow import collect, distribute, one_row, union


class NegativeFrames(NamedTuple):
    """The given negatives, as nodes."""

    distinct: DataFrame
    """Each pair once, as `src` and `dst`."""
    grouped: DataFrame
    """Every row, with its `group`: an array of its source, or of the ends of its test link."""
    by_link: bool
    """Whether the groups are test links. Otherwise they are sources."""


class JoinTrial:
    """Implements `Trial` by joins. `Pool` explains the degree ranks that name nodes here."""

    def __init__(
        self,
        train: JoinGraph,
        test: DataFrame,
        list_counter: ListCounter,
        negatives: NegativeFrames | None,
        indices: Sequence[Index],
        batch_paths: int,
    ) -> None:
        self._train, self._negatives, self._batch_paths = train, negatives, batch_paths
        self._workspace, self._unordered = train.workspace, train.kind.has_unordered_pairs
        self._joins, self._list_counter = PathJoins(train, indices), list_counter
        self._indices, self._test = self._joins.indices, self._workspace.keep(test)
        tested = self._test.select(F.explode(F.array(*PAIR)).alias("node")).distinct()
        self._nodes = self._workspace.keep(
            train.nodes.join(tested, "node", "full").fillna(0, ["out", "into"])
        )

    @property
    def answers(self) -> AnswerCounts:
        """How many test links the lists are measured against, counted once for each source."""
        return self._list_counter.answer_counts()

    @property
    def has_new_links(self) -> bool:
        """Whether any test link is not in the training graph."""
        return not self._test.isEmpty()

    def lists(self, query: Query) -> ListCounts:
        """Returns the hits in the lists for this query, as the `ListCounter` finds them."""
        return self._list_counter.count(query)

    def _with_coldness(self, pairs: DataFrame) -> DataFrame:
        """Returns the pairs with `is_cold`: whether either end has no training link."""
        for end in PAIR:
            known = self._train.nodes.select(
                F.col("node").alias(end), F.lit(1).alias(f"{end}_known")
            )
            pairs = pairs.join(known, end, "left")
        is_cold = F.col("src_known").isNull() | F.col("dst_known").isNull()
        return pairs.withColumn("is_cold", is_cold).drop("src_known", "dst_known")

    def _pool(self, side: int) -> DataFrame:
        """Returns each `node` at which a pair can start (`LEFT`) or end (`RIGHT`), with `degree`.

        That counts its training arcs out or in. Nodes that have only test links are included.
        """
        nodes = self._nodes.where(self._train.encoding.is_on("node", side))
        return nodes.select("node", F.col(("out", "into")[side]).alias("degree"))

    @cached_property
    def outline(self) -> Outline:
        """The split's counts, aggregated in Spark on first use."""
        degrees, encoding, pools = self._train.degrees, self._train.encoding, []
        for side in (LEFT, RIGHT):
            counted = collect(self._pool(side).groupBy("degree").count())
            classes = degrees.classes_of(counted["degree"].to_numpy())
            sizes = np.bincount(classes, counted["count"].to_numpy(), len(degrees.values))
            pools.append(Pool(sizes.astype(int)))
        cold = one_row(
            self._nodes.where(F.col("out") + F.col("into") == 0),
            starts=F.count_if(encoding.is_on("node", LEFT)),
            ends=F.count_if(encoding.is_on("node", RIGHT)),
        )
        cold_tests = self._train.with_degrees(self._with_coldness(self._test).where("is_cold"))
        start_classes, end_classes, counts = self._by_classes(cold_tests)
        reach = F.least("paths", F.lit(float(pools[RIGHT].sizes[1:].sum())))
        reachable = one_row(self._work, pairs=F.sum(reach)).pairs
        return Outline(
            self._train.kind,
            degrees,
            pools[LEFT],
            pools[RIGHT],
            test_links=self._test.count(),
            cold_nodes=(cold.starts, cold.ends),
            cold_tests=(start_classes, end_classes, counts),
            reachable_pairs=reachable / 2 if self._unordered else reachable,
        )

    @cached_property
    def _work(self) -> DataFrame:
        """Each training node at which a pair can start, with its estimated number of `paths`."""
        work = paths_from(self._train, self._joins.longest)
        return self._workspace.keep(work.where(self._train.encoding.is_on("node", LEFT)))

    @cached_property
    def _batches(self) -> list[Batch]:
        """The batches of sources for scoring all candidates."""
        joined = after_merging(self._work, self._train, self._joins.longest)
        return cut_into_batches(joined, self._batch_paths)

    @cached_property
    def _pair_batches(self) -> list[Batch]:
        """The batches of sources for scoring given pairs, whose last step does not fan out."""
        if len(self._batches) == 1:
            return self._batches
        return cut_into_batches(paths_from(self._train, self._joins.longest - 1), self._batch_paths)

    def _by_classes(self, pairs: DataFrame, *groups: str) -> list[Ints]:
        """Counts the pairs by the columns `groups` and by the degree classes of their ends.

        Returns an array for each of those columns, then the classes of `src`, the classes of `dst`
        and the counts. Each has one entry for each combination that occurs.
        """
        *keys, src, dst, counts = (
            c.to_numpy() for c in collect(pairs.groupBy(*groups, *DEGREES).count()).columns
        )
        return [*keys, *map(self._train.degrees.classes_of, (src, dst)), counts]

    def linked_pairs_by_class(self) -> Ints:
        """Returns the number of training arcs and of pairs of a node with itself, by degree class.

        Shape (classes, classes), by the class of the start and then of the end.
        """
        taken = self._train.arcs.where(self._train.encoding.is_on("src", LEFT)).select(*DEGREES)
        if not self._train.kind.two_sided:
            taken = taken.union(self._nodes.select("out", "into"))
        src, dst, counts = self._by_classes(taken)
        table = np.zeros((len(self._train.degrees.values),) * 2, np.int64)
        table[src, dst] = counts
        return table

    def _scored(self, pairs: DataFrame) -> DataFrame:
        """Returns the pairs with `DEGREES` and each `score{k}`.

        An unordered pair is first turned, if need be, to start at its end of lower degree.
        """
        if self._unordered:
            turned = F.col("src_degree") > F.col("dst_degree")
            ends = {
                end: F.when(turned, F.col(other)).otherwise(F.col(end))
                for end, other in (PAIR, PAIR[::-1])
            }
            pairs = self._workspace.keep(
                self._train.with_degrees(pairs).withColumns(ends).drop(*DEGREES)
            )
        cores = self._workspace.cores
        parts = [
            self._joins.pair_scores(pairs.where(batch.holds("src")), batch.partitions(cores))
            for batch in self._pair_batches
        ]
        return union(parts)

    def _by_index(self, scored: DataFrame) -> DataFrame:
        """Returns a row for each pair and index `k`, with its `score` and `DEGREES`."""
        scores = F.array(*(f"score{k}" for k in range(len(self._indices))))
        return scored.select(*PAIR, *DEGREES, F.posexplode(scores).alias("k", "score"))

    @cached_property
    def _test_scores(self) -> DataFrame:
        """Each index `k` and distinct `score`, with the `count` of test links that have it."""
        return self._workspace.keep(
            self._by_index(self._scored(self._test)).groupBy("k", "score").count()
        )

    def best_test_scores(self, most: int) -> list[tuple[Floats, Ints]]:
        """Returns by index the `most` highest distinct test scores, ascending, and their counts."""
        position = F.row_number().over(Window.partitionBy("k").orderBy(F.desc("score")))
        distinct = self._test_scores.withColumn("position", position)
        best = collect(distinct.where(F.col("position") <= most)).sort_by("score")
        k, values, counts = (best[name].to_numpy() for name in ("k", "score", "count"))
        return [(values[k == n], counts[k == n]) for n in range(len(self._indices))]

    @cached_property
    def _degree_ranks(self) -> list[DataFrame]:
        """For `src` and for `dst`, each node with its degree rank, as `src_at` or `dst_at`."""
        outline, frames = self.outline, []
        pools = [outline.starts] if self._unordered else [outline.starts, outline.ends]
        for side, pool in enumerate(pools):
            starts = pa.table({"degree": outline.degrees.values, "start": pool.first_ranks})
            position = F.row_number().over(Window.partitionBy("degree").orderBy("node"))
            nodes = self._pool(side).join(
                distribute(self._workspace.spark, starts), "degree", "inner"
            )
            frames.append(
                self._workspace.keep(
                    nodes.select("node", (F.col("start") + position - 1).alias("at"))
                )
            )
        return [frames[0].toDF("src", "src_at"), frames[-1].toDF("dst", "dst_at")]

    def test_sample(self, most: int) -> tuple[Ints, Ints]:
        """Returns the degree ranks of the starts and of the ends of at most `most` test links.

        They are the links of lowest fingerprint, in that order.
        """
        drawn = self._test.withColumn("draw", fingerprint(self._train.encoding))
        sample = drawn.orderBy("draw", *PAIR).limit(most)
        for end, ranks in zip(PAIR, self._degree_ranks, strict=True):
            sample = sample.join(ranks, end, "inner")
        table = collect(sample).sort_by([(name, "ascending") for name in ("draw", *PAIR)])
        return table["src_at"].to_numpy(), table["dst_at"].to_numpy()

    def score(self, a: Ints, b: Ints) -> tuple[Floats, Flags, Flags]:
        """Returns the scores of the pairs of degree ranks `a` and `b`, and two arrays of flags.

        The scores have shape (indices, pairs), and the flags (pairs,). The first flags mark
        training links, test links and a node paired with itself. The second mark pairs with a cold
        end.
        """
        ends = {"row": np.arange(len(a)), "src_at": a, "dst_at": b}
        pairs = distribute(self._workspace.spark, pa.table(ends))
        for end, ranks in zip(PAIR, self._degree_ranks, strict=True):
            pairs = pairs.join(ranks, f"{end}_at", "inner")
        links = self._train.arcs_of(self._train.links.select(*PAIR).union(self._test.select(*PAIR)))
        pairs = pairs.join(links.withColumn("is_link", F.lit(True)), PAIR, "left")
        is_taken = F.col("is_link").isNotNull() | (F.col("src") == F.col("dst"))
        pairs = self._workspace.keep(
            self._with_coldness(pairs.select("row", *PAIR, is_taken.alias("is_taken")))
        )
        table = collect(self._scored(pairs).drop(*PAIR)).sort_by("row")
        scores = np.array([table[f"score{k}"].to_numpy() for k in range(len(self._indices))])
        return scores, table["is_taken"].to_numpy(), table["is_cold"].to_numpy()

    def survey(self, cuts: list[Floats], top: int) -> list[Survey]:
        """Returns each index's survey, from all its candidates, scored one batch at a time.

        `top` is ignored, as only the ranker needs it.
        """
        surveys = [Survey(np.zeros(2 * len(own) + 1, np.int64)) for own in cuts]
        sources = self._pool(LEFT).select("node") if self._train.kind.two_sided else None
        src, dst = (
            F.struct(F.col(f"{end}_degree").alias("k"), F.col(end).alias("id")) for end in PAIR
        )
        for batch in self._batches:
            with self._workspace.nested() as step:
                scored = step.keep(self._joins.candidates(batch, sources))
                candidates = self._by_index(scored).dropna(subset="score")
                # An unordered pair is found from both ends. It counts from that of lower degree.
                self._add_moves(
                    surveys, candidates.where(src < dst) if self._unordered else candidates, cuts
                )
        return surveys

    def _add_moves(self, surveys: list[Survey], candidates: DataFrame, cuts: list[Floats]) -> None:
        """Adds the candidates to each survey's `moves`, in place.

        A candidate adds 1 to the bin of its score, and takes 1 from the bin of the score that it
        would have without any path.
        """
        k, src, dst, counts = self._by_classes(candidates, "k")
        for n, arrivals in enumerate(self._binned(candidates, cuts)):
            pathless = pathless_scores(self._indices[n], self._train.degrees)[
                src[k == n], dst[k == n]
            ]
            np.subtract.at(arrivals, bins_of(cuts[n], pathless), counts[k == n])
            surveys[n].moves[:] += arrivals

    def _binned(self, scores: DataFrame, cuts: list[Floats]) -> list[Ints]:
        """Returns for each index k the rows in each bin. Shape (2 * len(cuts[k]) + 1,), by bin."""
        binned = (
            with_bins(scores.groupBy("k", "score").count(), cuts).groupBy("k", "bin").sum("count")
        )
        k, bins, counts = (column.to_numpy() for column in collect(binned).columns)
        return [
            np.bincount(bins[k == n], counts[k == n], 2 * len(own) + 1).astype(np.int64)
            for n, own in enumerate(cuts)
        ]

    def bin_negatives(self, cuts: list[Floats]) -> list[Ints]:
        """Returns for each index how many distinct negatives score into each bin of its cuts."""
        assert self._negatives is not None
        return self._binned(self._by_index(self._scored(self._negatives.distinct)), cuts)

    def own_ranks(self) -> OwnRanks:
        """Returns where the test links rank among the negatives of their groups.

        If the groups are sources, an unordered link is ranked once for each end that has negatives.
        """
        assert self._negatives is not None
        groups = [F.array("src"), F.array("dst")] if self._unordered else [F.array("src")]
        if self._negatives.by_link:
            groups = [F.array(*PAIR)]
        rankings = self._test.select(
            *PAIR, F.array(*PAIR).alias("link"), F.explode(F.array(*groups)).alias("group")
        )
        used = self._negatives.grouped.join(rankings, "group", "left_semi")
        scores = F.array(*(f"score{k}" for k in range(len(self._indices))))
        positive = self._scored(rankings).select(
            "link", "group", F.posexplode(scores).alias("k", "own")
        )
        negative = self._scored(used).select("group", F.posexplode(scores).alias("k", "other"))
        own, other = F.col("own"), F.col("other")
        doubled_ahead = F.when(other > own, 2).when(other == own, 1).otherwise(0)
        ranks = (
            positive.join(negative, ["group", "k"], "inner")
            .groupBy("link", "group", "k")
            .agg((F.sum(doubled_ahead) + 2).alias("doubled_rank"))
        )
        by_index = [Counter[int]() for _ in self._indices]
        for k, doubled_rank, links in ranks.groupBy("k", "doubled_rank").count().collect():
            by_index[k][doubled_rank] = links
        with_any = rankings.join(self._negatives.grouped, "group", "left_semi")
        most = one_row(used.groupBy("group").count(), size=F.max("count")).size
        return OwnRanks(by_index, with_any.select("link").distinct().count(), most or 0)
