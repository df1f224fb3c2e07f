"""Parses adjacency lists, with a node's neighbours on its own line or on the lines below it."""

import re
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.checks.texts import PADDING
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.network import Network, file_by_file, lines_of
from pe_spark._read.options import ReadOptions
from pe_spark._read.text.delimiters import MARKS
from pe_spark._read.text.heading import Row, all_numbers, is_count, is_number
from pe_spark._read.text.parser import SPACES, DelimitedParser
from pe_spark._read.text.sample import fields_in
from pe_spark._read.wanted import ReadRequest

_LINES_SAMPLED = 1000
_HEADER = r"(?i)\W*(node|id|vertex|source|src|user)\w*\W+(neighbo|adj|target|friend|link|dst)\w*\W*"
_ATTRIBUTE = r"""['"]([^'"]++)['"]: *+(?:np\.\w+\()?['"]?([^,})'"]*)"""


@file_by_file
def parse_adjlist(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a file in which each line has a node and then its neighbours."""
    lines = list(content_lines(file.whole_text(), wanted.options.comments is not False))
    header = wanted.options.header
    if header or (header is None and lines and _is_header(lines[0], lines[1:_LINES_SAMPLED])):
        del lines[:1]
    rows = _split(lines, wanted.options, file)
    # Some write each node's number of neighbours before them.
    has_degrees = len(rows) > 3 and all(row[1:2] == [str(len(row) - 2)] for row in rows)
    network = Network("adjacency list with degrees" if has_degrees else "adjacency list", wanted)
    for node, *others in rows:
        for other in others[1:] if has_degrees else others:
            network.add_link(node, other, None)
    return network


def lists_neighbours(file: SourceFile, wanted: ReadRequest) -> bool:
    """Returns whether a list is an adjacency list, as the graph's links are, and not a table.

    It is if each row has a new node, and the rows differ in length. Raises InputError if they are
    equally long, and their further columns could be neighbours as well as weights.
    """
    sample = content_lines(file.sample, wanted.options.comments is not False)
    lines = list(islice(sample, _LINES_SAMPLED))
    if lines and (wanted.options.header or _is_header(lines[0], lines[1:])):
        del lines[0]
    try:
        rows = _split(lines, wanted.options, file)
    except InputError:
        return False  # As a table, its bad rows are counted and can be skipped.
    widths = {len(row) for row in rows}
    if widths <= {2} or len({row[0] for row in rows}) < len(rows):
        return False
    if _are_measures({row[-1] for row in rows if len(row) > 2}, {row[0] for row in rows}):
        return False
    if len(widths) > 1 or widths == {1}:
        return True
    raise InputError(
        f"{file} has rows such as {lines[0][:200]!r}. Give --list-format adjlist if each is a node "
        "and its neighbours, --list-format negatives if it is a test pair and its negatives, or "
        "--list-format text if it is one pair."
    )


def _are_measures(values: set[str], nodes: set[str]) -> bool:
    """Returns whether values are Unix times, dates or fractions, while the nodes are no such."""

    def are_such(texts: set[str]) -> bool:
        return any(re.fullmatch(r"1\d{9}(\d{3})?|\d+[-/.][-/.\d]+", text) for text in texts)

    return are_such(values) and not are_such(nodes)


def _is_header(first: str, others: list[str]) -> bool:
    """Returns whether the first line is words above numbers, or is like "node,neighbours"."""
    is_over_numbers = not re.search(r"\d", first) and not re.search(r"[^\W\d]", "".join(others))
    return bool(others and is_over_numbers) or re.fullmatch(_HEADER, first[:200]) is not None


def _split(lines: list[str], options: ReadOptions, file: SourceFile) -> list[Row]:
    """Returns each line as a node followed by its neighbours.

    Without --delimiter, the neighbours may follow a colon, be in brackets, or share one field
    with a separator of their own.
    """
    if options.delimiter:
        return fields_of(lines, options, file)
    if all(re.match(r"[^:]++:(\s|$|\d)", line) for line in lines):
        lines = [re.sub(r"\s*+:", "\t", line, count=1) for line in lines]
    text, rows = "".join(lines), fields_of(lines, options, file)
    is_packed = all(len(row) <= 2 for row in rows)
    if not any(mark in text for mark in MARKS) or (
        not is_packed and not re.search(r"[\[\]]|\d \d", text)
    ):
        return [_unbracketed(row) for row in rows]
    nodes = {row[0] for row in rows}
    inner = next((mark for mark in ",;|" if any(mark in "".join(row[1:]) for row in rows)), SPACES)
    if inner == SPACES and any(" " in node for node in nodes):
        if not all_numbers(word for node in nodes for word in node.split()):
            return rows
        return [_unbracketed(" ".join(row).split()) for row in rows]
    return [
        _unbracketed([row[0], *(part for field in row[1:] for part in field.split(inner))])
        for row in rows
    ]


def fields_of(lines: list[str], options: ReadOptions, file: SourceFile) -> list[Row]:
    """Returns each line's values, split on --delimiter or on the first usual one that they have.

    Raises InputError for broken quoting, and for a line that starts with no node.
    """
    text, array = "".join(lines), pa.array([f"{line}\n" for line in lines], pa.string())
    mark = options.delimiter or next((mark for mark in MARKS if mark in text), SPACES)
    parser = DelimitedParser(mark, options.quotes is not False)
    records, is_broken = parser.records(array)
    rows = fields_in(records, parser)
    for record, row, is_bad in zip(records, rows, is_broken, strict=True):
        if is_bad or not any(row[:1]):
            shown = record.as_py().strip()[:200]
            raise InputError(f"{file} has a row with broken quoting or no node: {shown!r}.")
    return [[*filter(None, row)] for row in rows]


def _unbracketed(row: Row) -> Row:
    """Returns the row without padding, empty fields, or the brackets and quotes of a list."""
    if not "".join(row[1:2]).lstrip().startswith("["):
        return list(filter(None, (field.strip(PADDING) for field in row)))
    return [row[0], *filter(None, (field.strip(PADDING + "[]'\"") for field in row[1:]))]


def recognises(sample: str) -> bool:
    """Returns whether the sample is a multi-line adjacency list.

    Each "node count" line must have a new node, and be followed by that many lines of one neighbour
    each. Only attributes in braces may follow a neighbour, since a second value would look like an
    edge list.
    """
    lines = islice(content_lines(sample, comments=True), _LINES_SAMPLED)
    due, nodes, links = 0, set(), 0
    for fields in (line.split(maxsplit=1) for line in lines):
        if due:
            if len(fields) > 1 and not fields[1].startswith("{"):
                return False
            due, links = due - 1, links + 1
        elif len(fields) == 2 and is_count(fields[1].strip()) and fields[0] not in nodes:
            due = int(fields[1])
            nodes.add(fields[0])
        else:
            return False
    return links > 1


@file_by_file
def parse_multiline_adjlist(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a file in NetworkX's multi-line form.

    A line has a node and its number of neighbours. Each neighbour then has a line, with an optional
    weight or dictionary of attributes.
    """
    network = Network("adjacency list of many lines", wanted)
    node, due = "", 0
    for line in content_lines(file.whole_text(), wanted.options.comments is not False):
        first, _, rest = (part.strip() for part in line.replace("\t", " ").strip().partition(" "))
        if not due and is_count(rest):
            node, due = first, int(rest)
        elif due and (not rest or rest.startswith("{") or is_number(rest)):
            values = {"weight": rest} if is_number(rest) else dict(re.findall(_ATTRIBUTE, rest))
            network.add_link(node, first, None, values)
            due -= 1
        else:
            expected = f"a neighbour of {node!r}" if due else "a node and its number of neighbours"
            raise InputError(f"{file} has {line[:200]!r} where {expected} should be. Mend it.")
    if due:
        raise InputError(f"{file} lacks {due:,} neighbours of {node!r}. Check that it is whole.")
    return network


def content_lines(text: str, comments: bool) -> Iterator[str]:
    """Yields the lines that hold values. Comment lines are left out if `comments` is set."""
    for line in lines_of(text):
        if line.strip(PADDING + ",;|").strip() and not (
            comments and line.lstrip().startswith(("#", "%"))
        ):
            yield line
