"""Detects the layouts of many files, analysing only a few of them in full."""

import itertools
import re
from collections import Counter
from dataclasses import replace

from pe_spark._base.errors import InputError
from pe_spark._read.columns import named_ends, sounds_like_header
from pe_spark._read.content import SourceFile, ahead_if_remote
from pe_spark._read.sources import EmptyInputError
from pe_spark._read.text.fields import is_number
from pe_spark._read.text.layout import TextLayout, detect_layout
from pe_spark._read.wanted import ReadRequest

_TO_AGREE_WITHOUT_HEADER = 8
_MOST_PATTERNS = 16


def detect_layouts(
    files: list[SourceFile], wanted: ReadRequest
) -> list[tuple[SourceFile, TextLayout]]:
    """Returns each file that holds more than comments, with its layout.

    A file that starts like an earlier one reuses its layout. A layout with a header is reused at
    once, and one without only after several files have agreed on it. Raises InputError if no file
    has content, or if the files do not look like parts of one list.
    """
    found = []
    agreeing: Counter[TextLayout] = Counter()
    patterns: dict[tuple[TextLayout, str], TextLayout] = {}
    doubtful: dict[tuple[str, ...], TextLayout] = {}
    for file, data in ahead_if_remote(lambda file: (file, file.start), files):
        start = file.decoded(data)
        layout = next(
            filter(
                None, (_reused_layout(known, file, start, wanted) for known in patterns.values())
            ),
            None,
        )
        if layout:
            layout = doubtful.get(layout.first_row, layout)
        elif layout := detect_layout(file, wanted):
            agreeing[layout] += 1
            is_sure = layout.names or agreeing[layout] >= _TO_AGREE_WITHOUT_HEADER
            if is_sure and layout.has_rows and len(patterns) < _MOST_PATTERNS:
                patterns[layout, layout.opening] = layout
            if layout.doubtful_row:
                doubtful[layout.first_row] = layout
        if layout:
            found.append((file, layout))
        if len(files) > 1:
            file.forget_sample()
    if not found:
        raise EmptyInputError(f"{files[0]} is empty: it has only comments and blank lines.")
    _refuse_uncertain_mix(found, wanted)
    return found


def _reused_layout(
    known: TextLayout, file: SourceFile, start: str, wanted: ReadRequest
) -> TextLayout | None:
    """Returns the `known` layout if it also fits `file`, and else None.

    `start` is the beginning of the file's text. The file must have the same partition columns and
    the same text above its first row. Without a header, that row must also have numbers in the same
    fields and not look like a header. It then replaces `first_row` in the result.
    """
    folders = tuple(key for key in file.partition if key not in (known.names or ()))
    if folders != known.folders or not start.startswith(known.opening):
        return None
    if known.names:
        return known
    line = re.match(r"[^#%\r\n][^\r\n\0]*", start[len(known.opening) :])
    row = known.grammar.split(line[0]) if line else None
    if not row or list(map(is_number, row)) != list(map(is_number, known.first_row)):
        return None
    if not is_number(row[0]) and (named_ends(row, wanted) or sounds_like_header(row)):
        return None
    return replace(known, first_row=tuple(row), doubtful_row=None)


def _refuse_uncertain_mix(found: list[tuple[SourceFile, TextLayout]], wanted: ReadRequest) -> None:
    """Raises InputError if the layouts disagree, as when a node table or README is among them."""
    kinds = {(it.names, it.grammar, it.columns.ends): (file, it) for file, it in reversed(found)}
    for (file, one), (other_file, other) in itertools.combinations(reversed(kinds.values()), 2):
        if one.names and other.names:
            both_known = all(named_ends(layout.all_names, wanted) for layout in (one, other))
            agree = both_known or {*one.names} == {*other.names}
        else:
            # Parts cut from one file have a header in the first alone.
            agree = one.grammar == other.grammar and {*one.columns.ends} == {*other.columns.ends}
        if not agree:
            raise InputError(
                f"{file} ({one.describe()}) and {other_file} ({other.describe()}) "
                "do not look like parts of one list. Pick files with a glob."
            )
