"""Tells titles and headers from the first links."""

import re

from pe_spark._core.errors import InputError
from pe_spark._core.reading.columns import named_ends, sounds_like_header
from pe_spark._core.reading.fields import PADDING, Grammar, all_numbers, is_date, is_number
from pe_spark._core.reading.shapes import Row, usual_width
from pe_spark._core.reading.wanted import Wanted

_MOST_TITLE_LINES = 12


def title_lines(rows: list[Row], wanted: Wanted) -> int:
    """How many rows stand above the header, or above the data if there is no header."""
    if wanted.options.header is False:
        return 0
    width = usual_width(rows)
    for place, row in enumerate(rows[:_MOST_TITLE_LINES]):
        below = rows[place + 1 :]
        if len(wanted.ends) == 1:
            if named_ends(row, wanted):
                return place
            if " " not in row[0] or any(" " in other[0] for other in below[_MOST_TITLE_LINES:]):
                return 0
        elif not _could_be_a_title(row, below, width, wanted):
            is_prose = all(" " in " ".join(title) for title in rows[:place])
            return place if is_prose or is_header(rows[place:], wanted) else 0
    return 0


def _could_be_a_title(row: Row, below: list[Row], width: int, wanted: Wanted) -> bool:
    if not below or is_number(row[0]) or _recurs(row, below):
        return False
    if named_ends(row, wanted) and abs(len(row) - width) <= 1:
        return False
    if len(row) == 1:
        return True
    if any(named_ends(other, wanted) for other in below[:_MOST_TITLE_LINES]):
        return True
    # Without a known header, only numbers below show that words above are no link.
    numbers_start = next((n for n, other in enumerate(below) if all_numbers(other[:2])), len(below))
    over_numbers = all(all_numbers(other[:2]) for other in below[numbers_start:] or below)
    return over_numbers and len(row) != width and not (len(row) < width and numbers_start == 0)


def _recurs(row: Row, others: list[Row]) -> bool:
    return bool(
        {*row[:2]} & {value for other in others if other != row for value in other[:2]} - {""}
    )


def is_header(rows: list[Row], wanted: Wanted) -> bool | None:
    """None where the sample cannot tell."""
    first, body = rows[0], rows[1:]
    stated = wanted.options.source_column
    if not wanted.is_list and stated and not str(stated).isdecimal():
        return True
    ends = first[: len(wanted.ends)]
    below = [[row[i] for row in body if len(row) > i and row[i]] for i in range(len(first))]
    has_kin = any(_family(value) in map(_family, below[i]) for i, value in enumerate(ends))
    if named_ends(first, wanted):
        # node1 and node2 may be the first of many.
        return not (has_kin and first[0][-1:].isdigit() and _recurs(first, body))
    if len(first) > 2 and not first[0]:
        return True
    if len(first) < len(wanted.ends) or not body or _recurs(first, body):
        return False
    if any(map(is_number, ends)):
        # pandas calls unnamed columns 0 and 1.
        stands_apart = not any(re.fullmatch(r"\d", value) for values in below for value in values)
        return None if ends == ["0", "1"] and stands_apart else False
    for name, values in zip(first, below, strict=True):
        if values and all(map(_is_measure, values)) and name and not _is_measure(name):
            return True
    if has_kin:
        return None if sounds_like_header(first) and len(ends) == 2 else False
    if sounds_like_header(first):
        return True
    return None if len(ends) == 2 else False


def _is_measure(value: str) -> bool:
    return is_number(value) or is_date(value)


def _family(value: str) -> str:
    """What ids of one kind share, such as v1 and v22, a and b, or two mail addresses."""
    if len(value) == 1 or "@" in value:
        return "@" if "@" in value else "letter"
    return re.sub(r"\d+", "0", value)


def header_names(rows: list[Row], time_fields: int, source: str) -> Row:
    """R writes no name above its row names, which leaves the header one short."""
    names, body = rows[0], rows[1:]
    if not body or time_fields > 1 or any(len(row) != len(names) + 1 for row in body):
        return names
    if [row[0] for row in body] == [str(n + 1) for n in range(len(body))]:
        return ["", *names]
    raise InputError(
        f"{source}: the header {names} names {len(names)} columns, but every row has one more. "
        "Add the missing name."
    )


def commented_header(remark: str, grammar: Grammar, width: int, wanted: Wanted) -> Row | None:
    names = grammar.split(remark.lstrip(PADDING + "#%"))
    return names if names and len(names) == width and named_ends(names, wanted) else None
