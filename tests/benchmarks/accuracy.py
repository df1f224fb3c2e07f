"""python tests/benchmarks/accuracy.py [NAME...]: the learned ranker against indices and papers."""

import logging
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import t as student
from sklearn.metrics import roc_auc_score

from pe_spark import local

SEAL = {"USAir": 0.9662, "NS": 0.9885, "PB": 0.9472, "Yeast": 0.9791}
SEAL |= {"Celegans": 0.9030, "Power": 0.8761, "Router": 0.9638, "Ecoli": 0.9764}
"""AUC as published by Zhang and Chen 2018."""
SINGLE = ["cn", "ra", "aa", "lnb-ra", "jaccard", "lp", "pe2", "pe3", "l3", "p3", "rp3", "srw"]
LARGE = {"email-Enron.txt.gz": 0.65, "soc-Slashdot0902.txt.gz": 0.15}
RUNS = 3


def networks():
    return Path(os.environ["PE_SPARK_NETWORKS"])


def judge(label, value, at_least):
    verdict = "met" if value >= at_least else "MISSED"
    print(f"  -> {label}: {value:.4f}   target >= {at_least:.4f}: {verdict}", flush=True)


def seal_aucs(folder):
    """The AUC with every node declared, as SEAL is given them, and that among linked nodes."""
    train, test, negatives = (
        pd.read_csv(folder / f"{name}.tsv.gz", sep="\t") for name in ("train", "test", "negatives")
    )
    pairs = pd.concat([test, negatives], ignore_index=True)
    nodes = pd.DataFrame({"id": np.unique(pd.concat([train, pairs]))})
    scores = local.score(train, index="learned", pairs=pairs, attributes=nodes)["score"]
    is_test, is_linked = pairs.index < len(test), np.isin(pairs, train).all(axis=1)
    return roc_auc_score(is_test, scores), roc_auc_score(is_test[is_linked], scores[is_linked])


def seal():
    """AUC on SEAL's own splits"""
    means = []
    for name, published in SEAL.items():
        aucs = np.array([*map(seal_aucs, sorted((networks() / "seal-splits" / name).iterdir()))])
        means.append(aucs.mean(axis=0))
        label = f"{name}, {len(aucs)} splits, sd {aucs[:, 0].std(ddof=1):.4f}"
        judge(f"{label}, among linked nodes {means[-1][1]:.4f}", means[-1][0], published)
    declared, linked = np.mean(means, axis=0)
    judge(f"mean, among linked nodes {linked:.4f}", declared, 0.970)


def _recalls(path, seed):
    metrics = local.evaluate(path, index=["learned", *SINGLE], split="random", runs=1, seed=seed)
    return metrics[metrics["metric"] == "recall"].set_index("index")["mean"]


def _gain(path):
    runs = pd.DataFrame([_recalls(path, seed) for seed in range(1 if path.name in LARGE else RUNS)])
    best = runs[SINGLE].mean().idxmax()
    lead, means = runs["learned"] - runs[best], runs.mean()
    noise = student.ppf(0.975, len(lead) - 1) * lead.sem() if len(lead) > 1 else 0
    figures = ", ".join(f"{name} {means[name]:.4f}" for name in ("pe3", best, "learned"))
    judge(f"{path.name}: {figures}; lead", lead.mean(), -noise)
    if path.name in LARGE:
        judge(f"{path.name}, Recall@10", means["learned"], LARGE[path.name])
    return means["learned"] / means[best] - 1


def lists():
    """Recall@10 under a random split, against the best single index on the same test links"""
    paths = [*sorted((networks() / "paper").iterdir()), *(networks() / "large" / n for n in LARGE)]
    judge("mean gain over the best single index", np.mean([*map(_gain, paths)]), 0.08)


def gowalla():
    """Recall@20 on LightGCN's split of Gowalla, where it has 0.183"""
    folder = networks() / "two-sided" / "gowalla"
    test = pd.read_csv(folder / "test.tsv.gz", sep="\t", names=["src", "dst"], header=0)
    lists = local.score(folder / "train.tsv.gz", bipartite=True, index="learned", top_k=20)
    found = test.merge(lists, how="left", on=["src", "dst"])
    judge("Recall@20", found["rank"].notna().groupby(found["src"]).mean().mean(), 0.194)


def run_named(benchmarks, *arguments):
    """Runs the benchmarks that the command line names, or else all."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    names = [name for name in sys.argv[1:] if name != "--valid"]
    if unknown := set(names) - set(by_name):
        sys.exit(f"There is no benchmark {min(unknown)!r}. Choose from: {', '.join(by_name)}.")
    logging.disable(logging.WARNING)
    for name in names or by_name:
        print(f"{name}: {by_name[name].__doc__}", flush=True)
        by_name[name](*arguments)


if __name__ == "__main__":
    run_named([seal, lists, gowalla])
