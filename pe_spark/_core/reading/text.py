"""Delimited text and JSON Lines, split by Spark."""

import itertools
import json
from collections import defaultdict

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from pe_spark._core.errors import InputError
from pe_spark._core.reading import wanted as kinds
from pe_spark._core.reading.columns import choose_by_name, named_ends
from pe_spark._core.reading.fields import PADDING, SPACES, WHOLE_LINE, Grammar, value_of
from pe_spark._core.reading.layout import Layout, detect_layout
from pe_spark._core.reading.sources import MAX_LINE, SourceFile
from pe_spark._core.reading.wanted import Scan, Wanted, with_kinds
from pe_spark._runners.spark.arrow import distribute, union

_FILES_SAMPLED = 64
_REPLACEMENT = "\ufffd"

Layouts = dict[Layout, list[SourceFile]]


def detect_layouts(
    files: list[SourceFile], wanted: Wanted
) -> tuple[Layouts, list[tuple[str, tuple[str, ...]]]]:
    """The files by layout, and their doubtful first rows.

    Once many files in a row agree and have no header that could differ, the rest are assumed to.
    """
    layouts: Layouts = defaultdict(list)
    doubtful = []
    for place, file in enumerate(files):
        if place >= _FILES_SAMPLED and len(layouts) == 1 and not next(iter(layouts)).names:
            next(iter(layouts.values())).extend(files[place:])
            break
        if layout := detect_layout(file, wanted):
            layouts[layout].append(file)
            doubtful += [(str(file), layout.doubtful_row)] if layout.doubtful_row else []
        file.forget_sample()
    if not layouts:
        raise InputError(f"{files[0]} is empty: it has only comments and blank lines.")
    _refuse_uncertain_mix(layouts, wanted)
    return layouts, doubtful


def _refuse_uncertain_mix(layouts: Layouts, wanted: Wanted) -> None:
    """Catches a table of nodes or a README beside the links."""
    for one, other in itertools.combinations(layouts, 2):
        if one.names and other.names:
            both_known = all(named_ends(layout.names or (), wanted) for layout in (one, other))
            agree = both_known or {*one.names} == {*other.names}
        else:
            # Parts cut from one file have a header in the first alone.
            agree = one.grammar == other.grammar and {*one.columns.ends} == {*other.columns.ends}
        if not agree:
            raise InputError(
                f"{layouts[one][0]} ({one.describe()}) and {layouts[other][0]} "
                f"({other.describe()}) do not look like parts of one list. Pick files with a glob."
            )


def scan_delimited(
    spark: SparkSession, files: list[SourceFile], wanted: Wanted, on_driver: bool = False
) -> Scan:
    """`on_driver` also joins the lines that a quoted field runs across, which Spark cannot."""
    layouts, doubtful = detect_layouts(files, wanted)
    comments = wanted.options.comments is not False
    frames = [
        _split(_lines(spark, group, layout.grammar, comments, on_driver), layout, wanted)
        for layout, group in layouts.items()
    ]
    return Scan(
        union(frames),
        "; ".join(dict.fromkeys(layout.describe() for layout in layouts)),
        is_text=True,
        weighted=any(layout.columns.weighted for layout in layouts),
        headings=[
            line for layout, group in layouts.items() for line in layout.headings * len(group)
        ],
        doubtful=doubtful,
    )


def _lines(
    spark: SparkSession, files: list[SourceFile], grammar: Grammar, comments: bool, on_driver: bool
) -> DataFrame:
    frames, distributed = [], []
    for file in files:
        if not on_driver and file.encoding in ("utf-8", "ascii") and file.spark_can_open:
            distributed.append(file.location.pattern)
        else:
            records = pa.array(grammar.records(file.whole_text(), comments), pa.string())
            lines = distribute(spark, pa.table({"value": records}))
            frames.append(lines.select("value", F.lit(str(file)).alias("file")))
    if distributed:
        lines = spark.read.option("recursiveFileLookup", True).text(distributed)
        frames.append(lines.select("value", F.col("_metadata.file_path").alias("file")))
    return union(frames)


