"""Works out from a bounded sample how a delimited file is laid out."""

import re
from dataclasses import dataclass, field
from itertools import islice

from pe_spark._core.errors import InputError
from pe_spark._core.reading import headers, shapes
from pe_spark._core.reading.columns import (
    Columns,
    choose_by_name,
    choose_by_number,
    named_ends,
)
from pe_spark._core.reading.delimiters import detect_delimiter
from pe_spark._core.reading.fields import (
    COMMENT_MARKS,
    DATE,
    PADDING,
    SPACES,
    WHOLE_LINE,
    Grammar,
    all_numbers,
    is_number,
)
from pe_spark._core.reading.options import DELIMITER_NAMES
from pe_spark._core.reading.shapes import Row
from pe_spark._core.reading.sources import MAX_LINE, SourceFile
from pe_spark._core.reading.wanted import Wanted

_SAMPLE_LINES = 1000
_SMALLEST_EPOCH = 1e7


@dataclass(frozen=True)
class Layout:
    grammar: Grammar
    columns: Columns
    width: int | None
    """The most fields that a row may have, if there is a limit."""
    names: tuple[str, ...] | None
    headings: tuple[str, ...]
    """The header, title and `sep=` lines, as written."""
    two_mode: bool
    """KONECT's bipartite form, in which each column numbers its own nodes."""
    time_fields: int
    doubtful_row: tuple[str, ...] | None = field(compare=False)
    has_rows: bool = field(compare=False, default=True)

    def describe(self) -> str:
        names = {mark: name for name, mark in DELIMITER_NAMES.items()}
        mark = self.grammar.delimiter
        form = "text" if mark == WHOLE_LINE else f"{names.get(mark, repr(mark))}-separated text"
        header = "a header" if self.names else "no header"
        titles = self.headings[:-1] if self.names else self.headings
        skipped = f", title {titles[0][:60]!r} skipped" if titles else ""
        sides = ", two-mode, so ids are marked left: and right:" if self.two_mode else ""
        return f"{form} with {header}{skipped}, {self.columns.describe(self.names)}{sides}"


def detect_layout(file: SourceFile, wanted: Wanted) -> Layout | None:
    """None for a file with nothing but comments and blank lines."""
    source, options = str(file), wanted.options
    text, whole = _sample(file)
    comments = options.comments is not False
    headings = []
    delimiter = options.delimiter
    if excel := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        headings, delimiter, text = [excel[0]], delimiter or excel[1], text[excel.end() :]
    if delimiter is None:
        lines, _ = _content(re.split(r"\r\n|\r|\n", text), comments)
        delimiter = detect_delimiter(lines, wanted, source) if lines else SPACES
    grammar = Grammar(delimiter)
    records, remarks = _content(list(grammar.records(text, comments)), comments)
    parsed = [(line, row) for line in records if (row := grammar.split(line))]
    if not parsed:
        return _for_broken_rows(grammar, wanted) if records else None

    rows = [_without_remark(row, grammar) for _, row in parsed]
    title_lines = headers.title_lines(rows, wanted)
    rows = rows[title_lines:]
    stated = options.source_column is not None and not wanted.is_list
    by_shape = not stated and len(wanted.ends) == 2
    if by_shape and not named_ends(rows[0], wanted):
        shapes.refuse_matrix(rows, whole, source, wanted)
    has_header = options.header if options.header is not None else headers.is_header(rows, wanted)
    headings += [line for line, _ in parsed[: title_lines + bool(has_header)]]
    body = rows[1:] if has_header else rows
    time_fields = _time_fields(rows, grammar)
    names = headers.header_names(rows, time_fields, source) if has_header else None
    if names is None and options.header is None and remarks:
        names = headers.commented_header(remarks[-1], grammar, shapes.usual_width(body), wanted)
        headings += remarks[-1:] if names else []

    if names:
        columns, width = choose_by_name(names, wanted, source), len(names)
    else:
        if by_shape:
            shapes.refuse_other_shapes(body, source, wanted)
        width = shapes.usual_width(body) if len(wanted.ends) == 2 else max(map(len, body))
        columns = _without_header(body, wanted, source)
    if by_shape:
        shapes.refuse_packed_ends(body, columns.ends, source, wanted)
    first_ends = tuple(rows[0][i] for i in columns.ends if i < len(rows[0]))
    return Layout(
        grammar=grammar,
        columns=columns,
        width=None
        if stated and not names
        else _widest(body, width + (time_fields - 1) * bool(names), bool(names)),
        names=tuple(names) if names else None,
        headings=tuple(headings),
        two_mode=any(re.match(r"%\s*bip\b", remark) for remark in remarks[:1]),
        time_fields=time_fields,
        doubtful_row=first_ends if has_header is None and not names else None,
        has_rows=len(records) > title_lines + bool(has_header),
    )


