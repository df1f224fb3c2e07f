"""Counts the test links in the lists that `score` gives on a training graph, by joins."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pe_spark._core.evaluation.list_metrics import Hit, ListCounts, no_source_error
from pe_spark._core.query import Query
from pe_spark._runners.spark.arrow import union
from pe_spark._runners.spark.join.graph import JoinGraph, both_ways
from pe_spark._runners.spark.join.ids import PAIR, NodeEncoding
from pe_spark._runners.spark.join.search import JoinSearch


class ListCounter:
    """Measures the sources' lists of suggestions against one split's test links."""

    def __init__(
        self,
        train: JoinGraph,
        test: DataFrame,
        encoding: NodeEncoding,
        query: Query,
        lists: Mapping[str, DataFrame],
        batch_paths: int,
    ) -> None:
        """Keeps the test links that a list could hold. Raises InputError if there are none.

        The nodes of `test` follow `encoding`, which may differ from that of `train`. `query` can be
        that of any index, as they agree in all else.
        """
        self._train, self._naming, self._lists = train, encoding, lists
        self._batch_paths, keep = batch_paths, train.workspace.keep
        self._answers = keep(self._allowed(test.select(*PAIR), query))
        self._test_counts = keep(self._answers.groupBy("src").agg(F.count("*").alias("tests")))
        self._source_count = self._test_counts.count()
        if not self._source_count:
            raise no_source_error()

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
        if "exclude" in self._lists:
            barred = self._naming.pairs(self._lists["exclude"]).select(*PAIR)
            test = test.join(self._train.arcs_of(barred), PAIR, "left_anti")
        return test.select(*PAIR)

    @cached_property
    def _sources(self) -> DataFrame:
        """The training graph's nodes that have a test link."""
        renamed = self._naming.renamed("node", self._train.encoding).alias("src")
        nodes = self._train.nodes.select("node", renamed)
        return self._train.workspace.keep(
            nodes.join(self._test_counts, "src", "left_semi").select("node")
        )

    def count(self, query: Query) -> ListCounts:
        """Returns the hits in the lists for this query's index, and the totals for the metrics."""
        train, hits, suggested = self._train, Counter[Hit](), []
        search = JoinSearch(train, query, self._lists, self._batch_paths, only=self._sources)
        renamed = {end: self._naming.renamed(end, train.encoding) for end in PAIR}
        nth = F.row_number().over(Window.partitionBy("src").orderBy("rank"))
        with train.workspace.nested() as step:
            for batch in search.lists():
                lists = step.keep(batch.withColumns(renamed))
                found = lists.join(self._answers, PAIR, "left_semi").withColumn("nth", nth)
                found = found.join(self._test_counts, "src", "inner")
                for *hit, number in found.groupBy(*Hit._fields).count().collect():
                    hits[Hit(*hit)] += number
                suggested.append(lists.select("dst"))
            distinct = union(suggested).distinct().count()
        return ListCounts(hits, self._source_count, distinct, search.targets.count())
