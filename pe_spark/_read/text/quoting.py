"""Checks the quotes in lines of CSV. Arrow would let an open quote swallow the rows below it."""

import re
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.arrays import Flags
from pe_spark._read.checks.texts import bytes_and_offsets, joined_bytes, matching

QUOTED = r'"(?:[^"]|"")*"'


def has_quotes(lines: pa.Array) -> bool:
    """Returns whether any line has a double quote."""
    return bool((joined_bytes(lines) == ord('"')).any())


def records_in(lines: pa.Array, delimiter: str) -> tuple[pa.Array, Flags]:
    """Returns the lines, joined where a quoted field runs across them, and which are broken."""
    mark = f"\\x{ord(delimiter):02x}" if delimiter.isascii() else delimiter
    field = rf'(?: *{QUOTED} *| *[^" {mark}\n][^{mark}\n]*| *)'
    record = rf"(?:{field}{mark})*{field}\n"
    is_broken = ~matching(lines, record)
    if not is_broken.any():
        return lines, is_broken

    # An open quote can close only in the next line that has an odd number of quotes.
    odd = np.flatnonzero(pc.count_substring(lines, '"').to_numpy() % 2)
    (codes, starts), is_start = bytes_and_offsets(lines), np.ones(len(lines) + 1, bool)
    for first, last in pairwise(odd):
        if is_broken[first] and is_start[first]:
            text = codes[starts[first] : starts[last + 1]].tobytes().decode()
            if re.fullmatch(record.replace('"")*', '"")*+'), text):
                is_broken[first], is_start[first + 1 : last + 1] = False, False
    offsets = pa.py_buffer(starts[is_start])
    records = pa.StringArray.from_buffers(int(is_start.sum()) - 1, offsets, lines.buffers()[2])
    return records, is_broken[is_start[:-1]]
