"""python tests/benchmarks/order.py [--valid] [NAME...]: how often a list of ten has the next item.

--valid measures Beauty's validation items, which is where settings are chosen.
"""

import sys
import time

import pandas as pd
from accuracy import judge, networks, run_named

from pe_spark import Graph, local

COLUMNS = ["user", "item", "time"]


def _read(name):
    return pd.read_csv(networks() / "ordered" / f"{name}.tsv.gz", sep="\t")


def _hit_rate(past, following, **request):
    lists = local.score(past[COLUMNS], nodes=following.user, **request)
    hits = following.merge(lists, left_on=["user", "item"], right_on=["src", "dst"])
    return len(hits) / len(following)


def beauty(is_valid):
    """HR@10 of each user's last item, among all items"""
    events = _read("beauty/events")
    past = events[events.split.isin(["train"] if is_valid else ["train", "valid"])]
    following = events[events.split == ("valid" if is_valid else "test")]
    judge("sequence", _hit_rate(past, following, index="sequence"), 0.095)
    ranker = {"index": "learned", "next_item": True}
    judge("learned --next-item", _hit_rate(past, following, **ranker), 0.111)
    tags = _read("beauty/items")
    judge("with tags", _hit_rate(past, following, **ranker, target_attributes=tags), 0.12)


def beauty_as_published(_):
    """The same, with the validation item in the user's history but not in the graph"""
    events = _read("beauty/events")
    histories = events.sort_values("time").groupby("user").item.agg(list)
    for request in ({"index": "sequence"}, {"index": "learned", "next_item": True}):
        started, graph = time.monotonic(), Graph(events.loc[events.split == "train", COLUMNS])
        hits = [own[-1] in graph.recommend_for(own[:-1], **request).dst.values for own in histories]
        label = f"{request['index']}, in {time.monotonic() - started:.0f} s"
        judge(label, sum(hits) / len(hits), 0.101)


def grocery(_):
    """HR@10 of each user's first item after one cut in time"""
    judge(
        "learned", _hit_rate(_read("grocery/train"), _read("grocery/test"), index="learned"), 0.082
    )


if __name__ == "__main__":
    run_named([beauty, beauty_as_published, grocery], "--valid" in sys.argv)
