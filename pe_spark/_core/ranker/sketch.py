"""A small sample of the links that a model was trained on, which holds no id.

It is a bottom-k sketch: the links of lowest hash. Any other set of links can be compared with it
on those of its own links whose hash is as low. Only a few bits of each hash are kept, which many
pairs of ids share.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Array, Ints
from pe_spark._core.graph.fingerprints import fingerprints
from pe_spark._core.graph.links import Links, packed, unpacked
from pe_spark._core.held import Held
from pe_spark._core.space import piece_of

_SIZE = 1024
_KEPT_BITS = np.uint64(2**20 - 1)


class Sketch(NamedTuple):
    """The last bits of the lowest hashes, and a bound on those hashes."""

    bound: int
    marks: tuple[int, ...]

    def count_seen(self, links: Links, keys: Ints) -> tuple[int, int]:
        """Returns how many of these links the model saw, and how many the sketch can tell of."""
        hashes = _hashes(links, keys)
        sampled = hashes[hashes <= np.uint64(self.bound)] & _KEPT_BITS
        return int(np.isin(sampled, np.array(self.marks, np.uint64)).sum()), len(sampled)


def sketch_of(links: Held[Links]) -> Sketch:
    """Returns the sketch of a graph."""
    size = links.ask(lambda held: len(held.keys))
    tasks = links.task_count(size)

    def lowest(held: Links, task: int, _: object) -> dict[str, Array]:
        return {
            "hashes": np.sort(_hashes(held, held.keys[piece_of(size, task, tasks)]))[:_SIZE].copy()
        }

    hashes = links.assemble(lowest, tasks).ask(lambda block: np.sort(block["hashes"])[:_SIZE])
    bound = int(hashes[-1]) if size > _SIZE else 2**64 - 1
    return Sketch(bound, tuple(np.sort(hashes & _KEPT_BITS).tolist()))


def _hashes(links: Links, keys: Ints) -> Array:
    """Which end of an unordered link comes first depends on the ids' type, so both ways count."""
    hashes = fingerprints(links.ids, keys).view(np.uint64)
    if links.kind.has_unordered_pairs:
        a, b = unpacked(keys)
        hashes += fingerprints(links.ids, packed(b, a)).view(np.uint64)
    return hashes
