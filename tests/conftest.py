"""One Spark session for the whole run: a local one, or the Connect server in SPARK_REMOTE."""

import logging
import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from pyspark.sql import SparkSession

from pe_spark._cli import main
from pe_spark._runners.spark import session

os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
os.environ.setdefault("PYSPARK_PYTHON", sys.executable)

# On graphs this small, compiling queries takes far longer than running them. The slow tests
# run whole processes with Spark's defaults.
QUICK = {
    "spark.sql.ansi.enabled": "true",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.execution.arrow.pyspark.enabled": "true",
}


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    builder = SparkSession.builder.config(map=QUICK)
    if "SPARK_REMOTE" not in os.environ:
        builder = builder.master("local[2]").config(
            map={
                "spark.ui.enabled": "false",
                "spark.ui.showConsoleProgress": "false",
                "spark.log.level": "OFF",
                "spark.driver.memory": "3g",
                "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
                " -XX:ReservedCodeCacheSize=256m",
                "spark.python.sql.dataFrameDebugging.enabled": "false",
                "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
            }
        )
    started = builder.getOrCreate()
    yield started
    started.stop()


@pytest.fixture(scope="session")
def frame(spark):
    def of(rows, columns=("src", "dst")):
        return spark.createDataFrame(pd.DataFrame(list(rows), columns=list(columns)))

    return of


@pytest.fixture
def classic(spark):
    if "SPARK_REMOTE" in os.environ:
        pytest.skip("needs a sparkContext, which Spark Connect does not have")
    return spark


@pytest.fixture(scope="session")
def data():
    return Path(__file__).parents[1] / "data"


@pytest.fixture(scope="session")
def networks():
    if "PE_SPARK_NETWORKS" not in os.environ:
        pytest.skip("PE_SPARK_NETWORKS does not name a folder of real networks")
    return Path(os.environ["PE_SPARK_NETWORKS"])


@pytest.fixture
def cli(request, monkeypatch, capsys):
    """Runs the command line in this process, on the shared session if it asks for Spark."""
    starts = []

    def start(_):
        starts.append(True)
        return request.getfixturevalue("spark")

    monkeypatch.setattr(session.LazySession, "_start", start)
    monkeypatch.setattr(session.LazySession, "stop", lambda _: None)

    def run(*arguments):
        starts.clear()
        with pytest.raises(SystemExit) as ended:
            main.main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code, out=out, err=err, used_spark=bool(starts))

    on_term = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, on_term)
    logger = logging.getLogger("pe_spark")
    logger.handlers, logger.propagate = [], True
