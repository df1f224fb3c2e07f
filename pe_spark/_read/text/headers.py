"""Finds the titles, counts and header that come before a file's first link."""

import re
from typing import NamedTuple

from pe_spark._base.errors import InputError
from pe_spark._read.columns import (
    named_ends,
    numbered_pairs,
    sounds_like_header,
    sounds_like_no_end,
    user_and_item,
)
from pe_spark._read.text import counts, shapes
from pe_spark._read.text.counts import FirstRow
from pe_spark._read.text.fields import (
    PADDING,
    SPACES,
    Grammar,
    Row,
    all_numbers,
    is_count,
    is_date,
    is_number,
    usual_width,
)
from pe_spark._read.wanted import ReadRequest

_MOST_TITLE_LINES = 12


class Preamble(NamedTuple):
    """What the rows above the first link are."""

    lines: int
    """How many of them there are."""
    has_names: bool = False
    """Whether the last of them names the columns."""
    sides: bool = False
    """Whether the last of them is the size of a matrix that is not square."""
    may_be_header: bool = False
    """Whether the row that is taken for the first link could be a header."""
    may_be_counts: bool = False
    """Whether that row could be the numbers of nodes and links."""

    def doubtful(self, first: Row, ends: tuple[int, ...]) -> tuple[str, ...] | None:
        """Returns values of the first link, one of which must recur as an id for it to be a link.

        None means that the row is not in doubt. `ends` has the positions of the ends in `first`.
        """
        if self.may_be_counts:
            return (first[1],)
        return tuple(first[i] for i in ends if i < len(first)) if self.may_be_header else None


def preamble_of(
    rows: list[Row],
    written_width: int,
    whole: bool,
    total: int | None,
    folders: list[str],
    elsewhere: list[str],
    source: str,
    wanted: ReadRequest,
) -> Preamble:
    """Returns which of a sample's rows come before the first link, and what they are.

    `written_width` is the number of fields in the last row, with any empty ones at its end.
    `whole` says that `rows` is the whole file. Otherwise `total` is its number of rows, if known.
    `folders` has the names of the partition columns, and `elsewhere` has those and any names that a
    comment gives. Raises InputError for an adjacency matrix, or for a first row that could equally
    be counts or a link.
    """
    stated, is_pair = wanted.options.header, len(wanted.ends) == 2
    if wanted.attributes is not None:
        if all_numbers(rows[0]):
            raise InputError(
                f"{source} has no header. Attributes need one that names their columns."
            )
        return Preamble(1, has_names=True)
    if folders and is_pair:
        names = [*rows[0], *folders]
        is_named = _names_ends(names, wanted) and not (
            _names_ends(rows[0], wanted) or _names_ends(folders, wanted)
        )
        if is_named or all(len(row) == 1 for row in rows):
            is_over_numbers = not is_number(rows[0][0]) and all_numbers(row[0] for row in rows[1:])
            has_names = (is_named or is_over_numbers) if stated is None else stated
            return Preamble(1 if has_names else 0, has_names)
    lines = title_lines(rows, written_width, wanted)
    lone = counts.count_only_lines(rows[lines:]) if is_pair and stated is not False else 0
    lines += lone
    rows = rows[lines:]
    if is_pair and not wanted.states_ends and not named_ends(rows[0], wanted):
        shapes.refuse_matrix(rows, whole, source, wanted)
    if stated is not None:
        names_nothing = is_pair and all_numbers(rows[0])
        is_skipped_already = names_nothing and lone > 0
        if stated and not is_skipped_already:
            lines += 1
        return Preamble(lines, stated and not names_nothing)
    first = counts.judge(rows, len(rows) if whole else total, source, wanted) if is_pair else None
    if first in (FirstRow.COUNTS, FirstRow.SIDES) or _is_pandas_header(rows, len(wanted.ends)):
        return Preamble(lines + 1, sides=first == FirstRow.SIDES)
    ends = (
        (wanted.options.source_column, wanted.options.target_column) if wanted.states_ends else ()
    )
    needs_names = any(not str(name).isdecimal() and name not in elsewhere for name in ends)
    has_header = needs_names or is_header(rows, wanted)
    return Preamble(
        lines + 1 if has_header else lines,
        bool(has_header),
        may_be_header=has_header is None,
        may_be_counts=first == FirstRow.DOUBTFUL,
    )


def _names_ends(names: Row, wanted: ReadRequest) -> bool:
    return bool(named_ends(names, wanted) or user_and_item(names))


def is_numbering(row: Row) -> bool:
    """Returns whether a row is 0, 1, 2 and so on, as pandas names columns by default."""
    return row == [str(n) for n in range(len(row))]


def _is_pandas_header(rows: list[Row], ends: int) -> bool:
    """Returns whether the first row is 0, 1, ... above text ids, and so is plainly a header."""
    if not is_numbering(rows[0]) or len(rows[0]) < ends or len(rows) < 2:
        return False
    kinds = [{is_number(row[i]) for row in rows[1:] if len(row) > i} for i in range(ends)]
    return kinds == [{False}] * ends or ({False} in kinds and len(rows) > 5)


