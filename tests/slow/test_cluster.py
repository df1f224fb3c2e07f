"""Jobs by spark-submit on a standalone cluster whose Python has nothing installed."""

import json
import shutil
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from deployment import deployed, submitting
from processes import (
    PE_SPARK,
    SPARK_HOME,
    SUBMIT,
    environment,
    finished_batches,
    free_port,
    is_executor,
    is_listening,
    kill,
    rows_in,
    run,
    started,
    wait_until,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    site = deployed(tmp_path_factory.getbasetemp())
    home, port = tmp_path_factory.mktemp("cluster"), free_port()
    url = f"spark://127.0.0.1:{port}"

    def daemon(kind, name, *arguments):
        (home / name).mkdir()
        env = environment(
            PATH=site.path,
            PYSPARK_PYTHON=site.python,
            SPARK_LOCAL_DIRS=home / name / "local",
            PE_SPARK_CACHE=home / "compiled",
        )
        env.pop("PYTHONPATH", None)
        command = [SPARK_HOME / "bin/spark-class", f"org.apache.spark.deploy.{kind}"]
        command += ["--host", "127.0.0.1", "--webui-port", 0, *arguments]
        return started(command, home / f"{name}.log", home / name, env)

    with ExitStack() as stack:
        master = stack.enter_context(daemon("master.Master", "master", "--port", port))
        wait_until(lambda: is_listening(port), master)
        workers = [
            stack.enter_context(
                daemon(
                    "worker.Worker",
                    name,
                    "--cores",
                    1,
                    "--memory",
                    "1g",
                    "--work-dir",
                    home / name / "work",
                    url,
                )
            )
            for name in ("one", "two")
        ]
        wait_until(
            lambda: (home / "master.log").read_text().count("Registering worker") == 2, master
        )

        # The site's defaults name the master, so a job that discards them does not get here.
        env = submitting(home / "spark", {"spark.master": url})
        zipped = [SUBMIT, "--py-files", "dist/pe_spark.zip"]
        zipped += ["--conf", f"spark.pyspark.python={site.python}"]
        zipped += ["--conf", f"spark.pyspark.driver.python={sys.executable}"]
        yield SimpleNamespace(
            home=site.home, env=env, workers=workers, zipped=zipped, compiled=home / "compiled"
        )


def test_the_packed_kernel_draws_more_executors_and_survives_one(cluster, job, tmp_path):
    output, log = tmp_path / "out", tmp_path / "log"
    command = ["conf/submit", "--conf", "spark.dynamicAllocation.enabled=true"]
    for name, value in {"initialExecutors": 1, "maxExecutors": 6}.items():
        command += ["--conf", f"spark.dynamicAllocation.{name}={value}"]
    (events := tmp_path / "events").mkdir()
    for setting in ("enabled=true", f"dir={events}", "compress=false", "rolling.enabled=false"):
        command += ["--conf", f"spark.eventLog.{setting}"]
    command += ["jobs/score.py", *job.arguments, "--output", output]

    def executors():
        # A worker may also have the zombie of the shell that launched it, which is never reaped.
        children = [child for worker in cluster.workers for child in worker.children()]
        return [child for child in children if is_executor(child)]

    with started(command, log, cluster.home, cluster.env) as driver:
        wait_until(lambda: len(executors()) == 2, driver)
        wait_until(lambda: finished_batches(output), driver)
        kill(executors()[0])
        assert not output.exists()
        assert driver.wait(600) == 0, log.read_text()[-4000:]
    assert "Lost executor" in log.read_text()
    assert json.loads((output / "_manifest.json").read_text())["engine"] == "kernel"
    assert rows_in(output) == job.expected
    assert not cluster.compiled.exists()
    # The workers have room for two executors, but there were tasks for all that were allowed.
    [history] = (path.read_text() for path in events.iterdir() if not path.name.startswith("."))
    stages = [json.loads(line).get("Stage Info", {}) for line in history.splitlines()]
    assert max(stage.get("Number of Tasks", 0) for stage in stages) >= 6


def test_auto_falls_back_to_joins_with_the_zip_alone(cluster, data, tmp_path):
    edges = shutil.copy(data / "les-miserables.csv", tmp_path)
    (tmp_path / "late.toml").write_text('[spark]\ndriver.memory = "3g"\n')
    options = ["--output", tmp_path / "out", "--config", tmp_path / "late.toml"]
    done = run([*cluster.zipped, "jobs/score.py", edges, *options], cluster.home, cluster.env)
    assert "Engine: join, because the executors cannot run the kernel" in done.stdout + done.stderr
    assert "spark.driver.memory in --config has no effect" in done.stdout + done.stderr
    run([*PE_SPARK, "score", edges, "--output", tmp_path / "here"])
    assert rows_in(tmp_path / "out") == rows_in(tmp_path / "here")
