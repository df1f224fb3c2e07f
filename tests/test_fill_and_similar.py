"""--fill and --similar."""

import numpy as np
import pytest
from reference import KINDS, Reference, assert_best, assert_top_k, once, random_rows

from pe_spark import InputError, local

ROWS = [*random_rows(7, nodes=24), (800, 801, 1)]
ON_JOINS = pytest.param("joins", marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("way", "kind"),
    [
        *(("embedded", kind) for kind in KINDS),
        pytest.param("joins", "two-sided", marks=pytest.mark.slow),
    ],
    indirect=["way"],
)
def test_short_lists_are_topped_up_with_allowed_popular_targets(way, embedded, kind):
    reference, nodes = Reference(ROWS, **KINDS[kind]), [*{row[0] for row in ROWS}, 999]
    popularity = {pair[1]: score for pair, score in reference.candidates("popular").items()}
    by_popularity = sorted(popularity, key=lambda node: (-popularity[node], node))
    barred, targets = [(800, by_popularity[0])], by_popularity[:-2]
    request = {"index": "p3", "top_k": 8, "nodes": nodes, "targets": targets, "exclude": barred}
    own = embedded.score(ROWS, **request, **KINDS[kind])
    expected = [(*row, False) for row in own]
    for a in nodes:
        listed = [row.dst for row in own if row.src == a]
        others = [
            b
            for b in targets
            if b not in listed and (a, b) not in barred and len({*reference.pair(a, b)}) == 2
            if not reference.graph.has_edge(*reference.pair(a, b))
        ]
        ranks = range(len(listed) + 1, 9)
        expected += [
            (a, b, popularity[b], rank, True) for rank, b in zip(ranks, others, strict=False)
        ]
    rows = way.score(ROWS, fill=True, **request, **KINDS[kind])
    assert sorted(map(tuple, rows)) == sorted(expected) and sum(row.src == 999 for row in rows) == 8


def test_only_unknown_ids_of_another_type_are_filled_too():
    rows = local.score([(1, 2), (2, 3)], nodes=["new"], fill=True, top_k=2)
    assert rows.values.tolist() == [["new", "2", 2, 1, True], ["new", "1", 1, 2, True]]


@pytest.mark.parametrize(
    "way", ["embedded", pytest.param("joins", marks=pytest.mark.exhaustive)], indirect=True
)
def test_evaluate_measures_filled_lists(way):
    known, options = [row[:2] for row in ROWS], {"index": "ra", "top_k": 4, "directed": True}
    test = [
        (a, b)
        for a in (900, 901, 800)
        for b in sorted({b for _, b in known})[a % 2 :: 2]
        if b != 801
    ]
    lists = local.score(known, nodes=[900, 901, 800], fill=True, **options)
    recalls = {
        a: np.mean(
            [[a, b] in lists[["src", "dst"]].values.tolist() for start, b in test if start == a]
        )
        for a in (900, 901, 800)
    }
    means = {row.metric: row.mean for row in way.evaluate(known, test=test, fill=True, **options)}
    assert means["recall"] == pytest.approx(np.mean([*recalls.values()]))
    assert means["recall_cold"] == pytest.approx((recalls[900] + recalls[901]) / 2) != 0


def same_side(index, side):
    reference = Reference(ROWS, bipartite=True)
    nodes = [node for node in reference.graph if node[0] == side]
    pairs = [(a, b) for a in nodes for b in nodes if reference.paths(a, b, (2,))]
    return {(a[1], b[1]): reference.score(index, a, b) for a, b in pairs}


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("index", ["cosine", "jaccard", "aa", "pe2"])
def test_similar_nodes_are_of_one_side(embedded, index, side):
    options = {"similar": True, "bipartite": True, "side": side, "index": index}
    expected = same_side(index, ["left", "right"].index(side))
    assert_top_k(embedded.score(ROWS, top_k=3, **options), expected, 3)
    assert_best(embedded.score(ROWS, top=12, **options), once(expected), 12)
    given = embedded.score(ROWS, pairs=[*expected], **options)
    assert [row.score for row in given] == pytest.approx([*expected.values()], abs=1e-6)


@pytest.mark.parametrize("way", ["embedded", ON_JOINS], indirect=True)
def test_similar_items_keep_their_type_and_their_exclusions(way):
    rows, expected = [(f"user {a}", b) for a, b, _ in ROWS], same_side("cosine", 1)
    a, b = max(expected, key=expected.get)
    del expected[a, b], expected[b, a]
    lists = way.score(
        rows, similar=True, bipartite=True, side="right", exclude=[(a, b)], top_k=2, fill=True
    )
    assert lists[0]._fields == ("src", "dst", "score", "rank", "filled")
    assert_top_k([row[:4] for row in lists if not row.filled], expected, 2)
    assert len({row.dst for row in lists if row.src == 801} & {row[1] for row in rows}) == 2


def test_bad_requests_name_their_cause():
    causes = {
        "similar=True applies to a two-sided graph": {"similar": True},
        "an index over two links": {"similar": True, "bipartite": True, "index": "p3"},
        'Give side="left" or right': {"similar": True, "bipartite": True, "side": "both"},
        "fill=True applies to `top_k` only": {"fill": True, "top": 3},
    }
    for cause, request in causes.items():
        with pytest.raises(InputError, match=cause):
            local.score([(1, 2), (2, 3)], **request)
