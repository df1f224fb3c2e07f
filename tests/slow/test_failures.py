"""Whole processes that are killed, raced or denied their output."""

import json
import os
import signal
import sys

import psutil
import pytest
from processes import (
    PE_SPARK,
    environment,
    finished_batches,
    kill,
    rows_in,
    run,
    started,
    wait_until,
)
from stores import Disk
from trials import Trials

pytestmark = pytest.mark.slow

DIES_WHILE_PUBLISHING = """
import os, signal, sys
from pe_spark._cli.main import main
from pe_spark._base.files import LocalLocation

LocalLocation.exchange = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""


def assert_stops_whole(process, number):
    family = process.children(recursive=True)
    process.send_signal(number)
    assert process.wait(120) == 1
    _, alive = psutil.wait_procs(family, 60)
    assert [member for member in alive if member.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize(
    ("runner", "number"),
    [("embedded", signal.SIGTERM), ("embedded", signal.SIGINT), ("spark", signal.SIGTERM)],
)
def test_a_signal_does_not_wait_for_the_running_job(runner, number, tmp_path):
    edges, log = tmp_path / "edges.txt", tmp_path / "log"
    # All 10¹¹ candidates tie, and with weights no twin is left out, so this would run for an hour.
    edges.write_text("".join(f"0 {node} 1\n1 {node} 1\n" for node in range(2, 300_000)))
    command = [*PE_SPARK, "score", edges, "--weight-column", 3, "--batch-paths", 10**13]
    command += ["--output", tmp_path / "out"]
    under_way = {"embedded": "attempt-*", "spark": "**/_drafts"}[runner]
    with started([*command, "--runner", runner], log) as scoring:
        wait_until(lambda: any(tmp_path.glob(f".out.pe-spark/{under_way}")), scoring)
        assert_stops_whole(scoring, number)
    assert log.read_text().splitlines()[-1].startswith("error: Stopped by a signal")
    assert "Traceback" not in log.read_text()
    assert sorted(os.listdir(tmp_path)) == ["edges.txt", "log"]


def test_a_signal_does_not_wait_for_the_threads_of_an_evaluation(tmp_path):
    edges, log = tmp_path / "edges.txt", tmp_path / "log"
    edges.write_text("".join(f"0 {node} 1\n1 {node} 1\n" for node in range(2, 300_000)))
    command = [*PE_SPARK, "evaluate", edges, "--index=cn", "--weight-column=3", "--threads=2"]
    with started([*command, "--output", tmp_path / "out"], log) as evaluating:
        wait_until(lambda: evaluating.cpu_times().user > 15, evaluating)
        assert_stops_whole(evaluating, signal.SIGTERM)
    assert log.read_text().splitlines()[-1].startswith("error: Stopped by a signal")
    assert sorted(os.listdir(tmp_path)) == ["edges.txt", "log"]


def test_the_old_output_outlives_kills_of_spark_at_every_stage(cli, job, tmp_path):
    output, log = tmp_path / "results/out", tmp_path / "log"
    assert cli("score", job.edges, "--top", 5, "--output", output).code == 0
    old = rows_in(output)
    arguments = ["score", *job.arguments, "--output", output, "--overwrite", "--runner=spark"]

    with started([*PE_SPARK, *arguments], log) as reading:
        wait_until(lambda: "Read " in log.read_text(), reading)
        assert_stops_whole(reading, signal.SIGTERM)
    assert rows_in(output) == old

    with started([*PE_SPARK, *arguments], log) as scoring:
        wait_until(lambda: finished_batches(output), scoring)
        kill(scoring)
    assert rows_in(output) == old
    finished = len(finished_batches(output))

    died = run([sys.executable, "-c", DIES_WHILE_PUBLISHING, *arguments], code=-signal.SIGKILL)
    # Only our own lines: none of Spark's noise.
    starts = {line.split()[0] for line in died.stderr.splitlines()}
    assert starts <= {"Runner:", "Read", "Engine:", "Compiling", "Resuming:", "Scoring:"}
    assert rows_in(output) == old

    run([*PE_SPARK, *arguments, "--runner=embedded"])
    assert rows_in(output) == job.expected
    counts = json.loads((output / "_manifest.json").read_text())["counts"]
    assert 0 < counts["resumed_batches"] == finished < counts["batches"]
    assert os.listdir(output.parent) == ["out"]


@pytest.mark.parametrize("output_format", ["delta", "parquet"])
def test_embedded_runs_outlive_kills_and_races(tmp_path, output_format):
    (home := tmp_path / "trials").mkdir()
    Trials(Disk(str(tmp_path)), home, output_format, seed=1).run(kills=2, races=1)


def test_an_unwritable_output_keeps_the_old_one(cli, job, tmp_path):
    output = tmp_path / "results/out"
    assert cli("score", job.edges, "--top", 5, "--output", output).code == 0
    old = rows_in(output)
    # Root ignores permissions unless it gives up that power.
    limited = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    output.parent.chmod(0o555)
    done = run([*limited, *PE_SPARK, "score", job.edges, "--output", output, "--overwrite"], code=2)
    output.parent.chmod(0o755)
    assert "cannot be written" in done.stderr
    assert rows_in(output) == old


def test_only_spark_needs_java(data, tmp_path):
    env = environment(PATH=tmp_path)
    env.pop("JAVA_HOME", None)
    command = [*PE_SPARK, "score", data / "ten-nodes.csv"]
    run(command, env=env)
    said = run([*command, "--runner=spark"], env=env, code=2).stderr.splitlines()[-1]
    assert said.startswith("error: There is no Java")
    assert "Install" in said
