"""Writes rows as CSV, in the form that Spark writes. Arrow's own writer quotes differently."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.csv_text import FORMULA_START, NEGATIVE_NUMBER

_ROWS_AT_A_TIME = 1 << 16

# Java gives a number below 0.001, or from 10,000,000 on, an exponent: 1.0E-4. Arrow does so
# only below 0.000001 and from 10,000,000,000 on, and writes it as 1e-7.
_HAS_JAVA_EXPONENT = r"^-?(0\.000|[0-9]{8})|e"
_TO_JAVA_EXPONENT = [
    *((rf"^(-?)0\.0{{{n - 1}}}([1-9])([0-9]*)$", rf"\1\2.\3E-{n}") for n in (4, 5, 6)),
    *((rf"^(-?[0-9])([0-9]{{{n}}})(?:\.([0-9]+))?$", rf"\1.\2\3E{n}") for n in (7, 8, 9)),
    (r"^(-?[0-9])\.?([0-9]*)e\+?", r"\1.\2E"),
    (r"0+E", "E"),
    (r"\.E", ".0E"),
]


def write_lines(
    file: BinaryIO, names: Sequence[str], pieces: Iterable[pa.Table], escape: bool, threads: int
) -> tuple[int, int]:
    """Writes a header of `names`, then the rows. Returns the numbers of rows and of escaped values.

    With `escape`, text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    file.write(f"{','.join(names)}\n".encode())
    rows = escaped = 0
    with ThreadPoolExecutor(max(threads, 1)) as pool:
        for piece in pieces:
            batches = [batch for batch in piece.to_batches(_ROWS_AT_A_TIME) if len(batch)]
            for lines, marked in pool.map(partial(_lines, escape=escape), batches):
                # The lines lie end to end in the array's data buffer, so one write is enough.
                ends = np.frombuffer(lines.buffers()[1], np.int64, len(lines) + 1)
                file.write(lines.buffers()[2][int(ends[0]) : int(ends[-1])])
                rows, escaped = rows + len(lines), escaped + marked
    return rows, escaped


def _lines(batch: pa.RecordBatch, escape: bool) -> tuple[pa.Array, int]:
    """Returns each row as a line that ends in a newline, and the number of escaped values."""
    fields, escaped = [], 0
    for position, column in enumerate(batch.columns):
        field = column.cast(pa.large_string())
        if pa.types.is_floating(column.type):
            field = _as_java_number(field)
        elif not pa.types.is_integer(column.type):
            if escape:
                field, marked = _without_formulas(field)
                escaped += marked
            field = _quoted(field, starts_line=position == 0)
        fields.append(field)
    line = pc.binary_join_element_wise(*fields, _text(","), null_handling="replace")
    return pc.binary_join_element_wise(line, _text("\n"), _text("")), escaped


def _as_java_number(texts: pa.Array) -> pa.Array:
    """Returns Arrow's text for floats as Java writes it, such as 1.0, 1.0E-4 or Infinity."""
    texts = _rewritten(texts, _matches(texts, _HAS_JAVA_EXPONENT), _TO_JAVA_EXPONENT)
    endings = [("[0-9]$", r"\0.0"), ("inf", "Infinity"), ("nan", "NaN")]
    return _rewritten(texts, pc.invert(pc.match_substring(texts, ".")), endings)


def _without_formulas(texts: pa.Array) -> tuple[pa.Array, int]:
    """Returns the texts with an apostrophe before each that looks like a formula, and how many."""
    risky = _matches(texts, FORMULA_START)
    if risky.true_count:
        risky = pc.and_not(risky, _matches(texts, f"^{NEGATIVE_NUMBER}$"))
    return _rewritten(texts, risky, [("(?s).+", r"'\0")]), risky.true_count


def _quoted(texts: pa.Array, starts_line: bool) -> pa.Array:
    """Returns the texts, quoted where they are empty or hold a quote, a comma or a line break.

    In the first column a leading # is quoted too, as some readers would take the line for a
    comment.
    """
    needs_quotes = _matches(texts, r'[",\r\n]|^$|^#' if starts_line else r'[",\r\n]|^$')
    return _rewritten(texts, needs_quotes, [('"', '""'), ("(?s)^.*$", r'"\0"')])


def _matches(texts: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(texts, pattern)


def _rewritten(texts: pa.Array, chosen: pa.Array, rules: Sequence[tuple[str, str]]) -> pa.Array:
    """Returns the texts, with each (pattern, replacement) applied in turn to those `chosen`."""
    if not chosen.true_count:
        return texts
    changed = texts.filter(chosen)
    for pattern, replacement in rules:
        changed = pc.replace_substring_regex(changed, pattern, replacement)
    return pc.replace_with_mask(texts, chosen, changed)


def _text(value: str) -> pa.Scalar:
    """Returns ASCII text as an Arrow scalar, without `pa.scalar`, which would import pandas."""
    ends = pa.py_buffer(np.array([0, len(value)], np.int64))
    return pa.Array.from_buffers(pa.large_string(), 1, [None, ends, pa.py_buffer(value.encode())])[
        0
    ]
