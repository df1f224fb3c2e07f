"""The grammar of a line of delimited text, for Python and for Spark alike.

Spark's CSV reader cannot split on runs of spaces, takes one comment mark, and mends broken
quoting without a word, so lines are split by these patterns instead.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from pyspark.sql import Column
from pyspark.sql import functions as F

from pe_spark._core.reading.sources import MAX_LINE

SPACES = " "
"""The delimiter that stands for runs of spaces and tabs."""
WHOLE_LINE = "\0"
"""The delimiter of a file with one column."""
PADDING = " \t\xa0"
COMMENT_MARKS = ("#", "%")
DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
_QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'
_MOST_LINES_IN_A_FIELD = 1000


@dataclass(frozen=True)
class Grammar:
    delimiter: str

    @cached_property
    def _mark(self) -> str:
        return f"\\u{ord(self.delimiter):04x}"

    @cached_property
    def _field(self) -> str:
        """One field and the separator after it. The field is group 1."""
        if self.delimiter == SPACES:
            return rf'({_QUOTED}|[^ \t"][^ \t]*+)[ \t]++'
        pad = f"[{PADDING.replace(self.delimiter, '')}]*+"
        return rf'{pad}({_QUOTED}|(?!")[^{self._mark}]*+){pad}{self._mark}'

    def split(self, line: str) -> list[str] | None:
        """The fields, without empty ones at the end, or None if the quoting is broken."""
        text = (line.strip(PADDING) if self.delimiter == SPACES else line) + self.delimiter
        if not re.fullmatch(f"(?:{self._field})*+", text):
            return None
        fields = [_unquoted(raw.strip(PADDING)) for raw in re.findall(self._field, text)]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def split_column(self, line: Column) -> Column:
        """As `split`, but the fields are still padded and quoted: see `value_of`."""
        separator = r"[ \t]+" if self.delimiter == SPACES else self._mark
        text = F.btrim(line, F.lit(PADDING)) if self.delimiter == SPACES else line
        closed = F.concat(text, F.lit(self.delimiter))
        quoted = F.regexp_extract_all(closed, F.lit(self._field), 1)
        return F.when(~text.contains('"'), F.split(text, separator)).when(
            closed.rlike(rf"\A(?:{self._field})*+\z"), quoted
        )

    def records(self, text: str, comments: bool) -> Iterator[str]:
        """The lines, with those joined that a quoted field runs across."""
        pieces = re.split(r"(\r\n|\r|\n)", text)
        place = 0
        while place < len(pieces):
            end = place
            is_comment = comments and pieces[place].lstrip(PADDING).startswith(COMMENT_MARKS)
            if '"' in pieces[place] and not is_comment and self.split(pieces[place]) is None:
                end = self._end_of_record(pieces, place)
            yield "".join(pieces[place : end + 1])
            place = end + 2

    def _end_of_record(self, pieces: list[str], first: int) -> int:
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


def value_of(fields: Column, position: int) -> Column:
    raw = F.btrim(F.get(fields, position), F.lit(PADDING))
    inner = F.replace(raw.substr(F.lit(2), F.length(raw) - 2), F.lit('""'), F.lit('"'))
    return F.when(raw.startswith('"'), F.btrim(inner, F.lit(PADDING))).otherwise(raw)


def _unquoted(raw: str) -> str:
    return raw[1:-1].replace('""', '"').strip(PADDING) if raw.startswith('"') else raw


def is_number(value: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", value) is not None


def all_numbers(values: Iterable[str]) -> bool:
    return all(map(is_number, values))


def is_date(value: str) -> bool:
    return (
        re.match(rf"{DATE}($|[ T])", value) is not None and re.search(r"\d{4}", value) is not None
    )
