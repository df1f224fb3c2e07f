"""Rows of a workbook that have cells but no values."""

import io
import zipfile

import openpyxl
import pytest

from pe_spark import InputError

TOP = [["src", "dst"], [1, 2], [2, 3]]


def workbook(rows):
    """It ends with a blank row that has a format."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.active.cell(len(rows) + 2, 1).number_format = "0.00"
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["=A2+1", "=B2+1"], "row 4: formulas with no stored value"),
        (["#N/A", "#N/A"], "row 4: #N/A, #N/A"),
        (["=A2+1", "#REF!"], "row 4: #REF!"),
    ],
)
def test_a_row_without_values_is_a_bad_row(read, row, message):
    content = workbook([*TOP, row, [], [3, 4], row])
    with pytest.raises(InputError, match=f"{message}.*2 bad rows in all"):
        read(content)
    assert read(content, skip_bad_rows=True) == [(1, 2), (2, 3), (3, 4)]
    assert read.facts.skipped == 2


@pytest.mark.parametrize("header", [[], TOP[:1]])
def test_a_sheet_of_formulas_alone_is_not_called_empty(read, header):
    with pytest.raises(InputError, match="formulas with no stored value"):
        read(workbook([*header, *[["=1+1", "=2+1"]] * 3]))


def test_a_formula_that_gave_empty_text_is_blank(read):
    stream, written = io.BytesIO(), zipfile.ZipFile(io.BytesIO(workbook([*TOP, ['=""']])))
    with zipfile.ZipFile(stream, "w") as computed:
        for name in written.namelist():
            computed.writestr(name, written.read(name).replace(b'r="A4"', b'r="A4" t="str"'))
    assert read(stream.getvalue()) == [(1, 2), (2, 3)]
