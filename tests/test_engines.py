"""Both engines on Spark, against brute force and against each other."""

import itertools
import random

import networkx as nx
import pytest
from reference import (
    ALL_INDICES,
    SHAPES,
    SHORT_INDICES,
    Reference,
    assert_best,
    assert_top_k,
    near,
    once,
    random_links,
    zoo,
)

import pe_spark
from pe_spark._engine.join import paths
from pe_spark._engine.join.batches import Batch
from pe_spark._graph.graph import Graph
from pe_spark._indices import index_named
from pe_spark._runners.spark.workspace import Workspace

ZOO = zoo()
on_both_engines = pytest.mark.parametrize("engine", ["kernel", "join"])


def rows_of(scores):
    return sorted(map(tuple, scores.collect()))


@on_both_engines
def test_the_papers_worked_example(data, spark, engine):
    edges = spark.read.csv(str(data / "ten-nodes.csv"), header=True)
    scores = pe_spark.score(edges, engine=engine)
    assert scores.dtypes == [
        ("src", "string"),
        ("dst", "string"),
        ("score", "double"),
        ("rank", "int"),
    ]
    rows = sorted((row for row in scores.collect() if row.src == "v0"), key=lambda row: row.rank)
    assert [row.dst for row in rows] == ["v5", "v3", "v8", "v9", "v2", "v6"]
    expected = [2.4719, 1.8578, 1.4044, 0.5796, 0.4975, 0.0384]
    assert [row.score for row in rows] == pytest.approx(expected, abs=5e-5)


def check_all_indices_on_joins(spark, frame, links, names, path_weight="1/(i-1)"):
    reference = Reference(links)
    pairs = list(itertools.combinations_with_replacement([*sorted(reference.graph), 9999], 2))
    with Workspace(spark) as workspace:
        graph = Graph(frame(links), workspace, len(links), 16)
        joins = paths.PathJoins(graph, [index_named(name, path_weight) for name in names])
        candidates = joins.candidates(Batch(0, 2**16, 10**6)).collect()
        scored = joins.pair_scores(frame(pairs), 2).collect()
    assert len(scored) == len(pairs)
    for k, name in enumerate(names):
        found = {row[:2]: row[f"score{k}"] for row in candidates if row[f"score{k}"] is not None}
        assert found == near(reference.candidates(name, path_weight)), name
        expected = {pair: reference.score(name, *pair, path_weight) for pair in pairs}
        assert {row[:2]: row[f"score{k}"] for row in scored} == near(expected), name


def test_joins_give_every_short_index_in_one_pass(spark, frame):
    check_all_indices_on_joins(spark, frame, ZOO, SHORT_INDICES)


def test_joins_give_long_paths_and_other_weights(spark, frame):
    check_all_indices_on_joins(spark, frame, ZOO, ["pe2", "pe3", "pe4", "pe5"], "1/sqrt(i)")


@pytest.mark.slow
@pytest.mark.parametrize("links", [SHAPES["star"].edges, SHAPES["clique"].edges, random_links(2)])
def test_joins_where_degrees_are_near_the_number_of_links(spark, frame, links):
    check_all_indices_on_joins(spark, frame, list(links), ALL_INDICES, "1/i")


@pytest.mark.parametrize(
    ("index", "peer"),
    [
        ("ra", nx.resource_allocation_index),
        ("aa", nx.adamic_adar_index),
        ("pa", nx.preferential_attachment),
        ("jaccard", nx.jaccard_coefficient),
    ],
)
def test_equals_networkx(spark, index, peer):
    graph = nx.les_miserables_graph()
    pairs = list(itertools.combinations(graph, 2))
    found = {
        row[:2]: row.score for row in pe_spark.score(graph, index=index, pairs=pairs).collect()
    }
    assert found == near({(a, b): score for a, b, score in peer(graph, pairs)})


def test_a_ranking_is_the_same_for_any_engine_order_and_partitioning(spark, frame, monkeypatch):
    links = [(f"é{a}", f"é{b}") for a, b in ZOO]
    expected = rows_of(pe_spark.score(frame(links), top_k=3, path_weight="1/i"))
    assert_top_k(expected, Reference(links).candidates("pe3", "1/i"), 3)

    messy = [*links, *((b, a) for a, b in links[::2]), ("é1", "é1")]
    random.Random(0).shuffle(messy)
    edges = frame(messy).repartition(5)
    assert rows_of(pe_spark.score(edges, top_k=3, path_weight="1/i", batch_paths=200)) == expected
    # Without broadcasts, the join engine cuts hubs into slices.
    monkeypatch.setattr(paths, "_NEIGHBOURS_PER_SLICE", 2)
    spark.conf.set("spark.sql.autoBroadcastJoinThreshold", "-1")
    try:
        scores = pe_spark.score(edges, top_k=3, path_weight="1/i", engine="join", batch_paths=1200)
        assert rows_of(scores) == expected
    finally:
        spark.conf.unset("spark.sql.autoBroadcastJoinThreshold")


