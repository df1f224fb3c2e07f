"""Tables in a Hive metastore, kept by Derby in the working folder."""

import json
import os
import sys

import pytest
import services
from processes import PE_SPARK, environment, rows_in, run
from quick_spark import QUICK_QUERIES
from stores import Disk, Store

pytestmark = pytest.mark.slow

MAKES_A_TABLE = """
import sys
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", False)
spark = spark.enableHiveSupport().getOrCreate()
spark.read.csv(sys.argv[1], header=True).write.saveAsTable("links")
"""

# One session, as a later job would have, and the command line within it.
IN_ONE_SESSION = """
import json, sys, tomllib
from pyspark.sql import SparkSession
from pe_spark._cli.main import main
from pe_spark._spark.session import LazySession

edges, config = sys.argv[1:]
spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", False)
spark = spark.config(map=tomllib.load(open(config, "rb"))["spark"])
spark = spark.enableHiveSupport().getOrCreate()
LazySession._start, LazySession.stop = lambda _: spark, lambda _: None

def score(*arguments):
    try:
        main(["score", *arguments])
    except SystemExit as ended:
        return ended.code

def top(count, *output):
    return score(edges, f"--top={count}", "--overwrite", "--output", *output)

def detail(name):
    return spark.sql(f"DESCRIBE DETAIL {name}").first()
"""

READS_AND_REPLACES = """
rows = sorted(spark.table("scores").collect())
spark.range(1).write.saveAsTable("theirs")
codes = [
    score(edges, "--output=table:scores"),
    score(edges, "--output=table:scores", "--top=3"),
    score(edges, "--output=table:theirs", "--overwrite"),
    score("table:default.scores", "--output=table:Scores", "--overwrite"),
    score(edges, "--output=table:missing.scores"),
    score(edges, "--output=table:scores", "--top=3", "--overwrite"),
]
print(json.dumps([rows, codes]))
"""

MAINTAINS = """
import glob, os

assert score(edges, "--all", "--output=table:scores") == 0
spark.sql("COMMENT ON TABLE scores IS 'Suggestions'")
spark.sql('''ALTER TABLE scores SET TBLPROPERTIES
    ('team' = 'graphs', 'delta.checkpointInterval' = '1', 'delta.checkpointPolicy' = 'v2')''')
for file in sorted(glob.glob("spark-warehouse/scores/_delta_log/*.json"))[:2]:
    os.remove(file)
spark._jvm.org.apache.spark.sql.delta.DeltaLog.clearCache()
assert not any(row.userMetadata for row in spark.sql("DESCRIBE HISTORY scores").collect())
assert top(4, "table:scores") == 0
kept = detail("scores")
assert (kept.description, kept.properties["team"]) == ("Suggestions", "graphs")
assert top(5, "spark-warehouse/scores", "--output-format=delta") == 0
assert len(spark.table("scores").collect()) == 5
"""

DEFINES = """
spark.sql('''CREATE TABLE owned (note STRING, rank INT, src STRING NOT NULL COMMENT 'Who',
    dst STRING, score DOUBLE) USING delta PARTITIONED BY (rank)''')
spark.sql("ALTER TABLE owned ADD CONSTRAINT few CHECK (rank < 4)")
schema = spark.table("owned").schema
spark.conf.set("spark.sql.sources.partitionOverwriteMode", "dynamic")
assert [top(count, "table:owned") for count in (3, 4, 2)] == [0, 2, 0]
assert spark.table("owned").schema == schema
assert sorted((r.rank, r.note) for r in spark.table("owned").collect()) == [(1, None), (2, None)]
assert "delta.constraints.few" in detail("owned").properties
spark.sql("ALTER TABLE owned SET TBLPROPERTIES ('delta.appendOnly' = 'true')")
assert top(1, "table:owned") == 2
"""


@pytest.fixture
def expected(data, tmp_path):
    run([*PE_SPARK, "score", data / "les-miserables.csv", "--output", tmp_path / "expected"])
    return rows_in(tmp_path / "expected")


@pytest.mark.exhaustive
def test_an_input_table_is_found_in_the_metastore(data, expected, tmp_path):
    run([sys.executable, "-c", MAKES_A_TABLE, data / "les-miserables.csv"], tmp_path)
    run([*PE_SPARK, "score", "table:links", "--output", "out"], tmp_path)
    assert rows_in(tmp_path / "out") == expected


@pytest.fixture
def with_delta(tmp_path):
    """The environment and the --config of Spark 3.5, for which there is a Delta Lake."""
    spark3 = services.fetched("spark3")
    path = os.pathsep.join(filter(None, [str(spark3), os.environ.get("PYTHONPATH")]))
    env = environment(PYTHONPATH=path, SPARK_HOME=spark3 / "pyspark")
    settings = {
        "spark.driver.extraClassPath": f"{services.fetched('jars/delta')}/*",
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
    }
    return env, Store("", settings | QUICK_QUERIES).config_in(tmp_path)


@pytest.mark.exhaustive
def test_a_table_keeps_its_properties_and_schema_through_upkeep(data, with_delta, tmp_path):
    env, config = with_delta
    script = IN_ONE_SESSION + MAINTAINS + DEFINES
    said = run([sys.executable, "-c", script, data / "les-miserables.csv", config], tmp_path, env)
    for message in ("breaks a constraint of table:owned", "is append-only"):
        assert message in said.stderr


def test_an_output_table_gets_one_commit_a_run(data, expected, with_delta, tmp_path):
    (env, config), edges = with_delta, data / "les-miserables.csv"
    run([*PE_SPARK, "score", edges, "--output", "table:scores", "--config", config], tmp_path, env)

    later = run(
        [sys.executable, "-c", IN_ONE_SESSION + READS_AND_REPLACES, edges, config], tmp_path, env
    )
    rows, codes = json.loads(later.stdout.splitlines()[-1])
    assert list(map(tuple, rows)) == expected
    assert codes == [0, 2, 2, 2, 2, 0], later.stderr
    for said in ("up to date", "Add --overwrite", "did not write", "also an input", "Create it"):
        assert said in later.stderr

    warehouse = Disk(str(tmp_path / "spark-warehouse"))
    commits = list(warehouse.delta("scores").history())
    assert [json.loads(c["userMetadata"])["counts"]["rows"] for c in commits] == [3, len(expected)]
    assert len(warehouse.delta_rows("scores")) == 3
    assert warehouse.names("") == ["scores", "theirs"]
