"""The benchmarks through spark-submit, from 20 million links to a billion."""

import json
import os
import re
import shutil
import sys
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import graphs
import pandas as pd
from measuring import command, typical, watched
from reporting import FOLDER, judge, path, say
from scale import APPROXIMATE, digest_of, embedded, forecast_of

sys.path.append(str(Path(__file__).parents[1] / "slow"))

from processes import ROOT, SPARK_HOME, SUBMIT, free_port, is_listening, started, wait_until

ENVIRONMENT = os.environ | {
    "SPARK_HOME": str(SPARK_HOME),
    "PYSPARK_PYTHON": sys.executable,
    "SPARK_LOCAL_IP": "127.0.0.1",
}


@contextmanager
def _standalone():
    """Two workers of one core each. Yields the options that send a job there."""
    port, daemon = free_port(), [SPARK_HOME / "bin/spark-class"]
    url, local = f"spark://127.0.0.1:{port}", ["--host", "127.0.0.1", "--webui-port", 0]
    with ExitStack() as stack:
        start = [*daemon, "org.apache.spark.deploy.master.Master", *local, "--port", port]
        master = stack.enter_context(started(start, FOLDER / "master.log"))
        wait_until(lambda: is_listening(port), master)
        for name in ("one", "two"):
            start = [*daemon, "org.apache.spark.deploy.worker.Worker", *local, "--cores", 1]
            start += ["--memory", "1g", "--work-dir", FOLDER / name, url]
            stack.enter_context(started(start, FOLDER / f"{name}.log", env=ENVIRONMENT))
        yield ["--master", url, "--conf", "spark.cores.max=2"]


@contextmanager
def _disk_watched():
    """Yields a list, to which it adds the growth of the disk's used bytes every second."""
    before, growth, ended = shutil.disk_usage(FOLDER).used, [0], threading.Event()

    def watch():
        while not ended.wait(1):
            growth.append(shutil.disk_usage(FOLDER).used - before)

    threading.Thread(target=watch).start()
    try:
        yield growth
    finally:
        ended.set()


def _parallel_seconds(events):
    """The time in stages of several tasks. In the rest, only the driver or one task works."""
    [log] = (file for file in events.iterdir() if not file.name.startswith("."))
    lines = (line for line in log.open() if "SparkListenerStageCompleted" in line[:50])
    stages = [json.loads(line)["Stage Info"] for line in lines]
    shared = [stage for stage in stages if stage["Number of Tasks"] > 1]
    return sum(stage["Completion Time"] - stage["Submission Time"] for stage in shared) / 1000


def _submitted(label, edges, *settings, before=(), read=digest_of):
    """Runs the approximate job. Gives it with the seconds after Spark's start-up, and the disk."""
    with tempfile.TemporaryDirectory() as events, _disk_watched() as growth:
        start = [*before, SUBMIT, *settings]
        for setting in ("enabled=true", f"dir={events}", "compress=false", "rolling.enabled=false"):
            start += ["--conf", f"spark.eventLog.{setting}"]
        start.append(ROOT / "jobs/score.py")
        measured = command(edges, *APPROXIMATE, start=start, read=read, env=ENVIRONMENT)
        parallel = _parallel_seconds(Path(events))
    timings = say(label, measured).manifest["timings"]
    seconds = timings["total"] - timings["start"]
    print(f"     {timings}, {seconds - parallel:.1f} s serial, {max(growth) / 1e9:.2f} GB of disk")
    return measured, seconds, max(growth)


def _forecast(edges):
    """What --dry-run prints: its settings for local mode, and its memory and disk in bytes."""
    lines = forecast_of(edges, *APPROXIMATE)
    memory, disk = (
        sum(1e6 * int(size.replace(",", "")) for size in re.findall(r"([\d,]+) MB", lines[item]))
        for item in ("memory", "disk")
    )
    # In local mode the driver is the executor.
    return lines["spark-submit"].replace("executor.memory=", "driver.memory=").split(), memory, disk


