"""Splits of the undirected links into training and test: the highest priorities are held out."""

import logging
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pe_spark._core.arrays import Flags, Ints
from pe_spark._core.errors import InputError
from pe_spark._core.reading.options import Reading
from pe_spark._evaluate.forest import in_forest, spanning_forest
from pe_spark._evaluate.priorities import priorities, priority_column
from pe_spark._graph.graph import Graph, undirected
from pe_spark._graph.loading import load_pairs
from pe_spark._options import Evaluating
from pe_spark._runners.spark.arrow import one_row
from pe_spark._runners.spark.workspace import Workspace

log = logging.getLogger(__name__)

_PAIR = ["src", "dst"]
_QUANTILE_ERROR = 1e-4


def links_to_hold_out(links: int, fraction: float) -> int:
    wanted = int(links * fraction + 0.5)
    if not 0 < wanted < links:
        empty = "training graph" if wanted else "test set"
        raise InputError(
            f"The {empty} would be empty: {fraction:.0%} of {links:,} links is {wanted:,}. "
            "Change --test-fraction."
        )
    return wanted


def no_spare_links() -> InputError:
    return InputError(
        "The test set is empty: this graph has no spare links, as each one holds it together. "
        "Use --split random."
    )


def random_split_in_memory(
    a: Ints, b: Ints, fingerprints: Ints, connected: bool, wanted: int, seed: int, run: int
) -> Flags:
    """Which links are test links. It gives what `random_split` gives."""
    priority = priorities(fingerprints, seed, run)
    spare = ~in_forest(a, b, priority) if connected else np.ones(len(a), bool)
    if not spare.any():
        return spare
    return np.asarray(spare & (priority >= np.sort(priority[spare])[-wanted:][0]))


def random_split(
    graph: Graph, options: Evaluating, run: int, driver_links: int, workspace: Workspace
) -> DataFrame:
    """`src`, `dst` and `is_test`."""
    count = graph.size[1]
    links = graph.links.select(*_PAIR, priority_column(options.seed, run).alias("priority"))
    spare = links
    if options.protocol == "connected":
        forest = spanning_forest(links, count, driver_links, workspace)
        spare = workspace.keep(links.join(forest, _PAIR, "left_anti"))
    cut = _nth_highest(spare, "priority", links_to_hold_out(count, options.test_fraction))
    test = spare.where(F.col("priority") >= cut).select(*_PAIR, F.lit(True).alias("is_test"))
    return links.select(*_PAIR).join(test, _PAIR, "left").fillna(False, ["is_test"])


def temporal_split(graph: Graph, fraction: float) -> DataFrame:
    """The latest links. Those that share a time stay on one side."""
    cut = _nth_highest(graph.links, "time", links_to_hold_out(graph.size[1], fraction))
    time = F.col("time")
    span = one_row(graph.links, first=F.min(time), last=F.max(time))
    if span.first == span.last:
        raise InputError("All links have the same time, so a temporal test set would be empty.")
    return graph.links.select(*_PAIR, ((time >= cut) & (time > span.first)).alias("is_test"))


def given_split(graph: Graph, source: Any, reading: Reading) -> DataFrame:
    pairs, _ = load_pairs(source, graph, reading)
    train = graph.rows.select(*_PAIR)
    if pairs.schema["src"].dataType != graph.id_type:
        # Some test ids cannot be written in the graph's type, but all ids can be text.
        train, pairs = (
            frame.select(*(F.col(end).cast("string") for end in _PAIR)) for frame in (train, pairs)
        )
    train, test = undirected(train), undirected(pairs.where(F.col("src") != F.col("dst")))
    fresh = graph.workspace.keep(test.join(train, _PAIR, "left_anti"))
    given, new = test.count(), fresh.count()
    if not given:
        raise InputError("The test set is empty: --test lists no link between two nodes.")
    if not new:
        raise InputError(
            f"All {given:,} test links are in the training graph. Remove them from it."
        )
    if new < given:
        log.warning(
            f"{given - new:,} of {given:,} test links are in the training graph and are left out."
        )
    return train.withColumn("is_test", F.lit(False)).union(fresh.withColumn("is_test", F.lit(True)))


def _nth_highest(frame: DataFrame, name: str, n: int) -> float:
    """Exactly, without a sort: approximate quantiles bracket it. The lowest, if there are fewer."""
    count, column = frame.count(), F.col(name)
    if not count:
        raise no_spare_links()
    n = min(n, count)
    margin = 2 * _QUANTILE_ERROR + 2 / count
    shares = [min(max(1 - n / count + side * margin, 0.0), 1.0) for side in (-1, 1)]
    low, high = frame.approxQuantile(name, shares, _QUANTILE_ERROR)
    counted = frame.where(column >= low).groupBy(F.when(column <= high, column)).count().collect()
    for value, size in sorted(counted, key=lambda row: -np.inf if row[0] is None else -row[0]):
        n -= size
        if n <= 0 and value is not None:
            return float(value)
    raise AssertionError("the quantiles did not bracket the value")
