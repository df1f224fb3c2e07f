"""The package as users get it: from a wheel, and through Spark Connect."""

import os
import re
import shutil
import sys
import zipfile

import pytest
from processes import ROOT, SUBMIT, environment, free_port, is_listening, run, started, wait_until

pytestmark = pytest.mark.slow


def test_the_readmes_python_runs(spark, monkeypatch):
    monkeypatch.chdir(ROOT)
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    names = {}
    exec(example, names)
    assert names["on_spark"].count() == len(names["scores"]) == 77 * 3


def test_a_wheel_runs_outside_the_checkout(data, tmp_path):
    run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], ROOT)
    [wheel] = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    shutil.copy(data / "les-miserables.csv", tmp_path)
    env = environment(PYTHONPATH=tmp_path / "site")
    command = ["evaluate", "les-miserables.csv", "--runs", 1, "--output", "out"]
    run([sys.executable, "-m", "pe_spark", *command], tmp_path, env)
    assert "gives the best lists" in (tmp_path / "out/report.html").read_text()
    found = run([sys.executable, "-c", "import pe_spark; print(pe_spark.__file__)"], tmp_path, env)
    assert found.stdout.startswith(str(tmp_path / "site"))


def test_the_core_passes_through_spark_connect(tmp_path):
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
    server += ["--master", "local[2]", "--driver-memory", "3g"]
    server += [word for name, value in settings.items() for word in ("--conf", f"{name}={value}")]
    with started([*server, "spark-internal"], tmp_path / "log", tmp_path) as process:
        wait_until(lambda: is_listening(port), process)
        core = ["tests/test_engines.py", "tests/test_evaluate.py", "tests/reading"]
        # One of each way that the product uses Spark. Connect is slow to analyse long plans.
        chosen = "worked_example or closure or too_long or comes_back or keep_their_type"
        chosen += " or (same_bits and driver) or (same_runs and driver) or reading"
        command = [sys.executable, "-m", "pytest", "-m", "spark and not slow", "-k", chosen, *core]
        done = run(command, ROOT, os.environ | {"SPARK_REMOTE": f"sc://127.0.0.1:{port}"})
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) > 12
