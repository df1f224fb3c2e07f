"""Links with types, as users ask for them."""

import json
import re
import shlex
from collections import Counter

import pandas as pd
import pytest
from typed_reference import random_triples, table

from pe_spark import Graph, InputError, Model, local

TRIPLES = random_triples(4, nodes=20, links=120)
ROWS, TYPED = table(TRIPLES), {"type_column": "relation"}
BUYS = {"type_column": "event", "predict": "buy"}


def triples_in(rows):
    return [*zip(rows.src, rows.type, rows.dst, strict=True)]


@pytest.fixture(scope="module")
def graph():
    return Graph(ROWS, **TYPED)


def test_each_source_gets_a_list_for_each_type(graph):
    lists = graph.recommend(top_k=3)
    assert [*lists.columns] == ["src", "type", "dst", "score", "rank"]
    assert Counter(zip(lists.src, lists.type, strict=True)) == dict.fromkeys(
        ((node, kind) for node in range(20) for kind in "pqr"), 3
    )
    assert not {*triples_in(lists)} & {*TRIPLES} and (lists.src != lists.dst).all()
    assert {(a, b) for a, _, b in triples_in(lists)} & {(a, b) for a, _, b in TRIPLES}
    assert {*graph.recommend(predict="P,r").type} == {"p", "r"}


@pytest.mark.parametrize("index", ["learned", "ra", "popular"])
def test_questions_limits_and_pairs_agree_with_the_whole(graph, index):
    whole = graph.recommend(top_k=50, index=index)
    asked = pd.DataFrame({"node": [3, 3, 5, 99], "type": ["p", "R", "q", "p"]})
    expected = whole[(whole.src.astype(str) + whole.type).isin(["3p", "3r", "5q"])]
    assert triples_in(graph.recommend(asked, 50, index=index)) == triples_in(expected)

    barred, targets = whole[whole["rank"] == 1], range(12)
    limited = graph.recommend(top_k=50, index=index, exclude=barred, targets=targets)
    expected = whole[(whole["rank"] > 1) & whole.dst.isin(targets)]
    assert triples_in(limited) == triples_in(expected) and [*limited.score] == [*expected.score]
    for_all_types = graph.recommend(top_k=50, index=index, exclude=barred[["src", "dst"]])
    assert for_all_types.merge(barred, on=["src", "dst"]).empty

    shuffled = whole.sample(frac=1, random_state=0).drop(columns="rank")
    given = graph.score(shuffled.drop(columns="score"), index=index)
    pd.testing.assert_frame_equal(given, shuffled)


@pytest.mark.parametrize("index", ["learned", "ra", "popular"])
@pytest.mark.parametrize(("side", "end"), [("left", "src"), ("right", "dst")])
def test_pairs_with_top_k_are_ranked_within_each_list(graph, index, side, end):
    whole = graph.recommend(top_k=50, index=index, side=side)
    stock = whole.sample(200, random_state=0)
    pairs = table([*triples_in(stock), *TRIPLES, (1, "p", 99), (1, "p", 1)])
    expected = whole[whole.index.isin(stock.index)].groupby([end, "type"]).head(2)
    found = graph.score(pairs, top_k=2, index=index, side=side)
    assert triples_in(found) == triples_in(expected) and [*found.score] == [*expected.score]
    few = graph.recommend([3, 5], 2, pairs=pairs, index=index, side=side)
    assert triples_in(few) == triples_in(expected[expected[end].isin([3, 5])])
    barred = graph.score(pairs, top_k=2, index=index, side=side, exclude=found)
    assert len(barred) and not {*triples_in(barred)} & {*triples_in(found)}


def test_the_right_side_lists_the_sources_of_a_target(graph):
    lists = graph.recommend(7, side="right", predict="q", top_k=50)
    assert [*lists.columns] == ["src", "type", "dst", "score", "rank"] and {*lists.dst} == {7}
    assert len(lists) > 5 and not {*triples_in(lists)} & {*TRIPLES}


def test_what_the_graph_lacks_scores_last(graph):
    pairs = table([(1, "p", 2), (1, "x", 2), (1, "p", 99), (1, "p", 1), (1, "p", 2)])
    assert (graph.score(pairs).score > -1e9).tolist() == [True, False, False, False, True]
    assert [*graph.score([(1, 2)], predict="p").type] == ["p"]


def test_a_baseline_scores_as_on_the_untyped_graph(graph):
    lists = graph.recommend(index="pe3", predict="p")
    untyped = local.score(ROWS[["head", "tail"]], pairs=lists[["src", "dst"]])
    assert [*lists.score] == pytest.approx([*untyped.score])


