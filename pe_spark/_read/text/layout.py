"""Detects a delimited file's layout (delimiter, header and columns) from a bounded sample."""

import re
from dataclasses import dataclass, field
from itertools import islice

from pe_spark._base.errors import InputError, NoTimesError
from pe_spark._read.checks.times import ZONE_NAMES
from pe_spark._read.columns import (
    Columns,
    by_the_links_numbers,
    choose_by_name,
    choose_by_number,
    is_time_name,
    named_ends,
    sounds_like_an_end,
)
from pe_spark._read.content import MAX_LINE, SourceFile
from pe_spark._read.options import DELIMITER_NAMES
from pe_spark._read.plan import Trait, traits
from pe_spark._read.text import headers, shapes
from pe_spark._read.text.delimiters import detect_delimiter
from pe_spark._read.text.fields import (
    COMMENT_MARKS,
    COMPACT_DATE,
    DATE,
    PADDING,
    SPACES,
    WHOLE_LINE,
    Grammar,
    Row,
    all_numbers,
    is_count,
    is_number,
    usual_width,
)
from pe_spark._read.wanted import ReadRequest

_SAMPLE_LINES = 1000
_SPREAD_LINES = 2000
_SMALLEST_EPOCH = 1e7


@dataclass(frozen=True)
class TextLayout:
    """How to read one delimited file.

    Equality ignores the fields from `opening` on, so that files which are read alike have equal
    layouts.
    """

    grammar: Grammar
    columns: Columns
    """The position of each role's column. Positions from `own_columns` on refer to `folders`."""
    own_columns: int
    """How many columns the file itself has."""
    width: int | None
    """The most fields that a row may have, if there is a limit."""
    names: tuple[str, ...] | None = None
    """The names of the file's own columns, from its header or from a comment."""
    folders: tuple[str, ...] = ()
    """The names of the partition columns, whose values come from the file's path."""
    headings: tuple[str, ...] = ()
    """The header, title, count and `sep=` lines, as written."""
    traits: frozenset[Trait] = frozenset()
    time_fields: int = 1
    """How many fields a time takes up: more than one if spaces split a date from its clock time."""
    weight_key: str | None = None
    """The weight's key, if it is read from the `{...}` that NetworkX writes after the ends."""
    opening: str = field(compare=False, default="")
    """All text above the first row of data."""
    first_row: tuple[str, ...] = field(compare=False, default=())
    """The fields of the first row of data."""
    doubtful_row: tuple[str, ...] | None = field(compare=False, default=None)
    """If the first row could be a header or counts, the values that `Preamble.doubtful` gives."""
    has_rows: bool = field(compare=False, default=True)
    """Whether the sample has any line of data below the headings."""

    @property
    def all_names(self) -> tuple[str, ...]:
        """The names of the file's own columns ("" without a header), followed by `folders`."""
        return (*(self.names or [""] * self.own_columns), *self.folders)

    def describe(self) -> str:
        """Returns the layout in words, for messages."""
        names = {mark: name for name, mark in DELIMITER_NAMES.items()}
        mark = self.grammar.delimiter
        form = "text" if mark == WHOLE_LINE else f"{names.get(mark, repr(mark))}-separated text"
        header = "a header" if self.names else "no header"
        titles = self.headings[:-1] if self.names else self.headings
        kind = "title" if re.search(r"[^\W\d]", "".join(titles[:1])) else "first line"
        skipped = f", {kind} {titles[0][:60]!r} skipped" if titles else ""
        return f"{form} with {header}{skipped}, {self.columns.describe(self.all_names)}"


