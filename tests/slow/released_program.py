"""A user's program for the first release. It stores outputs in a folder, and prints its results."""

import json
import runpy
import sys
from contextlib import suppress

import networkx as nx
from pyspark.sql import SparkSession

import pe_spark

edges, config, folder = sys.argv[1:]
spark = (
    SparkSession.builder.master("local[2]").config("spark.sql.shuffle.partitions", 2).getOrCreate()
)
links = spark.read.csv(edges, header=True)
results = {
    "top k": pe_spark.score(links, top_k=3, nodes=["Marius", "Javert"], path_weight="1/i"),
    "top": pe_spark.score(nx.karate_club_graph(), index="mi", top=5, cache=False),
    "pairs": pe_spark.score(
        edges, index="jaccard", pairs=[("Marius", "nobody"), ("Marius", "Javert")]
    ),
    "explain": pe_spark.explain(links, "Marius", "Javert", top=2),
    "stats": pe_spark.stats(links, largest_component=True),
    "evaluate": pe_spark.evaluate(
        links, index=["pe3", "ra"], runs=2, seed=3, split="connected"
    ).where("metric in ('auc', 'precision', 'recall', 'mrr', 'cold_share')"),
}
printed = {
    name: [frame.dtypes, sorted(frame.collect(), key=str)] for name, frame in results.items()
}
try:
    pe_spark.score(links, index="unknown")
except pe_spark.InputError as error:
    printed["error"] = isinstance(error, ValueError)

for command, output in (("score", "scores"), ("score", "scores.csv"), ("evaluate", "report")):
    sys.argv = ["pe-spark", command, edges, "--config", config, "--output", f"{folder}/{output}"]
    with suppress(SystemExit):
        runpy.run_module("pe_spark", run_name="__main__")
print(json.dumps(printed))
