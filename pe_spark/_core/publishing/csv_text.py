"""CSV that a spreadsheet opens without running any of it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.readwriter import DataFrameWriter
from pyspark.sql.types import StringType

_FORMULA = r"^(?!-\d+(\.\d+)?$)\s*[=+\-@\t\r]"


def _text_ends(scores: DataFrame) -> list[str]:
    return [end for end in ("src", "dst") if scores.schema[end].dataType == StringType()]


def formula_count(scores: DataFrame) -> Column:
    """An aggregate: how many ids a spreadsheet would take for formulas."""
    return sum((F.count_if(F.col(end).rlike(_FORMULA)) for end in _text_ends(scores)), F.lit(0))


def csv_writer(scores: DataFrame, order: list[str], escape: bool) -> DataFrameWriter:
    rows = scores.repartition(1).sortWithinPartitions(*order)
    for end in _text_ends(scores) if escape else []:
        rows = rows.withColumn(end, F.regexp_replace(end, f"(?={_FORMULA})", "'"))
    return rows.write.format("csv").options(
        header=True,
        escape='"',
        ignoreLeadingWhiteSpace=False,
        ignoreTrailingWhiteSpace=False,
        maxRecordsPerFile=0,
    )


def small_csv(
    header: Sequence[str], rows: Iterable[Sequence[object]], escape: bool
) -> tuple[bytes, int]:
    """The file, and how many of its values were escaped."""
    text, escaped = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        risky = [
            escape and isinstance(value, str) and bool(re.match(_FORMULA, value)) for value in row
        ]
        writer.writerow(
            f"'{value}" if marked else value for value, marked in zip(row, risky, strict=True)
        )
        escaped += sum(risky)
    return text.getvalue().encode(), escaped
