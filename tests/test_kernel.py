"""The kernel on many graphs of every kind. It needs no Spark, so this can be thorough."""

import itertools
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from building import held_links
from reference import (
    KINDS,
    SHAPES,
    Reference,
    assert_best,
    assert_top_k,
    near,
    random_links,
    random_rows,
)

from pe_spark import local
from pe_spark._graph.csr_building import build_csr
from pe_spark._graph.degrees import Degrees
from pe_spark._kernel import tables
from pe_spark._kernel.histogram import bins_of
from pe_spark._kernel.indices import INDICES
from pe_spark._kernel.path_search import memo, scorer, search
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, ScoreTally, SearchSpec
from pe_spark._search import layout, plan

GRAPHS = [pytest.param(list(graph.edges), {}, id=name) for name, graph in SHAPES.items()]
GRAPHS += [
    pytest.param(random_rows(seed), options, id=f"{name} {seed}")
    for name, options in KINDS.items()
    for seed in range(2)
]


@pytest.fixture(params=[2, 1024], ids=["2 hubs", "all hubs"])
def hubs(request, monkeypatch):
    """With few hubs and rows, a small graph goes through the bounds and the sieve."""
    monkeypatch.setattr(layout, "HUBS", request.param)
    if request.param == 2:
        monkeypatch.setattr(memo, "ROW_BYTES", 100)
        monkeypatch.setattr(memo, "ROW_BYTES_PER_NODE", 0)
        monkeypatch.setattr(memo, "ROW_BYTES_PER_LINK", 0)
    return request.param


def links_of(pairs):
    a, b = np.array(pairs).T.copy()
    batch = pa.record_batch({"src": a, "dst": b})
    return held_links(batch).value


@pytest.mark.parametrize(("rows", "kind"), GRAPHS)
def test_selections_equal_brute_force(embedded, rows, kind, hubs):
    reference = Reference(rows, **kind)
    for index in reference.indices():
        candidates = reference.candidates(index)
        listed = reference.listed(index, candidates)
        assert_top_k(embedded.score(rows, index=index, top_k=2, **kind), candidates, 2)
        assert_best(embedded.score(rows, index=index, top=5, **kind), listed, 5)
        everything = embedded.score(rows, index=index, all=True, **kind)
        assert len(everything) == len(listed)
        assert {row[:2]: row.score for row in everything} == near(listed), index


@pytest.mark.parametrize(("rows", "kind"), GRAPHS)
def test_any_pair_equals_brute_force(embedded, rows, kind):
    reference = Reference(rows, **kind)
    pairs = list(itertools.product({9999, *(end for row in rows for end in row[:2])}, repeat=2))
    for index in reference.indices():
        found = {
            row[:2]: row.score for row in embedded.score(rows, index=index, pairs=pairs, **kind)
        }
        assert found == near({p: reference.score(index, *reference.pair(*p)) for p in pairs}), index


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_linked_pairs_join_and_excluded_ones_leave_before_the_cut(embedded, kind, hubs):
    rows = random_rows(2, nodes=24) + [(a % 9, b % 9, w) for a, b, w in random_rows(4, 30)]
    reference = Reference(rows, **kind)
    candidates = reference.candidates("pe3", linked=True)
    barred = [*sorted(candidates, key=candidates.get)[::-3][:40], (9999, rows[0][0])]
    gone = (
        barred if reference.directed or reference.bipartite else barred + [p[::-1] for p in barred]
    )
    left = {pair: score for pair, score in candidates.items() if pair not in gone}
    options = {"exclude": barred, "include_linked": True, **kind}
    assert_top_k(embedded.score(rows, top_k=3, **options), left, 3)
    assert_best(embedded.score(rows, top=30, **options), reference.listed("pe3", left), 30)
    assert left.keys() - reference.candidates("pe3").keys()


