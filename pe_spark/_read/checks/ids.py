"""Decides the types of ids, and parses ids that are written as text."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Array
from pe_spark._base.errors import InputError
from pe_spark._read.checks.tally import Observation, RowTally, Spelling

_INTEGER = r"(0|-?[1-9]\d{0,18})"
# As pandas, R and NumPy write whole numbers. A bare 1e5 could be a hash or the name of a gene.
_WHOLE_FLOAT = rf"{_INTEGER}\.0+|-?\d(\.\d{{1,30}})?[eE]\+\d\d"
_ROUNDED_BY_EXCEL = r"\d\.\d{4,5}E\+(1[1-9]|[2-9]\d)"


def id_type(kind: pa.DataType, column: str, source: str) -> pa.DataType:
    """Returns the type that ids get if their column has the type `kind`.

    Unsigned integers get a signed or decimal type that holds them, since Spark has none. Raises
    InputError unless the type is text, integer, a decimal without a fraction, or null.
    """
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    if is_text(kind):
        return pa.string()
    if pa.types.is_uint64(kind):
        return pa.decimal128(20)
    if pa.types.is_unsigned_integer(kind):
        return pa.int64()
    if pa.types.is_decimal(kind) and kind.scale == 0 and kind.precision <= 38:
        return pa.decimal128(kind.precision)
    if pa.types.is_integer(kind) or pa.types.is_null(kind):
        return kind
    raise no_id_type(str(kind), column, source)


def no_id_type(kind: str, column: str, source: str) -> InputError:
    """Returns the error for a column whose type cannot hold ids."""
    return InputError(
        f"{source}: column {column!r} has type {kind}, but ids are integers or text. "
        "Cast it, or name others with --source-column and --target-column."
    )


def is_text(kind: pa.DataType) -> bool:
    """Returns whether the type is one of Arrow's string types."""
    return str(kind) in ("string", "large_string", "string_view")


def common_type(kinds: Iterable[pa.DataType]) -> pa.DataType:
    """Returns one type for ids of all the given types, ignoring the null type.

    That is their own if they agree, int64 if all are integers or there are none, and otherwise
    text.
    """
    distinct = [kind for kind in dict.fromkeys(kinds) if not pa.types.is_null(kind)]
    if len(distinct) == 1:
        return distinct[0]
    return pa.int64() if all(map(pa.types.is_integer, distinct)) else pa.string()


def read_spellings(
    ids: pa.Array, end: str, tally: RowTally
) -> tuple[pa.Array | None, pa.Array | None]:
    """Returns a batch of one end's ids as integers and as text, and tallies their spellings.

    The integers are None unless all ids are whole numbers that fit 64 bits. The text is in Unicode
    form NFC, and is None if the integers print exactly as the ids were written. Each has shape
    (rows,). No id may be null or empty.
    """
    numbers = ids if pa.types.is_integer(ids.type) else _plain_integers(ids)
    if numbers is not None:
        tally.spellings.add((end, Spelling.INTEGER))
        return numbers, None
    if not pc.all(pc.string_is_ascii(ids)).as_py():
        ids = each_distinct(ids, lambda text: unicodedata.normalize("NFC", text), pa.string())
    tally.remember(ids)
    codes, starts = _bytes_and_offsets(ids)
    initials = {chr(code) for code in np.flatnonzero(np.bincount(codes.take(starts[:-1])))}
    if initials & {"#", "%"}:
        tally.note(Observation.ID_LIKE_COMMENT)
    if not initials & {*"-0123456789"}:
        tally.spellings.add((end, Spelling.OTHER))
        tally.text_bytes += int(starts[-1] - starts[0])
        return None, ids

    is_integer, is_float = matching(ids, _INTEGER), matching(ids, _WHOLE_FLOAT)
    found = {Spelling.INTEGER: is_integer, Spelling.WHOLE_FLOAT: is_float}
    tally.spellings |= {(end, way) for way, where in found.items() if where.true_count}
    tally.text_bytes += pc.sum(pc.binary_length(ids).filter(pc.invert(is_integer))).as_py() or 0
    floats = ids.filter(is_float)
    if len(rounded := floats.filter(matching(floats, _ROUNDED_BY_EXCEL))):
        tally.note(Observation.ROUNDED_ID, pc.min(rounded).as_py())
    elif is_integer.true_count + is_float.true_count == len(ids):
        numbers = _whole_numbers(ids)
    if numbers is None:
        tally.spellings.add((end, Spelling.OTHER))
    return numbers, ids


