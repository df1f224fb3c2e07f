"""Decides the types of ids, and parses ids that are written as text or stored as other types."""

import uuid
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Array
from pe_spark._base.errors import InputError
from pe_spark._read.checks.numbers import doubles
from pe_spark._read.checks.tally import NULL_END, Mark, RowTally
from pe_spark._read.checks.texts import (
    blanks_as_nulls,
    bytes_and_offsets,
    cast_all,
    composed,
    each_distinct,
    flags,
    is_text,
    joined_bytes,
    matching,
)

_INTEGER = r"(0|-?[1-9]\d{0,18})"
# As pandas, R and NumPy write whole numbers. A bare 1e5 could be a hash or the name of a gene.
_WHOLE_FLOAT = rf"{_INTEGER}\.0+|-?\d([.,]\d{{1,30}})?[eE]\+\d\d"
WHOLE_NUMBER = f"{_INTEGER}|{_WHOLE_FLOAT}"
_ALWAYS_MISSING = ["NULL", "\\N", "#N/A", "<NA>", "[NULL]", "(null)", "<null>", "(not set)"]
_MISSING_AMONG_INTEGERS = ["NA", "N/A", "n/a", "NaN", "nan", "null", "Null", "None", "-", "?"]
_MISSING_AMONG_INTEGERS += ["nil", "undefined"]
_LONGEST_MISSING = max(map(len, _ALWAYS_MISSING + _MISSING_AMONG_INTEGERS))
_EXACT_BITS = {16: 11, 32: 24, 64: 53}
"""For a float of each width, the bits of the integers that it holds exactly."""
_UUIDS = (pa.uuid(), pa.binary(16))


def id_type(kind: pa.DataType, column: str, source: str) -> pa.DataType:
    """Returns the type that ids get if their column has the type `kind`. Raises if it has none.

    Unsigned integers get a signed or decimal type that holds them, since Spark has none.
    """
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    if is_text(kind) or kind in _UUIDS:
        return pa.string()
    if pa.types.is_uint64(kind):
        return pa.decimal128(20)
    if pa.types.is_decimal(kind) and kind.scale == 0 and kind.precision <= 38:
        return pa.decimal128(kind.precision)
    if pa.types.is_signed_integer(kind) or pa.types.is_null(kind):
        return kind
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return pa.int64()
    raise InputError(
        f"{source}: column {column} has type {kind}, but ids are integers or text. "
        "Cast it, or name others with --source-column and --target-column."
    )


def common_type(kinds: Iterable[pa.DataType]) -> pa.DataType:
    """Returns one type for ids of all the given types, ignoring the null type.

    That is their own if they agree, int64 if all are integers or there are none, and else text.
    """
    distinct = [kind for kind in dict.fromkeys(kinds) if not pa.types.is_null(kind)]
    if len(distinct) == 1:
        return distinct[0]
    return pa.int64() if all(map(pa.types.is_integer, distinct)) else pa.string()


def stored_ids(values: pa.Array, kind: pa.DataType, file: str) -> pa.Array:
    """Returns a typed column's ids in the type `kind`, with null for NaN and for empty text.

    Raises InputError for a number with a fraction, or for a float that may have lost digits.
    """
    if values.type in _UUIDS:
        values = each_distinct(
            values.cast(pa.binary(16)), lambda own: str(uuid.UUID(bytes=own)), pa.string()
        )
    elif pa.types.is_floating(values.type) or getattr(values.type, "scale", 0):
        is_float, numbers = pa.types.is_floating(values.type), doubles(values)
        limit = 2.0 ** (_EXACT_BITS[values.type.bit_width] if is_float else 63)
        is_unfit = (numbers > np.floor(numbers)) | (np.abs(numbers) >= limit)
        if is_unfit.any():
            raise InputError(
                f"{file} has the id {float(numbers[is_unfit][0])!r}, which has a fraction or may "
                "have lost digits. Store the ids as integers or text."
            )
        values = pa.array(numbers, from_pandas=True) if is_float else values
        values = values.cast(pa.int64(), safe=False)
    return blanks_as_nulls(values.cast(kind)) if kind == pa.string() else values.cast(kind)


