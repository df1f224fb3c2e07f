"""One pass over the scanned rows, which counts them and stops at anything misread."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from pe_spark._core.errors import InputError
from pe_spark._core.reading import wanted as kinds
from pe_spark._core.reading.sources import MAX_LINE, wrong_encoding
from pe_spark._core.reading.times import with_numeric_times
from pe_spark._core.reading.wanted import Scan, Wanted
from pe_spark._runners.spark.arrow import one_row

log = logging.getLogger(__name__)

_PROBLEMS = {
    kinds.MISSING_END: "a missing end",
    kinds.BROKEN_QUOTING: "broken quoting",
    kinds.EXTRA_FIELDS: "more fields than the other rows",
    kinds.TOO_LONG: f"more than the limit of {MAX_LINE:,} bytes",
    kinds.NOT_AN_OBJECT: "something other than one JSON object",
}

KnowsIds = Callable[[tuple[str, ...]], bool]


@dataclass(frozen=True)
class Rows:
    """Good rows: the wanted ends, in the user's type, and `time` if it was wanted."""

    frame: DataFrame
    source: str
    description: str
    count: int
    loops: int
    skipped: int
    comments: int
    weighted: bool
    id_bytes: int
    """Roughly what the ends of one row take in Arrow."""

    def summary(self) -> str:
        extras = f", {self.comments:,} comment lines" if self.comments else ""
        extras += f", {self.skipped:,} bad rows skipped" if self.skipped else ""
        return f"Read {self.source} ({self.description}): {self.count:,} rows{extras}"


def survey(scan: Scan, wanted: Wanted) -> Any:
    kind, ends = F.col("kind"), [F.col(end) for end in wanted.ends]
    first, last = wanted.ends[0], wanted.ends[-1]
    is_row, is_bad = kind == kinds.ROW, kind >= kinds.MISSING_END

    def rows_with(condition: Callable[[Column], Column]) -> Column:
        return F.count_if(is_row & (condition(ends[0]) | condition(ends[-1])))

    facts = {
        "rows": F.count_if(is_row),
        "loops": F.count_if(is_row & (ends[0] == ends[-1])),
        "bad": F.count_if(is_bad),
        "worst": F.max(F.when(is_bad, F.struct(kind, F.col("line")))),
    }
    if scan.frame.schema[first].dataType == StringType():
        facts["id_length"] = F.avg(F.when(is_row, F.octet_length(F.concat(*ends))))
    if scan.is_text:
        facts |= {
            "broken": F.count_if(kind == kinds.BROKEN_QUOTING),
            "comments": F.count_if(kind.isin(kinds.COMMENT, kinds.ROW_LIKE_COMMENT)),
            "row_like": F.min(F.when(kind == kinds.ROW_LIKE_COMMENT, F.col("line.content"))),
            "headings": F.count_if(kind == kinds.HEADING),
            "marked": rows_with(lambda end: F.substring(end, 1, 1).isin("#", "%")),
            "not_integer": F.count_if(
                is_row & (as_integer(first).isNull() | as_integer(last).isNull())
            ),
            "undotted": rows_with(lambda end: ~end.contains(".")),
            "like_float": rows_with(lambda end: end.endswith(".0") & end.rlike(r"^-?\d+\.0$")),
            "not_ascii": rows_with(lambda end: F.length(end) != F.octet_length(end)),
        }
    for number, (_, row) in enumerate(scan.doubtful):
        facts[f"uses{number}"] = F.count_if(is_row & (ends[0].isin(*row) | ends[-1].isin(*row)))
    return one_row(scan.frame, **facts)


def as_integer(column: str) -> Column:
    """The 64-bit integer whose spelling this is, or null: 007 and +7 stay text."""
    number = F.expr(f"try_cast(cast({column} as string) as bigint)")
    return F.when(number.cast("string") == F.col(column).cast("string"), number)


def check(scan: Scan, facts: Any, wanted: Wanted, source: str, knows: KnowsIds | None) -> Rows:
    _refuse_bad_rows(facts, wanted)
    if scan.is_text:
        _refuse_ambiguity(scan, facts, wanted, source, knows)
    columns = [*wanted.ends, *["time"] * wanted.time]
    frame = scan.frame.where(F.col("kind") == kinds.ROW).select(*columns)
    count, loops, skipped = facts.rows, facts.loops, facts.bad

    convert = _id_conversion(scan, facts)
    if convert:
        frame = frame.withColumns({end: convert(end) for end in wanted.ends})
    if wanted.time:
        frame, untimed = _timed(frame, wanted, source)
        count, skipped = count - untimed, skipped + untimed
    if len(wanted.ends) == 2 and (count < facts.rows or (scan.is_text and facts.not_ascii)):
        loops = frame.where(F.col("src") == F.col("dst")).count()
    comments = facts.comments if scan.is_text else 0
    has_text_ids = frame.schema[0].dataType == StringType()
    id_bytes = 8 + round(facts.id_length or 0) if has_text_ids else 16
    return Rows(
        frame, source, scan.description, count, loops, skipped, comments, scan.weighted, id_bytes
    )