def _bytes_and_offsets(ids: pa.Array) -> tuple[Array, Array]:
    """Returns views of a string array's bytes and offsets.

    The offsets have shape (values + 1,): where each value starts, and then where the last ends.
    """
    _, offsets, data = ids.buffers()
    starts = np.frombuffer(offsets, np.int32, len(ids) + 1, 4 * ids.offset)
    return np.frombuffer(data, np.uint8), starts


def _plain_integers(ids: pa.Array) -> pa.Array | None:
    """Returns the ids as int64 if each is written as such an integer prints, and otherwise None.

    007 and +7 therefore give None, although Arrow would cast them.
    """
    codes, starts = _bytes_and_offsets(ids)
    used = codes[starts[0] : starts[-1]]
    if used.max() > ord("9"):
        return None
    if used.min() < ord("0"):
        if matching(ids, _INTEGER).false_count:
            return None
    elif ((codes.take(starts[:-1]) == ord("0")) & (np.diff(starts) > 1)).any():
        return None
    try:
        return ids.cast(pa.int64())
    except pa.ArrowInvalid:
        return None


def _whole_numbers(ids: pa.Array) -> pa.Array | None:
    """Returns ids such as 3, 3.0 and 1e+05 as int64, or None unless all convert exactly."""
    try:
        if not pc.any(pc.match_substring(ids, "+")).as_py():
            return pc.replace_substring_regex(ids, r"\.0+$", "").cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    numbers = each_distinct(ids, _whole_number, pa.int64())
    return None if numbers.null_count else numbers


def _whole_number(text: str) -> int | None:
    """Returns the integer that the text equals, or None if it has a fraction or is too large.

    With an exponent the limit is 2^53, since a larger double may have lost digits.
    """
    value, limit = Decimal(text), 2**53 if "+" in text else 2**63
    return int(value) if -limit <= value < limit and value == int(value) else None


def spelled_as(ids: pa.Array, values: tuple[str, ...]) -> pa.Array:
    """Returns which ids, integers or text, are written as one of `values`. Shape (rows,)."""
    if not pa.types.is_integer(ids.type):
        return pc.is_in(
            ids, pa.array([value.encode(errors="replace") for value in values], ids.type)
        )
    numbers = [int(value) for value in values if re.fullmatch(_INTEGER, value, re.ASCII)]
    return pa.array(np.isin(ids.to_numpy(), [n for n in numbers if abs(n) < 2**63]))


def look_alikes(seen: list[pa.Array]) -> tuple[int, list[str]]:
    """Returns how many ids differ from another only by case, Unicode width or the kind of space.

    Also returns one group of such ids, sorted, as an example. `seen` is `RowTally.ids`.
    """
    if not seen:
        return 0, []
    ids = pc.unique(pa.chunked_array(seen))
    is_ascii = pc.all(pc.string_is_ascii(ids)).as_py()
    folded = pc.utf8_lower(ids if is_ascii else pc.utf8_normalize(ids, "NFKC"))
    folded = pc.replace_substring_regex(folded, r"[\s\p{Z}]{2,}|[\t\r\n]", " ")
    counts = pc.value_counts(folded)
    shared = counts.field(0).filter(pc.greater(counts.field(1), 1))
    if not len(shared):
        return 0, []
    group = ids.filter(pc.equal(folded, pc.min(shared)))
    return pc.is_in(folded, shared).true_count, sorted(group.to_pylist())


def matching(texts: pa.Array, pattern: str) -> pa.Array:
    """Returns which texts match the regular expression in full. Shape (rows,)."""
    return pc.match_substring_regex(texts, f"^(?:{pattern})$")


def each_distinct(texts: pa.Array, function: Callable[[str], Any], kind: pa.DataType) -> pa.Array:
    """Returns `function` of each text, with the type `kind`. Shape (rows,).

    The function is called once for each distinct text, since Python is slow.
    """
    coded = pc.dictionary_encode(texts)
    return pa.array(map(function, coded.dictionary.to_pylist()), kind).take(coded.indices)
