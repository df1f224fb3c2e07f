"""Detects the delimiter of a sample of lines."""

import re

from pe_spark._base.errors import InputError
from pe_spark._read.columns import named_ends
from pe_spark._read.options import DOUBLE_COLON
from pe_spark._read.text.fields import SPACES, WHOLE_LINE, Grammar, all_numbers
from pe_spark._read.wanted import ReadRequest

_MARKS = "\t,;|"
_HEADER_SEARCH = 12


def detect_delimiter(lines: list[str], wanted: ReadRequest, source: str) -> str:
    """Returns the delimiter: a tab, comma, semicolon or bar, "::", `SPACES` or `WHOLE_LINE`.

    A mark wins if it reveals a header that names the ends and splits at least half the lines.
    Otherwise the one that splits most lines does, unless it seems to be part of the values. `lines`
    has no comments or blank lines. Raises InputError if several delimiters fit equally.
    """
    text = "".join(lines)
    quotes = wanted.options.quotes is not False
    rows = {mark: _split(lines, mark, quotes) if mark in text else [] for mark in _MARKS}
    rows[SPACES] = _split(lines, SPACES, quotes)
    splitting = {mark: [row for row in rows[mark] if len(row) > 1] for mark in rows}
    if wanted.attributes is not None:
        widths = {mark: len(own[0]) for mark, own in rows.items() if own and len(own[0]) > 1}
        return max(widths, key=lambda mark: (mark != SPACES, widths[mark]), default=",")
    if len(wanted.ends) == 1:
        return _for_node_list(lines, rows, wanted, source)
    for mark in _MARKS:
        header = any(named_ends(row, wanted) for row in rows[mark][:_HEADER_SEARCH])
        if header and 2 * len(splitting[mark]) >= len(lines):
            return mark

    most = max(len(splitting[mark]) for mark in _MARKS)
    spaced = splitting[SPACES]
    if DOUBLE_COLON in text and _splits_on_double_colons(
        _split(lines, DOUBLE_COLON, quotes), max(most, len(spaced))
    ):
        return DOUBLE_COLON
    has_other_marks = any(mark in text for mark in ",;|")
    if most == 0 or (
        len(spaced) >= most and has_other_marks and _marks_only_follow_the_ids(spaced)
    ):
        return SPACES
    if 2 * most < len(lines) and len(spaced) > 2 * most:
        return SPACES
    rivals = [mark for mark in _MARKS if len(splitting[mark]) == most]
    if "\t" in rivals:
        has_spaces = most < len(spaced) or (
            " " in text and any(" " in "".join(row) for row in splitting["\t"][1:])
        )
        return SPACES if has_spaces and all(map(all_numbers, spaced[1:])) else "\t"
    if _both_ids_hold(spaced, rivals[0]) and len(spaced) == most:
        rivals.append(SPACES)
    elif len(rivals) > 1:
        rivals = [mark for mark in rivals if _ids_lack(splitting[mark], rivals)] or rivals
    if len(rivals) > 1:
        raise InputError(
            f"{source} splits on {' and on '.join(map(repr, rivals))} alike, as in {lines[-1]!r}. "
            f"Choose with --{wanted.flag('delimiter')}."
        )
    return rivals[0]


def first_delimiter_in(text: str) -> str:
    """Returns the first of tab, comma, semicolon and bar that the text has, or else `SPACES`."""
    return next((mark for mark in _MARKS if mark in text), SPACES)


def _split(lines: list[str], mark: str, quotes: bool) -> list[list[str]]:
    """Returns the fields of each line. A line with broken quoting has none."""
    return [row or [] for row in Grammar(mark, quotes).split_all(lines)]


def _splits_on_double_colons(lines: list[list[str]], split_otherwise: int) -> bool:
    """Returns whether "::" is the delimiter, as in MovieLens. `lines` are split on it.

    IPv6 addresses and C++ names hold it too, but their lines have another delimiter.
    `split_otherwise` is the most lines that any other delimiter splits.
    """
    rows = [row for row in lines if len(row) > 1]
    if 2 * len(rows) <= len(lines):
        return False
    return 2 * split_otherwise < len(rows) or all(
        len(row) > 2 and all_numbers(row[:2]) for row in rows[1:] or rows
    )


def _both_ids_hold(spaced: list[list[str]], mark: str) -> bool:
    """Returns whether each row is two ids that hold `mark` equally often: `sp|P1|A sp|P2|B`."""
    inside = [[value.strip(mark + '"').count(mark) for value in row] for row in spaced]
    return all(len(counts) == 2 and counts[0] == counts[1] > 0 for counts in inside)


def _ids_lack(rows: list[list[str]], marks: list[str]) -> bool:
    """Returns whether the first two columns are free of all `marks`, a possible header aside."""
    return not any(mark in value for row in rows[1:] or rows for value in row[:2] for mark in marks)


def _marks_only_follow_the_ids(rows: list[list[str]]) -> bool:
    """Returns whether rows split on spaces have commas, semicolons or bars only after the ids.

    Examples are `1 2 0,5`, and the `a b {'x': 1, 'y': 2}` that NetworkX writes.
    """
    body = rows[1:] or rows
    with_marks = [row for row in body if re.search("[,;|]", "".join(row))]
    return (
        bool(with_marks)
        and all(
            not re.search("[,;|]", row[0] + row[1])
            and (all_numbers(row[:2]) or row[2].startswith(("{", "#")) or all_numbers(row[2:]))
            for row in with_marks
        )
        and len({len(row) for row in body if not "".join(row[2:3]).startswith(("{", "#"))}) <= 1
    )


def _for_node_list(
    lines: list[str], rows: dict[str, list[list[str]]], wanted: ReadRequest, source: str
) -> str:
    """Returns the delimiter of a list of nodes, given its `rows` as each mark splits them.

    An id may hold spaces or commas, so lines are split only under a header, or if all end with the
    mark. Raises InputError if there is no header and some mark splits every line.
    """
    for mark in _MARKS:
        if any(len(row) > 1 and named_ends(row, wanted) for row in rows[mark][:_HEADER_SEARCH]):
            return mark
        if all(line.rstrip(" ").endswith(mark) for line in lines):
            return mark
    if named_ends(lines[:1], wanted) is None:
        for mark in _MARKS:
            if rows[mark] and all(len(row) > 1 for row in rows[mark]):
                raise InputError(
                    f"{source} should list one node a line, but has {lines[0]!r}. Add the header "
                    f"'id' above the ids, or take the first column with --list-delimiter {mark!r}."
                )
    return WHOLE_LINE
