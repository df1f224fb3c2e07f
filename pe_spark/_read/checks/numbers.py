"""Parses numbers from columns of any type. Text may have decimal commas and grouped thousands."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Floats
from pe_spark._read.checks.texts import cast_all, is_text, matching

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_GAPS = "[ \xa0\u2009\u202f'\u2019]"
"""The spaces and apostrophes that separate thousands, and never decimals."""
_SPACED = rf"[-+]?\d{{1,3}}({_GAPS}\d{{3}})+([.,]\d+)?"
_WRITTEN_WITH = {
    ".": rf"{NUMBER}|[-+]?[1-9]\d{{0,2}}(,\d\d)*(,\d{{3}})+(\.\d+)?",  # India writes 12,50,000.
    ",": r"[-+]?(\d+,?\d*|,\d+)([eE][-+]?\d+)?|[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?",
}
"""For each decimal mark, the numbers that are written with it. The other mark groups thousands."""


def is_numeric(kind: pa.DataType) -> bool:
    """Returns whether the type is integer, floating-point, decimal or boolean."""
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def doubles(values: pa.Array) -> Floats:
    """Returns the values as doubles, with NaN for any that is not a plain number."""
    if pa.types.is_decimal(values.type):
        # Arrow's own cast can be one bit off the nearest double, which is what Spark gives.
        values = values.cast(pa.string())
    if is_text(values.type):
        cast = cast_all(values, pa.float64())
        values = pc.if_else(matching(values, NUMBER), values, None) if cast is None else cast
    elif not is_numeric(values.type):
        return np.full(len(values), np.nan)
    numbers: Floats = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return numbers


def decimal_mark(sample: pa.Array) -> str:
    """Returns the decimal mark that most of the texts need, or "" if none shows it."""
    sample = _tidied(sample.filter(pc.match_substring_regex(sample, "[.,]")))
    points, commas = (matching(sample, _WRITTEN_WITH[mark]) for mark in ".,")
    only_points, only_commas = np.sum(points & ~commas), np.sum(commas & ~points)
    if only_points or only_commas:
        return "." if only_points >= only_commas else ","
    return "." if pc.match_substring(sample, ".").true_count else ""


def numbers(values: pa.Array, mark: str) -> Floats:
    """Returns the values as doubles, with NaN for any that is no number with this decimal mark.

    Without a `mark`, a comma marks decimals too, except where it could group thousands: 1,250.
    """
    found = doubles(values)
    if not is_text(values.type) or (mark != "," and np.isnan(found).sum() == values.null_count):
        return found
    texts = _tidied(values)
    if mark:
        is_readable = matching(texts, _WRITTEN_WITH[mark])
        texts = pc.replace_substring(texts, "," if mark == "." else ".", "")
    else:
        is_readable = ~matching(texts, r"[-+]?[1-9]\d{0,2},\d{3}")
    return np.where(is_readable, doubles(pc.replace_substring(texts, ",", ".")), np.nan)


def _tidied(texts: pa.Array) -> pa.Array:
    """Returns the texts without padding or gaps between thousands, and with an ASCII minus."""
    texts = pc.replace_substring(pc.utf8_trim_whitespace(texts), "\u2212", "-")
    return pc.if_else(matching(texts, _SPACED), pc.replace_substring_regex(texts, _GAPS, ""), texts)
