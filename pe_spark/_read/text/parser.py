"""Splits delimited lines into fields, by Arrow's CSV reader or its functions on strings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pe_spark._read.checks.tally import Mark, RowTally
from pe_spark._read.checks.texts import (
    PADDING,
    blanks_as_nulls,
    flags,
    joined_bytes,
    matching,
)
from pe_spark._read.checks.times import NUMERIC_DATE
from pe_spark._read.options import DOUBLE_COLON
from pe_spark._read.text.lines import starting_with, without
from pe_spark._read.text.quoting import QUOTED, has_quotes, records_in

SPACES = " "
"""The delimiter that stands for runs of spaces and tabs."""
WHOLE_LINE = "\x1f"
"""The delimiter of a file with one column."""
COMMENT = r"(?s)[ \t\xa0\x{feff}]*[#%].*"
DATE_AND_CLOCK = (
    rf"((?:^|\s)(?:{NUMERIC_DATE})) (\d\d?:\d\d\S*)"
    r"(?: ([AaPp][Mm]\b))?(?: ([A-Z]{3,4}\b|[-+]\d\d:?\d\d))?"
)

Fields = dict[int, pa.Array]


@dataclass(frozen=True)
class DelimitedParser:
    """The `Parser` of delimited text, with the options that its sample called for."""

    delimiter: str
    quotes: bool = True
    comments: bool = True
    width: int = 0
    """How many fields of a row may have a value."""
    written_width: int = 0
    """How many fields a row usually has, with any empty ones at its end."""
    header: str = ""
    """The header's line, which is skipped wherever it recurs, as it does in joined files."""
    quotes_all_text: bool = False
    """Whether the writer quotes every text, as R does, so that a bare NA is a missing value."""
    joins_clocks: bool = False
    """Whether a date and the time of day after it are one field, although spaces part them."""
    keys: tuple[str, ...] = ()
    """The keys in the `{...}` that NetworkX writes after the ends. They are the last fields."""

    @property
    def is_csv(self) -> bool:
        """Whether the delimiter is one character, as Arrow's CSV reader needs."""
        return self.delimiter not in (SPACES, DOUBLE_COLON) and self.delimiter.isascii()

    def parse(self, lines: pa.Array, fields: Sequence[int], file: str, tally: RowTally) -> Fields:
        """Returns these fields of the rows as text, by number, with null for an empty one."""
        is_quoted = self.quotes and has_quotes(lines)
        records, is_broken = self.records(lines)
        is_row = self._rows_among(records, file, tally)
        if not is_row.all():
            records, is_broken = records.filter(is_row), is_broken[is_row]
        records = without(records, is_broken, Mark.BROKEN_QUOTING, file, tally)
        if not len(records):
            return dict.fromkeys(fields, pa.array([], pa.string()))
        spare = range(self.width, self.written_width)
        if self.is_csv:
            found = self._by_csv(records, sorted({*fields, *spare}), is_quoted, file, tally)
        else:
            found = self._by_splitting(records, fields, file, tally)
        codes = joined_bytes(records)
        if (
            is_quoted
            or codes.max() > 127
            or (self.delimiter != SPACES and _has_padding(codes, self))
        ):
            found = {number: pc.utf8_trim(own, PADDING + "\ufeff") for number, own in found.items()}
        found = {number: blanks_as_nulls(values) for number, values in found.items()}
        for number in spare if self.is_csv else ():
            if (is_long := flags(found[number].is_valid())).any():
                row = [own[int(is_long.argmax())].as_py() or "" for own in found.values()]
                tally.note(Mark.EXTRA_FIELDS, int(is_long.sum()), self.delimiter.join(row), file)
                found = {number: values.filter(~is_long) for number, values in found.items()}
        return {number: found[number] for number in fields}

    def records(self, lines: pa.Array) -> tuple[pa.Array, np.ndarray]:
        """Returns the lines, joined where a quoted field spans them, and which are broken."""
        if self.is_csv and self.quotes and has_quotes(lines):
            return records_in(lines, self.delimiter)
        return lines, np.zeros(len(lines), bool)

    def split(self, lines: pa.Array) -> pa.Array:
        """Returns a list of fields for each line, where the delimiter is not one for CSV."""
        lines = pc.ascii_trim_whitespace(lines)
        if self.delimiter != SPACES:
            return pc.split_pattern(lines, self.delimiter)
        codes = joined_bytes(lines)
        if (codes == ord("#")).any() or (codes == ord("{")).any():
            lines = pc.replace_substring_regex(lines, r'^([^\s"]+\s+[^"]*?\S)\s+[#{].*', r"\1")
        if self.joins_clocks:
            lines = pc.replace_substring_regex(lines, DATE_AND_CLOCK, "\\1\xa0\\2\xa0\\3\xa0\\4")
        if not (self.quotes and has_quotes(lines)):
            return pc.ascii_split_whitespace(lines)
        parted = pc.replace_substring_regex(lines, rf"({QUOTED}|\S+)(?:\s+|$)", f"\\1{WHOLE_LINE}")
        lists = pc.split_pattern(pc.utf8_rtrim(parted, WHOLE_LINE), WHOLE_LINE)
        fields = pc.replace_substring_regex(lists.flatten(), '^"(.*)"$', r"\1")
        return pa.ListArray.from_arrays(lists.offsets, pc.replace_substring(fields, '""', '"'))

    def _rows_among(self, records: pa.Array, file: str, tally: RowTally) -> np.ndarray:
        """Returns which records are not blank, comments or the header. It tallies the comments."""
        blank = f'{PADDING}\n\x1a\ufeff"{self.delimiter}'
        is_row = np.ones(len(records), bool)
        odd = starting_with(records, f"#%{blank}{self.header[:1]}")
        texts = pc.utf8_trim(records.take(odd), "\ufeff\n")
        is_blank = flags(pc.equal(pc.utf8_trim(texts, blank), ""))
        is_comment = matching(texts, COMMENT) & self.comments
        is_row[odd] = ~(is_blank | is_comment | flags(pc.equal(texts, self.header)))
        for text in texts.filter(is_comment).to_pylist():
            row = text.split(None if self.delimiter == SPACES else self.delimiter)
            is_like_row = len(row) == self.width and re.match(r"\s*[#%][^\s#%]", text)
            tally.note(Mark.ROW_LIKE_COMMENT if is_like_row else Mark.COMMENT, 1, text, file)
        return is_row

    def _by_splitting(
        self, lines: pa.Array, fields: Sequence[int], file: str, tally: RowTally
    ) -> Fields:
        lists, width = self.split(lines), self.width - len(self.keys)
        starts, values = lists.offsets.to_numpy(), lists.values
        starts, sizes = starts[:-1], np.diff(starts)
        if (is_long := sizes > max(width, self.written_width)).any():
            lines = without(lines, is_long, Mark.EXTRA_FIELDS, file, tally)
            starts, sizes = starts[~is_long], sizes[~is_long]
        found = {}
        for number in fields:
            if number < width:
                found[number] = values.take(pa.array(starts + number, mask=sizes <= number))
            else:
                key = re.escape(self.keys[number - width])
                entry = rf"""[{{,] *['"]{key}['"]: *(?:np\.\w+\()?['"]?(?P<value>[^,}})'"]*)"""
                found[number] = pc.extract_regex(lines, entry).flatten()[0]
        return found

    def _by_csv(
        self, records: pa.Array, fields: Sequence[int], is_quoted: bool, file: str, tally: RowTally
    ) -> Fields:
        """Returns the fields. A row may lack empty ones at its end, or have more of them."""
        mark, resized = self.delimiter, {}

        def set_aside(row: Any) -> str:
            text, lacking = (
                row.text.rstrip(PADDING.replace(mark, "")),
                row.expected_columns - row.actual_columns,
            )
            if lacking > 0 or text.endswith(mark * -lacking):
                resized[row.number - 1] = text + mark * lacking if lacking > 0 else text[:lacking]
            else:
                tally.note(Mark.EXTRA_FIELDS, 1, row.text, file)
                resized[row.number - 1] = ""
            return "skip"

        def read(data: Any) -> pa.Table:
            names = [str(number) for number in range(max(self.width, self.written_width))]
            return csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                csv.ParseOptions(
                    delimiter=mark,
                    quote_char='"' if is_quoted else False,
                    invalid_row_handler=set_aside,
                ),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[number] for number in fields],
                    null_values=["NA"],
                    strings_can_be_null=self.quotes_all_text,
                    quoted_strings_can_be_null=False,
                ),
            )

        if is_quoted and pc.match_substring(records, ' "').true_count:
            opening = f'(^|\\x{ord(mark):02x}) +"([^"])'  # Arrow takes ` "a"` literally.
            records = pc.replace_substring_regex(records, opening, r'\1"\2')
        table = read(pa.py_buffer(joined_bytes(records)))
        if mended := {number: text for number, text in resized.items() if text}:
            numbers = np.append(np.delete(np.arange(len(records)), [*resized]), [*mended])
            table = pa.concat_tables([table, read("\n".join([*mended.values(), ""]).encode())])
            table = table.take(np.argsort(numbers))
        return {number: table[str(number)].combine_chunks() for number in fields}


def _has_padding(codes: np.ndarray, parser: DelimitedParser) -> bool:
    """Returns whether the bytes have a space, or a tab that is not the delimiter."""
    return any((codes == ord(own)).any() for own in " \t" if own != parser.delimiter)
