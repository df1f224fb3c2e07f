"""Times as numbers that keep their order."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import NumericType, StringType

from pe_spark._core.errors import InputError
from pe_spark._runners.spark.arrow import one_row

_NUMBER = r"^[-+]?\d+(\.\d*)?([eE][-+]?\d+)?$"
_YEAR_FIRST = r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(.*)$"
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})(.*)$"
_DAY_THEN_NAME = (
    r"^(?:[A-Za-z]+,? )?(\d\d?)(?:st|nd|rd|th|\.)?[- ]([A-Za-z]{3})[a-z]*\.?,?[- ](\d{4})(.*)$"
)
_NAME_THEN_DAY = r"^(?:[A-Za-z]+,? )?([A-Za-z]{3})[a-z]*\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})(.*)$"
_MONTHS = "jan,feb,mar,apr,may,jun,jul,aug,sep,oct,nov,dec"
_HALF_DAY = r"(?i)\s*([ap])\.?m\.?"


def with_numeric_times(rows: DataFrame, date_order: str | None, source: str) -> DataFrame:
    """Turn `time` into a double. One that cannot be read becomes null; `when` keeps its text."""
    kind = rows.schema["time"].dataType
    rows = rows.withColumn("when", F.trim(F.col("time").cast("string")))
    if isinstance(kind, NumericType):
        time = F.col("time").cast("double")
        return rows.withColumn("time", F.when(~F.isnan(time), time))
    if not isinstance(kind, StringType):
        return rows.withColumn("time", F.expr("try_cast(time as timestamp)").cast("double"))

    text = F.col("when")
    day_first = _is_day_first(rows, date_order, source)
    parts = (
        F.when(text.rlike(_YEAR_FIRST), _parts(_YEAR_FIRST, year=1, month=2, day=3))
        .when(text.rlike(_YEAR_LAST), _parts(_YEAR_LAST, 3, 1 + day_first, 2 - day_first))
        .when(text.rlike(_DAY_THEN_NAME), _parts(_DAY_THEN_NAME, year=3, month=2, day=1))
        .when(text.rlike(_NAME_THEN_DAY), _parts(_NAME_THEN_DAY, year=3, month=1, day=2))
    )
    date, clock = F.col("parts.date"), F.regexp_replace(F.col("parts.clock"), r"^[,T ]+", "")
    # Spark takes a time zone only after seconds.
    clock = F.regexp_replace(clock, r"^(\d\d?:\d\d)(?!:)", "$1:00")
    iso = F.trim(F.concat(date, F.lit(" "), F.regexp_replace(clock, _HALF_DAY, "")))
    half = F.lower(F.regexp_extract(clock, _HALF_DAY, 1))
    hours = F.when(half == "p", 12).otherwise(0) - F.when(
        (half != "") & clock.startswith("12"), 12
    ).otherwise(0)
    stamp = F.expr("try_cast(iso as timestamp)").cast("double") + hours * 3600
    time = F.when(text.rlike(_NUMBER), text.cast("double")).otherwise(stamp)
    rows = rows.withColumn("parts", _computed_once(parts)).withColumn("iso", iso)
    return rows.withColumn("time", _computed_once(time)).drop("parts", "iso")


def _computed_once(value: Column) -> Column:
    """Spark would copy a plain column's whole expression into every filter that uses it."""
    return F.explode(F.array(value))


def _parts(pattern: str, year: int, month: int, day: int) -> Column:
    def group(number: int) -> Column:
        return F.regexp_extract("when", pattern, number)

    named = F.find_in_set(F.lower(group(month)), F.lit(_MONTHS))
    month_number = F.when(named > 0, named.cast("string")).otherwise(group(month))
    date = F.concat_ws("-", group(year), month_number, group(day))
    return F.struct(date.alias("date"), group(4).alias("clock"))


def _is_day_first(rows: DataFrame, date_order: str | None, source: str) -> bool:
    text = F.col("when")
    first, second = (
        F.when(text.rlike(_YEAR_LAST), F.regexp_extract(text, _YEAR_LAST, group).cast("int"))
        for group in (1, 2)
    )
    seen = one_row(
        rows,
        first=F.max(first),
        second=F.max(second),
        example=F.min(F.when(first != second, text)),
        number=F.min(F.when(text.rlike(_NUMBER), text)),
        date=F.min(F.when(text.rlike(_YEAR_FIRST) | text.rlike(_YEAR_LAST), text)),
    )
    if seen.number and seen.date:
        raise InputError(
            f"{source} mixes numbers such as {seen.number!r} with dates such as {seen.date!r}. "
            "Write all its times one way."
        )
    if date_order or seen.example is None:
        return date_order == "dmy"
    if (seen.first > 12) == (seen.second > 12):
        raise InputError(
            f"{source}: day and month cannot be told apart in dates such as {seen.example!r}. "
            "Give --date-order dmy or --date-order mdy."
        )
    return bool(seen.first > 12)
