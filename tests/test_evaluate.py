import itertools
import math
import random

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from building import held_links
from pyspark.sql import functions as F
from reference import KINDS, Reference, near, random_links, random_rows
from sklearn.metrics import average_precision_score, roc_auc_score

from pe_spark import InputError
from pe_spark._evaluation import kernel_runs as runs
from pe_spark._evaluation import metrics, splits
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.results import Results
from pe_spark._graph.kind import PLAIN
from pe_spark._graph.links import unpacked

LINKS = [tuple(sorted(link)) for link in random_links(5, nodes=40)]
CUTOFFS = {"top": 25, "top_k": 4, "hits": 5}
slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive


class Case:
    """A graph of some kind, with test links that bring new nodes, and negatives that repeat."""

    def __init__(self, kind):
        # In eighths, sums of weights that tie on paper also tie in binary.
        rows, self.kind = [(a, b, round(w * 8) / 8) for a, b, w in random_rows(5, nodes=30)], kind
        whole = Reference(rows, **kind)
        self.test = [
            *{self._same(r[:2]): r[:2] for r in rows[::6]}.values(),
            (rows[1][0], 900),
            (901, 902),
        ]
        held_out = {*map(self._same, self.test)}
        self.train = [row for row in rows if self._same(row[:2]) not in held_out]
        self.reference = Reference(self.train, **kind)
        pairs = itertools.product(*({row[end] for row in rows} for end in (0, 1)))
        unlinked = sorted(
            p for p in pairs if p[0] != p[1] and not whole.graph.has_edge(*whole.pair(*p))
        )
        self.negatives = [*unlinked[::9], (900, 12345), (900, 12346), (12345, 900)]
        self.negatives += [self.negatives[0], self.negatives[1][::-1]]

    def _same(self, pair):
        return tuple(pair) if {"directed", "bipartite"} & {*self.kind} else tuple(sorted(pair))

    def run(self, way, indices, **options):
        given = {"test": self.test, "negatives": self.negatives, **CUTOFFS, **self.kind}
        return way.evaluate(self.train, index=indices, **given, **options)

    def _score(self, index, pair):
        """Rounding joins the ties that floating point splits."""
        a, b = self.reference.pair(*pair)
        if not {"directed", "bipartite"} & {*self.kind}:
            a, b = sorted((a, b), key=self.reference.degree)
        return max(round(self.reference.score(index, a, b), 7), -1e9)

    def expected(self, index):
        """By scoring every pair."""
        reference, rows, (top, top_k, hits) = (
            self.reference,
            self.train + self.test,
            CUTOFFS.values(),
        )
        ends = [{row[end] for row in rows} for end in (0, 1)]
        if not reference.bipartite:
            ends = [ends[0] | ends[1]] * 2
        pairs = {
            self._same(p) for p in itertools.product(*ends) if reference.bipartite or p[0] != p[1]
        }
        pairs = sorted(pairs - {self._same(row[:2]) for row in self.train})
        tested = {*map(self._same, self.test)}
        scores = np.array([self._score(index, pair) for pair in pairs])
        is_test = np.array([pair in tested for pair in pairs])
        cut = np.sort(scores)[-top]
        shared = (top - (scores > cut).sum()) * is_test[scores == cut].mean()

        candidates, lists, suggested = reference.candidates(index), [], set()
        wanted = tested | (
            set() if reference.directed or reference.bipartite else {p[::-1] for p in tested}
        )
        for node in {a for a, _ in wanted}:
            own = sorted((-round(s, 7), b) for (a, b), s in candidates.items() if a == node)[:top_k]
            ranks = [rank for rank, (_, other) in enumerate(own, 1) if (node, other) in wanted]
            tests = sum(a == node for a, _ in wanted)
            ideal = sum(1 / math.log2(rank + 2) for rank in range(min(tests, top_k)))
            gain = sum(1 / math.log2(rank + 1) for rank in ranks)
            precisions = sum(nth / rank for nth, rank in enumerate(ranks, 1))
            suggested |= {other for _, other in own}
            lists.append(
                {
                    "recall": len(ranks) / tests,
                    "mrr": 1 / ranks[0] if ranks else 0,
                    "ndcg": gain / ideal,
                    "precision_at_k": len(ranks) / top_k,
                    "map": precisions / min(tests, top_k),
                    "hit_rate": bool(ranks),
                }
            )
        targets = [node for node in reference.graph if not reference.bipartite or node[0] == 1]
        is_known = np.array([all(map(reference.degree, reference.pair(*p))) for p in pairs])
        negative = sorted(self._score(index, pair) for pair in {*map(self._same, self.negatives)})
        given = [1] * len(tested) + [0] * len(negative), [*scores[is_test], *negative]
        return {
            "auc": roc_auc_score(is_test, scores),
            "precision": (is_test[scores > cut].sum() + shared) / top,
            "auc_known": roc_auc_score(is_test[is_known], scores[is_known]),
            **pd.DataFrame(lists).mean(),
            "coverage": len(suggested) / len(targets),
            "hits": (scores[is_test] > negative[-hits]).mean(),
            "auc_negatives": roc_auc_score(*given),
            "average_precision": average_precision_score(*given),
            "cold_share": np.mean(
                [not all(map(reference.degree, reference.pair(*p))) for p in tested]
            ),
        }


