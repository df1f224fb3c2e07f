"""The ways to run a job. Spark is one session: a local one, or that of SPARK_REMOTE."""

import logging
import os
import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from pyspark.sql import SparkSession
from quick_spark import QUICK_JAVA, QUICK_QUERIES

import pe_spark
from pe_spark._cli import main
from pe_spark._spark import runner as spark_runner
from pe_spark._spark import session
from pe_spark._spark.arrow import collect

os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
os.environ.setdefault("PYSPARK_PYTHON", sys.executable)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("PE_SPARK_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped: {report.longrepr[2]}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("exhaustive"):
            item.add_marker("slow")
        way = getattr(item, "callspec", None) and item.callspec.params.get("way")
        if {"spark", "frame", "classic"} & {*item.fixturenames} or way not in (None, "embedded"):
            item.add_marker("spark")
        if item.get_closest_marker("spark"):
            # With -n, one worker runs them all, so that only one Spark has to start and warm up.
            item.add_marker(pytest.mark.xdist_group("spark"))
        elif item.path.parent.name == "slow":
            # A file's tests share its servers, and the two clusters also share one bundle.
            is_cluster = item.path.stem in ("test_cluster", "test_hadoop")
            item.add_marker(pytest.mark.xdist_group("clusters" if is_cluster else item.path.stem))


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=home and os.path.join(home, "bin")):
        pytest.skip("needs Java, for Spark")
    settings = {
        "spark.sql.ansi.enabled": "true",
        "spark.sql.execution.arrow.pyspark.enabled": "true",
    }
    builder = SparkSession.builder.config(map=QUICK_QUERIES | settings)
    if "SPARK_REMOTE" not in os.environ:
        builder = builder.master("local[2]").config(
            map={
                "spark.ui.enabled": "false",
                "spark.ui.showConsoleProgress": "false",
                "spark.log.level": "OFF",
                "spark.driver.memory": "3g",
                "spark.driver.extraJavaOptions": QUICK_JAVA,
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


class Way:
    """The Python functions on one runner and engine. Each gives a list of named tuples."""

    def __init__(self, name):
        self.name = name

    def __getattr__(self, job):
        def run(edges, *arguments, **options):
            if isinstance(edges, list):
                edges = pd.DataFrame(edges, columns=["src", "dst", "weight"][: len(edges[0])])
            if self.name == "embedded":
                table = getattr(pe_spark.local, job)(edges, *arguments, **options)
            else:
                options |= {"engine": "join"} if self.name == "joins" else {}
                table = collect(getattr(pe_spark, job)(edges, *arguments, **options)).to_pandas()
            return list(table.rename(columns={"index": "name"}).itertuples(index=False))

        return run


@pytest.fixture(scope="session")
def embedded():
    return Way("embedded")


@pytest.fixture(params=["embedded", "driver", "hosts", "joins"])
def way(request, monkeypatch):
    """On Spark the kernel's graph is built by the driver or, as a large one is, by the hosts."""
    if request.param != "embedded":
        request.getfixturevalue("spark")
    if request.param == "hosts":
        monkeypatch.setattr(spark_runner, "DRIVER_ROWS", 0)
    return Way(request.param)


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
