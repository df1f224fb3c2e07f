"""The index `popular`, whose candidates need no path."""

import pytest
from reference import KINDS, Reference, assert_best, assert_top_k, random_rows

ROWS = [*random_rows(5, nodes=30), (800, 801, 1)]


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_everyone_gets_the_targets_of_highest_degree(embedded, kind):
    def score(**request):
        return embedded.score(ROWS, index="popular", **request, **kind)

    reference = Reference(ROWS, **kind)
    candidates = reference.candidates("popular")
    assert_top_k(score(top_k=3), candidates, 3)
    assert score(top_k=3, approximate=True, budget=1) == score(top_k=3)
    assert_best(score(top=40), candidates, 40)
    assert {row[:2]: row.score for row in score(all=True)} == candidates
    assert_top_k(score(include_linked=True), reference.candidates("popular", linked=True), 10)
    assert [row.score for row in score(pairs=[(999, 801)])] == [1]


def narrowed_lists(way, kind):
    best = [row[:2] for row in way.score(ROWS, index="popular", top_k=1, **kind)]
    request = {"nodes": [row[0] for row in ROWS[::3]], "targets": [row[1] for row in ROWS[::2]]}
    rows = way.score(ROWS, index="popular", top_k=2, exclude=best, **request, **kind)
    return best, request, rows


@pytest.mark.parametrize(
    ("way", "kind"),
    [
        ("embedded", "directed"),
        ("embedded", "two-sided"),
        pytest.param("joins", "directed", marks=pytest.mark.slow),
        pytest.param("joins", "two-sided", marks=pytest.mark.exhaustive),
    ],
    indirect=["way"],
)
def test_lists_narrow_the_candidates(way, kind):
    excluded, request, rows = narrowed_lists(way, KINDS[kind])
    candidates = {
        (a, b): score
        for (a, b), score in Reference(ROWS, **KINDS[kind]).candidates("popular").items()
        if a in request["nodes"] and b in request["targets"] and (a, b) not in excluded
    }
    assert_top_k(rows, candidates, 2)


@pytest.mark.parametrize(
    "way", ["embedded", pytest.param("joins", marks=pytest.mark.slow)], indirect=True
)
def test_both_sides_get_targets_from_the_other(way):
    rows = way.score(ROWS, index="popular", top_k=2, bipartite=True, side="both")
    reference = Reference(ROWS, bipartite=True)
    left = [row[:4] for row in rows if row.side == "left"]
    right = [(row.dst, row.src, row.score, row.rank) for row in rows if row.side == "right"]
    assert_top_k(left, reference.candidates("popular"), 2)
    assert_top_k(right, reference.candidates("popular", side=1), 2)
