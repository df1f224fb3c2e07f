"""The users' ids, and the numbers that stand for them."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.arrays import Ints

UNKNOWN = -1
LEFT, RIGHT = 0, 1

_INTEGER = r"^(0|-?[1-9]\d{0,37})$"


class Ids(NamedTuple):
    """A node's number is its place among the sorted ids, with a left side before a right one.

    Arrow orders text by its UTF-8 bytes, as Spark does. Where the graph has one set of nodes,
    either side means that set.
    """

    sides: tuple[pa.Array, ...]

    @property
    def nodes(self) -> int:
        return sum(map(len, self.sides))

    @property
    def types(self) -> tuple[pa.DataType, pa.DataType]:
        left, right = (self.of(side).type for side in (LEFT, RIGHT))
        return _outward(left), _outward(right)

    def of(self, side: int) -> pa.Array:
        return self.sides[min(side, len(self.sides) - 1)]

    def span(self, side: int) -> slice:
        first = len(self.sides[0]) if side == RIGHT and len(self.sides) == 2 else 0
        return slice(first, first + len(self.of(side)))

    def take(self, side: int, numbers: Ints) -> pa.Array:
        return self.of(side).take(numbers - self.span(side).start).cast(self.types[side])

    def value(self, number: int) -> Any:
        side = LEFT if number < len(self.sides[0]) else RIGHT
        return self.of(side)[number - self.span(side).start].as_py()

    def numbers(self, side: int, values: pa.Array | pa.ChunkedArray) -> Ints:
        """`UNKNOWN` for an id outside the graph. The integer 7 and the text 7 are one node."""
        ids = self.of(side)
        values = as_type(values, ids.type)
        if pa.types.is_integer(ids.type):
            known, asked = ids.to_numpy(), np.asarray(values.fill_null(0))
            positions = known.searchsorted(asked).clip(max=len(known) - 1)
            positions[(known[positions] != asked) | np.asarray(values.is_null())] = UNKNOWN
        else:
            if len(values) < len(ids) // 8:  # hash the short list, not the long one
                kept = np.flatnonzero(np.asarray(pc.is_in(ids, values)))
                positions = np.append(kept, UNKNOWN)[_positions(ids.take(kept), values)]
            else:
                positions = _positions(ids, values)
        return np.where(positions == UNKNOWN, UNKNOWN, positions + self.span(side).start)


def as_type(values: Any, kind: pa.DataType) -> Any:
    """The ids in another type, with null where no id of that type is spelled so, as with 007."""
    if values.type == kind:
        return values
    text = values.cast(pa.large_string())
    if _outward(kind) == pa.string():
        return text.cast(kind)
    widest = pa.decimal128(38)
    numbers = pc.if_else(pc.match_substring_regex(text, _INTEGER), text, None).cast(widest)
    high = 10**kind.precision - 1 if pa.types.is_decimal(kind) else 2 ** (kind.bit_width - 1) - 1
    low = -high if pa.types.is_decimal(kind) else -high - 1
    limits = pa.array([str(low), str(high)]).cast(widest)
    fits = pc.and_(pc.greater_equal(numbers, limits[0]), pc.less_equal(numbers, limits[1]))
    return pc.if_else(fits, numbers, None).cast(kind)


def _positions(ids: pa.Array, values: Any) -> Ints:
    return np.asarray(pc.index_in(values, ids).fill_null(UNKNOWN), np.int64)


def _outward(kind: pa.DataType) -> pa.DataType:
    return pa.string() if pa.types.is_large_string(kind) else kind


def numbers_in(ids: Ids, others: Ids) -> Ints:
    """Returns, for each node of `others` in turn, its number among `ids`, or `UNKNOWN`."""
    return np.concatenate([ids.numbers(side, own) for side, own in enumerate(others.sides)])
