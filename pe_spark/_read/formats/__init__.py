"""Recognises the format of input files, and calls that format's planner.

A planner returns a `ReadPlan`, which says how to read the files. Planners are imported only when
their format is met, so that no library is loaded without need.
"""

import re
from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

from pe_spark._base.errors import InputError
from pe_spark._read import unpacking
from pe_spark._read.columns import named_ends, user_and_item
from pe_spark._read.content import SourceFile
from pe_spark._read.plan import ReadPlan
from pe_spark._read.sources import EmptyInputError, FileSet
from pe_spark._read.wanted import ReadRequest

FormatPlanner = Callable[[FileSet, list[SourceFile], ReadRequest], ReadPlan]
"""Takes an input, its files and what is wanted of them, and returns the plan to read them."""

_REMARKS = r"(?:\s*+[#%][^\r\n]*+)*+\s*+"
_XML_PROLOGUE = r"(?:\s*+<(?:\?[^>]*+|!--(?:[^-]|-(?!->))*+--)>)*+\s*+"
_GML_PROLOGUE = r'(?:(?:creator|version|comment)\s+(?:"[^"]*"|\S+)\s+)*'
_DIMACS_PROLOGUE = r"(?:\s*+(?:c\b|[#%])[^\r\n]*+)*+\s*+"
_COUNTED_NEIGHBOURS = r"(?:\S++ 0\s++)*+\S++ \d++ *+[\r\n]++\S++(?: \{| *+[\r\n])"
_PAIR_AND_NEGATIVES = _REMARKS + r"\([^,()\r\n]++,[^,()\r\n]++\)[ \t,;|]++[^\s(]"


class Format(NamedTuple):
    """How one format is recognised, and which function plans its reading."""

    planner: str
    """The planner, as "module:function" within this package."""
    clue: str = ""
    """A substring that the sample must hold. It is a cheap test to make before `start`."""
    start: str | None = None
    """A regular expression for the start of the text. None if the text never selects the format."""
    check: str | None = None
    """A "module:function" that must accept the file too, where `start` is not enough to tell."""
    suffix: str = ""
    """How the file's name must end, for a format whose text cannot be told from a table."""
    needs_sample_only: bool = False
    """Whether the planner reads no more than the start of each file."""
    is_like_a_table: bool = False
    """Whether it could also be delimited text.

    Such a format is not tried if flags name the ends or say --no-header, or if nodes are wanted.
    """


# The order matters: the first format that matches wins, and "text" matches anything.
FORMATS = {
    "mtx": Format("matrix_market:plan_mtx", "%", r"\s*%%?MatrixMarket"),
    "gexf": Format("gexf:plan_gexf", "<", _XML_PROLOGUE + r"<gexf\b"),
    "graphml": Format("graphml:plan_graphml", "<", r"\s*<(?:\?xml|graphml|!)"),
    "node-link": Format("node_link:plan_node_link", "{", r'\s*\{\s*"', "node_link:recognises"),
    "jsonl": Format("json_lines:plan_jsonl", "{", r'\s*(?:\[\s*)?\{\s*"', needs_sample_only=True),
    "pajek": Format("pajek:plan_pajek", "*", _REMARKS + r"\*(?:vertices|network)\b"),
    "gml": Format("gml:plan_gml", "[", _REMARKS + _GML_PROLOGUE + r"graph\s*\["),
    "dimacs": Format(
        "dimacs:plan_dimacs", "p ", _DIMACS_PROLOGUE + r"p +[a-z]{2,8} +\d+[ \t]+\d+\s"
    ),
    "sif": Format("sif:plan_sif", "", "", suffix=".sif", is_like_a_table=True),
    "multiline-adjlist": Format(
        "adjacency:plan_multiline_adjlist",
        " ",
        _REMARKS + _COUNTED_NEIGHBOURS,
        "adjacency:recognises",
        is_like_a_table=True,
    ),
    "metis": Format(
        "metis:plan_metis",
        "",
        _REMARKS + r"\d+[ \t]+[1-9]\d*\s",
        "metis:recognises",
        is_like_a_table=True,
    ),
    "text": Format("delimited:plan_text", "", "", needs_sample_only=True),
    "adjlist": Format("adjacency:plan_adjlist"),
    "negatives": Format("negatives:plan_negatives"),
    "parquet": Format("columnar:plan_parquet"),
    "orc": Format("columnar:plan_orc"),
    "delta": Format("delta:plan_delta"),
    "xlsx": Format("excel:plan_xlsx"),
    "npz": Format("npz:plan_npz"),
}


