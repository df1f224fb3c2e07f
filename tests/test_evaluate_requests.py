"""`evaluate` measures exactly what `score` delivers, whatever the options and the test links."""

import random
import shlex
from collections import defaultdict

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference import KINDS, Reference, near, random_links, random_rows

from pe_spark import InputError, local
from pe_spark._ranker import fitting, folds

slow = pytest.mark.slow


def means(rows):
    return {row.metric: row.mean for row in rows}


def write(path, rows):
    pd.DataFrame(rows).to_csv(path, index=False, header=False)
    return path


def random_job(rng, folder):
    """Returns training rows, later rows, the flags, and the lists that those name."""
    graph = nx.powerlaw_cluster_graph(150, 4, 0.6, seed=rng.randrange(99))
    links = [link[:: rng.choice((1, -1))] for link in rng.sample(sorted(graph.edges), 560)]
    rows = [(a, b, rng.choice((1, 2, 5)), time) for time, (a, b) in enumerate(links)]
    kind = rng.choice(["--undirected", "--directed", "--bipartite"])
    side = rng.choice(["left", "right", "both"]) if kind == "--bipartite" else None
    flags = [kind, "--top-k", rng.randint(1, 8), "--source-column", "a", "--target-column", "b"]
    flags += ["--side", side] if side else []
    flags += rng.choice([[], ["--weight-column", "w", "--weight-power", 0.5]])
    flags += rng.choice([[], ["--include-linked"]])
    flags += rng.choice([[], ["--approximate", "--budget", 20], ["--recall", 0.6]])
    flags += rng.choice(
        [
            ["--index", "pe3,p3", "--path-weight", "1/i"],
            ["--index", "rp3", "--beta", 0.9],
            ["--index", "popular"],
            ["--index", "learned", "--seed", 3],
        ]
    )
    lists = {"exclude": rng.sample(links, 60)}
    if side != "both":
        lists |= {name: rng.sample(range(150), 90) for name in ("nodes", "targets")}
    lists = {name: values for name, values in lists.items() if rng.random() < 0.5}
    for name, values in lists.items():
        flags += [f"--{name}", write(folder / f"{name}.csv", values)]
    return rows[:504], rows[504:], flags, lists


