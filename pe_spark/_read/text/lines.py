"""Turns blocks of whole lines into columns, on Spark's executors and in the embedded runner.

A block is parsed at once by Arrow where that is safe, and line by line in Python otherwise.
"""

import codecs
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pyarrow as pa

from pe_spark._read.checks.checker import Cells
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.content import MAX_LINE, SourceFile

BLOCK_BYTES = 3 * MAX_LINE // 4
"""How much is read at a time. A block within `MAX_LINE` needs no check for overlong lines."""
_SMALLEST_PIECE = 1 << 14
_RECORDS_AT_ONCE = 1 << 16

TextColumns = dict[str, pa.Array]
"""By role (src, dst, time...), an array with one value for each row."""


class Splitter(Protocol):
    """Splits the lines of one format into columns. `by_line` defines the result."""

    @property
    def headings(self) -> tuple[str, ...]:
        """The header and title lines to skip at the top of a file, as written and in order."""

    def by_line(self, lines: Iterable[str], file: str, tally: RowTally) -> TextColumns:
        """Returns the columns of some lines of `file`. Lines that give no row go to `tally`."""

    def split_block(self, block: bytes) -> TextColumns | None:
        """Returns the same rows as `by_line` but faster, or None if it cannot be sure to.

        The columns may be typed where `by_line` gives text.
        """

    def records(self, text: str) -> Iterator[str]:
        """Returns the lines of a text, joining those that a quoted field runs across."""


class LineFormat(NamedTuple):
    """A file's name, and all that is needed to turn its lines into rows."""

    file: str
    splitter: Splitter
    constants: Mapping[str, str | None]
    """By role, this file's values of the columns that partition folders give."""


class LineBlock(NamedTuple):
    """Consecutive lines of one file."""

    origin: LineFormat
    data: bytes
    """Whole lines in UTF-8, each with its line break."""
    opens_file: bool
    """Whether these are the file's first lines."""


@dataclass(frozen=True)
class LineScan:
    """The scan of files that are read line by line: delimited text and JSON Lines."""

    files: list[tuple[SourceFile, LineFormat]]
    joined: bool = False
    """Whether quoted fields may hold line breaks, so that each file must be read in one piece."""

    def cells(self, tally: RowTally) -> Iterator[Cells]:
        """Yields the rows of all files. Lines that give no row are noted in `tally`."""
        if not self.joined:
            yield from split_blocks((b for part in self.files for b in _blocks(*part)), tally)
            return
        for file, origin in self.files:
            data = b"".join(file.utf8_chunks(BLOCK_BYTES)).removeprefix(codecs.BOM_UTF8) + b"\n"
            above, data, _ = _below_headings(data, origin.splitter.headings)
            records = list(origin.splitter.records(_decoded(above + data)))
            for start in range(0, len(records), _RECORDS_AT_ONCE):
                some = records[start : start + _RECORDS_AT_ONCE]
                yield _cells(origin.splitter.by_line(some, origin.file, tally), origin)


def split_blocks(blocks: Iterable[LineBlock], tally: RowTally) -> Iterator[Cells]:
    """Yields the rows of the blocks, without each file's byte order mark and headings.

    The blocks at the top of a file must come together and in order. Small blocks are split
    together, so that many files cost little more than one. Lines that give no row are noted in
    `tally`.
    """
    gathered: list[LineBlock] = []
    size = 0
    headings: tuple[str, ...] = ()
    for origin, data, opens_file in blocks:
        if opens_file:
            data, headings = data.removeprefix(codecs.BOM_UTF8), origin.splitter.headings
        if opens_file or headings:
            above, data, headings = _below_headings(data, headings)
            if above.strip():
                yield _by_line(above, origin, tally)
        if gathered and (gathered[0].origin[1:] != origin[1:] or size + len(data) > MAX_LINE):
            yield from _split_together(gathered, tally)
            gathered, size = [], 0
        gathered.append(LineBlock(origin, data, opens_file))
        size += len(data)
    yield from _split_together(gathered, tally)


def _blocks(file: SourceFile, origin: LineFormat) -> Iterator[LineBlock]:
    """Yields a file's content in blocks that end at line breaks."""
    rest, opens_file = b"", True
    for chunk in file.utf8_chunks(BLOCK_BYTES):
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
        if end:
            yield LineBlock(origin, rest + chunk[:end], opens_file)
            rest, opens_file = chunk[end:], False
        elif len(rest) <= MAX_LINE:  # Of a line that is too long, the start is enough.
            rest += chunk
    if rest:
        yield LineBlock(origin, rest + b"\n", opens_file)


