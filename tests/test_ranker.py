"""The learned ranker's core: features, trees, training, the model file and the scorer."""

import hashlib
import itertools
import json
import math
import pickle
from collections import Counter
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from building import held_links

from pe_spark._base.errors import InputError
from pe_spark._graph.csr_building import build_csr
from pe_spark._graph.events import Events
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import unpacked
from pe_spark._kernel.indices import index_named
from pe_spark._kernel.path_search.spec import SOURCE, TARGET, Barred, SearchSpec
from pe_spark._ranker import fitting, folds
from pe_spark._ranker.examples import LabelledPairs
from pe_spark._ranker.features import far_features, near_features
from pe_spark._ranker.folds import FoldPlan, build_fold
from pe_spark._ranker.forest import Forest
from pe_spark._ranker.model import LISTS, PAIRS, Model
from pe_spark._ranker.periods import Periods
from pe_spark._ranker.rivals import rival_recalls
from pe_spark._ranker.scorer import LearnedScorer
from pe_spark._ranker.training import train
from pe_spark._ranker.views import ViewSpec, build_views
from pe_spark._search.plan import views_for
from pe_spark._tasks.held import InProcess

KINDS = {
    "plain": Kind(),
    "two-sided": Kind(two_sided=True),
    "directed, weighted": Kind(directed=True, weight_power=1.0),
}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(fitting, "_TREES", 40)
    monkeypatch.setattr(folds, "_MOST_FOLDS", 4)


def links_of(pairs, kind=KINDS["plain"], **columns):
    src, dst = map(list, zip(*pairs, strict=True))
    batch = pa.record_batch({"src": src, "dst": dst, **columns})
    return held_links(batch, kind).value