def with_many_twins(rng):
    """A small core, 0 to 40 twins on each of some sets of its nodes, and lone links."""
    links = [pair for pair in itertools.combinations(range(5), 2) if rng.random() < 0.4]
    twins = itertools.count(5)
    for _ in range(6):
        owners = rng.sample(range(5), rng.randint(1, 3))
        links += [(o, t) for t in itertools.islice(twins, rng.randint(0, 40)) for o in owners]
    ids = rng.sample(range(304), 304)
    return [(ids[a], ids[b], 1.0) for a, b in [*links, (300, 301), (302, 303)]]


@pytest.mark.parametrize("seed", range(24))
def test_pruning_changes_nothing(embedded, seed, hubs):
    """A heap that never fills gives no floor, so that search rules nothing out."""
    rng = random.Random(seed)
    rows = random_rows(seed, nodes=120) if seed < 12 else with_many_twins(rng)
    options = dict(list(KINDS.values())[seed // 2 % len(KINDS)])
    reference, keep = Reference(rows, **options), rng.randint(1, 7)
    if seed % 3 == 0:
        options["targets"] = [row[1] for row in rng.sample(rows, len(rows) // 2)]
    if seed % 5 == 0:
        options["exclude"] = [(rng.choice(rows)[0], rng.choice(rows)[1]) for _ in range(400)]
    for index in reference.indices(["pe3", "rp3", "lp", "aa", "mi", "jaccard", "pa"]):
        unpruned = embedded.score(rows, index=index, top_k=10**6, **options)
        best = embedded.score(rows, index=index, top_k=keep, **options)
        assert best == [row for row in unpruned if row.rank <= keep]
        pairs = reference.listed(index, {row[:2]: row.score for row in unpruned})
        overall = embedded.score(rows, index=index, top=20, **options)
        assert [row[:2] for row in overall] == sorted(pairs, key=lambda p: (-pairs[p], p))[:20]


def heavy_tailed(links, seed):
    """Chung-Lu, in which the largest hubs have thousands of links."""
    nodes = links // 4
    ends = (nodes * np.random.default_rng(seed).random((links, 2)) ** 3.5).astype(int)
    return pd.DataFrame(ends, columns=["src", "dst"])


@pytest.mark.parametrize("kind", [{}, {"directed": True}, {"bipartite": True}], ids=str)
def test_skipping_the_longest_lists_changes_nothing(kind, monkeypatch):
    """Skipping decides a list only where the hubs have thousands of links."""
    monkeypatch.setattr(layout, "HUBS", 16)
    links = heavy_tailed(60_000, seed=1)
    request = {"nodes": links["src"][:300].tolist(), **kind}
    for index in ("pe3", "lp"):
        unpruned = local.score(links, index=index, top_k=10**6, max_rows=10**9, **request)
        best = local.score(links, index=index, top_k=6, **request)
        assert best.equals(unpruned[unpruned["rank"] <= 6].reset_index(drop=True))


@pytest.mark.parametrize("hubs_kept", [1, 4, 30])
@pytest.mark.parametrize("directed", [False, True])
def test_the_best_pairs_of_a_graph_survive_every_band_of_peaks(hubs_kept, directed, monkeypatch):
    monkeypatch.setattr(layout, "HUBS", hubs_kept)
    links = heavy_tailed(2000, seed=hubs_kept)
    everything = local.score(links, all=True, directed=directed)
    expected = everything.sort_values(["score", "src", "dst"], ascending=[False, True, True])
    for top in (3, 300):
        found = local.score(links, top=top, directed=directed)[["src", "dst", "score"]]
        assert found.equals(expected[:top].reset_index(drop=True))


@pytest.mark.parametrize("hubs_kept", [1, 4])
def test_peaks_for_the_runners_up_rule_out_no_later_target(hubs_kept, monkeypatch):
    monkeypatch.setattr(layout, "HUBS", hubs_kept)
    links = heavy_tailed(2000, seed=4)
    unpruned = local.score(links, index="l3", top_k=10**6)
    best = local.score(links, index="l3", top_k=1)
    assert best.equals(unpruned[unpruned["rank"] == 1].reset_index(drop=True))


def test_a_budget_reads_a_neighbours_list_to_the_targets_of_lowest_degree(embedded, monkeypatch):
    """The best target of node 0 has two links, so it comes last in both neighbours' lists."""
    monkeypatch.setattr(layout, "HUBS", 2)
    monkeypatch.setattr(plan, "_CACHED_ARCS_PER_STEP", 1)
    links = [(0, 1), (0, 2), (1, 3), (2, 3)]
    links += [(1 + node % 2, node) for node in range(10, 50)]
    links += [(node, hub) for node in range(10, 50) for hub in (1000 + node, 2000 + node)]
    links += [(hub, leaf) for hub in (4, 5) for leaf in range(3000 + 100 * hub, 3050 + 100 * hub)]
    links += [(4, 10), (5, 10), (4, 11), (5, 11)]
    request = {"nodes": [0], "top_k": 1, "index": "lp"}
    [found] = embedded.score(links, approximate=True, budget=60, **request)
    assert found.dst == 3


def test_two_hubs_that_share_many_neighbours_leave_few_contenders(embedded):
    """The work for a source follows the contenders, so this is what keeps it from being n²."""
    links = [(hub, node) for hub in (0, 1) for node in range(2, 50_002)]
    csr, _ = build_csr(links_of(links), twins=4)
    assert (csr.contenders, csr.dead_ends) == (6, 6)
    rows = embedded.score(links, top_k=3)
    assert [row.dst for row in rows if row.src == 3] == [2, 4, 5]
    assert len(rows) == 3 * 50_000 + 2


@pytest.mark.parametrize("index", ["pe3", "l3", "lp", "cn", "mi"])
def test_a_tally_is_complete_above_its_first_cut(embedded, index, hubs):
    links = random_links(1, nodes=150)
    csr, degrees = build_csr(links_of(links), hubs)
    scores = np.array([row.score for row in embedded.score(links, index=index, all=True)])
    tally = ScoreTally.of(np.unique(scores[scores > 0])[-40::3], once=True)
    spec = SearchSpec(np.full(csr.nodes, SOURCE | TARGET, np.int8), keep=0)
    list(
        scorer.IndexScorer.of(INDICES[index], csr, degrees).best(spec, np.arange(csr.nodes), tally)
    )
    expected = np.bincount(bins_of(tally.cuts, scores), minlength=len(tally.bins))
    assert tally.bins[1:].tolist() == expected[1:].tolist()


@pytest.mark.parametrize("hubs", [2], indirect=True)
@pytest.mark.parametrize(("index", "kind"), [("ra", {}), *(("pe3", k) for k in KINDS.values())])
def test_a_budget_loses_candidates_but_never_changes_a_score(embedded, index, kind, hubs):
    rows, options = random_rows(5, nodes=300), {"index": index, **kind}
    scores = {row[:2]: row.score for row in embedded.score(rows, top_k=300, **options)}
    exact = {row[:2] for row in embedded.score(rows, top_k=5, **options)}
    recalls = []
    for budget in (1, 300, 2**63 - 1):
        found = embedded.score(rows, top_k=5, approximate=True, budget=budget, **options)
        assert len(found) == len(exact)
        assert all(row.score == scores[row[:2]] for row in found)
        recalls.append(len(exact & {row[:2] for row in found}) / len(exact))
    assert recalls[0] < recalls[1] <= recalls[2] == 1


def test_a_source_linked_to_every_hub_gets_its_full_number_on_any_budget(embedded):
    graph = nx.powerlaw_cluster_graph(600, 3, 0.3, seed=3)
    graph.add_edges_from((source, node) for source in (600, 601) for node in range(300))
    rows = embedded.score(list(graph.edges), top_k=40, approximate=True, budget=1, threads=1)
    scores = {row[:2]: row.score for row in embedded.score(list(graph.edges), top_k=602)}
    assert len(rows) == 602 * 40
    assert all(row.score == scores[row[:2]] for row in rows)


def test_a_wanted_recall_chooses_the_budget(embedded, caplog):
    links = list(nx.powerlaw_cluster_graph(3000, 5, 0.5, seed=1).edges)
    exact, budgets = {row[:2] for row in embedded.score(links)}, []
    for recall in (0.5, 0.97, 0.985):
        rows = embedded.score(links, recall=recall)
        assert recall <= len(exact & {row[:2] for row in rows}) / len(exact) < 1
        budgets.append(int(caplog.text.split("budget=")[-1].split(".")[0]))
        assert rows == embedded.score(links, approximate=True, budget=budgets[-1])
    assert budgets == [250, 375, 500]


def test_a_budget_finds_more_where_the_graph_fits_the_cache(embedded, monkeypatch):
    links = list(nx.powerlaw_cluster_graph(1000, 4, 0.5, seed=0).edges)
    exact = {row[:2] for row in embedded.score(links)}

    def missed():
        found = embedded.score(links, approximate=True, budget=250)
        return len(exact - {row[:2] for row in found})

    when_small = missed()
    monkeypatch.setattr(plan, "outgrows_cache", lambda csr: True)
    assert 0 < 2 * when_small < missed()


def test_an_approximate_search_serves_each_source_once_in_any_number_of_batches(cli, tmp_path):
    edges, found = tmp_path / "edges.txt", []
    nx.write_edgelist(nx.powerlaw_cluster_graph(5003, 3, 0.5, seed=1), edges, data=False)
    for name, options in {"one": ["--threads=1"], "many": ["--batch-paths=1e6"]}.items():
        cli("score", edges, "--approximate", "--top-k=1", "--output", tmp_path / name, *options)
        found.append(pd.read_parquet(tmp_path / name).sort_values("src", ignore_index=True))
    assert found[0]["src"].tolist() == [*range(5003)]
    assert found[0].equals(found[1])


@pytest.mark.parametrize(
    ("index", "directed"), [("cn", False), ("lnb-ra", False), ("mi", False), ("pe2", True)]
)
def test_the_few_best_of_a_graph_are_the_first_of_many(embedded, index, directed):
    links = list(nx.powerlaw_cluster_graph(400, 3, 0.5, seed=2).edges)
    few, many = (embedded.score(links, index=index, top=n, directed=directed) for n in (9, 900))
    assert few == many[:9]


def test_many_rows_leave_in_several_pieces(embedded):
    leaves = 600
    rows = embedded.score([(0, n) for n in range(1, leaves + 1)], index="cn", all=True, threads=1)
    assert len({row[:2] for row in rows}) == len(rows) == leaves * (leaves - 1) // 2


@pytest.mark.parametrize("index", ["pe3", "lp", "p3"])
@pytest.mark.parametrize("links", [10**6, 2 * 10**8, 10**9, 10**11])
def test_quanta_are_as_fine_as_the_largest_possible_sum_allows(index, links):
    """At worst two nodes have a path through every arc, and each path has the largest terms."""
    degrees = Degrees.of(np.array([1, 2, links // 100]), links // 5, links)
    described = tables.fitted(INDICES[index], degrees)
    link, middle = (
        int(tables.link_table(term, degrees, described.unit).max())
        for term in (described.link, described.middle)
    )
    largest = 2 * links * (3 * link + middle)
    assert 2 * largest + 1 < 2**63
    assert described.unit == INDICES[index].unit or largest > 2**60


def test_sums_at_the_edge_of_64_bits_do_not_wrap(embedded, monkeypatch):
    """Absurdly fine quanta bring a small graph to the edge that 2e8 links would."""
    links = [(a, b) for a in range(12) for b in range(12, 24) if (a, b) != (0, 12)]
    expected = Reference(links).candidates("lp")
    fine = INDICES["lp"].__class__(**vars(INDICES["lp"]) | {"unit": 2.0**61})
    monkeypatch.setitem(INDICES, "lp", fine)
    assert_top_k(embedded.score(links, index="lp", top_k=30), expected, 30)
    monkeypatch.setattr(tables, "LARGEST_SUM", 2.0**200)
    wrapped = {row[:2]: row.score for row in embedded.score(links, index="lp", top_k=30)}
    assert wrapped != near(expected)


@pytest.mark.parametrize(
    "way", ["embedded", pytest.param("joins", marks=pytest.mark.slow)], indirect=True
)
def test_coarser_quanta_change_no_term_of_mi(way, monkeypatch):
    """A node of 3e7 links needs them."""
    links = random_links(2, nodes=20)
    monkeypatch.setitem(INDICES, "mi", replace(INDICES["mi"], unit=INDICES["mi"].unit / 2))
    found = {tuple(row[:2]): row.score for row in way.score(links, index="mi", top_k=20)}
    assert found == pytest.approx(Reference(links).candidates("mi"), abs=1e-6)


@pytest.mark.parametrize(("index", "kind"), [("ra", {}), *(("pe3", k) for k in KINDS.values())])
def test_hashed_scratch_arrays_change_no_list(embedded, index, kind, hubs, monkeypatch):
    rows = random_rows(5, nodes=300)
    requests = [
        {"budget": 1, "top_k": 40},
        {"budget": 20, "exclude": [row[1::-1] for row in rows[::2]]},
        {"budget": 300, "targets": [row[1] for row in rows[::9]]},
        {"budget": 20, "include_linked": "weight_column" not in kind},
    ]

    def lists():
        return [embedded.score(rows, index=index, approximate=True, **r, **kind) for r in requests]

    expected = lists()
    monkeypatch.setattr(search, "HASHED_FROM_NODES", 0)
    monkeypatch.setattr(search, "_NODES_PER_HASHED_CELL", 0)
    monkeypatch.setattr(search, "_CELLS_PER_STEP", 1)
    assert lists() == expected


def test_a_source_linked_to_all_of_a_budgets_hubs_gets_the_best_of_the_next(embedded):
    graph = nx.powerlaw_cluster_graph(600, 3, 0.3, seed=3)
    by_degree = sorted(graph, key=graph.degree, reverse=True)
    graph.add_edges_from((600, node) for node in by_degree[:40])
    request = {"nodes": [600], "top_k": 5}
    found = embedded.score(list(graph.edges), approximate=True, budget=1, **request)
    assert found == embedded.score(list(graph.edges), **request)


@pytest.mark.parametrize("directed", [False, True])
def test_walks_to_the_hubs_add_up_however_they_are_followed(embedded, directed, monkeypatch):
    """With few rows, thousands of walks go by masks, or by lists of which some are merged."""
    links = list(nx.barabasi_albert_graph(250, 20, seed=1).edges)
    scores = {row[:2]: row.score for row in embedded.score(links, top_k=250, directed=directed)}
    for name, size in {"ROW_BYTES": 2000, "ROW_BYTES_PER_NODE": 0, "ROW_BYTES_PER_LINK": 0}.items():
        monkeypatch.setattr(memo, name, size)
    monkeypatch.setattr("pe_spark._kernel.path_search.hubs._MOST_MERGED", 60)
    found = embedded.score(links, top_k=12, approximate=True, budget=1, directed=directed)
    assert {row.src for row in found} == {src for src, _ in scores}
    assert all(row.score == scores[row[:2]] for row in found)


@pytest.mark.parametrize("kind", [{}, {"directed": True}, {"bipartite": True}], ids=str)
@pytest.mark.parametrize("index", ["pe3", "p3"])
@pytest.mark.parametrize("spread", [3, 60])
def test_a_budget_gives_exact_scores_with_weights(embedded, kind, index, spread):
    links, weight = nx.powerlaw_cluster_graph(150, 4, 0.4, seed=1).edges, random.Random(0).uniform
    rows = [(*link, 2 ** -weight(0, spread)) for link in links]
    options = {"index": index, "weight_column": "weight", **kind}
    exact = embedded.score(rows, top_k=150, **options)
    found = embedded.score(rows, top_k=3, approximate=True, budget=8, **options)
    assert {row[:3] for row in found} <= {row[:3] for row in exact}
    assert len(found) == sum(row.rank <= 3 for row in exact)
