"""Weights of any range: a pair whose links are all light keeps its digits, and so its rank."""

import random

import pandas as pd
import pytest
from reference import Reference, random_rows

import pe_spark
from pe_spark import local

KINDS = [{}, {"directed": True}, {"bipartite": True}]


def spread_rows(seed, nodes=24):
    """Most links are in one of two light ranges. A few are heavy, and some weigh nothing."""
    chance, scales = random.Random(seed), [1e-200] * 12 + [2.0**-40] * 2 + [1e12]
    return [(a, b, weight * chance.choice(scales)) for a, b, weight in random_rows(seed, nodes)]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_every_score_has_six_digits_and_every_list_its_order(embedded, kind, seed):
    rows, options = spread_rows(seed), {"weight_column": "weight", **kind}
    reference = Reference(rows, **options)
    for index in reference.indices(["cn", "jaccard", "lp", "p3", "rp3"]):
        expected = reference.candidates(index, linked=True)
        lists = embedded.score(rows, index=index, top_k=3, include_linked=True, **options)
        for source in {row.src for row in lists}:
            best = sorted((it for (a, _), it in expected.items() if a == source), reverse=True)
            found = [row.score for row in lists if row.src == source]
            assert found == pytest.approx(best[:3], rel=1e-5, abs=0)
        pairs = embedded.score(rows, index=index, pairs=[*expected], **options)
        assert [row.score for row in pairs] == pytest.approx([*expected.values()], rel=1e-5, abs=0)


@pytest.mark.parametrize("heaviest", [1e45, 1e250])
def test_a_weight_past_single_precision_empties_no_list(embedded, heaviest):
    rows = [("x", "y", heaviest), ("a", "h", 1), ("h", "b", 1), ("h", "c", 5), ("h", "d", 3)]
    found = embedded.score(rows, index="cn", weight_column="weight", nodes=["a"], top_k=2)
    assert [row[1:3] for row in found] == [("c", 3), ("d", 2)]


def test_one_heavy_link_leaves_the_other_scores(way):
    rows = [("a", "b", 1e12), ("c", "d", 1), ("d", "e", 1), ("c", "f", 5), ("f", "g", 5)]
    found = way.score(rows, index="cn", weight_column="weight", all=True)
    assert sorted(found) == [("c", "e", 1), ("c", "g", 5), ("d", "f", 3)]


IDLE = pd.DataFrame(
    [("ann", "x", 1), ("bob", "x", 1), ("bob", "y", 1), ("bob", "z", 32), ("cy", "q", 3000)],
    columns=["user", "item", "day"],
)


@pytest.mark.parametrize(("index", "expected"), [("p3", "zy"), ("popular", "qzy")])
def test_an_idle_user_keeps_the_order_of_their_list(index, expected):
    lists = local.score(IDLE, index=index, half_life=7, nodes=["ann"])
    assert "".join(lists.dst) == expected
    parts = local.explain(IDLE, "ann", "y", index=index, half_life=7).contribution
    assert parts.sum() == pytest.approx(lists.score.iloc[-1], rel=1e-6, abs=0) and parts.sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "request_",
    [
        {"index": "lp", "all": True},
        {"index": "jaccard", "top_k": 2, "include_linked": True},
        {"index": "p3", "top_k": 2, "directed": True},
    ],
    ids=str,
)
def test_the_joins_give_the_same_bits(spark, request_):
    rows = pd.DataFrame(spread_rows(1), columns=["src", "dst", "weight"])
    joined = pe_spark.score(rows, engine="join", weight_column="weight", **request_).collect()
    expected = local.score(rows, weight_column="weight", **request_).itertuples(index=False)
    assert sorted(map(tuple, joined)) == sorted(map(tuple, expected))


@pytest.mark.slow
def test_the_joins_keep_an_idle_users_order_too(spark):
    options = {"half_life": 7, "engine": "join"}
    lists = pe_spark.score(IDLE, index="popular", **options).collect()
    expected = local.score(IDLE, index="popular", half_life=7).itertuples(index=False)
    assert sorted(map(tuple, lists)) == sorted(map(tuple, expected))
    paths = pe_spark.explain(IDLE, "ann", "y", index="p3", **options).toPandas().contribution
    on_kernel = local.explain(IDLE, "ann", "y", index="p3", half_life=7).contribution
    assert paths.tolist() == pytest.approx(on_kernel.tolist(), rel=1e-9, abs=0)
