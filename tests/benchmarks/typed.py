"""python tests/benchmarks/typed.py [--valid] [NAME...]: links with types, by whole commands.

--valid measures the knowledge graphs' validation links, which is where settings are chosen.
"""

import shutil
import sys

import graphs
import numpy as np
import pandas as pd
from accuracy import networks, run_named
from clusters import ENVIRONMENT, ROOT, SUBMIT
from measuring import command, printing
from reporting import FOLDER, judge, say
from scale import digest_of

BUYS = "--type-column", "event", "--predict", "buy"


def _evaluated(name, *arguments):
    """The measured command, and the metrics by index and name."""
    output = FOLDER / name
    shutil.rmtree(output, ignore_errors=True)  # an output that is up to date would be kept
    measured = say(name, printing("evaluate", *arguments, "--output", output))
    metrics = pd.read_csv(output / "metrics.csv").set_index(["index", "metric"])["mean"]
    return measured, metrics


def _completed(name, target, is_valid):
    train, known, test = (
        networks() / "typed" / name / f"{part}.tsv.gz" for part in ("train", "valid", "test")
    )
    known, test = (test, known) if is_valid else (known, test)
    flags = "--type-column", "relation", "--index", "learned", "--test", test, "--exclude", known
    measured, metrics = _evaluated(name, train, *flags)
    judge("filtered MRR", metrics["learned", "mrr_filtered"], at_least=target)
    for cutoff in (1, 10):
        judge(f"Hits@{cutoff}", metrics["learned", f"hits_at_{cutoff}"])
    judge("minutes", measured.seconds / 60, at_most=5)
    judge("GB", measured.gigabytes, at_most=3)


def wn18rr(is_valid):
    """Training and all test questions of WN18RR"""
    _completed("wn18rr", 0.545, is_valid)


def codex(is_valid):
    """The same of CoDEx-S"""
    _completed("codex-s", 0.465, is_valid)


def freebase(is_valid):
    """The same of FB15k-237"""
    _completed("fb15k-237", 0.355, is_valid)


def tmall(_):
    """HR@10 of one buy of each user"""
    events, test = (networks() / "typed/tmall" / f"{it}.tsv.gz" for it in ("events", "test"))
    _, metrics = _evaluated("tmall", events, *BUYS, "--index", "learned", "--test", test)
    judge("HR@10", metrics["learned", "hit_rate"], at_least=0.355)


def _events(rows):
    """A file with a hundred events for each user: 80% views, 12% carts and 8% buys."""
    file = FOLDER / f"{rows}-typed.parquet"
    events = graphs.events(rows, users=rows // 100, items=rows // 200).drop(columns="amount")
    kinds = np.random.default_rng(0).choice(3, rows, p=[0.8, 0.12, 0.08])
    events.assign(event=pd.Categorical.from_codes(kinds, ["view", "cart", "buy"])).to_parquet(file)
    return file


def many_events(_):
    """Training and every user's top 10 buys, of 2 and 20 million events, and on Spark"""
    small, large = (_events(rows) for rows in (2_000_000, 20_000_000))
    few = say("2M events", command("score", small, *BUYS, read=digest_of))
    many = say("20M events", command("score", large, *BUYS, read=digest_of))
    judge("times as long", many.seconds / few.seconds, at_most=15)
    start = [SUBMIT, "--master", "local[2]", ROOT / "jobs/score.py"]
    on_spark = command(large, *BUYS, start=start, read=digest_of, env=ENVIRONMENT)
    assert say("20M events, local[2]", on_spark).answer == many.answer, "the runners differ"


if __name__ == "__main__":
    run_named([wn18rr, codex, freebase, tmall, many_events], "--valid" in sys.argv)
