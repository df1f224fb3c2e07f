"""Our scoring phase: from a loaded graph to the scores in memory, as for the peers."""

import json
import time

import graphs
import numpy as np
import pandas as pd


def scoring(path, options):
    """A small graph first loads the code and starts any workers, which peers do off the clock."""
    from pe_spark._base.run_options import RunOptions
    from pe_spark._jobs import score
    from pe_spark._jobs.built_graph import JobContext, LoadedGraph
    from pe_spark._read.options import ReadOptions
    from pe_spark._search.request import Request

    options, loaded = json.loads(options), []
    running = RunOptions.of(options)

    class TimedGraph(LoadedGraph):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            loaded.append(time.perf_counter())

    def run(edges, options):
        with _runner(options, running) as runner:
            setting = JobContext(runner, ReadOptions.of(options), running)
            job = score.ScoreJob(edges, Request.of(options), setting)
            scores = job._ranked(job._search.everything()).collect()
            return time.perf_counter() - loaded[-1], np.column_stack(
                [scores["src"], scores["score"]]
            )

    score.LoadedGraph = TimedGraph
    small = graphs.power_law(500 if options.get("engine") == "join" else 5000)
    run(pd.DataFrame(small, columns=["src", "dst"]), options | {"nodes": None})
    return run(str(path), options)


def _runner(options, running):
    if options.get("runner") == "spark":
        from pe_spark._spark.runner import SparkRunner
        from pe_spark._spark.session import LazySession

        return SparkRunner(LazySession(None, {}, verbose=False)(), running)
    from pe_spark._embedded.runner import EmbeddedRunner

    return EmbeddedRunner(running)
