"""The rules, features and ranks of links with types, against the brute force."""

import random

import numpy as np
import pyarrow as pa
import pytest
from typed_reference import TypedReference, filtered_rank, random_triples, table

from pe_spark import Graph, local
from pe_spark._graph.ids import Ids
from pe_spark._graph.kind import Kind
from pe_spark._tasks.held import InProcess
from pe_spark._typed.features import FEATURES
from pe_spark._typed.graph import build_graph
from pe_spark._typed.limits import Limits
from pe_spark._typed.links import Packing, TypedLinks
from pe_spark._typed.training import scorer_of

TYPED = {"type_column": "relation"}
CASES = [(0, True), (1, True), (2, False)]


def confidences_in(model):
    rules, found = model.rules, {}
    rows = np.reshape(rules.patterns, (-1, 6)).tolist()
    for row, confidence in zip(rows, rules.confidences[::13], strict=True):
        asked, *pattern = ((rules.types[r // 2], bool(r % 2)) for r in row if r >= 0)
        found.setdefault(asked, {})[tuple(pattern)] = confidence / 1e6
    return found


@pytest.mark.parametrize(("seed", "directed"), CASES)
def test_confidences_are_the_counted_ones(seed, directed):
    triples = random_triples(seed)
    reference = TypedReference(triples, directed)
    found = confidences_in(local.train(table(triples), directed=directed, **TYPED))
    assert len(found) == (6 if directed else 3)
    for asked, own in found.items():
        assert own == pytest.approx(reference.confidences(asked, 3), abs=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_features_sum_the_simple_paths_and_the_named_rules(seed):
    triples, kind = random_triples(seed), Kind(directed=True, typed=True)
    reference, model = TypedReference(triples), local.train(table(triples), **TYPED)
    packing = Packing.of(14, 3, kind)
    keys = packing.keys(*np.transpose([(a, 2 * "pqr".index(r), b) for a, r, b in triples]))
    links = TypedLinks(kind, Ids((pa.array(range(14)),)), tuple("pqr"), keys, None)
    graph = build_graph(InProcess(links)).value
    describer = scorer_of(model, links.types, graph, Limits.of(graph)).describer()
    for source, relation in ((source, relation) for source in range(14) for relation in (0, 3)):
        asked = "pqr"[relation // 2], bool(relation % 2)
        rules, strengths = confidences_in(model)[asked], reference.strengths(source, 3)
        targets = sorted({*range(14)} - reference.answers(source, asked) - {source})
        rows = describer.given(packing.keys(np.array(source), relation, np.array(targets))).matrix
        for target, row in zip(targets, rows, strict=True):
            parts = [(c, strengths[p][target]) for p, c in rules.items() if strengths[p][target]]
            expected = {
                "strength": sum(c * w for c, w in parts),
                "confidence": max((c for c, _ in parts), default=0),
                "by_source": reference.by_source(source, asked, target),
                "by_target": reference.by_target(source, asked, target),
                "by_peers": reference.by_peers(source, asked, target, 1),
                "by_closest_peers": reference.by_peers(source, asked, target, 3),
                "like_answers": reference.like_answers(source, asked, target),
            }
            found = {name: row[FEATURES.index(name)] for name in expected}
            assert found == pytest.approx(expected, abs=1e-5)


def ranks_in_lists(graph, train, test, excluded, index, directed):
    """Each test link's rank in both directions, from lists that never saw the test."""
    known, ranks = TypedReference(train + test + excluded, directed), {}
    lists = graph.recommend(top_k=1000, index=index, exclude=table(excluded))
    back = lists
    if directed:
        back = graph.recommend(top_k=1000, index=index, exclude=table(excluded), side="right")
        back = back.rename(columns={"src": "dst", "dst": "src"})
    for a, kind, b in test:
        for rows, source, target, way in ((lists, a, b, False), (back, b, a, directed)):
            own = rows[(rows.src == source) & (rows.type == kind)]
            rivals = {*known.nodes} - known.answers(source, (kind, way)) - {source}
            rank = filtered_rank(dict(zip(own.dst, own.score, strict=True)), target, rivals)
            ranks.setdefault(kind, []).append(rank)
    return ranks


@pytest.mark.parametrize(("seed", "directed"), CASES)
def test_filtered_ranks_are_those_in_the_lists(seed, directed):
    triples = random_triples(seed, nodes=25, links=150)
    triples = sorted({(a, r, b) if directed else (min(a, b), r, max(a, b)) for a, r, b in triples})
    random.Random(seed).shuffle(triples)
    test, excluded, train = triples[:20], triples[20:30], triples[30:]
    graph = Graph(table(train), directed=directed, **TYPED)
    result = graph.evaluate(test=table(test), exclude=table(excluded), index="learned,cn,popular")
    means, by_type = result.set_index(["index", "metric"])["mean"], result.by_type
    for index in ("learned", "cn", "popular"):
        ranks = ranks_in_lists(graph, train, test, excluded, index, directed)
        every = np.concatenate([*ranks.values()])
        assert means[index, "mrr_filtered"] == pytest.approx(np.mean(1 / every))
        assert means[index, "hits_at_1"] == pytest.approx(np.mean(every <= 1))
        assert means[index, "hits_at_10"] == pytest.approx(np.mean(every <= 10))
        own = by_type[by_type["index"] == index].set_index("type").mrr_filtered.to_dict()
        assert own == pytest.approx({it: np.mean(1 / np.array(ranks[it])) for it in ranks})

        lists = graph.recommend(index=index, exclude=table(excluded))
        arcs = table(test + [(b, r, a) for a, r, b in test] * (not directed))
        suggested = {*zip(lists.src, lists.type, lists.dst, strict=True)}
        arcs["hit"] = [row in suggested for row in arcs.itertuples(index=False, name=None)]
        recall = arcs.groupby(["head", "relation"]).hit.mean().mean()
        assert means[index, "recall"] == pytest.approx(recall)


def families(seed=0):
    """Two steps of `parent` give `grandparent`, of which a fifth is missing."""
    rng = random.Random(seed)
    parent = {n: rng.sample(range(n // 30 * 30 + 30, n // 30 * 30 + 60), 2) for n in range(240)}
    grand = {(n, g) for n, own in parent.items() for p in own for g in parent.get(p, ())}
    grand = [(a, "grandparent", b) for a, b in rng.sample(sorted(grand), len(grand))]
    return [(n, "parent", p) for n in parent for p in parent[n]] + grand[160:], grand[:160]


def test_swapping_the_test_answers_changes_no_score():
    train, missing = families()
    graph, test = Graph(table(train), **TYPED), missing[:40]
    assert graph.train().parts["lists"].trees
    shifted = zip(test, test[20:] + test[:20], strict=True)
    swapped = sorted({(a, r, b) for (a, r, _), (_, _, b) in shifted if a != b} - {*train, *missing})
    figures = []
    for own in (test, swapped):
        result = graph.evaluate(
            test=table(own), index="learned", exclude=table(missing[40:]), top_k=1000
        )
        [ranks] = ranks_in_lists(graph, train, own, missing[40:], "learned", True).values()
        figures.append(result.by_type.mrr_filtered[0])
        assert figures[-1] == pytest.approx(np.mean(1 / np.array(ranks)))
    assert figures[0] > 0.8 and figures[1] < 0.1


def test_random_links_are_not_found():
    rows = table(random_triples(3, nodes=300, links=3000))
    assert local.evaluate(rows, index="learned", **TYPED).by_type.mrr_filtered.max() < 0.05
