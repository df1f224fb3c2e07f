import csv
import html
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from pe_spark._base import machine
from pe_spark._cli.config import with_config
from pe_spark._cli.flags import FLAGS

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", "missing.csv"], "missing.csv does not exist"),
        (["score", "{edges}", "--pairs", "missing.csv"], "missing.csv does not exist"),
        (["score", "{edges}", "--source-column", "a", "--target-column", "b"], "no column 'a'"),
        (["score", "{edges}", "--index", "pe7"], "no index 'pe7'"),
        (["score", "{edges}", "--top", "3", "--all"], "only one of"),
        (["score", "{edges}", "--top-k", "many"], "not a whole number"),
        (["score", "{edges}", "--colour"], "No such option"),
        (["score", "{edges}", "--master", "lokal"], "--master takes"),
        (["score", "{edges}", "--output", "out/{date}"], "Give --run-date"),
        (["score", "{edges}", "--config", "{config}"], "unknown key 'topk'. Did you mean 'top-k'?"),
        (["score", "{edges}", "--runner", "embedded", "--index", "pe4"], "Use --runner spark"),
        (["stats", "hdfs:///links", "--runner", "embedded"], "is not on a local disk"),
        (["score", "{header}"], "it has no rows"),
        (["evaluate", "{edges}", "--test-fraction", "1.5"], "between 0 and 1"),
        (["evaluate", "{edges}", "--split", "temporal"], "--time-column"),
    ],
)
def test_a_users_mistake_exits_2_before_spark_starts(cli, data, tmp_path, arguments, message):
    (tmp_path / "job.toml").write_text("[score]\ntopk = 3\n")
    (tmp_path / "header.csv").write_text("src,dst\n")
    paths = {
        "{edges}": data / "ten-nodes.csv",
        "{config}": tmp_path / "job.toml",
        "{header}": tmp_path / "header.csv",
    }
    result = cli(*(paths.get(argument, argument) for argument in arguments))
    assert (result.code, result.used_spark, result.out) == (2, False, "")
    assert message in result.err
    assert "Traceback" not in result.err


def test_a_graph_of_loops_is_empty(cli, tmp_path):
    (tmp_path / "loops.txt").write_text("1 1\n2 2\n")
    result = cli("score", tmp_path / "loops.txt", "--output", tmp_path / "out")
    assert result.code == 2
    assert "The graph is empty" in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["loops.txt"]


def test_results_go_to_stdout_and_json_logs_to_stderr(cli, data):
    result = cli("score", data / "ten-nodes.csv", "--show", 2, "--log-format", "json")
    assert [line.split() for line in result.out.splitlines()[2:]] == [
        ["v0", "v5", "2.4719", "1"],
        ["v0", "v3", "1.8578", "2"],
    ]
    messages = [json.loads(line)["message"] for line in result.err.splitlines()]
    assert any("10 nodes, 10 links" in message for message in messages)


def test_explain_takes_negative_ids(cli, tmp_path):
    (tmp_path / "g.txt").write_text("-1 2\n2 -3\n")
    result = cli("explain", tmp_path / "g.txt", "-1", "-3", "--index", "ra")
    assert re.search(r"-1 - 2 - -3 +0.5000 +1.0000 +0.5000", result.out)
    assert re.search(r"ra score +0.5000", result.out)