@on_both_engines
def test_top_breaks_ties_by_id_across_batches(frame, engine):
    candidates = once(Reference(ZOO).candidates("cn"))
    best = sorted(candidates, key=lambda pair: (-candidates[pair], pair))[:17]
    rows = pe_spark.score(frame(ZOO), index="cn", top=17, engine=engine, batch_paths=300).collect()
    assert_best(rows, candidates, 17)
    assert [row[:2] for row in sorted(rows, key=lambda row: row.rank)] == best


@on_both_engines
def test_all_between_nodes_and_targets_lists_a_pair_once(frame, engine, caplog):
    nodes, targets = [*range(10, 45), 9999], list(range(30, 52))
    candidates = Reference(ZOO).candidates("l3")
    allowed = {(a, b): s for (a, b), s in candidates.items() if a in nodes and b in targets}
    scores = pe_spark.score(
        frame(ZOO), index="l3", all=True, nodes=nodes, targets=targets, engine=engine
    )
    rows = scores.collect()
    assert scores.columns == ["src", "dst", "score"]
    assert len(rows) == len(once(allowed)) < len(allowed)
    assert {row[:2]: row.score for row in rows} == near(once(allowed))
    assert "1 of 36 nodes are not in the graph, such as 9999" in caplog.text


@on_both_engines
def test_pairs_come_back_as_given(frame, engine):
    big, small = 2**63 - 1, -(2**63)
    links = [(big, 7), (7, small), (small, 9007199254740993), (big, small), (1, 2)]
    reference = Reference([(str(a), str(b)) for a, b in links])
    pairs = [(big, 7), (7, 9007199254740993), (7, 1), (7, 1), ("007", big), ("x", "y"), (7, 7)]
    pairs = sorted((str(a), str(b)) for a, b in pairs)
    rows = rows_of(pe_spark.score(frame(links), pairs=pairs, engine=engine))
    assert [row[:2] for row in rows] == pairs
    assert [row[2] for row in rows] == near([reference.score("pe3", *pair) for pair in pairs])


@pytest.mark.parametrize("kind", ["int", "decimal(20,0)"])
def test_ids_keep_their_type(frame, kind):
    edges = frame([(1, 2), (2, 10)]).selectExpr(
        f"cast(src as {kind}) src", f"cast(dst as {kind}) dst"
    )
    scores = pe_spark.score(edges, index="cn", nodes=["10"])
    assert scores.dtypes[:2] == [("src", kind), ("dst", kind)]
    assert rows_of(scores) == [(10, 1, 1.0, 1)]


def test_a_graph_too_large_for_a_closure_reaches_the_tasks(frame):
    size = 40_000
    ring = frame((n, (n + 1) % size) for n in range(size))
    assert rows_of(pe_spark.score(ring, index="lp", nodes=[0])) == [
        (0, 2, 1.0, 1),
        (0, 3, 0.01, 3),
        (0, size - 3, 0.01, 4),
        (0, size - 2, 1.0, 2),
    ]


def test_largest_component(frame):
    links = [(1, 2), (2, 3), (7, 8), (8, 9), (9, 7), (5, 6)]
    rows = rows_of(pe_spark.score(frame(links), largest_component=True, all=True))
    assert rows == [(1, 3, near(Reference(links[:2]).score("pe3", 1, 3)))]


@pytest.mark.parametrize("index", ["pe4", "jaccard"])
def test_explain_adds_up_to_the_score(frame, index):
    links = list(nx.karate_club_graph().edges)
    reference = Reference(links)
    *shown, rest, ends = pe_spark.explain(frame(links), 0, 33, index=index, top=3).collect()
    assert sum(row.contribution for row in [*shown, rest, ends]) == near(
        reference.score(index, 0, 33)
    )
    found = reference.paths(0, 33, (2, 3, 4) if index == "pe4" else (2,))
    assert (rest.kind, rest.paths, ends.kind) == ("rest", len(found) - 3, "ends")
    assert all(row.path in found for row in shown)
    if index == "pe4":
        largest = sorted((reference.path_entropy(p) / (len(p) - 2) for p in found), reverse=True)
        assert [row.entropy * row.weight for row in shown] == near(largest[:3])
