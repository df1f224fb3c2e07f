"""Assigns scores to bins in Spark, as `bins_of` in `_kernel/histogram.py` does for arrays."""

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pe_spark._base.arrays import Floats
from pe_spark._spark.arrow import double_array


def with_bins(scores: DataFrame, cuts: list[Floats]) -> DataFrame:
    """Returns `scores` with the `bin` of each `score`, by a binary search in its index's cuts.

    The column `k` picks the index, and `cuts[k]` is ascending. Bin 2i + 1 holds the scores equal to
    cut i, and bin 2i those between cuts i - 1 and i. The column `passed` is added too, and counts
    the cuts at or below the score.
    """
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
    return searched.withColumn("bin", F.when(is_tie, 2 * passed - 1).otherwise(2 * passed))