def detect_layout(
    file: SourceFile, wanted: ReadRequest, total: int | None = None
) -> TextLayout | None:
    """Returns a file's layout, or None if it has only comments and blank lines.

    `total` is the file's number of rows, if a full read has counted them. Raises InputError if the
    sample is ambiguous, or does not look like the list that is wanted.
    """
    source, options, folders = str(file), wanted.options, list(file.partition)
    text, whole = _sample(file)
    grammar, headings, records, remarks = _records(text, wanted, source, folders)
    parsed = [
        (line, row) for line, row in zip(records, grammar.split_all(records), strict=True) if row
    ]
    if not parsed:
        return _for_broken_rows(grammar, wanted) if records else None

    rows = [_without_remark(row, grammar) for _, row in parsed]
    commented = None
    if options.header is not False and remarks:
        commented = headers.commented_header(remarks[-1], grammar, usual_width(rows), wanted)
    elsewhere = [*folders, *(commented or ())]
    written_width = grammar.count_fields(parsed[-1][0])
    top = headers.preamble_of(rows, written_width, whole, total, folders, elsewhere, source, wanted)
    headings += [line for line, _ in parsed[: top.lines]]
    body = rows[top.lines :]
    time_fields = _time_fields(rows, grammar) if wanted.attributes is None else 1
    names = None
    if top.has_names:
        is_quoted = all(line.startswith('"') for line, _ in parsed[top.lines - 1 :])
        names = headers.header_names(rows[top.lines - 1 :], time_fields, is_quoted, source)
    elif commented:
        names, headings = commented, [remarks[-1], *headings]

    first = parsed[top.lines][1] if body else []
    has_attributes = grammar.delimiter == SPACES and "".join(first[2:3]).startswith("{")
    weight_key = wanted.weight if has_attributes and not names else None
    weight_key = "weight" if weight_key == "3" else weight_key
    by_shape = not wanted.states_ends and len(wanted.ends) == 2
    if names:
        folders = [key for key in folders if key not in names]
        own = width = len(names)
        columns = choose_by_name(names, wanted, source, folders)
        reads_last = own - 1 in columns.by_role(wanted).values()
        if not reads_last and headers.last_name_covers_the_rest(names, body):
            width = len(body[0])
    else:
        own = max(map(len, body), default=len(wanted.ends))
        width = min(usual_width(body), own) if len(wanted.ends) == 2 else own
        by_shape = by_shape and not by_the_links_numbers(own, wanted)
        if by_shape and body and own > 1:
            shapes.refuse_other_shapes(body, source, wanted)
        if by_shape and width > 2 and all(is_count(row[2]) for row in body[1:20] if len(row) > 2):
            spread = body if whole else _spread_rows(file.sample, grammar)
            shapes.refuse_other_ends(spread, source, wanted)
        if width < own and all(
            grammar.count_fields(line) == own for line, _ in parsed[top.lines :]
        ):
            width = own  # The last columns are mostly empty.
        asked = wanted.without_weight() if weight_key else wanted
        columns = _without_header(body, own, folders, asked, source)
        if not folders:
            own, width = max(own, len(wanted.ends)), max(width, len(wanted.ends))
    if by_shape:
        shapes.refuse_packed_ends(body, columns.ends, source, wanted)
    widest = _most_fields(body, width + time_fields - 1 if names else width, bool(names))
    has_weights = columns.ignores_weights or (has_attributes and "'weight'" in text)
    return TextLayout(
        grammar=grammar,
        columns=columns,
        own_columns=own,
        width=None if wanted.states_ends and not names else widest,
        names=tuple(names) if names else None,
        folders=tuple(folders),
        headings=tuple(headings),
        traits=_declared_traits(remarks)
        | traits({Trait.UNUSED_WEIGHTS: has_weights, Trait.NUMBERED_BY_SIDE: top.sides}),
        time_fields=time_fields,
        weight_key=weight_key,
        opening=_opening(text, [*headings, *(line for line, _ in parsed[top.lines :][:1])]),
        first_row=tuple(first),
        doubtful_row=None if names else top.doubtful(first, columns.ends),
        has_rows=len(records) > top.lines,
    )


def _records(
    text: str, wanted: ReadRequest, source: str, folders: list[str]
) -> tuple[Grammar, list[str], list[str], list[str]]:
    """Returns the grammar, any `sep=` line, the lines with values, and the comments above them."""
    comments, delimiter = wanted.options.comments is not False, wanted.options.delimiter
    headings = []
    if excel := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        headings, text = [excel[0]], text[excel.end() :]
        delimiter = delimiter or excel[1].replace('"', ",")
    lines, remarks = _content(re.split(r"\r\n|\r|\n", text), comments)
    if delimiter is None and lines and folders and len(wanted.ends) == 2:
        # The other end is the folder's, so the file's one column may hold spaces.
        is_one_name = re.fullmatch(r'[\w"]+', lines[0]) and not named_ends(folders, wanted)
        delimiter = "," if is_one_name and named_ends([lines[0], *folders], wanted) else None
    if delimiter is None:
        delimiter = detect_delimiter(lines, wanted, source) if lines else SPACES
    grammar = Grammar(delimiter, wanted.options.quotes is not False)
    if grammar.has_quotes(text):
        lines, remarks = _content(list(grammar.records(text, comments)), comments)
    return grammar, headings, lines, remarks


