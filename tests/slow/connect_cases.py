"""What only Connect could get wrong. test_connect.py runs these, with SPARK_REMOTE set."""

import os
import random

import pandas as pd
import psutil
import pytest
from processes import is_executor
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from reference import random_rows

import pe_spark
from pe_spark import InputError, local
from pe_spark._spark import reading, runner
from pe_spark.ml import LinkPredictor

LINKS = pd.DataFrame([row[:2] for row in random_rows(2)], columns=["src", "dst"])


@pytest.fixture
def refusing():
    return SparkSession.builder.remote(os.environ["SERVERLESS_REMOTE"]).create()


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(reading, "SMALL_BYTES", 0)
    for module in (reading, runner):
        monkeypatch.setattr(module, "DRIVER_ROWS", 5)


def rows(scores):
    return sorted(
        map(tuple, scores.values if isinstance(scores, pd.DataFrame) else scores.collect())
    )


def test_rows_that_come_before_the_action_change_nothing(spark, as_if_large):
    spark.createDataFrame(LINKS).write.saveAsTable("growing")
    scores = pe_spark.score(spark.table("growing"), index="ra", engine="join")
    spark.createDataFrame(LINKS.tail(5).eval("dst = dst + 1")).write.insertInto("growing")
    assert rows(scores) == rows(local.score(LINKS, index="ra"))


def test_an_input_that_is_new_each_time_is_read_once(spark, as_if_large):
    node = F.udf(lambda _: random.randrange(10**9), "long").asNondeterministic()
    star = spark.range(6, numPartitions=2).select(F.lit(-1).alias("src"), node("id").alias("dst"))
    found = pe_spark.score(star, index="cn").toPandas()
    assert (len(found), found["src"].nunique(), {*found["score"]}) == (30, 6, {1})


def test_a_server_without_cache_or_settings_needs_no_option_for_a_small_graph(
    refusing, monkeypatch
):
    for refused in (lambda: refusing.conf.get("spark.task.cpus", None), refusing.range(1).cache):
        with pytest.raises(Exception, match="SERVERLESS"):
            refused()
    monkeypatch.setattr(reading, "SMALL_BYTES", 0)
    links, expected = refusing.createDataFrame(LINKS), rows(local.score(LINKS, index="ra"))
    for engine in ("kernel", "join"):
        assert rows(pe_spark.score(links, index="ra", engine=engine)) == expected


def test_such_a_server_keeps_a_large_graph_in_scratch(refusing, as_if_large, tmp_path):
    links = refusing.createDataFrame(LINKS)
    with pytest.raises(InputError, match="Give `scratch` a folder"):
        pe_spark.score(links)
    with pe_spark.Graph(links, scratch=str(tmp_path)) as graph:
        assert rows(graph.recommend()) == rows(local.score(LINKS))
        assert any(tmp_path.iterdir())
    assert not any(tmp_path.iterdir())


def test_the_estimator_fits(spark):
    model = LinkPredictor(index="ra").fit(spark.createDataFrame(LINKS))
    found = model.transform(spark.createDataFrame(LINKS))
    assert rows(found) == rows(local.score(LINKS, pairs=LINKS, index="ra"))


@pytest.mark.exhaustive
def test_an_executor_is_lost_before_the_action(spark, as_if_large):
    scores = pe_spark.score(spark.createDataFrame(LINKS), index="ra")
    family = psutil.Process(int(os.environ["SERVER_PID"])).children(recursive=True)
    next(filter(is_executor, family)).kill()
    assert rows(scores) == rows(local.score(LINKS, index="ra"))
