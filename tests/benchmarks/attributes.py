"""python tests/benchmarks/attributes.py [--valid] [NAME...]: what attributes add to the ranker.

--valid measures links other than the test links, which is where settings are chosen.
"""

import sys

import numpy as np
import pandas as pd
from accuracy import judge, networks, run_named

from pe_spark import local


def _read(folder, name):
    return pd.read_csv(networks() / "attributed" / folder / f"{name}.tsv.gz", sep="\t")


def _scores(train, features, *lists):
    """Returns the ranker's scores for each list of pairs."""
    pairs = pd.concat([own[["src", "dst"]] for own in lists], ignore_index=True)
    scores = local.score(train, index="learned", attributes=features, pairs=pairs).score.to_numpy()
    return np.split(scores, np.cumsum([*map(len, lists)])[:-1])


def _mrr(positive, negatives):
    """Ties take the mean rank, as in HeaRT."""
    ahead = (negatives > positive[:, None]).sum(1) + (negatives >= positive[:, None]).sum(1)
    return np.mean(1 / (1 + ahead / 2))


def citeseer(is_valid):
    """MRR on HeaRT's split of Citeseer, from its training links alone"""
    part = "valid" if is_valid else "test"
    hard = _read("citeseer", f"{part}_neg_hard")
    links = hard.drop_duplicates("positive")[["pos_src", "pos_dst"]].set_axis(
        ["src", "dst"], axis=1
    )
    given = (_read("citeseer", name) for name in ("train", "features"))
    positive, own, shared = _scores(*given, links, hard, _read("citeseer", f"{part}_neg_shared"))
    judge("against hard negatives", _mrr(positive, own.reshape(len(links), -1)), 0.32)
    judge("against the shared negatives", _mrr(positive, shared[None, :]), 0.65)


def newcomers(is_valid):
    """AUC on DEAL's split of Citeseer, where every test pair touches a node without links"""
    train, features = (_read("citeseer-cold", name) for name in ("train", "features"))
    test, negatives = (_read("citeseer-cold", name) for name in ("test", "test_neg"))
    if is_valid:
        rng, nodes = np.random.default_rng(0), np.unique(train)
        hidden = rng.choice(nodes, len(nodes) // 7, replace=False)
        is_test = train.isin(hidden).any(axis=1)
        train, test = train[~is_test], train[is_test]
        negatives = pd.DataFrame({"src": rng.choice(hidden, 5000), "dst": rng.choice(nodes, 5000)})
    positive, negative = _scores(train, features, test, negatives)
    wins, ties = positive[:, None] > negative, positive[:, None] == negative
    judge("AUC", wins.mean() + ties.mean() / 2, 0.925)


def noise(is_valid):
    """Recall@10 with attributes that are pure noise, over that without them"""
    for name in ("polblogs", "yeast", "smagri"):
        path, rng = networks() / "paper" / f"{name}.tsv", np.random.default_rng(0)
        nodes = np.unique(pd.read_csv(path, sep="\t", comment="#"))
        attributes = pd.DataFrame(
            {
                "id": nodes,
                "size": rng.random(len(nodes)),
                "colour": rng.choice([*"abcdefgh"], len(nodes)),
                "tags": [*rng.integers(300, size=(len(nodes), 8)).astype(str)],
                "vector": [*rng.normal(size=(len(nodes), 16))],
            }
        )
        options = {"index": "learned", "split": "random", "runs": 2, "seed": int(is_valid)}
        without, with_noise = (
            local.evaluate(path, attributes=own, **options).set_index("metric")["mean"]["recall"]
            for own in (None, attributes)
        )
        judge(f"{name}, {with_noise:.4f} over {without:.4f}", with_noise / without, 0.98)


if __name__ == "__main__":
    run_named([citeseer, newcomers, noise], "--valid" in sys.argv)
