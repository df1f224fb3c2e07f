"""The join engine's answer to a query, one batch of sources at a time."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type

from pe_spark._base.wording import logger
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._joins.batches import (
    PART,
    PATHS_PER_CORE_SECOND,
    PATHS_PER_PARTITION,
    Batch,
    after_merging,
    cut_into_batches,
    part_of,
    paths_from,
)
from pe_spark._joins.graph import JoinGraph
from pe_spark._joins.ids import PAIR
from pe_spark._joins.lists import has_unfit_ids, listed_nodes
from pe_spark._joins.paths import PathJoins
from pe_spark._joins.popular import popular_candidates
from pe_spark._search.query import Query
from pe_spark._search.request import BARRED
from pe_spark._search.search import HUBS_SHOWN, Estimate
from pe_spark._spark.arrow import union
from pe_spark._spark.table import SparkTable

log = logger(__name__)

_BYTES_PER_PATH = 100
_SHUFFLED_PER_PATH = 30


def best_per_node(scores: DataFrame, k: int, *groups: str) -> DataFrame:
    """Returns each source's `k` best rows, with a `rank` from 1. Ties go to the smaller `dst`.

    `groups` are further columns to partition by. Naming `PART` there lets Spark rank the rows where
    they are, without a shuffle.
    """
    order = Window.partitionBy("src", *groups).orderBy(F.desc("score"), "dst")
    ranked = scores.withColumn("rank", F.row_number().over(order))
    return ranked.where(F.col("rank") <= min(k, 2**31 - 1))


class JoinSearch:
    """Implements `Search` by self-joins. It is always exact."""

    def __init__(
        self,
        graph: JoinGraph,
        query: Query,
        lists: Mapping[str, DataFrame],
        batch_paths: int,
        only: DataFrame | None = None,
    ) -> None:
        """`lists` has the user's lists by name, as ids. A batch has about `batch_paths` paths.

        `only`, a frame of `node`, gives the sources to search in place of the query's own.
        """
        self._graph, self._query, self._batch_paths = graph, query, batch_paths
        self._joins = PathJoins(graph, [query.index])
        self._pairs = self._given_pairs(lists["pairs"]) if "pairs" in lists else None
        self._nodes, self._targets = (
            listed_nodes(lists[name], graph, query.side_of(name)) if name in lists else None
            for name in ("nodes", "targets")
        )
        self._barred = None
        if barred := [lists[name] for name in BARRED if name in lists]:
            pairs = [graph.encoding.pairs(own, query.column_sides).select(*PAIR) for own in barred]
            self._barred = graph.arcs_of(union(pairs))
        self._sources = self._nodes if only is None else only
        if self._sources is None and graph.kind.two_sided and query.side != "both":
            self._sources = self._nodes_on(query.sides[0])
        self._filled = only
        """The sources that --fill tops up, if not those of `_work`. They may be unknown."""
        if only is None and query.fill and "nodes" in lists:
            node = graph.encoding.listed("id", query.side_of("nodes")).alias("node")
            self._filled = lists["nodes"].select(node).distinct()

    def _nodes_on(self, side: int) -> DataFrame:
        """Returns each `node` on this side, or on either if the query is for both sides."""
        nodes = self._graph.nodes.select("node")
        if self._query.side == "both":
            return nodes
        return nodes.where(self._graph.encoding.is_on("node", side))

    @property
    def targets(self) -> DataFrame:
        """The nodes that may be suggested, as `node`."""
        return self._nodes_on(self._query.sides[1]) if self._targets is None else self._targets

    def _given_pairs(self, rows: DataFrame) -> DataFrame:
        """Returns the pairs as nodes, with their ids for the output in `given_src` and `given_dst`.

        Those ids are cast to the graph's type if all of them fit it, and otherwise stay as read.
        """
        encoding, sides = self._graph.encoding, self._query.column_sides
        given = {
            f"given_{end}": F.col(end) if is_misfit else encoding.fitted(end, sides[side])
            for side, (end, is_misfit) in enumerate(
                zip(PAIR, has_unfit_ids(rows, self._graph, sides), strict=True)
            )
        }
        return encoding.pairs(rows.withColumns(given), sides)

    @cached_property
    def schema(self) -> pa.Schema:
        """The columns of a batch. Given pairs keep their own id type if they do not all fit."""
        types = tuple(self._graph.encoding.types[side] for side in self._query.column_sides)
        if self._pairs is not None:
            types = (
                self._pairs.schema["given_src"].dataType,
                self._pairs.schema["given_dst"].dataType,
            )
        return self._query.schema([*map(to_arrow_type, types)])

    @cached_property
    def _work(self) -> DataFrame:
        """Each source as `node`, with its estimated cost in `paths`."""
        # For given pairs the last step does not fan out, so it is left out of the count.
        length = self._query.index.length
        work = paths_from(self._graph, length if self._pairs is None else length - 1)
        if not self._query.index.needs_path:
            # A source looks at the targets that it keeps, and at its neighbours to skip them.
            looked_at = (F.col("out") + self._most_kept).cast("double").alias("paths")
            work = self._graph.nodes.select("node", looked_at)
        sources = self._sources if self._pairs is None else self._pairs.select("src")
        if sources is not None:
            work = work.join(sources.toDF("node"), "node", "left_semi")
        return self._graph.workspace.keep(work)

    @property
    def _most_kept(self) -> int:
        """The most targets that one source can have in the answer."""
        nodes = self._graph.degrees.nodes
        return min(self._query.top_k or self._query.top or nodes, nodes)

    @cached_property
    def _batches(self) -> list[Batch]:
        if self._pairs is not None:
            return cut_into_batches(self._work, self._batch_paths)
        joined = after_merging(self._work, self._graph, self._query.index.length)
        return cut_into_batches(joined, self._batch_paths)

    @cached_property
    def estimate(self) -> Estimate:
        """The size of the search. `paths` counts them before any are merged."""
        query = self._query
        targets = self._graph.degrees.nodes if self._targets is None else self._targets.count()
        reach = F.lit(float(targets))
        if query.index.needs_path and not query.fill:
            reach = F.least("paths", reach)
        [sums] = self._work.agg(
            F.sum("paths"), F.sum(reach), F.sum(F.least(reach, F.lit(query.top_k or 0)))
        ).collect()
        paths, *rows = (value or 0 for value in sums)
        most_rows = query.most_rows(*rows) if self._pairs is None else self._pairs.count()
        return Estimate(paths, most_rows, len(self._batches))

    def seconds(self) -> float:
        """Returns about how long the joins take to follow all the paths."""
        return self.estimate.paths / (PATHS_PER_CORE_SECOND * self._graph.workspace.cores)

    def needs(self) -> dict[str, str]:
        """Returns the memory, shuffle space and Spark settings that the largest batch needs."""
        largest = max(batch.paths for batch in self._batches)
        memory = min(largest, PATHS_PER_PARTITION) * _BYTES_PER_PATH
        return {
            "memory": f"{memory / 1e6:,.0f} MB a core, which can spill",
            "disk": f"at most {largest * _SHUFFLED_PER_PATH / 1e6:,.0f} MB of shuffle a batch",
            "spark-submit": "--conf spark.task.cpus=1, and 1g of spark.executor.memory a core",
        }

    def hubs(self) -> list[tuple[Any, int]]:
        """Returns the ids and degrees of the nodes of highest degree. Ties go to the smaller id."""
        nodes = self._graph.nodes.select("node", self._graph.total_degree.alias("degree"))
        largest = nodes.orderBy(F.desc("degree"), "node").take(HUBS_SHOWN)
        return [(self._graph.encoding.value(node), degree) for node, degree in largest]

    def recall(self) -> None:
        """Returns None, as the joins are never approximate."""

    def batch(self, number: int) -> SparkTable:
        """Returns one batch's scores, as ids. For `top`, that is all of its candidates."""
        batch = self._batches[number]
        if self._pairs is not None:
            partitions = batch.partitions(self._graph.workspace.cores)
            scored = self._joins.pair_scores(self._pairs.where(batch.holds("src")), partitions)
            return SparkTable(
                scored.select("given_src", "given_dst", "score0").toDF(*PAIR, "score")
            )
        scores = self._lists_of(batch) if self._query.top_k else self._candidates(batch)
        if self._query.lists_pairs_once:
            scores = self._each_pair_once(scores)
        return SparkTable(self._with_ids(scores))

    def everything(self) -> SparkTable:
        """Returns the rows of all batches. For `top`, each batch gives only its best.

        Where there are several and the session can keep their results, they are computed here, in
        turn, so that only one batch's shuffle is on disk at a time.
        """
        workspace, frames = self._graph.workspace, []
        for number in range(len(self._batches)):
            table = self.batch(number)
            frames.append((table.best(self._query.top) if self._query.top else table).frame)
            if (
                len(self._batches) > 1
                and (checkpointed := workspace.checkpointed(frames[-1])) is not None
            ):
                frames[-1] = checkpointed
                workspace.free_shuffles()
        return SparkTable(union(frames))

    def lists(self) -> Iterator[DataFrame]:
        """Yields each batch's best targets per source: the nodes `src` and `dst`, and `rank`."""
        for batch in self._batches:
            yield self._lists_of(batch).select(*PAIR, "rank")

    def _lists_of(self, batch: Batch) -> DataFrame:
        """Returns each source's best candidates with their `rank`, and any `filled`."""
        own = best_per_node(self._candidates(batch), self._most_kept, PART)
        if not self._query.fill:
            return own
        own = own.select(*PAIR, "score", F.lit(False).alias("filled"))
        popular = self._popular(batch, self._filled).select(
            *PAIR, "score", F.lit(True).alias("filled")
        )
        first = F.min(F.struct("filled", "score"))
        both = own.union(popular).groupBy(*PAIR).agg(first.alias("row")).select(*PAIR, "row.*")
        order = Window.partitionBy("src").orderBy("filled", F.desc("score"), "dst")
        return both.withColumn("rank", F.row_number().over(order)).where(
            F.col("rank") <= self._most_kept
        )

    def _popular(self, batch: Batch, sources: DataFrame | None = None) -> DataFrame:
        """Returns what `_candidates` does for `popular`, by default from `_work`'s nodes."""
        graph = self._graph
        barred = graph.arcs.select(*PAIR)
        if self._query.include_linked:
            barred = barred.limit(0)
        if self._barred is not None:
            barred = barred.union(self._barred)
        sources = (
            (self._work if sources is None else sources).where(batch.holds("node")).select("node")
        )
        scores = popular_candidates(
            graph, sources, self.targets, barred, self._most_kept, not self._query.similar
        )
        return scores.withColumn(PART, F.lit(0))

    def _candidates(self, batch: Batch) -> DataFrame:
        """Returns the batch's allowed pairs: the nodes `src` and `dst`, `PART` and `score`."""
        if not self._query.index.needs_path:
            return self._popular(batch)
        scores = self._joins.candidates(batch, self._sources).select(*PAIR, PART, "score0")
        if self._query.include_linked:
            linked = self._graph.arcs.where(batch.holds("src")).select(*PAIR)
            if self._sources is not None:
                linked = linked.join(self._sources.toDF("src"), "src", "left_semi")
            partitions = batch.partitions(self._graph.workspace.cores)
            linked = self._joins.pair_scores(linked, partitions, pathless=False)
            scores = scores.union(linked.select(*PAIR, part_of("src", partitions), "score0"))
        scores = scores.toDF(*PAIR, PART, "score").dropna(subset="score")
        if self._targets is not None:
            scores = scores.join(self._targets.toDF("dst"), "dst", "left_semi")
        return scores if self._barred is None else scores.join(self._barred, PAIR, "left_anti")

    def _each_pair_once(self, scores: DataFrame) -> DataFrame:
        """Returns the scores with one row for each unordered pair.

        If both directions are allowed, the one from the smaller id stays. A row whose reverse is
        ruled out by the lists of nodes or targets always stays.
        """
        keep = F.col("src") < F.col("dst")
        for end, listed in (("dst", self._nodes), ("src", self._targets)):
            if listed is not None:
                marked = listed.select(F.col("node").alias(end), F.lit(True).alias(f"{end}_listed"))
                scores = scores.join(marked, end, "left")
                keep |= F.col(f"{end}_listed").isNull()
        return scores.where(keep)

    def _with_ids(self, scores: DataFrame) -> DataFrame:
        """Returns the scores in the output's columns, with ids in place of nodes.

        In a two-sided graph `src` becomes the left end, and `side` says which end was the source.
        """
        encoding = self._graph.encoding
        if self._query.similar:
            side = self._query.sides[0]
            scores = scores.withColumns({end: encoding.id_of(F.col(end), side) for end in PAIR})
        elif encoding.two_sided:
            columns = {
                "src": encoding.id_of(F.least(*PAIR), LEFT),
                "dst": encoding.id_of(F.greatest(*PAIR), RIGHT),
                "side": F.when(encoding.is_on("src", LEFT), "left").otherwise("right"),
            }
            scores = scores.withColumns(columns)
        return scores.select(*self.schema.names)
