"""Parses one sheet of an Excel workbook. Its header is found as that of text is."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import openpyxl
import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.checks.tally import Mark, RowTally
from pe_spark._read.checks.texts import PADDING, blanks_as_nulls
from pe_spark._read.content import SourceFile
from pe_spark._read.sources import EmptyInputError, FileSet
from pe_spark._read.table import Cells, Chunk, Scan, Table, Trait, in_memory
from pe_spark._read.text.heading import (
    MOST_TITLE_LINES,
    Row,
    heading_of,
    names_the_ends,
    trimmed,
)
from pe_spark._read.text.shapes import refuse_other_shapes
from pe_spark._read.wanted import ReadRequest

MOST_ROWS, MOST_CELLS = 1 << 20, 1 << 25
_SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class _SheetScan:
    """The scan of a sheet's rows. It also counts those that have cells but no values."""

    rows: Scan
    file: str
    bad_rows: list[str]

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """Yields the rows that have values."""

        def counted(tally: RowTally) -> Cells:
            tally.note(Mark.NO_VALUES, len(self.bad_rows), "".join(self.bad_rows[:1]), self.file)
            return Cells(dict.fromkeys(positions, pa.array([], pa.string())), self.file)

        yield counted
        yield from self.rows.chunks(positions)


def parse_xlsx(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> Table:
    """Returns the table in the workbooks: the only sheet with content, or that names the ends."""
    parts, bad_rows = [], []
    for file in files:
        title, rows, bad = _sheet(file, wanted)
        sample = rows[:_SAMPLE_ROWS]
        heading = heading_of(sample, "\n".join(map(",".join, sample)), [], str(file), wanted)
        refuse_other_shapes(sample, heading, str(file), wanted)
        columns = [*zip_longest(heading.names or [], *rows[heading.rows :], fillvalue="")]
        values = [blanks_as_nulls(pa.array(column[1:], pa.string())) for column in columns]
        parts.append(pa.table(values, [column[0] for column in columns]))
        bad_rows += bad
        if parts[-1].schema != parts[0].schema:
            raise InputError(f"{files[0]} and {file} do not have the same columns.")
    if bad_rows and not any(map(len, parts)):
        raise InputError(f"{source} has no values, as in {bad_rows[0]}. Save it in a spreadsheet.")
    table = in_memory(str(source), f"Excel sheet {title!r}", pa.concat_tables(parts), Trait.SPELLED)
    return replace(table, scan=_SheetScan(table.scan, str(source), bad_rows))


def _sheet(file: SourceFile, wanted: ReadRequest) -> tuple[str, list[Row], list[str]]:
    """Returns the title of the sheet that is meant, its rows as text, and its bad rows."""
    with file.archive() as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and the like.
        book = openpyxl.load_workbook(archive.fp, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: _rows(sheet, file) for sheet in book.worksheets}
        # A formula without a stored value looks like a blank cell, except in the sheet's XML.
        for sheet in book.worksheets:
            sheets[sheet.title][1].extend(_uncomputed(archive.read(sheet._worksheet_path)))
    filled = [title for title, (rows, bad) in sheets.items() if rows or bad]
    named = [
        title
        for title, (rows, _) in sheets.items()
        if any(names_the_ends(row, wanted) for row in rows[:MOST_TITLE_LINES])
    ]
    if len(filled) > 1 and len(named) != 1:
        raise InputError(
            f"{file} has the sheets {', '.join(map(repr, filled[:10]))}. "
            "Save the one that is meant as a file of its own."
        )
    rows, bad = sheets[title := (named or filled or [*sheets])[0]]
    if not rows:
        raise EmptyInputError(f"{file} is empty{f', but for {bad[0]}' if bad else ''}.")
    return title, rows, bad


def _rows(sheet: Any, file: SourceFile) -> tuple[list[Row], list[str]]:
    """Returns the values of each row that has some, and a description of each row of errors."""
    # The stated size may be too small, which would cut rows off, or absurdly large.
    sheet.reset_dimensions()
    rows, bad, cells = [], [], 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if number > MOST_ROWS or cells > MOST_CELLS:
            raise InputError(
                f"{file} has more than the {MOST_ROWS:,} rows or {MOST_CELLS:,} cells allowed in "
                "a sheet. Save it as CSV."
            )
        values = [*map(_text, row)]
        if any(values):
            rows.append(trimmed(values))
        elif errors := [str(cell.value) for cell in row if cell.data_type == "e"]:
            bad.append(f"row {number}: {', '.join(errors[:3])}")
    # A table need not start in the first column.
    margin = min((next(n for n, value in enumerate(row) if value) for row in rows), default=0)
    return [row[margin:] for row in rows], bad


def _uncomputed(xml: bytes) -> list[str]:
    """Returns a description of each row that has formulas, and no stored value at all."""
    rows = re.findall(
        rb'(?s)<row\b[^>]*?\br="(\d+)"[^>]*(?<!/)>(.*?)</row>', xml if b"<f" in xml else b""
    )
    return [
        f"row {int(number)}: formulas with no stored value"
        for number, cells in rows
        if re.search(rb"<f[ >]", cells) and not re.search(rb'<v>[^<]|<is>|t="str"', cells)
    ]


def _text(cell: Any) -> str:
    """Returns a cell as text, with 3.0 as "3". An error such as #N/A gives "", a missing value."""
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    # A sheet keeps 15 digits, so a longer number has been rounded.
    if isinstance(value, int | float) and abs(value) >= 1e15:
        return f"{value:.14e}"
    is_whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if is_whole else value).strip(PADDING)
