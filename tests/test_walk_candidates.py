"""The ranker's candidates on a large graph, which random walks propose."""

import math
from collections import Counter, defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from building import held_links

import pe_spark
from pe_spark import local
from pe_spark._graph.csr_building import build_csr
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import unpacked
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, SearchSpec
from pe_spark._ranker import candidates, fitting, folds
from pe_spark._ranker.views import ViewSpec, build_views
from pe_spark._tasks.held import InProcess

GRAPH = nx.powerlaw_cluster_graph(300, 5, 0.7, seed=0)
EDGES = pd.DataFrame(GRAPH.edges, columns=["src", "dst"])
KINDS = {"plain": Kind(), "directed": Kind(directed=True), "two-sided": Kind(two_sided=True)}


@pytest.fixture(scope="module", autouse=True)
def every_graph_is_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "_WALKED_FROM_LINKS", 0)
        patch.setattr(fitting, "_TREES", 30)
        patch.setattr(folds, "_MOST_FOLDS", 3)
        yield


@pytest.fixture(scope="module")
def model(every_graph_is_large):
    trained = local.train(EDGES)
    assert trained.proposes_by_walks and not trained.fallback_warnings()
    return trained


def walked(pairs, kind, keep, budget):
    """Returns the neighbours and the proposed targets, by source, and the sources left short."""
    src, dst = map(list, zip(*pairs, strict=True))
    links = held_links(pa.record_batch({"src": src, "dst": dst}), kind).value
    csr, degrees = build_csr(links)
    views = build_views(InProcess(links), kind, ViewSpec()).value
    walker = candidates.proposers_of(kind, csr, degrees, views, False, by_walks=True).walker
    roles = np.full(csr.nodes, SOURCE | TARGET, np.int8)
    spec = SearchSpec(roles, keep, budget=budget, first_right=views.first_right)
    keys, is_short = walker.candidates(spec, np.arange(csr.nodes))
    near, proposed = defaultdict(set), defaultdict(set)
    for a, b in np.transpose(unpacked(links.keys)).tolist():
        near[a].add(b)
        if not kind.directed:
            near[b].add(a)
    for a, b in np.transpose(unpacked(keys)).tolist():
        proposed[a].add(b)
    return near, proposed, {*csr.numbers[is_short].tolist()}


def indices_from(a, near, kind):
    """Returns ra, p3 and l3-cosine from a to each candidate, by listing every path."""
    arriving = Counter(b for targets in near.values() for b in targets)
    ra, p3, l3 = Counter(), Counter(), Counter()
    for u in near[a]:
        for v in near[u] - {a}:
            ra[v] += 1 / len(near[u])
            for b in near[v]:
                p3[b] += 1 / (len(near[u]) * len(near[v]))
                l3[b] += 1 / math.sqrt(len(near[u]) * len(near[v]) * arriving[b])
    return [
        {b: score for b, score in index.items() if b != a and b not in near[a]}
        for index in ([p3, l3] if kind.two_sided else [ra, p3, l3])
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", KINDS)
def test_with_a_large_budget_they_are_the_best_of_each_index(name, seed):
    pairs = (np.random.default_rng(seed).random((400, 2)) ** 2 * 120).astype(int)
    near, proposed, short = walked(pairs, KINDS[name], keep=4, budget=10**6)
    assert not short and len(proposed) > 90
    for a in [*near]:
        certain, possible = set(), set()
        for scores in indices_from(a, near, KINDS[name]):
            best = [*sorted(scores.values(), reverse=True), 0, 0, 0, 0, 0]
            # Of targets that tie for the last place, any may be taken.
            certain |= {b for b, score in scores.items() if score > best[4] * 1.0001}
            possible |= {b for b, score in scores.items() if score > best[3] * 0.9999}
            assert len(proposed[a] & {*scores}) >= min(4, len(scores))
        assert certain <= proposed[a] <= possible


def test_a_small_budget_goes_to_the_likeliest_arcs():
    # From 0, walks of three links end at 4 through the relay 2, and at 5 to 54 through 3.
    pairs = [(0, 1), (1, 2), (1, 3), (2, 4), *((3, leaf) for leaf in range(5, 55))]
    for budget, targets in ((2, {2, 3, 4}), (100, {*range(2, 55)})):
        _, proposed, short = walked(pairs, Kind(), keep=60, budget=budget)
        assert proposed[0] == targets and (0 in short) == (budget == 2)


def test_the_leaves_of_a_hub_take_none_of_the_budget():
    pairs = [*((0, leaf) for leaf in range(1, 30)), (0, 30), (30, 31), (30, 32)]
    _, proposed, short = walked(pairs, Kind(), keep=2, budget=10)
    assert proposed[1] >= {31, 32} and 1 not in short


def test_a_budget_too_large_to_count_leaves_nothing_out():
    assert walked(GRAPH.edges, Kind(), 3, 3 * 10**18) == walked(GRAPH.edges, Kind(), 3, 10**6)


def test_a_source_that_the_walks_leave_short_still_gets_a_full_list(model):
    scores = local.score(EDGES, model=model, top_k=20, approximate=True, budget=1)
    assert scores.groupby("src").size().tolist() == [20] * 300


def test_a_request_selects_pairs_and_never_changes_a_score(model):
    request = {"model": model, "approximate": True, "budget": 20}
    lists = local.score(EDGES, top_k=3, **request)
    assert len(lists) == 900 and not any(map(GRAPH.has_edge, lists.src, lists.dst))
    assert lists.equals(local.score(EDGES, top_k=3, threads=1, batch_paths=10**7, **request))
    chosen = local.score(EDGES, top_k=3, nodes=[7], exclude=[(7, lists.dst[21])], **request)
    assert chosen.score[:2].tolist() == lists.score[22:24].tolist()
    searched = local.score(EDGES, model=replace(model, proposes_by_walks=False), top_k=3)
    both = lists.merge(searched, on=["src", "dst"])
    assert 600 < len(both) < 900 and both.score_x.equals(both.score_y)


@pytest.mark.parametrize("option", [{"targets": [*range(3, 300)]}, {"include_linked": True}])
def test_listed_or_linked_targets_are_searched_for(model, option):
    request = {"approximate": True, "budget": 20, **option}
    searched = local.score(EDGES, model=replace(model, proposes_by_walks=False), **request)
    assert local.score(EDGES, model=model, **request).equals(searched)


def test_a_weighted_graph_has_its_candidates_searched_for():
    assert not local.train(EDGES.assign(weight=2), weight_column="weight").proposes_by_walks


def test_a_saved_model_proposes_as_it_did_in_training(model, tmp_path):
    model.save(tmp_path / "model.json")
    request = {"approximate": True, "budget": 20}
    saved = local.score(EDGES, model=tmp_path / "model.json", **request)
    assert saved.equals(local.score(EDGES, model=model, **request))


@pytest.mark.slow
def test_spark_proposes_the_same(spark, frame, model, monkeypatch):
    from pe_spark._spark import runner

    monkeypatch.setattr(runner, "DRIVER_ROWS", 0)
    request = {"model": model, "top_k": 2, "approximate": True, "budget": 20}
    scores = pe_spark.score(frame(GRAPH.edges), **request).toPandas().sort_values(["src", "rank"])
    assert scores.values.tolist() == local.score(EDGES, **request).values.tolist()