def _split(lines: DataFrame, layout: Layout, wanted: Wanted) -> DataFrame:
    line, fields, mark = F.col("value"), F.col("fields"), layout.grammar.delimiter
    rows = lines.where(F.btrim(line, F.lit(PADDING + mark + "\x1a")) != "").select(
        "*", layout.grammar.split_column(line).alias("fields")
    )
    values = {
        name: value_of(fields, i) for name, i in zip(wanted.ends, layout.columns.ends, strict=True)
    }
    if (place := layout.columns.time) is not None:
        values["time"] = F.concat_ws(
            " ", *(value_of(fields, place + n) for n in range(layout.time_fields))
        )
    rows = rows.select("*", *(column.alias(name) for name, column in values.items()))

    kind = F.when(F.octet_length(line) > MAX_LINE, kinds.TOO_LONG)
    if layout.headings:
        kind = kind.when(
            line.isin(*{h.replace("\ufeff", "") for h in layout.headings}), kinds.HEADING
        )
    if wanted.options.comments is not False:
        start = F.substring(F.btrim(line, F.lit(PADDING)), 1, 1)
        row_like = line.rlike(r"^\s*[#%][^\s#%]") & (F.size(fields) == F.lit(layout.width))
        comment = F.when(row_like, kinds.ROW_LIKE_COMMENT).otherwise(kinds.COMMENT)
        kind = kind.when(start.isin("#", "%"), comment)
    kind = kind.when(fields.isNull(), kinds.BROKEN_QUOTING)
    if layout.width is not None:
        extra = F.array_join(F.slice(fields, layout.width + 1, MAX_LINE), "")
        harmless = r"^[#{]" if mark == SPACES else r'\A[ \t"]*\z'
        kind = kind.when(
            (F.size(fields) > layout.width) & ~extra.rlike(harmless), kinds.EXTRA_FIELDS
        )

    result = {name: F.col(name) for name in values}
    if layout.two_mode:
        for name, side in zip(wanted.ends, ("left:", "right:"), strict=False):
            result[name] = F.concat(F.lit(side), F.col(name))
    return with_kinds(rows, result, _check_ends(kind, wanted), F.col("file"), line)


def _check_ends(kind: Column, wanted: Wanted) -> Column:
    line = F.col("value")
    for end in map(F.col, wanted.ends):
        kind = kind.when(end.isNull() | (end == ""), kinds.MISSING_END)
    # Java decodes an invalid byte as U+FFFD, so a round trip through it changes the line.
    suspect = F.concat(*wanted.ends).rlike(_REPLACEMENT)
    garbled = suspect & (F.regexp_replace(line, _REPLACEMENT, _REPLACEMENT) != line)
    return kind.when(garbled, kinds.GARBLED).otherwise(kinds.ROW)


def scan_json_lines(spark: SparkSession, files: list[SourceFile], wanted: Wanted) -> Scan:
    objects = [found for line in files[0].sample.splitlines()[:100] if (found := _object(line))]
    if not objects:
        raise InputError(f"{files[0]} is not JSON Lines. Write one object a line, with no array.")
    names = list(dict.fromkeys(key for found in objects for key in found))
    columns = choose_by_name(names, wanted, str(files[0]))
    keys = {name: names[i] for name, i in zip(wanted.ends, columns.ends, strict=True)}
    if columns.time is not None:
        keys["time"] = names[columns.time]

    # Numbers are read as their spelling, so that none is rounded.
    schema = StructType([StructField(key, StringType()) for key in keys.values()])
    line = F.col("value")
    lines = _lines(spark, files, Grammar(WHOLE_LINE), comments=False, on_driver=False)
    rows = (
        lines.where(F.btrim(line, F.lit(PADDING)) != "")
        .select("*", F.from_json(line, schema).alias("object"))
        .select("*", *(F.col("object")[key].alias(name) for name, key in keys.items()))
    )
    kind = F.when(~line.rlike(r"^\s*\{.*\}\s*$") | line.rlike(_TWO_OBJECTS), kinds.NOT_AN_OBJECT)
    values = {name: F.col(name) for name in keys}
    ids = [found.get(keys[end]) for found in objects for end in wanted.ends]
    if any(isinstance(value, dict | list) for value in ids):
        raise InputError(f"{files[0]} has lists or objects for ids. Write one link a line.")
    return Scan(
        with_kinds(rows, values, _check_ends(kind, wanted), F.col("file"), line),
        f"JSON Lines, {columns.describe(names)}",
        is_text=True,
        may_be_integers=not any(isinstance(value, str) for value in ids),
        weighted=columns.weighted,
    )


# Spark would read the first of two objects on one line and drop the second.
_TWO_OBJECTS = r'^(?:[^"}]++|"(?:[^"\\]++|\\.)*+"|\}(?!\s*\{))*+\}\s*\{'


def _object(line: str) -> dict[str, object] | None:
    try:
        found = json.loads(line)
    except ValueError:
        return None
    return found if isinstance(found, dict) else None
