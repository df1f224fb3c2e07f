"""Reads adjacency lists, with a node's neighbours on its own line or on the lines below it."""

import re
from collections.abc import Iterator
from itertools import islice

from pe_spark._core.errors import InputError
from pe_spark._core.reading.content import SourceFile
from pe_spark._core.reading.formats.network import Network, lines_of, planner
from pe_spark._core.reading.text.fields import (
    COMMENT_MARKS,
    PADDING,
    SPACES,
    Grammar,
    Row,
    all_numbers,
    is_count,
    is_number,
)
from pe_spark._core.reading.wanted import ReadRequest

_LINES_SAMPLED = 1000
_HEADER = r"(?i)\W*(node|id|vertex|source|src|user)\w*\W+(neighbo|adj|target|friend|link|dst)\w*\W*"
_ATTRIBUTE = r"""['"]([^'"]++)['"]: *+(?:np\.\w+\()?['"]?([^,})'"]*)"""


@planner
def plan_adjlist(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a file in which each line has a node and then its neighbours."""
    lines = list(_content(file.whole_text(), wanted.options.comments is not False))
    header = wanted.options.header
    if header or (header is None and lines and _is_header(lines[0], lines[1:_LINES_SAMPLED])):
        del lines[:1]
    rows = _split(lines, wanted.options.delimiter, file)
    # Some write each node's number of neighbours before them.
    has_degrees = len(rows) > 3 and all(row[1:2] == [str(len(row) - 2)] for row in rows)
    network = Network("adjacency list with degrees" if has_degrees else "adjacency list", wanted)
    for node, *others in rows:
        for other in others[1:] if has_degrees else others:
            network.add_link(node, other, None)
    return network


def _is_header(first: str, others: list[str]) -> bool:
    """Returns whether the first line is words above numbers, or is like "node,neighbours"."""
    is_over_numbers = not re.search(r"\d", first) and not re.search(r"[^\W\d]", "".join(others))
    return bool(others and is_over_numbers) or re.fullmatch(_HEADER, first[:200]) is not None


def _split(lines: list[str], delimiter: str | None, file: SourceFile) -> list[Row]:
    """Returns each line as a node followed by its neighbours.

    Without a `delimiter`, the neighbours may follow a colon, be in brackets, or share one field
    with a separator of their own.
    """
    if delimiter:
        return [_fields(Grammar(delimiter), line, file) for line in lines]
    if all(re.match(r"[^:]++:(\s|$|\d)", line) for line in lines):
        lines = [re.sub(r"\s*+:", "\t", line, count=1) for line in lines]
    text = "".join(lines)
    mark = next((mark for mark in "\t,;|" if mark in text), SPACES)
    rows = [_fields(Grammar(mark), line, file) for line in lines]
    is_packed = all(len(row) <= 2 for row in rows)
    if mark == SPACES or (not is_packed and not re.search(r"[\[\]]|\d \d", text)):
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


def _fields(grammar: Grammar, line: str, file: SourceFile) -> Row:
    """Returns a line's non-empty fields. Raises InputError for broken quoting or no node."""
    fields = grammar.split(line)
    if not fields or not fields[0]:
        raise InputError(f"{file} has a row with broken quoting or no node: {line[:200]!r}.")
    return list(filter(None, fields))


def _unbracketed(row: Row) -> Row:
    """Returns the row without padding, empty fields, or the brackets and quotes of a list."""
    if not "".join(row[1:2]).lstrip().startswith("["):
        return list(filter(None, (field.strip(PADDING) for field in row)))
    return [row[0], *filter(None, (field.strip(PADDING + "[]'\"") for field in row[1:]))]


def recognises(file: SourceFile) -> bool:
    """Returns whether the sample is a multi-line adjacency list.

    Each "node count" line must have a new node, and be followed by that many lines of one neighbour
    each. Only attributes in braces may follow a neighbour, since a second value would look like an
    edge list.
    """
    lines = islice(_content(file.sample, comments=True), _LINES_SAMPLED)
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


@planner
def plan_multiline_adjlist(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a file in NetworkX's multi-line form.

    A line has a node and its number of neighbours. Each neighbour then has a line, with an optional
    weight or dictionary of attributes.
    """
    network = Network("adjacency list of many lines", wanted)
    node, due = "", 0
    for line in _content(file.whole_text(), wanted.options.comments is not False):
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


def _content(text: str, comments: bool) -> Iterator[str]:
    """Yields the lines that hold values. Comment lines are left out if `comments` is set."""
    for line in lines_of(text):
        if line.strip(PADDING + ",;|").strip() and not (
            comments and line.lstrip().startswith(COMMENT_MARKS)
        ):
            yield line
