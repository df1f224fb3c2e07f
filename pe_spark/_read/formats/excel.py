"""Reads Excel workbooks by converting a sheet to CSV, so that the rules for text apply to it."""

import csv
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from pe_spark._base.errors import InputError
from pe_spark._base.words import counted
from pe_spark._read import unpacking
from pe_spark._read.checks.checker import Cells
from pe_spark._read.checks.tally import Observation, RowTally
from pe_spark._read.columns import named_ends
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.delimited import plan_text
from pe_spark._read.pipes import Spool
from pe_spark._read.plan import ReadPlan, Scan
from pe_spark._read.sources import FileSet
from pe_spark._read.wanted import ReadRequest

MOST_ROWS, MOST_CELLS = 1 << 20, 1 << 25
_TOP_ROWS = 12


class _Sheet(NamedTuple):
    """The sheet of links in one workbook."""

    file: SourceFile
    title: str
    text: str
    """The rows that have values, as CSV."""
    bad_rows: list[str]
    """A description of each row that has only errors, or formulas without a stored value."""


@dataclass(frozen=True)
class _SheetScan:
    """The scan of sheets as CSV. It also counts their rows that CSV would show as blank."""

    text: Scan
    bad_rows: list[tuple[str, list[str]]]
    """Each file's name, and its `_Sheet.bad_rows`."""

    def cells(self, tally: RowTally) -> Iterator[Cells]:
        """Yields the rows that have values, and notes the others in `tally`."""
        for file, rows in self.bad_rows:
            if rows:
                tally.note(Observation.MISSING_END, rows[0], file, len(rows))
        return self.text.cells(tally)


def plan_xlsx(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for one sheet of each workbook, held in memory as CSV."""
    sheets = [_read_sheet(file, wanted) for file in files]
    as_csv = replace(
        wanted, options=replace(wanted.options, delimiter=",", encoding=None, quotes=None)
    )
    texts = [
        SourceFile(Spool(str(file), io.BytesIO(text.encode())), "utf-8", file.partition)
        for file, _, text, _ in sheets
    ]
    bad_rows = [(str(sheet.file), sheet.bad_rows) for sheet in sheets]
    plan = plan_text(source, texts, as_csv)
    return _of_sheets(plan, f"Excel sheet {sheets[0].title!r}", bad_rows)


def _of_sheets(plan: ReadPlan, form: str, bad_rows: list[tuple[str, list[str]]]) -> ReadPlan:
    """Returns a plan for CSV, and any revision of it, with the sheets' `form` and bad rows."""

    def revised(tally: RowTally) -> ReadPlan | None:
        better = plan.revised(tally) if plan.revised else None
        return _of_sheets(better, form, bad_rows) if better else None

    return replace(
        plan,
        scan=_SheetScan(plan.scan, bad_rows),
        description=plan.description.replace("comma-separated text", form),
        revised=revised,
    )


def _read_sheet(file: SourceFile, wanted: ReadRequest) -> _Sheet:
    """Returns the workbook's sheet of links. Raises InputError if it has bad rows and no others."""
    with file.stored() as raw, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and the like.
        content = raw.read(unpacking.WHOLE_BYTES)
        if unpacking.zipped_format(io.BytesIO(content), str(file)) != "xlsx":
            raise InputError(f"{file} is no Excel workbook. Leave --format out.")

        @cache
        def book(data_only: bool) -> Any:
            return openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
            )

        def rows_of(title: str) -> Iterator[list[str] | str]:
            return _rows(book(True)[title], lambda: book(False)[title], file)

        title = _sheet_of_links([s.title for s in book(True).worksheets], rows_of, file, wanted)
        text, bad_rows, good_rows = io.StringIO(), [], 0
        writer = csv.writer(text)
        for row in rows_of(title):
            if isinstance(row, str):
                bad_rows.append(row)
                continue
            writer.writerow(row)
            good_rows += 1
            if text.tell() > unpacking.WHOLE_BYTES:
                raise unpacking.too_large(str(file), unpacking.WHOLE_BYTES)
    # Such a sheet would be called empty, which hides the cause.
    if bad_rows and (not good_rows or (good_rows == 1 and not wanted.options.skip_bad_rows)):
        raise InputError(
            f"{file} has no values in {counted(len(bad_rows), 'bad row')}, such as "
            f"{bad_rows[0]!r}. Mend the input."
        )
    return _Sheet(file, title, text.getvalue(), bad_rows)


def _sheet_of_links(
    titles: list[str],
    rows_of: Callable[[str], Iterator[list[str] | str]],
    file: SourceFile,
    wanted: ReadRequest,
) -> str:
    """Returns the title of the only sheet with content, or the only one that names the ends.

    Raises InputError if there is no such sheet.
    """
    tops = {title: list(islice(rows_of(title), _TOP_ROWS)) for title in titles}
    filled = [title for title, top in tops.items() if top]
    named = [
        title
        for title, top in tops.items()
        if any(isinstance(row, list) and named_ends(row, wanted) for row in top)
    ]
    if not filled:
        raise InputError(f"{file} is empty.")
    if len(filled) > 1 and len(named) != 1:
        raise InputError(
            f"{file} has the sheets {', '.join(map(repr, filled[:10]))}. "
            "Save the one that is meant as a file of its own."
        )
    return (named or filled)[0]


def _rows(
    sheet: Any, with_formulas: Callable[[], Any], file: SourceFile
) -> Iterator[list[str] | str]:
    """Yields the values of each row that has some, and a description of each bad row.

    A formula without a stored value looks like a blank cell. `with_formulas` opens the sheet in the
    form that tells them apart, which takes a second pass and so is done only when needed.
    """
    formulas: Iterator[tuple[int, Any]] | None = None
    for number, row in _numbered_rows(sheet, file):
        values = [_text(cell) for cell in row]
        if any(values):
            yield values
        elif errors := [str(cell.value) for cell in row if cell.data_type == "e"]:
            yield f"row {number}: {', '.join(errors[:3])}"
        # A formula whose stored value is "" has a type of text, and is blank on purpose.
        elif blank := [n for n, c in enumerate(row) if c is not EMPTY_CELL and c.data_type == "n"]:
            formulas = formulas or _numbered_rows(with_formulas(), file)
            written = next(cells for other, cells in formulas if other == number)
            if any(written[n].data_type == "f" for n in blank):
                yield f"row {number}: formulas with no stored value"


def _numbered_rows(sheet: Any, file: SourceFile) -> Iterator[tuple[int, Any]]:
    """Yields each row's number and cells. Raises InputError if the sheet is too large."""
    # The stated size may be too small, which would cut rows off, or absurdly large.
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if number > MOST_ROWS or cells > MOST_CELLS:
            raise InputError(
                f"{file} has more than the {MOST_ROWS:,} rows or {MOST_CELLS:,} cells allowed in "
                "a sheet. Save it as CSV."
            )
        yield number, row


def _text(cell: Any) -> str:
    """Returns a cell as text, with 3.0 as "3". An error such as #N/A gives "", a missing value."""
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return str(int(value) if is_whole else value)