def recall_of(scores, later, flags, lists):
    """Returns the mean over sources of the fraction of their allowed test links that is listed."""
    side = flags[flags.index("--side") + 1] if "--side" in flags else "left"
    is_unordered = "--undirected" in flags
    barred = {*lists.get("exclude", ())}
    barred |= {pair[::-1] for pair in barred if is_unordered}
    listed = {*zip(scores.get("side", ["left"] * len(scores)), scores.src, scores.dst, strict=True)}
    found = defaultdict(list)
    pairs = [row[:2] for row in later] + [row[1::-1] for row in later if is_unordered]
    for pair in pairs:
        for own in ["left", "right"] if side == "both" else [side]:
            source, target = pair if own == "left" else pair[::-1]
            is_allowed = source in lists.get("nodes", [source]) and pair not in barred
            if is_allowed and target in lists.get("targets", [target]):
                found[own, source].append((own, *pair) in listed)
    return np.mean([np.mean(hits) for hits in found.values()])


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 16))]
)
def test_the_advised_command_delivers_the_reported_recall(cli, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(fitting, "_TREES", 10)
    monkeypatch.setattr(folds, "_MOST_FOLDS", 4)
    monkeypatch.chdir(tmp_path)
    rng, columns = random.Random(seed), ["a", "b", "w", "when"]
    train, later, flags, lists = random_job(rng, tmp_path)
    if seed % 2:
        # The ranker then uses times, from a column that only the split has named.
        pd.DataFrame(train + later, columns=columns).to_csv("links.csv", index=False)
        flags += ["--split", "temporal"]
    else:
        pd.DataFrame(train, columns=columns).to_csv("links.csv", index=False)
        flags += ["--test", write(tmp_path / "test.csv", [row[:2] for row in later])]
    evaluated = cli("evaluate", "links.csv", *flags, "--output", "report")
    assert evaluated.code == 0, evaluated.err

    pd.DataFrame(train, columns=columns).to_csv("links.csv", index=False)
    command = shlex.split(evaluated.out.split("by the best recall: pe-spark ")[1])
    assert cli(*command).code == 0
    reported = pd.read_csv("report/metrics.csv").query("metric == 'recall'")["mean"].max()
    assert recall_of(pd.read_parquet("scores"), later, flags, lists) == pytest.approx(reported)


@slow
@pytest.mark.parametrize(
    ("way", "kind"),
    [
        ("hosts", {}),
        pytest.param("joins", {}, marks=pytest.mark.exhaustive),
        pytest.param("joins", {"bipartite": True, "side": "right"}, marks=pytest.mark.exhaustive),
    ],
    indirect=["way"],
)
def test_spark_measures_the_same_request(embedded, way, kind):
    rows = [row[:2] for row in random_rows(5, nodes=40)] + [(800, 801)]
    ids = sorted({end for row in rows for end in row})
    test = [(str(a), str(b)) for a, b in rows[::5]] + [("new", str(ids[0])), ("800", str(ids[1]))]
    negatives = pd.DataFrame(
        [(a, str(other), a, b) for a, b in test for other in ids[::7]],
        columns=["src", "dst", "pos_src", "pos_dst"],
    )
    request = {"nodes": ids[3:], "targets": ids[:-3], "exclude": rows[::15], "top_k": 3, **kind}
    request |= {"test": test, "negatives": negatives, "hits": 2, "include_linked": True}
    train = [row for n, row in enumerate(rows) if n % 5 or row == (800, 801)]
    expected = means(embedded.evaluate(train, index="p3", largest_component=True, **request))
    assert means(way.evaluate(train, index="p3", largest_component=True, **request)) == expected
    assert expected["recall"] > 0 < expected["mrr_negatives"]


def test_a_request_that_rules_out_every_test_link_is_refused():
    links = random_links(5, nodes=40)
    with pytest.raises(InputError, match="No list can hold a test link"):
        local.evaluate(links[5:], test=links[:5], exclude=links[:5], index="ra")


def test_numbered_columns_apply_to_a_headerless_list(cli, tmp_path):
    arcs = [row[:2] for row in random_rows(5, nodes=60)]
    flags = ["--directed", "--index", "cn"]

    def printed(name, layout, *columns, test_layout=None):
        train = write(tmp_path / name, map(layout, arcs[20:]))
        test = write(tmp_path / f"test-{name}", map(test_layout or layout, arcs[:20]))
        ran = cli("evaluate", train, "--test", test, *flags, *columns)
        return ran.err if ran.code else ran.out.split(":", 1)[1].split("To score")[0]

    expected = printed("plain", tuple)
    turned = ["--source-column", 2, "--target-column", 1]
    assert printed("turned", lambda arc: arc[::-1], *turned) == expected
    wide = ["--source-column", 2, "--target-column", 3]
    assert printed("wide", lambda arc: (7, *arc), *wide) == expected
    assert printed("narrow", lambda arc: (7, *arc), *wide, test_layout=tuple) == expected
    both = ["--source-column", 3, "--target-column", 2]
    asked = printed("unclear", lambda arc: (7, *arc[::-1]), *both, test_layout=tuple)
    assert "which column is the source?" in asked


def test_a_test_link_of_a_dropped_component_is_left_out(embedded, caplog):
    links, island = random_links(5, nodes=40), [(800, 801), (801, 802)]
    expected = means(embedded.evaluate(links[9:], test=links[:9], index="pe3"))
    test = [*links[:9], (800, 802), (links[0][0], 801)]
    found = embedded.evaluate(links[9:] + island, test=test, index="pe3", largest_component=True)
    assert means(found) == expected
    assert "2 of 11 test links touch a component that largest_component=True dropped" in caplog.text


def test_a_text_id_among_the_test_links_leaves_the_order_of_ties(embedded):
    star = [(0, 1), (0, 9), (0, 10), (5, 6)]
    assert embedded.score(star, index="cn", top_k=1, nodes=[1])[0].dst == 9
    found = embedded.evaluate(star, test=[("1", "9"), ("new", "5")], index="cn", top_k=1)
    assert means(found)["recall"] == 0.5


@pytest.mark.parametrize("kind", ["plain", "directed", "two-sided"])
@pytest.mark.parametrize("by_link", [False, True], ids=["by source", "by link"])
def test_each_test_link_is_ranked_among_its_own_negatives(embedded, kind, by_link):
    rng, links = random.Random(0), random_links(5, nodes=40)
    train, test = links[25:], links[:25]
    reference, ids = Reference(train, **KINDS[kind]), sorted({b for _, b in links})
    rows = [(a, other, a, b) for a, b in test for other in rng.choices(ids, k=6) if other != a]
    negatives = pd.DataFrame(rows, columns=["src", "dst", "pos_src", "pos_dst"])

    def rank(link, others):
        own, *rest = (round(reference.score("p3", *reference.pair(*p)), 9) for p in (link, *others))
        return 1 + sum(score > own for score in rest) + sum(score == own for score in rest) / 2

    if by_link:
        ranks = [rank(link, [row[:2] for row in rows if row[2:] == link]) for link in test]
    else:
        negatives = negatives[["src", "dst"]]
        sources = test + [link[::-1] for link in test if kind == "plain"]
        groups = [(link, [row[:2] for row in rows if row[0] == link[0]]) for link in sources]
        ranks = [rank(link, others) for link, others in groups if others]
    given = {"test": test, "negatives": negatives, "hits": 3, **KINDS[kind]}
    found = means(embedded.evaluate(train, index="p3", **given))
    assert found["mrr_negatives"] == near(np.mean(1 / np.array(ranks)))
    assert found["hit_rate_negatives"] == near(np.mean(np.array(ranks) <= 3))


@pytest.mark.parametrize(
    ("options", "ends"),
    [
        ({}, ["src", "dst"]),
        ({"directed": True}, ["src"]),
        ({"bipartite": True, "side": "right"}, ["dst"]),
    ],
)
def test_the_last_split_holds_out_each_sources_latest_link(embedded, options, ends, caplog):
    edges = pd.DataFrame(random_links(5, nodes=60), columns=["src", "dst"])
    edges["time"] = np.random.default_rng(0).permutation(len(edges))
    by_source = edges.melt("time", ends).groupby("value").time
    is_test = edges.time.isin(by_source.max()[by_source.size() > 1])
    expected = embedded.evaluate(edges[~is_test], test=edges[is_test], index="p3", **options)
    assert means(embedded.evaluate(edges, split="last", index="p3", **options)) == means(expected)

    drawn = embedded.evaluate(edges[["src", "dst"]], split="last", index="p3", runs=3, **options)
    assert "holds out a random one" in caplog.text
    assert (drawn[0].runs, drawn[0].std > 0) == (3, True)


@pytest.mark.parametrize(
    ("options", "remark"),
    [
        ({"split": "last", "test_fraction": 0.5, "runs": 1}, "`test_fraction` has no effect"),
        ({"include_linked": True, "runs": 1}, "no repeat is tested"),
        (
            {
                "test": [(0, 100), (1, 100)],
                "negatives": pd.DataFrame({"src": [0], "dst": 101, "pos_src": 5, "pos_dst": 6}),
                "hits": 1,
            },
            "Too few test links are among the pos_src and pos_dst",
        ),
    ],
)
def test_an_option_that_cannot_do_its_work_says_so(embedded, options, remark, caplog):
    caplog.set_level("INFO")
    embedded.evaluate(random_links(5, nodes=40), index="cn", **options)
    assert remark in caplog.text
