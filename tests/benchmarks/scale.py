"""The benchmarks on graphs of millions of links."""

import hashlib
import subprocess
import sys
from functools import cache, partial

import graphs
import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from measuring import command, printing, typical
from reporting import FOLDER, judge, path, say

APPROXIMATE = ["--approximate", "--budget", 500, "--max-rows", 10**9]


def digest_of(output):
    """Of all rows, in any order, without holding them."""
    total = np.zeros(1, np.uint64)
    for batch in ds.dataset(output, exclude_invalid_files=True).to_batches():
        total += (
            pd.util.hash_pandas_object(batch.to_pandas(), index=False).to_numpy().sum(keepdims=True)
        )
    return hashlib.sha256(total).hexdigest()


def forecast_of(edges, *options):
    """The lines that --dry-run prints, by their labels."""
    dry_run = [sys.executable, "-m", "pe_spark", "score", edges, *options, "--dry-run"]
    printed = subprocess.run([*map(str, dry_run)], capture_output=True, text=True, check=True)
    return dict(line.split(":", 1) for line in printed.stdout.splitlines())


@cache
def embedded(graph):
    measured = say(
        f"{graph}, embedded", command("score", path(graph), *APPROXIMATE, read=digest_of)
    )
    print(f"     {measured.manifest['timings']}, recall {measured.manifest['recall']}")
    return measured


def large():
    """100 million links, embedded"""
    small, big = embedded("10M"), embedded("100M")
    for measured in (small, big):
        judge("recall@10", measured.manifest["recall"], at_least=0.95)
    judge("100M against 10M, whole", big.seconds / small.seconds, at_most=14)
    judge("GB for 100M", big.gigabytes, at_most=8)


def best_pairs():
    """The exact --top 1000 of 1, 10 and 100 million links"""
    small, big, _ = (
        say(f"{graph}, --top 1000", command("score", path(graph), "--top", 1000))
        for graph in ("1M", "10M", "100M")
    )
    judge("10M against 1M, whole", big.seconds / small.seconds, at_most=20)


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


def events_file():
    file = FOLDER / "events.parquet"
    if not file.exists():
        graphs.events(20_000_000).to_parquet(file, row_group_size=1_000_000)
    return file


def timed_events():
    """20 million timed events: --half-life against plain weights, the ranker and a backtest"""
    file = events_file()
    # The index is a quick one, so that the search hides little of what the decay costs.
    job = "score", file, "--weight-column", "amount", "--index", "frequent"
    weighted = say("weighted", command(*job, read=digest_of))
    decayed = say("--half-life 7d", command(*job, "--half-life", "7d", read=digest_of))
    judge("times as long, whole", decayed.seconds / weighted.seconds, at_most=1.5)
    ranker = "--index", "learned", "--include-linked"
    learned = say("learned", command("score", file, *ranker, *APPROXIMATE, read=digest_of))
    judge("GB for the ranker", learned.gigabytes, at_most=8)
    backtest = "--index", "frequent", "--backtest", 2, "--period", "1d"
    say("a backtest of two days", printing("evaluate", file, *backtest))


def weighted_budget():
    """p3 with a budget on 20 million events: with weights and with decay, against neither"""
    job = "score", events_file(), "--index", "p3", *APPROXIMATE
    plain = say("unweighted", command(*job, read=digest_of))
    for options in (["--weight-column", "amount"], ["--half-life", "7d"]):
        measured = say(" ".join(options), command(*job, *options, read=digest_of))
        print(f"     {measured.manifest['timings']}")
        judge("times as long, whole", measured.seconds / plain.seconds, at_most=2)
        judge("recall@10", measured.manifest["recall"], at_least=0.95)


def sequence():
    """sequence on 20 million events, against p3 with a budget"""
    job = "score", events_file()
    paths = say("p3", command(*job, "--index", "p3", *APPROXIMATE, read=digest_of))
    measured = say("sequence", command(*job, "--index", "sequence", read=digest_of))
    print(f"     {measured.manifest['timings']}")
    judge("times as long, whole", measured.seconds / paths.seconds, at_most=1)
    judge("GB", measured.gigabytes, at_most=4)


def rules():
    """Gowalla's lists by p3 with reasons, and under a cap on 50 categories, against plain ones"""
    places, table = np.arange(50_000), FOLDER / "categories.parquet"
    categories = (50 * np.random.default_rng(0).random(len(places)) ** 2).astype(int).astype(str)
    pd.DataFrame({"id": places, "category": categories}).to_parquet(table)
    job = partial(command, "score", path("gowalla"), "--bipartite", "--index", "p3", read=str)
    cap = "--at-most", 2, "--per", "category", "--target-attributes", table
    plain, *others = typical(job, partial(job, "--reasons", 2), partial(job, *cap), runs=3)
    say("plain", plain)
    for name, measured in zip(("--reasons 2", "--at-most 2"), others, strict=True):
        judge("times as long, whole", say(name, measured).seconds / plain.seconds, at_most=1.5)


def content():
    """The top 10 by content of 100,000 nodes and of a million, with tags and with vectors"""
    for kind in ("tags", "vectors"):
        for nodes in (10**5, 10**6):
            file = FOLDER / f"{kind}-{nodes}.parquet"
            pq.write_table(graphs.attributes(nodes, kind), file, row_group_size=100_000)
            job = "score", path("0.1M"), "--index", "content", "--attributes", file
            job += ("--approximate",) if kind == "vectors" else ()
            measured = say(f"{nodes:,} nodes, {kind}", command(*job, read=digest_of))
            recall = measured.manifest["recall"] or "exact"
            print(f"     {measured.manifest['timings']}, recall {recall}")
        judge("GB", measured.gigabytes, at_most=8)
