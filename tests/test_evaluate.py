import itertools
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference import SHORT_INDICES, Reference, near, random_links
from sklearn.metrics import roc_auc_score

import pe_spark
from pe_spark import InputError
from pe_spark._evaluate import metrics, runs, split
from pe_spark._evaluate.priorities import fingerprint, priorities, priority_column
from pe_spark._evaluate.results import Results
from pe_spark._graph.graph import Graph
from pe_spark._options import Evaluating
from pe_spark._runners.spark.workspace import Workspace

LINKS = [tuple(sorted(link)) for link in random_links(5, nodes=40)]
TEST = [*random.Random(0).sample(LINKS, 12), (LINKS[0][0], 900), (901, 902)]
TRAIN = [link for link in LINKS if link not in TEST]
NEGATIVES = [*sorted(nx.non_edges(nx.Graph(LINKS)))[::20], (900, 12345)]


def means(results):
    return {(row["index"], row.metric): row.mean for row in results.collect()}


def expected_metrics(index, top, top_k, hits):
    """By scoring every pair. Rounding joins the ties that floating point splits."""
    reference, nodes = Reference(TRAIN), sorted({*itertools.chain(*TRAIN, *TEST)})
    pairs = [pair for pair in itertools.combinations(nodes, 2) if pair not in TRAIN]
    scores = np.array([max(round(reference.score(index, *pair), 6), -1e9) for pair in pairs])
    is_test = np.array([pair in TEST for pair in pairs])
    cut = np.sort(scores)[-top]
    shared = (top - (scores > cut).sum()) * is_test[scores == cut].mean()

    candidates, held_out, recalls, reciprocals = reference.candidates(index), nx.Graph(TEST), [], []
    for node in held_out:
        own = sorted((-round(s, 6), b) for (a, b), s in candidates.items() if a == node)[:top_k]
        ranks = [rank for rank, (_, other) in enumerate(own, 1) if other in held_out[node]]
        recalls.append(len(ranks) / len(held_out[node]))
        reciprocals.append(1 / ranks[0] if ranks else 0)
    bar = sorted(round(reference.score(index, *pair), 6) for pair in NEGATIVES)[-hits]
    return {
        "auc": roc_auc_score(is_test, scores),
        "precision": (is_test[scores > cut].sum() + shared) / top,
        "recall": np.mean(recalls),
        "mrr": np.mean(reciprocals),
        "hits": (scores[is_test] > bar).mean(),
        "cold_share": np.mean([not all(map(reference.degree, link)) for link in TEST]),
    }


def evaluate_given(frame, indices, **options):
    given = {"test": TEST, "negatives": NEGATIVES, "top": 25, "top_k": 4, "hits": 5}
    return pe_spark.evaluate(frame(TRAIN), index=indices, **given, **options)


@pytest.fixture(scope="module")
def on_the_kernel(frame):
    return means(evaluate_given(frame, SHORT_INDICES))


@pytest.mark.parametrize("index", SHORT_INDICES)
def test_metrics_equal_those_over_all_pairs(on_the_kernel, index):
    expected = expected_metrics(index, top=25, top_k=4, hits=5)
    assert {metric: on_the_kernel[index, metric] for metric in expected} == near(expected)


def test_the_join_engine_gives_the_same_metrics(frame, on_the_kernel, caplog):
    found = means(evaluate_given(frame, ["pe3", "jaccard"], engine="join"))
    assert len(found) == 14
    assert found == near({key: on_the_kernel[key] for key in found})
    assert "of the test links touch a node with no training link" in caplog.text


def test_a_large_graph_samples_auc_and_nothing_else(frame, on_the_kernel, monkeypatch):
    monkeypatch.setattr(runs, "_WHOLE_RUNS_UP_TO", 0)
    monkeypatch.setattr(metrics, "EXACT_PAIRS", 0)
    for row in evaluate_given(frame, SHORT_INDICES).collect():
        exact = on_the_kernel[row["index"], row.metric]
        if row.metric == "auc":
            assert row.method == "sampled"
            assert 0 < abs(row.mean - exact) < 4 * row.standard_error < 0.005
        else:
            assert row.mean == near(exact)


def test_degree_matching_takes_away_what_degrees_alone_know(spark):
    graph = nx.barabasi_albert_graph(1500, 4, seed=1)
    found = means(pe_spark.evaluate(graph, index="pa", runs=2))
    assert found["pa", "auc"] > 0.65
    assert found["pa", "auc_degree_matched"] == pytest.approx(0.5, abs=0.03)


def test_a_seed_gives_the_same_runs_however_the_data_is_partitioned(frame):
    def run(links, partitions, seed):
        edges = frame(links).repartition(partitions)
        return pe_spark.evaluate(edges, index="pe3", runs=3, seed=seed).collect()

    first = run(LINKS, 1, seed=7)
    assert first == run([(b, a) for a, b in reversed(LINKS)] + LINKS[:9], 4, seed=7)
    assert first != run(LINKS, 1, seed=8)
    assert first[0].std > 0


