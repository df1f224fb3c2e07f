"""Splits a line of delimited text into fields, and classifies their values.

CSV libraries cannot split on runs of spaces, and silently repair broken quoting. So `Grammar`
defines how a line is split, and a library is used only for blocks on which it is sure to agree.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from pe_spark._read.content import MAX_LINE

Row = list[str]

SPACES = " "
"""The delimiter that stands for runs of spaces and tabs."""
WHOLE_LINE = "\0"
"""The delimiter of a file with one column."""
PADDING = " \t\xa0"
COMMENT_MARKS = ("#", "%")
DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
COMPACT_DATE = r"\d{8}T\d{4}"
_QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'
_WHOLLY_QUOTED = re.compile(_QUOTED)
_NUMBER = re.compile(r"[-+]?(\d++([.,]\d*+)?|[.,]\d++)([eE][-+]?\d++)?")
_MOST_LINES_IN_A_FIELD = 1000


@dataclass(frozen=True)
class Grammar:
    """Splits lines on one delimiter, with CSV's double quotes, and strips the fields' padding."""

    delimiter: str
    quotes: bool = True
    """Whether a double quote may enclose a field. Otherwise it is a character like any other."""

    def has_quotes(self, text: str) -> bool:
        """Returns whether the text has a double quote that may enclose a field."""
        return self.quotes and '"' in text

    @cached_property
    def _field(self) -> str:
        """The regular expression for a field, as group 1, and the delimiter after it."""
        if self.delimiter == SPACES:
            return rf'({_QUOTED}|[^ \t"][^ \t]*+)[ \t]++'
        pad = f"[{PADDING.replace(self.delimiter, '')}]*+"
        mark = re.escape(self.delimiter)
        bare = f"[^{mark}]*+" if len(self.delimiter) == 1 else rf"(?:(?!{mark})[\s\S])*+"
        # Most writers of tab-separated text never quote, so `"Weird Al" Yankovic` is a plain value.
        plain_start = r'(?:(?!")|(?="[^"\t\r\n]*+"(?!")))' if self.delimiter == "\t" else '(?!")'
        return rf"{pad}({_QUOTED}|{plain_start}{bare}){pad}{mark}"

    def split(self, line: str) -> list[str] | None:
        """Returns the fields, without empty ones at the end, or None if the quoting is broken."""
        text = line.strip(PADDING) if self.delimiter == SPACES else line
        if self.has_quotes(text):
            text += self.delimiter
            if not re.fullmatch(f"(?:{self._field})*+", text):
                return None
            fields = [_unquoted(raw.strip(PADDING)) for raw in re.findall(self._field, text)]
        elif self.delimiter == SPACES:
            fields = [raw.strip(PADDING) for raw in text.replace("\t", " ").split(" ") if raw]
        else:
            fields = [raw.strip(PADDING) for raw in text.split(self.delimiter)]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def count_fields(self, line: str) -> int:
        """Returns a line's number of fields, with the empty ones at its end that `split` drops."""
        if self.delimiter == SPACES:
            return len(self.split(line) or ())
        return len(self.split(f"{line}{self.delimiter}end") or ["end"]) - 1

    def split_all(self, lines: list[str]) -> list[Row | None]:
        """Returns `split` of each line, far faster if the lines have no quotes or padding."""
        text, mark = "\n".join(["", *lines, ""]), self.delimiter
        if mark == SPACES:
            text = text.replace("\t", " ")
        oddities = ('"', *PADDING.replace(mark, ""), mark * 2, f"\n{mark}", f"{mark}\n", "\n\n")
        if not lines or any(oddity in text for oddity in oddities):
            return [self.split(line) for line in lines]
        return [line.split(mark) for line in text[1:-1].split("\n")]

    def records(self, text: str, comments: bool) -> Iterator[str]:
        """Yields the lines of a text, joining those that a quoted field runs across.

        If `comments` is set, a quote in a comment line does not open a field.
        """
        pieces = re.split(r"(\r\n|\r|\n)", text)
        position = 0
        while position < len(pieces):
            end = position
            is_comment = comments and pieces[position].lstrip(PADDING).startswith(COMMENT_MARKS)
            if '"' in pieces[position] and not is_comment and self.split(pieces[position]) is None:
                end = self._end_of_record(pieces, position)
            yield "".join(pieces[position : end + 1])
            position = end + 2

    def _end_of_record(self, pieces: list[str], first: int) -> int:
        """Returns the position of the line that completes the record which starts at `first`.

        `pieces` has lines and line breaks in turn. If no line within the limits completes the
        record, the result is `first`.
        """
        record = pieces[first]
        for end in range(first + 2, min(first + 2 * _MOST_LINES_IN_A_FIELD, len(pieces)), 2):
            if len(record) > MAX_LINE:
                break
            record += pieces[end - 1] + pieces[end]
            if '"' in pieces[end]:
                if self.split(record) is not None:
                    return end
                if self.split(record + '"') is None:
                    break
        return first


def _unquoted(raw: str) -> str:
    is_quoted = raw.startswith('"') and _WHOLLY_QUOTED.fullmatch(raw)
    return raw[1:-1].replace('""', '"').strip(PADDING) if is_quoted else raw


def usual_width(rows: list[Row]) -> int:
    """Returns the commonest length of the rows that have several fields, or 2 if none has.

    Ties go to the smaller length.
    """
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths, key=lambda width: (widths[width], -width), default=2)


def is_number(value: str) -> bool:
    """Returns whether a value is a number, with an optional decimal point or comma and exponent."""
    return value.isdecimal() or _NUMBER.fullmatch(value) is not None


def is_count(value: str) -> bool:
    """Returns whether a value is 1 to 18 ASCII digits, and so fits a 64-bit integer."""
    return value.isascii() and value.isdecimal() and len(value) < 19


def all_numbers(values: Iterable[str]) -> bool:
    """Returns whether every value passes `is_number`."""
    return all(map(is_number, values))


def is_date(value: str) -> bool:
    """Returns whether a value starts with a numeric date, and has four digits for a year."""
    starts_so = re.match(rf"{DATE}($|[ T])|{COMPACT_DATE}", value)
    return starts_so is not None and re.search(r"\d{4}", value) is not None
