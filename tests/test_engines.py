"""One body of tests for both runners and both engines, against brute force and each other."""

import itertools
import random

import networkx as nx
import pandas as pd
import pyarrow as pa
import pytest
from reference import (
    ALL_INDICES,
    KINDS,
    SHAPES,
    Reference,
    assert_best,
    assert_top_k,
    near,
    once,
    random_links,
    random_rows,
    zoo,
)

import pe_spark
from pe_spark import InputError
from pe_spark._base.run_options import RunOptions
from pe_spark._jobs.built_graph import JobContext
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.needs import Needs
from pe_spark._joins import paths
from pe_spark._joins.batches import Batch
from pe_spark._kernel.indices import index_named
from pe_spark._read.options import ReadOptions
from pe_spark._spark import runner

ZOO = zoo()
slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
SLOW_JOINS = pytest.param("joins", marks=slow)


def ways(*names):
    return pytest.mark.parametrize("way", names, indirect=True)


def test_the_papers_worked_example(data, way):
    rows = sorted(
        (r for r in way.score(data / "ten-nodes.csv") if r.src == "v0"), key=lambda r: r.rank
    )
    assert [row.dst for row in rows] == ["v5", "v3", "v8", "v9", "v2", "v6"]
    expected = [2.4719, 1.8578, 1.4044, 0.5796, 0.4975, 0.0384]
    assert [row.score for row in rows] == pytest.approx(expected, abs=5e-5)


def check_all_indices_on_joins(spark, embedded, rows, names, path_weight="1/(i-1)", **kind):
    """In one pass, against brute force and, to the bit, against the kernel."""
    reference, names = Reference(rows, **kind), Reference(rows, **kind).indices(names)
    pairs = list(itertools.product({9999, *(end for row in rows for end in row[:2])}, repeat=2))
    edges = pd.DataFrame(rows, columns=["src", "dst", "weight"][: len(rows[0])])
    with runner.SparkRunner(spark, RunOptions()) as on_spark:
        context = JobContext(on_spark, ReadOptions.of(kind), RunOptions(engine="join"))
        loaded = LoadedGraph(edges, context).built(Needs())
        graph, ids = loaded.engine._graph, loaded.engine._graph.encoding.value
        joins = paths.PathJoins(graph, [index_named(n, path_weight).on(graph.kind) for n in names])
        candidates = (
            joins.candidates(Batch(0, 2**16, 10**6)).where(graph.encoding.is_on("src", 0)).collect()
        )
        asked = spark.createDataFrame(pd.DataFrame(pairs, columns=["src", "dst"]))
        scored = joins.pair_scores(graph.encoding.pairs(asked), 2).collect()
    assert len(scored) == len(pairs)
    for k, name in enumerate(names):
        found, given = (
            {
                (int(ids(r.src)), int(ids(r.dst))): r[f"score{k}"]
                for r in own
                if r[f"score{k}"] is not None
            }
            for own in (candidates, scored)
        )
        assert found == near(reference.candidates(name, path_weight)), name
        assert given == near(
            {p: reference.score(name, *reference.pair(*p), path_weight) for p in pairs}
        ), name
        if name not in ("pe4", "pe5"):
            options = {"index": name, "path_weight": path_weight, **kind}
            assert found == {r[:2]: r.score for r in embedded.score(rows, top_k=999, **options)}, (
                name
            )
            assert given == {
                r[:2]: r.score for r in embedded.score(rows, pairs=pairs, **options)
            }, name


@slow
def test_joins_give_every_short_index_in_one_pass(spark, embedded):
    check_all_indices_on_joins(spark, embedded, ZOO, ALL_INDICES[:-2])


@slow
@pytest.mark.parametrize("kind", ["directed, weighted", "two-sided, weighted", "two-sided"])
def test_joins_on_every_kind_of_graph(spark, embedded, kind):
    names = ["pe3", "aa", "mi", "jaccard", "cosine", "rp3", "srw"]
    check_all_indices_on_joins(spark, embedded, random_rows(1), names, **KINDS[kind])


@slow
@pytest.mark.parametrize("kind", [{}, pytest.param(KINDS["directed, weighted"], marks=exhaustive)])
def test_joins_give_long_paths_and_other_weights(spark, embedded, kind):
    check_all_indices_on_joins(spark, embedded, random_rows(3), ["pe4", "pe5"], "1/sqrt(i)", **kind)


@exhaustive
@pytest.mark.parametrize("links", [SHAPES["star"].edges, SHAPES["clique"].edges])
def test_joins_where_degrees_are_near_the_number_of_links(spark, embedded, links):
    check_all_indices_on_joins(spark, embedded, list(links), ["pe3", "pe5", "mi", "lnb-ra"], "1/i")


