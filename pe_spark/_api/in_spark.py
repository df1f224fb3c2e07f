"""A graph's home in a Spark session, where scores come back as lazy DataFrames."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from pe_spark._api.given_order import given_pairs
from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._base.run_options import RunOptions
from pe_spark._jobs.score import ScoreJob
from pe_spark._spark.arrow import distribute, is_spark_frame
from pe_spark._spark.files import locate
from pe_spark._spark.graphframes import is_graph_frame
from pe_spark._spark.reading import SparkRows
from pe_spark._spark.runner import SparkRunner
from pe_spark._spark.table import SparkTable
from pe_spark._spark.tasks import cause_of


def session_for(edges: Any) -> SparkSession:
    """Returns the session of `edges` if it has one, and otherwise the active one or a new one."""
    frame = edges.edges if is_graph_frame(edges) else edges
    return frame.sparkSession if is_spark_frame(frame) else SparkSession.builder.getOrCreate()


class InSpark:
    """Implements `Home` with the Spark runner. It changes none of the session's settings."""

    def __init__(self, spark: SparkSession, running: RunOptions, is_lazy: bool) -> None:
        """With `is_lazy`, scores are computed after the graph closes, so the hosts keep it."""
        if not hasattr(spark, "createDataFrame"):
            raise InputError(f"spark takes a SparkSession, not a {type(spark).__name__}.")
        self._spark, self._planning = spark, threading.RLock()
        self.runner = SparkRunner(spark, running, is_lazy)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Lets one thread plan at a time, and raises a failed Spark job's plain cause."""
        with self._planning:
            try:
                yield
            except Exception as failure:
                if cause := cause_of(failure):
                    raise cause from failure
                raise

    def locate(self, path: str) -> Location:
        """Returns the location of a path on the session's file systems."""
        return locate(path, lambda: self._spark)

    def frame(self, table: pa.Table) -> DataFrame:
        """Returns the table as a DataFrame."""
        return distribute(self._spark, table)

    def scores(self, job: ScoreJob, pairs: Any) -> DataFrame:
        """Returns the job's rows, in the order of its pairs if the driver read any.

        Rows that the executors read have no order to keep.
        """
        scores, rows = cast(SparkTable, job.checked_scores()).frame, cast(SparkRows, job.pairs)
        if job.pairs is None or not rows.are_on_driver:
            return scores
        given = given_pairs(rows, job.schema)
        numbered = self.frame(given.append_column("position", [np.arange(len(given))]))
        scored = numbered.join(
            scores.dropDuplicates(given.column_names), given.column_names, "inner"
        )
        return scored.orderBy("position").select(*scores.columns)
