"""Recognises the format of input files, and calls that format's parser.

Parsers are imported only when their format is met, so that no library is loaded without need.
"""

import re
from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

from pe_spark._base.errors import InputError
from pe_spark._read.content import ZIP_START, SourceFile
from pe_spark._read.sources import EmptyInputError, FileSet
from pe_spark._read.table import Table
from pe_spark._read.text.heading import names_the_ends
from pe_spark._read.wanted import ReadRequest

_REMARKS = r"(?:\s*+[#%][^\r\n]*+)*+\s*+"
_XML_PROLOGUE = r"(?:\s*+<(?:\?[^>]*+|!--(?:[^-]|-(?!->))*+--)>)*+\s*+"
_GML_PROLOGUE = r'(?:(?:creator|version|comment)\s+(?:"[^"]*"|\S+)\s+)*'
_DIMACS_PROLOGUE = r"(?:\s*+(?:c\b|[#%])[^\r\n]*+)*+\s*+"
_ZIPPED_FORMATS = {"xl/workbook.xml": "xlsx", "format.npy": "npz"}
_SAMPLE_CHARACTERS = 1 << 20
_COUNTED_NEIGHBOURS = r"(?:\S++ 0\s++)*+\S++ \d++ *+[\r\n]++\S++(?: \{| *+[\r\n])"
_PAIR_AND_NEGATIVES = _REMARKS + r"\([^,()\r\n]++,[^,()\r\n]++\)[ \t,;|]++[^\s(]"


class Format(NamedTuple):
    """How one format is recognised, and which function parses it."""

    parser: str
    """The parser, as "module:function" within this package."""
    clue: str = ""
    """A substring that the sample must hold. It is a cheap test to make before `start`."""
    start: str | None = None
    """A regular expression for the start of the text. None if the text never selects the format."""
    check: str | None = None
    """A "module:function" that must accept the file too, where `start` is not enough to tell."""
    suffix: str = ""
    """How the file's name must end, for a format whose text cannot be told from a table."""
    is_like_a_table: bool = False
    """Whether it could also be delimited text.

    Such a format is not tried if flags name the ends or say --no-header, or if nodes are wanted.
    """


# The order matters: the first format that matches wins, and "text" matches anything.
FORMATS = {
    "mtx": Format("matrix_market:parse_mtx", "%", r"\s*%%?MatrixMarket"),
    "gexf": Format("gexf:parse_gexf", "<", _XML_PROLOGUE + r"<gexf\b"),
    "graphml": Format("graphml:parse_graphml", "<", r"\s*<(?:\?xml|graphml|!)"),
    "node-link": Format("node_link:parse_node_link", "{", r'\s*\{\s*"', "node_link:recognises"),
    "jsonl": Format("json_lines:parse_jsonl", "{", r'\s*(?:\[\s*)?\{\s*"'),
    "pajek": Format("pajek:parse_pajek", "*", _REMARKS + r"\*(?:vertices|network)\b"),
    "gml": Format("gml:parse_gml", "[", _REMARKS + _GML_PROLOGUE + r"graph\s*\["),
    "dimacs": Format(
        "dimacs:parse_dimacs", "p ", _DIMACS_PROLOGUE + r"p +[a-z]{2,8} +\d+[ \t]+\d+\s"
    ),
    "sif": Format("sif:parse_sif", "", "", suffix=".sif", is_like_a_table=True),
    "multiline-adjlist": Format(
        "adjacency:parse_multiline_adjlist",
        " ",
        _REMARKS + _COUNTED_NEIGHBOURS,
        "adjacency:recognises",
        is_like_a_table=True,
    ),
    "metis": Format(
        "metis:parse_metis",
        "",
        _REMARKS + r"\d+[ \t]+[1-9]\d*\s",
        "metis:recognises",
        is_like_a_table=True,
    ),
    "text": Format("delimited:parse_text", "", ""),
    "adjlist": Format("adjacency:parse_adjlist"),
    "negatives": Format("negatives:parse_negatives"),
    "parquet": Format("columnar:parse_parquet"),
    "orc": Format("columnar:parse_orc"),
    "delta": Format("delta:parse_delta"),
    "xlsx": Format("excel:parse_xlsx"),
    "npz": Format("npz:parse_npz"),
}


