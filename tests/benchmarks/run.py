"""python tests/benchmarks/run.py [NAME...]: us and the peers, side by side on the same cores."""

import compileall
import json
import sys
from functools import cache, partial
from pathlib import Path

import clusters
import numpy as np
import pandas as pd
import questions
import releases
import scale
from measuring import check_agreement, command, function, printing, script, typical
from reporting import FOLDER, flags, judge, path, say


def _whole(graph, **options):
    return command("score", path(graph), *flags(options))


def _scoring(graph, **options):
    return function("ours.scoring", path(graph), json.dumps(options))


def _label(graph, phase, options):
    return f"{graph}, pe-spark {phase} {' '.join(map(str, flags(options)))[-24:]}"


@cache
def whole(graph, **options):
    return say(_label(graph, "score", options), _whole(graph, **options))


@cache
def scoring(graph, **options):
    return say(_label(graph, "warm", options), _scoring(graph, **options))


def against(peer, graph, times=None, whole_times=None, **options):
    theirs = say(f"{graph}, {peer}", function(f"peers.{peer}", path(graph)))
    warm, entire = scoring(graph, **options), whole(graph, **options)
    for measured in (warm, entire):
        check_agreement(measured, theirs)
    judge(f"times as fast as {peer}, whole", theirs.seconds / entire.seconds, whole_times)
    judge(f"times as fast as {peer}, scoring", theirs.scoring / warm.scoring, times)


def against_script(name, graph, times=None, memory=None, runs=5, whole_times=1, **options):
    contestants = [partial(run, graph, **options) for run in (_whole, _scoring)]
    theirs, entire, warm = typical(partial(script, name, path(graph)), *contestants, runs=runs)
    say(f"{graph}, {name}", theirs)
    for phase, measured in (("score", entire), ("warm", warm)):
        # similaripy adds in single precision.
        check_agreement(say(_label(graph, phase, options), measured), theirs, 1e-4)
    judge("times as fast, whole", theirs.seconds / entire.seconds, at_least=whole_times)
    judge("times as fast, scoring", theirs.scoring / warm.scoring, at_least=times)
    judge("times its memory", entire.gigabytes / theirs.gigabytes, at_most=memory)


def similaripy():
    """Adamic-Adar against similaripy"""
    for graph in ("enron", "slashdot", "blogcatalog"):
        against_script("similaripy_aa", graph, times=2, memory=2, whole_times=2, index="aa")


def recommending():
    """Each Gowalla user's twenty best places against similaripy"""
    against_script("similaripy_p3", "gowalla", runs=3, index="p3", top_k=20, bipartite=True)


def similar_items():
    """Each Gowalla place's ten most similar by cosine, against similaripy"""
    options = {"similar": True, "side": "right", "bipartite": True}
    against_script("similaripy_cosine", "gowalla", whole_times=2, **options)


def products():
    """Exact PE3 against SciPy's sparse products"""
    for graph in ("enron", "slashdot"):
        against("scipy", graph, whole_times=10)


def example():
    """The README's example against a NetworkX script"""
    edges = path("les-miserables")
    theirs, ours = typical(
        partial(script, "networkx_example", edges), partial(printing, "score", edges, "--top", 3)
    )
    judge(
        "times as long", say("pe-spark", ours).seconds / say("NetworkX", theirs).seconds, at_most=4
    )


def threads():
    """Two threads against one"""
    for graph in ("enron", "slashdot"):
        one, two = typical(*(partial(_scoring, graph, threads=n) for n in (1, 2)), runs=3)
        check_agreement(say(f"{graph}, one thread", one), say(f"{graph}, two threads", two))
        judge("times as fast", one.scoring / two.scoring, at_least=1.8)


def approximate():
    """--approximate against the exact search"""
    for graph, setting, times in (
        ("slashdot", {"recall": 0.95}, 6),
        ("slashdot", {"budget": 1500}, 4),
        ("blogcatalog", {"budget": 500}, 4),
        ("1M", {"budget": 250}, 10),
    ):
        options = {"approximate": True, **setting}
        manifest = whole(graph, **options).manifest
        judge("recall@10", manifest["recall"], at_least=0.95)
        exact, bounded = typical(*(partial(_scoring, graph, **o) for o in ({}, options)), runs=3)
        say(f"{graph}, exact", exact)
        say(f"{graph}, --budget {manifest['budget']}", bounded)
        judge("times as fast, scoring", exact.scoring / bounded.scoring, times)