@pytest.mark.parametrize(
    ("index", "peer"),
    [
        ("ra", nx.resource_allocation_index),
        ("aa", nx.adamic_adar_index),
        ("pa", nx.preferential_attachment),
        ("jaccard", nx.jaccard_coefficient),
    ],
)
def test_equals_networkx(embedded, index, peer):
    graph = nx.les_miserables_graph()
    pairs = list(itertools.combinations(graph, 2))
    found = {row[:2]: row.score for row in embedded.score(graph, index=index, pairs=pairs)}
    assert found == near({(a, b): score for a, b, score in peer(graph, pairs)})


@ways("embedded", "driver", "hosts", SLOW_JOINS)
def test_a_ranking_is_the_same_for_any_order_and_batching(embedded, way, monkeypatch, request):
    rows = [(f"é{a}", f"é{b}", w) for a, b, w in random_rows(7, nodes=40)]
    options = {"top_k": 3, "path_weight": "1/i", **KINDS["directed, weighted"]}
    expected = embedded.score(rows, **options)
    assert_top_k(
        expected, Reference(rows, **KINDS["directed, weighted"]).candidates("pe3", "1/i"), 3
    )
    rows.append(("é1", "é1", 5))
    random.Random(0).shuffle(rows)
    if way.name == "joins":
        # Without broadcasts, the join engine cuts hubs into slices.
        monkeypatch.setattr(paths, "_NEIGHBOURS_PER_SLICE", 2)
        conf = request.getfixturevalue("spark").conf
        conf.set("spark.sql.autoBroadcastJoinThreshold", "-1")
        request.addfinalizer(lambda: conf.unset("spark.sql.autoBroadcastJoinThreshold"))
    assert sorted(way.score(rows, batch_paths=400, **options)) == sorted(expected)


@ways("embedded", "driver", SLOW_JOINS)
def test_top_breaks_ties_by_id_across_batches(way):
    candidates = once(Reference(ZOO).candidates("cn"))
    best = sorted(candidates, key=lambda pair: (-candidates[pair], pair))[:17]
    rows = way.score(ZOO, index="cn", top=17, batch_paths=300)
    assert_best(rows, candidates, 17)
    assert [row[:2] for row in sorted(rows, key=lambda row: row.rank)] == best


@ways("embedded", pytest.param("hosts", marks=exhaustive), SLOW_JOINS)
def test_all_between_nodes_and_targets_lists_a_pair_once(way, caplog):
    nodes, targets = [*range(10, 45), 9999], list(range(30, 52))
    candidates = Reference(ZOO).candidates("l3")
    allowed = {(a, b): s for (a, b), s in candidates.items() if a in nodes and b in targets}
    rows = way.score(ZOO, index="l3", all=True, nodes=nodes, targets=targets)
    assert rows[0]._fields == ("src", "dst", "score")
    assert len(rows) == len(once(allowed)) < len(allowed)
    assert {row[:2]: row.score for row in rows} == near(once(allowed))
    assert "1 of 36 nodes are not in the graph, such as 9999" in caplog.text


@ways("embedded", "driver", SLOW_JOINS)
def test_pairs_come_back_as_given(way):
    big, small = 2**63 - 1, -(2**63)
    links = [(big, 7), (7, small), (small, 9007199254740993), (big, small), (1, 2)]
    reference = Reference([(str(a), str(b)) for a, b in links])
    pairs = [(big, 7), (7, 9007199254740993), (7, 1), (7, 1), ("007", big), ("x", "y"), (7, 7)]
    pairs = sorted((str(a), str(b)) for a, b in [*pairs, (big + 1, 7)])
    rows = sorted(way.score(links, pairs=pairs))
    assert [row[:2] for row in rows] == pairs
    assert [row.score for row in rows] == near([reference.score("pe3", *pair) for pair in pairs])


@ways("embedded", "driver", SLOW_JOINS)
def test_each_side_keeps_its_ids_and_both_get_suggestions(way):
    rows = [(a, str(b), w) for a, b, w in random_rows(2, nodes=12)]
    reference = Reference(rows, bipartite=True)
    barred = sorted(reference.candidates("p3"))[::4]
    found = way.score(
        rows, index="p3", top_k=2, bipartite=True, side="both", exclude=barred, include_linked=True
    )
    assert {(type(row.src), type(row.dst)) for row in found} == {(int, str)}
    for number, (side, order) in enumerate((("left", 1), ("right", -1))):
        candidates = reference.candidates("p3", linked=True, side=number)
        allowed = {pair: score for pair, score in candidates.items() if pair[::order] not in barred}
        assert_top_k(
            [(*row[:2][::order], *row[2:4]) for row in found if row.side == side], allowed, 2
        )


def test_the_right_side_alone_gets_suggestions(embedded):
    rows = random_rows(2)
    nodes = [row[1] for row in rows[:5]]
    found = embedded.score(rows, top_k=2, bipartite=True, side="right", nodes=nodes)
    candidates = Reference(rows, bipartite=True).candidates("pe3", side=1)
    own = {pair: score for pair, score in candidates.items() if pair[0] in nodes}
    assert_top_k([(row.dst, row.src, *row[2:4]) for row in found], own, 2)


