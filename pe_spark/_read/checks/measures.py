"""Parses weights and labels, from columns of any type."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Array, Floats
from pe_spark._read.checks.ids import is_text, matching
from pe_spark._read.checks.tally import Mark, Observation, RowTally

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_GAP = "[ \xa0\u2009\u202f'\u2019]"
"""The spaces and apostrophes that separate thousands, and never decimals."""


class _Separator(NamedTuple):
    """The uses of a comma or a point in weights, each with the observation that records it."""

    grouped: str
    """A regular expression for a number in which it separates thousands."""
    thousands: Observation
    decimal: Observation
    either: Observation


_SEPARATORS = {
    ",": _Separator(
        r"[-+]?[1-9]\d{0,2}(,\d\d)*(,\d{3})+(\.\d+)?",  # India writes 12,50,000.
        Observation.THOUSANDS_COMMA,
        Observation.DECIMAL_COMMA,
        Observation.DECIMAL_OR_THOUSANDS_COMMA,
    ),
    ".": _Separator(
        r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?",
        Observation.THOUSANDS_POINT,
        Observation.DECIMAL_POINT,
        Observation.DECIMAL_OR_THOUSANDS_POINT,
    ),
}


def is_numeric(kind: pa.DataType) -> bool:
    """Returns whether the type is integer, floating-point, decimal or boolean."""
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def doubles(values: pa.Array) -> Floats:
    """Returns the values as doubles, with NaN for any that is not a number. Shape (rows,)."""
    if pa.types.is_decimal(values.type):
        # Arrow's own cast can be one bit off the nearest double, which is what Spark gives.
        values = values.cast(pa.string())
    if is_text(values.type):
        values = pc.if_else(matching(values, _NUMBER), values, None)
    elif not is_numeric(values.type):
        return np.full(len(values), np.nan)
    numbers: Floats = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return numbers


def read_weights(values: pa.Array, thousands: str, tally: RowTally) -> tuple[Floats, Array]:
    """Returns the weights and the rows' marks, each of shape (rows,).

    The mark is `BAD_WEIGHT` if the weight is negative, missing or not finite, and otherwise 0.
    Decimal commas and separators of thousands are accepted, and `tally` records those seen. In
    1,250 or 1.250 the separator marks decimals, unless it is `thousands`.
    """
    if is_text(values.type):
        values = _as_plain_numbers(pc.utf8_trim_whitespace(values), thousands, tally)
    weights = doubles(values)
    return weights, np.where(np.isfinite(weights) & (weights >= 0), 0, Mark.BAD_WEIGHT)


def _as_plain_numbers(texts: pa.Array, thousands: str, tally: RowTally) -> pa.Array:
    """Returns the texts with decimal points and no other separators, and notes those they had."""
    is_spaced = matching(texts, rf"[-+]?\d{{1,3}}({_GAP}\d{{3}})+([.,]\d+)?")
    if is_spaced.true_count:
        texts = pc.if_else(is_spaced, pc.replace_substring_regex(texts, _GAP, ""), texts)
    plain = texts
    for mark, separator in _SEPARATORS.items():
        if not pc.match_substring(texts, mark).true_count:
            continue
        is_either = matching(texts, rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
        is_decimal = pc.and_not(matching(texts, rf"[-+]?\d*[{mark}]\d+([eE][-+]?\d+)?"), is_either)
        is_grouped = pc.and_not(matching(texts, separator.grouped), is_either)
        _note_least(tally, separator.either, texts.filter(is_either))
        _note_least(tally, separator.decimal, texts.filter(is_decimal))
        _note_least(tally, separator.thousands, texts.filter(is_grouped))
        if mark == thousands:
            is_grouped = pc.or_(is_grouped, is_either)
        if is_grouped.true_count:
            plain = pc.if_else(is_grouped, pc.replace_substring(texts, mark, ""), plain)
    return pc.replace_substring(plain, ",", ".")


def thousands_separator(tally: RowTally) -> str:
    """Returns the separator in weights like 1,250 if others show that it marks thousands, or ""."""
    for mark, separator in _SEPARATORS.items():
        if separator.either in tally.examples and separator.thousands in tally.examples:
            return mark
    return ""


def weight_fault(text: str) -> tuple[str, str]:
    """Returns what is wrong with a bad weight, given as it was written, and the remedy."""
    is_spreadsheet_error = text.startswith("#")
    if not (re.fullmatch(_NUMBER, text) or is_spreadsheet_error):
        number = rf"\d(?:[\d.,]|{_GAP}(?=\d))*"
        found = re.fullmatch(rf"[-+]?([^-+\d.,]*)({number})(\D*)", text)
        if found and (unit := found[1].strip() or found[3].strip()):
            return f"has the unit {unit!r}", "Write weights as bare numbers, all in one unit"
        if found and not text.startswith("-"):
            marks = " and ".join(map(repr, dict.fromkeys(re.findall(r"\D", found[2]))))
            return (
                f"has {marks} where it marks neither decimals nor thousands",
                "Write weights with a decimal point, and without separators of thousands",
            )
    return "is negative, missing or no finite number", "Mend it or --weight-column"


def _note_least(tally: RowTally, observation: Observation, texts: pa.Array) -> None:
    """Notes an observation once for each text, with the smallest as its example."""
    if len(texts):
        tally.note(observation, pc.min(texts).as_py(), count=len(texts))


def label_marks(values: pa.Array) -> Array:
    """Returns the mark of each row's label, which is 0 for 1, true or yes. Shape (rows,)."""
    if is_text(values.type):
        values = pc.utf8_lower(pc.utf8_trim_whitespace(values))
        for words, number in (("true|yes", "1"), ("false|no", "0"), ("|na|nan|null", "-1")):
            values = pc.if_else(matching(values, words), number, values)
    labels = doubles(values)
    is_missing = values.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    return np.select(
        [labels == 1, labels == 0, (labels == -1) | is_missing],
        [0, Mark.LABEL_ZERO, Mark.LABEL_UNCLEAR],
        Mark.LABEL_OTHER,
    )
