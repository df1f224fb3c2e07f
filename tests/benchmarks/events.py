"""python tests/benchmarks/events.py [--valid] [NAME...]: how well the next events are predicted.

--valid measures events from before the test events, which is where settings are chosen.
"""

import sys

import numpy as np
import pandas as pd
from accuracy import judge, networks, run_named

from pe_spark import local

BLOCK, DEPTH = 200, 100


def tafeng(is_valid):
    """Recall@10 of each user's next basket"""
    folder = networks() / "two-sided" / "tafeng"
    past, basket = (pd.read_csv(folder / f"{name}.tsv.gz", sep="\t") for name in ("train", "test"))
    if is_valid:
        past, basket = past[past.time < 100], past[past.time == 100]
    for index in ("frequent", "learned"):
        lists = local.score(past, index=index, include_linked=True)
        found = basket.merge(lists, how="left", left_on=["user", "item"], right_on=["src", "dst"])
        judge(index, found["rank"].notna().groupby(found.user).mean().mean(), 0.155)


def _mrr(events, split, **request):
    """Ranks each event's destination among all, by the events before its block of 200.

    Ties take the mean rank, and a destination beyond the first 100 counts 0.
    """
    tested, reciprocals = events[events.split == split], []
    for start in range(0, len(tested), BLOCK):
        block = tested[start : start + BLOCK]
        lists = local.score(
            events,
            until=block.time.min(),
            nodes=block.src.unique(),
            top_k=DEPTH,
            include_linked=True,
            fill=True,
            **request,
        )
        order = np.where(lists.filled, -1e30 / (1 + lists.score), lists.score)
        lists["place"] = pd.Series(order).groupby(lists.src).rank(ascending=False)
        found = block.merge(lists, how="left", on=["src", "dst"])
        reciprocals.append((1 / found.place).fillna(0))
    return pd.concat(reciprocals).mean()


def _refreshed(name, target, is_valid, **kind):
    events = pd.read_csv(networks() / "timed" / f"{name}.tsv.gz", sep="\t")
    split = "valid" if is_valid else "test"
    start = events.time[events.split == split].min()
    model = local.train(events, until=start, time_column="time", include_linked=True, **kind)
    recent = _mrr(events, split, index="recent", **kind)
    judge(f"MRR, where recent has {recent:.4f}", _mrr(events, split, model=model, **kind), target)


def wikipedia(is_valid):
    """MRR of Wikipedia's edits among all pages"""
    _refreshed("wikipedia", 0.745, is_valid, bipartite=True)


def uci(is_valid):
    """MRR of UCI's messages among all users"""
    _refreshed("uci", 0.39, is_valid, directed=True)


if __name__ == "__main__":
    run_named([tafeng, wikipedia, uci], "--valid" in sys.argv)
