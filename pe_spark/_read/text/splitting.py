"""Splits delimited lines into columns: one by one in Python, or by Arrow where it would agree."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pe_spark._read.checks.attributes import role_of
from pe_spark._read.checks.tally import Observation, RowTally
from pe_spark._read.text import lines
from pe_spark._read.text.fields import (
    COMMENT_MARKS,
    PADDING,
    SPACES,
    WHOLE_LINE,
    Grammar,
    Row,
    all_numbers,
)
from pe_spark._read.text.layout import TextLayout
from pe_spark._read.text.lines import TextColumns

_STAND_IN = b"\x1f"
"""The delimiter that Arrow is given in place of `WHOLE_LINE`, or of one of several bytes."""
_TEXT = pa.string()
_NO_BREAK_SPACE = "\xa0".encode()


@dataclass(frozen=True)
class DelimitedSplitter:
    """The `Splitter` for delimited text of one layout."""

    grammar: Grammar
    positions: tuple[tuple[str, int, int], ...]
    """Each role, its first field and its number of fields. The ends come first."""
    ends: int
    """How many of `positions` are ends. An end that a partition folder gives is not among them."""
    width: int | None
    """The most fields that a row may have, if there is a limit."""
    headings: tuple[str, ...]
    comments: bool
    """Whether lines that start with # or % are comments."""
    weight_key: str | None
    """The weight's key, if it is read from the `{...}` that NetworkX writes after the ends."""

    @classmethod
    def of(cls, layout: TextLayout, roles: dict[str, int], comments: bool) -> "DelimitedSplitter":
        """Returns the splitter for a layout. `roles` gives the position of each role's column."""
        # A header has one name for a date and its clock time, which spaces make several fields.
        dates = [
            i for i, value in enumerate(layout.first_row[1:]) if re.match(r"\d\d?:\d\d", value)
        ]
        date = dates[0] if dates and layout.names else layout.own_columns
        positions = tuple(
            (
                role,
                position + layout.time_fields - 1 if position > date else position,
                layout.time_fields if role == "time" else 1,
            )
            for role, position in roles.items()
            if position < layout.own_columns
        )
        ends = sum(position < layout.own_columns for position in layout.columns.ends)
        return cls(
            layout.grammar,
            positions or (("unused", 0, 1),),
            ends,
            layout.width,
            layout.headings,
            comments,
            layout.weight_key,
        )

    @cached_property
    def _repeatable(self) -> frozenset[str]:
        """The headings to skip wherever they recur, as they do in concatenated files.

        A heading of numbers alone is not among them, since further down it would be a link.
        """
        return frozenset(h for h in self.headings if not all_numbers(self.grammar.split(h) or [""]))

    @cached_property
    def _kept_as_text(self) -> int:
        """How many of `positions` are ids or attributes, in which a garbled byte would do harm."""
        has_attributes = any(role == role_of(0) for role, *_ in self.positions)
        return len(self.positions) if has_attributes else self.ends

    def records(self, text: str) -> Iterator[str]:
        """Returns the records of a text, as `Grammar.records` finds them."""
        return self.grammar.records(text, self.comments)

    def by_line(self, texts: Iterable[str], file: str, tally: RowTally) -> TextColumns:
        """Returns the lines' values as text, by role. Comments and bad lines go to `tally`."""
        rows = []
        blank = PADDING + self.grammar.delimiter + "\x1a"
        for text in texts:
            line = text.lstrip("\ufeff")
            if not line.strip(blank):
                continue
            found = self._values(line)
            if not isinstance(found, Observation):
                rows.append(found)
                continue
            tally.note(found, lines.printable(line), file)
            if found == Observation.ROW_LIKE_COMMENT:
                tally.note(Observation.COMMENT)
        roles = [role for role, *_ in self.positions]
        if self.weight_key:
            roles.append("weight")
        return lines.text_columns(roles, rows)

    def _values(self, line: str) -> Row | Observation:
        """Returns a line's values, or the reason why it gives no row.

        The values are in the order of `positions`, followed by any weight under `weight_key`.
        """
        if lines.is_too_long(line):
            return Observation.TOO_LONG
        if line in self._repeatable:
            return Observation.REPEATED_HEADING
        fields = self.grammar.split(line)
        if self.comments and line.lstrip(PADDING).startswith(COMMENT_MARKS):
            is_like_row = len(fields or ()) == self.width and re.match(r"\s*[#%][^\s#%]", line)
            return Observation.ROW_LIKE_COMMENT if is_like_row else Observation.COMMENT
        if fields is None:
            return Observation.BROKEN_QUOTING
        if self.width is not None and len(fields) > self.width:
            is_remark = self.grammar.delimiter == SPACES and fields[self.width][:1] in ("#", "{")
            if not is_remark:
                return Observation.EXTRA_FIELDS
        values = [
            " ".join(fields[position : position + count]) for _, position, count in self.positions
        ]
        if not all(values[: self.ends]):
            return Observation.MISSING_END
        if not line.isascii() and any(map(lines.is_garbled, values[: self._kept_as_text])):
            return Observation.GARBLED
        if self.weight_key:
            found = re.search(_attribute(self.weight_key), line)
            values.append(found[1] if found else "")
        return values

    def split_block(self, block: bytes) -> TextColumns | None:
        """Returns the block's columns as Arrow parses them, or None if `by_line` might differ."""
        if self.weight_key:
            return None
        return self._of_integers(block) or self._of_text(block)

    def _of_integers(self, block: bytes) -> TextColumns | None:
        """Returns int64 columns if the block is a table of plain integers, and else None.

        This is by far the commonest case.
        """
        mark = self.grammar.delimiter.encode()
        if (
            len(mark) > 1
            or self.grammar.delimiter == WHOLE_LINE
            or not _has_plain_integers(block, mark)
        ):
            return None
        fields = _parsed(block, mark, kind=pa.int64())
        if fields is None or len(fields) > (self.width or len(fields)):
            return None
        if any(position >= len(fields) or count > 1 for _, position, count in self.positions):
            return None
        return {role: fields[position] for role, position, _ in self.positions}

    def _of_text(self, block: bytes) -> TextColumns | None:
        """Returns string columns, or None unless Arrow is sure to split as the grammar does."""
        if not self._has_only_rows(block):
            return None
        mark = self.grammar.delimiter.encode()
        is_quoted = self.grammar.quotes and b'"' in block
        has_odd_space = not block.isascii() and _NO_BREAK_SPACE in block
        if self.grammar.delimiter == SPACES:
            if (is_quoted and not _is_strictly_quoted(block, mark)) or has_odd_space:
                return None
            block = block if is_quoted else block.replace(b"\t", b" ")
        elif len(mark) > 1 or self.grammar.delimiter == WHOLE_LINE:
            if _STAND_IN in block or (is_quoted and len(mark) > 1):
                return None
            block, mark = block.replace(mark, _STAND_IN), _STAND_IN
        if is_quoted and mark != b" " and not _is_strictly_quoted(block, mark):
            return None
        fields = _parsed(block, mark, is_quoted)
        if mark == b" " and (fields is None or any(map(_has_blanks, fields))):
            fields = None if is_quoted else _parsed(_with_single_spaces(block), mark, is_quoted)
        if fields is None:
            return None
        has_padding = any(pad in block for pad in (b" ", b"\t") if pad != mark)
        return self._wanted_columns(fields, is_quoted or has_odd_space or has_padding)

    def _has_only_rows(self, block: bytes) -> bool:
        """Returns whether no line can be a comment, a heading, garbled, or unusually blank."""
        if b"\0" in block or b"\x1a" in block:
            return False
        if not block.isascii() and (codecs.BOM_UTF8 in block or not lines.is_utf8(block)):
            return False
        may_have_comments = self.comments and (b"#" in block or b"%" in block)
        if may_have_comments and _contains_pattern(block, r"(^|[\r\n])[ \t\x{a0}]*[#%]"):
            return False
        for heading in self._repeatable:
            line = heading.encode(errors="surrogateescape")
            if line in block and re.search(rb"[\r\n]%s[\r\n]" % re.escape(line), b"\n" + block):
                return False
        return True

    def _wanted_columns(self, fields: list[pa.Array], has_padding: bool) -> TextColumns | None:
        """Returns the wanted columns among all `fields`, or None if some row needs `by_line`."""

        def field(position: int) -> pa.Array:
            return pc.utf8_trim(fields[position], PADDING) if has_padding else fields[position]

        if any(position + count > len(fields) for _, position, count in self.positions):
            return None
        if self.width is not None and len(fields) > self.width:
            if self.grammar.delimiter == SPACES:
                is_harmless = not pc.match_substring_regex(field(self.width), "^[#{]").false_count
            else:
                extras = map(field, range(self.width, len(fields)))
                is_harmless = not any(_lengths(extra).any() for extra in extras)
            if not is_harmless:
                return None
        columns = {}
        for role, position, count in self.positions:
            parts = [field(position + n) for n in range(count)]
            columns[role] = pc.binary_join_element_wise(*parts, " ") if count > 1 else parts[0]
        # A row without its first value may be blank, and one without an end is bad.
        return None if any(map(_has_blanks, [*columns.values()][: self.ends or 1])) else columns