def _below_headings(data: bytes, headings: tuple[str, ...]) -> tuple[bytes, bytes, tuple[str, ...]]:
    """Returns (other lines at the top, the data below them, the headings still to come).

    The other lines are those among the headings, and comments right after them. Each heading is
    removed once, in order, since a line of counts may equal a link further down.
    """
    above, start = [], 0
    while headings and start < len(data):
        heading = headings[0].encode(errors="surrogateescape")
        if data.startswith((heading + b"\n", heading + b"\r"), start):
            end, headings = _after_line(data, start + len(heading)), headings[1:]
        else:
            end = _after_line(data, start)
            above.append(data[start:end])
        start = end
    while data.startswith((b"#", b"%"), start):
        end = _after_line(data, start)
        above.append(data[start:end])
        start = end
    return b"".join(above), data[start:], headings


_REST_OF_LINE = re.compile(rb"[^\r\n]*+[\r\n]*+")


def _after_line(data: bytes, start: int) -> int:
    """Returns the offset of the first non-empty line after the one that holds offset `start`."""
    found = _REST_OF_LINE.match(data, start)
    return found.end() if found else len(data)


def _split_together(blocks: list[LineBlock], tally: RowTally) -> Iterator[Cells]:
    """Yields the rows of blocks that are split alike: in one call if possible, else one by one."""
    if len(blocks) > 1:
        origin = blocks[0].origin
        if columns := origin.splitter.split_block(b"".join(block.data for block in blocks)):
            yield _cells(columns, origin)
            return
    for origin, data, _ in blocks:
        yield from _split_block(data, origin, tally)


def _split_block(data: bytes, origin: LineFormat, tally: RowTally) -> Iterator[Cells]:
    """Yields the rows of one block.

    If `split_block` declines it, it is cut into about eight pieces, recursively. An irregular line
    therefore sends only a small piece around it through the slow `by_line`.
    """
    if not data:
        return
    if len(data) <= MAX_LINE and (columns := origin.splitter.split_block(data)):
        yield _cells(columns, origin)
        return
    step = max(len(data) // 8, _SMALLEST_PIECE)
    start, end = 0, _after_line(data, min(step, len(data)))
    if end == len(data):
        yield _by_line(data, origin, tally)
        return
    while start < len(data):
        yield from _split_block(data[start:end], origin, tally)
        start, end = end, _after_line(data, min(end + step, len(data)))


def _by_line(data: bytes, origin: LineFormat, tally: RowTally) -> Cells:
    lines = _decoded(data).replace("\r", "\n").split("\n")
    return _cells(origin.splitter.by_line(filter(None, lines), origin.file, tally), origin)


def _decoded(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def _cells(columns: TextColumns, origin: LineFormat) -> Cells:
    """Returns the columns as `Cells`, after adding the origin's constants to them in place."""
    size = len(next(iter(columns.values()), ()))
    for role, value in origin.constants.items():
        columns[role] = pa.repeat(pa.scalar(value, pa.string()), size)
    return Cells(columns, origin.file)


def is_too_long(line: str) -> bool:
    """Returns whether a line has more than `MAX_LINE` bytes in UTF-8."""
    return len(line) > MAX_LINE // 4 and len(line.encode(errors="surrogateescape")) > MAX_LINE


def is_garbled(text: str) -> bool:
    """Returns whether the text has surrogates, which stand for bytes that were not valid UTF-8."""
    return not text.isascii() and re.search("[\ud800-\udfff]", text) is not None


def printable(text: str) -> str:
    """Returns the first 200 characters, with U+FFFD for bytes that were not valid UTF-8."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text[:200])


def is_utf8(block: bytes) -> bool:
    """Returns whether the bytes are valid UTF-8."""
    try:
        return block.isascii() or bool(block.decode())
    except UnicodeDecodeError:
        return False


def text_columns(roles: Iterable[str], rows: list[list[str]]) -> TextColumns:
    """Returns rows as an array of strings for each role. A row's values are in order of `roles`."""
    columns = {}
    for position, role in enumerate(roles):
        values = [row[position] for row in rows]
        try:
            columns[role] = pa.array(values, pa.string())
        except UnicodeEncodeError:  # Ids have been checked, so this is a time or the like.
            columns[role] = pa.array(map(printable, values), pa.string())
    return columns