def test_weights_of_1_give_the_unweighted_bits(embedded):
    links = random_links(5, nodes=40)
    for index in Reference([(1, 2, 1)], weight_column="w").indices():
        weighted = embedded.score(
            [(*link, 1.0) for link in links], index=index, weight_column="weight"
        )
        assert weighted == embedded.score(links, index=index)


def test_a_graph_that_looks_two_sided_keeps_its_results_and_the_log_says_so(embedded, caplog):
    caplog.set_level("INFO")
    links = [(f"u{a}", f"i{b}") for a in range(8) for b in range(8) if (a + b) % 3]
    quiet = embedded.score(links, bipartite=False)
    assert "bipartite=True" not in caplog.text
    assert embedded.score(links) == quiet
    assert (
        "no id in both columns. It is read as one set of nodes, and with bipartite=True"
        in caplog.text
    )


@pytest.mark.parametrize("kind", ["int", "decimal(20,0)"])
def test_ids_keep_their_type(frame, kind):
    edges = frame([(1, 2), (2, 10)]).selectExpr(
        f"cast(src as {kind}) src", f"cast(dst as {kind}) dst"
    )
    scores = pe_spark.score(edges, index="cn", nodes=["10"])
    assert scores.dtypes == [("src", kind), ("dst", kind), ("score", "double"), ("rank", "int")]
    assert [*map(tuple, scores.collect())] == [(10, 1, 1.0, 1)]


@ways("embedded", "driver", "hosts")
def test_a_graph_too_large_for_a_closure_reaches_the_tasks(way):
    size = 40_000
    ring = pa.table({"src": range(size), "dst": [*range(1, size), 0]})
    rows = way.score(ring, index="lp")
    assert len(rows) == 4 * size
    assert sorted(row for row in rows if row.src == 0) == [
        (0, 2, 1.0, 1),
        (0, 3, 0.01, 3),
        (0, size - 3, 0.01, 4),
        (0, size - 2, 1.0, 2),
    ]


@ways("driver")
def test_a_list_too_long_for_the_driver_joins_a_small_graph_on_the_hosts(
    embedded, way, monkeypatch
):
    monkeypatch.setattr(runner, "DRIVER_ROWS", len(ZOO) + 1)
    pairs = list(itertools.combinations(range(30), 2))
    assert sorted(way.score(ZOO, pairs=pairs)) == embedded.score(ZOO, pairs=pairs)


@ways("hosts")
def test_an_error_on_the_hosts_comes_back_as_it_was_raised(way):
    with pytest.raises(InputError, match=r"^The graph has no node 'x'"):
        way.explain(ZOO, 1, "x")


@ways("embedded", SLOW_JOINS)
def test_largest_component(way):
    links = [(1, 2), (2, 3), (7, 8), (8, 9), (9, 7), (5, 6)]
    rows = way.score(links, largest_component=True, all=True)
    assert rows == [(1, 3, near(Reference(links[:2]).score("pe3", 1, 3)))]


@pytest.mark.parametrize(
    ("way", "index", "kind"),
    [
        *(("embedded", index, "plain") for index in ("pe5", "jaccard", "rp3", "mi")),
        *(("embedded", "pe4", kind) for kind in KINDS),
        ("embedded", "jaccard", "weighted"),
        pytest.param("joins", "pe4", "plain", marks=slow),
        pytest.param("joins", "jaccard", "weighted", marks=slow),
        pytest.param("joins", "rp3", "two-sided, weighted", marks=slow),
    ],
    indirect=["way"],
)
def test_explain_adds_up_to_the_score(way, index, kind):
    rng = random.Random(1)
    rows = [
        (a, b, rng.random()) for a, b in itertools.permutations(range(8), 2) if rng.random() < 0.7
    ]
    reference = Reference(rows, **KINDS[kind])
    *shown, rest, ends = way.explain(rows, 0, 7, index=index, top=3, **KINDS[kind])
    total = sum(row.contribution for row in [*shown, rest, ends])
    assert total == near(reference.score(index, *reference.pair(0, 7)))
    lengths = {"pe4": (2, 3, 4), "pe5": (2, 3, 4, 5), "rp3": (3,)}.get(index, (2,))
    found = reference.paths(*reference.pair(0, 7), lengths)
    assert (rest.kind, rest.paths, ends.kind) == ("rest", len(found) - 3, "ends")
    as_ids = [[node[1] if reference.bipartite else node for node in path] for path in found]
    assert all([*row.path] in as_ids for row in shown)
    if index.startswith("pe"):
        worth = (reference.path_entropy(p) * reference.mean_weight(p) / (len(p) - 2) for p in found)
        assert [row.entropy * row.weight for row in shown] == near(sorted(worth, reverse=True)[:3])