def _attribute(key: str) -> str:
    """Returns a regular expression whose group 1 is the value of `key` in {'weight': 2.5}.

    It allows for NumPy's numbers, which print as np.float64(2.5).
    """
    return rf"""[{{,] *['"]{re.escape(key)}['"]: *(?:np\.\w+\()?([^,}})]*)"""


def _has_plain_integers(block: bytes, mark: bytes) -> bool:
    """Returns whether the block has only digits, `mark` and line breaks, and no leading zeros.

    A leading zero would make an id text.
    """
    if block[:100].translate(None, b"0123456789\r\n" + mark):
        return False
    codes = np.frombuffer(block, np.uint8)
    is_digit = codes - ord("0") < 10
    is_gap = (codes == mark[0]) | (codes == ord("\n")) | (codes == ord("\r"))
    is_padded = (codes[:-1] == ord("0")) & is_digit[1:]
    is_padded[1:] &= is_gap[:-2]
    return bool((is_digit | is_gap).all() and not is_padded.any())


def _contains_pattern(block: bytes, pattern: str) -> bool:
    """Returns whether a pattern occurs in a UTF-8 block. Arrow's RE2 searches it without a copy."""
    offsets = pa.py_buffer(np.array([0, len(block)], np.int32))
    text = pa.StringArray.from_buffers(1, offsets, pa.py_buffer(block))
    return bool(pc.match_substring_regex(text, pattern).true_count)


