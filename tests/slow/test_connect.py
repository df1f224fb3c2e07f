"""The product through Spark Connect: on a plain server, and on one like a serverless platform."""

import os
import re
import sys
from contextlib import contextmanager

import pytest
from processes import ROOT, SUBMIT, environment, free_port, is_listening, run, started, wait_until
from serverless import serverless

pytestmark = pytest.mark.slow


@contextmanager
def servers(tmp_path, master):
    """Yields the variables that lead a client to the servers."""
    port = free_port()
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.sql.warehouse.dir": tmp_path,
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": 2,
        "spark.python.sql.dataFrameDebugging.enabled": "false",
    }
    server = [SUBMIT, "--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    server += ["--master", master, "--driver-memory", "3g"]
    server += [word for name, value in settings.items() for word in ("--conf", f"{name}={value}")]
    env = environment(PYSPARK_PYTHON=sys.executable, SPARK_SCALA_VERSION="2.13")
    with started([*server, "spark-internal"], tmp_path / "log", tmp_path, env) as process:
        wait_until(lambda: is_listening(port), process)
        with serverless(port) as proxy:
            ports = {"SPARK_REMOTE": port, "SERVERLESS_REMOTE": proxy}
            urls = {name: f"sc://127.0.0.1:{own}" for name, own in ports.items()}
            yield os.environ | urls | {"SERVER_PID": str(process.pid)}


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    with servers(tmp_path_factory.mktemp("connect"), "local[2]") as variables:
        yield variables


def passed(remote, *arguments):
    done = run([sys.executable, "-m", "pytest", "--tb=short", *arguments], ROOT, remote)
    return int(re.search(r"(\d+) passed", done.stdout)[1])


def test_the_core_passes(remote):
    core = ["tests/test_engines.py", "tests/test_evaluate.py", "tests/reading"]
    # One of each way that the product uses Spark. Connect is slow to analyse long plans.
    chosen = "worked_example or closure or too_long or comes_back or keep_their_type"
    chosen += " or (same_bits and driver) or (same_runs and driver) or reading"
    assert passed(remote, "-m", "spark and not slow", "-k", chosen, *core) > 12


def test_connects_own_cases_pass(remote):
    assert passed(remote, "tests/slow/connect_cases.py") == 5


@pytest.mark.exhaustive
def test_a_lazy_result_survives_an_executor(tmp_path):
    with servers(tmp_path, "local-cluster[2,1,1024]") as remote:
        assert passed(remote, "tests/slow/connect_cases.py", "-m", "exhaustive") == 1
