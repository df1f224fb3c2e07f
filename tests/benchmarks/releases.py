"""Benchmarks against earlier releases, which are unpacked from git."""

import compileall
import os
import resource
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from measuring import command, python, typical
from reporting import FOLDER, judge, path, say
from scale import digest_of, forecast_of

ROOT = Path(__file__).parents[2]
FIRST, THIRD = "764a267", "63da209"
READ = """
import sys
from pe_spark._cli import without_pandas
without_pandas.hide()
from pe_spark.{0}.options import ReadOptions
from pe_spark.{0}.wanted import ReadRequest
from pe_spark.{1}.runner import EmbeddedRunner, RunOptions
with EmbeddedRunner(RunOptions.of({{}})) as runner:
    assert runner.read(sys.argv[1], ReadRequest(ReadOptions())).facts.count == int(sys.argv[2])
"""


def _unpacked(commit):
    """The keywords that make a process run the code of that commit."""
    home = FOLDER / commit
    home.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=home, check=True)
    compileall.compile_dir(home, quiet=1)
    return {"cwd": home, "env": os.environ | {"PYTHONPATH": str(home)}}


def on_spark():
    """The Spark runner against the first release, which had no other"""
    released = partial(command, "score", **_unpacked(FIRST))
    released(path("ten-nodes"))  # compiles its kernel
    for graph in ("ten-nodes", "slashdot"):
        before = say(f"{graph}, {FIRST}", released(path(graph)))
        now = say(f"{graph}, now", command("score", path(graph), "--runner", "spark"))
        assert sorted(before.answer.tolist()) == sorted(now.answer.tolist())
        judge("times as fast, whole", before.seconds / now.seconds, at_least=1)


def reading():
    """Reading and checking 20 million rows, against the third release"""
    then, links = _unpacked(THIRD), pd.read_parquet(path("20M"))
    links.to_csv(FOLDER / "20M.csv", index=False)
    links.to_csv(FOLDER / "20M.txt", index=False, header=False, sep=" ")
    for file in (FOLDER / "20M.csv", FOLDER / "20M.txt", path("20M")):
        theirs = READ.format("_core.reading", "_runners.embedded")
        before, now = typical(
            partial(python, "-c", theirs, file, len(links), **then),
            partial(python, "-c", READ.format("_read", "_embedded"), file, len(links), cwd=ROOT),
        )
        say(f"{file.name}, {THIRD}", before)
        say(f"{file.name}, now", now)
        judge("times as fast, whole", before.seconds / now.seconds, at_least=1)
        judge("times its memory", now.gigabytes / before.gigabytes, at_most=1)


def whole_jobs():
    """Common jobs, file to file, against the third release"""
    then = _unpacked(THIRD)
    for graph, *options in (
        ("ten-nodes",),
        ("slashdot", "--index", "aa"),
        ("enron",),
        ("slashdot", "--approximate", "--budget", 1500),
    ):
        job = partial(command, "score", path(graph), *options)
        job(**then), job(cwd=ROOT)  # compiles their loops
        before, now = typical(partial(job, **then), partial(job, cwd=ROOT))
        label = " ".join(map(str, [graph, *options]))
        say(f"{label}, {THIRD}", before)
        say(f"{label}, now", now)
        assert sorted(before.answer.tolist()) == sorted(now.answer.tolist())
        judge("times as fast, whole", before.seconds / now.seconds, at_least=1)


def exact_10m():
    """Exact top 10 by PE3 on 10 million links, with its forecast, against the third release"""
    then, job = _unpacked(THIRD), partial(command, "score", read=digest_of)
    job(path("enron"), **then), job(path("enron"), cwd=ROOT)  # compiles their loops
    print(f"     {forecast_of(path('10M'))['time'].strip()}")
    before, now = say(THIRD, job(path("10M"), **then)), say("now", job(path("10M"), cwd=ROOT))
    print(f"     {now.manifest['timings']}, {now.manifest['counts']}")
    assert before.answer == now.answer, "the releases differ"
    judge("times as fast, whole", before.seconds / now.seconds, at_least=2)
    judge("times its memory", now.gigabytes / before.gigabytes, at_most=1)


def _trained(**where):
    """Trains on 24,000 links. In place of the seconds of scoring, it gives those of the CPU."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        job = ["train", path("0.024M"), "--output", f"{folder}/model.json"]
        measured = python("-m", "pe_spark", *job, **where)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    measured.scoring = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return measured


def small_training():
    """Training the ranker on 24,000 links, against the third release"""
    jobs = partial(_trained, **_unpacked(THIRD)), partial(_trained, cwd=ROOT)
    for job in jobs:
        job()  # compiles its loops
    before, now = typical(*jobs, runs=3)
    for label, measured in ((THIRD, before), ("now", now)):
        print(f"  {label}: {measured.scoring:.1f} CPU seconds, {measured.gigabytes:.2f} GB")
    judge("times its CPU seconds", now.scoring / before.scoring, at_most=0.5)
    judge("times its memory", now.gigabytes / before.gigabytes, at_most=0.5)