def plan_files(source: FileSet, wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for reading the files of an input, whatever their format."""
    return plan_from_sample(source, wanted) or _plan(source, wanted)


def plan_from_sample(source: FileSet, wanted: ReadRequest) -> ReadPlan | None:
    """Returns the plan, or None if the format takes more than a sample to plan.

    The plan is cached on `source`.
    """
    if not FORMATS[format_of(source, wanted)].needs_sample_only:
        return None
    return source.remembered(("plan", wanted), lambda: _plan(source, wanted))


def format_of(source: FileSet, wanted: ReadRequest) -> str:
    """Returns the input's key in `FORMATS`: the one that --format gives, or else the detected one.

    A Delta table is always "delta". Raises InputError if it is said to be anything but Delta or
    Parquet, and EmptyInputError if the input has no file with content.
    """
    if not source.files:
        raise EmptyInputError(f"{source} is empty.")
    stated = wanted.options.format
    if source.is_delta:
        if stated not in (None, "delta", "parquet"):
            raise InputError(f"{source} is a Delta table. Leave --format out.")
        return "delta"
    return stated or source.remembered(("format", wanted), lambda: _shared_format(source, wanted))


def _shared_format(source: FileSet, wanted: ReadRequest) -> str:
    """Returns the format of the first file, and raises InputError if the last file has another."""
    files = _files(source, wanted)
    first = _recognised(files[0], wanted)
    last = _recognised(files[-1], wanted) if len(files) > 1 else first
    if first != last:
        raise InputError(
            f"{files[0]} is {first} and {files[-1]} is {last}. Pick one kind with a glob."
        )
    return first


def _plan(source: FileSet, wanted: ReadRequest) -> ReadPlan:
    name = format_of(source, wanted)
    planner: FormatPlanner = resolve_name(f"{__name__}.{FORMATS[name].planner}")
    return planner(source, _files(source, wanted), wanted)


def _files(source: FileSet, wanted: ReadRequest) -> list[SourceFile]:
    """Returns the input's files, cached so that they keep their samples between calls."""
    encoding = wanted.options.encoding
    return source.remembered(
        ("files", encoding),
        lambda: [SourceFile(file, encoding, source.partition_of(file)) for file in source.files],
    )


def _recognised(file: SourceFile, wanted: ReadRequest) -> str:
    """Returns the format of one file, going by its first bytes and then by its text.

    Raises InputError for a binary file that cannot be read, such as a tar archive.
    """
    if file.packing == ".zip":
        with file.stored() as raw:
            if zipped := unpacking.zipped_format(raw, str(file)):
                return zipped
    start = file.start
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if start.startswith(b"ORC") and re.search(rb"[\x00-\x08]", start[:200]):
        return "orc"
    if unpacking.packing_of(start) or start[257:262] == b"ustar":
        raise InputError(f"{file} is a tar file, or is packed twice. Unpack it first.")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or encrypted Excel workbook. Save it as .xlsx or CSV.")
    if "\0" in file.sample:
        raise InputError(f"{file} is in no known format. If it is text, name its --encoding.")
    if wanted.attributes is not None:
        return "jsonl" if re.match(FORMATS["jsonl"].start or "", file.sample) else "text"
    if wanted.is_list and len(wanted.ends) > 1:
        return _format_of_pairs(file, wanted)
    return _format_of_text(file, wanted)


def _format_of_pairs(file: SourceFile, wanted: ReadRequest) -> str:
    """Returns the format of a text file that lists pairs, test links or negatives.

    One --list-format serves all such lists, so it leaves alone a file that shows its own format,
    and a table whose header names the ends.
    """
    from pe_spark._read.formats import adjacency

    first_line = next(adjacency.content_lines(file.sample, comments=True), "")
    names = re.split(r"[\s,;|]+", first_line[:1000].strip())
    has_names = bool(named_ends(names, wanted) or user_and_item(names))
    stated = wanted.options.list_format
    if re.match(_PAIR_AND_NEGATIVES, file.sample):
        return "negatives"
    found = _format_of_text(file, wanted)
    if stated and not has_names and (found == "text" or FORMATS[found].is_like_a_table):
        return stated
    may_follow_links = found == "text" and wanted.links_format == "adjlist" and not has_names
    return "adjlist" if may_follow_links and adjacency.lists_neighbours(file, wanted) else found


def _format_of_text(file: SourceFile, wanted: ReadRequest) -> str:
    """Returns the first of `FORMATS` that the file's text matches."""
    is_table = wanted.states_ends or wanted.options.header is False or len(wanted.ends) == 1
    file_name = file.location.name.lower().removesuffix(file.packing)
    for name, form in FORMATS.items():
        if (
            form.start is None
            or (form.is_like_a_table and is_table)
            or form.clue not in file.sample
        ):
            continue
        if not (file_name.endswith(form.suffix) and re.match(form.start, file.sample, re.I)):
            continue
        if form.check is None or resolve_name(f"{__name__}.{form.check}")(file):
            return name
    raise AssertionError("Text matches every start.")
