"""The benchmarks on graphs of millions of links."""

import hashlib
import os
import sys
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from measuring import command, printing
from reporting import FOLDER, judge, path, say

sys.path.append(str(Path(__file__).parents[1] / "slow"))

APPROXIMATE = ["--approximate", "--budget", 500, "--max-rows", 10**9]


def digest_of(output):
    """Of all rows, in any order, without holding them."""
    total = np.zeros(1, np.uint64)
    for batch in ds.dataset(output, exclude_invalid_files=True).to_batches():
        total += (
            pd.util.hash_pandas_object(batch.to_pandas(), index=False).to_numpy().sum(keepdims=True)
        )
    return hashlib.sha256(total).hexdigest()


@cache
def embedded(graph):
    measured = say(
        f"{graph}, embedded", command("score", path(graph), *APPROXIMATE, read=digest_of)
    )
    print(f"     {measured.manifest['timings']}")
    return measured


def large():
    """100 million links, embedded"""
    small, big = embedded("10M"), embedded("100M")
    for measured in (small, big):
        judge("recall@10", measured.manifest["recall"], at_least=0.9)
    judge("100M against 10M, whole", big.seconds / small.seconds, at_most=14)
    judge("GB for 100M", big.gigabytes, at_most=8)


def few_nodes():
    """The exact answer for 1,000 nodes of 100 million links"""
    file = FOLDER / "1000-nodes.parquet"
    pd.DataFrame({"id": np.random.default_rng(0).integers(2 * 10**7, size=1000)}).to_parquet(file)
    measured = say("100M, 1,000 --nodes", command("score", path("100M"), "--nodes", file))
    judge(
        "times as long as reading and laying out",
        measured.seconds / measured.manifest["timings"]["read"],
    )


def other_jobs():
    """--dry-run, stats and evaluate on 100 million links"""
    timed, test, random = (
        FOLDER / "timed.parquet",
        FOLDER / "test.parquet",
        np.random.default_rng(0),
    )
    links = pq.read_table(path("100M"))
    pq.write_table(links.append_column("time", [random.integers(10**9, size=len(links))]), timed)
    del links
    pd.DataFrame(random.integers(2 * 10**7, size=(10**6, 2)), columns=["src", "dst"]).to_parquet(
        test
    )
    sample = ["--index", "pe3", "--sample-nodes", 1000]
    say("--dry-run", printing("score", path("100M"), "--dry-run"))
    say("stats", printing("stats", path("100M")))
    say("evaluate --split temporal", printing("evaluate", timed, "--split", "temporal", *sample))
    say("evaluate --test", printing("evaluate", path("100M"), "--test", test, *sample))


def large_learning():
    """The ranker on 10 million links"""
    measured = command("score", path("10M"), "--index", "learned", *APPROXIMATE, read=digest_of)
    print(f"     {say('10M, learned', measured).manifest['timings']}")
    judge("recall@10", measured.manifest["recall"])


@contextmanager
def _standalone():
    from processes import SPARK_HOME, free_port, is_listening, started, wait_until

    port, daemon = free_port(), [SPARK_HOME / "bin/spark-class"]
    url, local = f"spark://127.0.0.1:{port}", ["--host", "127.0.0.1", "--webui-port", 0]
    with ExitStack() as stack:
        start = [*daemon, "org.apache.spark.deploy.master.Master", *local, "--port", port]
        wait_until(
            lambda: is_listening(port), stack.enter_context(started(start, FOLDER / "master.log"))
        )
        for name in ("one", "two"):
            start = [*daemon, "org.apache.spark.deploy.worker.Worker", *local, "--cores", 1]
            start += ["--memory", "1g", "--work-dir", FOLDER / name, url]
            stack.enter_context(
                started(start, FOLDER / f"{name}.log", env=_environment(SPARK_HOME))
            )
        yield [SPARK_HOME / "bin/spark-submit", "--master", url], _environment(SPARK_HOME)


def _environment(home):
    return os.environ | {
        "SPARK_HOME": str(home),
        "PYSPARK_PYTHON": sys.executable,
        "SPARK_LOCAL_IP": "127.0.0.1",
    }


def _on_cluster(*graphs):
    with _standalone() as (submit, env):
        start = [
            *submit,
            "--conf",
            "spark.cores.max=2",
            Path(__file__).parents[2] / "jobs/score.py",
        ]
        found = []
        for graph in graphs:
            measured = command(path(graph), *APPROXIMATE, start=start, read=digest_of, env=env)
            found.append(say(f"{graph}, two workers (the driver's memory)", measured))
            assert measured.answer == embedded(graph).answer, "the runners differ"
            print(f"     {measured.manifest['timings']}")
            judge("GB on the driver", measured.gigabytes, at_most=2)
    return found


def cluster():
    """The driver's memory on a standalone cluster of two workers"""
    small, big = _on_cluster("1M", "10M")
    judge("its peak at 10M against 1M", big.gigabytes / small.gigabytes, at_most=1.2)


def large_cluster():
    """100 million links on that cluster"""
    _on_cluster("100M")
