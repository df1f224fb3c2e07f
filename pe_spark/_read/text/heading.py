"""Finds the titles and the header above a table's first row, in text and in sheets."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pyarrow as pa

from pe_spark._base.arrays import Flags
from pe_spark._base.errors import InputError
from pe_spark._read import names
from pe_spark._read.checks.texts import matching
from pe_spark._read.checks.times import DATE
from pe_spark._read.wanted import ReadRequest

Row = list[str]
"""A row's values, without the empty ones at its end."""

MOST_TITLE_LINES = 12
_NUMBER = re.compile(r"[-+]?(\d++([.,]\d*+)?|[.,]\d++)([eE][-+]?\d++)?")


class Heading(NamedTuple):
    """What stands above the first row of data."""

    rows: int
    """How many rows, of titles and any header."""
    names: Row | None = None
    has_ruler: bool = False
    """Whether the last of those rows only underlines the header, as SQL clients do."""


def heading_of(
    rows: list[Row],
    text: str,
    folders: Sequence[str],
    source: str,
    wanted: ReadRequest,
    may_ask: bool = True,
) -> Heading:
    """Returns the heading of the sampled `rows`, given the names of any partition `folders`.

    `text` is a longer sample, in which to look for the first row's ids. If the first row could be a
    header as well as data, it raises InputError or, without `may_ask`, takes it for data.
    """
    if wanted.options.header is False:
        return Heading(0)
    top = enumerate(rows[: MOST_TITLE_LINES + 1])
    if ruler := next((n for n, row in top if n and _is_ruler(row, rows[n - 1])), None):
        others = rows[:ruler] + rows[ruler + 1 :]
        if _titles(others, folders, wanted) == ruler - 1 and not _recurs(rows[ruler - 1], others):
            return Heading(ruler + 1, rows[ruler - 1], has_ruler=True)
    titles = _titles(rows, folders, wanted)
    first, body = rows[titles], rows[titles + 1 :]
    has_header = wanted.options.header or _is_header(first, body, text, folders, wanted)
    if has_header is None and may_ask:
        is_like_mtx = len(first) == 3 and all_numbers(first)
        matrix = f" If it is the size of a matrix, give {wanted.flag('format')} mtx."
        raise InputError(
            f"{source}: the first row, {', '.join(first)[:200]!r}, could be a header or data. "
            f"Say which with {wanted.header_flags}.{matrix if is_like_mtx else ''}"
        )
    if not has_header:
        return Heading(titles)
    return Heading(titles + 1, None if all_numbers(first) and wanted.attributes is None else first)


def names_the_ends(row: Sequence[str], wanted: ReadRequest) -> bool:
    """Returns whether the row has usual names for the wanted ids, or those of flags or links."""
    options, plains = wanted.options, {*map(names.plain, filter(None, row))}
    given = [options.source_column, options.target_column]
    theirs = [name for name in wanted.like.end_names if name] if wanted.like else []
    if len(wanted.ends) == 1:
        stated = [name for name, _ in wanted.attributes or () if not name.isdecimal()]
        usual = {*names.NODE_NAMES, "name", *map(names.plain, (*theirs, *stated))} - {""}
        is_kind = any(
            len(own) > 1 and names.are_of_one_kind(own, it) for own in row for it in theirs
        )
        return bool(plains & usual) or is_kind
    for pair in (theirs, [name for name in given if name and not name.isdecimal()]):
        if len(pair) == 2 and {*map(names.plain, pair)} <= plains:
            return True
    is_long = len(row) > 2 and plains & {"r", "relation"}
    usual_pairs = [pair for pair in names.usual_pairs(row) if len(row[pair[0]]) > 1 or is_long]
    are_keys = sum(bool(re.fullmatch(r"(?i)[a-z_]+_id", own)) for own in row) > 1
    return bool(usual_pairs or names.user_item_pairs(row) or are_keys)


def _is_ruler(row: Row, above: Row) -> bool:
    """Returns whether the row has a run of dashes under each of several names, and nothing else."""
    is_dashes = all(re.fullmatch(r"(:?[-=]{2,}:?)?", value) for value in row)
    return is_dashes and len(row) == len(above) > 1 and not any(map(is_number, above))


def _titles(rows: list[Row], folders: Sequence[str], wanted: ReadRequest) -> int:
    """Returns how many rows at the top are titles: unlike the rows below, and above any header."""
    width, top = usual_width(rows), rows[:MOST_TITLE_LINES]
    is_named = [
        names_the_ends([*row, *folders], wanted) and len(row) >= min(width - 1, 2) for row in top
    ]

    def is_title(count: int) -> bool:
        row, below = rows[count], rows[count + 1 :]
        if is_named[count] or not below:
            return False
        if is_number(row[0]):
            # Some files give their number of nodes or of links on a line of its own.
            return (
                len(row) == 1 < width and is_count(row[0]) and 2 * int(row[0]) >= len(_ids(below))
            )
        is_over_numbers = all(all_numbers(own[:2]) for own in below[1:] or below)
        is_unlike = len(row) == 1 < width or (
            is_over_numbers and len(row) not in (width, width - 1)
        )
        return (any(is_named[count:]) or is_unlike) and not _recurs(row, below)

    count = next((n for n in range(len(top)) if not is_title(n)), 0)
    # A single word may be a row that lacks an end, unless the ids are numbers.
    is_prose = is_number(rows[count][0]) or all(
        len(" ".join(row).split()) > 1 or is_number(row[0]) for row in rows[:count]
    )
    return (
        count if is_prose or _is_header(rows[count], rows[count + 1 :], "", folders, wanted) else 0
    )


