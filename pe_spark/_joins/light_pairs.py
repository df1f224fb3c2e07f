"""Sums the paths of light pairs in quanta of their own, as `path_search/light_pairs.py` does."""

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from pe_spark._graph.kind import FINEST_EXPONENT, WEIGHT_BITS
from pe_spark._joins.ids import PAIR
from pe_spark._kernel.indices import Index
from pe_spark._spark.arrow import union

WIDE = "decimal(38, 0)"


def light_sums(by_length: Mapping[int, DataFrame], indices: Sequence[Index]) -> DataFrame:
    """Returns each pair with `light{k}`: the weighted sum of its paths under index k, in quanta.

    `by_length` is what `PathJoins.between` returns.
    """
    values = [f"value{k}" for k in range(len(indices))]
    paths = union([own.select(*PAIR, "length", "weights", *values) for own in by_length.values()])
    units = {}
    for k, index in enumerate(indices):
        heaviest = F.max(F.when(F.col("length").isin(*index.weights), F.array_max("weights")))
        units[f"unit{k}"] = _unit_for(heaviest.over(Window.partitionBy(*PAIR)))
    sums = (_weighted_sum(k, index).alias(f"light{k}") for k, index in enumerate(indices))
    return paths.withColumns(units).groupBy(*PAIR).agg(*sums)


def _unit_for(largest: Column) -> Column:
    """Returns what `weight_unit` does. The logarithm may be rounded, so its floor is checked."""
    guess = F.coalesce(F.floor(F.log2(largest)), F.lit(0))
    exponent = guess + sum((largest >= F.pow(2.0, guess + step)).cast("int") for step in (0, 1))
    return F.pow(2.0, F.least(WEIGHT_BITS - exponent, F.lit(FINEST_EXPONENT)))


def _weighted_sum(k: int, index: Index) -> Column:
    """Returns the aggregate `light{k}` of a pair's paths, which have its `unit{k}`."""
    unit, total = F.col(f"unit{k}"), F.lit(0.0)
    quanta = F.aggregate(
        "weights", F.lit(0).cast("long"), lambda sum_, it: sum_ + F.rint(it * unit).cast("long")
    )
    for length, factor in index.weights.items():
        summed = F.sum(F.when(F.col("length") == length, F.col(f"value{k}").cast(WIDE) * quanta))
        mean = summed.cast("double") / (length * F.max(unit))
        total += float(factor) * F.coalesce(mean, F.lit(0.0))
    return total
