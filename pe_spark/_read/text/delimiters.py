"""Chooses the delimiter of a sample of lines."""

import re
from dataclasses import replace

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.checks.texts import matching
from pe_spark._read.options import DOUBLE_COLON
from pe_spark._read.text.heading import (
    MOST_TITLE_LINES,
    all_numbers,
    names_the_ends,
    usual_width,
)
from pe_spark._read.text.parser import COMMENT, SPACES, WHOLE_LINE, DelimitedParser
from pe_spark._read.text.sample import Record, records_of
from pe_spark._read.wanted import ReadRequest

MARKS = ("\t", ",", ";", "|")
_PUNCTUATION = re.compile("[,;|]|::")


def find_delimiter(
    lines: pa.Array, parser: DelimitedParser, folders: list[str], source: str, wanted: ReadRequest
) -> str:
    """Returns the mark under which a header names the ends, or else the one that splits most lines.

    Spaces would split nearly anything, so they win only where no mark fits. Raises InputError if
    several split the lines alike.
    """
    is_comment = matching(lines, COMMENT) & parser.comments
    whole = [*filter(None, map(str.strip, lines.filter(~is_comment).to_pylist()))]
    text = "".join(lines.to_pylist())
    marks = [mark for mark in (*MARKS, DOUBLE_COLON) if mark in text]
    records = {mark: records_of(lines, replace(parser, delimiter=mark)) for mark in marks}
    split = {mark: [own.row for own in records[mark] if own.written_width > 1] for mark in marks}
    for mark in marks:
        is_named = any(names_the_ends(row, wanted) for row in split[mark][:MOST_TITLE_LINES])
        if is_named and 2 * len(split[mark]) >= len(records[mark]):
            return mark
    if len(wanted.ends) == 1 and wanted.attributes is None:
        # An id may hold spaces or commas, so only a mark on every line splits a list of nodes.
        return next((mark for mark in marks if len(split[mark]) == len(whole)), WHOLE_LINE)
    if names_the_ends([*whole[:1], *folders], wanted) and not names_the_ends(folders, wanted):
        return WHOLE_LINE  # A folder gives the other end.

    spaced = records_of(lines, parser) if " " in text else []
    rows = [own.row for own in spaced]
    headers = [row for row in rows[:MOST_TITLE_LINES] if names_the_ends(row, wanted)]
    if usual_width(rows) in map(len, headers) and "\t" not in marks:
        return SPACES
    if _marks_follow_ids(spaced):
        marks = [mark for mark in marks if mark == "\t"]
    most = max((len(split[mark]) for mark in marks), default=0)
    if not most or 2 * most < sum(len(row) > 1 for row in rows):
        return SPACES
    rivals = [mark for mark in marks if len(split[mark]) == most]
    if "\t" in rivals:
        firsts = {row[0] for row in split["\t"]}
        return SPACES if spaced and _spaces_part_ids(whole, firsts) else "\t"

    def leaves_ids_bare(mark: str) -> bool:
        ids = "".join(value for row in split[mark][1:] or split[mark] for value in row[:2])
        return not any(other in ids for other in rivals if other != mark)

    rivals = [*filter(leaves_ids_bare, rivals)] or rivals
    inside = [[value.strip(rivals[0]).count(rivals[0]) for value in row] for row in rows]
    if spaced and all(len(counts) == 2 and counts[0] == counts[1] > 0 for counts in inside):
        rivals.append(SPACES)  # As in `sp|P1|A sp|P2|B`.
    if len(rivals) > 1:
        raise InputError(
            f"{source} splits on {' and on '.join(map(repr, rivals))} alike, as in "
            f"{whole[-1][:200]!r}. Choose with {wanted.flag('delimiter')}."
        )
    return rivals[0]


def _marks_follow_ids(spaced: list[Record]) -> bool:
    """Returns whether punctuation comes only after two ids and in numbers, as in `a b 0,5`."""
    rows = [own.row for own in spaced if _PUNCTUATION.search(own.text)]
    return bool(rows) and all(
        len(row) > 1 and not _PUNCTUATION.search(row[0] + row[1]) and all_numbers(row[2:])
        for row in rows[1:] or rows
    )


def _spaces_part_ids(lines: list[str], firsts: set[str]) -> bool:
    """Returns whether spaces part the ids in some lines, although tabs do so in others."""
    starts = (field.split() for line in lines for field in line.split("\t")[:2])
    untabbed = (line.split() for line in lines if "\t" not in line)
    are_numbers = any(len(words) > 1 and all_numbers(words) for words in starts)
    return are_numbers or any(len(words) > 1 and bool(firsts & {*words[:2]}) for words in untabbed)
