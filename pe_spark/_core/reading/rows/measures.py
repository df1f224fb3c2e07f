"""Parses weights and labels, from columns of any type."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.arrays import Array, Floats
from pe_spark._core.reading.rows.ids import is_text, matching
from pe_spark._core.reading.rows.tally import Mark, Observation, RowTally

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_WITH_COMMA = r"[-+]?\d*,\d+([eE][-+]?\d+)?"
_GROUPED = r"[1-9]\d{0,2},\d{3}"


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


def read_weights(values: pa.Array, tally: RowTally) -> tuple[Floats, Array]:
    """Returns the weights and the rows' marks, each of shape (rows,).

    The mark is `BAD_WEIGHT` if the weight is negative, missing or not finite, and otherwise 0.
    Decimal commas are accepted, and `tally` records the decimal separators that were seen.
    """
    if is_text(values.type):
        values = _with_decimal_points(pc.utf8_trim_whitespace(values), tally)
    weights = doubles(values)
    return weights, np.where(np.isfinite(weights) & (weights >= 0), 0, Mark.BAD_WEIGHT)


def _with_decimal_points(texts: pa.Array, tally: RowTally) -> pa.Array:
    """Returns the texts with decimal commas made points, and notes each kind of separator."""
    _note_least(tally, Observation.DECIMAL_POINT, texts.filter(matching(texts, r"\d*\.\d+")))
    commas = texts.filter(matching(texts, _WITH_COMMA))
    if not len(commas):
        return texts
    is_grouped = matching(commas, _GROUPED)
    _note_least(tally, Observation.DECIMAL_OR_THOUSANDS_COMMA, commas.filter(is_grouped))
    _note_least(tally, Observation.DECIMAL_COMMA, commas.filter(pc.invert(is_grouped)))
    return pc.replace_substring(texts, ",", ".")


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