def _sample(file: SourceFile) -> tuple[str, bool]:
    """The first lines, and whether they are all that there is."""
    text = file.sample
    breaks = [
        found.end() for found in islice(re.finditer(r"[\r\n]++(?![#%])", text), _SAMPLE_LINES)
    ]
    if file.is_sampled_whole and len(breaks) < _SAMPLE_LINES:
        return text, True
    if not breaks:
        raise InputError(
            f"{file} starts with comments or a line over the limit of {MAX_LINE:,} bytes."
        )
    return text[: breaks[-1]], False


def _content(lines: list[str], comments: bool) -> tuple[list[str], list[str]]:
    """The lines that hold values, and the comments above the first of them."""
    content: list[str] = []
    remarks = []
    for line in lines:
        if comments and line.lstrip(PADDING).startswith(COMMENT_MARKS):
            remarks += [] if content else [line]
        elif line.strip(PADDING + ",;|"):
            content.append(line)
    return content, remarks


def _for_broken_rows(grammar: Grammar, wanted: Wanted) -> Layout:
    """No line of the sample can be split. The full read will say what is wrong with them."""
    columns = Columns(tuple(range(len(wanted.ends))), 2 if wanted.time else None, weighted=False)
    return Layout(grammar, columns, None, None, (), False, 1, None)


def _without_remark(row: Row, grammar: Grammar) -> Row:
    """Drop what follows the ids in `1 2 # note` and in `1 2 {'weight': 3}`."""
    if grammar.delimiter == SPACES:
        for place in range(2, len(row)):
            if row[place].startswith(("#", "{")):
                return row[:place]
    return row


def _without_header(body: list[Row], wanted: Wanted, source: str) -> Columns:
    width = max(map(len, body))
    ends, time, _ = choose_by_number(width, wanted, source)
    others = {i: [row[i] for row in body if len(row) > i] for i in range(width) if i not in ends}
    times = [i for i, values in others.items() if all(map(_is_time, values))]
    if wanted.time and time is None:
        if len(times) != 1:
            raise InputError(f"{source}: give the number of the times' column with --time-column.")
        time = times[0]
    weighted = any(all_numbers(others[i]) for i in others if i != time and i not in times)
    return Columns(ends, time, weighted)


def _is_time(value: str) -> bool:
    if is_number(value):
        return float(value.replace(",", ".")) >= _SMALLEST_EPOCH
    return re.search(rf"{DATE}|[A-Za-z]{{3}}.*\d{{4}}", value) is not None


def _time_fields(rows: list[Row], grammar: Grammar) -> int:
    """Between spaces, a date, its clock time and its AM or zone are fields of their own."""
    found = re.search(
        rf" {DATE}( \d\d?:\d\d\S*( ([AaPp][Mm]|UTC|[-+]\d\d:?\d\d))?)", " ".join(rows[-1])
    )
    return 1 + found[1].count(" ") if found and grammar.delimiter == SPACES else 1


def _widest(body: list[Row], width: int, has_header: bool) -> int:
    """Without a header, some rows may carry a weight that others lack, if it is plainly one."""
    extras = [row[width:] for row in body if len(row) > width]
    fractional = any(re.fullmatch(r"-?\d*\.\d+", extra[0]) for extra in extras)
    optional = fractional and all(len(extra) == 1 and is_number(extra[0]) for extra in extras)
    return width + (optional and not has_header)
