"""Fingerprints an input table in Spark's catalog, so that a rerun can tell whether it changed."""

from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from pe_spark._base.digests import digest
from pe_spark._spark.arrow import one_row

_MICROSECONDS = "yyyy-MM-dd'T'HH:mm:ss.SSSSSS"


def table_fingerprint(spark: SparkSession, name: str) -> dict[str, Any]:
    """Returns the manifest's entry for the input table:`name`.

    The fingerprint takes a scan of the whole table, and does not depend on the order of its rows.
    """
    # By default, JSON has only milliseconds.
    formats = {"timestampFormat": f"{_MICROSECONDS}XXX", "timestampNTZFormat": _MICROSECONDS}
    hashes = F.xxhash64(F.to_json(F.struct("*"), formats)).cast("decimal(38, 0)")
    found = one_row(spark.table(name), rows=F.count("*"), total=F.sum(hashes))
    return {"path": f"table:{name}", "fingerprint": digest([found.rows, str(found.total)])}
