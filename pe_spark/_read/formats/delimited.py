"""Plans the reading of delimited text: CSV, TSV, SNAP, KONECT and the like."""

from dataclasses import replace

from pe_spark._base.errors import InputError
from pe_spark._read.checks.tally import Observation, RowTally
from pe_spark._read.content import SourceFile
from pe_spark._read.plan import Doubt, ReadPlan, Trait
from pe_spark._read.sources import FileSet
from pe_spark._read.text.counts import totals_that_fit_counts
from pe_spark._read.text.fields import SPACES
from pe_spark._read.text.headers import is_numbering
from pe_spark._read.text.layout import TextLayout, detect_layout
from pe_spark._read.text.lines import LineFormat, LineScan
from pe_spark._read.text.parts import detect_layouts
from pe_spark._read.text.splitting import DelimitedSplitter
from pe_spark._read.wanted import ReadRequest

JOINED_LINES_BYTES = 1 << 27
"""Only an input smaller than this is read a second time, to look for fields with line breaks."""
_LINE_FAULTS = (Observation.MISSING_END, Observation.BROKEN_QUOTING, Observation.EXTRA_FIELDS)


def plan_text(_: FileSet, files: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for delimited files, with layouts that are detected from samples."""
    found = detect_layouts(files, wanted)
    if len(files) == 1 and not wanted.is_list and not found[0][1].has_rows:
        raise InputError(f"{files[0]} is empty: it has a header and no links.")
    return _plan(found, wanted, joined=False, is_counted=False)


def _plan(
    found: list[tuple[SourceFile, TextLayout]], wanted: ReadRequest, joined: bool, is_counted: bool
) -> ReadPlan:
    """Returns the plan for files with the given layouts.

    `joined` lets quoted fields run across lines. `is_counted` says that the layout was detected
    with the file's number of rows known. The plan's `revised` turns either on if a full read calls
    for it.
    """

    def revised(tally: RowTally) -> ReadPlan | None:
        # A line with an open quote may be the start of a field that has line breaks.
        if (
            not joined
            and tally.observations[Observation.BROKEN_QUOTING]
            and _is_small([f for f, _ in found])
        ):
            return _plan(found, wanted, True, is_counted)
        # A first row of numbers may prove to be a line of counts, once the rows are counted.
        (file, layout), *others = found
        total = tally.rows.total() + sum(
            tally.observations[observation] for observation in _LINE_FAULTS
        )
        if is_counted or others or total not in totals_that_fit_counts(layout.first_row):
            return None
        counted = detect_layout(file, wanted, total)
        return (
            _plan([(file, counted)], wanted, joined, True)
            if counted and counted != layout
            else None
        )

    layouts = list(dict.fromkeys(layout for _, layout in found))
    traits = _shared_traits(found)
    descriptions = list(dict.fromkeys(layout.describe() for layout in layouts))
    description = "; ".join(descriptions[:3])
    if len(descriptions) > 3:
        description += "; and others"
    if Trait.NUMBERED_BY_SIDE in traits and not wanted.options.bipartite:
        description += ", two-mode, so ids are marked left: and right:"
    first = layouts[0]
    plan = ReadPlan(
        LineScan(_origins(found, wanted), joined),
        description,
        header=first.columns.header(first.all_names if first.names else None),
        traits=traits,
        headings=tuple(dict.fromkeys(line for layout in layouts for line in layout.headings)),
        doubts=tuple(Doubt(str(file), it.doubtful_row) for file, it in found if it.doubtful_row),
        revised=revised,
    )
    if wanted.options.header is not None:
        return plan
    return replace(plan, pandas_header_files=sum(_is_like_pandas(it) for _, it in found))


def _origins(
    found: list[tuple[SourceFile, TextLayout]], wanted: ReadRequest
) -> list[tuple[SourceFile, LineFormat]]:
    """Returns each file with what is needed to split its lines. Equal layouts share a splitter."""
    splitters: dict[TextLayout, DelimitedSplitter] = {}
    origins = []
    for file, layout in found:
        roles = layout.columns.by_role(wanted)
        if layout not in splitters:
            splitters[layout] = DelimitedSplitter.of(
                layout, roles, wanted.options.comments is not False
            )
        constants = {
            role: file.partition[layout.folders[position - layout.own_columns]]
            for role, position in roles.items()
            if position >= layout.own_columns
        }
        origins.append((file, LineFormat(str(file), splitters[layout], constants)))
    return origins


def _shared_traits(found: list[tuple[SourceFile, TextLayout]]) -> frozenset[Trait]:
    """Returns the traits that any file has, with DIRECTED overriding UNDIRECTED.

    One file is enough, because the parts of a split file have its comments in the first alone.
    """
    traits = frozenset().union(*(layout.traits for _, layout in found))
    return traits - {Trait.UNDIRECTED} if Trait.DIRECTED in traits else traits


def _is_like_pandas(layout: TextLayout) -> bool:
    """Returns whether the file starts with 0,1,..., which may be pandas' default header."""
    is_bare = not layout.opening and layout.grammar.delimiter != SPACES
    return is_bare and len(layout.first_row) > 1 and is_numbering(list(layout.first_row))


def _is_small(files: list[SourceFile]) -> bool:
    """Returns whether the files together unpack to less than `JOINED_LINES_BYTES`."""
    bytes_left = JOINED_LINES_BYTES
    for file in files:
        bytes_left -= file.size_up_to(bytes_left)
        if bytes_left <= 0:
            return False
    return True
