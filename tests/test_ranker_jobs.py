"""The learned ranker as users meet it: in train, score, evaluate and explain."""

import json
import logging
import subprocess
import sys
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pe_spark
from pe_spark import InputError, local
from pe_spark._ranker import fitting, folds, training

GRAPH = nx.powerlaw_cluster_graph(300, 5, 0.7, seed=0)
EDGES = pd.DataFrame(GRAPH.edges, columns=["src", "dst"])


@pytest.fixture(scope="module", autouse=True)
def quick():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "_TREES", 30)
        patch.setattr(folds, "_MOST_FOLDS", 3)
        yield


@pytest.fixture(scope="module")
def model(quick):
    trained = local.train(EDGES)
    assert not trained.fallback_warnings()
    return trained


@pytest.fixture
def edges(tmp_path):
    EDGES.to_csv(tmp_path / "edges.csv", index=False)
    return tmp_path / "edges.csv"


def means(metrics, index="learned"):
    return metrics[metrics["index"] == index].set_index("metric")["mean"]


def test_train_weekly_and_score_nightly(cli, edges, tmp_path, model):
    file, scores = tmp_path / "model.json", tmp_path / "scores.csv"
    trained = cli("train", edges, "--output", file)
    assert trained.code == 0 and "Held out, its recall@10" in trained.err
    assert file.read_bytes() == model.to_bytes()
    assert "up to date" in cli("train", edges, "--output", file).err

    nightly = "score", edges, "--model", file, "--output", scores
    assert cli(*nightly).code == 0
    written = pd.read_csv(scores, float_precision="round_trip").sort_values(["src", "rank"])
    assert written.values.tolist() == local.score(EDGES, index="learned").values.tolist()
    manifest = json.loads((tmp_path / "scores.csv.manifest.json").read_text())
    assert manifest["options"]["index"] == "learned" and "model" in manifest["inputs"]
    assert "up to date" in cli(*nightly).err

    assert cli("train", edges, "--output", file, "--seed", 1).code == 2
    assert cli("train", edges, "--output", file, "--seed", 1, "--overwrite").code == 0
    assert "Add --overwrite" in cli(*nightly).err


def test_bad_requests_name_their_cause(cli, edges, tmp_path, model):
    file, cut = tmp_path / "model.json", tmp_path / "cut.json"
    file.write_bytes(model.to_bytes())
    cut.write_bytes(model.to_bytes()[:500])
    causes = {
        ("train", edges): "Give --output",
        ("train", edges, "--output", edges): "overlaps the input",
        ("train", edges, "--output", tmp_path / "m", "--seed", -1): "--seed takes",
        ("score", edges, "--model", tmp_path / "none"): "cannot be read",
        ("score", edges, "--model", tmp_path): "is a folder",
        ("score", edges, "--model", edges): "not a model",
        ("score", edges, "--model", cut): "damaged",
        ("score", edges, "--model", file, "--directed"): "trained on a plain graph",
        ("score", edges, "--model", file, "--index", "pe3"): "--model applies to",
        ("score", edges, "--seed", 1): "--seed applies to",
        ("score", edges, "--index", "learned", "--engine", "join"): "needs the kernel",
        ("evaluate", edges, "--index", "learned,pe4"): "needs the kernel",
        ("evaluate", edges, "--model", file): "has seen the test links",
        ("explain", edges, 1, 2, "--plot", tmp_path / "a.png"): "ends in .svg",
        ("explain", edges, 1, 999, "--index", "learned"): "no node '999'",
    }
    for arguments, cause in causes.items():
        ran = cli(*arguments)
        assert ran.code == 2 and cause in ran.err, arguments


def test_python_writes_a_model_but_replaces_nothing_else(edges, tmp_path, model):
    file = tmp_path / "new" / "model.json"
    assert local.train(edges, output=file) == model
    assert local.score(EDGES, model=file, top=5).equals(local.score(EDGES, model=model, top=5))
    with pytest.raises(InputError, match="is not a model"):
        local.train(EDGES, output=edges)
    with pytest.raises(InputError, match="model takes"):
        local.score(EDGES, model=7)


def test_every_kind_of_request(model):
    lists = local.score(EDGES, model=model, top_k=3)
    assert len(lists) == 900 and lists.equals(local.score(EDGES, model=model, top_k=3, threads=1))
    assert lists.equals(local.score(EDGES, model=model, top_k=3, batch_paths=10**7))
    chosen = local.score(EDGES, model=model, top_k=3, nodes=[7], exclude=[(7, lists.dst[21])])
    assert chosen.score[:2].tolist() == lists.score[22:24].tolist()
    rough = local.score(EDGES, model=model, top_k=3, approximate=True, budget=100)
    both = rough.merge(lists, on=["src", "dst"])
    assert len(both) > 450 and both.score_x.equals(both.score_y)

    top = local.score(EDGES, model=model, top=20)
    assert top["rank"].tolist() == [*range(1, 21)] and (top.src < top.dst).all()
    given = [(top.src[0], top.dst[0]), (299, 298), (0, 777), (777, 888)]
    scores = local.score(EDGES, model=model, pairs=given).set_index(["src", "dst"]).score
    assert np.isfinite(scores).sum() == 2 and scores.idxmax() == given[0]


