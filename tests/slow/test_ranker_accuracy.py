"""The ranker keeps the accuracy that the manual publishes, and its chances come true."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from pe_spark import local

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "published"), [("celegans", 0.528), ("fwfw", 0.777), ("yeast", 0.740)]
)
def test_recall_under_a_random_split(networks, name, published):
    """The manual's figure is the mean over these three seeds."""
    runs = [
        local.evaluate(networks / f"paper/{name}.tsv", index="learned", runs=1, seed=seed)
        for seed in range(3)
    ]
    recalls = [run.set_index("metric").loc["recall", "mean"] for run in runs]
    assert np.mean(recalls) >= published - 0.01


def test_auc_on_seals_splits_of_usair(networks):
    aucs = []
    for folder in sorted((networks / "seal-splits/USAir").iterdir()):
        train, test, negatives = (
            pd.read_csv(folder / f"{name}.tsv.gz", sep="\t")
            for name in ("train", "test", "negatives")
        )
        pairs = pd.concat([test, negatives], ignore_index=True)
        nodes = pd.DataFrame({"id": np.unique(pd.concat([train, pairs]))})
        scores = local.score(train, index="learned", pairs=pairs, attributes=nodes)["score"]
        aucs.append(roc_auc_score(pairs.index < len(test), scores))
    assert len(aucs) == 5 and np.mean(aucs) >= 0.9861 - 0.003


def test_stated_chances_come_true_on_yeast(networks):
    links = pd.read_csv(networks / "paper/yeast.tsv", sep="\t", names=["src", "dst"])
    is_hidden = np.random.default_rng(0).random(len(links)) < 0.1
    shown, hidden = links[~is_hidden], {*map(frozenset, links[is_hidden].to_numpy().tolist())}
    model = local.train(shown)
    near = local.score(shown, index="lp", top=100_000)[["src", "dst"]]
    for rows in (local.score(shown, model=model), local.score(shown, model=model, pairs=near)):
        stated = 1 / (1 + np.exp(-rows["score"]))
        came_true = [frozenset(pair) in hidden for pair in zip(rows.src, rows.dst, strict=True)]
        bands = pd.DataFrame({"stated": stated, "observed": came_true}).groupby(stated // 0.2)
        large = bands.mean()[bands.size() >= 300]
        assert len(large) >= 3
        assert large.observed.tolist() == pytest.approx(large.stated.tolist(), abs=0.1)