def _is_header(
    first: Row, body: list[Row], text: str, folders: Sequence[str], wanted: ReadRequest
) -> bool | None:
    """Returns whether `first` is a header, or None if the sample cannot tell.

    Known names speak for a header, as does a word above a column of numbers or dates. Values that
    are numbers, recur below or look like the ids below speak against it.
    """
    ids, lists_nodes = first[: len(wanted.ends)], len(wanted.ends) == 1
    below = [[row[n] for row in body if len(row) > n and row[n]] for n in range(len(first))]
    if all_numbers(ids):
        return _is_header_of_numbers(first, body, text, wanted)
    resembles = any(_family(own) in map(_family, below[n]) for n, own in enumerate(ids))
    if names_the_ends([*first, *([] if names_the_ends(folders, wanted) else folders)], wanted):
        if len(first) == 1 and wanted.knows(tuple(first)):
            return None
        # node1 and node2 may be the first of many.
        return not (first[0][-1:].isdigit() and resembles and _recurs(first, body))
    if not first[0] and len(first) > len(ids):
        return True
    if not body or _recurs(first, body) or any(map(is_number, ids)) or wanted.knows(tuple(ids)):
        return False
    for name, values in zip(first, below, strict=True):
        if name and values and not _measures([name]).all() and _measures(values).mean() >= 0.75:
            return True
    is_key = wanted.attributes is not None and names.sounds_like_an_id(ids[0])
    if is_key or all(map(names.sounds_like_a_node, ids)) or ids in (["u", "v"], ["V1", "V2"]):
        return None if resembles else True
    if resembles or (lists_nodes and wanted.attributes is None):
        return False
    recurs = any(len(re.findall(rf"(?<!\w){re.escape(own)}(?!\w)", text)) > 1 for own in ids)
    return False if recurs else None


def _is_header_of_numbers(
    first: Row, body: list[Row], text: str, wanted: ReadRequest
) -> bool | None:
    """Returns whether a first row of numbers is pandas' 0,1,... or counts nodes and links."""
    ids, ends = _ids(body), len(wanted.ends)
    if body and len(first) >= ends and first == [str(n) for n in range(len(first))]:
        if any(not any(is_number("".join(row[n:][:1])) for row in body) for n in range(ends)):
            return True
        is_zero_alone = len(re.findall(r"(?m)(^|,)0(,|$)", text)) == 1 and not wanted.knows(("0",))
        return None if is_zero_alone and ends > 1 and len(body) > 10 and "0,1" in text else False
    if ends == 1 or len(first) not in (2, 3) or not all(map(is_count, first)) or len(body) < 5:
        return False
    sizes, rows = [*map(int, first)], text.count("\n") - 1 if len(body) >= 1000 else len(body)
    largest = max(map(int, ids)) if all(map(is_count, ids)) else len(ids)
    for nodes, links in ((max(sizes[:-1]), sizes[-1]), (sizes[1], sizes[0])):
        if nodes >= min(largest, len(ids)) and rows in (links, 2 * links):
            stands_out = links > nodes and str(links) not in ids and rows >= 10
            return True if stands_out and len({*sizes}) == 2 else None
    # The count of links may be out of date, or the file longer than the sample.
    nodes = max(sizes[:-1])
    is_last_id = (
        all(map(is_count, ids)) and largest <= nodes and (nodes <= largest + 1 or len(body) >= 1000)
    )
    is_far_out = is_last_id and sizes[-1] > 1.2 * nodes + 1 and len(body) >= 20
    is_third_alone = len(first) == 3 and usual_width(body) == 2
    return None if is_far_out and (len(first) == 2 or is_third_alone) else False


def _ids(rows: list[Row]) -> set[str]:
    return {value for row in rows for value in row[:2]} - {""}


def _recurs(row: Row, others: list[Row]) -> bool:
    """Returns whether one of a row's first two values is among the first two of a different row."""
    return bool({*row[:2]} & _ids([other for other in others if other != row]))


def _measures(values: list[str]) -> Flags:
    """Returns which values are numbers or dates."""
    return matching(pa.array(values, pa.string()), DATE) | [*map(is_number, values)]


def _family(value: str) -> str:
    """Returns a key that ids of one kind share, such as v1 and v22, a and b, or mail addresses."""
    if len(value) == 1 or "@" in value:
        return "@" if "@" in value else "letter" if value.isalpha() else "0"
    return re.sub(r"\d+", "0", value)


def trimmed(values: list[str]) -> Row:
    """Returns the values without the empty ones at their end. There must be another."""
    return values if values[-1] else values[: max(n for n, own in enumerate(values) if own) + 1]


def usual_width(rows: list[Row]) -> int:
    """Returns the commonest length of the rows. That is 1 only if most have one value."""
    widths = Counter(map(len, rows))
    if 2 * widths[1] <= len(rows):
        del widths[1]
    return max(widths, key=lambda width: (widths[width], -width), default=2)


def is_number(value: str) -> bool:
    """Returns whether a value is a number, with an optional decimal point or comma and exponent."""
    return value.isdecimal() or _NUMBER.fullmatch(value) is not None


def is_count(value: str) -> bool:
    """Returns whether a value is 1 to 18 ASCII digits, and so fits a 64-bit integer."""
    return value.isascii() and value.isdecimal() and len(value) < 19


def all_numbers(values: Iterable[str]) -> bool:
    """Returns whether every value passes `is_number`."""
    return all(map(is_number, values))