def parse_files(source: FileSet, wanted: ReadRequest) -> Table:
    """Returns the table that the files of an input hold, whatever their format."""
    files = _files(source, wanted)
    name = FORMATS[format_of(source, wanted, files)].parser
    parser: Callable[..., Table] = resolve_name(f"{__name__}.{name}")
    return parser(source, files, wanted)


def format_of(source: FileSet, wanted: ReadRequest, files: list[SourceFile] | None = None) -> str:
    """Returns the input's key in `FORMATS`: the one that --format gives, or else the detected one.

    Raises InputError if the first file and the last differ, or if no file has content.
    """
    if not source.files:
        raise EmptyInputError(f"{source} is empty.")
    stated = wanted.options.format
    if source.is_delta and stated not in (None, "delta", "parquet"):
        raise InputError(f"{source} is a Delta table. Leave --format out.")
    if source.is_delta or stated:
        return "delta" if source.is_delta else str(stated)
    files = files or _files(source, wanted)
    first, *last = (_recognised(file, wanted) for file in dict.fromkeys([files[0], files[-1]]))
    if last and last[0] != first:
        raise InputError(
            f"{files[0]} is {first} and {files[-1]} is {last[0]}. Pick one with a glob."
        )
    return first


def _files(source: FileSet, wanted: ReadRequest) -> list[SourceFile]:
    encoding = wanted.options.encoding
    return [SourceFile(file, encoding, source.partition_of(file)) for file in source.files]


def _recognised(file: SourceFile, wanted: ReadRequest) -> str:
    """Returns the format of one file, going by its first bytes and then by its text."""
    with file.stored() as raw:
        if raw.read(len(ZIP_START)) == ZIP_START:
            from zipfile import ZipFile

            for name in {*ZipFile(raw).namelist()} & _ZIPPED_FORMATS.keys():
                return _ZIPPED_FORMATS[name]
    with file.content() as stream:
        start = stream.read(512)
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if start.startswith(b"ORC") and re.search(rb"[\x00-\x08]", start[:200]):
        return "orc"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or encrypted Excel workbook. Save it as .xlsx or CSV.")
    with file.text() as stream:
        text = stream.read(_SAMPLE_CHARACTERS)
    if "\0" in text:
        raise InputError(
            f"{file} is in no known format. If it is a tar file or is packed twice, unpack it. "
            "If it is text, name its --encoding."
        )
    if wanted.attributes is not None:
        return "jsonl" if re.match(FORMATS["jsonl"].start or "", text) else "text"
    found = _format_of_text(file, text, wanted)
    return (
        _format_of_pairs(file, text, found, wanted)
        if wanted.is_list and len(wanted.ends) > 1
        else found
    )


def _format_of_pairs(file: SourceFile, text: str, found: str, wanted: ReadRequest) -> str:
    """Returns the format of a list of pairs, test links or negatives, whose text shows `found`.

    One --list-format serves all such lists, so it leaves alone a file that shows its own format,
    and a table whose header names the ends.
    """
    from pe_spark._read.formats import adjacency

    if re.match(_PAIR_AND_NEGATIVES, text):
        return "negatives"
    first_line = next(adjacency.content_lines(text, comments=True), "")
    if names_the_ends(re.split(r"[\s,;|]+", first_line[:1000].strip()), wanted):
        return found
    if wanted.options.list_format and (found == "text" or FORMATS[found].is_like_a_table):
        return wanted.options.list_format
    may_follow_links = found == "text" and wanted.links_format == "adjlist"
    return "adjlist" if may_follow_links and adjacency.lists_neighbours(file, wanted) else found


def _format_of_text(file: SourceFile, text: str, wanted: ReadRequest) -> str:
    """Returns the first of `FORMATS` that the file's text matches."""
    is_table = wanted.states_ends or wanted.options.header is False or len(wanted.ends) == 1
    file_name = re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", file.location.name.lower())
    for name, form in FORMATS.items():
        if form.start is None or (form.is_like_a_table and is_table) or form.clue not in text:
            continue
        if not (file_name.endswith(form.suffix) and re.match(form.start, text, re.I)):
            continue
        if form.check is None or resolve_name(f"{__name__}.{form.check}")(text):
            return name
    raise AssertionError("Text matches every start.")