def _refuse_bad_rows(facts: Any, wanted: Wanted) -> None:
    if not facts.bad:
        return
    kind, (uri, content) = facts.worst
    file = unquote(uri.removeprefix("file://").removeprefix("file:")) if "file:" in uri else uri
    if kind == kinds.GARBLED:
        raise wrong_encoding(file, "utf-8", content)
    counted = f"{facts.bad:,} bad row{'s' * (facts.bad > 1)}"
    example = f"{file} has a row with {_PROBLEMS[kind]}: {content!r}"
    if wanted.options.skip_bad_rows:
        log.warning("Skipped %s. %s.", counted, example)
        return
    remedy = "Mend the input, or go on without such rows with --skip-bad-rows."
    if kind == kinds.EXTRA_FIELDS:
        remedy += (
            f" If the input is an adjacency list, convert it; if its ids hold the separator, "
            f"quote them or give --{wanted.flag('delimiter')}."
        )
    raise InputError(f"{example} ({counted} in all). {remedy}")


def _refuse_ambiguity(
    scan: Scan, facts: Any, wanted: Wanted, source: str, knows: KnowsIds | None
) -> None:
    if (
        knows
        and len(wanted.ends) == 1
        and wanted.options.header is None
        and knows(tuple(scan.headings))
    ):
        raise InputError(
            f"{source} starts with {scan.headings[0]!r}, which could be a header or a node of the "
            f"graph. Say which with {wanted.header_flags}."
        )
    first_rows = [row for _, row in scan.doubtful]
    for number, (file, row) in enumerate(scan.doubtful):
        if facts[f"uses{number}"] <= first_rows.count(row) and not (knows and knows(row)):
            raise InputError(
                f"{file}: the first row, {', '.join(row)!r}, could be a header or a link, as its "
                f"values appear nowhere else. Say which with {wanted.header_flags}."
            )
    if facts.row_like and wanted.options.comments is None:
        first_word = (facts.row_like.strip(),)
        if facts.marked or (knows and len(wanted.ends) == 1 and knows(first_word)):
            raise InputError(
                f"{source} has ids that start with # or %, so {facts.row_like!r} could be a row "
                "or a comment. Say which with --comments or --no-comments."
            )
        log.warning(
            "%s: lines such as %r were skipped as comments. --no-comments reads them.",
            source,
            facts.row_like,
        )
    if facts.like_float and facts.undotted:
        log.warning(
            "%s has ids such as 7.0, which is another node than 7. Were they floats?", source
        )
    if facts.headings > len(scan.headings):
        repeats = facts.headings - len(scan.headings)
        log.warning("%s: skipped %s more lines that repeat the header.", source, f"{repeats:,}")


def _id_conversion(scan: Scan, facts: Any) -> Callable[[str], Column] | None:
    if scan.is_text and scan.may_be_integers and not facts.not_integer:
        return lambda end: F.expr(f"try_cast({end} as bigint)")
    return _composed() if scan.is_text and facts.not_ascii else None


def _composed() -> Callable[[str], Column]:
    """Spark has no Unicode normalisation. This needs Python on executors, but not pe-spark."""

    def compose(text: str | None) -> str | None:
        import unicodedata

        return text and unicodedata.normalize("NFC", text)

    return F.udf(compose, "string", useArrow=False)


def _timed(frame: DataFrame, wanted: Wanted, source: str) -> tuple[DataFrame, int]:
    frame = with_numeric_times(frame, wanted.options.date_order, source)
    row = F.concat_ws(", ", *(F.col(name).cast("string") for name in ("src", "dst", "when")))
    untimed = one_row(frame.where(F.col("time").isNull()), rows=F.count("*"), example=F.min(row))
    if untimed.rows and not wanted.options.skip_bad_rows:
        raise InputError(
            f"{source} has a row whose time cannot be read: {untimed.example!r} ({untimed.rows:,} "
            "in all). Write times like 2024-01-31 or as numbers, or give --skip-bad-rows."
        )
    return frame.where(F.col("time").isNotNull()).drop("when"), untimed.rows
