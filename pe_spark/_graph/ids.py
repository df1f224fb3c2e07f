"""Converts between users' ids and the node numbers that stand for them."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Ints

UNKNOWN = -1
"""Stands for the number, or the place, of a node that is not in the graph."""
LEFT, RIGHT = 0, 1

_INTEGER = r"^(0|-?[1-9]\d{0,37})$"


class Ids(NamedTuple):
    """A graph's sorted ids. A node's number is its position among them, left side first.

    Arrow orders text by its UTF-8 bytes, as Spark does. Where the graph has one set of nodes,
    `LEFT` and `RIGHT` both mean that set.
    """

    sides: tuple[pa.Array, ...]
    """One array of ids, or the left and the right ones of a two-sided graph."""

    @property
    def nodes(self) -> int:
        """The number of nodes, on both sides together."""
        return sum(map(len, self.sides))

    @property
    def types(self) -> tuple[pa.DataType, pa.DataType]:
        """The types of the left and the right ids, as an output has them."""
        left, right = (self.of(side).type for side in (LEFT, RIGHT))
        return _output_type(left), _output_type(right)

    def of(self, side: int) -> pa.Array:
        """Returns the ids of one side, in the order of their numbers."""
        return self.sides[min(side, len(self.sides) - 1)]

    def span(self, side: int) -> slice:
        """Returns the range of the numbers of one side's nodes."""
        first = len(self.sides[0]) if side == RIGHT and len(self.sides) == 2 else 0
        return slice(first, first + len(self.of(side)))

    def take(self, side: int, numbers: Ints) -> pa.Array:
        """Returns the ids of these numbers, which must be on this side, in the output's type."""
        return self.of(side).take(numbers - self.span(side).start).cast(self.types[side])

    def value(self, number: int) -> Any:
        """Returns the id of one node, as a Python value."""
        side = LEFT if number < len(self.sides[0]) else RIGHT
        return self.of(side)[number - self.span(side).start].as_py()

    def numbers(self, side: int, values: pa.Array | pa.ChunkedArray) -> Ints:
        """Returns the number of each id in `values`, or `UNKNOWN` if this side lacks it.

        The type may differ from the graph's: the integer 7 and the text 7 are one node.
        """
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
    """Returns the ids converted to the type `kind`, with null for those that cannot be.

    An id converts only if its spelling stays the same, so the text 007 is not the integer 7.
    """
    if values.type == kind:
        return values
    text = values.cast(pa.large_string())
    if _output_type(kind) == pa.string():
        return text.cast(kind)
    widest = pa.decimal128(38)
    numbers = pc.if_else(pc.match_substring_regex(text, _INTEGER), text, None).cast(widest)
    high = 10**kind.precision - 1 if pa.types.is_decimal(kind) else 2 ** (kind.bit_width - 1) - 1
    low = -high if pa.types.is_decimal(kind) else -high - 1
    limits = pa.array([str(low), str(high)]).cast(widest)
    fits = pc.and_(pc.greater_equal(numbers, limits[0]), pc.less_equal(numbers, limits[1]))
    return pc.if_else(fits, numbers, None).cast(kind)


def _positions(ids: pa.Array, values: Any) -> Ints:
    """Returns the position of each value in `ids`, or `UNKNOWN`."""
    return np.asarray(pc.index_in(values, ids).fill_null(UNKNOWN), np.int64)


def _output_type(kind: pa.DataType) -> pa.DataType:
    """Returns the type that an output has for such ids: `string` in place of `large_string`."""
    return pa.string() if pa.types.is_large_string(kind) else kind


def numbers_in(ids: Ids, others: Ids) -> Ints:
    """Returns the number among `ids` of each node of `others`, or `UNKNOWN` if it has none.

    The result has shape (nodes of `others`,), by their number there.
    """
    return np.concatenate([ids.numbers(side, own) for side, own in enumerate(others.sides)])
