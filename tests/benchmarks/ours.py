"""Our scoring phase: from a loaded graph to the scores in memory, as for the peers."""

import json
import time

import graphs
import pandas as pd

import pe_spark

OF_THE_GRAPH = ("bipartite", "engine", "threads", "weight_column", "half_life")


def scoring(path, options):
    """A small graph first loads the code and starts any workers, which peers do off the clock."""
    options, spark = json.loads(options), None
    if options.pop("runner", None) == "spark":
        from pe_spark._spark.session import LazySession

        spark = LazySession(None, {}, verbose=False)()
    reading = {name: options.pop(name) for name in OF_THE_GRAPH if name in options}

    def run(edges, options):
        with pe_spark.Graph(edges, spark=spark, **reading) as graph:
            started = time.perf_counter()
            scores = graph.recommend(**options)
            scores = scores.toPandas() if spark else scores
            return time.perf_counter() - started, scores[["src", "score"]].to_numpy()

    small = graphs.power_law(500 if reading.get("engine") == "join" else 5000)
    run(pd.DataFrame(small, columns=["src", "dst"]), options | {"nodes": None})
    return run(str(path), options)
