"""Numbers a stream of ids in the order of their first appearance, with a compiled hash table.

Arrow can do this only for a column that is whole in memory.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Array, Ints
from pe_spark._base.native import compiled, entry, prefetch
from pe_spark._graph.hashing import SPARKS_SEED, hash_bytes, hash_word, spellings

MOST_NODES = 2**31 - 2
"""Numbers are 32-bit integers, and the table stores each number plus one."""
_AT_ONCE = 1 << 16
_FAR_AHEAD = 24
"""How many ids ahead a loop prefetches."""
GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio, for multiplicative hashing."""


class _Known(NamedTuple):
    """The arrays of a `Numbering`. Those that go by number may have spare room at the end."""

    slots: Ints
    """A hash table with linear probing, whose length is a power of two.

    A slot holds a number plus one, or 0 if it is empty.
    """
    words: Ints
    """By number: an integer id itself, or the hash of a text id."""
    starts: Ints
    """By number, with one more entry: where each text id starts in `text`."""
    text: Array
    """The bytes of the text ids."""


class Numbering:
    """A growing hash table from ids of one type to the numbers 0, 1, 2 and so on.

    Ids of any type but signed integers are stored as text. `expected` is how many to allocate for.
    """

    def __init__(self, kind: pa.DataType, expected: int = 0) -> None:
        self._kind, self._count = kind, 0
        self._is_text = not pa.types.is_signed_integer(kind)
        self._known = _Known(
            np.zeros(1 << (2 * expected).bit_length(), np.int32),
            np.zeros(expected + 1, np.int64),
            np.zeros(1, np.int64),
            np.zeros(1, np.uint8),
        )

    @classmethod
    def of(cls, distinct: pa.Array) -> "Numbering":
        """Returns a table that numbers the ids by position. It uses their memory where it can."""
        numbering = cls(distinct.type)
        known = numbering._known._replace(slots=np.zeros(2 << len(distinct).bit_length(), np.int32))
        if numbering._is_text:
            starts, text = spellings(distinct)
            known = known._replace(
                words=np.empty(len(distinct), np.int64), starts=starts, text=text
            )
            _hash_texts(known)
        else:
            known = known._replace(words=distinct.cast(pa.int64()).to_numpy())
        _rehash(known, len(distinct))
        numbering._known, numbering._count = known, len(distinct)
        return numbering

    def __len__(self) -> int:
        return self._count

    def find(self, ids: pa.Array) -> Ints:
        """Returns each id's number, or `UNKNOWN`. It adds no id, so it is thread-safe."""
        numbers = np.empty(len(ids), np.int32)
        if self._is_text:
            _number_texts(self._known, self._count, False, *spellings(ids), numbers)
        else:
            _number_words(self._known, self._count, False, ids.cast(pa.int64()).to_numpy(), numbers)
        return numbers

    def buckets(self, count: int) -> Array:
        """Returns a bucket below `count` for each number. It depends only on that number's id."""
        mixed = self._known.words[: self._count].view(np.uint64) * GOLDEN_RATIO >> np.uint64(32)
        return (mixed * np.uint64(count) >> np.uint64(32)).astype(np.min_scalar_type(count))

    def numbers_of(self, ids: pa.Array) -> Ints:
        """Returns each id's number. An id that is new is added, with the next number."""
        numbers = np.empty(len(ids), np.int32)
        for start in range(0, len(ids), _AT_ONCE):
            some, out = ids.slice(start, _AT_ONCE), numbers[start:]
            if self._is_text:
                starts, text = spellings(some)
                self._make_room(len(some), int(starts[-1] - starts[0]))
                self._count = _number_texts(self._known, self._count, True, starts, text, out)
            else:
                self._make_room(len(some), 0)
                words = some.cast(pa.int64()).to_numpy()
                self._count = _number_words(self._known, self._count, True, words, out)
        return numbers

    def ids(self) -> pa.Array:
        """Returns the ids, by number. Text has 64-bit offsets, so that it may exceed 2 GiB."""
        if not self._is_text:
            return pa.array(self._known.words[: self._count]).cast(self._kind)
        buffers = [None, pa.py_buffer(self._known.starts), pa.py_buffer(self._known.text)]
        text = pa.Array.from_buffers(pa.large_string(), self._count, buffers)
        return text if pa.types.is_string(self._kind) else text.cast(self._kind)

    def _make_room(self, ids: int, size: int) -> None:
        """Grows the arrays to take `ids` more ids, with `size` more bytes of text."""
        slots, words, starts, text = self._known
        most = self._count + ids
        if self._is_text:
            starts, text = _grown(starts, most + 1), _grown(text, starts[self._count] + size)
        self._known = _Known(slots, _grown(words, most), starts, text)
        if 2 * most > len(slots):
            slots = np.zeros(2 << most.bit_length(), np.int32)
            self._known = self._known._replace(slots=slots)
            _rehash(self._known, self._count)