def test_flags_win_over_the_file_and_a_section_over_its_top(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text(
        'engine = "join"\nindex = "cn"\nruns = 3\n[score]\nindex = "ra"\ntop-k = 5\n'
        'overwrite = true\n[spark]\nexecutor.memory = "2g"\n"spark.speculation" = true\n'
    )
    assert with_config({"config": path, "top": 9, "overwrite": False}, "score", FLAGS) == {
        "config": path,
        "engine": "join",
        "index": "ra",
        "top": 9,
        "overwrite": False,
        "spark": {"spark.executor.memory": "2g", "spark.speculation": "true"},
    }


def test_the_example_configuration_loads():
    values = with_config({"config": ROOT / "conf/example.toml"}, "score", FLAGS)
    assert values["index"] == "pe3"


def test_every_flag_is_in_the_manual():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    names = {option.opts[0] for flags in FLAGS.values() for option in flags}
    assert [
        name for name in names if not re.search(f"(--no-|--){name[2:]}(?![a-z-])", manual)
    ] == []


@pytest.mark.parametrize("escape", [True, False])
def test_csv_ids_stay_text_in_a_spreadsheet(cli, tmp_path, escape):
    ids = ["=1+1", "-5", "-a", "a,b", 'two\n"lines"', " x ", "@y"]
    pd.DataFrame({"src": ids, "dst": "hub"}).to_parquet(tmp_path / "g.parquet")
    options = ["--top-k", 1, "--output", tmp_path / "s.csv", *["--no-csv-escape"] * (not escape)]
    result = cli("score", tmp_path / "g.parquet", *options)
    with open(tmp_path / "s.csv", newline="") as file:
        written = {row["src"] for row in csv.DictReader(file)}
    assert written == {f"'{id}" if escape and id in ("=1+1", "-a", "@y") else id for id in ids}
    assert ("3 values were escaped" in result.err) == escape


def test_evaluate_writes_metrics_and_a_report_in_which_names_stay_text(cli, data, tmp_path):
    name = "<img src=x onerror=alert(1)>&co"
    (tmp_path / f"{name}.csv").write_bytes((data / "les-miserables.csv").read_bytes())
    result = cli("evaluate", tmp_path / f"{name}.csv", "--runs", 3, "--output", tmp_path / "out")
    metrics = pd.read_csv(tmp_path / "out/metrics.csv")
    assert list(metrics.columns[:6]) == ["network", "index", "metric", "mean", "std", "runs"]
    auc, recall = (
        metrics[metrics.metric == name].set_index("index")["mean"] for name in ("auc", "recall")
    )
    assert (len(auc), set(metrics.network), set(metrics.runs)) == (10, {name}, {3})

    report = (tmp_path / "out/report.html").read_text()
    answer = f"{recall.idxmax()} has Recall@10 {recall.max():.4f}."
    second = f"{auc.idxmax()} has AUC {auc.max():.4f}."
    assert answer in result.out and second in result.out
    assert (
        report.index(answer)
        < report.index("popular (baseline)")
        < report.index(second)
        < report.index("<img")
        < report.index("Protocol")
    )
    assert name not in report
    assert "&lt;img src=x" in report
    assert not re.search(r'(src|href)="(?!data:|#)', report)


def test_the_report_ends_in_a_command_that_runs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"x;{a % 40};{a * a % 37}\n" for a in range(600))
    (tmp_path / "a b's.txt").write_text("".join(rows))
    flags = ["--bipartite", "--source-column", 2, "--target-column", 3, "--no-header"]
    assert cli("evaluate", "a b's.txt", *flags, "--runs", 2, "--output", "report").code == 0
    [command] = re.findall(
        "<pre><code>(.*)</code></pre>", (tmp_path / "report/report.html").read_text()
    )
    recall = (
        pd.read_csv("report/metrics.csv").query("metric == 'recall'").set_index("index")["mean"]
    )
    assert cli(*shlex.split(html.unescape(command))[1:]).code == 0
    options = json.loads((tmp_path / "scores/_manifest.json").read_text())["options"]
    assert (options["index"], options["bipartite"], options["header"]) == (
        recall.idxmax(),
        True,
        False,
    )


@pytest.mark.parametrize(
    ("arguments", "variable", "reason"),
    [
        (["--runner", "spark"], None, "it was asked for"),
        (["--master", "local[2]"], None, "--master is given"),
        (["--config", "{properties}"], None, "Spark properties are given"),
        (
            ["--index", "pe4", "--dry-run"],
            None,
            "pe4 counts paths of more than 3 links, which takes",
        ),
        (["--output", "file:{out}"], "HADOOP_CONF_DIR", "HADOOP_CONF_DIR is set"),
    ],
)
def test_auto_takes_spark_and_says_why(
    cli, spark, data, tmp_path, monkeypatch, arguments, variable, reason
):
    (tmp_path / "job.toml").write_text('[spark]\nexecutor.memory = "1g"\n')
    if variable:
        monkeypatch.setenv(variable, str(tmp_path))
    given = [
        word.format(properties=tmp_path / "job.toml", out=tmp_path / "out") for word in arguments
    ]
    result = cli("score", data / "ten-nodes.csv", "--dry-run", *given)
    assert (result.code, result.used_spark) == (0, True)
    assert f"Runner: spark, because {reason}" in result.err


def test_input_past_the_memory_goes_to_spark(cli, spark, data, monkeypatch):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 100)
    assert "too much for this machine's memory" in cli("stats", data / "ten-nodes.csv").err


def loaded_by(*arguments):
    """The modules that a whole process imports, with no Java to be found."""
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import pe_spark.__main__"
    )
    env = {name: value for name, value in os.environ.items() if name != "JAVA_HOME"} | {"PATH": ""}
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, set(done.stdout.splitlines()[-1].split())


def test_help_is_light_and_has_groups_and_an_example():
    printed, loaded = loaded_by("score", "--help")
    assert "click" in loaded
    assert not loaded & {"numpy", "pyarrow", "pandas", "pyspark", "numba", "llvmlite", "rich"}
    assert re.search("What to score:.*--top-k.*Reading:.*--header.*Example:", printed, re.DOTALL)


def test_a_local_job_needs_no_java_and_loads_only_what_it_uses(cli, data, tmp_path):
    command = ["score", data / "les-miserables.csv", "--output"]
    assert "Runner: embedded, because the input is local" in cli(*command, tmp_path / "first").err
    _, loaded = loaded_by(*command, tmp_path / "second")
    assert "pyarrow" in loaded
    assert not loaded & {"pandas", "pyspark", "py4j", "numba", "scipy", "networkx", "lightgbm"}
    assert "pe_spark._evaluation.metrics" not in loaded
