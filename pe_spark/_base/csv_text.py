"""Escapes CSV values that a spreadsheet would run as formulas, and writes small CSV files."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# Python, Java and Arrow read these two patterns alike. Text is escaped if it starts as a
# formula does, unless the whole of it is a negative number. So is what looks escaped already,
# which lets a reader undo it.
FORMULA_START = r"^'*[ \t\n\x0B\f\r]*[=+\-@\t\r]"
NEGATIVE_NUMBER = r"-[0-9]+(\.[0-9]+)?"


def _is_formula(value: object) -> bool:
    return (
        isinstance(value, str)
        and re.match(FORMULA_START, value) is not None
        and re.fullmatch(NEGATIVE_NUMBER, value) is None
    )


def small_csv(
    header: Sequence[str], rows: Iterable[Sequence[object]], escape: bool
) -> tuple[bytes, int]:
    """Returns the bytes of a CSV file, and how many of its values were escaped.

    With `escape`, text that looks like a formula gets a leading apostrophe.
    """
    text, escaped = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        risky = [escape and _is_formula(value) for value in row]
        writer.writerow(
            f"'{value}" if marked else value for value, marked in zip(row, risky, strict=True)
        )
        escaped += sum(risky)
    return text.getvalue().encode(), escaped
