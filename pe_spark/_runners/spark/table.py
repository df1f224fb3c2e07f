"""A job's result as a Spark DataFrame."""

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Observation, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StringType

from pe_spark._core.files import Location
from pe_spark._core.publishing.csv_text import FORMULA_START, NEGATIVE_NUMBER
from pe_spark._core.publishing.table import CSV_NAME, part_files, ranked_columns
from pe_spark._runners.spark.arrow import collect, one_row

_LARGEST_LIMIT = 2**31 - 1
_CSV_DIALECT: dict[str, str | bool] = {"header": True, "escape": '"'}


class SparkTable:
    def __init__(self, frame: DataFrame) -> None:
        self.frame = frame

    def best(self, count: int) -> "SparkTable":
        order = F.desc("score"), F.asc("src"), F.asc("dst")
        best = self.frame.drop("rank").orderBy(*order).limit(min(count, _LARGEST_LIMIT))
        in_one_partition = best.coalesce(1).sortWithinPartitions(*order)
        rank = (F.monotonically_increasing_id() + 1).cast("int")
        ranked = in_one_partition.withColumn("rank", rank)
        return SparkTable(ranked.select(*ranked_columns(self.frame.columns)))

    def head(self, order: Sequence[str], count: int) -> pa.Table:
        return collect(self.frame.orderBy(*order).limit(min(count, _LARGEST_LIMIT)))

    def collect(self) -> pa.Table:
        return collect(self.frame)

    def count(self) -> int:
        return self.frame.count()

    def write_parquet(self, folder: Location) -> int:
        # Spark writes a column that it knows to be full as required, which would make the
        # files' schema depend on the engine. It cannot know that of this one.
        is_row = F.spark_partition_id() >= 0
        columns = [F.when(is_row, F.col(name)).alias(name) for name in self.frame.columns]
        counted = Observation()
        rows = self.frame.select(*columns).observe(counted, F.count(F.lit(1)).alias("rows"))
        # Scores seldom repeat, and hashing them would be most of the work.
        rows.write.option("parquet.enable.dictionary#score", False).parquet(folder.uri)
        return int(counted.get["rows"])

    def write_csv(self, folder: Location, order: Sequence[str], escape: bool) -> tuple[int, int]:
        texts = [f.name for f in self.frame.schema if escape and f.dataType == StringType()]
        rows, escaped = self.frame.repartition(1).sortWithinPartitions(*order), 0
        for name in texts:
            marked = F.when(_is_formula(name), F.concat(F.lit("'"), name)).otherwise(F.col(name))
            rows = rows.withColumn(name, marked)
        if texts:
            counts = {name: F.count_if(_is_formula(name)) for name in texts}
            escaped = sum(one_row(self.frame, **counts))
        rows.write.options(
            **_CSV_DIALECT,
            ignoreLeadingWhiteSpace=False,
            ignoreTrailingWhiteSpace=False,
            maxRecordsPerFile=0,
            compression="none",
        ).csv(folder.uri)
        parts = part_files(folder, ".csv")
        if len(parts) != 1:
            raise OSError(f"Spark was to write one file in {folder}, and {len(parts)} are there.")
        parts[0].move(folder / CSV_NAME)
        reader = self.frame.sparkSession.read.schema(self.frame.schema)
        reader = reader.options(**_CSV_DIALECT, multiLine=True, lineSep="\n")
        return reader.csv((folder / CSV_NAME).pattern).count(), escaped


def read_table(spark: SparkSession, folder: Location, schema: pa.Schema) -> SparkTable:
    return SparkTable(spark.read.schema(from_arrow_schema(schema)).parquet(folder.pattern))


def _is_formula(name: str) -> Column:
    return F.col(name).rlike(FORMULA_START) & ~F.col(name).rlike(rf"^{NEGATIVE_NUMBER}\z")
