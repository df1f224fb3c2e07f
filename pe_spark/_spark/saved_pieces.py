"""Keeps a graph's finished pieces in the run's work folder, so that a rerun need not build them."""

import json
import logging
import uuid

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from pe_spark._base.files import Location
from pe_spark._spark import block_rows
from pe_spark._write.table import part_files

log = logging.getLogger(__name__)

# Parquet would otherwise compress and compare the chunks, and hold hundreds of them in memory.
_PARQUET_FOR_CHUNKS = {
    "compression": "none",
    "parquet.enable.dictionary": "false",
    "parquet.column.statistics.enabled": "false",
    "parquet.block.size": str(16 * block_rows.CHUNK_BYTES),
    "parquet.page.size.row.check.min": "1",
    "parquet.page.size.row.check.max": "4",
}


class SavedPieces:
    """The saved values of one job.

    Each is a folder of Parquet files, and a marker NAME.json that lists them once all are written.
    """

    def __init__(self, spark: SparkSession, folder: Location) -> None:
        self._spark, self._folder = spark, folder

    def save(self, name: str, pieces: DataFrame) -> DataFrame:
        """Returns the pieces as read from files, after computing and writing them.

        Raises `OSError` if the driver cannot see what the executors wrote.
        """
        # A new folder each time, since a killed run's executors may still be writing to theirs.
        attempt = self._folder / f"{name}-{uuid.uuid4().hex}"
        pieces.write.options(**_PARQUET_FOR_CHUNKS).parquet(attempt.uri)
        if not part_files(attempt):
            raise OSError(
                f"The executors wrote the graph to {attempt}, but the driver sees none of it. "
                "Check that every host sees the same folder there."
            )
        marker = {"folder": attempt.name, "files": attempt.sizes()}
        (self._folder / f"{name}.json").put(json.dumps(marker).encode(), self._folder)
        return self._read(attempt)

    def restore(self, name: str) -> DataFrame | None:
        """Returns the pieces that an earlier run saved, or None unless all its files are intact.

        Files are compared with the marker by name and size.
        """
        try:
            marker = json.loads((self._folder / f"{name}.json").read())
        except (FileNotFoundError, ValueError):
            return None
        attempt = self._folder / marker["folder"]
        if attempt.sizes() != marker["files"]:
            return None
        log.info("Resuming: an earlier run has built this part of the graph: %s.", name)
        return self._read(attempt)

    def _read(self, attempt: Location) -> DataFrame:
        return self._spark.read.schema(from_arrow_schema(block_rows.SCHEMA)).parquet(
            attempt.pattern
        )