def title_lines(rows: list[Row], written_width: int, wanted: ReadRequest) -> int:
    """Returns how many title rows are above the header, or above the data if there is no header.

    A row as wide as `written_width` is no title, even if the rows below leave their last columns
    empty.
    """
    if wanted.options.header is False:
        return 0
    width = usual_width(rows)
    for position, row in enumerate(rows[:_MOST_TITLE_LINES]):
        below = rows[position + 1 :]
        if len(wanted.ends) == 1:
            if named_ends(row, wanted):
                return position
            if " " not in row[0] or any(" " in other[0] for other in below[_MOST_TITLE_LINES:]):
                return 0
        elif len(row) == written_width > width or not _could_be_a_title(row, below, width, wanted):
            is_prose = all(" " in " ".join(title) for title in rows[:position])
            is_named = wanted.states_ends and not str(wanted.options.source_column).isdecimal()
            return position if is_prose or is_named or is_header(rows[position:], wanted) else 0
    return 0


def _could_be_a_title(row: Row, below: list[Row], width: int, wanted: ReadRequest) -> bool:
    """Returns whether a row looks like neither a link nor a header. `width` is the usual one."""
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
    """Returns whether one of a row's first two values is among the first two of a different row."""
    return bool(
        {*row[:2]} & {value for other in others if other != row for value in other[:2]} - {""}
    )


def is_header(rows: list[Row], wanted: ReadRequest) -> bool | None:
    """Returns whether the first of `rows` is a header, or None if the sample cannot tell.

    Known column names speak for a header, as does a word above a column of numbers or dates. Values
    that are numbers, recur below or look like the ids below speak against it.
    """
    first, body = rows[0], rows[1:]
    ends = first[: len(wanted.ends)]
    is_named = bool(named_ends(first, wanted))
    if not is_named and first[0] and all_numbers(ends) and ends != ["0", "1"]:
        return False
    below = [[row[i] for row in body if len(row) > i and row[i]] for i in range(len(first))]

    def resembles_ids_below() -> bool:
        return any(_family(value) in map(_family, below[i]) for i, value in enumerate(ends))

    if is_named:
        # node1 and node2 may be the first of many.
        return not (first[0][-1:].isdigit() and resembles_ids_below() and _recurs(first, body))
    if len(first) > 2 and not first[0]:
        return True
    if len(first) < len(wanted.ends) or not body or _recurs(first, body):
        return False
    if any(map(is_number, ends)):
        stands_apart = not any(re.fullmatch(r"\d", value) for values in below for value in values)
        return None if ends == ["0", "1"] and stands_apart else False
    for name, values in zip(first, below, strict=True):
        if values and all(map(_is_measure, values)) and name and not _is_measure(name):
            return True
    if resembles_ids_below():
        return None if sounds_like_header(first) and len(ends) == 2 else False
    if sounds_like_header(first):
        return True
    return None if len(ends) == 2 else False


def _is_measure(value: str) -> bool:
    return is_number(value) or is_date(value)


def _family(value: str) -> str:
    """Returns a key that ids of one kind share, such as v1 and v22, a and b, or mail addresses."""
    if len(value) == 1 or "@" in value:
        return "@" if "@" in value else "letter"
    return re.sub(r"\d+", "0", value)


def header_names(rows: list[Row], time_fields: int, is_quoted: bool, source: str) -> Row:
    """Returns the column names in the first of `rows`, with "" added for R's row names.

    R writes no name above its row names, which leaves the header one short. `time_fields` is as in
    `TextLayout`, and `is_quoted` says that every line starts with a quote. Raises InputError if the
    header is one short and the first column does not look like row names.
    """
    names, body = rows[0], rows[1:]
    if not body or time_fields > 1 or any(len(row) != len(names) + 1 for row in body):
        return names
    firsts = [row[0] for row in body]
    # A subset keeps the names of its rows, which R quotes even where they are numbers.
    is_named = len({*firsts}) == len(firsts) and is_quoted and all(map(is_count, firsts))
    if is_named or firsts == [str(n + 1) for n in range(len(body))]:
        return ["", *names]
    if last_name_covers_the_rest(names, body):
        return names
    raise InputError(
        f"{source}: the header {names} names {len(names)} columns, but every row has one more. "
        "Add the missing name."
    )


def last_name_covers_the_rest(names: Row, body: list[Row]) -> bool:
    """Returns whether the header's last name stands for several columns of numbers, as in JODIE.

    All rows must be equally wide, and the name must be one such as `features`. Otherwise the extra
    fields may come first, as R's row names and the levels of a pandas index do.
    """
    widths = {len(row) for row in body}
    if len(names) < 3 or len(widths) != 1:
        return False
    is_plural = re.search(r"(?i)list|features|vector|embedding", names[-1])
    is_wider = is_plural is not None and min(widths) > len(names)
    return is_wider and all(all_numbers(row[len(names) - 1 :]) for row in body)


def commented_header(remark: str, grammar: Grammar, width: int, wanted: ReadRequest) -> Row | None:
    """Returns the column names in a comment such as `# src dst`, or None if it is no header.

    `width` is the rows' usual number of fields, which the names must match.
    """
    names = grammar.split(remark.lstrip(PADDING + "#%"))
    if not names or len(names) != width:
        return None
    options = wanted.options
    stated = {options.source_column, options.time_column, options.weight_column}
    if named_ends(names, wanted) or any(name in stated and not is_number(name) for name in names):
        return names
    if len(wanted.ends) == 1 or any(map(is_number, names)):
        return None
    # Prose often has as many words as a row has fields, so these weaker signs do not count where
    # spaces are the delimiter.
    twins = numbered_pairs(names) if grammar.delimiter != SPACES else []
    has_other_first = width > 2 and grammar.delimiter != SPACES and sounds_like_no_end(names[0])
    is_telling = (twins and twins[0] != (0, 1)) or has_other_first
    return names if is_telling or (user_and_item(names) and grammar.delimiter != SPACES) else None