def _grown(array: Array, length: int) -> Array:
    """Returns the array if it has this length or more, or else a copy of twice this length."""
    if length <= len(array):
        return array
    larger = np.zeros(2 * length, array.dtype)
    larger[: len(array)] = array
    return larger


@compiled
def _home(known: _Known, word: int) -> int:
    """Returns the slot at which the search for this word starts."""
    return int(np.int64(hash_word(np.uint64(word), SPARKS_SEED))) & len(known.slots) - 1


@entry
def _hash_texts(known: _Known) -> int:
    """Fills `known.words` with the hash of each text id."""
    for number in range(len(known.words)):
        start, stop = known.starts[number], known.starts[number + 1]
        known.words[number] = np.int64(hash_bytes(known.text, start, stop, SPARKS_SEED))
    return 0


@entry
def _rehash(known: _Known, count: int) -> int:
    """Inserts the first `count` numbers into `known.slots`, which must be empty."""
    for number in range(count):
        prefetch(known.slots, _home(known, known.words[min(number + _FAR_AHEAD, count - 1)]))
        slot = _home(known, known.words[number])
        while known.slots[slot]:
            slot = slot + 1 & len(known.slots) - 1
        known.slots[slot] = number + 1
    return 0


@entry
def _number_words(known: _Known, count: int, adds: bool, words: Ints, numbers: Ints) -> int:
    """Fills `numbers` with the number of each integer id, and returns the new count of ids.

    `count` is how many ids the table holds. An id that it lacks is added if `adds`, and otherwise
    gets -1. The table must already have room for the new ids.
    """
    slots, last = known.slots, len(words) - 1
    for row, word in enumerate(words):
        prefetch(slots, _home(known, words[min(row + _FAR_AHEAD, last)]))
        prefetch(known.words, slots[_home(known, words[min(row + _FAR_AHEAD // 2, last)])] - 1)
        slot = _home(known, word)
        while slots[slot] and known.words[slots[slot] - 1] != word:
            slot = slot + 1 & len(slots) - 1
        if adds and not slots[slot]:
            known.words[count] = word
            slots[slot] = count = count + 1
        numbers[row] = slots[slot] - 1
    return count


@entry
def _number_texts(
    known: _Known, count: int, adds: bool, starts: Ints, text: Array, numbers: Ints
) -> int:
    """Does what `_number_words` does, for text ids that come as the two arrays of `spellings`."""
    slots = known.slots
    for row in range(len(starts) - 1):
        word = int(np.int64(hash_bytes(text, starts[row], starts[row + 1], SPARKS_SEED)))
        own, slot = text[starts[row] : starts[row + 1]], _home(known, word)
        while slots[slot] and not _is_known_as(known, slots[slot] - 1, word, own):
            slot = slot + 1 & len(slots) - 1
        if adds and not slots[slot]:
            for position, byte in enumerate(own):
                known.text[known.starts[count] + position] = byte
            known.words[count], known.starts[count + 1] = word, known.starts[count] + len(own)
            slots[slot] = count = count + 1
        numbers[row] = slots[slot] - 1
    return count


@compiled
def _is_known_as(known: _Known, number: int, word: int, text: Array) -> bool:
    """Returns whether the id of this number is `text`, whose hash is `word`."""
    if known.words[number] != word or known.starts[number + 1] - known.starts[number] != len(text):
        return False
    same = True
    for position, byte in enumerate(text):
        same &= known.text[known.starts[number] + position] == byte
    return same
