"""Jobs on HDFS, and under YARN in cluster deploy mode, whose hosts have a bare Python."""

import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import services
from deployment import deployed, submitting
from processes import PE_SPARK, SPARK_HOME, rows_in, run
from stores import http
from trials import Trials

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def hdfs(tmp_path_factory):
    with services.hdfs(tmp_path_factory.mktemp("hadoop")) as store:
        yield store


def test_delta_on_hdfs_outlives_a_race(hdfs, tmp_path):
    Trials(hdfs, tmp_path, "delta", seed=1).run(kills=0, races=1)


@pytest.mark.exhaustive
def test_delta_on_hdfs_outlives_a_kill(hdfs, tmp_path):
    Trials(hdfs, tmp_path, "delta", seed=1).run(kills=1, races=0)


@pytest.fixture(scope="module")
def yarn(hdfs, tmp_path_factory):
    site = deployed(tmp_path_factory.getbasetemp())
    # From HDFS, the NodeManager unpacks it once for all applications.
    hdfs.write("environment.tar.gz", (site.home / "dist/environment.tar.gz").read_bytes())
    with services.yarn(hdfs.home, site.path) as cluster:
        defaults = {
            "spark.yarn.jars": f"local:{SPARK_HOME}/jars/*",
            "spark.yarn.tags": "from-the-site",
            "spark.executor.instances": 1,
        }
        env = submitting(
            hdfs.home / "spark",
            defaults,
            HADOOP_CONF_DIR=cluster.conf,
            PE_SPARK_ENVIRONMENT=f"{hdfs.url}/environment.tar.gz",
        )
        env.pop("PYTHONPATH", None)

        def last_application():
            listed = json.loads(http(f"{cluster.api}/apps"))["apps"]["app"]
            found = max(listed, key=lambda application: application["id"])
            said = [path.read_text() for path in cluster.logs.glob(f"{found['id']}/*/std*")]
            return found | {"log": "".join(said)}

        def submit(job, *arguments, code=0, settings=()):
            command = ["conf/submit", "--master", "yarn", "--deploy-mode", "cluster", *settings]
            try:
                run([*command, f"jobs/{job}.py", *arguments], site.home, env, code)
            except AssertionError as failure:
                raise AssertionError(last_application()["log"]) from failure
            return last_application()

        yield SimpleNamespace(
            home=site.home, env=env, submit=submit, last_application=last_application
        )


@pytest.fixture
def edges(hdfs, data, tmp_path):
    hdfs.write("les-miserables.csv", (data / "les-miserables.csv").read_bytes())
    return Path(shutil.copy(data / "les-miserables.csv", tmp_path))


@pytest.mark.exhaustive
def test_airflow_scores_yesterdays_export_under_yarn(hdfs, yarn, edges, tmp_path):
    hdfs.write("links/2026-01-02", edges.read_bytes())
    hdfs.write("links/2026-01-03", b"today,is\nnot,over\n")
    env = yarn.env | {
        "PE_SPARK_HOME": str(yarn.home),
        "AIRFLOW_HOME": str(tmp_path / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(yarn.home / "conf"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__METRICS__OTEL_ON": "false",
        "AIRFLOW__TRACES__OTEL_ON": "false",
        "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "yarn"}),
    }
    python = services.fetched("airflow/bin/python")
    run([python, "-m", "airflow", "db", "migrate"], tmp_path, env)
    dag = yarn.home / "conf/airflow_dag.py"
    run([python, "-P", Path(__file__).with_name("run_dag.py"), dag, "2026-01-03"], tmp_path, env)

    assert hdfs.names("scores") == ["2026-01-02"]
    run([*PE_SPARK, "score", edges, "--output", tmp_path / "here"])
    assert hdfs.folder_rows("scores/2026-01-02") == rows_in(tmp_path / "here")
    assert json.loads(hdfs.read("scores/2026-01-02/_manifest.json"))["engine"] == "kernel"
    assert yarn.last_application()["applicationTags"] == "from-the-site"


@pytest.mark.parametrize(
    ("job", "options", "output", "result"),
    [
        pytest.param(
            "evaluate",
            ["--runs", 2, "--index", "ra,pe3"],
            "evaluation",
            "evaluation/metrics.csv",
            marks=pytest.mark.exhaustive,
        ),
        ("train", ["--seed", 1, "--overwrite"], "model.json", "model.json"),
    ],
)
def test_a_job_under_yarn_writes_the_bytes_that_it_writes_here(
    hdfs, yarn, edges, tmp_path, job, options, output, result
):
    hdfs.write("model.json", b"an earlier model, to be replaced")
    application = yarn.submit(job, f"/{edges.name}", *options, "--output", f"hdfs:///{output}")
    assert (application["finalStatus"], application["applicationTags"]) == (
        "SUCCEEDED",
        "from-the-site",
    )
    run([*PE_SPARK, job, edges, *options, "--output", tmp_path / output])
    assert hdfs.read(result) == (tmp_path / result).read_bytes()
    assert not (hdfs.home / "compiled").exists()


def test_a_large_graph_fits_the_settings_that_dry_run_prints(hdfs, yarn, tmp_path):
    edges = tmp_path / "large.parquet"
    ends = np.random.default_rng(0).random((1_200_000, 2)) ** 2 * 200_000
    pd.DataFrame(ends.astype(int), columns=["src", "dst"]).to_parquet(edges)
    hdfs.write(edges.name, edges.read_bytes())
    # The bundle lacks the loop for --include-linked, and the executor's cache cannot be written.
    options = ["--approximate", "--budget=100", "--top-k=1", "--include-linked"]
    printed = run([*PE_SPARK, "score", edges, *options, "--threads=2", "--dry-run"]).stdout
    settings = re.search(r"spark-submit:(.+)", printed)[1].split()
    settings += ["--conf", f"spark.executorEnv.PE_SPARK_CACHE={edges}/cache"]

    application = yarn.submit(
        "score", f"/{edges.name}", *options, "--output=hdfs:///large", settings=settings
    )
    assert "memory limit" not in application["log"]
    assert "cannot keep compiled code" not in application["log"]
    run([*PE_SPARK, "score", edges, *options, "--output", tmp_path / "here"])
    assert hdfs.folder_rows("large") == rows_in(tmp_path / "here")


def test_yarn_hears_of_success_when_there_is_nothing_to_do(yarn, edges, tmp_path):
    arguments = [edges.as_uri(), "--output", (tmp_path / "out").as_uri()]
    run([*PE_SPARK, "score", *arguments])
    application = yarn.submit("score", *arguments)
    assert (application["finalStatus"], "up to date" in application["log"]) == ("SUCCEEDED", True)


def test_yarn_hears_the_exit_code_of_a_refused_option(yarn):
    application = yarn.submit("score", "/les-miserables.csv", "--top-k", "many", code=1)
    assert "'many' is not a whole number" in application["log"]
    assert "exited with status 2" in application["diagnostics"]