def test_a_file_as_users_save_it_gives_the_same_lists(graph, tmp_path):
    expected, shuffled = graph.recommend(), ROWS.sample(frac=1, random_state=1)
    shuffled.iloc[:5, 1] = " " + shuffled.relation[:5].str.upper()
    shuffled.to_csv(named := tmp_path / "named.csv", sep=";", index=False)
    shuffled.to_csv(bare := tmp_path / "bare.tsv", sep="\t", index=False, header=False)
    pd.testing.assert_frame_equal(local.score(named, type_column="Relation"), expected)
    pd.testing.assert_frame_equal(local.score(bare, type_column=2, exclude=bare), expected)
    with pytest.raises(InputError, match="a missing type"):
        local.score(table([*TRIPLES, (1, None, 2)]), **TYPED)


def test_a_viewed_item_is_suggested_and_a_disliked_one_is_not(data):
    events = pd.read_csv(data / "shop.csv")
    best = local.score(events, top_k=1, **BUYS)
    seen = best.merge(events, left_on=["src", "dst"], right_on=["user", "item"])
    assert seen.src.nunique() > 80 and "buy" not in {*seen.event}
    lists = local.score(events, dislike="event=cart", **BUYS)
    carts = events[events.event == "cart"]
    assert lists.merge(carts, left_on=["src", "dst"], right_on=["user", "item"]).empty


def test_reasons_have_real_paths_and_name_no_other_customer(graph, data):
    lists = graph.recommend(top_k=2, reasons=3, side="right")
    assert lists.reasons.map(len).max() == 3
    for row in lists.itertuples():
        for reason in row.reasons:
            words = reason.rpartition(": ")[2].split()
            assert (int(words[0]), int(words[-1])) == (row.dst, row.src)
            for a, arrow, b in zip(words[::2], words[1::2], words[2::2], strict=False):
                a, b = (b, a) if arrow[0] == "<" else (a, b)
                assert (int(a), arrow.strip("<->"), int(b)) in TRIPLES
    bought = local.score(data / "shop.csv", reasons=5, **BUYS)
    for row in bought.itertuples():
        assert {*re.findall(r"u\d+", " ".join(row.reasons))} <= {row.src}
    assert bought.reasons.explode().str.contains("someone").any()


def test_explain_gives_the_rule_behind_a_missing_fact(data):
    rivers = Graph(data / "rivers.csv", **TYPED)
    first = rivers.explain("Danube", "Hungary").iloc[0]
    assert (first.type, first.rule) == ("flows_in", "passes, then lies_in")
    assert first.path == "Danube -passes-> Budapest -lies_in-> Hungary"
    assert first.score == rivers.recommend("Danube", 1).query("type == 'flows_in'").score.item()


def test_a_saved_model_brings_its_types_and_keeps_its_scores(data, tmp_path):
    shop = data / "shop.csv"
    local.train(shop, output=(file := tmp_path / "model.json"), **BUYS)
    pd.testing.assert_frame_equal(local.score(shop, model=file), local.score(shop, **BUYS))
    with pytest.raises(InputError, match="has not learned to predict 'cart'"):
        local.score(shop, model=file, predict="cart")
    with pytest.raises(InputError, match="seen the test links"):
        local.evaluate(shop, model=file)
    with pytest.raises(InputError, match="typed graph"):
        Graph(shop, ignore_columns="event").recommend(model=file)
    assert Model.load(file).rules.types == ("buy", "cart", "view")


def test_a_model_follows_its_types_by_name(graph):
    more = Graph(table([*TRIPLES, (100, "a", 101)]), **TYPED)
    found = more.recommend(range(20), model=graph.train())
    pd.testing.assert_frame_equal(found, graph.recommend())


def test_later_rows_of_any_type_are_not_seen_by_a_temporal_test():
    def events(user):
        yield from ((user, (user + n) % 50, "buy", n) for n in (0, 7, 9))
        yield from ((user, 50 + user, kind, 10 + user % 9) for kind in ("view", "buy"))

    rows = [row for user in range(40) for row in events(user)]
    rows = pd.DataFrame(rows, columns=["user", "item", "event", "time"])
    for split in ("temporal", "last"):
        assert not local.evaluate(rows, split=split, **BUYS).by_type.hits_at_10.any()


def test_a_later_dislike_is_not_known_to_a_temporal_test(data):
    events = pd.read_csv(data / "shop.csv")
    unbought = events[["user"]].drop_duplicates().merge(events[["item"]].drop_duplicates(), "cross")
    unbought = unbought.merge(events, "left").query("event.isna()")
    hidden = unbought.assign(event="hide", time=events.time.max())
    options = {"dislike": "event=hide", "index": "popular", **BUYS}
    few, many = (local.evaluate(pd.concat([events, it]), **options) for it in (hidden[:1], hidden))
    pd.testing.assert_frame_equal(few.by_type, many.by_type)


def test_a_test_link_of_a_new_type_is_a_miss():
    test = TRIPLES[:10]
    found = local.evaluate(TRIPLES[10:], type_column=2, test=[*test, (1, "new", 2)], index="cn")
    new = found.by_type.query("type == 'new'")
    assert new.test_links.tolist() == [1, 1] and not new.mrr_filtered.any()


