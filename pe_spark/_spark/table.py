"""Ranks, collects and writes a job's result when it is a Spark DataFrame."""

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Observation, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StringType

from pe_spark._base.csv_text import FORMULA_START, NEGATIVE_NUMBER
from pe_spark._base.files import Location
from pe_spark._spark.arrow import collect, one_row
from pe_spark._write.table import CSV_NAME, part_files, ranked_columns

_LARGEST_LIMIT = 2**31 - 1
_CSV_DIALECT: dict[str, str | bool] = {"header": True, "escape": '"'}


class SparkTable:
    """A `Table` whose rows are those of a lazy DataFrame."""

    def __init__(self, frame: DataFrame) -> None:
        self.frame = frame

    def best(self, count: int, lowest: bool = False) -> "SparkTable":
        """Returns the `count` rows of highest or `lowest` score, with a new `rank` from 1.

        Ties go to the smaller `src`, then `dst`.
        """
        order = (F.asc if lowest else F.desc)("score"), F.asc("src"), F.asc("dst")
        best = self.frame.drop("rank").orderBy(*order).limit(min(count, _LARGEST_LIMIT))
        in_one_partition = best.coalesce(1).sortWithinPartitions(*order)
        rank = (F.monotonically_increasing_id() + 1).cast("int")
        ranked = in_one_partition.withColumn("rank", rank)
        return SparkTable(ranked.select(*ranked_columns(self.frame.columns)))

    def head(self, order: Sequence[str], count: int) -> pa.Table:
        """Returns the first `count` rows on the driver, in rising order of the columns `order`."""
        return collect(self.frame.orderBy(*order).limit(min(count, _LARGEST_LIMIT)))

    def collect(self) -> pa.Table:
        """Returns all rows on the driver."""
        return collect(self.frame)

    def count(self) -> int:
        """Returns the number of rows, which takes a Spark job."""
        return self.frame.count()

    def write_parquet(self, folder: Location) -> int:
        """Writes Parquet files into a new folder, and returns the number of rows."""
        # Spark marks a column as required if it knows that it has no nulls, which would make
        # the files' schema depend on the engine. This always-true test hides that from it.
        is_row = F.spark_partition_id() >= 0
        columns = [F.when(is_row, F.col(name)).alias(name) for name in self.frame.columns]
        counted = Observation()
        rows = self.frame.select(*columns).observe(counted, F.count(F.lit(1)).alias("rows"))
        # Scores seldom repeat, and hashing them for a dictionary would be most of the work.
        rows.write.option("parquet.enable.dictionary#score", False).parquet(folder.uri)
        return int(counted.get["rows"])

    def write_csv(self, folder: Location, order: Sequence[str], escape: bool) -> tuple[int, int]:
        """Writes the rows, sorted by the columns `order`, as the file `CSV_NAME` in a new folder.

        With `escape`, text that a spreadsheet would run as a formula gets a leading apostrophe.
        Returns the number of rows read back from the file, and the number of values escaped.
        """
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
    """Returns a lazy table of the Parquet files in a folder."""
    return SparkTable(spark.read.schema(from_arrow_schema(schema)).parquet(folder.pattern))


def _is_formula(name: str) -> Column:
    """Returns a column that is true where a spreadsheet would take the text for a formula."""
    return F.col(name).rlike(FORMULA_START) & ~F.col(name).rlike(rf"^{NEGATIVE_NUMBER}\z")