@pytest.mark.parametrize(
    ("protocol", "driver_links"), [("connected", 10**6), ("connected", 15), ("random", 10**6)]
)
def test_a_split_equals_removing_links_in_order(spark, frame, protocol, driver_links, tmp_path):
    links = sorted([*LINKS, (900, 901), (901, 902)])
    drawn = frame(links).select("src", "dst", fingerprint(), priority_column(3, 1)).collect()
    graph, expected = nx.Graph(links), set()
    for a, b, *_ in sorted(drawn, key=lambda row: -row[3]):
        graph.remove_edge(a, b)
        if len(expected) < round(len(links) * 0.4) and (
            protocol == "random" or nx.has_path(graph, a, b)
        ):
            expected.add((a, b))
        else:
            graph.add_edge(a, b)

    options = Evaluating(split=protocol, seed=3, test_fraction=0.4)
    with Workspace(spark, scratch=str(tmp_path)) as workspace:
        whole = Graph(frame(links), workspace, len(links), 16)
        rows = split.random_split(whole, options, 1, driver_links, workspace).collect()
    assert len(rows) == len(links)
    assert {(row.src, row.dst) for row in rows if row.is_test} == expected
    assert not list(tmp_path.iterdir())

    a, b, prints, priority = map(np.array, zip(*sorted(drawn), strict=True))
    assert priorities(prints, 3, 1).tolist() == priority.tolist()
    in_memory = split.random_split_in_memory(
        a + 500, b + 500, prints, protocol == "connected", len(expected), 3, 1
    )
    assert set(itertools.compress(links, in_memory)) == expected


def test_a_temporal_split_counts_a_pair_from_its_first_appearance(frame, on_the_kernel):
    day = pd.Timestamp("2024-01-01")
    rows = [(a, b, day + pd.Timedelta(hours=n)) for n, (a, b) in enumerate(TRAIN + TEST)]
    rows += [(b, a, day + pd.Timedelta(days=400)) for a, b in TRAIN[:20]]
    edges = frame(rows, ["from", "to", "timestamp"])
    fraction = len(TEST) / len(TRAIN + TEST)
    found = means(pe_spark.evaluate(edges, index="pe3", split="temporal", test_fraction=fraction))
    assert found["pe3", "auc"] == on_the_kernel["pe3", "auc"]


@pytest.mark.parametrize(
    ("links", "options", "message"),
    [
        (TRAIN, {"test": [(1, 1)]}, "test set is empty"),
        (TRAIN, {"test": [(b, a) for a, b in TRAIN[:3]]}, "All 3 test links are in the training"),
        (TRAIN[:3], {}, "test set would be empty"),
        (nx.path_graph(30).edges, {}, "no spare links"),
        (nx.complete_graph(6).edges, {}, "Every two nodes are linked"),
        (TRAIN, {"split": "temporal"}, "--time-column"),
    ],
)
def test_a_test_set_that_cannot_work_is_refused(frame, links, options, message):
    with pytest.raises(InputError, match=message):
        pe_spark.evaluate(frame(links), index="cn", runs=1, **options)


def test_too_few_spare_links_are_reported(spark, caplog):
    pe_spark.evaluate(nx.cycle_graph(40), index="cn", runs=1)
    assert "only 1 of the 4 wanted" in caplog.text


@pytest.mark.parametrize("driver_links", [10**6, pytest.param(10, marks=pytest.mark.slow)])
def test_stats_equal_networkx(frame, driver_links):
    graph = nx.Graph(random_links(3, nodes=18))
    graph.add_edge(min(graph), 900)
    [row] = pe_spark.stats(frame(graph.edges), driver_links=driver_links).collect()
    degrees = np.array([k for _, k in graph.degree])
    assert row.asDict() == {
        "network": "graph",
        "nodes": 19,
        "links": graph.number_of_edges(),
        "mean_distance": near(nx.average_shortest_path_length(graph)),
        "distance_sampled": False,
        "mean_degree": near(degrees.mean()),
        "heterogeneity": near((degrees**2).mean() / degrees.mean() ** 2),
        "clustering": near(nx.average_clustering(graph, [n for n, k in graph.degree if k > 1])),
        "assortativity": near(nx.degree_assortativity_coefficient(graph)),
    }


@pytest.mark.parametrize(
    ("leads", "verdict"),
    [
        # t(2) = 4.303, times √(0.0001 (1/3 + 1/9))
        ([0.09, 0.10, 0.11], "Its lead of 0.1000 over cn is beyond the noise (± 0.0287)."),
        ([0.01, 0.02, 0.03], "Its lead of 0.0200 over cn is within the noise (± 0.0287)."),
        ([1e-6, 1e-6, 1e-6], "It has no lead: cn ties with it."),
    ],
)
def test_the_answer_weighs_a_lead_against_the_noise(leads, verdict):
    def run(lead):
        values = dict.fromkeys(("auc", "precision", "recall"), np.array([0.5, 0.5 + lead]))
        return metrics.Run(values, True, None, None, None, None, test_links=10)

    options = Evaluating(index=("cn", "ra"))
    answer = Results("net", 50, 100, "kernel", options, list(map(run, leads))).answer()
    assert answer.startswith("ra is the best index")
    assert answer.endswith(verdict)