def means(rows):
    return {(row.name, row.metric): row.mean for row in rows}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_metrics_equal_those_over_all_pairs(embedded, kind):
    case = Case(kind)
    indices = case.reference.indices(
        ["pe3", "cn", "ra", "lnb-cn", "mi", "pa", "jaccard", "lp", "rp3", "popular"]
    )
    found = means(case.run(embedded, indices))
    for index in indices:
        expected = case.expected(index)
        assert {metric: found[index, metric] for metric in expected} == near(expected), index


@pytest.mark.parametrize(
    ("way", "kind"),
    [
        ("driver", "directed, weighted"),
        pytest.param("hosts", "two-sided", marks=exhaustive),
        pytest.param("joins", "directed, weighted", marks=slow),
        pytest.param("joins", "two-sided", marks=exhaustive),
    ],
    indirect=["way"],
)
def test_spark_gives_the_same_bits(embedded, way, kind, caplog):
    case = Case(KINDS[kind])
    assert means(case.run(way, ["pe3", "rp3"])) == means(case.run(embedded, ["pe3", "rp3"]))
    assert "of the test links touch a node with no training link" in caplog.text


@pytest.mark.parametrize(
    ("way", "options"),
    [
        ("driver", {"runs": 3}),
        pytest.param("hosts", {"runs": 2, "split": "random", "sample_nodes": 5}, marks=slow),
        pytest.param("joins", {"runs": 1, "split": "random", "bipartite": True}, marks=exhaustive),
        pytest.param("joins", {"runs": 1, "driver_links": 15, "directed": True}, marks=slow),
        pytest.param("hosts", {"runs": 2, "split": "last", "directed": True}, marks=exhaustive),
        pytest.param(
            "joins", {"split": "last", "bipartite": True, "side": "both"}, marks=exhaustive
        ),
        pytest.param("joins", {"split": "temporal", "weight_column": "weight"}, marks=exhaustive),
    ],
    indirect=["way"],
)
def test_a_seed_gives_the_same_runs_anywhere_and_in_any_order(embedded, way, options, tmp_path):
    rows = [(*row, time % 70) for time, row in enumerate(random_rows(5, nodes=40))]
    edges = pd.DataFrame(rows, columns=["src", "dst", "weight", "time"])
    same = {name: value for name, value in options.items() if name != "driver_links"}
    expected = means(embedded.evaluate(edges, index="pe3", seed=7, **same))
    assert (
        means(way.evaluate(edges[::-1], index="pe3", seed=7, scratch=str(tmp_path), **options))
        == expected
    )
    assert means(embedded.evaluate(edges, index="pe3", seed=8, **same)) != expected
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["plain", "directed", "two-sided"])
def test_a_large_graph_samples_auc_and_nothing_else(embedded, kind, monkeypatch):
    case = Case(KINDS[kind])
    indices = case.reference.indices(["pe3", "ra", "mi", "rp3"])
    exact = means(case.run(embedded, indices, threads=1))
    monkeypatch.setattr(runs, "WHOLE_RUNS_UP_TO", 0)
    monkeypatch.setattr(metrics, "EXACT_PAIRS", 0)
    for row in case.run(embedded, indices, threads=3):
        if row.metric == "auc":
            assert row.method == "sampled"
            assert 0 < abs(row.mean - exact[row.name, "auc"]) < 4 * row.standard_error < 0.005
        elif row.metric == "auc_known":
            assert row.mean == pytest.approx(exact[row.name, row.metric], abs=0.005)
        else:
            assert row.mean == exact[row.name, row.metric]


@pytest.mark.parametrize("kind", ["plain", "directed", "two-sided", "weighted"])
def test_a_sample_of_all_nodes_gives_the_exact_lists(embedded, kind):
    case = Case(KINDS[kind])
    indices = case.reference.indices(["pe3", "ra", "rp3"])
    found = means(case.run(embedded, indices, sample_nodes=1000, threads=3))
    for index in indices:
        expected = case.expected(index)
        del expected["precision"]
        for sampled in ("auc", "auc_known"):
            assert found[index, sampled] == pytest.approx(expected.pop(sampled), abs=0.005)
        assert {metric: found[index, metric] for metric in expected} == near(expected), index


