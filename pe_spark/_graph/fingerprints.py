"""Hashes links by their ids, so that a hash does not depend on the rest of the graph."""

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Array, Ints
from pe_spark._base.native import entry
from pe_spark._graph.hashing import SPARKS_SEED, hash_bytes, spellings
from pe_spark._graph.ids import Ids
from pe_spark._graph.links import unpacked
from pe_spark._tasks.space import pieces


def fingerprints(ids: Ids, keys: Ints) -> Ints:
    """Returns a hash of each link's two ids, start first. Shape (links,), in the order of `keys`.

    The ids are hashed as text, so the integer 7 and the text 7 give the same hash.
    """
    found = np.empty(len(keys), np.int64)
    for piece in pieces(len(keys)):
        ends = [
            spellings(ids.of(side).take(numbers - ids.span(side).start))
            for side, numbers in enumerate(unpacked(keys[piece]))
        ]
        _fingerprint(*ends[0], *ends[1], found[piece])
    return found


def text_hashes(values: pa.Array, seed: int) -> Ints:
    """Returns a hash of each value as text."""
    found = np.empty(len(values), np.int64)
    _hash_texts(*spellings(values), seed, found)
    return found


@entry
def _hash_texts(starts: Ints, text: Array, seed: int, found: Ints) -> int:
    for row in range(len(found)):
        found[row] = hash_bytes(text, starts[row], starts[row + 1], np.uint64(seed))
    return 0


@entry
def _fingerprint(
    starts: Ints, text: Array, other_starts: Ints, other_text: Array, found: Ints
) -> int:
    """Fills `found` with the hash of each link's second id, seeded with the hash of its first.

    The first ids and the second ids each come as the two arrays of `spellings`.
    """
    for link in range(len(found)):
        state = hash_bytes(text, starts[link], starts[link + 1], SPARKS_SEED)
        found[link] = hash_bytes(other_text, other_starts[link], other_starts[link + 1], state)
    return 0
