"""Choosing an engine, forecasting, refusing, and leaving the session as it was."""

import doctest
import inspect
from dataclasses import fields

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from reference import Reference, zoo

import pe_spark
from pe_spark import InputError, local
from pe_spark._api import graph as graph_module
from pe_spark._api.keywords import ReadKeywords
from pe_spark._base.run_options import RunOptions
from pe_spark._read.options import ReadOptions


def star(leaves):
    return pa.table({"src": [0] * leaves, "dst": range(1, leaves + 1)})


@pytest.mark.parametrize(
    ("way", "options", "engine"),
    [("embedded", {}, "kernel"), ("driver", {"driver_links": 10}, "join")],
    indirect=["way"],
)
def test_the_forecast_counts_paths_from_degrees(way, options, engine):
    reference = Reference(zoo())
    k = reference.degree
    two = sum(k(z) * (k(z) - 1) for z in reference.graph)
    three = sum(2 * (k(u) - 1) * (k(v) - 1) for u, v in reference.graph.edges)
    hub = min(reference.graph, key=lambda node: (-k(node), node))
    found = dict(way.score(zoo(), dry_run=True, **options))
    assert found["engine"].startswith(engine)
    assert found["paths"] == f"{two + three:,}"
    assert found["largest hubs"].startswith(f"{hub} ({k(hub)} links)")
    assert found["verdict"] == "within the limits"


@pytest.mark.parametrize(
    ("way", "options", "message"),
    [
        ("embedded", {"all": True}, r"5\.0e\+09 rows.*top_k=10.*max_rows="),
        ("embedded", {"max_paths": 1e9}, "approximate=True"),
        ("embedded", {"driver_links": 5}, "needs the join engine, as 100,000 links are more"),
        pytest.param(
            "joins", {}, r'1\.0e\+10 paths.*engine="kernel".*max_paths=', marks=pytest.mark.slow
        ),
    ],
    indirect=["way"],
)
def test_a_job_past_a_limit_is_refused(way, options, message):
    with pytest.raises(InputError, match=message):
        way.score(star(100_000), **options)


@pytest.mark.parametrize(
    "way", ["embedded", pytest.param("driver", marks=pytest.mark.exhaustive)], indirect=True
)
def test_paths_that_the_search_skips_neither_refuse_a_job_nor_split_it(way):
    leaves = 800_000
    twins = pa.table({"src": np.repeat([0, 1], leaves), "dst": np.tile(np.arange(leaves) + 2, 2)})
    found = dict(way.score(twins, dry_run=True))
    assert int(found["paths"].replace(",", "")) > 10**12
    assert (found["batches"], found["verdict"]) == ("1", "within the limits")
    assert (
        "over the limit of 1.0e+12"
        in dict(way.score(twins, dry_run=True, max_paths=1e12))["verdict"]
    )


def test_a_job_of_too_many_steps_is_refused_with_its_time(embedded, monkeypatch):
    monkeypatch.setattr("pe_spark._jobs.score.MAX_STEPS_PER_CORE", 10)
    with pytest.raises(InputError, match=r"would take about .* seconds here.*max_paths="):
        embedded.score(zoo())
    assert embedded.score(zoo(), max_paths=10**9)


@pytest.mark.parametrize(
    ("options", "time"),
    [
        ({}, "seconds to score"),
        ({"top": 5}, "seconds to score"),
        ({"all": True}, "seconds to score"),
        ({"pairs": [(1, 2), (2, 3)]}, "seconds to score"),
        ({"recall": 0.9}, "seconds to score"),
        ({"index": "frequent", "fill": True}, "seconds to score"),
        ({"index": "learned"}, "`model`"),
        ({"max_rows": 1}, "`max_rows`"),
    ],
)
def test_the_forecast_gives_a_time_or_says_what_it_lacks(embedded, options, time):
    assert dict(embedded.score(star(300), dry_run=True, **options))["time"].endswith(time)


