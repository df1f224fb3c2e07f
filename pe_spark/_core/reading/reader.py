"""The one way in for links, pairs, node lists and test sets."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pe_spark._core.errors import InputError
from pe_spark._core.reading import networks
from pe_spark._core.reading.checks import KnowsIds, Rows, check, survey
from pe_spark._core.reading.sources import (
    JOINED_LINES_BYTES,
    TABLE_PREFIX,
    FileSet,
    SourceFile,
    find_files,
)
from pe_spark._core.reading.text import detect_layouts, scan_delimited, scan_json_lines
from pe_spark._core.reading.typed import scan_frame, scan_object, scan_table
from pe_spark._core.reading.wanted import Scan, Wanted
from pe_spark._runners.spark.arrow import is_spark_frame, union
from pe_spark._runners.spark.files import locate
from pe_spark._runners.spark.graphframes import is_graph_frame
from pe_spark._runners.spark.workspace import Workspace

_DAMAGE = re.compile(
    r"[^\n]*(Unexpected end of|not a Parquet file|CANNOT_READ_FILE_FOOTER|Malformed ORC|"
    r"CANNOT_MERGE|Failed merging|incorrect data check|ZipException|EOFException|"
    r"PARQUET_TYPE_ILLEGAL|Illegal Parquet type|Conflicting directory|TABLE_OR_VIEW_NOT_FOUND|"
    r"PARSE_SYNTAX_ERROR|INVALID_IDENTIFIER|COLUMN_ALREADY_EXISTS|AMBIGUOUS_REFERENCE)[^\n]*"
)


def read_rows(
    source: Any, wanted: Wanted, workspace: Workspace, knows: KnowsIds | None = None
) -> Rows:
    """`knows` says whether any of some ids is in the graph, which settles doubts about a list."""
    spark = workspace.spark
    if isinstance(source, str | os.PathLike) and not str(source).startswith(TABLE_PREFIX):
        source = find_files(locate(os.fspath(source), lambda: spark))
    name = str(source) if isinstance(source, str | FileSet) else f"the {type(source).__name__}"
    with blaming_the_input(name):
        scan = _scan(spark, source, wanted, name)
        if scan.is_text:
            scan.frame = workspace.cache(scan.frame)
        facts = survey(scan, wanted)
        if scan.is_text and facts.broken and _is_small(_files(source, wanted)):
            # A line with an open quote may be the start of a field that has line breaks.
            scan = scan_delimited(spark, _files(source, wanted), wanted, on_driver=True)
            facts = survey(scan, wanted)
        return check(scan, facts, wanted, name, knows)


def preview(source: FileSet, wanted: Wanted) -> None:
    """Raise what a sample alone shows to be wrong, which does not take Spark."""
    files = _files(source, wanted)
    form = _format(files, wanted)
    if form == "text":
        layouts, _ = detect_layouts(files, wanted)
        [(layout, group), *_] = layouts.items()
        if len(files) == 1 and not wanted.is_list and not layout.has_rows:
            raise InputError(f"{group[0]} is empty: it has a header and no links.")


def _scan(spark: SparkSession, source: Any, wanted: Wanted, name: str) -> Scan:
    if isinstance(source, FileSet):
        return _scan_files(spark, source, wanted)
    if isinstance(source, str):
        return scan_frame(spark.table(source.removeprefix(TABLE_PREFIX)), wanted, name, "table")
    if is_graph_frame(source):
        ends = replace(wanted.options, source_column="src", target_column="dst")
        return scan_frame(source.edges, replace(wanted, options=ends), name, "GraphFrame")
    if is_spark_frame(source):
        return scan_frame(source, wanted, name, "DataFrame")
    return scan_object(spark, source, wanted)


def _scan_files(spark: SparkSession, source: FileSet, wanted: Wanted) -> Scan:
    files = _files(source, wanted)
    form = _format(files, wanted)
    if form == "text":
        return scan_delimited(spark, files, wanted)
    if form == "jsonl":
        return scan_json_lines(spark, files, wanted)
    if form in ("parquet", "orc"):
        frame = _columnar(spark, source, form)
        label = "Parquet" if form == "parquet" else "ORC"
        return scan_frame(frame, wanted, str(source), label, F.col("_metadata.file_path"))
    if len(wanted.ends) == 1:
        raise InputError(f"{source} is a network. A list of nodes has one id a row.")
    scans = []
    for file in files:
        src, dst, description, weighted = networks.READERS[form](file)
        data = {"src": src, "dst": dst}
        scans.append(scan_table(spark, data, wanted, str(file), description, weighted))
    return replace(scans[0], frame=union([scan.frame for scan in scans]), is_text=True)


def _columnar(spark: SparkSession, source: FileSet, form: str) -> DataFrame:
    """Merging schemas keeps a column that only some files have from being missed."""
    reader = spark.read.format(form).option("mergeSchema", len(source.files) > 1)
    if source.location.is_folder() and any("=" in file.parent.name for file in source.files):
        return reader.load(source.location.pattern)
    if any(file.name.startswith(("_", ".")) for file in source.files):
        raise InputError(f"Spark passes over names that start with _ or a dot. Rename {source}.")
    return reader.option("recursiveFileLookup", True).load([f.pattern for f in source.files])


def _files(source: FileSet, wanted: Wanted) -> list[SourceFile]:
    return [SourceFile(location, wanted.options.encoding) for location in source.files]


def _format(files: list[SourceFile], wanted: Wanted) -> str:
    if wanted.options.format:
        return wanted.options.format
    first, last = files[0].format(), files[-1].format()
    if first != last:
        raise InputError(
            f"{files[0]} is {first} and {files[-1]} is {last}. Pick one kind with a glob."
        )
    return first


def _is_small(files: list[SourceFile]) -> bool:
    room = JOINED_LINES_BYTES
    for file in files:
        room -= file.size_up_to(room)
    return room > 0


@contextmanager
def blaming_the_input(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        damage = _DAMAGE.search(str(error))
        if damage is None:
            raise
        raise InputError(f"{name} cannot be read: {damage[0].strip()[-300:]}") from None