@cache
def communities(name):
    """Twelve groups of twenty, with most links inside a group."""
    kind, rng = KINDS[name], np.random.default_rng(0)
    a = rng.integers(240, size=1800)
    b = np.where(rng.random(1800) < 0.9, a // 20 * 20 + rng.integers(20, size=1800), a[::-1])
    weights = {"weight": rng.random(1800)} if kind.weighted else {}
    return links_of(zip(a, b, strict=True), kind, **weights)


@cache
def model_of(name):
    return train(InProcess(communities(name)), 0)


def views_of(links):
    return build_views(InProcess(links), links.kind, ViewSpec()).value


def fold_of(links, plan, number):
    return build_fold(InProcess(links), links.kind, plan, number).value


def scorer_on(links, model, **layout):
    views = views_for(model, InProcess(links), index_named("learned")).value
    return LearnedScorer.of(model, views, *build_csr(links, **layout))


def scorer_of(name, model=None, **layout):
    links = communities(name)
    return scorer_on(links, model or model_of(name), **layout)


def rows_of(scorer, keep, roles=None, sources=None, **spec):
    nodes = scorer.csr.nodes
    roles = np.full(nodes, SOURCE | TARGET) if roles is None else roles[scorer.csr.numbers]
    sources = np.arange(nodes) if sources is None else sources
    pieces = scorer.best(SearchSpec(roles.astype(np.int8), keep, **spec), sources)
    return [row for kept in pieces for row in zip(*(x.tolist() for x in kept), strict=True)]


def linked(links):
    pairs = {*zip(*(end.tolist() for end in unpacked(links.keys)), strict=True)}
    return pairs if links.kind.directed else pairs | {(b, a) for a, b in pairs}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_path_features_equal_sums_over_simple_paths(directed, weighted):
    graph, rng = nx.gnm_random_graph(14, 45, 1, directed), np.random.default_rng(0)
    weights = rng.integers(1, 9, 45) if weighted else np.ones(45)
    nx.set_edge_attributes(
        graph, dict(zip(graph.edges, weights / weights.mean(), strict=True)), "w"
    )
    kind = Kind(directed=directed, weight_power=1.0 if weighted else None)
    links = links_of(graph.edges, kind, **({"weight": weights * 1.0} if weighted else {}))
    pairs = rng.permutation([*itertools.permutations(range(14), 2)])
    found = near_features(views_of(links), *pairs.T)
    prefix = "weights_" if weighted else "arrows_" if directed else ""
    sides = (graph.out_degree, graph.in_degree) if directed else (graph.degree,) * 2
    out, into = (degree(weight="w") for degree in sides)
    for place, (a, b) in enumerate(pairs.tolist()):
        paths = [(p, math.prod(graph.edges[e]["w"] for e in itertools.pairwise(p)))
                 for p in nx.all_simple_paths(graph, a, b, 3)]  # fmt: skip
        two, three = ([(p, w) for p, w in paths if len(p) == n] for n in (3, 4))
        expected = {
            "linked": int(graph.has_edge(a, b)),
            "cn": sum(w for _, w in two),
            "ra": sum(w / into[p[1]] for p, w in two),
            "paths3": sum(w for _, w in three),
            "p3": sum(w / out[p[1]] / into[p[2]] for p, w in three),
            "l3": sum(w / math.sqrt(out[p[1]] * into[p[2]]) for p, w in three),
        }
        shared = Counter()
        for (_, u, v, _), _ in three:
            shared[u] += graph.edges[v, b]["w"]
        cosines = [walks / math.sqrt(out[u] * into[b]) for u, walks in shared.items()]
        expected["back_reached_share"] = len(shared) / out[a] if shared else 0
        expected["back_likeness2"] = sum(cosine**2 for cosine in cosines)
        expected["back_likest"] = max(cosines, default=0)
        assert {n: found[prefix + n][place] for n in expected} == pytest.approx(expected, rel=1e-5)


def test_the_swapped_features_read_the_64_neighbours_of_lowest_degree():
    # Node 0 reaches 1 through each of its 100 neighbours, of which the first 36 have a leaf too.
    pairs = [pair for u in range(3, 103) for pair in ((0, u), (u, 2))] + [(1, 2)]
    pairs += [(u, u + 100) for u in range(3, 39)]
    found = near_features(views_of(links_of(pairs)), np.array([0]), np.array([1]))
    assert found["back_likeness2"].tolist() == [64 / 2]


def test_long_walks_equal_powers_of_the_normalised_matrix():
    graph = nx.connected_watts_strogatz_graph(30, 2, 0.2, seed=2)
    matrix = nx.to_numpy_array(graph, range(30))
    matrix /= np.sqrt(np.outer(matrix.sum(0), matrix.sum(0)))
    a, b = np.array([*nx.non_edges(graph)]).T
    found = far_features(views_of(links_of(graph.edges)), a, b)
    for length in (4, 5, 8):
        expected = np.linalg.matrix_power(matrix, length)[a, b]
        assert found[f"walks{length}"] == pytest.approx(expected, rel=1e-5)
    distances = [min(nx.shortest_path_length(graph, *pair), 21) for pair in zip(a, b, strict=True)]
    assert found["distance"].tolist() == distances


def test_a_hub_past_the_longest_list_keeps_its_shared_neighbours():
    pairs = [(0, leaf) for leaf in range(2, 3002)] + [(1, 3001), (1, 3000)]
    pairs += [(leaf, leaf + 1) for leaf in range(2, 2000)]
    found = far_features(views_of(links_of(pairs)), np.array([1, 0]), np.array([0, 1]))
    assert (found["cn"].tolist(), found["ra"].tolist()) == ([2, 2], [1, 1])


def test_the_forest_predicts_as_lightgbm_does(monkeypatch):
    import lightgbm

    boosters, fit = [], lightgbm.train
    monkeypatch.setattr(lightgbm, "train", lambda *x: boosters.append(fit(*x)) or boosters[0])
    monkeypatch.setattr(fitting, "_LINKS_PER_LEAF", 1)
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(5, 4000)).astype(np.float32)
    matrix[1] = 1 + rng.integers(4, size=4000) * 2.0**-23  # neighbours in single precision
    trees = fitting.fit_trees(
        LabelledPairs(matrix, rng.normal(size=4000) + matrix[0] > 0, np.ones(4000)), 0
    )
    forest = Forest.of(trees)
    assert np.count_nonzero(forest.leaves, axis=1).max() == 32
    assert forest.scores(matrix) == pytest.approx(boosters[0].predict(matrix.T, raw_score=True))


