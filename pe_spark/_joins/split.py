"""Splits the links into training and test by joins, as `_evaluation/` does with arrays."""

from typing import NamedTuple

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pe_spark._evaluation import splits
from pe_spark._evaluation.given_split import check_given
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._joins.forest import spanning_forest
from pe_spark._joins.graph import JoinGraph, decayed
from pe_spark._joins.ids import PAIR, NodeEncoding
from pe_spark._joins.lists import has_unfit_ids
from pe_spark._spark.arrow import one_row
from pe_spark._spark.workspace import Workspace

_QUANTILE_ERROR = 1e-4


def fingerprint(encoding: NodeEncoding) -> Column:
    """Returns a 64-bit hash of a link, from the ids of `src` and `dst` as text."""
    return F.xxhash64(*(encoding.spelling(F.col(end)) for end in PAIR))


def priority(encoding: NodeEncoding, seed: int, run: int) -> Column:
    """Returns a link's pseudo-random priority in one run: a 53-bit hash, exact as a double."""
    hashed = F.xxhash64(fingerprint(encoding), F.lit(seed).cast("long"), F.lit(run).cast("long"))
    return F.shiftrightunsigned(hashed, splits.BITS_BEYOND_A_DOUBLE).cast("double")


def random_split(
    graph: JoinGraph,
    options: EvaluateOptions,
    run: int,
    driver_links: int | None,
    workspace: Workspace,
) -> DataFrame:
    """Returns one run's test links, as `src` and `dst`: those of highest priority.

    A connected split never holds out a link of the minimum spanning forest, so it may give fewer
    than the fraction that was asked for. Raises InputError if either part would be empty.
    """
    count = graph.degrees.links
    spare = graph.links.select(*PAIR, priority(graph.encoding, options.seed, run).alias("priority"))
    if options.protocol == "connected":
        forest = spanning_forest(spare, count, driver_links, workspace)
        spare = workspace.keep(spare.join(forest, PAIR, "left_anti"))
    cut = _nth_highest(spare, "priority", splits.links_to_hold_out(count, options.test_fraction))
    return spare.where(F.col("priority") >= cut).select(*PAIR)


def temporal_split(graph: JoinGraph, fraction: float) -> tuple[JoinGraph, DataFrame]:
    """Returns the graph as it was before the first test link, and the test links.

    They are the latest `fraction` of the links. Links of one time stay together, and those of the
    earliest time are always for training. Raises InputError if either part would be empty.
    """
    cut = _nth_highest(graph.links, "time", splits.links_to_hold_out(graph.degrees.links, fraction))
    time = F.col("time")
    span = one_row(graph.links, first=F.min(time), last=F.max(time))
    if span.first == span.last:
        raise splits.no_span_of_time_error()
    test = graph.links.where((time >= cut) & (time > span.first))
    start = one_row(test, time=F.min(time)).time
    return graph.with_rows(decayed(graph.rows.where(time < start), graph.kind)), test.select(*PAIR)


def last_split(graph: JoinGraph, ends: tuple[int, ...], seed: int, run: int) -> DataFrame:
    """Returns the test links: the latest link of each source that has two or more.

    `ends` says which ends of a link count as sources. Among links of one time, or without times,
    the one of highest priority is taken.
    """
    time = F.col("time") if "time" in graph.links.columns else F.lit(0.0)
    by_source = graph.links.select(
        *PAIR,
        F.struct(time.alias("time"), priority(graph.encoding, seed, run).alias("draw")).alias(
            "order"
        ),
        F.explode(F.array(*(PAIR[end] for end in ends))).alias("source"),
    )
    last = by_source.groupBy("source").agg(
        F.count("*").alias("links"), F.max_by(F.struct(*PAIR), "order").alias("link")
    )
    return last.where(F.col("links") > 1).select("link.*").distinct()


class GivenSplit(NamedTuple):
    """The user's test links, and the training graph in a naming that both fit."""

    train: JoinGraph
    test: DataFrame
    """The listed links that the training graph lacks."""
    listed: DataFrame
    """The test links, and those listed links that the training graph has too."""


def given_split(
    graph: JoinGraph, pairs: DataFrame, whole_graph: JoinGraph | None, options: EvaluateOptions
) -> GivenSplit:
    """Returns the split whose test links are the user's `pairs` of ids.

    If some test id does not fit the graph's type, the ids of that side become text. `whole_graph`
    is given if `graph` is only its largest component, and links that touch another component are
    then left out. Raises InputError if no test link remains.
    """
    old, is_text = graph.encoding, has_unfit_ids(pairs, graph)
    dropped = None
    if whole_graph is not None:
        dropped = whole_graph.nodes.join(graph.nodes, "node", "left_anti")
    graph = graph.with_text_ids(is_text)
    listed = graph.encoding.pairs(pairs).where(F.col("src") != F.col("dst"))
    listed = graph.oriented(listed).select(*PAIR).distinct()
    given = inside = listed.count()
    if dropped is not None:
        for end in PAIR:
            nodes = dropped.select(graph.encoding.renamed("node", old).alias(end))
            listed = listed.join(nodes, end, "left_anti").select(*PAIR)
        inside = listed.count()
    test = graph.workspace.keep(listed.join(graph.links, PAIR, "left_anti"))
    check_given(given, inside, test.count(), options)
    return GivenSplit(graph, test, listed)


def _nth_highest(frame: DataFrame, name: str, n: int) -> float:
    """Returns the n-th highest value of a column, or the lowest if there are fewer rows.

    It is exact, yet sorts no DataFrame: two approximate quantiles bracket the value, and only the
    distinct values between them are collected. Raises InputError if the frame is empty.
    """
    count, column = frame.count(), F.col(name)
    if not count:
        raise splits.no_spare_links_error()
    n = min(n, count)
    margin = 2 * _QUANTILE_ERROR + 2 / count
    quantiles = [min(max(1 - n / count + side * margin, 0.0), 1.0) for side in (-1, 1)]
    low, high = frame.approxQuantile(name, quantiles, _QUANTILE_ERROR)
    counted = frame.where(column >= low).groupBy(F.when(column <= high, column)).count().collect()
    for value, size in sorted(counted, key=lambda row: -np.inf if row[0] is None else -row[0]):
        n -= size
        if n <= 0 and value is not None:
            return float(value)
    raise AssertionError("the quantiles did not bracket the value")