def test_a_sample_of_nodes_estimates_the_lists_of_a_graph_with_too_many_paths(embedded):
    graph, options = nx.powerlaw_cluster_graph(3000, 4, 0.6, seed=1), {"index": "ra", "runs": 2}
    exact = means(embedded.evaluate(graph, **options))
    with pytest.raises(InputError, match="Use sample_nodes=10000"):
        embedded.evaluate(graph, max_paths=200_000, **options)
    rows = embedded.evaluate(graph, max_paths=200_000, sample_nodes=500, threads=1, **options)
    assert means(rows) == means(embedded.evaluate(graph, sample_nodes=500, threads=3, **options))
    methods = {row.metric: row.method for row in rows}
    assert (methods["recall"], methods.get("precision")) == ("sampled", None)
    # The standard error of a mean of 1,000 shares is at most 0.016.
    assert 0 < abs(means(rows)["ra", "recall"] - exact["ra", "recall"]) < 0.05


def test_degree_matching_takes_away_what_degrees_alone_know(embedded):
    found = means(embedded.evaluate(nx.barabasi_albert_graph(1500, 4, seed=1), index="pa", runs=2))
    assert found["pa", "auc"] > 0.65
    assert found["pa", "auc_degree_matched"] == pytest.approx(0.5, abs=0.03)


def test_noise_between_users_and_items_gives_auc_one_half(embedded):
    rng = np.random.default_rng(0)
    edges = pd.DataFrame(
        {"userId": rng.integers(400, size=9000), "movieId": rng.integers(300, size=9000)}
    )
    rows = [row for row in embedded.evaluate(edges, split="random", runs=3) if row.metric == "auc"]
    assert [row.name for row in rows] == ["pe3", "lp", "l3", "p3", "rp3"]
    # For 870 test links, one run's standard error is 0.01.
    assert [row.mean for row in rows] == pytest.approx([0.5] * 5, abs=0.025)


@pytest.mark.parametrize("connected", [True, False])
def test_a_split_equals_removing_links_in_order_of_sparks_hash(frame, connected):
    rng = random.Random(0)
    names = {node: f"{node}é" + "x" * rng.randrange(70) for node in range(-500, 903)}
    links = [tuple(sorted((names[a], names[b]))) for a, b in [*LINKS, (900, 901), (901, 902)]]
    drawn = F.xxhash64(F.xxhash64("src", "dst"), F.lit(3).cast("long"), F.lit(1).cast("long"))
    graph, expected = nx.Graph(links), set()
    for a, b, _ in sorted(frame(links).select("*", drawn).collect(), key=lambda r: -(r[2] % 2**64)):
        graph.remove_edge(a, b)
        if len(expected) < round(len(links) * 0.4) and (not connected or nx.has_path(graph, a, b)):
            expected.add((a, b))
        else:
            graph.add_edge(a, b)

    batch = pa.record_batch([*zip(*links, strict=True)], names=["src", "dst"])
    built, is_test, _ = splits.random_split(held_links(batch), connected, 0.4, 3, 1).value
    held_out = built.keys[is_test]
    ends = (built.ids.take(0, end).to_pylist() for end in unpacked(held_out))
    assert set(zip(*ends, strict=True)) == expected


@pytest.mark.parametrize("kind", ["plain", "weighted"])
def test_a_temporal_split_knows_nothing_of_later_repeats(embedded, kind):
    case, day = Case(KINDS[kind]), pd.Timestamp("2024-01-01")
    rows = [
        (*row, day + pd.Timedelta(hours=n))
        for n, row in enumerate(case.train + [(*p, 1) for p in case.test])
    ]
    rows += [(b, a, 50, day + pd.Timedelta(days=400)) for a, b, _ in case.train[:20]]
    edges = pd.DataFrame(rows, columns=["from", "to", "weight", "timestamp"])
    fraction = len(case.test) / (len(case.test) + case.reference.links)
    found = embedded.evaluate(
        edges, index="pe3", split="temporal", test_fraction=fraction, **case.kind
    )
    assert means(found)["pe3", "auc"] == means(case.run(embedded, "pe3"))["pe3", "auc"]


