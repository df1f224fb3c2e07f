"""Without options, `evaluate` tests the future if it can, and reports only what has a meaning."""

import random
import re

import networkx as nx
import pandas as pd
import pytest
from reference import Reference, random_links

from pe_spark import InputError, local
from pe_spark._evaluation import prepared_split

LINKS = pd.DataFrame(random_links(3, nodes=60), columns=["src", "dst"])
TIMED = LINKS.assign(time=range(len(LINKS)))


def on(*others):
    """Runs a test embedded and, among the slow tests, in these other ways."""
    slow = [pytest.param(name, marks=pytest.mark.slow) for name in others]
    return pytest.mark.parametrize("way", ["embedded", *slow], indirect=True)


def events(seed=0, size=200):
    chance = random.Random(seed)
    rows = [(f"u{chance.randrange(12)}", f"i{chance.randrange(20)}", n) for n in range(size)]
    return pd.DataFrame(rows, columns=["user", "item", "time"])


def means(metrics):
    return metrics.set_index(["index", "metric"])["mean"].to_dict()


@pytest.mark.parametrize(
    ("links", "split"),
    [
        (LINKS, "random"),
        (TIMED, "temporal"),
        (LINKS.assign(time=5), "random"),
        (TIMED.assign(time=TIMED.time.clip(upper=2)), "random"),
    ],
)
def test_the_split_is_temporal_with_times_and_otherwise_random(links, split):
    found = local.evaluate(links, runs=2)
    assert found.equals(local.evaluate(links, runs=2, split=split))
    assert {"l3", "srw", "pe3", "cn"} <= {*found["index"]}


@on("hosts", "joins")
def test_a_request_for_repeats_tests_the_latest_events(way):
    rows, options = events(), {"index": "p3", "include_linked": True, "top_k": 3}
    found = way.evaluate(rows, **options)
    expected = local.evaluate(rows[:180], test=rows[180:], **options)
    assert {row.metric: row.mean for row in found} == pytest.approx(
        dict(zip(expected.metric, expected["mean"], strict=True))
    )
    assert {"recall_repeat", "recall_new"} <= {*expected.metric}


def test_a_temporal_split_knows_no_later_dislike():
    rows = events().assign(rating=1)
    later = rows[:180:9].assign(rating=-1, time=1000)
    found = local.evaluate(pd.concat([rows, later]), index="p3", test_fraction=0.2)
    start = sorted(set(rows.time) - set(rows.merge(later, on=["user", "item"]).time_x))
    cut = start[-round(0.2 * len(start))]
    test = rows[rows.time >= cut].merge(later[["user", "item"]], how="left", indicator=True)
    expected = local.evaluate(
        rows[rows.time < cut], test=test[test._merge == "left_only"], index="p3"
    )
    assert means(found) == means(expected)


@on("joins")
def test_the_recall_among_known_nodes_stands_beside_the_total(way):
    test = [(0, 2), (0, 9), (8, 9)]
    found = {it.metric: it.mean for it in way.evaluate([(0, 1), (1, 2)], test=test, index="cn")}
    assert (found["recall"], found["recall_known"]) == (pytest.approx((0.5 + 1) / 4), 1)


def test_a_lead_within_the_noise_is_a_tie(cli, data, tmp_path):
    job = "evaluate", data / "les-miserables.csv", "--output"
    printed = cli(*job, tmp_path / "tie", "--index", "ra,aa").out
    heading = re.search("<h1>(.*)</h1>", (tmp_path / "tie/report.html").read_text())[1]
    assert heading == "ra and aa tie for the best lists on les-miserables"
    assert "ra and aa tie for the best lists." in printed
    assert "ra gives the best lists" in cli(*job, tmp_path / "lead", "--index", "ra,lhn").out


@pytest.mark.parametrize("columns", [["user", "item", "time"], ["user", "item"]])
def test_test_events_among_the_training_rows_stop_the_job(columns):
    rows = events()
    with pytest.raises(InputError, match="`until`"):
        local.evaluate(rows, test=rows[180:][columns], index="recent")
    honest = local.evaluate(rows, test=rows[180:][columns], index="recent", until=180)
    assert means(honest)["recent", "recall"] < 1


def test_a_test_event_is_found_from_either_end_and_in_no_other_unit():
    rows, options = TIMED.assign(time=TIMED.time + 1.7e9), {"index": "recent"}
    with pytest.raises(InputError, match="among the training rows"):
        local.evaluate(rows, test=rows[-9:].rename(columns={"src": "dst", "dst": "src"}), **options)
    with pytest.raises(InputError, match="times in milliseconds"):
        local.evaluate(rows, test=rows[-9:].eval("time = time * 1000"), **options)


def test_a_model_that_saw_the_latest_events_is_refused():
    with pytest.raises(InputError, match="has seen the test"):
        local.evaluate(events(), index="recent", model=local.train(events(), include_linked=True))


def test_later_events_may_all_be_repeats():
    rows = events()
    found = local.evaluate(rows, test=rows[180:].assign(time=500), index="recent")
    assert means(found)["recent", "recall"] == 1


@on("joins")
@pytest.mark.parametrize(("hits", "has_meaning"), [(1, True), (2, False)])
def test_hits_needs_as_many_negatives_as_its_cutoff(way, hits, has_meaning):
    lists = {"test": [(1, 3)], "negatives": [(1, 4)], "hits": hits}
    metrics = {row.metric for row in way.evaluate([(1, 2), (2, 3), (3, 4)], index="cn", **lists)}
    assert "auc_negatives" in metrics
    assert metrics & {"hits", "hit_rate_negatives"} == (
        {"hits", "hit_rate_negatives"} if has_meaning else set()
    )


def test_a_metric_without_a_value_has_no_row():
    metrics = local.evaluate(nx.star_graph(30), runs=1)
    assert "auc_known" not in {*metrics.metric} and metrics["mean"].notna().all()


@pytest.mark.parametrize("kind", [{}, {"directed": True}, {"bipartite": True}], ids=str)
def test_twins_are_counted_as_if_each_were_searched(monkeypatch, kind):
    leaves = [(100 + n, hub) for n in range(24) for hub in (n % 3, 4)[: 1 + n % 2]]
    links = [*nx.gnm_random_graph(9, 16, 1).edges, *leaves]
    test = [(100, 1), (101, 2), (102, 105), (103, 5), (3, 8)]
    test = [pair for pair in test if pair not in links]
    monkeypatch.setattr(prepared_split, "_FEWEST_IN_A_LONG_RUN", 2)
    found = means(local.evaluate(links, test=test, index="pe3,rp3", top=5, **kind))
    monkeypatch.setattr(prepared_split, "_FEWEST_IN_A_LONG_RUN", 1000)
    assert found == means(local.evaluate(links, test=test, index="pe3,rp3", top=5, **kind))
    if not kind:
        reference = Reference(links)
        scores = {
            pair: round(reference.score("pe3", *pair), 6) for pair in nx.non_edges(reference.graph)
        }
        positives = [scores.pop(pair if pair in scores else pair[::-1]) for pair in test]
        wins = [(a > b) + (a == b) / 2 for a in positives for b in scores.values()]
        assert found["pe3", "auc"] == pytest.approx(sum(wins) / len(wins))


def test_the_advice_keeps_two_sides_joined_if_they_were_measured_so(cli, data):
    job = "evaluate", data / "loans.csv", "--top-k", 2, "--index"
    assert "--no-bipartite" in cli(*job, "cn,p3").out
    assert "--no-bipartite" not in cli(*job, "l3,p3").out
