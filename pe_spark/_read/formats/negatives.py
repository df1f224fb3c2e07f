"""Reads rows of one test pair and its negatives, such as `(7,25) 1064 174 2791`.

Recommenders' leave-one-out splits are published in this form. Each negative is another target for
the pair's source.
"""

import re
from collections.abc import Iterator

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.columns import Header
from pe_spark._read.content import SourceFile, wrong_encoding
from pe_spark._read.formats.adjacency import content_lines
from pe_spark._read.plan import InMemoryScan, ReadPlan
from pe_spark._read.sources import FileSet
from pe_spark._read.text.delimiters import first_delimiter_in
from pe_spark._read.text.fields import Grammar, Row
from pe_spark._read.text.lines import is_garbled
from pe_spark._read.wanted import NEGATIVE_OF_A_LINK, ReadRequest

_BRACKETED_PAIR = r"\s*\(([^,()]*),([^,()]*)\)(.*)"


def plan_negatives(_: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for the pairs that are wanted of these files.

    Test links are each row's first pair, and negatives are the others. Any other list has both.
    """
    return ReadPlan(
        InMemoryScan([(str(file), _table(file, wanted)) for file in files]),
        "test pairs, each with its negatives",
        header=Header(names_test_links=True),
    )


def _table(file: SourceFile, wanted: ReadRequest) -> pa.Table:
    """Returns one file's pairs as text, in the columns `wanted.ends`."""
    columns: dict[str, list[str]] = {end: [] for end in NEGATIVE_OF_A_LINK}
    for source, target, *negatives in _rows(file, wanted):
        if wanted.are_links:
            targets = [target]
        elif wanted.are_negatives:
            targets = negatives
        else:
            targets = [target, *negatives]
        columns["src"] += [source] * len(targets)
        columns["dst"] += targets
        columns["pos_dst"] += [target] * len(targets)
    columns["pos_src"] = columns["src"]
    return pa.table({end: pa.array(columns[end], pa.string()) for end in wanted.ends})


def _rows(file: SourceFile, wanted: ReadRequest) -> Iterator[Row]:
    """Yields each line's ids: the test pair's two, then the negatives. Raises for a bad line."""
    options = wanted.options
    lines = list(content_lines(file.whole_text(), options.comments is not False))
    for line in lines[1:] if options.header else lines:
        if is_garbled(line):
            raise wrong_encoding(str(file), "utf-8", line[:200])
        bracketed = re.fullmatch(_BRACKETED_PAIR, line)
        pair, rest = (bracketed.group(1, 2), bracketed[3]) if bracketed else ((), line)
        mark = options.delimiter or first_delimiter_in(rest)
        fields = Grammar(mark, options.quotes is not False).split(rest)
        if bracketed and fields:
            # Python prints a tuple and a list as ('a', 'b') ['c', 'd'].
            fields = [*filter(None, (field.strip(" []'") for field in fields))]
        row = [*(end.strip(" '\"") for end in pair), *(fields or ())]
        if fields is None or len(row) < 2 or not all(row):
            raise InputError(
                f"{file} has {line[:200]!r} where a test pair and its negatives should be. Mend it."
            )
        yield row