def _is_strictly_quoted(block: bytes, mark: bytes) -> bool:
    """Returns whether all quotes enclose whole fields, with no padding outside or breaks inside."""
    code = rf"\x{mark[0]:02x}"
    tab = r"\t" if mark == b" " else ""
    return _contains_pattern(block, rf'^(("([^"\r\n]|"")*"|[^"{code}{tab}\r\n]*)[{code}\r\n])*$')


def _with_single_spaces(block: bytes) -> bytes:
    """Returns the block with runs of spaces collapsed, and none at a line's start or end."""
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    for end in (b"\n", b"\r"):
        block = block.replace(b" " + end, end).replace(end + b" ", end)
    return block.lstrip(b" ")


def _parsed(
    block: bytes, mark: bytes, is_quoted: bool = False, kind: pa.DataType = _TEXT
) -> list[pa.Array] | None:
    """Returns the block's columns as Arrow's CSV reader parses them, all of type `kind`.

    Returns None if there is no line, the lines differ in their number of fields or have over 1,000,
    or a value is not of that type.
    """
    first = re.match(rb"[\r\n]*+([^\r\n]++)", block)
    if first is None:
        return None
    line = re.sub(rb'"[^"]*"', b"", first[1]) if is_quoted else first[1]
    names = [str(position) for position in range(line.count(mark) + 1)]
    if len(names) > 1000:
        return None
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
            csv.ParseOptions(delimiter=mark.decode(), quote_char='"' if is_quoted else False),
            csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, kind), null_values=[]
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]


def _lengths(texts: pa.Array) -> np.ndarray:
    """Returns the length of each string in bytes, read from the offsets. Shape (strings,)."""
    return np.diff(np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset))


def _has_blanks(texts: pa.Array) -> bool:
    return not _lengths(texts).all()
