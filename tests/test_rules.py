"""Reasons, caps, ranked pairs and spurious links, against the brute force."""

import json
import math
import random
from collections import Counter

import pandas as pd
import pytest
from reference import KINDS, LENGTHS, WEIGHTS, Reference, assert_top_k, near, random_rows

from pe_spark import Graph, InputError, local

ROWS = random_rows(7, nodes=30)
IDS = sorted({node for row in ROWS for node in row[:2]})
GROUPS = pd.DataFrame({"id": IDS[2:], "shelf": [f"s{n % 7 % 4}" for n in range(len(IDS) - 2)]})
ON_SPARK = [pytest.param(name, marks=pytest.mark.slow) for name in ("driver", "hosts")]


def brought(reference, index, a, b):
    """What each neighbour of a brings, up to a factor that is the same for all."""
    values = {
        "pe3": lambda path: WEIGHTS["1/(i-1)"](len(path) - 1) * reference.path_entropy(path),
        "ra": lambda path: 1 / reference.degree(path[1]),
        "p3": lambda path: 1 / (reference.out(path[1]) * reference.into(path[2])),
    }
    found = Counter()
    for path in reference.paths(*reference.pair(a, b), LENGTHS.get(index, (2,))):
        node = path[1][1] if reference.bipartite else path[1]
        found[node] += values[index](path) * reference.mean_weight(path)
    return +found


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("linked", [False, True])
def test_reasons_are_the_neighbours_that_bring_most(embedded, kind, linked):
    reference = Reference(ROWS, **KINDS[kind])
    for index in reference.indices(["pe3", "ra", "p3"]):
        request = {"index": index, "include_linked": linked, **KINDS[kind]}
        rows = embedded.score(ROWS, reasons=2, **request)
        assert [row[:4] for row in rows] == [tuple(row) for row in embedded.score(ROWS, **request)]
        for row in rows:
            parts = brought(reference, index, row.src, row.dst)
            assert [parts[it] for it in row.reasons] == near(sorted(parts.values())[::-1][:2])


def test_reasons_past_hubs_and_for_long_lists(embedded):
    rng = random.Random(1)
    rows = [*{(rng.randrange(150), int(90 * rng.random() ** 3)) for _ in range(1200)}]
    reference = Reference(rows, bipartite=True)
    for top_k in (5, 80):
        found = embedded.score(rows, bipartite=True, index="p3", top_k=top_k, reasons=3)
        for row in (row for row in found if row.src >= 140):
            parts = brought(reference, "p3", row.src, row.dst)
            assert [parts[it] for it in row.reasons] == near(sorted(parts.values())[::-1][:3])


@pytest.mark.parametrize("index", ["content", "learned", "sequence"])
def test_reasons_are_a_customers_own_items(data, index):
    loans = pd.read_csv(data / "loans.csv")
    books = {} if index == "sequence" else {"target_attributes": data / "books.csv"}
    rows = local.score(loans, index=index, reasons=2, bipartite=True, **books)
    own = loans.groupby("reader").book.agg(set)
    assert all({*row.reasons} <= own[row.src] for row in rows.itertuples())
    assert rows.reasons.map(len).mean() > 1
    with pytest.raises(InputError, match="other customers"):
        local.score(loans, index="p3", reasons=2, bipartite=True, side="right")


def test_reasons_stay_text_in_csv_and_are_lists_elsewhere(cli, tmp_path):
    odd = '=1+1, "so"\\\x01'
    edges = pd.DataFrame([("a", odd), (odd, "b")], columns=["src", "dst"])
    edges.to_parquet(tmp_path / "edges.parquet")
    for name, more in {"s.csv": [], "folder": [], "delta": ["--output-format", "delta"]}.items():
        arguments = ["--index", "cn", "--reasons", 1, "--top", 1, "--output", tmp_path / name]
        assert cli("score", tmp_path / "edges.parquet", *arguments, *more).code == 0
    assert json.loads(pd.read_csv(tmp_path / "s.csv").reasons[0]) == [odd]
    for name in ("folder", "delta"):
        table = pd.read_parquet(next((tmp_path / name).rglob("[!_.]*.parquet")))
        assert [*table.columns] == ["src", "dst", "score", "rank", "reasons"]
        assert [*table.reasons[0]] == [odd]


def capped(ranking, most, keep):
    shelves, kept, counts = dict(GROUPS.values), {}, Counter()
    for row in sorted(ranking, key=lambda row: (row.src, row.rank)):
        counts[row.src, shelves.get(row.dst)] += 1
        own = kept.setdefault(row.src, [])
        if len(own) < keep and (
            row.dst not in shelves or counts[row.src, shelves[row.dst]] <= most
        ):
            own.append((row.src, row.dst, row.score, len(own) + 1))
    return [row for own in kept.values() for row in own]


@pytest.mark.parametrize("kind", ["plain", "directed", "two-sided, weighted"])
@pytest.mark.parametrize(("most", "keep", "fill"), [(1, 3, False), (1, 9, False), (2, 5, True)])
def test_under_a_cap_the_next_best_move_up(embedded, kind, most, keep, fill):
    request = {"index": "p3", "fill": fill, **KINDS[kind]}
    table = {"target_attributes" if "two" in kind else "attributes": GROUPS}
    found = embedded.score(ROWS, top_k=keep, at_most=most, per="shelf", **table, **request)
    expected = capped(embedded.score(ROWS, top_k=99, **request), most, keep)
    assert sorted(row[:4] for row in found) == sorted(expected)


