"""Hashes of links by their ids, which are the same in every graph that has the link."""

import numpy as np

from pe_spark._core.arrays import Array, Ints
from pe_spark._core.graph.hashing import SPARKS_SEED, hash_bytes, spellings
from pe_spark._core.graph.ids import Ids
from pe_spark._core.graph.links import unpacked
from pe_spark._core.native import entry
from pe_spark._core.space import pieces


def fingerprints(ids: Ids, keys: Ints) -> Ints:
    """Returns a hash of each link's two ids. It is of their spelling, and so of any type alike."""
    found = np.empty(len(keys), np.int64)
    for piece in pieces(len(keys)):
        ends = [
            spellings(ids.of(side).take(numbers - ids.span(side).start))
            for side, numbers in enumerate(unpacked(keys[piece]))
        ]
        _fingerprint(*ends[0], *ends[1], found[piece])
    return found


@entry
def _fingerprint(
    starts: Ints, text: Array, other_starts: Ints, other_text: Array, found: Ints
) -> int:
    for link in range(len(found)):
        state = hash_bytes(text, starts[link], starts[link + 1], SPARKS_SEED)
        found[link] = hash_bytes(other_text, other_starts[link], other_starts[link + 1], state)
    return 0
