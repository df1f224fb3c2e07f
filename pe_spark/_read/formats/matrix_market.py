"""Parses Matrix Market files in coordinate form."""

import io
import re

from scipy.io import mmread

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.matrix import Matrix
from pe_spark._read.formats.network import file_by_file
from pe_spark._read.wanted import ReadRequest


@file_by_file
def parse_mtx(file: SourceFile, wanted: ReadRequest) -> Matrix:
    """Returns a file's matrix, with ids from 1. Raises InputError if it is dense or invalid."""
    text = file.whole_text()
    found = re.match(r"\s*%+MatrixMarket(.*)", text, re.IGNORECASE)
    banner = found[1].lower() if found else "coordinate"
    if "coordinate" not in banner:
        raise InputError(f"{file} is a dense matrix. Save it in coordinate form.")
    size = re.match(
        r"(?:\s*+%.*+)*+\s*+((\d{1,18})[ \t]+(\d{1,18})[ \t]+(\d{1,18}))[ \t]*(\n|$)", text
    )
    # SciPy reserves room for as many entries as are declared, before it reads any.
    if not size or int(size[4]) > text.count("\n") or "\0" in text:
        raise InputError(
            f"{file} is not valid Matrix Market: it must start with its numbers of rows, columns "
            "and entries, and have that many entries."
        )
    body = text[size.end() :].strip()
    has_values = "pattern" not in banner and len(body.partition("\n")[0].split()) > 2
    is_real = has_values and "complex" not in banner
    # SciPy gets a new banner. "general" stops it from mirroring a symmetric file, and "pattern"
    # makes it skip complex values.
    field = "real" if is_real else "pattern"
    if is_real and (odd := re.search(r"(?m)^[ \t]*\d+[ \t]+\d+[ \t]+[-+.\d]*,.*", body)):
        raise InputError(f"{file} has a comma in the value of {odd[0][:200]!r}. Write a point.")
    general = f"%%MatrixMarket matrix coordinate {field} general\n{size[1]}\n{body}\n"
    try:
        entries = mmread(io.BytesIO(general.encode()))
    except (ValueError, OverflowError, MemoryError) as error:
        raise InputError(f"{file} is not valid Matrix Market: {error}") from None
    is_triangle = re.search("symmetric|hermitian", banner) is not None
    return Matrix(entries, "Matrix Market", wanted, 1, is_real, is_triangle)
