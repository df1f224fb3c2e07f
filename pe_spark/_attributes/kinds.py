"""Decides from a sample of rows how each column of a table of attributes is to be understood."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._attributes.cells import (
    BRACKETED,
    UNIT,
    UNSPACED_SCRIPT,
    items_in,
    notation_of,
    numbers_in,
    without_units,
)
from pe_spark._base.errors import InputError
from pe_spark._graph.attributes import LONG, Attribute, Layout
from pe_spark._read.attribute_columns import (
    CATEGORY,
    ID,
    IGNORE,
    KINDS,
    NUMBER,
    OTHERS,
    TAGS,
    TEXT,
    VECTOR,
    Choices,
)
from pe_spark._read.checks.attributes import FLOATS
from pe_spark._read.checks.numbers import doubles
from pe_spark._read.checks.texts import matching, present
from pe_spark._read.names import declared_type, plain, untyped
from pe_spark._read.options import DATE_ORDERS

AS_NAMES = "="
"""The `separator` of a long form whose values are all part of their features' names."""
NUMBER_SEPARATOR = r"[\s,;|]+"

_FEATURE_NAMES = ("feature", "attribute", "key", "property", "tag", "term", "word", "token")
_VALUE_NAMES = ("value", "weight", "count")
_CODE_NAMES = (
    r"(.*[_ ])?(id|code|isbn|zip|postcode|category|class|label|group|type|cluster)|.*[a-z]I[Dd]"
)
_WITH_COMMAS = r"^[-+]?\d+([.,]\d{3})*([.,]\d+)?$"
"""A number, also with commas for thousands or for its point."""
_CALL = r"(?s)^(c|list|array)\(.*\)$"
_DECLARED_KINDS = {"token": CATEGORY, "token_seq": TAGS, "float": NUMBER, "float_seq": VECTOR}
"""RecBole's types, as in `genre:token_seq`."""
_MOSTLY = 0.75
"""If more than this share of a column is numbers, its other values are taken for mistakes."""
_SPACES_IN_A_TAG, _DISTINCT_TAGS = 1.5, 0.8
"""Items are tags if they have fewer spaces on average, and a smaller share of them is distinct."""
_WORDS_IN_TEXT, _WORDS_IN_VARIED_TEXT = 4, 1.5
_CHARACTERS_IN_A_WORD = 3
"""In a script without spaces."""
_MOST_PROPERTIES = 30
"""A long form with more features than this counts words or tags, and has no codes."""
_RANGES = 8
"""A column of numbers is cut at the quantiles 0, 1/8, ..., 1."""
_FEWEST_NUMBERED_COLUMNS = 8
"""So many columns of fractions, named alike but for a number, are one vector."""
_SEPARATORS = ("|", ";", ",", r"\s+")


def attribute_of_json(fields: Sequence[Any]) -> Attribute:
    """Returns the attribute that a model's file holds. Raises ValueError if it is none."""
    name, kind, columns, separator, length, anchors, *newer = fields
    columns, anchors = (*map(str, columns),), (*map(float, anchors),)
    own = Attribute(str(name), kind, columns, separator, length, anchors, folds_case=any(newer))
    is_valid = (
        kind in (*KINDS, LONG)
        and separator in ("", ".", AS_NAMES, *DATE_ORDERS, *_SEPARATORS)
        and type(length) is int
    )
    if not (is_valid and own.columns and np.isfinite(own.anchors).all()):
        raise ValueError("an attribute is malformed")
    return own


def layout_of(sample: pa.Table, choices: Choices, source: str) -> Layout:
    """Returns the attributes of a table, given a sample of its columns without the id.

    A kind in `choices` overrides the inferred one. `source` names the table in errors.
    """
    columns = {name: sample[name].combine_chunks() for name in sample.column_names}
    chosen = {untyped(name).lower(): kind for name, kind in choices if kind}
    stated = {name: chosen[key] for name in columns if (key := untyped(name).lower()) in chosen}
    if (long := _long_form(columns)) and long.name not in stated:
        return (_with_kind_of_values(long, columns, stated, source),)
    found = []
    for name, values in columns.items():
        kind = stated.get(name) or _DECLARED_KINDS.get(declared_type(name))
        found.append(_attribute(name, values, kind or _kind_of(name, values, source), source))
    return _with_numbered_vectors(found, columns, {*stated})


