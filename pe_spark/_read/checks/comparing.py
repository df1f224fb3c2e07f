"""Finds the rows that meet a condition of --keep or --dislike."""

import operator
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Flags, Floats
from pe_spark._base.errors import InputError
from pe_spark._read.checks.numbers import doubles, numbers
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.checks.texts import as_texts, flags, present
from pe_spark._read.checks.times import RECENT_SECONDS, UNIX_UNITS, read_times
from pe_spark._read.conditions import Condition

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TRUTHS = {"true": 1.0, "yes": 1.0, "t": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "f": 0.0, "n": 0.0}


class Comparison(NamedTuple):
    """A condition on the column at a position."""

    position: int
    condition: Condition
    decimal_mark: str = ""
    date_order: str | None = None

    def apply(self, values: pa.Array) -> tuple[Flags, Flags]:
        """Returns which values meet the condition, and which cannot be compared by size.

        Letter case and width do not count, nor how a number or a truth is written. A blank has
        no size.
        """
        coded = pc.dictionary_encode(values, null_encoding="encode")
        texts, wanted = as_texts(coded.dictionary).fill_null(""), pa.array(self.condition.values)
        words, rows = _folded(texts), coded.indices.to_numpy()
        if not self.condition.is_ordering:
            sizes = numbers(words, self.decimal_mark)
            is_equal = flags(pc.is_in(words, _folded(wanted)))
            is_equal |= np.isin(sizes, doubles(_folded(wanted))) & (np.abs(sizes) < 2**53)
            meets = is_equal if self.condition.comparison == "=" else ~is_equal
            return meets[rows], np.zeros(len(rows), bool)
        if np.isnan(bound := doubles(wanted)[0]):
            sizes, bound = self._dates(texts), self._dates(wanted)[0]
        else:
            sizes = numbers(texts, self.decimal_mark)
        if np.isnan(bound):
            raise InputError(
                f"{self.condition} compares by size, so it takes a number such as 2.5, or a date "
                "such as 2024-01-31."
            )
        is_bad = np.isnan(sizes) & flags(present(texts).is_valid())
        return _ORDERINGS[self.condition.comparison](sizes, bound)[rows], is_bad[rows]

    def equal_to(self, wanted: Sequence[str], values: list[str]) -> list[str]:
        """Returns those of the column's `values` that equal one of the `wanted`."""
        equality = self._replace(condition=Condition(self.condition.column, "=", tuple(wanted)))
        return [*compress(values, equality.apply(pa.array(values))[0])]

    def _dates(self, texts: pa.Array) -> Floats:
        """Returns dates and Unix times as seconds, with NaN for all else, and where in doubt."""
        times = read_times(texts, RowTally())
        readings = [times[self.date_order]] if self.date_order else [*times.values()]
        earliest, latest = np.fmin.reduce(readings), np.fmax.reduce(readings)
        seconds = np.where((earliest == latest) & np.isnan(doubles(texts)), earliest, np.nan)
        for unix in (doubles(texts) / per_second for per_second in UNIX_UNITS.values()):
            seconds = np.where(
                (RECENT_SECONDS[0] <= unix) & (unix < RECENT_SECONDS[1]), unix, seconds
            )
        return seconds


def _folded(texts: pa.Array) -> pa.Array:
    """Returns the texts in one case and width, and with 1 and 0 for true and false."""
    folded = pc.utf8_lower(pc.utf8_normalize(texts, "NFKC"))
    folded = pc.replace_substring_regex(folded, "^(true|yes)$", "1")
    return pc.replace_substring_regex(folded, "^(false|no)$", "0")


def truth_of(text: str) -> float | None:
    """Returns 1, 0 or -1 for such a number, or for a word such as true or no. Otherwise None."""
    try:
        value = _TRUTHS[text.lower()] if text.lower() in _TRUTHS else float(text.replace(",", "."))
    except ValueError:
        return None
    return value if value in (1, 0, -1) else None
