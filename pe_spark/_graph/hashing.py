"""XXH64, as Spark computes it, so that both runners and both engines draw the same splits."""

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Array, Ints
from pe_spark._base.native import compiled

SPARKS_SEED = np.uint64(42)
"""The seed of Spark's `xxhash64`."""
_P1, _P2 = np.uint64(0x9E3779B185EBCA87), np.uint64(0xC2B2AE3D27D4EB4F)
_P3, _P4 = np.uint64(0x165667B19E3779F9), np.uint64(0x85EBCA77C2B2AE63)
_P5 = np.uint64(0x27D4EB2F165667C5)

Word = np.uint64


def spellings(ids: pa.Array) -> tuple[Ints, Array]:
    """Returns the ids as UTF-8 text: offsets of shape (ids + 1,), and the bytes that they index.

    Id i is `text[starts[i] : starts[i + 1]]`. The first offset need not be 0.
    """
    text = ids.cast(pa.large_string())
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset)
    return starts, np.frombuffer(data or b"", np.uint8)


@compiled
def hash_word(value: Word, seed: Word) -> Word:
    """Returns the XXH64 of one 64-bit integer."""
    return _avalanche(_absorb(seed + _P5 + np.uint64(8), value))


@compiled
def hash_bytes(data: Array, start: int, end: int, seed: Word) -> Word:
    """Returns the XXH64 of the bytes `data[start:end]`."""
    state, at = seed + _P5, start
    if end - start >= 32:
        w, x, y, z = seed + _P1 + _P2, seed + _P2, seed, seed - _P1
        while end - at >= 32:
            w, x = _round(w, _read(data, at, 8)), _round(x, _read(data, at + 8, 8))
            y, z = _round(y, _read(data, at + 16, 8)), _round(z, _read(data, at + 24, 8))
            at += 32
        state = _rotated(w, 1) + _rotated(x, 7) + _rotated(y, 12) + _rotated(z, 18)
        for lane in (w, x, y, z):
            state = (state ^ _round(np.uint64(0), lane)) * _P1 + _P4
    state += np.uint64(end - start)
    while end - at >= 8:
        state, at = _absorb(state, _read(data, at, 8)), at + 8
    if end - at >= 4:
        state, at = _rotated(state ^ _read(data, at, 4) * _P1, 23) * _P2 + _P3, at + 4
    for rest in range(at, end):
        state = _rotated(state ^ np.uint64(data[rest]) * _P5, 11) * _P1
    return _avalanche(state)


@compiled
def _read(data: Array, at: int, size: int) -> Word:
    """Returns `size` bytes from position `at` as a little-endian integer."""
    word = np.uint64(0)
    for byte in range(size):
        word |= np.uint64(data[np.uint64(at + byte)]) << np.uint64(8 * byte)
    return word


@compiled
def _round(state: Word, value: Word) -> Word:
    """Returns the state after one of XXH64's rounds, which mixes in 8 bytes."""
    return _rotated(state + value * _P2, 31) * _P1


@compiled
def _absorb(state: Word, value: Word) -> Word:
    """Returns the state with 8 bytes mixed in, as XXH64 does after its last 32-byte stripe."""
    return _rotated(state ^ _round(np.uint64(0), value), 27) * _P1 + _P4


@compiled
def _avalanche(state: Word) -> Word:
    """Returns the hash from the final state, mixed so that each bit depends on all the others."""
    state = (state ^ state >> np.uint64(33)) * _P2
    state = (state ^ state >> np.uint64(29)) * _P3
    return state ^ state >> np.uint64(32)


@compiled
def _rotated(value: Word, bits: int) -> Word:
    """Returns the value rotated left by this many bits."""
    return value << np.uint64(bits) | value >> np.uint64(64 - bits)