@pytest.mark.parametrize("way", ["embedded", "driver"], indirect=True)
def test_approximate_reports_its_recall(way, caplog):
    rows = way.score(star(3000), approximate=True, budget=10, top_k=1)
    assert {row.src: row.dst for row in rows} == {1: 2} | dict.fromkeys(range(2, 3001), 1)
    assert "recall@1 is 1.000" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index": "pe9"}, "no index 'pe9'"),
        ({"top_k": 0}, "`top_k` takes a whole number"),
        ({"top_k": 3, "all": True}, "only one of `top_k` and all=True"),
        ({"pairs": [(1, 2)], "nodes": [1]}, "drop `nodes`"),
        ({"approximate": True, "top": 5}, "applies to `top_k` only"),
        ({"approximate": True, "engine": "join"}, "needs the kernel"),
        ({"index": "pe4", "engine": "kernel"}, "more than 3 links"),
        (
            {"source_column": "a", "target_column": "dst"},
            "no column 'a'. Its columns are: 'src', 'dst'",
        ),
        ({"index": "pe4"}, "runs on Spark alone"),
        ({"recall": 0.9, "budget": 5}, "drop `budget`"),
        ({"recall": 90}, "between 0 and 1"),
        ({"beta": 0.5}, "`beta` applies to rp3 and katz"),
        ({"index": "rp3", "beta": -1}, "`beta` takes a number"),
        ({"side": "right"}, "Add bipartite=True"),
        ({"side": "both", "top": 3, "bipartite": True}, "`side` applies to `top_k` only"),
        ({"side": "both", "nodes": [1], "bipartite": True}, "`nodes` lists the ids of one side"),
        ({"pairs": [(1, 2)], "exclude": [(1, 2)]}, "drop `exclude`"),
        ({"index": "aa", "bipartite": True}, "aa counts only paths of length 2.*one of: pe3, "),
        ({"index": "mi", "directed": True}, "mi counts triangles"),
        ({"memory": "lots"}, "`memory` takes a size"),
        ({"nodes": [99]}, "none of them is in the graph"),
    ],
)
def test_bad_options_name_their_cause(embedded, options, message):
    with pytest.raises(InputError, match=message):
        embedded.score(star(3), **options)


@pytest.mark.parametrize("cache", [True, False])
def test_a_call_leaves_settings_and_caches_as_they_were(classic, frame, cache):
    def state():
        cached = set(classic.sparkContext._jsc.getPersistentRDDs().keys())
        return cached, sorted(map(tuple, classic.sql("SET").collect()))

    edges = frame(zoo()).cache()
    edges.count()
    cached_before, settings_before = state()
    scores = pe_spark.score(edges, index="cn", engine="join", top=1, cache=cache)
    cached, settings = state()
    assert settings == settings_before
    # Spark drops other tests' caches whenever it collects garbage, so only additions are ours.
    assert cached <= cached_before
    assert edges.storageLevel.useMemory
    assert scores.first().score == 4
    edges.unpersist()


@pytest.mark.parametrize("module", [local, graph_module])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


def test_both_sets_of_functions_name_every_option():
    assert set(ReadKeywords.__annotations__) == {
        field.name for kind in (ReadOptions, RunOptions) for field in fields(kind)
    }
    for name in local.__all__:
        here, there = (
            inspect.signature(getattr(module, name)).parameters for module in (local, pe_spark)
        )
        assert [(p.name, p.default) for p in here.values()] == [
            (p.name, p.default) for p in there.values()
        ]
    with pytest.raises(TypeError, match="unexpected keyword 'topk'"):
        local.score(star(3), topk=3)


def test_graphs_in_memory_of_every_form_give_the_same_scores():
    graph = nx.karate_club_graph()
    table = nx.to_pandas_edgelist(graph)
    expected = local.score(list(graph.edges))
    assert expected.dtypes.astype(str).tolist() == ["int64", "int64", "float64", "int32"]
    for edges in (graph, table, pa.Table.from_pandas(table), nx.to_scipy_sparse_array(graph)):
        pd.testing.assert_frame_equal(local.score(edges), expected)
