"""Small operations on Arrow arrays of text."""

import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Array, Flags

PADDING = " \t\xa0"
MISSING = ("", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "<NA>", "#N/A", "\\N")
"""How programs write a missing value. An id may be spelled like some of them."""


def is_text(kind: pa.DataType) -> bool:
    """Returns whether the type is one of Arrow's string types."""
    return str(kind) in ("string", "large_string", "string_view")


def plain_array(values: pa.Array) -> pa.Array:
    """Returns the values in a type that Arrow can compute on, with any text as `string`."""
    if pa.types.is_dictionary(values.type):
        return plain_array(values.dictionary).take(values.indices)
    if pa.types.is_decimal(values.type) and values.type.bit_width < 128:
        return values.cast(pa.decimal128(values.type.precision, values.type.scale))
    if is_text(values.type) and values.type != pa.string():
        # Copy first: a slice keeps the whole array's offsets, which may not fit 32 bits.
        return pa.concat_arrays([values]).cast(pa.string())
    return values


def as_texts(values: pa.Array) -> pa.Array:
    """Returns values of any type as text, without padding. What has no spelling becomes null."""
    try:
        return blanks_as_nulls(pc.utf8_trim(plain_array(values).cast(pa.string()), PADDING))
    except pa.ArrowException:
        return pa.nulls(len(values), pa.string())


def blanks_as_nulls(texts: pa.Array) -> pa.Array:
    """Returns the texts with null for each empty one."""
    lengths = np.diff(bytes_and_offsets(texts)[1])
    return texts if lengths.all() else pc.if_else(lengths > 0, texts, None)


def present(texts: pa.Array) -> pa.Array:
    """Returns the texts without padding, and with null for each way to write a missing value."""
    texts = pc.utf8_trim_whitespace(texts)
    return pc.if_else(pc.is_in(texts, pa.array(MISSING)), None, texts)


def composed(texts: pa.Array) -> pa.Array:
    """Returns the texts in Unicode's form NFC. Arrow's own function decomposes in version 24."""
    if joined_bytes(texts).max(initial=0) < 128:
        return texts
    return each_distinct(texts, partial(unicodedata.normalize, "NFC"), pa.string())


def cast_all(texts: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Returns the texts cast to a type, or None if any cannot be."""
    try:
        texts[:100].cast(kind)  # Arrow is slow to fail, as it goes on to the last value.
        return texts.cast(kind)
    except pa.ArrowInvalid:
        return None


def matching(texts: pa.Array, pattern: str) -> Flags:
    """Returns which texts match the regular expression in full. A null does not."""
    return flags(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def flags(booleans: pa.Array) -> Flags:
    """Returns Arrow's booleans as NumPy's, with false for null."""
    return np.asarray(booleans.fill_null(False))


def each_distinct(values: pa.Array, function: Callable[[Any], Any], kind: pa.DataType) -> pa.Array:
    """Returns `function` of each value, with the type `kind`. A null stays null.

    The function is called once for each distinct value, since Python is slow.
    """
    coded = pc.dictionary_encode(values)
    return pa.array(map(function, coded.dictionary.to_pylist()), kind).take(coded.indices)


def bytes_and_offsets(texts: pa.Array) -> tuple[Array, Array]:
    """Returns views of a string array's bytes and offsets.

    The offsets have shape (values + 1,): where each value starts, and then where the last ends.
    """
    _, offsets, data = texts.buffers()
    width = np.dtype(np.int64 if "large" in str(texts.type) else np.int32)
    starts = np.frombuffer(offsets, width, len(texts) + 1, width.itemsize * texts.offset)
    return np.frombuffer(data or b"", np.uint8), starts


def joined_bytes(texts: pa.Array) -> Array:
    """Returns a view of the bytes of all the texts, one after another."""
    codes, starts = bytes_and_offsets(texts)
    return codes[starts[0] : starts[-1]]
