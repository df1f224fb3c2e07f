"""Recognises and creates GraphFrames. The package is optional, so it is imported only on use."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from pe_spark._base.errors import InputError

_VERSION = "0.12.3"
_SPARK_3_VERSION = "0.11.0"


def is_graph_frame(value: object) -> bool:
    """Returns whether the value is a GraphFrame, without importing the package."""
    return any(kind.__name__ == "GraphFrame" for kind in type(value).__mro__)


def coordinates(spark: SparkSession) -> str:
    """Returns the Maven coordinates of the GraphFrames jar that suits this version of Spark."""
    if spark.version < "4":
        return f"io.graphframes:graphframes-spark3_2.12:{_SPARK_3_VERSION}"
    return f"io.graphframes:graphframes-spark4_2.13:{_VERSION}"


def graph_frame(vertices: DataFrame, edges: DataFrame, purpose: str) -> Any:
    """Returns a GraphFrame, or raises `InputError` if the package or its jars are missing.

    `purpose` names the feature that needs it, for that error's message.
    """
    with _needing_jars(edges.sparkSession, purpose):
        from graphframes import GraphFrame

        return GraphFrame(vertices, edges)


@contextmanager
def _needing_jars(spark: SparkSession, purpose: str) -> Iterator[None]:
    """Turns a missing GraphFrames package or jar into an `InputError` that says how to get it."""
    try:
        yield
    except Exception as error:
        signs = ("ClassNotFoundException", "NoClassDefFoundError", "'JavaPackage' object")
        if not isinstance(error, ImportError) and not any(sign in str(error) for sign in signs):
            raise
        raise InputError(
            f"{purpose} needs GraphFrames. Install graphframes-py, "
            f"and start Spark with --packages {coordinates(spark)}."
        ) from None
