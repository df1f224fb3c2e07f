"""The first lines of a delimited file, split in the way that a parser's options say."""

import csv
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._read.checks.texts import PADDING, matching
from pe_spark._read.content import MAX_LINE
from pe_spark._read.text.heading import Row, trimmed
from pe_spark._read.text.parser import COMMENT, DelimitedParser

csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE))


class Record(NamedTuple):
    """A line that holds values, or several lines that a quoted field joins."""

    text: str
    end: int
    """How many lines there are up to its end."""
    row: Row
    written_width: int
    """The number of its fields, with the empty ones at its end."""


def records_of(lines: pa.Array, parser: DelimitedParser) -> list[Record]:
    """Returns the records, without comments, blank ones and those with broken quoting."""
    texts, is_broken = parser.records(lines)
    ends = np.cumsum(pc.count_substring(texts, "\n")).tolist()
    is_row = ~(is_broken | (matching(texts, COMMENT) & parser.comments))
    found = zip(texts.to_pylist(), ends, fields_in(texts, parser), is_row, strict=True)
    return [
        Record(text, end, trimmed(fields), len(fields))
        for text, end, fields, is_kept in found
        if is_kept and any(fields)
    ]


def fields_in(records: pa.Array, parser: DelimitedParser) -> list[list[str]]:
    """Returns each record's fields without their padding, however many it has."""
    if parser.is_csv:
        options: dict[str, Any] = {"delimiter": parser.delimiter, "skipinitialspace": True}
        options["quoting"] = csv.QUOTE_MINIMAL if parser.quotes else csv.QUOTE_NONE
        rows = [next(csv.reader([text], **options)) for text in records.to_pylist()]
    else:
        rows = parser.split(records).to_pylist()
    return [[value.strip(PADDING) for value in row] for row in rows]
