"""Keeps a graph's finished pieces in the run's work folder, so that a rerun need not build them."""

import json
import uuid

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._base.wording import logger
from pe_spark._spark import block_rows
from pe_spark._spark.workspace import PARQUET_FOR_BLOCKS
from pe_spark._write.table import part_files

log = logger(__name__)

RESUMING = "Resuming: an earlier run has built this part of the graph: %s."


def not_shared(folder: str) -> InputError:
    """Returns the error for a folder that the driver and an executor do not both see."""
    return InputError(
        f"The driver and the executors do not see the same {folder}. Write to a file system that "
        "every host shares."
    )


class SavedPieces:
    """The saved values of one job.

    Each is a folder of Parquet files, and a marker NAME.json that lists them once all are written.
    """

    def __init__(self, spark: SparkSession, folder: Location) -> None:
        self._spark, self._folder = spark, folder

    def save(self, name: str, pieces: DataFrame) -> DataFrame:
        """Returns the pieces as read from files, after computing and writing them.

        Raises `InputError` if the driver cannot see what the executors wrote.
        """
        # A new folder each time, since a killed run's executors may still be writing to theirs.
        attempt = self._folder / f"{name}-{uuid.uuid4().hex}"
        pieces.write.options(**PARQUET_FOR_BLOCKS).parquet(attempt.uri)
        if not part_files(attempt):
            raise not_shared(str(attempt))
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
        log.info(RESUMING, name)
        return self._read(attempt)

    def _read(self, attempt: Location) -> DataFrame:
        return self._spark.read.schema(from_arrow_schema(block_rows.SCHEMA)).parquet(
            attempt.pattern
        )
