"""Parses delimited text: CSV, TSV, SNAP, KONECT and the like."""

from functools import reduce
from operator import or_

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile, look_at_each
from pe_spark._read.sources import EmptyInputError, FileSet
from pe_spark._read.table import SAMPLE_ROWS, Table, Trait
from pe_spark._read.text.layout import Layout, layout_of
from pe_spark._read.text.lines import LineFormat, LineScan
from pe_spark._read.wanted import ReadRequest

_START_BYTES = 4096
"""Enough to find the header of a file that is not the first."""


def parse_text(source: FileSet, files: list[SourceFile], wanted: ReadRequest) -> Table:
    """Returns the table in delimited files. Each may have a header, with its own order of names."""
    sampled = ((n, layout_of(file, file.sample, wanted)) for n, file in enumerate(files))
    number, first = next(((n, layout) for n, layout in sampled if layout), (0, None))
    if first is None:
        raise EmptyInputError(f"{source} is empty: it has only comments and blank lines.")
    files = files[number:]
    top = "".join(f"{line}\n" for line in files[0].sample.split("\n", first.skip)[:-1])

    def later_layout(file: SourceFile) -> Layout | None:
        start = next(file.blocks(len(top) + _START_BYTES), b"").decode(errors="replace")
        if first.names and start.startswith(top):
            return first
        found = None if first.names else layout_of(file, start, wanted, first)
        return found or layout_of(file, file.sample, wanted, first)

    layouts = [first, *look_at_each(later_layout, files[1:])]
    parts = [(file, layout) for file, layout in zip(files, layouts, strict=True) if layout]
    keys = first.parser.keys
    own = first.names or [*[""] * (first.parser.width - len(keys)), *keys]
    folders = [*dict.fromkeys(key for file in files for key in file.partition if key not in own)]
    names = [*own, *folders]

    def line_format(file: SourceFile, layout: Layout) -> LineFormat:
        fields = _fields(layout, first)
        if fields is None:
            raise InputError(
                f"{files[0]} ({first}) and {file} ({layout}) do not have the same columns. "
                "Pick files with a glob."
            )
        constants = {at: file.partition.get(name) for at, name in enumerate(names)}
        return LineFormat(str(file), layout.parser, fields, constants, layout.skip)

    has_line_breaks = wanted.options.quotes or any(own.has_line_breaks for _, own in parts)
    scan = LineScan([(file, line_format(file, own)) for file, own in parts], has_line_breaks)
    traits = reduce(or_, (layout.traits for _, layout in parts), Trait.SPELLED)
    sample = scan.sample(len(names), SAMPLE_ROWS)
    return Table(str(source), str(first), names, sample, scan, traits, folders=len(folders))


def _fields(layout: Layout, first: Layout) -> dict[int, int] | None:
    """Returns the field that each of the first file's columns has here, or None if they differ."""
    if layout.names == first.names or layout.names is None:
        # Parts that were cut from one file have a header in the first alone.
        is_alike = layout.names or layout.parser.delimiter == first.parser.delimiter
        width = min(layout.parser.width, first.parser.width)
        return {number: number for number in range(width)} if is_alike else None
    own = {name.lower(): number for number, name in enumerate(layout.names)}
    shared = {at: own[it.lower()] for at, it in enumerate(first.names or ()) if it.lower() in own}
    return shared if len(shared) >= min(len(own), first.parser.width, 2) else None
