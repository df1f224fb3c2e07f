"""Finds simple paths by self-joins, and sums them into each pair's score under each index.

A path grows by being joined to a *step*: an arc with the indices' terms, from `steps.py`. A frame
of paths has these columns, where k is an index's position and terms are in quanta:

    src, dst          the two ends, with their `DEGREES`
    via1, via2, ...   the inner nodes
    length            the number of links
    walks             how many paths the row stands for, which is 1 until rows are merged
    value{k}          the sum of those paths' values, if they end here
    carried{k}        the sum that longer paths go on from. It has the middle term in place of
                      the node term, which only a path of 2 links gets.

In a weighted graph, `quanta` is the sum of the links' weights. `value{k}_by_quanta` and
`carried{k}_by_quanta` are the two sums again, as decimals, with each path's terms multiplied by its
quanta. Where `light_pairs.py` needs them, `weights` lists the links' own weights.

The longest paths, which are nearly all, are never shuffled. Sources are cut into partitions
(`PART`), and each neighbour list is sent once to each partition that needs it. There it is exploded
into paths, which are summed and ranked in that same partition. A union of the lengths would make
Spark shuffle again. So every node has an extra step to itself, marked `stays`, which carries a
shorter path unchanged through the next join.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pe_spark._graph.kind import LIGHT_QUANTA
from pe_spark._joins.batches import MERGED_LENGTH, PART, Batch, part_of
from pe_spark._joins.graph import DEGREES, JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._joins.light_pairs import WIDE, light_sums
from pe_spark._joins.steps import steps_of
from pe_spark._kernel.indices import OVERLAP, SUM, Index
from pe_spark._kernel.tables import ends_table, fitted
from pe_spark._spark.arrow import union

_NEIGHBOURS_PER_SLICE = 256
_BYTES_PER_ARC = 48
_MOST_BROADCAST_ENDS = 4 * 10**6
_WEIGHED = "_by_quanta"
"""The suffix of a column in which each path's value is multiplied by its quanta of weight."""


