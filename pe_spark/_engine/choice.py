"""Which engine runs, and whether the job is within its limits."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from pe_spark._core.errors import InputError
from pe_spark._graph.graph import Graph
from pe_spark._indices import Index
from pe_spark._options import Running
from pe_spark._runners.spark.arrow import is_connect
from pe_spark._version import __version__

log = logging.getLogger(__name__)

KERNEL_LENGTH = 3


class Choice(NamedTuple):
    is_kernel: bool
    reason: str

    def __str__(self) -> str:
        return f"{'kernel' if self.is_kernel else 'join'}, because {self.reason}"

    def announce(self) -> None:
        log.info("Engine: %s.", self)


def may_use_kernel(indices: Sequence[Index], running: Running) -> bool:
    return running.engine != "join" and not _too_long(indices)


def check_engine(indices: Sequence[Index], running: Running, approximate: bool = False) -> None:
    """Refuse the combinations that no graph could make work."""
    too_long = _too_long(indices)
    if approximate and (too_long or running.engine == "join"):
        raise InputError(
            f"--approximate needs the kernel engine, but {too_long or '--engine is join'}."
        )
    if too_long and running.engine == "kernel":
        raise InputError(f"--engine kernel cannot run: {too_long}. Use --engine join.")


def choose_engine(graph: Graph, indices: Sequence[Index], running: Running) -> Choice:
    if running.engine == "join":
        return Choice(False, "it was asked for")
    obstacle = _too_long(indices) or _too_large(graph, running) or _missing(graph.workspace.spark)
    if obstacle and running.engine == "kernel":
        raise InputError(
            f"--engine kernel cannot run: {obstacle}. Mend that, or use --engine join."
        )
    if obstacle:
        return Choice(False, obstacle)
    return Choice(
        True, "it was asked for" if running.engine == "kernel" else "the graph fits on one host"
    )


def check_paths(paths: float, limit: int, remedies: Sequence[str]) -> None:
    if paths > limit:
        raise InputError(
            f"This job would follow about {paths:.1e} paths, over the limit of {limit:.1e}. "
            f"Use {', or '.join([*remedies, f'--max-paths {paths * 1.1:.1e} to run it anyway'])}."
        )


def _too_long(indices: Sequence[Index]) -> str | None:
    names = [index.name for index in indices if index.length > KERNEL_LENGTH]
    return f"{names[0]} counts paths of more than {KERNEL_LENGTH} links" if names else None


def _too_large(graph: Graph, running: Running) -> str | None:
    if graph.fits_on_driver(running.driver_links):
        return None
    return (
        f"{graph.size[1]:,} links are more than --driver-links {running.driver_links:,} "
        "or spark.driver.maxResultSize allow"
    )


def _missing(spark: SparkSession) -> str | None:
    """Why the executors cannot run the kernel, if so. Each session is asked once."""
    if not is_connect(spark) and str(spark.sparkContext.master).split("[")[0] == "local":
        return None
    if "_pe_spark_obstacle" not in vars(spark):
        vars(spark)["_pe_spark_obstacle"] = _ask_executors(spark, __version__)
    problem = vars(spark)["_pe_spark_obstacle"]
    return (
        f"the executors cannot run the kernel ({problem}; see pe-spark bundle)" if problem else None
    )


def _ask_executors(spark: SparkSession, version: str) -> str | None:
    # Nested, so that it is pickled whole and runs where this package is missing.
    def obstacle(_: int) -> str | None:
        try:
            package = __import__("pe_spark._engine.kernel.search")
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