def test_a_visitors_list_is_capped_too(embedded):
    links = [row[:2] for row in ROWS]
    graph, rules = Graph(links, attributes=GROUPS), {"at_most": 1, "per": "Shelf"}
    whole = graph.recommend_for(IDS[:3], top_k=99).assign(src=0)
    expected = [row[1:] for row in capped(whole.itertuples(), 1, 5)]
    assert [*map(tuple, graph.recommend_for(IDS[:3], 5, **rules).values)] == expected


@pytest.mark.parametrize("kind", ["plain", "directed", "two-sided"])
def test_pairs_with_top_k_ranks_each_sources_unlinked_pairs(embedded, kind):
    reference, rng = Reference(ROWS, **KINDS[kind]), random.Random(2)
    pairs = [*{(rng.choice(IDS), rng.choice(IDS)) for _ in range(300)}]
    expected = {
        (a, b): reference.score("pe3", *ends)
        for a, b in pairs
        if len({*(ends := reference.pair(a, b))} & {*reference.graph}) == 2
        if not reference.graph.has_edge(*ends)
    }
    found = embedded.score(ROWS, pairs=pairs, top_k=3, **KINDS[kind])
    assert_top_k(found, expected, 3)


def test_evaluate_measures_lists_under_the_rules():
    known, rng = [row[:2] for row in ROWS], random.Random(3)
    unlinked = Reference(known, directed=True).candidates("p3")
    test = rng.sample(sorted(unlinked), 60)
    for rules in (
        {"at_most": 1, "per": "shelf", "attributes": GROUPS},
        {"pairs": [*test, *rng.sample(sorted(unlinked), 100)]},
    ):
        request = {"index": "p3", "directed": True, "top_k": 3, **rules}
        lists = {*map(tuple, local.score(known, **request)[["src", "dst"]].values)}
        hits = pd.Series([pair in lists for pair in test]).groupby([a for a, _ in test]).mean()
        measured = local.evaluate(known, test=test, **request).set_index("metric")["mean"]
        assert measured["recall"] == pytest.approx(hits.mean()) != 0


def test_a_backtest_trains_the_ranker_for_allowed_pairs(data):
    loans = pd.read_csv(data / "loans.csv")
    stock = loans[["reader", "book"]].drop_duplicates()
    found = local.evaluate(loans, index="learned", backtest=2, period="7d", pairs=stock)
    # Of pairs that are all borrowed in the end, a list of ten holds every new one.
    assert found.set_index(["index", "metric"])["mean"]["learned", "recall"] == 1


@pytest.mark.parametrize("kind", ["plain", "directed", "two-sided"])
def test_spurious_lists_the_links_of_lowest_score(embedded, kind):
    reference = Reference(ROWS, **KINDS[kind])
    links = [(a, b) for a, b, _ in ROWS]
    links = {tuple(sorted(link)) for link in links} if kind == "plain" else {*links}
    scores = {link: reference.score("pe3", *reference.pair(*link)) for link in links}
    top = embedded.score(ROWS, spurious=True, top=12, **KINDS[kind])
    assert [row.score for row in top] == near(sorted(scores.values())[:12])
    assert [row.score for row in top] == near([scores[row[:2]] for row in top])
    scores |= {(b, a): score for (a, b), score in scores.items() if kind == "plain"}
    lists = embedded.score(ROWS, spurious=True, top_k=2, **KINDS[kind])
    negated = [row._replace(score=-row.score) for row in lists]
    assert_top_k(negated, {link: -score for link, score in scores.items()}, 2)
    assert all(math.isfinite(row.score) for row in lists)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at_most": 2}, "together"),
        ({"at_most": 2, "per": "shelf"}, "attributes"),
        ({"at_most": 2, "per": "aisle", "attributes": GROUPS}, "It has: shelf"),
        ({"spurious": True, "all": True}, "drop"),
        ({"reasons": 1, "index": "popular"}, "No neighbour"),
        ({"reasons": 0}, "1 or more"),
        ({"at_most": 2, "per": 2, "attributes": GROUPS}, "name of a column"),
        ({"at_most": 2, "per": "shelf", "attributes": GROUPS.assign(shelf="a|b")}, "several"),
        ({"spurious": True, "index": "content", "attributes": GROUPS}, "its own score"),
        ({"spurious": True, "index": "recent"}, "its own score"),
        ({"similar": True, "index": "sequence", "reasons": 1}, "no reason"),
    ],
)
def test_a_rule_that_cannot_hold_is_refused(embedded, options, message):
    with pytest.raises(InputError, match=message):
        embedded.score([row[:2] for row in ROWS], **options)


def test_reasons_name_no_customer_where_two_sides_are_read_as_one_set(data):
    unnamed = pd.read_csv(data / "loans.csv").iloc[:, :2].to_numpy().tolist()
    for edges in (data / "loans.csv", unnamed):
        with pytest.raises(InputError, match="both columns"):
            local.score(edges, index="ra", reasons=2)
        assert len(local.score(edges, index="ra", reasons=2, bipartite=False))


@pytest.mark.parametrize("way", ON_SPARK, indirect=True)
def test_spark_gives_the_same_rows(way, embedded):
    def rows(own, options):
        found = own.score(ROWS, weight_column="weight", reasons=2, **options)
        return sorted((*row[:-1], *row.reasons) for row in found)

    for options in (
        {"at_most": 1, "per": "shelf", "attributes": GROUPS},
        {"spurious": True, "top": 9},
        {"pairs": [(a, b) for a in IDS[:5] for b in IDS], "top_k": 2},
    ):
        assert rows(way, options) == rows(embedded, options)


def test_the_join_engine_says_what_it_cannot_do(cli, data):
    refused = cli("score", data / "ten-nodes.csv", "--engine", "join", "--spurious")
    assert refused.code == 2 and "--spurious needs the kernel engine" in refused.err