class PathJoins:
    """Scores pairs of one graph under several indices at once, from the same joins.

    The attribute `indices` has them with their quanta fitted to the graph, and `longest` is the
    most links in a path that any of them counts.
    """

    def __init__(self, graph: JoinGraph, indices: Sequence[Index]) -> None:
        self.graph, self.indices = graph, [fitted(index, graph.degrees) for index in indices]
        self._suffixes = ["", _WEIGHED] if graph.kind.weighted else [""]
        self.longest = max(index.length for index in indices)

    @cached_property
    def _steps(self) -> DataFrame:
        return self.graph.workspace.keep(steps_of(self.graph, self.indices))

    @property
    def _broadcasts_steps(self) -> bool:
        """Whether the steps are small enough, by the session's limit, to send to every executor."""
        return 2 * self.graph.degrees.links * _BYTES_PER_ARC <= self.graph.workspace.broadcast_bytes

    @cached_property
    def _ends(self) -> DataFrame:
        """Each pair of `DEGREES`, with the term `ends{k}` of each index that has one."""
        tables = {
            f"ends{k}": ends_table(i, self.graph.degrees)
            for k, i in enumerate(self.indices)
            if i.ends
        }
        workspace = self.graph.workspace
        ends = workspace.keep(self.graph.degree_table(tables))
        is_small = len(self.graph.degrees.values) ** 2 <= _MOST_BROADCAST_ENDS
        return F.broadcast(ends) if is_small and workspace.broadcast_bytes >= 0 else ends

    def candidates(self, batch: Batch, sources: DataFrame | None = None) -> DataFrame:
        """Returns the unlinked pairs that a path joins, from the sources in the batch.

        The columns are `src`, `dst`, `PART`, `DEGREES` and each `score{k}`, which is null if the
        pair has no path of a length that index k counts. `sources`, a frame of one column, limits
        the sources further.
        """
        partitions = batch.partitions(self.graph.workspace.cores)
        paths = self._starts(sources, partitions).where(batch.holds("src"))
        for length in range(2, self.longest + 1):
            paths = self._extended(self._with_steps(paths, length, partitions), length)
            if length < self.longest == MERGED_LENGTH:
                paths = self._merged(paths)
        # A path of one link marks its pair as linked already.
        sums = self._sums(paths, PART).where(F.col("shortest") > 1)
        if self.graph.has_light_weights:
            is_light = reduce(or_, map(self._is_light, range(len(self.indices))))
            of_light = self.between(sums.where(is_light).select(*PAIR), partitions)
            sums = sums.join(light_sums(of_light, self.indices), PAIR, "left")
        return self._with_scores(sums, self._reached_scores(), *PAIR, PART, *DEGREES)

    def pair_scores(self, pairs: DataFrame, partitions: int, pathless: bool = True) -> DataFrame:
        """Returns `pairs` with `DEGREES` and each `score{k}`. A null end is not in the graph.

        A pair with no path that index k counts gets the score that follows from its degrees alone
        or, if `pathless` is false, null.
        """
        paths = self.between(pairs.select(*PAIR).distinct(), partitions)
        sums = self._sums(union([self._ending(rows) for rows in paths.values()]))
        if self.graph.has_light_weights:
            sums = sums.join(light_sums(paths, self.indices), PAIR, "left")
        scored = self.graph.with_degrees(pairs).join(sums.drop(*DEGREES), PAIR, "left")
        scores = (
            [*map(self._score, range(len(self.indices)))] if pathless else self._reached_scores()
        )
        return self._with_scores(scored, scores, *pairs.columns, *DEGREES)

    def _reached_scores(self) -> list[Column]:
        """Returns each index's score as a column that is null where the index counts no path."""
        return [
            F.when(F.coalesce(*(f"sum{k}_{n}" for n in index.weights)).isNotNull(), self._score(k))
            for k, index in enumerate(self.indices)
        ]

    def between(self, pairs: DataFrame, partitions: int) -> dict[int, DataFrame]:
        """Returns the simple paths that join the pairs, as a frame for each length from 2 up.

        `pairs` has just `src` and `dst`, and no repeats. The last step of a path is joined on both
        of its ends, so it does not fan out to every neighbour.
        """
        last_steps = self._onward().join(pairs.toDF("src", "next"), "next", "inner")
        paths = self._starts(pairs.select("src"), partitions, self.graph.has_light_weights)
        found = {}
        for length in range(2, self.longest + 1):
            found[length] = self._extended(paths.join(last_steps, PAIR, "inner"), length)
            if length < self.longest:
                joined = self._with_steps(paths, length, partitions).where(~F.col("stays"))
                paths = self._extended(joined, length)
        return found

    def _starts(
        self, sources: DataFrame | None, partitions: int, lists_weights: bool = False
    ) -> DataFrame:
        """Returns the paths of one link from `sources`, or from every node if that is None."""
        values = {
            f"{name}{k}": self._term("link", k)
            for k in range(len(self.indices))
            for name in ("value", "carried")
        }
        if self.graph.kind.weighted:
            weighed = {n + _WEIGHED: _wide(term) * F.col("quanta") for n, term in values.items()}
            values |= weighed | {"quanta": F.col("quanta")}
        if lists_weights:
            values["weights"] = F.array("weight")
        steps = self._steps
        if sources is not None:
            steps = steps.join(sources.toDF("src"), "src", "left_semi")
        return steps.withColumns(values).select(
            part_of("src", partitions).alias(PART),
            *PAIR,
            *DEGREES,
            F.lit(1).alias("length"),
            F.lit(1).cast("long").alias("walks"),
            *values,
        )

    def _onward(self) -> DataFrame:
        """Returns the steps, renamed to lead from a path's `dst` to a node `next`.

        `fan` is the number of arcs out of `dst`.
        """
        names = {"src": "dst", "dst": "next", "src_degree": "fan", "dst_degree": "next_degree"}
        names |= {"quanta": "next_quanta", "weight": "next_weight"}
        steps = self._steps.toDF(*(names.get(name, name) for name in self._steps.columns))
        return steps.withColumn("stays", F.lit(False))

    @cached_property
    def _onward_or_staying(self) -> DataFrame:
        """The steps of `_onward`, and for each node a step to itself for which `stays` is true."""
        staying = self.graph.nodes.select(
            F.col("node").alias("dst"), F.col("node").alias("next"), F.lit(True).alias("stays")
        )
        return self._onward().unionByName(staying, allowMissingColumns=True)

    @cached_property
    def _lists(self) -> DataFrame:
        """Each `dst` with an array of its `steps`. A long one is split, to keep the rows small."""
        steps = self._onward_or_staying
        slices = F.coalesce(F.ceil(F.col("fan") / _NEIGHBOURS_PER_SLICE), F.lit(1))
        needed = [name for name in steps.columns if name not in ("dst", "fan")]
        lists = steps.groupBy("dst", F.pmod(F.xxhash64("next"), slices)).agg(
            F.collect_list(F.struct(*needed)).alias("steps")
        )
        return self.graph.workspace.keep(lists.select("dst", "steps"))

    def _with_steps(self, paths: DataFrame, length: int, partitions: int) -> DataFrame:
        """Returns a row for each path and each step from its end, in the partition of its source.

        `length` is that of the paths that these steps will make.
        """
        if self._broadcasts_steps:
            if length == 2:
                paths = paths.repartition(partitions, PART)
            return paths.join(F.broadcast(self._onward_or_staying), "dst", "inner")
        others = [name for name in paths.columns if name not in (PART, "dst")]
        waiting = paths.groupBy(PART, "dst").agg(F.collect_list(F.struct(*others)).alias("paths"))
        met = waiting.join(self._lists, "dst", "inner").repartition(partitions, PART)
        return met.select(PART, "dst", F.inline("paths"), "steps").select(
            PART, "dst", *others, F.inline("steps")
        )

    def _extended(self, joined: DataFrame, length: int) -> DataFrame:
        """Returns the paths of `length` that repeat no node, and the shorter ones that stay.

        Each row of `joined` has a path and the step to add to it.
        """
        inner = [name for name in joined.columns if name.startswith("via")]
        longer = {"dst_degree": F.col("next_degree"), "length": F.lit(length)}
        for k in range(len(self.indices)):
            for name, extra in (("value", "node"), ("carried", "middle")):
                added = self._term("link", k) + (self._term(extra, k) if length == 2 else 0)
                longer[f"{name}{k}"] = total = F.col(f"carried{k}") + F.col("walks") * added
                if self.graph.kind.weighted:
                    weighed = F.col(f"carried{k}{_WEIGHED}") + _wide(added) * F.col("quanta")
                    longer[f"{name}{k}{_WEIGHED}"] = weighed + _wide(total) * F.col("next_quanta")
        if self.graph.kind.weighted:
            longer["quanta"] = F.col("quanta") + F.col("walks") * F.col("next_quanta")
        if "weights" in joined.columns:
            longer["weights"] = F.concat("weights", F.array("next_weight"))
        stays, is_repeat = F.col("stays"), F.col("next").isin(*map(F.col, ["src", *inner]))
        return joined.where(stays | (F.col("length") == length - 1) & ~is_repeat).select(
            PART,
            "src",
            *inner,
            F.col("dst").alias(f"via{length - 1}"),
            F.col("next").alias("dst"),
            "src_degree",
            "walks",
            *(
                F.when(stays, F.col(name)).otherwise(new).alias(name)
                for name, new in longer.items()
            ),
        )

    def _merged(self, paths: DataFrame) -> DataFrame:
        """Returns the paths summed by pair and length, without their inner nodes.

        This is right only before the last join for candidates within 3 links. The third step can
        then return to the forgotten inner node, but that node is linked to the source, and so is no
        candidate.
        """
        summed = [n for n in paths.columns if n.startswith(("walks", "value", "carried", "quanta"))]
        return paths.groupBy(PART, *PAIR, *DEGREES, "length").agg(
            *(F.sum(name).alias(name) for name in summed)
        )

    def _term(self, name: str, k: int) -> Column:
        """Returns index k's "link", "middle" or "node" term of a step, or 0 if it has none."""
        index = self.indices[k]
        has_term = {"link": index.link, "middle": index.middle, "node": index.node}[name]
        return F.col(f"{name}{k}") if has_term else F.lit(0).cast("long")

    def _ending(self, paths: DataFrame) -> DataFrame:
        """Returns only the columns that `_sums` needs, which are the same for every length."""
        values = (
            f"value{k}{suffix}" for k in range(len(self.indices)) for suffix in self._suffixes
        )
        return paths.select(*PAIR, *DEGREES, "length", *values)

    def _sums(self, paths: DataFrame, *groups: str) -> DataFrame:
        """Returns a row for each pair, with the sum of its paths' values as `sum{k}_{length}`.

        A sum is null if there is no such path. `shortest` is the least length of any path. `groups`
        are further columns to group by, and so to keep.
        """

        def total(name: str, length: int) -> Column:
            value = F.when(F.col("length") == length, F.col(name))
            # `fitted` keeps sums within 64 bits only for paths of up to 3 links.
            return F.sum(_wide(value) if length > MERGED_LENGTH else value)

        sums = [
            total(f"value{k}{suffix}", length).alias(f"sum{k}_{length}{suffix}")
            for k, index in enumerate(self.indices)
            for length in index.weights
            for suffix in self._suffixes
        ]
        degrees = (F.max(name).alias(name) for name in DEGREES)
        return paths.groupBy(*PAIR, *groups).agg(F.min("length").alias("shortest"), *degrees, *sums)

    def _with_scores(self, sums: DataFrame, scores: list[Column], *kept: str) -> DataFrame:
        """Returns the `kept` columns of `sums`, and `scores` under the names `score{k}`."""
        if any(index.ends for index in self.indices):
            sums = sums.join(self._ends, DEGREES, "inner")
        if any(index.sums_weights for index in self.indices):
            sums = sums.join(self.graph.strengths, "dst", "left")
        return sums.select(*kept, *(score.alias(f"score{k}") for k, score in enumerate(scores)))

    def _score(self, k: int) -> Column:
        """Returns index k's score: its path sum and its ends term, combined in its form."""
        index, quanta = self.indices[k], self._path_sum(k, self._suffixes[-1])
        if self.graph.has_light_weights:
            quanta = F.when(self._is_light(k), F.col(f"light{k}")).otherwise(quanta)
        paths = quanta / index.unit
        if index.sums_weights:
            return F.coalesce("strength", F.lit(0.0))
        ends = F.col(f"ends{k}") if index.ends else F.lit(0.0)
        if index.form == SUM:
            return paths + ends
        divisor = ends - self._path_sum(k, "") / index.unit if index.form == OVERLAP else ends
        return F.when(paths > 0, paths / divisor).otherwise(0.0)

    def _is_light(self, k: int) -> Column:
        """Returns whether the mean weight of a pair's paths under index k is light."""
        weighed, plain = (F.abs(self._path_sum(k, suffix)) for suffix in (_WEIGHED, ""))
        return weighed < plain * (LIGHT_QUANTA / self.graph.weight_unit)

    def _path_sum(self, k: int, suffix: str) -> Column:
        """Returns the total of index k's sums, each times its length's weight, in quanta.

        With the suffix `_WEIGHED`, each path also counts in proportion to its links' mean weight.
        """
        paths = F.lit(0.0)
        for length, weight in self.indices[k].weights.items():
            total = F.coalesce(F.col(f"sum{k}_{length}{suffix}").cast("double"), F.lit(0.0))
            paths += float(weight) * (
                total / (length * self.graph.weight_unit) if suffix else total
            )
        return paths


def _wide(value: Column) -> Column:
    """Returns the value as a decimal of 38 digits, for sums and products beyond 64 bits."""
    return value.cast(WIDE)
