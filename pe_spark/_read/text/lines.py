"""Reads files as blocks of whole lines, which are parsed in the same way on both runners."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._base.errors import InputError
from pe_spark._read.checks.tally import Mark, RowTally
from pe_spark._read.checks.texts import bytes_and_offsets, is_text, joined_bytes
from pe_spark._read.content import MAX_LINE, SourceFile, line_too_long, wrong_encoding
from pe_spark._read.table import Cells, Chunk

_REPLACEMENT = "\ufffd"


class Parser(Protocol):
    """Parses the lines of one format."""

    def parse(
        self, lines: pa.Array, fields: Sequence[int], file: str, tally: RowTally
    ) -> dict[int, pa.Array]:
        """Returns these fields of the rows, by number. Lines that give no row go to `tally`."""


class LineFormat(NamedTuple):
    """A file's name, and all that is needed to turn its lines into the table's rows."""

    file: str
    parser: Parser
    fields: Mapping[int, int]
    """For each of the table's columns that the file holds, the number of its field."""
    constants: Mapping[int, str | None]
    """For each other column, the value of the file's partition folder."""
    skip: int = 0
    """How many lines come before the first row."""

    def chunks(
        self, blocks: Iterable[bytes], positions: Sequence[int], opens_file: bool = True
    ) -> Iterator[Chunk]:
        """Yields the rows of consecutive blocks, which are the file's first if `opens_file`."""
        skip = self.skip if opens_file else 0
        for block in blocks:
            if skip:
                *above, block = block.split(b"\n", skip)
                skip -= len(above)
            if block:
                yield partial(self.cells, block, positions)

    def cells(self, block: bytes, positions: Sequence[int], tally: RowTally) -> Cells:
        """Returns a block's rows. Raises if a column that is read has bytes that are not UTF-8."""
        text = block if block.isascii() else block.decode(errors="replace").encode()
        fields = [self.fields[at] for at in positions if at in self.fields] or [0]
        found = self.parser.parse(lines_in(text, self.file), fields, self.file, tally)
        for values in found.values() if text != block else ():
            values = values.flatten() if pa.types.is_list(values.type) else values
            if is_text(values.type):
                for garbled in values.filter(pc.match_substring(values, _REPLACEMENT))[:1]:
                    raise wrong_encoding(self.file, "utf-8", f"it has {garbled.as_py()[:80]!r}")
        size = len(found[fields[0]])
        columns = {
            at: found[self.fields[at]]
            if at in self.fields
            else pa.repeat(pa.scalar(self.constants.get(at), pa.string()), size)
            for at in positions
        }
        return Cells(columns, self.file)


@dataclass(frozen=True)
class LineScan:
    """The scan of files that are read line by line: delimited text and JSON Lines."""

    files: list[tuple[SourceFile, LineFormat]]
    has_line_breaks: bool = False
    """Whether quoted fields hold line breaks, so that a file cannot be cut at just any line."""

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """Yields the rows of all files."""
        for file, line_format in self.files:
            yield from line_format.chunks(file.blocks(), positions)

    def sample(self, width: int, rows: int) -> list[pa.Array]:
        """Returns the first rows of the first file that has any, in the table's `width` columns."""
        tally = RowTally()
        for file, line_format in self.files:
            start = file.sample.encode()
            lines = lines_in(start, str(file))[: line_format.skip + rows]
            for chunk in line_format.chunks([start[: len(joined_bytes(lines))]], range(width)):
                if len((columns := chunk(tally).columns)[0]):
                    return [*columns.values()]
        if example := tally.examples.get(Mark.EXTRA_FIELDS):
            raise InputError(
                f"{example.file} has more fields than its header: {example.content!r}."
            )
        return [pa.array([], pa.string())] * width


def lines_in(block: bytes, file: str) -> pa.Array:
    """Returns a view of a block's lines, each with its line break. Raises if one is too long."""
    starts = np.append(0, np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1)
    if len(block) > MAX_LINE and np.diff(starts).max() > MAX_LINE + 1:
        raise line_too_long(file)
    offsets = pa.py_buffer(starts.astype(np.int32))
    return pa.StringArray.from_buffers(len(starts) - 1, offsets, pa.py_buffer(block))


def starting_with(lines: pa.Array, characters: str) -> np.ndarray:
    """Returns the positions of the lines whose first byte is that of one of the characters."""
    (codes, starts), is_wanted = bytes_and_offsets(lines), np.zeros(256, bool)
    is_wanted[[character.encode()[0] for character in characters]] = True
    return np.flatnonzero(is_wanted[codes.take(starts[:-1])])


def without(lines: pa.Array, where: np.ndarray, mark: Mark, file: str, tally: RowTally) -> pa.Array:
    """Returns the lines other than those that `where` flags, which are noted with the mark."""
    if not where.any():
        return lines
    tally.note(mark, int(np.count_nonzero(where)), lines[int(where.argmax())].as_py(), file)
    return lines.filter(~where)
