"""Whole processes that are killed, raced or denied their output."""

import json
import os
import signal
import subprocess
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

pytestmark = pytest.mark.slow

DIES_WHILE_PUBLISHING = """
import os, signal, sys
from pe_spark._cli.main import main
from pe_spark._core.files import LocalLocation

LocalLocation.exchange = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""


def assert_stops_whole(process, number):
    family = process.children(recursive=True)
    process.send_signal(number)
    assert process.wait(60) == 1
    _, alive = psutil.wait_procs(family, 30)
    assert [member for member in alive if member.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_does_not_wait_for_the_running_spark_job(number, tmp_path):
    edges, log = tmp_path / "edges.txt", tmp_path / "log"
    # All 10¹¹ candidates tie, so the job would run for an hour.
    edges.write_text("".join(f"0 {node}\n1 {node}\n" for node in range(2, 300_000)))
    command = [*PE_SPARK, "score", edges, "--batch-paths", 10**13, "--output", tmp_path / "out"]
    with started(command, log) as scoring:
        wait_until(lambda: any(tmp_path.glob(".out.pe-spark/**/attempt_*")), scoring)
        assert_stops_whole(scoring, number)
    assert log.read_text().splitlines()[-1].startswith("error: Stopped by a signal")
    assert "Traceback" not in log.read_text()
    assert sorted(os.listdir(tmp_path)) == ["edges.txt", "log"]


def test_the_old_output_outlives_kills_at_every_stage(cli, job, tmp_path):
    output, log = tmp_path / "results/out", tmp_path / "log"
    assert cli("score", job.edges, "--top", 5, "--output", output).code == 0
    old = rows_in(output)
    arguments = ["score", *job.arguments, "--output", output, "--overwrite"]

    with started([*PE_SPARK, *arguments], log) as reading:
        wait_until(lambda: "Read " in log.read_text(), reading)
        assert_stops_whole(reading, signal.SIGTERM)
    assert rows_in(output) == old

    with started([*PE_SPARK, *arguments], log) as scoring:
        wait_until(lambda: finished_batches(output), scoring)
        kill(scoring)
    assert rows_in(output) == old
    finished = len(finished_batches(output))

    run([sys.executable, "-c", DIES_WHILE_PUBLISHING, *arguments], code=-signal.SIGKILL)
    assert rows_in(output) == old

    run([*PE_SPARK, *arguments])
    assert rows_in(output) == job.expected
    counts = json.loads((output / "_manifest.json").read_text())["counts"]
    assert 0 < counts["resumed_batches"] == finished < counts["batches"]
    assert os.listdir(output.parent) == ["out"]


def test_of_two_runs_at_one_output_one_wins_whole(job, tmp_path):
    output = tmp_path / "out"
    command = [*PE_SPARK, "score", job.edges, "--output", output, "--overwrite", "--top-k"]
    with (
        started([*command, 3], tmp_path / "3") as three,
        started([*command, 1], tmp_path / "1") as one,
    ):
        codes = {3: three.wait(300), 1: one.wait(300)}
    winner, loser = sorted(codes, key=codes.get)
    assert (codes[winner], codes[loser]) == (0, 1)
    assert "Another run is writing" in (tmp_path / str(loser)).read_text()
    assert rows_in(output) == [row for row in job.expected if row[3] <= winner]
    # Only our own lines: none of Spark's noise.
    starts = [line.split()[0] for line in (tmp_path / str(winner)).read_text().splitlines()]
    assert set(starts) <= {"Read", "Engine:", "Scoring:", "Wrote"}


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


def test_no_java_is_a_short_message(data, tmp_path):
    env = environment(PATH=tmp_path)
    env.pop("JAVA_HOME", None)
    done = run([*PE_SPARK, "score", data / "ten-nodes.csv"], env=env, code=2)
    assert done.stderr.startswith("error: There is no Java")


def test_loops_compile_where_numba_has_no_cache():
    """Numba finds no place to cache code that has no file, as on a read-only install."""
    code = "from pe_spark._engine.kernel.jit import compiled; print(compiled(lambda x: x + 1)(1))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2\n"
