"""Parses the cells of a column of attributes: missing values, numbers, lists and words."""

import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Floats, Ints
from pe_spark._read.checks.attributes import TEXTS
from pe_spark._read.checks.numbers import NUMBER, decimal_mark, numbers
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.checks.texts import matching, present
from pe_spark._read.checks.times import DATE, fitting_orders, read_times
from pe_spark._read.options import DATE_ORDERS

BRACKETED = r"(?s)^[\[({].*[\])}]$"
UNIT = r"\pZ*[\p{Sc}%]\pZ*"
"""A currency's sign or a percent sign, which may stand before or after a number."""
_QUOTED = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_ITEM = rf"""\s*(?:{_QUOTED}(?:\s+{_QUOTED})*\s*|[^\s,"'\[\](){{}}][^,\[\](){{}}]*)?"""
_PLAIN_LIST = rf"(?s).{_ITEM}(?:,{_ITEM})*."
_CUT_OR_SPACED = rf"(?s).*[\s,]\.\.\.[\s,].*|.\s*{NUMBER}(\s+{NUMBER})+\s*."
"""How NumPy prints a long array, and one of numbers. Those are no lists of tags."""
UNSPACED_SCRIPT = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}]"
"""A character of a script that is written without spaces between its words."""
_UNSPACED_RUN = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]+"
)


def notation_of(texts: pa.Array) -> str:
    """Returns the order in which most of the texts are dates, or else their decimal mark."""
    dates = texts.filter(matching(texts, DATE))
    if len(dates):
        return fitting_orders(dates)[0]
    bare = without_units(texts).drop_null()
    # No price has three decimals, where none has one or two.
    if matching(texts, r".*\p{Sc}.*").any() and not matching(bare, r".*[.,]\d\d?").any():
        return "," if matching(bare, r".*\..*").any() else "."
    return decimal_mark(bare)


def numbers_in(texts: pa.Array, notation: str = "") -> Floats:
    """Returns numbers as doubles, and dates as seconds, in that notation. Anything else is NaN."""
    order, mark = (notation, "") if notation in DATE_ORDERS else ("ymd", notation)
    found = numbers(texts, mark)
    if np.isnan(found).sum() > texts.null_count:
        found = numbers(without_units(texts), mark)
    if np.isnan(found).sum() > texts.null_count and (is_date := matching(texts, DATE)).any():
        found = found.copy()
        found[is_date] = read_times(texts.filter(is_date), RowTally())[order]
    return np.where(np.isfinite(found), found, np.nan)


def without_units(texts: pa.Array) -> pa.Array:
    """Returns the texts without any `UNIT`."""
    return pc.replace_substring_regex(texts, UNIT, "")


def malformed_lists(values: pa.Array) -> pa.Array:
    """Returns the cells that are in brackets, but are no list of plain tags."""
    if pa.types.is_list(values.type):
        return pa.array([], pa.string())
    texts = present(values)
    texts = texts.filter(matching(texts, BRACKETED))
    return texts.filter(~matching(texts, _PLAIN_LIST) | matching(texts, _CUT_OR_SPACED))


def items_in(values: pa.Array, separator: str) -> tuple[Ints, pa.Array]:
    """Returns the row of each item in a column of lists, and the items as text.

    A list that is written as text is in brackets, as JSON and Python write it, or else is split at
    `separator`, a regular expression. Missing items are left out.
    """
    if pa.types.is_list(values.type):
        lists = values.cast(TEXTS)
    else:
        texts = present(values)
        is_bracketed = pc.match_substring_regex(texts, BRACKETED).fill_null(False)
        split = pc.split_pattern if len(separator) == 1 else pc.split_pattern_regex
        lists = split(texts, separator)
        if is_bracketed.true_count:
            lists = pc.if_else(is_bracketed, _bracketed_lists(texts, separator), lists)
    return _kept(pc.list_parent_indices(lists).to_numpy(), lists.flatten())


def _bracketed_lists(texts: pa.Array, separator: str) -> pa.Array:
    """Returns each text as the list that it would be if its first and last marks were brackets."""
    inside = pc.utf8_slice_codeunits(texts, 1, -1)
    if not pc.match_substring_regex(inside, "[\"']").true_count:
        pattern = re.escape(separator) if len(separator) == 1 else separator
        return pc.split_pattern_regex(inside, f",|{pattern}")
    quoted = re.compile(r"""\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^,]+))""")
    return pa.array(
        [
            [_unquoted(*found) for found in quoted.findall(text or "")]
            for text in inside.to_pylist()
        ],
        TEXTS,
    )


def _unquoted(double: str, single: str, bare: str) -> str:
    """Returns an item that was in double quotes, in single quotes or in none."""
    if "\\" in double:
        try:
            return str(json.loads(f'"{double}"')).encode(errors="replace").decode()
        except ValueError:
            return double
    return double or single.replace("\\'", "'") or bare


def _kept(rows: Ints, items: pa.Array) -> tuple[Ints, pa.Array]:
    items = present(items)
    if not items.null_count:
        return rows, items
    return rows[np.asarray(items.is_valid())], items.drop_null()


def words_in(texts: pa.Array) -> tuple[Ints, pa.Array]:
    """Returns the row of each word in a column of text, and the words in lower case.

    In a script without spaces, every two adjacent characters count as a word.
    """
    texts = pc.utf8_lower(pc.utf8_normalize(present(texts), "NFKC"))
    is_unspaced = pc.match_substring_regex(texts, UNSPACED_SCRIPT).fill_null(False)
    if is_unspaced.true_count:
        spaced = [
            _UNSPACED_RUN.sub(_as_bigrams, text) for text in texts.filter(is_unspaced).to_pylist()
        ]
        texts = pc.replace_with_mask(texts, is_unspaced, pa.array(spaced, pa.string()))
    lists = pc.split_pattern(pc.replace_substring_regex(texts, r"[^\p{L}\p{N}\p{M}]+", " "), " ")
    rows, words = pc.list_parent_indices(lists).to_numpy(), lists.flatten()
    is_word = pc.greater(pc.binary_length(words), 0)
    return rows[np.asarray(is_word)], words.filter(is_word)


def _as_bigrams(found: re.Match[str]) -> str:
    run = found[0]
    return f" {' '.join(run[start : start + 2] for start in range(max(len(run) - 1, 1)))} "
