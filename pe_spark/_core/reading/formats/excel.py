"""Reads Excel workbooks by converting a sheet to CSV, so that the rules for text apply to it."""

import csv
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import openpyxl

from pe_spark._core.errors import InputError
from pe_spark._core.reading import unpacking
from pe_spark._core.reading.columns import named_ends
from pe_spark._core.reading.content import SourceFile
from pe_spark._core.reading.formats.delimited import plan_text
from pe_spark._core.reading.pipes import Spool
from pe_spark._core.reading.plan import ReadPlan
from pe_spark._core.reading.sources import FileSet
from pe_spark._core.reading.wanted import ReadRequest

MOST_ROWS, MOST_CELLS = 1 << 20, 1 << 25
_TOP_ROWS = 12


def plan_xlsx(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for one sheet of each workbook, held in memory as CSV."""
    sheets = [_sheet_as_csv(file, wanted) for file in files]
    as_csv = replace(wanted, options=replace(wanted.options, delimiter=",", encoding=None))
    texts = [
        SourceFile(Spool(str(file), io.BytesIO(text.encode())), "utf-8", file.partition)
        for file, (_, text) in zip(files, sheets, strict=True)
    ]
    plan = plan_text(source, texts, as_csv)
    return _renamed(plan, f"Excel sheet {sheets[0][0]!r}")


def _renamed(plan: ReadPlan, form: str) -> ReadPlan:
    """Returns the plan with `form` as the format in its description, and in any revision's."""
    revised = plan.revised
    return replace(
        plan,
        description=plan.description.replace("comma-separated text", form),
        revised=revised and (lambda tally: (better := revised(tally)) and _renamed(better, form)),
    )


def _sheet_as_csv(file: SourceFile, wanted: ReadRequest) -> tuple[str, str]:
    """Returns the title of the workbook's sheet of links, and its content as CSV."""
    with file.stored() as raw, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and the like.
        stream = io.BytesIO(raw.read(unpacking.WHOLE_BYTES))
        if unpacking.zipped_format(stream, str(file)) != "xlsx":
            raise InputError(f"{file} is no Excel workbook. Leave --format out.")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheet = _sheet_of_links(book.worksheets, file, wanted)
        text = io.StringIO()
        writer = csv.writer(text)
        for row in _rows(sheet, file):
            writer.writerow(row)
            if text.tell() > unpacking.WHOLE_BYTES:
                raise unpacking.too_large(str(file), unpacking.WHOLE_BYTES)
        return sheet.title, text.getvalue()


def _sheet_of_links(sheets: list[Any], file: SourceFile, wanted: ReadRequest) -> Any:
    """Returns the only sheet with content, or else the only one whose header names the ends.

    Raises InputError if there is no such sheet.
    """
    tops = [(sheet, list(islice(_rows(sheet, file), _TOP_ROWS))) for sheet in sheets]
    filled = [sheet for sheet, top in tops if top]
    named = [sheet for sheet, top in tops if any(named_ends(row, wanted) for row in top)]
    if not filled:
        raise InputError(f"{file} is empty.")
    if len(filled) > 1 and len(named) != 1:
        raise InputError(
            f"{file} has the sheets {', '.join(repr(sheet.title) for sheet in filled[:10])}. "
            "Save the one that is meant as a file of its own."
        )
    return (named or filled)[0]


def _rows(sheet: Any, file: SourceFile) -> Iterator[list[str]]:
    """Yields the sheet's non-empty rows as text. Raises InputError if the sheet is too large."""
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
        values = [_text(cell) for cell in row]
        if any(values):
            yield values


def _text(cell: Any) -> str:
    """Returns a cell as text, with 3.0 as "3". An error such as #N/A gives "", a missing value."""
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return str(int(value) if is_whole else value)
