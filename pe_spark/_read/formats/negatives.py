"""Parses rows of one test pair and its negatives, such as `(7,25) 1064 174 2791`.

Recommenders' leave-one-out splits are published in this form. Each negative is another target for
the pair's source.
"""

import re

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.adjacency import content_lines, fields_of
from pe_spark._read.sources import FileSet
from pe_spark._read.table import Table, Trait, in_memory
from pe_spark._read.text.heading import Row
from pe_spark._read.wanted import NEGATIVE_OF_A_LINK, ReadRequest

_BRACKETED_PAIR = r"\s*\(([^,()]*),([^,()]*)\)[\s,;|]*(.*)"


def parse_negatives(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> Table:
    """Returns the pairs that are wanted of these files.

    Test links are each row's first pair, and negatives are the others. Any other list has both.
    """
    columns: dict[str, list[str]] = {end: [] for end in NEGATIVE_OF_A_LINK}
    for node, target, *negatives in (row for file in files for row in _rows(file, wanted)):
        targets = [target, *negatives]
        targets = [target] if wanted.are_links else negatives if wanted.are_negatives else targets
        columns["src"] += [node] * len(targets)
        columns["dst"] += targets
        columns["pos_dst"] += [target] * len(targets)
    columns["pos_src"] = columns["src"]
    pairs = pa.table({end: pa.array(columns[end], pa.string()) for end in wanted.ends})
    traits = Trait.SPELLED | Trait.ENDS_FIRST | Trait.NAMES_TEST_LINKS
    return in_memory(str(source), "test pairs, each with its negatives", pairs, traits)


def _rows(file: SourceFile, wanted: ReadRequest) -> list[Row]:
    """Returns each line's ids: the test pair's two, then the negatives. Raises for a bad line."""
    options = wanted.options
    lines = [*content_lines(file.whole_text(), options.comments is not False)][
        bool(options.header) :
    ]
    bracketed = [re.fullmatch(_BRACKETED_PAIR, line) for line in lines]
    if any(bracketed):
        # Python prints a tuple and a list as ('a', 'b') ['c', 'd'].
        parts = [
            [*own.group(1, 2), *re.split(r"[\s,;|]+", own[3])] if own else [] for own in bracketed
        ]
        rows = [[*filter(None, (value.strip(" []'\"") for value in row))] for row in parts]
    else:
        rows = fields_of(lines, options, file)
    for line in (line for line, row in zip(lines, rows, strict=False) if len(row) < 2):
        raise InputError(
            f"{file} has {line[:200]!r} where a test pair and its negatives should be. Mend it."
        )
    return rows
