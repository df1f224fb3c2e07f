"""Our scoring phase: from a loaded graph to the scores in memory, as for the peers."""

import json
import re
import time
from pathlib import Path

import graphs
import numpy as np
import pandas as pd


def in_spark(path, options):
    """A small graph first starts the Python workers, which peers likewise do off the clock."""
    from pe_spark._options import Running, Scoring
    from pe_spark._scoring import ScoreJob

    from pe_spark._core.options import pick
    from pe_spark._core.reading.options import Reading
    from pe_spark._runners.spark.arrow import collect
    from pe_spark._runners.spark.session import LazySession
    from pe_spark._runners.spark.workspace import Workspace

    options, spark = json.loads(options), LazySession(None, {}, verbose=False)()

    def run(edges, options):
        with Workspace(spark) as workspace:
            job = ScoreJob(
                edges, pick(Scoring, options), Reading(), pick(Running, options), workspace
            )
            started = time.perf_counter()
            scores = collect(job.scores())
            return time.perf_counter() - started, np.column_stack([scores["src"], scores["score"]])

    small = pd.DataFrame(
        graphs.power_law(500 if options.get("engine") == "join" else 5000), columns=["src", "dst"]
    )
    run(small, {name: value for name, value in options.items() if name != "nodes"})
    return run(str(path), options)


def kernel_alone(path):
    from pe_spark._engine.kernel.csr import build_csr, read_only
    from pe_spark._engine.kernel.search import Searcher
    from pe_spark._engine.kernel.state import SOURCE, TARGET, Goal
    from pe_spark._engine.kernel.terms import tabulate
    from pe_spark._indices import INDICES

    def run(links):
        ids, ends = np.unique(links, return_inverse=True)
        started = time.perf_counter()
        csr, classes = build_csr(*ends.reshape(-1, 2).T, len(ids))
        goal = Goal(read_only(np.full(len(ids), SOURCE | TARGET, np.int8)), 10)
        pieces = Searcher(csr, tabulate([INDICES["pe3"]], csr, classes)).run(
            np.arange(len(ids)), goal
        )
        best = np.concatenate([np.column_stack([ids[kept.src], kept.score]) for [kept] in pieces])
        return time.perf_counter() - started, best

    run(graphs.power_law(500))
    return run(graphs.load(path))


def bare_spark():
    """Spark's start and one Arrow job."""
    from pyspark.sql import SparkSession

    started = time.perf_counter()
    spark = SparkSession.builder.master("local[*]").config("spark.ui.enabled", False).getOrCreate()
    spark.range(0, 1, 1, 1).mapInArrow(lambda batches: batches, "id long").collect()
    spark.stop()
    return time.perf_counter() - started, np.empty((0, 2))


def read_text(path):
    """The answer is the Python driver's peak memory."""
    from pe_spark._core.reading.options import Reading
    from pe_spark._core.reading.reader import read_rows
    from pe_spark._core.reading.wanted import Wanted
    from pe_spark._runners.spark.session import LazySession
    from pe_spark._runners.spark.workspace import Workspace

    with Workspace(LazySession(None, {}, verbose=False)()) as workspace:
        read_rows(graphs.path_of("ten-nodes", None), Wanted(Reading()), workspace)
        started = time.perf_counter()
        read_rows(path, Wanted(Reading()), workspace)
        seconds = time.perf_counter() - started
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return seconds, np.array([int(peak[1])])