def _spread_rows(sample: str, grammar: Grammar) -> list[Row]:
    """Returns rows from all over the sample, as the top of a sorted file shows few nodes."""
    lines = sample.split("\n" if "\n" in sample else "\r")[:-1]
    picked = lines[:: len(lines) // _SPREAD_LINES + 1][1:]
    lines, _ = _content([line.rstrip("\r") for line in picked], comments=True)
    return [_without_remark(row, grammar) for row in grammar.split_all(lines) if row]


def _declared_traits(remarks: list[str]) -> frozenset[Trait]:
    """Returns the traits that the first comment declares, as in KONECT's and SNAP's files."""
    first = "".join(remarks[:1])
    return traits(
        {
            Trait.NUMBERED_BY_SIDE: re.match(r"%\s*bip\b", first),
            Trait.DIRECTED: re.match(r"%\s*asym\b|#\s*Directed graph", first),
            Trait.UNDIRECTED: re.match(r"%\s*sym\b|#\s*Undirected graph", first),
        }
    )


def _opening(text: str, lines: list[str]) -> str:
    """Returns the text above the last of `lines`, which are looked for in order."""
    start = end = 0
    for line in lines:
        start = max(text.find(line, end), end)
        end = start + len(line)
    return text[:start]


def _sample(file: SourceFile) -> tuple[str, bool]:
    """Returns the text of the file's first lines, and whether that is the whole file."""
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
    """Returns the lines that hold values, and the comments above the first of them."""
    content: list[str] = []
    remarks = []
    for line in lines:
        if comments and line.lstrip(PADDING).startswith(COMMENT_MARKS):
            if not content:
                remarks.append(line)
        elif line.strip(PADDING + ",;|"):
            content.append(line)
    return content, remarks


def _for_broken_rows(grammar: Grammar, wanted: ReadRequest) -> TextLayout:
    """Returns a default layout for a sample of which no line can be split.

    The full read then reports what is wrong with the lines.
    """
    count = len(wanted.ends)
    columns = Columns(tuple(range(count)), 2 if wanted.time else None, 2 if wanted.weight else None)
    return TextLayout(grammar, columns, own_columns=3, width=None)


def _without_remark(row: Row, grammar: Grammar) -> Row:
    """Returns the row without the remark in `1 2 # note` or `1 2 {'weight': 3}`."""
    if grammar.delimiter == SPACES:
        for position in range(2, len(row)):
            if row[position].startswith(("#", "{")):
                return row[:position]
    return row


def _without_header(
    body: list[Row], width: int, folders: list[str], wanted: ReadRequest, source: str
) -> Columns:
    """Returns the columns of a file without a header, which has `width` of its own.

    If times are wanted and no flag names their column, it is the only one whose values look like
    times, or else a partition column with a time's name. Raises NoTimesError unless there is
    exactly one.
    """
    ends, time, weight, *_ = choose_by_number(width, wanted, source, folders)
    are_ends_given = wanted.states_ends or by_the_links_numbers(width, wanted)
    if folders and not are_ends_given and len(wanted.ends) == 2:
        ends = _ends_among_folders(width, folders, wanted, source)
    others = {
        i: [row[i] for row in body if len(row) > i]
        for i in range(width)
        if i not in (*ends, weight)
    }
    times = [i for i, values in others.items() if all(map(_is_time, values))]
    if wanted.time and time is None:
        times = times or [width + i for i, key in enumerate(folders) if is_time_name(key)]
        if len(times) != 1:
            raise NoTimesError(
                f"{source}: give the number of the times' column with --time-column."
            )
        time = times[0]
    weighted = any(all_numbers(others[i]) for i in others if i != time and i not in times)
    return Columns(ends, time, weight, ignores_weights=weighted)


def _ends_among_folders(
    width: int, folders: list[str], wanted: ReadRequest, source: str
) -> tuple[int, ...]:
    """Returns the positions of the ends in a partitioned file without a header.

    Spark leaves a partition column out of the files, even if it is one of the ends. Raises
    InputError if a partition column may be an end but that is not certain.
    """
    likely = [key for key in folders if sounds_like_an_end(key)]
    if width > 1 and not likely:
        return 0, 1
    key, *others = likely or folders
    if width > 1 or others or is_time_name(key):
        raise InputError(
            f"{source} has no header, and its folders' column {key!r} may be one of the ends. "
            f"{wanted.columns_remedy} The folders' columns go by name, and the file's by number."
        )
    position = width + folders.index(key)
    is_second = any(named_ends([name, key], wanted) for name in ("src", "source", "from", "node1"))
    return (0, position) if is_second else (position, 0)


def _is_time(value: str) -> bool:
    """Returns whether a value looks like a date, or is a number large enough for a Unix time."""
    if is_number(value):
        return float(value.replace(",", ".")) >= _SMALLEST_EPOCH
    return re.search(rf"{DATE}|{COMPACT_DATE}|[A-Za-z]{{3}}.*\d{{4}}", value) is not None


def _time_fields(rows: list[Row], grammar: Grammar) -> int:
    """Returns how many fields the time in the last row takes up.

    Where spaces are the delimiter, a date, its clock time and its AM or zone are separate fields.
    """
    zone = "|".join([*ZONE_NAMES, r"[-+]\d\d:?\d\d"])
    found = re.search(rf" {DATE}( \d\d?:\d\d\S*( [AaPp][Mm]\b)?( ({zone})\b)?)", " ".join(rows[-1]))
    return 1 + found[1].count(" ") if found and grammar.delimiter == SPACES else 1


def _most_fields(body: list[Row], width: int, has_header: bool) -> int:
    """Returns the most fields that a row may have, given the usual `width`.

    Without a header one more is allowed, if the extra values are plainly weights that other rows
    lack: all are numbers, and some have a decimal point.
    """
    extras = [row[width:] for row in body if len(row) > width]
    fractional = any(re.fullmatch(r"-?\d*\.\d+", extra[0]) for extra in extras)
    optional = fractional and all(len(extra) == 1 and is_number(extra[0]) for extra in extras)
    return width + 1 if optional and not has_header else width