def test_a_file_of_triples_asks_about_the_end_of_its_side(graph):
    lists = graph.recommend(table([(1, "p", 2)]), side="right")
    assert {*zip(lists.type, lists.dst, strict=True)} == {("p", 2)}
    assert triples_in(graph.recommend([(2, "p")], side="right")) == triples_in(lists)


def test_a_model_does_not_lift_the_guard_on_reasons(data):
    rows = pd.read_csv(data / "shop.csv").iloc[:, :3].to_numpy().tolist()
    with pytest.raises(InputError, match="both columns"):
        local.score(rows, model=local.train(rows, type_column=3, predict="buy"), reasons=1)


def test_thousands_of_types_with_one_link_each():
    rows = table([(n % 97, f"t{n}", 100 + n % 89) for n in range(2000)])
    assert len(local.score(rows, nodes=[1], predict="t5", bipartite=False, **TYPED))
    assert {*local.score(rows, nodes=[1], top_k=1, **TYPED).type} <= {*rows.relation}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predict": "s"}, "No link has the type 's'"),
        ({"top": 5}, "does not work on links with types"),
        ({"index": "sequence"}, "does not work on links with types"),
        ({"pairs": [(1, 2)]}, "have no types"),
        ({"pairs": table([(1, "q", 2)]), "predict": "p"}, "asks for the type 'q'"),
        ({"exclude": table([(1, "x", 2)])}, "No type in"),
        ({"side": "both"}, "left or right"),
        ({"side": "right", "directed": False}, "left or right"),
        ({"index": "cn", "reasons": 1}, "rules of"),
        ({"half_life": 3}, "no weights"),
        ({"type_column": None, "ignore_columns": "relation", "predict": "p"}, "needs"),
    ],
)
def test_what_types_do_not_allow_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        local.score(ROWS, **TYPED | options)


def test_the_commands_from_the_question_to_the_report(cli, data, tmp_path):
    events = pd.read_csv(data / "shop.csv").replace({"buy": "=<b>buy"})
    events.to_csv(shop := tmp_path / "shop.csv", index=False)
    flags = shlex.split(cli("score", shop).err.rpartition("give ")[2].rstrip(".\n"))
    assert flags == ["--type-column", "event", "--predict", "=<b>buy"]
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    assert cli("score", shop, *flags, "--reasons", 1, "--output", first).code == 0
    assert cli("score", shop, *flags, "--exclude", first, "--output", second).code == 0
    lists = pd.read_csv(first)
    assert lists.merge(pd.read_csv(second), on=["src", "type", "dst"]).empty
    assert {*lists.type} == {"'=<b>buy"} and "%" in json.loads(lists.reasons[0])[0]
    assert "within the limits" in cli("score", shop, *flags, "--dry-run").out

    done = cli("evaluate", shop, *flags, "--output", tmp_path / "report")
    assert cli(*shlex.split(done.out.rpartition("recall: pe-spark ")[2]), "--dry-run").code == 0
    assert "=&lt;b&gt;buy" in (tmp_path / "report" / "report.html").read_text()
    assert pd.read_csv(tmp_path / "report" / "types.csv").type[0] == "'=<b>buy"


def test_batches_and_threads_change_nothing(cli, tmp_path):
    ROWS.to_csv(edges := tmp_path / "edges.csv", index=False)
    for request in ([], ["--pairs", edges]):
        found = []
        for split in (["--threads", 1], ["--threads", 3, "--batch-paths", "5e6"]):
            output = tmp_path / f"{len(request)}-{len(split)}.csv"
            cli("score", edges, "--type-column", "relation", *request, *split, "--output", output)
            found.append(output.read_text())
        assert found[0] == found[1]


@pytest.mark.parametrize("way", ["driver"], indirect=True)
def test_spark_gives_the_same_lists(way, embedded):
    assert sorted(way.score(ROWS, **TYPED)) == sorted(embedded.score(ROWS, **TYPED))


@pytest.mark.slow
@pytest.mark.parametrize("way", ["hosts"], indirect=True)
def test_the_hosts_train_score_and_evaluate_alike(way, embedded, spark, data):
    rows = table(random_triples(5, nodes=40, links=190))
    shop = pd.read_csv(data / "shop.csv")
    frame = spark.createDataFrame(shop)
    request = {"exclude": shop[:50].assign(event="buy"), "reasons": 1, "top_k": 2, **BUYS}
    found, expected = way.score(frame, **request), embedded.score(shop, **request)
    assert sorted((*row[:-1], *row.reasons) for row in found) == sorted(
        (*row[:-1], *row.reasons) for row in expected
    )
    model = local.train(rows, **TYPED)
    assert way.score(rows, pairs=rows[::-9], model=model) == embedded.score(
        rows, pairs=rows[::-9], model=model
    )
    found, expected = (own.evaluate(rows[30:], test=rows[:30], **TYPED) for own in (way, embedded))
    assert [row[1:4] for row in found] == [row[1:4] for row in expected]