def _with_kind_of_values(
    long: Attribute, columns: dict[str, pa.Array], stated: dict[str, str], source: str
) -> Attribute:
    """Returns the long form. Raises if its column `value` could hold amounts as well as codes."""
    name = long.columns[-1]
    if stated.get(name) == CATEGORY:
        return long._replace(separator=AS_NAMES)
    amounts = doubles(present(columns[name]))
    may_be_codes = (amounts > 1).any() and not (amounts > np.floor(amounts)).any()
    may_be_codes = may_be_codes and len(columns[long.name].unique()) <= _MOST_PROPERTIES
    if plain(name) == "value" and name not in stated and may_be_codes:
        raise InputError(
            f"{source}: the whole numbers in {name!r} could be amounts or codes. Give "
            f"'{name}:number,*' or '{name}:category,*' as the attributes' columns."
        )
    return long


def _long_form(columns: dict[str, pa.Array]) -> Attribute | None:
    """Returns the long form, if the columns are a single feature's name and perhaps its value."""
    feature, *others = sorted(columns, key=lambda name: plain(name) not in _FEATURE_NAMES)
    if plain(feature) not in _FEATURE_NAMES or len(others) > 1:
        return None
    if any(plain(name) not in _VALUE_NAMES for name in others):
        return None
    if any(pa.types.is_list(values.type) for values in columns.values()):
        return None
    if not others and _separator_in(columns[feature]) == "|":
        return None
    return Attribute(feature, LONG, (feature, *others))


def _kind_of(name: str, values: pa.Array, source: str) -> str:
    """Returns the kind that a column's name and sampled values suggest."""
    if pa.types.is_list(values.type):
        return VECTOR if values.type == FLOATS else TAGS
    texts = present(values).drop_null()
    if not len(texts):
        return CATEGORY

    def share(pattern: str) -> float:
        return float(pc.match_substring_regex(texts, pattern).true_count / len(texts))

    # A number that cannot be read then stops the job, and is not silently taken for a word.
    are_numbers = np.isfinite(numbers_in(texts, notation_of(texts))).mean() > _MOSTLY
    if are_numbers or matching(without_units(texts), _WITH_COMMAS).all():
        is_code = re.fullmatch(_CODE_NAMES, name) or re.fullmatch(_CODE_NAMES, name.lower())
        return CATEGORY if (is_code and not share(r"\.\d*[1-9]")) or share(r"^0\d+$") else NUMBER
    if share(r"""^[-+.\deE\s,;|\[\](){}"]+$""") == 1 and share(r"\d\.|\de-"):
        items = items_in(texts, NUMBER_SEPARATOR)[1]
        if len(items) >= 2 * len(texts) and np.isfinite(doubles(items)).mean() > _MOSTLY:
            return VECTOR
    if share(_CALL) > 0.1:
        raise InputError(
            f"{source}: column {name!r} has lists as R or NumPy prints them. Write them as JSON or "
            f"like a|b, or give {name}:ignore."
        )
    if share(BRACKETED) > 0.5:
        return TAGS
    if separator := _separator_in(texts):
        items = items_in(texts, separator)[1]
        are_short = pc.mean(pc.count_substring(items, " ")).as_py() < _SPACES_IN_A_TAG
        if are_short and (separator == "|" or len(items.unique()) < _DISTINCT_TAGS * len(items)):
            return TAGS
    words = pc.mean(pc.count_substring_regex(texts, r"\S+")).as_py()
    words += (
        pc.mean(pc.count_substring_regex(texts, UNSPACED_SCRIPT)).as_py() / _CHARACTERS_IN_A_WORD
    )
    is_varied = len(texts.unique()) > len(texts) / 2
    return (
        TEXT
        if words >= _WORDS_IN_TEXT or (words > _WORDS_IN_VARIED_TEXT and is_varied)
        else CATEGORY
    )


def _separator_in(texts: pa.Array) -> str | None:
    """Returns the first of bar, semicolon and comma that a tenth of the texts have, or None."""
    marks = (m for m in "|;," if 10 * pc.match_substring(texts, m).true_count >= max(len(texts), 1))
    return next(marks, None)


def _separator_of_tags(values: pa.Array, otherwise: str) -> str:
    """Returns what separates a column's tags where they are text without brackets."""
    if pa.types.is_list(values.type):
        return "|"
    texts = present(values).drop_null()
    is_bracketed = pc.match_substring_regex(texts, BRACKETED)
    found = _separator_in(texts.filter(pc.invert(is_bracketed)))
    return found or ("," if 2 * is_bracketed.true_count > len(texts) else otherwise)