def test_twins_do_not_crowd_out_candidates(model):
    edges = pd.concat([EDGES, pd.DataFrame({"src": 0, "dst": range(300, 400)})])
    many, few = (local.score(edges, model=model, top_k=k) for k in (30, 2))
    assert few.values.tolist() == many[many["rank"] <= 2].values.tolist()


def test_a_two_sided_graph_with_times_gets_suggestions_on_both_sides():
    edges = EDGES.assign(day=np.random.default_rng(0).permutation(len(EDGES)))
    model = local.train(edges, bipartite=True, time_column="day")
    assert model.uses_times and "recent_p3" in model.parts["pairs"].features
    lists = local.score(edges, bipartite=True, model=model, side="both", top_k=1)
    assert {*lists.side} == {"left", "right"} and lists.merge(EDGES).empty
    with pytest.raises(InputError, match="time"):
        local.score(EDGES, bipartite=True, model=model)


def test_with_too_few_links_it_says_so_and_is_the_best_index(caplog):
    club = nx.karate_club_graph()
    with caplog.at_level(logging.WARNING):
        scores = local.score(club, index="learned")
    best = local.train(club).parts["lists"].best_index
    assert (
        f"too few links to learn suggestions from, so the ranker uses the best single index, {best}"
        in caplog.text
    )
    assert scores.equals(local.score(club, index=best))
    caplog.clear()
    metrics = local.evaluate(club, index=["learned"], runs=2)
    assert means(metrics)["auc"] > 0.6 and "too few links" in caplog.text


def test_a_random_graph_gives_an_auc_of_one_half():
    """A model that had seen the test links in its features would find them all."""
    graph = nx.gnm_random_graph(500, 6000, seed=0)
    found = means(local.evaluate(graph, index="learned", split="random", test_fraction=0.3, runs=1))
    assert found["auc"] == pytest.approx(0.5, abs=0.025)  # 3.5 standard errors
    assert found["recall"] < 0.04 and found["precision"] < 0.08  # by chance, 0.02 and 0.015


def test_the_model_is_the_same_whatever_the_test_links(monkeypatch, model):
    models, train = [], training.train
    monkeypatch.setattr(
        training, "train", lambda *x, **y: models.append(train(*x, **y)) or models[-1]
    )
    unlinked = sorted(nx.non_edges(GRAPH))
    for test in (unlinked[:100], unlinked[-100:]):
        local.evaluate(EDGES, index="learned", test=test)
    assert models == [model, model]

    local.evaluate(EDGES, index="learned", split="random", test_fraction=0.2, runs=1)
    assert models[-1].links == round(0.8 * len(EDGES))


def test_evaluate_measures_what_score_gives():
    is_test = np.arange(len(EDGES)) % 9 == 4
    known, test = EDGES[~is_test], EDGES[is_test]
    model, negatives = local.train(known), sorted(nx.non_edges(GRAPH))[::97]
    metrics = local.evaluate(known, index="ra", model=model, test=test, negatives=negatives, top=30)
    found, wanted = means(metrics), {*map(frozenset, test.values.tolist())}

    def hits(**request):
        rows = local.score(known, model=model, **request)
        return rows.assign(hit=[{a, b} in wanted for a, b in zip(rows.src, rows.dst, strict=True)])

    tests = pd.concat([test.src, test.dst]).value_counts()
    assert found["recall"] == pytest.approx((hits().groupby("src").hit.sum() / tests).mean())
    assert found["precision"] == pytest.approx(hits(top=30).hit.mean()) and found["precision"] > 0
    high, low = (hits(pairs=pairs).score.to_numpy() for pairs in (test, negatives))
    assert found["auc_negatives"] == pytest.approx((np.sign(high[:, None] - low).mean() + 1) / 2)
    assert found["auc"] == pytest.approx(found["auc_negatives"], abs=0.03)
    methods = metrics[metrics.metric == "auc"].set_index("index").method
    assert methods.to_dict() == {"ra": "exact", "learned": "sampled"}


def test_feature_contributions_add_up_to_both_scores(cli, edges, model):
    [(a, b, listed, _)] = local.score(EDGES, model=model, nodes=[9], top_k=1).itertuples(False)
    [given] = local.score(EDGES, model=model, pairs=[(a, b)]).score
    contributions = local.explain(EDGES, a, b, model=model)
    assert contributions.contribution.sum() == pytest.approx(listed)
    assert contributions.pair_contribution.sum() == pytest.approx(given)
    values = contributions.set_index("feature").value.dropna()
    assert values["source_degree"] == GRAPH.degree[a]
    printed = cli("explain", edges, a, b, "--index", "learned", "--top", 3).out.splitlines()
    assert printed[-1].split() == ["learned", "score", f"{listed:.4f}", f"{given:.4f}"]
    assert "more features" in printed[-3]


