"""Looks at a delimited file's first lines once, and chooses the options that parse it."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read import names
from pe_spark._read.checks.texts import PADDING, matching
from pe_spark._read.content import SourceFile
from pe_spark._read.options import DELIMITER_NAMES
from pe_spark._read.table import Trait
from pe_spark._read.text.delimiters import find_delimiter
from pe_spark._read.text.heading import (
    Heading,
    Row,
    all_numbers,
    heading_of,
    is_count,
    is_number,
    names_the_ends,
    usual_width,
)
from pe_spark._read.text.parser import DATE_AND_CLOCK, SPACES, WHOLE_LINE, DelimitedParser
from pe_spark._read.text.sample import Record, fields_in, records_of
from pe_spark._read.text.shapes import refuse_other_shapes
from pe_spark._read.wanted import ReadRequest

_SAMPLE_LINES = 1001
_SEP_LINE = re.compile(r'(?i)"?sep=(.)"?[^\w\n]*\n')
"""How Excel names the delimiter on a first line."""
_OWN_HEADER = re.compile(r"src,(type,)?dst,score(,rank(,side)?(,filled)?)?(,reasons)?\n")
_DECLARATIONS = {
    Trait.TWO_SIDED: r"%\s*bip\b",
    Trait.DIRECTED: r"%\s*asym\b|#\s*Directed graph",
    Trait.UNDIRECTED: r"%\s*sym\b|#\s*Undirected graph",
}
"""What the first comment says in KONECT's and SNAP's files."""


class Layout(NamedTuple):
    """How to read one delimited file."""

    parser: DelimitedParser
    names: Row | None
    """Those of the file's columns, from its header or from a comment."""
    skip: int
    """How many lines the titles and the header end after."""
    title: str
    traits: Trait
    has_line_breaks: bool
    """Whether a quoted field in the sample has one."""

    def __str__(self) -> str:
        mark = self.parser.delimiter
        name = next((name for name, own in DELIMITER_NAMES.items() if own == mark), repr(mark))
        form = "text" if mark == WHOLE_LINE else f"{name}-separated text"
        title = f", title {self.title[:60]!r} skipped" if self.title else ""
        return f"{form} with {'a' if self.names else 'no'} header{title}"


def layout_of(
    file: SourceFile, text: str, wanted: ReadRequest, first: Layout | None = None
) -> Layout | None:
    """Returns the layout of a file that starts with `text`, or None if that has only comments.

    `first` is that of the input's first file. Raises InputError if the start can be read in two
    ways, or is not the kind of list that is wanted.
    """
    source, folders, sep_line = str(file), [*file.partition], _SEP_LINE.match(text)
    if is_own_output := bool(_OWN_HEADER.match(text)):
        wanted = replace(wanted, options=replace(wanted.options, comments=False))
    comment = "" if wanted.options.comments is False else r"(?:[#%].*+)?"
    top = re.match(rf"(?:[{PADDING},;|]*+{comment}\n)*+", text[sep_line.end() if sep_line else 0 :])
    assert top
    skip = top[0].count("\n") + bool(sep_line)
    lines = text.split("\n", skip + _SAMPLE_LINES)[skip:-1]
    if not lines:
        return None
    sample = pa.array([f"{line}\n" for line in lines], pa.string())
    delimiter = wanted.options.delimiter or (sep_line and sep_line[1])
    if not delimiter and first and first.parser.delimiter in lines[0] + WHOLE_LINE:
        delimiter = first.parser.delimiter
    parser = _parser(sample, delimiter, folders, source, wanted)
    if not (records := records_of(sample, parser)):
        raise InputError(
            f"{source} has broken quoting. If its quotes are values, give --no-quotes."
        )

    rows, remarks = [record.row for record in records], re.findall(r"[#%].*", top[0])
    commented = _commented_header(remarks, parser, usual_width(rows), wanted)
    heading = Heading(0)
    if not commented or wanted.options.header or names_the_ends(rows[0], wanted):
        heading = heading_of(
            rows, text, folders, source, wanted, may_ask=not first or bool(first.names)
        )
    header, body = heading.names or commented, records[heading.rows :]
    if not (first or commented):
        refuse_other_shapes(rows, heading, source, wanted)
    header = _all_names(header, body, source) if header else None
    parser = _with_widths(parser, header, body, wanted)
    if heading.names and not all_numbers(heading.names):
        line = records[heading.rows - 1 - heading.has_ruler].text.rstrip("\n")
        parser = replace(parser, header=line, quotes_all_text=_quotes_all_text(line, body, parser))
    if heading.rows:
        skip += records[heading.rows - 1].end
    elif not commented:
        skip = int(
            bool(sep_line)
        )  # The parser then sees the comments, and tells if one may be a row.
    declared = (
        own for own, start in _DECLARATIONS.items() if remarks and re.match(start, remarks[0])
    )
    return Layout(
        parser,
        header,
        skip,
        records[0].text.strip() if heading.rows > bool(heading.names) + heading.has_ruler else "",
        next(declared, Trait.OWN_OUTPUT if is_own_output else Trait.NONE),
        any(record.text.count("\n") > 1 for record in records),
    )


