"""Run by test_graphframes.py, in a session that has the jars."""

import networkx as nx
import pytest
from graphframes import GraphFrame
from reference import Reference, near, random_links

import pe_spark

LINKS = random_links(5)


@pytest.fixture(scope="module")
def graph(frame):
    edges = frame([(a, b, "friend") for a, b in LINKS], ["src", "dst", "kind"])
    return GraphFrame(frame([(node,) for node in nx.Graph(LINKS)], ["id"]), edges)


def test_every_entry_point_takes_a_graph_frame(graph):
    best = max(Reference(LINKS).candidates("pe3").values())
    assert pe_spark.score(graph, top=1).first().score == near(best)
    assert pe_spark.stats(graph).first().links == len(LINKS)
    assert pe_spark.evaluate(graph, runs=2).first().runs == 2


def test_predicted_links_are_added_once(graph):
    suggested = {frozenset(row[:2]) for row in pe_spark.score(graph, top_k=2).collect()}
    grown = pe_spark.with_predicted_links(graph, top_k=2)
    assert isinstance(grown, GraphFrame)
    edges = grown.edges.collect()
    assert {frozenset((row.src, row.dst)) for row in edges if row.predicted} == suggested
    assert sorted(row[:3] for row in edges if not row.predicted) == sorted(
        map(tuple, graph.edges.collect())
    )
    assert len(edges) == len(LINKS) + len(suggested)


def test_motifs_find_the_same_paths(graph):
    a, b = LINKS[0]
    both = GraphFrame(graph.vertices, graph.edges.union(graph.edges.select("dst", "src", "kind")))
    between = f"a.id = {a} and b.id = {b}"
    two = both.find("(a)-[]->(u); (u)-[]->(b)").where(between).select("a.id", "u.id", "b.id")
    three = both.find("(a)-[]->(u); (u)-[]->(v); (v)-[]->(b)").where(
        f"{between} and u != b and v != a"
    )
    motifs = two.collect() + three.select("a.id", "u.id", "v.id", "b.id").collect()
    ours = [
        row.path for row in pe_spark.explain(graph, a, b, top=1000).collect() if row.kind == "path"
    ]
    assert ours
    assert sorted(ours) == sorted(map(list, motifs))


def test_components_of_a_graph_too_large_for_the_driver(spark, frame):
    # GraphFrames takes more rounds for a long component, and each round is a Spark job.
    shapes = nx.disjoint_union_all([nx.path_graph(2), nx.wheel_graph(7), nx.complete_graph(6)])
    whole = nx.Graph([(f"n{a}", f"n{b}") for a, b in shapes.edges])
    largest = whole.subgraph(max(nx.connected_components(whole), key=len))
    scores = pe_spark.score(
        frame(whole.edges), largest_component=True, driver_links=5, all=True, index="pe2"
    )
    found = {row[:2]: row.score for row in scores.collect()}
    assert found == near(
        {(a, b): s for (a, b), s in Reference(largest.edges).candidates("pe2").items() if a < b}
    )
