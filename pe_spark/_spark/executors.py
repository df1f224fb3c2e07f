"""Checks whether the executors' Python can run the kernel."""

import os
import shutil
import sys

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from pe_spark._base.wording import logger
from pe_spark._spark.arrow import is_connect
from pe_spark._version import __version__

log = logger(__name__)


def executors_obstacle(spark: SparkSession) -> str | None:
    """Returns why the executors cannot run the kernel, or None if they can.

    A local master that starts this very Python needs no check. Otherwise a small job runs, once
    for each session.
    """
    remedy = "see pe-spark bundle"
    if not is_connect(spark) and str(spark.sparkContext.master).split("[")[0] == "local":
        python = shutil.which(spark.sparkContext.pythonExec) or ""
        if os.path.dirname(python) == os.path.dirname(sys.executable):
            return None
        remedy = f"set PYSPARK_PYTHON to {sys.executable} before Spark starts"
    if "_pe_spark_obstacle" not in vars(spark):
        vars(spark)["_pe_spark_obstacle"] = _ask_executors(spark, __version__)
    problem = vars(spark)["_pe_spark_obstacle"]
    return f"the executors cannot run the kernel ({problem}; {remedy})" if problem else None


def _ask_executors(spark: SparkSession, version: str) -> str | None:
    """Returns the first problem that a few tasks report: a failed import or another version."""

    # Nested, so that it is pickled whole and runs where this package is missing.
    def obstacle(_: int) -> str | None:
        try:
            for module in ("llvmlite.binding", "pandas", "pe_spark._spark.on_hosts"):
                package = __import__(module)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return (
            None if package.__version__ == version else f"they have pe-spark {package.__version__}"
        )

    try:
        answers = spark.range(0, 4, 1, 4).select(F.udf(obstacle, "string", useArrow=False)("id"))
        return next((answer for (answer,) in answers.collect() if answer), None)
    except Exception as error:
        log.debug("Python did not start on the executors.", exc_info=True)
        return f"their Python does not start: {str(error).strip().splitlines()[-1][:200]}"
