"""A binary heap of fixed size, which keeps the best of the scored keys that are pushed to it."""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.native import compiled, inlined


class Heap(NamedTuple):
    """A heap with its worst entry at position 0. Of two equal scores, the larger key is worse."""

    scores: Floats
    """Shape (room,), in heap order."""
    keys: Ints
    """Shape (room,), in the order of `scores`."""
    size: Ints
    """Shape (1,): the entries in use. It is an array so that compiled code can change it."""

    @classmethod
    def of(cls, room: int) -> "Heap":
        """Returns an empty heap that keeps at most `room` entries."""
        return cls(np.empty(room), np.empty(room, np.int64), np.zeros(1, np.int64))


@inlined
def with_room(heap: Heap, room: int) -> Heap:
    """Returns an empty heap's own arrays as one that keeps at most `room` entries."""
    return Heap(heap.scores[:room], heap.keys[:room], heap.size)


@inlined
def floor_of(heap: Heap) -> float:
    """Returns the worst score kept if the heap is full, or else minus infinity."""
    return heap.scores[0] if 0 < heap.size[0] == len(heap.scores) else -np.inf


@compiled
def push(heap: Heap, score: float, key: int) -> None:
    """Adds an entry. In a full heap it replaces the worst entry, and only if it is better."""
    scores, keys, position = heap.scores, heap.keys, heap.size[0]
    if position == len(scores):
        if _is_worse(scores[0], keys[0], score, key):
            _sink(scores, keys, position, score, key)
        return
    heap.size[0] += 1
    while position:
        parent = (position - 1) >> 1
        if not _is_worse(score, key, scores[parent], keys[parent]):
            break
        scores[position], keys[position] = scores[parent], keys[parent]
        position = parent
    scores[position], keys[position] = score, key


@compiled
def drain(heap: Heap, scores: Floats, keys: Ints) -> int:
    """Empties the heap into `scores` and `keys`, best first. Returns how many entries it held."""
    held = heap.size[0]
    for size in range(held - 1, -1, -1):
        scores[size], keys[size] = heap.scores[0], heap.keys[0]
        _sink(heap.scores, heap.keys, size, heap.scores[size], heap.keys[size])
    heap.size[0] = 0
    return int(held)


@compiled
def _is_worse(score: float, key: int, other_score: float, other_key: int) -> bool:
    return (score < other_score) | ((score == other_score) & (key > other_key))


@compiled
def _sink(scores: Floats, keys: Ints, size: int, score: float, key: int) -> None:
    """Replaces the top of a heap of `size` entries with this one, and restores the heap order."""
    position, child = np.uint64(0), np.uint64(1)
    while np.int64(child) < size:
        right = child + np.uint64(np.int64(child) + 1 < size)
        child += np.uint64(_is_worse(scores[right], keys[right], scores[child], keys[child]))
        if not _is_worse(scores[child], keys[child], score, key):
            break
        scores[position], keys[position] = scores[child], keys[child]
        position, child = child, child + child + np.uint64(1)
    scores[position], keys[position] = score, key