def test_test_links_may_bring_ids_of_another_type(embedded):
    test = [("late", str(LINKS[0][0])), *((str(a), str(b)) for a, b in LINKS[:9])]
    as_text = [(str(a), str(b)) for a, b in LINKS[9:]]
    by_number, by_text = (means(embedded.evaluate(own, test=test)) for own in (LINKS[9:], as_text))
    # The lists may differ, since integers and text order ties differently.
    of_pairs = [
        key for key in by_text if key[1].startswith(("auc", "cold")) or key[1] == "precision"
    ]
    assert [by_number[key] for key in of_pairs] == [by_text[key] for key in of_pairs] != []


@pytest.mark.parametrize(
    ("links", "options", "message"),
    [
        (LINKS, {"test": [(1, 1)]}, "test set is empty"),
        (LINKS, {"test": [(b, a) for a, b in LINKS[:3]]}, "All 3 test links are in the training"),
        (LINKS, {"negatives": []}, "`negatives` lists no pairs"),
        (LINKS[:3], {}, "test set would be empty"),
        (nx.path_graph(30).edges, {"split": "connected"}, "no spare links"),
        (nx.complete_graph(6).edges, {}, "Every two nodes are linked"),
        (LINKS, {"split": "temporal"}, "`time_column`"),
        (LINKS, {"bipartite": True}, "cn counts only paths of length 2.*one of: pe3, pe4"),
    ],
)
def test_a_test_set_that_cannot_work_is_refused(embedded, links, options, message):
    with pytest.raises(InputError, match=message):
        embedded.evaluate(list(links), index="cn", runs=2, **options)


def test_too_few_spare_links_are_reported(embedded, caplog):
    caplog.set_level("INFO")
    embedded.evaluate(nx.cycle_graph(40), index="cn", runs=1, split="connected")
    assert "only 1 of the 4 wanted" in caplog.text


@pytest.mark.parametrize(
    ("way", "options"),
    [
        ("embedded", {}),
        ("embedded", {"directed": True}),
        ("driver", {}),
        pytest.param("hosts", {}, marks=slow),
        pytest.param("joins", {}, marks=slow),
        pytest.param("joins", {"driver_links": 10, "directed": True}, marks=exhaustive),
    ],
    indirect=["way"],
)
def test_stats_equal_networkx(way, options):
    rows = [row[:2] for row in random_rows(3, nodes=18)]
    rows.append((rows[0][0], 900))
    graph, followed = nx.Graph(rows), (nx.DiGraph if "directed" in options else nx.Graph)(rows)
    distances = [
        d for _, own in nx.all_pairs_shortest_path_length(followed) for d in own.values() if d
    ]
    degrees = np.array([k for _, k in graph.degree])
    [row] = way.stats(rows, **options)
    assert row._asdict() == {
        "network": "graph",
        "nodes": 19,
        "links": followed.number_of_edges(),
        "mean_distance": near(np.mean(distances)),
        "distance_sampled": False,
        "mean_degree": near(np.mean([len(followed[node]) for node in followed])),
        "heterogeneity": near((degrees**2).mean() / degrees.mean() ** 2),
        "clustering": near(nx.average_clustering(graph, [n for n, k in graph.degree if k > 1])),
        "assortativity": near(nx.degree_assortativity_coefficient(graph)),
    }


@pytest.mark.parametrize(
    ("leads", "test_links", "verdict"),
    [
        # t(2) = 4.303, times √(0.0001 (1/3 + 1/9))
        ([0.09, 0.10, 0.11], 100, "The lead of 0.1000 over cn is beyond the noise (± 0.0287)."),
        ([0.01, 0.02, 0.03], 100, "The lead of 0.0200 over cn is within the noise (± 0.0287)."),
        ([1e-6, 1e-6, 1e-6], 100, "ra has no lead: cn ties with it."),
        ([0.3], 1, "The lead of 0.3000 over cn rests on 1 test link: too few links to tell."),
    ],
)
def test_the_answer_weighs_a_lead_against_the_noise(leads, test_links, verdict):
    def run(lead):
        values = dict.fromkeys(("auc", "recall"), np.array([0.5, 0.5 + lead, 0.25]))
        values["cold_share"] = np.zeros(3)
        return metrics.Run(values, None, test_links, True, None, None, None)

    options, names = EvaluateOptions(index=("cn", "ra")), ["cn", "ra", "popular"]
    results = Results("net", 500, 1000, "kernel", options, names, [*map(run, leads)], PLAIN, 2)
    is_tie = "within" in verdict or "too few" in verdict or "ties" in verdict
    assert results.answer().startswith("ra and cn tie for" if is_tie else "ra gives the best")
    assert "the most popular nodes gives 0.2500" in results.answer()
    assert results.answer().endswith(verdict) and results.auc_answer().endswith(verdict)