def test_ten_folds_hide_each_link_once():
    links, plan = communities("plain"), FoldPlan(0, 10)
    parts = [fold_of(links, plan, number) for number in range(10)]
    assert sorted(np.concatenate([fold.hidden for fold in parts])) == links.keys.tolist()
    assert len(parts[0].csr.out.ends) == 2 * (len(links.keys) - len(parts[0].hidden))


def test_with_times_a_fold_hides_the_latest_links_and_shows_none_later():
    links = communities("plain")
    times = np.random.default_rng(0).integers(50, size=len(links.keys)) * 1.0
    events = Events.of_counts(np.ones(len(times), np.int32), times, None)
    links = links._replace(times=times, events=events)
    plan, latest = (
        FoldPlan.of(0, len(links.keys), Periods.of(links).of_links, ViewSpec(), False),
        np.inf,
    )
    for number in range(plan.folds):
        fold = fold_of(links, plan, number)
        is_hidden = np.isin(links.keys, fold.hidden)
        hidden, shown = links.times[is_hidden], links.times < links.times[is_hidden].min()
        assert hidden.max() < latest and hidden.max() >= 49 - 6 * number
        assert len(fold.csr.out.ends) == 2 * shown.sum()
        latest = hidden.min()
    model = train(InProcess(links), 0, [LISTS])
    assert "recent_p3" in model.parts[LISTS].features
    with pytest.raises(InputError, match="links with times"):
        scorer_of("plain", model)
    assert not Periods.of(links._replace(times=times * 0, events=None)).has_any


@pytest.mark.parametrize("most_folds", [1, 4])
def test_a_seed_gives_one_model_on_any_number_of_cores(most_folds, monkeypatch):
    monkeypatch.setattr(folds, "_MOST_FOLDS", most_folds)
    links = links_of(nx.powerlaw_cluster_graph(900, 4, 0.6, seed=0).edges)
    model = train(InProcess(links), 1)
    assert all(part.trees for part in model.parts.values())
    assert train(InProcess(links, 2), 1) == train(InProcess(links, 5), 1) == model
    assert train(InProcess(links), 1, [PAIRS]).parts[PAIRS] == model.parts[PAIRS]
    assert train(InProcess(links), 2, [PAIRS]).parts[PAIRS].trees != model.parts[PAIRS].trees


def test_a_rivals_recall_is_the_part_of_the_hidden_links_in_its_ten_best():
    links = communities("plain")
    fold = fold_of(links, FoldPlan(seed=0, folds=1), 0)
    hidden = nx.DiGraph(np.transpose(unpacked(fold.hidden)).tolist())
    shown = nx.Graph(np.transpose(unpacked(np.setdiff1d(links.keys, fold.hidden))).tolist())
    sources, expected = sorted(a for a in hidden if hidden[a]), []
    for a in sources:
        scores = nx.resource_allocation_index(shown, [(a, b) for b in nx.non_neighbors(shown, a)])
        best = sorted((-round(score, 9), b) for _, b, score in scores if score)[:10]
        expected.append(np.mean([b in {own for _, own in best} for b in hidden[a]]))
    assert 0.5 < np.mean(expected) < 1
    assert rival_recalls(fold.hidden, fold)["ra"].tolist() == expected