def requests():
    """Smaller requests against every node's top 10"""
    full, top = scoring("slashdot"), scoring("slashdot", top=100)
    assert top.answer[:, 1].max() == full.answer[:, 1].max()
    judge("times as fast for --top 100", full.scoring / top.scoring, at_least=5)
    rng = np.random.default_rng(0)
    for name, columns, size in (("nodes", ["id"], 10_000), ("pairs", ["src", "dst"], 1_000_000)):
        file = FOLDER / f"{size}-{name}.parquet"
        pd.DataFrame(rng.integers(82_168, size=(size, len(columns))), columns=columns).to_parquet(
            file
        )
        judge(
            "share of the full time",
            scoring("slashdot", **{name: str(file)}).scoring / full.scoring,
        )


def evaluation():
    """One run of eight indices against scoring"""
    run = say("slashdot, evaluate --runs 1", command("evaluate", path("slashdot"), "--runs", 1))
    judge("times as long", run.seconds / whole("slashdot").seconds, at_most=2)


def learning():
    """Training the ranker and scoring with it, against similaripy's Adamic-Adar and exact PE3"""
    _whole("enron", index="learned")  # compiles
    theirs, exact, learned = typical(
        partial(script, "similaripy_aa", path("slashdot")),
        partial(_whole, "slashdot"),
        partial(_whole, "slashdot", index="learned"),
    )
    say("slashdot, learned", learned)
    for name, other in (("similaripy", theirs), ("PE3", exact)):
        ratio = learned.seconds / say(f"slashdot, {name}", other).seconds
        judge(f"times as long as {name}, whole", ratio, at_most=10)


def twins():
    """Two hubs that share 100,000 neighbours, and a million"""
    seconds = []
    for size in (10**5, 10**6):
        file = FOLDER / f"{size}-twins.parquet"
        pd.DataFrame(
            {"src": np.repeat([0, 1], size), "dst": np.tile(np.arange(size) + 2, 2)}
        ).to_parquet(file)
        seconds.append(say(f"{size:,}", command("score", file)).scoring)
    judge("times as long, scoring", seconds[1] / seconds[0], at_most=20)


def other_peers():
    """GraphBLAS on PE3, and NetworKit on Adamic-Adar"""
    against("graphblas", "enron", whole_times=1)
    against("networkit", "enron", whole_times=1, index="aa")


def joins():
    """The join engine against a plain three-way self-join"""
    against("self_join", "polblogs", times=3, runner="spark", engine="join")


def joins_ra():
    """RA on Enron by joins, against a plain PySpark script"""
    theirs = say("enron, pyspark_ra", script("pyspark_ra", path("enron")))
    ours = whole("enron", index="ra", engine="join")
    check_agreement(ours, theirs)
    judge("times as fast, whole", theirs.seconds / ours.seconds, at_least=1.8)


def joins_pe3():
    """PE3 on Enron by joins, to the end"""
    check_agreement(whole("enron", engine="join"), whole("enron"), tolerance=0)


BENCHMARKS = [similaripy, recommending, products, example, threads, approximate]
BENCHMARKS += [requests, evaluation, learning, twins, other_peers, joins]
BENCHMARKS += [scale.large, scale.few_nodes, scale.other_jobs, scale.large_learning]
BENCHMARKS += [scale.timed_events, scale.content, scale.best_pairs]
BENCHMARKS += [similar_items, releases.on_spark, releases.reading, releases.whole_jobs]
BENCHMARKS += [questions.one_node, questions.one_visitor]
BENCHMARKS += [clusters.spark_20m, clusters.spark_100m, clusters.cores, joins_ra, joins_pe3]
BENCHMARKS += [scale.weighted_budget, scale.sequence, scale.rules, clusters.tiny, clusters.als]
BENCHMARKS += [releases.exact_10m, releases.small_training]
BY_NAME_ONLY = [clusters.billion]

if __name__ == "__main__":
    by_name = {benchmark.__name__: benchmark for benchmark in BENCHMARKS + BY_NAME_ONLY}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from: {', '.join(by_name)}.")
    # Only the first run on a machine compiles, and pip has compiled the peers' Python.
    compileall.compile_dir(Path(__file__).parents[2] / "pe_spark", quiet=1)
    for job in (["score"], ["score", "--index", "aa"], ["stats"], ["evaluate", "--runs", 1]):
        printing(*job, path("polblogs"))
    for name in sys.argv[1:] or [benchmark.__name__ for benchmark in BENCHMARKS]:
        print(f"{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
