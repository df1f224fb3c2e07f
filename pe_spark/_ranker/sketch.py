"""A small sample of the links that a model was trained on, which holds no id.

It lets `evaluate` tell whether a model has seen the test links. It is a bottom-k sketch: the
`_SIZE` links of lowest hash. A link whose hash is that low is in the sketch if it was a training
link, so such links are a random sample that can be checked. Only the low 20 bits of each hash are
kept, which many pairs of ids share.
"""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Ints
from pe_spark._graph.fingerprints import fingerprints
from pe_spark._graph.links import Links, packed, unpacked
from pe_spark._tasks.held import Held
from pe_spark._tasks.space import piece_of

_SIZE = 1024
_KEPT_BITS = np.uint64(2**20 - 1)


class Sketch(NamedTuple):
    """The lowest hashes of a graph's links."""

    bound: int
    """Every link with a hash up to this is in the sketch."""
    marks: tuple[int, ...]
    """The low bits of those links' hashes, ascending."""

    def count_seen(self, links: Links, keys: Ints) -> tuple[int, int]:
        """Returns how many of `keys` are in the sketch, and how many of them it can check.

        `links` gives the ids that the keys refer to.
        """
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
    """Returns a hash of each link's ids, with shape (keys,).

    Which end of an unordered link comes first depends on the ids' type, so the hashes of both
    orders are added.
    """
    hashes = fingerprints(links.ids, keys).view(np.uint64)
    if links.kind.has_unordered_pairs:
        a, b = unpacked(keys)
        hashes += fingerprints(links.ids, packed(b, a)).view(np.uint64)
    return hashes