def narrowed(ids: pa.Array) -> pa.Array:
    """Returns 64-bit ids in 32 bits if they fit, which halves what stored rows take."""
    if ids.type != pa.int64() or ids.null_count or not len(ids):
        return ids
    values = ids.to_numpy()
    return (
        ids.cast(pa.int32(), safe=False)
        if -(2**31) <= values.min() <= values.max() < 2**31
        else ids
    )


class Spellings(NamedTuple):
    """A batch of ids that were written as text."""

    integers: pa.Array | None
    """The integer that each id equals, or null. None if no id equals one."""
    texts: pa.Array | None
    """The ids in Unicode form NFC. None if each is written exactly as its integer prints."""
    marks: Array | int = 0


def spelled_ids(ids: pa.Array, side: int, tally: RowTally) -> Spellings:
    """Returns the ids of one side, 0 or 1, as integers and as text, and tallies their spellings."""
    if (integers := _plain_integers(ids)) is not None:
        tally.digit_sides.add(side)
        return Spellings(integers, None)
    ids = composed(ids)
    marks = np.zeros(len(ids), np.uint16)
    if pc.min(pc.binary_length(ids)).as_py() in range(_LONGEST_MISSING + 1):
        marks[flags(pc.is_in(ids, pa.array(_MISSING_AMONG_INTEGERS)))] = NULL_END[side]
        marks[flags(pc.is_in(ids, pa.array(_ALWAYS_MISSING)))] = Mark.MISSING_END
    is_word = flags(ids.is_valid()) & (marks == 0)

    codes, starts = bytes_and_offsets(ids)
    initials = codes.take(starts[:-1][is_word])
    if ((initials >= ord("-")) & (initials <= ord("9"))).any():
        is_whole, is_digits = matching(ids, WHOLE_NUMBER), flags(pc.ascii_is_decimal(ids))
        if is_whole.any():
            integers = _whole_numbers(pc.if_else(is_whole, ids, None))
            marks[flags(integers.is_null()) & matching(ids, _WHOLE_FLOAT)] = Mark.ROUNDED_ID
        is_digits = is_digits | is_whole
        tally.digit_sides |= {side} if is_digits.any() else set()
        is_word &= ~is_digits
    tally.word_sides |= {side} if is_word.any() else set()
    tally.text_sides |= {side} if integers is None or integers.null_count else set()
    tally.text_bytes += int(starts[-1] - starts[0])
    return Spellings(integers, ids, marks)


def _plain_integers(ids: pa.Array) -> pa.Array | None:
    """Returns the ids as int64 if each is written as such an integer prints, and otherwise None.

    007 and +7 therefore give None, although Arrow would cast them.
    """
    (codes, starts), used = bytes_and_offsets(ids), joined_bytes(ids)
    if used.max(initial=0) > ord("9"):
        return None
    if used.min(initial=ord("0")) < ord("0"):
        if matching(ids, _INTEGER).sum() + ids.null_count < len(ids):
            return None
    elif len(used):
        is_padded = (codes.take(starts[:-1], mode="clip") == ord("0")) & (np.diff(starts) > 1)
        if is_padded.any():
            return None
    return cast_all(ids, pa.int64())


def _whole_numbers(texts: pa.Array) -> pa.Array:
    """Returns `_whole` of each text. Arrow converts those that are too short to be in doubt."""
    is_short = matching(texts, r"-?\d{1,18}|-?\d{1,15}\.0+")
    digits = pc.list_element(pc.split_pattern(pc.if_else(is_short, texts, None), "."), 0)
    others = each_distinct(pc.if_else(is_short, None, texts), _whole, pa.int64())
    return pc.coalesce(digits.cast(pa.int64()), others)


def _whole(text: str) -> int | None:
    """Returns the integer that 3, 3.0 or 1e+05 equals, or None if too large or rounded."""
    if text.lstrip("-").isdecimal():
        return int(text) if -(2**63) <= int(text) < 2**63 else None
    value = Decimal(text.replace(",", "."))
    if abs(value) >= 2**53 or value != int(value):
        return None
    # R leaves out digits only where they are zeros and that is shorter. Excel does so from 1e11.
    omits_digits = int(value.as_tuple().exponent) > 0
    is_rounded = omits_digits and (abs(value) >= 1e11 or len(text) >= len(str(int(value))))
    return None if is_rounded else int(value)