def _against_embedded(graph):
    alone = embedded(graph)
    settings, memory, disk = _forecast(path(graph))

    def compare(label, most, *settings):
        measured, seconds, used = _submitted(f"{graph}, {label}", path(graph), *settings)
        assert measured.answer == alone.answer, "the runners differ"
        judge("times the embedded time, after start-up", seconds / alone.seconds, at_most=most)
        return measured, used

    measured, used = compare(
        "local[2], as --dry-run advises", 1.3, "--master", "local[2]", *settings
    )
    for name, ratio in (("memory", measured.gigabytes * 1e9 / memory), ("disk", used / disk)):
        judge(f"measured {name} over the forecast", ratio, at_least=0.75, at_most=1.25)
    with _standalone() as cluster:
        measured, _ = compare("two workers (the driver's memory)", 1.6, *cluster)
    judge("GB on the driver", measured.gigabytes, at_most=1)


def spark_20m():
    """20 million links on local[2] and on two standalone workers, against the embedded runner"""
    _against_embedded("20M")


def spark_100m():
    """The same for 100 million links"""
    _against_embedded("100M")


def cores():
    """20 million links on Spark, with one core against two"""
    first = min(os.sched_getaffinity(0))
    pinned = ["taskset", "-c", first]
    one, slow, _ = _submitted("one core", path("20M"), "--master", "local[1]", before=pinned)
    two, quick, _ = _submitted("two cores", path("20M"), "--master", "local[2]")
    assert one.answer == two.answer, "the runs differ"
    judge("times as fast, after start-up", slow / quick, at_least=1.7)
    judge("times as fast, whole", one.seconds / two.seconds)


def tiny():
    """A tiny graph through spark-submit, against a script that only reads and writes it"""
    submit = [SUBMIT, "--master", "local[2]"]
    plain = [*submit, Path(__file__).parent / "scripts/pyspark_copy.py", path("ten-nodes")]
    ours = partial(command, path("ten-nodes"), start=[*submit, ROOT / "jobs/score.py"])
    theirs, ours = typical(
        partial(watched, [*plain, FOLDER / "copy"], env=ENVIRONMENT),
        partial(ours, env=ENVIRONMENT),
        runs=3,
    )
    ratio = say("pe-spark", ours).seconds / say("the script", theirs).seconds
    judge("times the script's time", ratio, at_most=1.4)


def als():
    """Gowalla's top 20 by p3 against MLlib's ALS, at rank 64, tuned on validation links"""
    submit, script = [SUBMIT, "--master", "local[2]", "--driver-memory", "6g"], "pyspark_als.py"
    train = path("gowalla")
    job = [*submit, Path(__file__).parent / "scripts" / script, train]
    test = pd.read_csv(train.with_name("test.tsv.gz"), sep="\t")

    def recall_in(output):
        hits = pd.read_parquet(output).merge(test, left_on=["src", "dst"], right_on=[*test])
        return (hits.groupby("user").size() / test.groupby("user").size()).fillna(0).mean()

    watched([*job, FOLDER / "tuned.json"], env=ENVIRONMENT)
    tuned = json.loads((FOLDER / "tuned.json").read_text())
    print(f"     Recall@20 on validation links: {tuned['tried']}")
    theirs = watched([*job, FOLDER / "als", *tuned["best"]], env=ENVIRONMENT)
    options = ["--index", "p3", "--top-k", 20]
    start = [*submit, ROOT / "jobs/score.py"]
    ours = command(train, *options, start=start, read=recall_in, env=ENVIRONMENT)
    say(f"ALS {tuned['best']}, Recall@20 {recall_in(FOLDER / 'als'):.3f}", theirs)
    say(f"p3, Recall@20 {ours.answer:.3f}", ours)
    judge("times as fast, whole", theirs.seconds / ours.seconds, at_least=8)


def billion():
    """A billion links and 50 million nodes. It needs 24 GB of memory and 60 GB of disk."""
    with tempfile.TemporaryDirectory(dir=FOLDER) as folder:
        edges = graphs.power_law_in_parts(Path(folder) / "links", 1_002_000_000, 50_000_000, 120)
        settings = ["--master", "local[2]", "--conf", "spark.task.cpus=2", "--driver-memory", "1g"]
        measured, *_ = _submitted("1B", edges, *settings, read=lambda _: None)
    print(f"     {measured.manifest['counts']}")
    judge("recall@10", measured.manifest["recall"])