def _parser(
    sample: pa.Array, delimiter: str | None, folders: list[str], source: str, wanted: ReadRequest
) -> DelimitedParser:
    """Returns a parser with the `delimiter`, or the one that fits, and its other options."""
    options = wanted.options
    parser = DelimitedParser(
        SPACES,
        quotes=options.quotes is not False,
        comments=options.comments is not False,
        joins_clocks=bool(matching(sample, f"(?s).*{DATE_AND_CLOCK}.*").any()),
    )
    parser = replace(
        parser, delimiter=delimiter or find_delimiter(sample, parser, folders, source, wanted)
    )
    # Most writers of tab-separated text never quote, and so leave `"Big" Joe` as it is.
    if parser.delimiter == "\t" and matching(sample, r'(.*\t)?"[^"\t]+" ?[^"\t\n ].*\n').any():
        return replace(parser, quotes=bool(options.quotes))
    return parser


def _quotes_all_text(header: str, body: list[Record], parser: DelimitedParser) -> bool:
    """Returns whether there are quoted values, and no word but NA stands outside quotes."""
    texts = [record.text for record in body]
    if not (parser.quotes and any('"' in text for text in texts)):
        return False
    bare = re.sub(r'"[^"]*"|\b(NA|TRUE|FALSE|Inf|NaN)\b', "", "\n".join([header, *texts]))
    return not re.search(r"[^\W\d]{2}", bare)


def _commented_header(
    remarks: list[str], parser: DelimitedParser, width: int, wanted: ReadRequest
) -> Row | None:
    """Returns the names in a last comment such as `# src dst`, or None if it is no header."""
    options = wanted.options
    if not remarks or options.header is False:
        return None
    [row] = fields_in(pa.array([remarks[-1].lstrip(f"{PADDING}#%")]), parser)
    if len(row) != width or any(map(is_number, row)):
        return None
    stated = {options.time_column, options.weight_column, options.type_column}
    if names_the_ends(row, wanted) or {*row} & stated:
        return row
    # Prose often has as many words as a row has fields, so weaker signs need another delimiter.
    is_no_end = names.plain(row[0]) in names.TIME_NAMES or names.sounds_like_an_id(row[0])
    return row if width > 2 and parser.delimiter != SPACES and is_no_end else None


def _all_names(header: Row, body: list[Record], source: str) -> Row:
    """Returns a name for each column, where every row has more values than the header has names."""
    widths = {len(record.row) for record in body}
    if len(widths) != 1 or (extra := widths.pop() - len(header)) <= 0:
        return header
    firsts = [record.row[0] for record in body]
    are_quoted = all(record.text.startswith('"') for record in body) and all(map(is_count, firsts))
    are_counted = firsts == [str(n + 1) for n in range(len(body))]
    if extra == 1 and (are_counted or (are_quoted and len({*firsts}) == len(firsts))):
        return ["", *header]  # R writes no name above its row names.
    if re.search(r"(?i)list|features|vector|embedding", header[-1]):
        return [*header, *[header[-1]] * extra]  # As in JODIE's files.
    raise InputError(
        f"{source}: every row has more fields than the header's {len(header)}, as in "
        f"{body[0].text.strip()[:200]!r}. Add the missing names, or quote the ids."
    )


def _with_widths(
    parser: DelimitedParser, header: Row | None, body: list[Record], wanted: ReadRequest
) -> DelimitedParser:
    """Returns the parser with the numbers of fields that the header and the rows call for."""
    rows, written = [own.row for own in body], Counter(own.written_width for own in body)
    width = len(header) if header else usual_width(rows) if rows else len(wanted.ends)
    extras, keys = [value for row in rows for value in row[width:]], []
    # Without a header, a last column may be mostly empty, or a weight that some rows lack.
    is_weight = all_numbers(extras) and not all(map(is_count, extras))
    if not header and extras and (len(written) == 1 or is_weight or wanted.states_ends):
        width = max(map(len, rows))
    if not header and parser.delimiter == SPACES:
        entries = "".join(own.text.partition(" {")[2] for own in body)
        keys = [*dict.fromkeys(re.findall(r"""['"]([^'"]+)['"]:""", entries))]
    is_padded = bool(rows) and usual_width(rows) <= width and parser.delimiter != SPACES
    written_width = written.most_common(1)[0][0] if is_padded else 0
    return replace(parser, width=width + len(keys), written_width=written_width, keys=tuple(keys))
