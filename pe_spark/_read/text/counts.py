"""Decides whether a file's first row is a link, or the numbers of its nodes and links."""

from collections.abc import Sequence
from enum import Enum, auto

from pe_spark._base.errors import InputError
from pe_spark._read.text.fields import Row, is_count, usual_width
from pe_spark._read.wanted import ReadRequest

# The fewest rows at which to ask the user, and to decide without asking. With fewer, a first link
# equals the counts by chance too often.
_ROWS_TO_ASK, _ROWS_TO_DECIDE = 5, 10


class FirstRow(Enum):
    """What a first row of numbers is, when it is not plainly a link."""

    COUNTS = auto()
    """The numbers of nodes and links, or the size of a square matrix."""
    SIDES = auto()
    """The size of a matrix that is not square."""
    DOUBTFUL = auto()
    """It may be counts. It is read as a link, and checked once all rows have been seen."""


def count_only_lines(rows: list[Row]) -> int:
    """Returns how many rows at the top (0 to 2) hold only the number of nodes or of links."""
    lines = next((n for n, row in enumerate(rows) if len(row) > 1 or not is_count(row[0])), 0)
    body = rows[lines:]
    if not 1 <= lines <= 2 or any(len(row) == 1 for row in body):
        return 0
    least = min(len(body), len({value for row in body for value in row[:2]}))
    return lines if all(int(row[0]) >= least for row in rows[:lines]) else 0


def totals_that_fit_counts(first: Sequence[str]) -> set[int]:
    """Returns the file lengths, in rows, at which `first` could be a count of the rows below it.

    The lengths include the first row, and allow for links that are written both ways. A file that
    proves to have one of them must go through `judge` again.
    """
    counts = map(int, first) if _could_be_counts(first) else ()
    return {times * count + 1 for count in counts for times in (1, 2)}


def judge(rows: list[Row], total: int | None, source: str, wanted: ReadRequest) -> FirstRow | None:
    """Returns what the first of `rows` is, or None if it is a link.

    It is taken for counts if its numbers fit the ids and the number of rows below it, and it is
    unlikely to be a link. `total` is the number of rows in the whole file, the first included, if
    that is known. Raises InputError if the numbers fit but could just as well be a link.
    """
    first, body = rows[0], [row for row in rows[1:] if len(row) > 1]
    if not _could_be_counts(first) or not body:
        return None
    numbers, rest = [int(value) for value in first], (total or 0) - 1
    is_other_width = len(first) != usual_width(body)
    if len(numbers) == 3 and numbers[2] == rest and _fits_matrix(body, numbers):
        if numbers[0] == numbers[1] or is_other_width:
            return FirstRow.COUNTS if numbers[0] == numbers[1] else FirstRow.SIDES
        if rest >= _ROWS_TO_ASK:
            raise InputError(
                f"{source} starts with {' '.join(first)!r}, which could be a link or the size of "
                f"a matrix. If it is a link, give --no-{wanted.flag('header')}. If not: "
                f"{wanted.format_remedy('mtx')}"
            )

    ids = {value for row in body for value in row[:2]}
    if max(numbers[:2]) < len(ids):
        return None
    largest = max(map(int, ids)) if all(map(is_count, ids)) else None
    for nodes, links in (numbers[:2], numbers[1::-1]):
        is_bound = nodes >= len(ids) and (largest is None or largest <= nodes or nodes == len(ids))
        stands_out = is_other_width or (links > nodes and str(links) not in ids)
        if is_bound and rest in (links, 2 * links) and stands_out and rest >= _ROWS_TO_DECIDE:
            return FirstRow.COUNTS
        if is_bound and rest == links and not any(map(is_count, ids)):
            return FirstRow.COUNTS
    nodes, links = numbers[:2]
    is_last_id = (
        largest is not None and largest <= nodes and (nodes <= largest + 1 or total is None)
    )
    if rest == links and rest >= _ROWS_TO_ASK and (is_last_id or nodes == len(ids)):
        raise InputError(
            f"{source} starts with {' '.join(first)!r}, which could be a link or the numbers of "
            f"nodes and links. Say which with {wanted.header_flags}."
        )
    # The count of links may be out of date, or the file too long to have been counted yet.
    is_far_out = is_last_id and links > 1.2 * nodes + 1 and len(body) >= 2 * _ROWS_TO_DECIDE
    return FirstRow.DOUBTFUL if is_far_out else None


def _could_be_counts(first: Sequence[str]) -> bool:
    return len(first) in (2, 3) and all(map(is_count, first))


def _fits_matrix(body: list[Row], size: list[int]) -> bool:
    """Returns whether each row starts with a row and a column, from 1, of a matrix of `size`."""
    return all(is_count(row[i]) and 1 <= int(row[i]) <= size[i] for row in body for i in (0, 1))
