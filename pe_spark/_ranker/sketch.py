"""A small sample of the links that a model was trained on, which holds no id.

It lets `evaluate` tell whether a model has seen the test links. It is a bottom-k sketch: the
`_SIZE` links of lowest hash. A link whose hash is that low is in the sketch if it was a training
link, so such links are a random sample that can be checked. Only the low 20 bits of each hash are
kept, which many pairs of ids share.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pe_spark._base.arrays import Array, Ints
from pe_spark._graph.fingerprints import fingerprints
from pe_spark._graph.links import Links, packed, unpacked
from pe_spark._tasks.held import Held
from pe_spark._tasks.sorting import firsts
from pe_spark._tasks.space import piece_of

_SIZE = 1024
_KEPT_BITS = np.uint64(2**20 - 1)


class Sketch(NamedTuple):
    """The lowest hashes of a graph's links."""

    bound: int
    """Every link with a hash up to this is in the sketch."""
    marks: tuple[int, ...]
    """The low bits of those links' hashes, ascending."""

    def count_seen(self, hashes: Array) -> tuple[int, int]:
        """Returns how many of these links' hashes are in the sketch, and how many it can check."""
        sampled = hashes[hashes <= np.uint64(self.bound)] & _KEPT_BITS
        return int(np.isin(sampled, np.array(self.marks, np.uint64)).sum()), len(sampled)


def sketch_of(links: Held[Any], hashes_of: Callable[[Any, Ints], Array]) -> Sketch:
    """Returns the sketch of a graph. `hashes_of` takes that and some of its `keys`."""
    size = links.ask(lambda held: len(held.keys))
    tasks = links.task_count(size)

    def lowest(held: Any, task: int, _: object) -> dict[str, Array]:
        hashes = np.sort(hashes_of(held, held.keys[piece_of(size, task, tasks)]))
        return {"hashes": hashes[firsts(hashes)][:_SIZE].copy()}

    hashes = links.assemble(lowest, tasks).ask(lambda block: np.unique(block["hashes"])[:_SIZE])
    bound = int(hashes[-1]) if len(hashes) == _SIZE < size else 2**64 - 1
    return Sketch(bound, tuple(np.sort(hashes & _KEPT_BITS).tolist()))


def link_hashes(links: Links, keys: Ints) -> Array:
    """Returns a hash of each link's ids, with shape (keys,).

    Which end of an unordered link comes first depends on the ids' type, so the hashes of both
    orders are added.
    """
    hashes = fingerprints(links.ids, keys).view(np.uint64)
    if links.kind.has_unordered_pairs:
        a, b = unpacked(keys)
        hashes += fingerprints(links.ids, packed(b, a)).view(np.uint64)
    return hashes