def with_own_separators(layout: Layout, sample: pa.Table) -> Layout:
    """Returns a model's layout for a table that may write tags or numbers in another way."""

    def adapted(attribute: Attribute) -> Attribute:
        values = sample[attribute.name].combine_chunks()
        if attribute.kind == NUMBER:
            return attribute._replace(separator=notation_of(present(values)))
        if (
            pa.types.is_list(values.type)
            or pc.match_substring(values, attribute.separator).true_count
        ):
            return attribute
        return attribute._replace(separator=_separator_of_tags(values, attribute.separator))

    return tuple(adapted(own) if own.kind in (TAGS, NUMBER) else own for own in layout)


def _attribute(name: str, values: pa.Array, kind: str, source: str) -> Attribute:
    """Returns the attribute of this kind, with what it needs to know of the sampled values."""
    attribute = Attribute(name, kind, (name,), folds_case=kind in (CATEGORY, TAGS))
    if pa.types.is_list(values.type) and kind not in (TAGS, VECTOR):
        raise InputError(
            f"{source}: column {name!r} holds lists, so it is either tags or a vector."
        )
    if kind == TAGS:
        return attribute._replace(separator=_separator_of_tags(values, r"\s+"))
    if kind == VECTOR:
        lengths = np.bincount(np.bincount(items_in(values, NUMBER_SEPARATOR)[0]), minlength=2)
        return attribute._replace(length=int(lengths[1:].argmax()) + 1)
    if kind == NUMBER:
        units = pc.extract_regex(values, f"(?P<unit>{UNIT})").drop_null().field("unit")
        if len(units := pc.utf8_trim_whitespace(units).unique()) > 1:
            raise InputError(
                f"{source}: column {name!r} mixes {units[0]} with {units[1]}. Use one unit, or "
                f"give {name}:category or {name}:ignore."
            )
        attribute = attribute._replace(separator=notation_of(present(values)))
        numbers = numbers_in(present(values), attribute.separator)
        for order in DATE_ORDERS if attribute.separator in DATE_ORDERS else ():
            others = numbers_in(present(values), order)
            if (
                np.isnan(others).sum() == np.isnan(numbers).sum()
                and (abs(others - numbers) > 0).any()
            ):
                raise InputError(
                    f"{source}: the order of day, month and year is unclear in column {name!r}. "
                    f"Write its dates as YYYY-MM-DD, or give {name}:category or {name}:ignore."
                )
        numbers = np.sort(numbers[~np.isnan(numbers)])
        if not np.isin(numbers, (0, 1)).all():
            anchors = np.unique(numbers[np.arange(_RANGES + 1) * (len(numbers) - 1) // _RANGES])
            return attribute._replace(anchors=tuple(anchors.tolist()))
    return attribute


def _with_numbered_vectors(
    attributes: Sequence[Attribute], columns: dict[str, pa.Array], stated: set[str]
) -> Layout:
    """Returns the attributes, with columns of fractions such as e0, e1, ... as one vector."""
    by_stem = defaultdict(list)
    for own in attributes:
        if own.kind == NUMBER and own.name[-1:].isdigit() and own.name not in stated:
            by_stem[own.name.rstrip("0123456789")].append(own.name)
    vectors = [
        Attribute(f"{names[0]} to {names[-1]}", VECTOR, tuple(names), length=len(names))
        for names in by_stem.values()
        if len(names) >= _FEWEST_NUMBERED_COLUMNS
        and any((numbers_in(present(columns[name])) % 1 > 0).any() for name in names)
    ]
    joined = {name for vector in vectors for name in vector.columns}
    return (*(own for own in attributes if own.name not in joined), *vectors)


def check_shape(layout: Layout, columns: pa.Schema, source: str) -> None:
    """Raises `InputError` unless a table with these columns can be read in a model's layout."""
    for attribute in layout:
        for name in attribute.columns:
            if name not in columns.names:
                fault = f"has no column {name!r}"
            elif pa.types.is_list(columns.field(name).type) and attribute.kind not in (
                TAGS,
                VECTOR,
            ):
                fault = f"has lists in {name!r}"
            else:
                continue
            raise InputError(
                f"{source} {fault}. The model was trained on attributes of another shape: "
                f"{', '.join(map(str, layout))}. Give such attributes, or train again."
            )


def check_choices(layout: Layout, choices: Choices, source: str) -> None:
    """Raises `InputError` if the choice of columns is not the one that a model's layout has."""
    kinds = {untyped(name).lower(): own.kind for own in layout for name in own.columns}
    for name, kind in choices:
        trained = kinds.get(untyped(name).lower())
        is_for_use = name != OTHERS and kind not in (ID, IGNORE)
        if is_for_use and (trained is None or kind not in (None, trained)) and trained != LONG:
            raise InputError(
                f"The model reads {source} in its own way: {', '.join(map(str, layout))}. Leave "
                f"{name!r} out of the attributes' columns, or train again."
            )
