"""Real networks, against their published counts and the paper's tables."""

import logging

import pandas as pd
import pytest

import pe_spark

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "counts", "largest_component"),
    [
        ("as-published/SmaGri.net", (1024, 4916), True),
        ("as-published/celegansneural.gml", (297, 2148), False),
        ("as-published/FWFW.txt", (128, 2075), False),
        ("as-published/out.arenas-email", (1133, 5451), False),
        ("as-published/web-EPA.edges", (4271, 8909), False),
        ("as-published/web-EPA.edges", (4253, 8897), True),
        ("as-published/CollegeMsg.txt", (1899, 13838), False),
        ("as-published/marvel-bimodal-edges.csv", (19090, 96104), False),
        ("large/email-Enron.txt.gz", (36692, 183831), False),
        ("large/soc-Slashdot0902.txt.gz", (82168, 504230), False),
    ],
)
def test_files_as_published_need_no_flags(
    embedded, networks, caplog, name, counts, largest_component
):
    with caplog.at_level(logging.INFO, "pe_spark"):
        forecast = embedded.score(
            networks / name, dry_run=True, largest_component=largest_component
        )
    assert forecast[0].value == "{:,} nodes, {:,} links".format(*counts)
    assert not [record.message for record in caplog.records if record.levelno > logging.INFO]


@pytest.mark.parametrize(
    "row",
    [
        ("celegans", 297, 2148, 2.46, 14.4646, 1.8008, 0.3079, -0.163),
        ("power", 4941, 6594, 18.99, 2.6691, 1.4504, 0.1065, 0.004),
        ("router", 5022, 6258, 6.45, 2.4922, 5.5031, 0.0329, -0.138),
    ],
)
def test_table_1(embedded, networks, row):
    [stats] = embedded.stats(networks / f"paper/{row[0]}.tsv")
    found = stats[:4] + stats[5:]
    assert found[:3] == row[:3]
    assert found[3] == pytest.approx(row[3], abs=0.01)
    assert found[4:7] == pytest.approx(row[4:7], abs=1e-4)
    assert found[7] == pytest.approx(row[7], abs=1e-3)


@pytest.mark.parametrize("name", ["celegans", "router", "email"])
def test_tables_2_and_3(networks, name):
    paper = pd.read_csv(networks.parent / "paper-results.csv")
    ours = pe_spark.local.evaluate(networks / f"paper/{name}.tsv", runs=30, split="connected")
    cells = ours.merge(paper, on=["network", "index", "metric"])
    for metric, tolerance in (("auc", 0.01), ("precision", 0.04)):
        own = cells[cells.metric == metric]
        assert len(own) == 8
        assert own["mean"].tolist() == pytest.approx(own.value.tolist(), abs=tolerance)


def test_the_published_auc_depends_on_the_connected_split(embedded, networks):
    metrics = embedded.evaluate(networks / "paper/router.tsv", index="pe3")
    means = {row.metric: row.mean for row in metrics}
    assert (means["auc"], means["recall"]) == pytest.approx((0.48, 0.17), abs=0.03)
    assert means["auc_known"] > 0.9 and means["recall_known"] > 2 * means["recall"]


def test_messages_are_tested_on_the_future_by_default(embedded, networks):
    metrics = embedded.evaluate(networks / "timed/uci.tsv.gz", index="pe3,popular,learned")
    recalls = {row.name: row.mean for row in metrics if row.metric == "recall"}
    assert (recalls["pe3"], recalls["popular"]) == pytest.approx((0.037, 0.038), abs=0.003)
    assert recalls["learned"] > 1.15 * recalls["popular"]


def test_p3_reaches_the_published_recall_of_lightgcn_on_gowalla(embedded, networks):
    train, test = (networks / f"two-sided/gowalla/{name}.tsv.gz" for name in ("train", "test"))
    rows = embedded.evaluate(train, bipartite=True, test=test, top_k=20, index="p3")
    assert {row.metric: row.mean for row in rows}["recall"] >= 0.183


@pytest.mark.exhaustive
@pytest.mark.parametrize("way", ["hosts", "joins"], indirect=True)
def test_spark_agrees_to_the_bit_on_a_real_graph(embedded, way, networks):
    edges = networks / "paper/power.tsv"
    assert sorted(way.score(edges)) == sorted(embedded.score(edges))
