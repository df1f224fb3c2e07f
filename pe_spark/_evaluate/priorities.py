"""A link's random priority in one run: the same in Spark and NumPy, on any partitioning."""

import numpy as np
from pyspark.sql import Column
from pyspark.sql import functions as F

from pe_spark._core.arrays import Array, Floats, Ints

_PRIMES = np.array(
    [
        0x9E3779B185EBCA87,
        0xC2B2AE3D27D4EB4F,
        0x165667B19E3779F9,
        0x85EBCA77C2B2AE63,
        0x27D4EB2F165667C5,
    ],
    np.uint64,
)
_SPARKS_SEED = 42
_BITS_BEYOND_A_DOUBLE = 11


def fingerprint() -> Column:
    """Of a link `src` < `dst`. Hashing the spelling makes it the same for every integer type."""
    return F.xxhash64(F.col("src").cast("string"), F.col("dst").cast("string"))


def priority_column(seed: int, run: int) -> Column:
    hashed = F.xxhash64(fingerprint(), F.lit(seed).cast("long"), F.lit(run).cast("long"))
    return F.shiftrightunsigned(hashed, _BITS_BEYOND_A_DOUBLE).cast("double")


def priorities(fingerprints: Ints, seed: int, run: int) -> Floats:
    state = np.full(len(fingerprints), _SPARKS_SEED, np.uint64)
    for value in (fingerprints, np.array([seed]), np.array([run])):
        state = _xxhash64(value.astype(np.uint64), state)
    return (state >> np.uint64(_BITS_BEYOND_A_DOUBLE)).astype(float)


def _xxhash64(value: Array, seed: Array) -> Array:
    """XXH64 of one 64-bit word, which is how Spark hashes a long."""
    p1, p2, p3, p4, p5 = _PRIMES
    state = (seed + p5 + np.uint64(8)) ^ (_rotated(value * p2, 31) * p1)
    state = _rotated(state, 27) * p1 + p4
    state = (state ^ (state >> np.uint64(33))) * p2
    state = (state ^ (state >> np.uint64(29))) * p3
    return np.asarray(state ^ (state >> np.uint64(32)))


def _rotated(value: Array, bits: int) -> Array:
    return (value << np.uint64(bits)) | (value >> np.uint64(64 - bits))
