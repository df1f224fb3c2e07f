"""Counts the test links in the lists that `score` gives on a training graph, by joins."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pe_spark._evaluation.list_metrics import (
    COLD,
    KNOWN,
    NEW,
    PARTS,
    REPEAT,
    AnswerCounts,
    Hit,
    ListCounts,
    no_source_error,
)
from pe_spark._joins.graph import JoinGraph, both_ways
from pe_spark._joins.ids import PAIR, NodeEncoding
from pe_spark._joins.search import JoinSearch
from pe_spark._search.query import Query
from pe_spark._search.request import BARRED
from pe_spark._spark.arrow import one_row, union

_WHOLE = "recall"
"""In the column `metric`, the name for all test links, beside those for their parts."""


class ListCounter:
    """Measures the sources' lists of suggestions against one split's test links."""

    def __init__(
        self,
        train: JoinGraph,
        test: DataFrame,
        with_repeats: DataFrame | None,
        encoding: NodeEncoding,
        query: Query,
        lists: Mapping[str, DataFrame],
        batch_paths: int,
    ) -> None:
        """Keeps the test links that a list could hold. Raises InputError if there are none.

        `test` has the new links. `with_repeats` has those and the repeats, if repeats count.
        Their nodes follow `encoding`, which may differ from that of `train`. `query` can be
        that of any index, as they agree in all else.
        """
        self._train, self._naming, self._lists = train, encoding, lists
        self._fills = query.fill
        self._batch_paths, keep = batch_paths, train.workspace.keep
        answers = self._allowed(
            (test if with_repeats is None else with_repeats).select(*PAIR), query
        )
        known = train.nodes.select(encoding.renamed("node", train.encoding).alias("node"))
        for end in PAIR:
            flagged = known.select(F.col("node").alias(end), F.lit(True).alias(f"knows_{end}"))
            answers = answers.join(flagged, end, "left")
        parts = {_WHOLE: F.lit(True), COLD: F.col("knows_src").isNull()}
        parts[KNOWN] = F.col("knows_src") & F.col("knows_dst")
        if with_repeats is not None:
            new = train.arcs_of(test.select(*PAIR)).withColumn("is_new", F.lit(True))
            answers = answers.join(new, PAIR, "left")
            parts |= {REPEAT: F.col("is_new").isNull(), NEW: F.col("is_new").isNotNull()}
        self._with_ends = answers
        names = F.array(*(F.when(holds, name) for name, holds in parts.items()))
        self._answers = keep(answers.select(*PAIR, F.explode(names).alias("metric")).dropna())
        by_source = self._answers.groupBy("src", "metric").agg(F.count("*").alias("tests"))
        self._test_counts = keep(by_source)
        counts = self._test_counts.groupBy("metric").count().collect()
        self._source_counts = {row["metric"]: row["count"] for row in counts}
        if not counts:
            raise no_source_error()

    def answer_counts(self) -> AnswerCounts:
        """Returns how many pairs the lists should hold, and how many of them touch a newcomer."""
        is_cold = F.col("knows_src").isNull() | F.col("knows_dst").isNull()
        return AnswerCounts(*one_row(self._with_ends, pairs=F.count("*"), cold=F.count_if(is_cold)))

    def _allowed(self, test: DataFrame, query: Query) -> DataFrame:
        """Returns the test links as pairs of a source and a target, if the query allows them."""
        if query.kind.has_unordered_pairs or query.side == "both":
            test = both_ways(test)
        elif query.side == "right":
            test = test.toDF("dst", "src")
        for name, end in (("nodes", "src"), ("targets", "dst")):
            if name in self._lists:
                node = self._naming.listed("id", query.side_of(name)).alias(end)
                test = test.join(self._lists[name].select(node), end, "left_semi")
        for listed in (self._lists[name] for name in BARRED if name in self._lists):
            barred = self._naming.pairs(listed).select(*PAIR)
            test = test.join(self._train.arcs_of(barred), PAIR, "left_anti")
        return test.select(*PAIR)

    @cached_property
    def _sources(self) -> DataFrame:
        """The nodes that have a test link and, unless --fill gives them a list, a training link."""
        renamed = self._naming.renamed("node", self._train.encoding).alias("src")
        nodes = self._train.nodes.select("node", renamed)
        if self._fills:
            return self._test_counts.select(F.col("src").alias("node")).distinct()
        return self._train.workspace.keep(
            nodes.join(self._test_counts, "src", "left_semi").select("node")
        )

    def count(self, query: Query) -> ListCounts:
        """Returns the hits in the lists for this query's index, and the totals for the metrics."""
        train, suggested = self._train, []
        hits = {metric: Counter[Hit]() for metric in self._source_counts}
        search = JoinSearch(train, query, self._lists, self._batch_paths, only=self._sources)
        renamed = {end: self._naming.renamed(end, train.encoding) for end in PAIR}
        nth = F.row_number().over(Window.partitionBy("src", "metric").orderBy("rank"))
        with train.workspace.nested() as step:
            for batch in search.lists():
                lists = step.keep(batch.withColumns(renamed))
                found = lists.join(self._answers, PAIR, "inner").withColumn("nth", nth)
                found = found.join(self._test_counts, ["src", "metric"], "inner")
                for metric, *hit, number in found.groupBy("metric", *Hit._fields).count().collect():
                    hits[metric][Hit(*hit)] += number
                suggested.append(lists.select("dst"))
            distinct = union(suggested).distinct().count()
        sources = self._source_counts
        whole = ListCounts(hits[_WHOLE], sources[_WHOLE], distinct, search.targets.count(), {})
        parts = (name for name in PARTS if name in hits)
        return whole._replace(
            parts={name: whole._replace(hits=hits[name], sources=sources[name]) for name in parts}
        )