@pytest.mark.parametrize("name", KINDS)
def test_it_finds_the_groups_of_every_kind_of_graph(name):
    links, scorer = communities(name), scorer_of(name)
    assert scorer.model.parts[PAIRS].held_out["learned"] > 0.85
    rows = rows_of(pickle.loads(pickle.dumps(scorer)), 3)
    pairs = {row[:2] for row in rows}
    assert len(pairs) == len(rows) > 2.9 * links.ids.nodes
    assert not pairs & linked(links) and all(a != b for a, b in pairs)
    group = [links.ids.value(node) // 20 for node in range(links.ids.nodes)]
    assert np.mean([group[a] == group[b] for a, b in pairs]) > 0.9
    if links.kind.two_sided:
        left = len(links.ids.sides[0])
        assert all((a < left) != (b < left) for a, b in pairs)
    for _, own in itertools.groupby(rows, lambda row: row[0]):
        own = [*own]
        assert own == sorted(own, key=lambda row: (-row[2], row[1]))
        assert [row[3] for row in own] == [1, 2, 3][: len(own)]


def test_scores_are_log_odds_of_being_a_hidden_link(monkeypatch):
    monkeypatch.setattr(fitting, "_TREES", 150)
    links = communities("plain")
    fold = fold_of(links, FoldPlan(5, 1), 0)
    shown = links.only(~np.isin(links.keys, fold.hidden))
    scorer = scorer_on(shown, train(InProcess(shown), 0))
    unlinked = np.array([*{*itertools.combinations(range(240), 2)} - linked(shown)])
    listed = np.array([row[2] for row in rows_of(scorer, 240, once=True)])
    for scores in (listed, scorer.pairs(*scorer.places[unlinked.T])):
        assert 0.5 < (1 / (1 + np.exp(-scores))).sum() / len(fold.hidden) < 1.5


def test_an_arc_that_is_always_answered_is_suggested_without_a_path():
    arcs = [*nx.random_regular_graph(4, 600, seed=0).edges]
    links = links_of([*arcs, *((b, a) for a, b in arcs[20:])], Kind(directed=True))
    scorer = scorer_on(links, train(InProcess(links), 0, [LISTS]))
    assert {row[:2] for row in rows_of(scorer, 20, pooled=True)} == {(b, a) for a, b in arcs[:20]}


@pytest.mark.parametrize("name", ["plain", "directed, weighted"])
def test_a_goal_selects_pairs_and_never_changes_a_score(name):
    scorer, links = scorer_of(name), communities(name)
    everything = {row[:2]: row[2] for row in rows_of(scorer, 240)}
    best = {row[0]: row[1] for row in rows_of(scorer, 1)}
    targets = [scorer.places[best[number]] for number in scorer.csr.numbers]
    barred = rows_of(scorer, 3, barred=Barred(np.arange(241), np.array(targets, np.int32)))
    assert len(barred) == 720 and all(best[a] != b for a, b, *_ in barred)

    roles = np.where(np.arange(240) % 2, SOURCE, TARGET)
    chosen = rows_of(scorer_of(name, targets=roles == TARGET, hubs=8), 3, roles)
    assert {a for a, *_ in chosen} == {*range(1, 240, 2)} and not any(b % 2 for _, b, *_ in chosen)
    assert all(everything[a, b] == score for a, b, score, _ in barred + chosen)
    assert {row[:2] for row in rows_of(scorer, 20, includes_linked=True)} & linked(links)


def test_the_best_pairs_of_all_are_the_same_from_any_subset_of_sources():
    scorer, spec = scorer_of("plain"), {"pooled": True, "once": True, "unrestricted": True}
    whole = rows_of(scorer, 50, **spec)
    assert [row[3] for row in whole] == [*range(1, 51)]
    assert len({row[:2] for row in whole}) == 50 and all(a < b for a, b, *_ in whole)
    shares = [rows_of(scorer, 50, sources=np.arange(n, 240, 3), **spec) for n in range(3)]
    merged = sorted((row[:3] for rows in shares for row in rows), key=lambda r: (-r[2], *r[:2]))
    assert merged[:50] == [row[:3] for row in whole]


def test_any_pair_of_known_nodes_has_one_finite_score():
    scorer = scorer_of("plain")
    a, b = np.array([*itertools.product([-1, *range(0, 240, 7)], repeat=2)]).T
    scores = scorer.pairs(a, b)
    assert (np.isfinite(scores) == (np.minimum(a, b) >= 0)).all()
    assert (scores == scorer.pairs(b, a)).all()
    assert scores[40] == scorer.pairs(a[40:41], b[40:41])[0]
    assert len(scorer.pairs(a[:0], b[:0])) == 0


def test_contributions_add_up_to_the_score():
    scorer = scorer_of("plain")
    [(a, b, listed, _)] = rows_of(scorer, 1, sources=np.array([5]))
    a, b = scorer.places[[a, b]]
    for task, score in ((LISTS, listed), (PAIRS, scorer.pairs(np.array([a]), np.array([b]))[0])):
        found = scorer.contributions(task, a, b)
        assert found.score == score == pytest.approx(found.baseline + found.contributions.sum())
        assert np.count_nonzero(found.contributions) > 3


@pytest.mark.parametrize("graph", [nx.path_graph(2), nx.complete_graph(30), nx.karate_club_graph()])
def test_with_too_little_to_learn_from_the_best_index_scores(graph):
    links = links_of(graph.edges)
    model = Model.from_bytes(train(InProcess(links), 0).to_bytes(), "m")
    for part in model.parts.values():
        assert not part.trees
        assert part.held_out.get(part.best_index) == max(part.held_out.values(), default=None)
    assert bool(rows_of(scorer_on(links, model), 2)) == (len(graph) == 34)


def rewritten(model, change):
    """A file that is wrong although its checksum is right."""
    content = json.loads(model.to_bytes())
    head = {key: content.pop(key) for key in ("format", "version", "sha256")}
    change(content["parts"][LISTS])
    head["sha256"] = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return json.dumps(head | content).encode()


def test_a_model_survives_its_file_and_damage_is_named():
    model = model_of("plain")
    data, deep = model.to_bytes(), 0.0
    assert Model.from_bytes(data, "m") == model
    for _ in range(32):
        deep = [0, 0.5, 0.0, 0.0, deep]
    damaged = {
        b"": "not a model",
        pickle.dumps({}): "not a model",
        data[:-99]: "cut short",
        data.replace(b'"seed":0', b'"seed":1'): "checksum",
        data.replace(b'"version":4', b'"version":5'): "format version 5",
        rewritten(model, lambda p: p.update(trees=[[99, 0.5, 0.0, 0.0, 0.0]])): "unknown feature",
        rewritten(model, lambda p: p.update(trees=[[-1, 0.5, 0.0, 0.0, 0.0]])): "unknown feature",
        rewritten(model, lambda p: p.update(trees=[math.nan])): "not valid",
        rewritten(model, lambda p: p.update(trees=[[0, 0.5]])): "malformed",
        rewritten(model, lambda p: p.update(trees=[deep])): "too many leaves",
        rewritten(model, lambda p: p.update(best_index="os.system")): "unknown index",
        rewritten(model, lambda p: p.pop("features")): "malformed",
    }
    for content, cause in damaged.items():
        with pytest.raises(InputError, match=cause):
            Model.from_bytes(content, "m")


def test_a_model_that_does_not_fit_is_refused():
    model = model_of("plain")
    with pytest.raises(InputError, match="trained on a plain graph, and this one is two-sided"):
        scorer_of("two-sided", model)
    part = replace(model.parts[LISTS], features=(*model.parts[LISTS].features, "luck"))
    with pytest.raises(InputError, match="features are not those"):
        rows_of(scorer_of("plain", replace(model, parts={LISTS: part})), 1)
