"""Sends rows to chosen partitions, though Spark partitions only by a hash."""

from functools import cache

import numpy as np


@cache
def routes_to(partitions: int) -> list[int]:
    """Returns, by partition, a 32-bit integer that `repartition` sends to that partition.

    Repartitioning by a task's own number would leave about a third of the partitions empty. Only
    the balance of work depends on this, never a result.
    """
    candidates = np.arange(40 * partitions, dtype=np.uint32)
    reached = _murmur3(candidates).view(np.int32) % partitions
    routes = np.zeros(partitions, np.int64)
    routes[reached] = candidates
    return [*routes.tolist()]


def _murmur3(words: np.ndarray) -> np.ndarray:
    """Returns Spark's hash of each 32-bit integer: MurmurHash3 with the seed 42, unsigned."""

    def rotated(values: np.ndarray, bits: int) -> np.ndarray:
        return np.asarray(values << np.uint32(bits) | values >> np.uint32(32 - bits))

    mixed = rotated(words * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
    state = rotated(mixed ^ np.uint32(42), 13) * np.uint32(5) + np.uint32(0xE6546B64)
    state ^= np.uint32(4)
    for bits, multiplier in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        state = (state ^ state >> np.uint32(bits)) * np.uint32(multiplier)
    return np.asarray(state ^ state >> np.uint32(16))