@pytest.mark.parametrize("index", ["pe3", "learned"])
def test_a_plot_shows_the_paths_with_ids_as_text(index, tmp_path):
    odd = ["<b>&", "$x^$", "東京", "007"]
    edges = [("a", odd[0]), (odd[0], "z"), ("a", odd[1]), (odd[1], odd[2]), (odd[2], "z")]
    edges += [("a", odd[3]), (odd[3], "z"), ("z", "beyond"), ("far", "away")]
    for b, shown, links in (("z", {"a", "z", *odd}, 7), ("far", {"a", "far"}, 0)):
        local.explain(edges, "a", b, index=index, plot=tmp_path / "paths.svg", overwrite=True)
        picture = ElementTree.parse(tmp_path / "paths.svg")
        title, *labels = (text.text for text in picture.iterfind(".//{*}text"))
        assert {*labels} == shown and title.startswith(f"{index} score")
        strokes = [path.get("style", "") for path in picture.iterfind(".//{*}path")]
        assert sum("#3b6ea5" in stroke for stroke in strokes) == links


def test_only_training_loads_lightgbm(edges, tmp_path, model):
    (tmp_path / "model.json").write_bytes(model.to_bytes())
    program = f"""
import sys
from pe_spark import local
local.score({str(edges)!r})
assert not [name for name in sys.modules if "ranker" in name]
local.score({str(edges)!r}, model={str(tmp_path / "model.json")!r})
assert "lightgbm" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
def test_spark_gives_the_same_model_and_scores(spark, frame, model):
    edges = frame(GRAPH.edges)
    assert pe_spark.train(edges) == model
    scores = pe_spark.score(edges, model=model, top_k=2).toPandas().sort_values(["src", "rank"])
    assert scores.values.tolist() == local.score(EDGES, model=model, top_k=2).values.tolist()


@pytest.mark.slow
def test_a_graph_held_on_the_executors_gives_the_same_bits(spark, frame, monkeypatch):
    from pe_spark._spark import runner

    monkeypatch.setattr(runner, "DRIVER_ROWS", 0)
    monkeypatch.setattr(folds, "_MOST_FOLDS", 1)
    links = [*nx.powerlaw_cluster_graph(900, 4, 0.6, seed=0).edges]
    edges, model = frame(links), local.train(links)
    assert pe_spark.train(edges) == model and not model.fallback_warnings()
    for request in ({"top": 9}, {"pairs": [(0, 5), (3, 7777)]}):
        rows = pe_spark.score(edges, index="learned", **request).collect()
        expected = local.score(links, model=model, **request).itertuples(index=False, name=None)
        assert sorted(map(tuple, rows)) == sorted(expected)
    on_spark = pe_spark.evaluate(edges, index="learned", runs=1).toPandas()
    assert means(on_spark).equals(means(local.evaluate(links, index="learned", runs=1)))
    explained = pe_spark.explain(edges, 0, 800, model=model).toPandas()
    assert explained.contribution.equals(local.explain(links, 0, 800, model=model).contribution)


def test_a_model_is_refused_by_the_links_that_it_saw_and_not_by_their_count(model, caplog):
    def evaluate(edges, **options):
        return local.evaluate(edges, index="ra", model=model, **options)

    one_more = pd.concat([EDGES, pd.DataFrame([(0, 999)], columns=["src", "dst"])])
    for edges in (one_more, EDGES.astype(str), EDGES[::2]):
        with pytest.raises(InputError, match="has seen the test links"):
            evaluate(edges, runs=1)
    with pytest.raises(InputError, match="has seen the test links"):
        evaluate(EDGES[100:], test=EDGES[:100])

    caplog.set_level("INFO")
    evaluate(EDGES + 1000, runs=1)
    assert "model" not in caplog.text
    partly_seen = [*EDGES[:100].values.tolist(), *sorted(nx.non_edges(GRAPH))[:300]]
    with pytest.raises(InputError, match=r"trained on about [23]\d%"):
        evaluate(EDGES[100:], test=partly_seen)


def test_a_model_with_times_is_evaluated_on_later_links():
    timed = EDGES.assign(day=np.arange(len(EDGES))).sample(frac=1, random_state=0)
    past, later = timed[:-100], timed[-100:]
    model = local.train(past, time_column="day")
    found = means(local.evaluate(past, index="ra", model=model, test=later, time_column="day"))
    trained_here = local.evaluate(past, index="learned", test=later, time_column="day")
    assert model.uses_times and found.equals(means(trained_here))


def test_the_ranker_gets_no_credit_for_newcomers():
    newcomers = [(node, 1000 + node) for node in range(100)]
    known = EDGES[::15]
    test = [*newcomers, *known.itertuples(index=False, name=None)]
    training = EDGES.drop(known.index)
    found = means(local.evaluate(training, index="learned", test=test))
    assert found["cold_share"] > 0.4 and found["auc"] < found["auc_known"] - 0.05

    negatives = [*known.itertuples(index=False, name=None)]
    options = {"test": newcomers, "negatives": negatives, "hits": 1}
    assert means(local.evaluate(training, index="learned", **options))["auc_negatives"] == 0
