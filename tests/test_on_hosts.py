"""A graph that Spark's tasks build, in many small pieces, against the embedded runner."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from reference import KINDS, random_rows

import pe_spark
from pe_spark import InputError
from pe_spark._spark import on_hosts, runner
from pe_spark._spark.arrow import collect
from pe_spark._spark.catalog import table_fingerprint
from pe_spark._spark.host_store import local_folders
from pe_spark._spark.routing import routes_to
from pe_spark._spark.row_store import SparkStore
from pe_spark._spark.workspace import Workspace, configured
from pe_spark._tasks import space
from pe_spark._write import scores

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
ROWS = [(f"n{a}", f"n{b}", w) for a, b, w in random_rows(5, nodes=60)]


@pytest.fixture(autouse=True)
def in_pieces(monkeypatch):
    monkeypatch.setattr(runner, "DRIVER_ROWS", 0)
    monkeypatch.setattr(space, "PIECE", 100)


def table_of(rows):
    table = pd.DataFrame(rows, columns=["src", "dst", "weight"])
    return table.assign(time=np.random.default_rng(0).permutation(len(table)) // 3)


def assert_same(job, edges, **options):
    there = collect(getattr(pe_spark, job)(edges, **options)).to_pandas()
    here = getattr(pe_spark.local, job)(edges, **options)
    here, there = (t.sort_values([*t.columns], ignore_index=True) for t in (here, there))
    pd.testing.assert_frame_equal(there, here, check_exact=True)


def in_every_python_worker(spark, action):
    return spark.sparkContext.parallelize([0], 1).map(lambda _: action()).collect()[0]


def test_each_route_reaches_its_own_partition(spark):
    for partitions in (1, 2, 7, 200):
        routes = spark.createDataFrame([(route,) for route in routes_to(partitions)], "route int")
        reached = routes.select(F.pmod(F.hash("route"), F.lit(partitions))).collect()
        assert [row[0] for row in reached] == [*range(partitions)]


@slow
@pytest.mark.parametrize(
    "kind", ["directed, weighted", pytest.param("two-sided", marks=exhaustive)]
)
def test_lists_as_large_as_the_graph_give_the_same_bits(spark, kind):
    pairs = [row[1::-1] for row in ROWS] + [("n1", "stranger"), ("n1", "n1")] * 2
    assert_same("score", table_of(ROWS), top_k=3, exclude=pairs, **KINDS[kind])
    assert_same("score", table_of(ROWS), pairs=pairs, **KINDS[kind])


@slow
@pytest.mark.parametrize(
    "options",
    [
        {"split": "connected", "runs": 1},
        pytest.param({"split": "temporal", "weight_column": "weight"}, marks=exhaustive),
        pytest.param(
            {"test": [("n1", "new"), ("n2", "n40"), ROWS[0][:2]], "negatives": [("n3", "n50")]},
            marks=exhaustive,
        ),
    ],
)
def test_splits_give_the_same_bits(spark, options):
    assert_same("evaluate", table_of(ROWS), index="pe3", **options)


@slow
def test_threads_in_one_task_give_the_same_bits(spark, monkeypatch):
    monkeypatch.setattr(Workspace, "task_threads", 3)
    assert_same("score", table_of(ROWS), weight_column="weight")
    assert_same("stats", table_of(ROWS), directed=True)


@pytest.mark.parametrize("threads", [1, pytest.param(3, marks=slow)])
def test_tasks_read_local_parquet_themselves(classic, tmp_path, monkeypatch, threads):
    table = table_of(ROWS)
    table.loc[::17, "src"], table.loc[5::23, "weight"] = None, np.nan
    for part in range(2):
        table[part::2].to_parquet(tmp_path / f"{part}.parquet", index=False, row_group_size=20)
    monkeypatch.setattr("pe_spark._spark.reading.SMALL_BYTES", 0)
    monkeypatch.setattr(Workspace, "task_threads", threads)
    monkeypatch.delattr(SparkStore, "of_frames")
    options = {"weight_column": "weight", "half_life": 20, "until": 40, "skip_bad_rows": True}
    assert_same("score", str(tmp_path), top_k=3, **options)


@slow
def test_tasks_read_integer_ids_and_times_from_folders(classic, tmp_path, monkeypatch):
    table_of(random_rows(5, nodes=60)).astype({"src": "int32"}).eval(
        "time = time // 20"
    ).to_parquet(tmp_path, partition_cols=["time"], row_group_size=20)
    monkeypatch.setattr("pe_spark._spark.reading.SMALL_BYTES", 0)
    monkeypatch.delattr(SparkStore, "of_frames")
    assert_same("evaluate", str(tmp_path), index="pe3", split="temporal", directed=True)


@slow
def test_a_site_without_adaptive_execution_gets_the_same_bits(classic):
    with configured(classic, {"spark.sql.adaptive.enabled": "false"}):
        assert_same("score", table_of(ROWS), top_k=2)


@slow
def test_a_host_that_has_lost_the_graph_catches_up(classic):
    lazy = pe_spark.score(table_of(ROWS), top_k=2)
    first = sorted(lazy.collect())
    [folder] = in_every_python_worker(classic, local_folders)
    assert any(folder.iterdir())
    shutil.rmtree(folder)
    assert sorted(lazy.collect()) == first
    assert len(first) == len(pe_spark.local.score(table_of(ROWS), top_k=2))


@slow
def test_a_rerun_keeps_the_built_graph_and_leaves_the_hosts_clean(
    classic, cli, tmp_path, monkeypatch
):
    edges, output = tmp_path / "edges.csv", tmp_path / "out"
    table_of(ROWS).to_csv(edges, index=False)
    command = ["score", edges, "--runner=spark", "--output", output]
    with monkeypatch.context() as patch:
        patch.setattr(scores.BatchStore, "add", lambda *_: 1 / 0)
        assert cli(*command).code == 1

    [folder] = in_every_python_worker(classic, local_folders)
    shutil.rmtree(folder)
    for step in ("shuffle", "assemble"):
        monkeypatch.delattr(on_hosts.OnHosts, step)
    done = cli(*command)
    assert (done.code, done.err.count("an earlier run has built")) == (0, 3), done.err
    found = pd.read_parquet(output).sort_values(["src", "rank"], ignore_index=True)
    assert found.equals(pe_spark.local.score(edges))
    assert json.loads((output / "_manifest.json").read_text())["counts"]["rows"] == len(found)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["edges.csv", "out"]
    assert not [path for path in Path(folder).rglob("*") if path.is_file()]


@slow
def test_errors_in_the_build_name_their_cause(classic, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"^A link's summed weight is infinite"):
        pe_spark.score(
            table_of([(1, 2, 0.0), (2, 3, 1.0)]), weight_column="weight", weight_power=-1
        )

    def grows(_):
        """Gives one row more each time that it is read."""
        with open(tmp_path / "reads", "a") as reads:
            reads.write("x")
        nodes = np.arange(5 + (tmp_path / "reads").stat().st_size)
        yield pd.DataFrame({"src": nodes, "dst": nodes + 1})

    changing = classic.range(0, 1, 1, 1).mapInPandas(grows, "src long, dst long")
    monkeypatch.setattr("pe_spark._spark.reading.SMALL_BYTES", 0)
    with pytest.raises(InputError, match=r"^The input changed while it was read"):
        pe_spark.score(changing, cache=False)
    with pytest.raises(InputError, match=r"^The input changed"):
        drawn = F.udf(lambda _: random.randrange(10**9), "long").asNondeterministic()
        star = classic.range(9).select("id", drawn("id")).toDF("src", "dst")
        pe_spark.score(star, cache=False, engine="join").collect()
    assert pe_spark.stats(changing, cache=False, scratch=str(tmp_path / "copy")).count() == 1


def test_a_table_that_differs_by_a_microsecond_has_another_fingerprint(spark):
    def fingerprint(microseconds):
        spark.sql(f"SELECT timestamp_micros({microseconds})").toDF("at").createOrReplaceTempView(
            "t"
        )
        return table_fingerprint(spark, "t")

    assert fingerprint(1) == fingerprint(1) != fingerprint(2)
