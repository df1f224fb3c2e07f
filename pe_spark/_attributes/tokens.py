"""Turns the rows of a table of attributes into features, and into the parts of dense vectors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._attributes.cells import items_in, malformed_lists, numbers_in, words_in
from pe_spark._attributes.kinds import AS_NAMES, NUMBER_SEPARATOR
from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.errors import InputError
from pe_spark._graph.attributes import LONG, Attribute
from pe_spark._read.attribute_columns import CATEGORY, NUMBER, TAGS
from pe_spark._read.checks.attributes import FLOATS
from pe_spark._read.checks.numbers import doubles
from pe_spark._read.checks.numbers import numbers as parsed_numbers
from pe_spark._read.checks.texts import present

Columns = Mapping[str, pa.Array]
"""Some rows of the table, by the names of its columns."""


class Tokens(NamedTuple):
    """The features that one attribute gives some rows. Each field has shape (tokens,)."""

    rows: Ints
    names: pa.Array
    amounts: Floats
    """How much of the feature the row has. The amounts of a feature that recurs are added up."""


def tokens_of(attribute: Attribute, columns: Columns, source: str) -> Tokens:
    """Returns the features of any attribute but a vector. Raises `InputError` for a bad number."""
    values = columns[attribute.columns[0]]
    if attribute.kind == NUMBER:
        return _of_numbers(attribute, checked_numbers(attribute, values, source))
    if attribute.kind in (CATEGORY, LONG):
        names = present(values)
        if len(attribute.columns) == 2:
            return _of_long_form(attribute, names, present(columns[attribute.columns[1]]))
        rows, names = np.flatnonzero(names.is_valid()), names.drop_null()
    elif attribute.kind == TAGS:
        for cell in malformed_lists(values)[:1]:
            raise InputError(
                f"{source}: column {attribute.name!r} has {cell.as_py()[:100]!r}, which is no list "
                f"of plain values. Write lists as JSON does, or give {attribute.name}:ignore."
            )
        rows, names = items_in(values, attribute.separator)
    else:
        rows, names = words_in(values)
    if pc.string_is_ascii(names).false_count:
        names = pc.utf8_normalize(names, "NFKC")
    return Tokens(rows, pc.utf8_lower(names) if attribute.folds_case else names, np.ones(len(rows)))


def checked_numbers(attribute: Attribute, texts: pa.Array, source: str) -> Floats:
    """Returns the numbers, with NaN for a missing one. Raises `InputError` for any other text."""
    texts = present(texts)
    numbers = numbers_in(texts, attribute.separator)
    is_bad = np.isnan(numbers) & np.asarray(texts.is_valid())
    if is_bad.any():
        raise InputError(
            f"{source}: column {attribute.name!r} is read as numbers, but has "
            f"{pc.min(texts.filter(is_bad)).as_py()!r}. Mend that, or give "
            f"{attribute.name}:category or {attribute.name}:ignore among the attributes' columns."
        )
    return numbers


def _of_numbers(attribute: Attribute, numbers: Floats) -> Tokens:
    """Shares each number between the two anchors around it, so that near numbers are alike."""
    if not attribute.anchors:
        rows = np.flatnonzero(np.nan_to_num(numbers))
        return Tokens(rows, pa.repeat("1", len(rows)), np.ones(len(rows)))
    rows, anchors = np.flatnonzero(~np.isnan(numbers)), np.array(attribute.anchors)
    within = numbers[rows].clip(anchors[0], anchors[-1])
    below = anchors.searchsorted(within, "right") - 1
    above = (below + 1).clip(max=len(anchors) - 1)
    spans = anchors[above] - anchors[below]
    upper = np.divide(within - anchors[below], spans, out=np.zeros(len(rows)), where=spans > 0)
    names = pa.array([f"near {anchor:.15g}" for anchor in anchors]).take(np.append(below, above))
    # With square roots the two parts have a length of 1 together, as a category has.
    return Tokens(np.tile(rows, 2), names, np.sqrt(np.append(1 - upper, upper)))


def _of_long_form(attribute: Attribute, features: pa.Array, values: pa.Array) -> Tokens:
    """Takes a value that is a number as its feature's amount, and any other as part of its name."""
    amounts = parsed_numbers(values, "")
    is_number = np.isfinite(amounts) & (attribute.separator != AS_NAMES)
    names = pc.if_else(is_number, features, pc.binary_join_element_wise(features, values, "="))
    rows = np.flatnonzero(names.is_valid())
    return Tokens(rows, names.drop_null(), np.where(is_number, amounts, 1.0)[rows])


def vectors_of(attribute: Attribute, columns: Columns, ids: pa.Array, source: str) -> Floats:
    """Returns a vector attribute with shape (rows, length), and zeros for what is missing.

    Raises `InputError` for a vector of another length, or with an entry that is no finite number.
    """
    if len(attribute.columns) > 1:
        parts = [checked_numbers(attribute, columns[n], source) for n in attribute.columns]
        return np.nan_to_num(np.stack(parts, axis=1, dtype=np.float32))
    values = columns[attribute.columns[0]]
    if values.type == FLOATS:
        rows = pc.list_parent_indices(values).to_numpy()
        entries = values.flatten().to_numpy(zero_copy_only=False)
    else:
        rows, items = items_in(values, NUMBER_SEPARATOR)
        entries = doubles(items).astype(np.float32)
    lengths = np.bincount(rows, minlength=len(values))
    if len(odd := np.flatnonzero((lengths != attribute.length) & (lengths > 0))):
        raise InputError(
            f"{source}: the vectors in {attribute.name!r} must all have {attribute.length:,} "
            f"numbers, but that of {ids[odd[0]].as_py()!r} has {lengths[odd[0]]:,}."
        )
    if len(odd := rows[~np.isfinite(entries)]):
        raise InputError(
            f"{source}: the vector in {attribute.name!r} of {ids[odd[0]].as_py()!r} has an "
            "entry that is no finite number. Mend it, or leave the whole cell empty."
        )
    vectors = np.zeros((len(values), attribute.length), np.float32)
    vectors[lengths > 0] = entries.reshape(-1, attribute.length)
    return vectors
