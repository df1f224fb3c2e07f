"""Tables in a Hive metastore, kept by Derby in the working folder."""

import json
import os
import sys

import pytest
import services
from processes import PE_SPARK, environment, rows_in, run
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
READS_AND_REPLACES = """
import json, sys, tomllib
from pyspark.sql import SparkSession
from pe_spark._cli.main import main
from pe_spark._runners.spark.session import LazySession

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


@pytest.fixture
def expected(data, tmp_path):
    run([*PE_SPARK, "score", data / "les-miserables.csv", "--output", tmp_path / "expected"])
    return rows_in(tmp_path / "expected")


def test_an_input_table_is_found_in_the_metastore(data, expected, tmp_path):
    run([sys.executable, "-c", MAKES_A_TABLE, data / "les-miserables.csv"], tmp_path)
    run([*PE_SPARK, "score", "table:links", "--output", "out"], tmp_path)
    assert rows_in(tmp_path / "out") == expected


def test_an_output_table_gets_one_commit_a_run(data, expected, tmp_path):
    """On Spark 3.5, for which there is a Delta Lake."""
    spark3, edges = services.fetched("spark3"), data / "les-miserables.csv"
    path = os.pathsep.join(filter(None, [str(spark3), os.environ.get("PYTHONPATH")]))
    env = environment(PYTHONPATH=path, SPARK_HOME=spark3 / "pyspark")
    settings = {
        "spark.driver.extraClassPath": f"{services.fetched('jars/delta')}/*",
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.sql.shuffle.partitions": "2",
    }
    config = Store("", settings).config_in(tmp_path)
    run([*PE_SPARK, "score", edges, "--output", "table:scores", "--config", config], tmp_path, env)

    later = run([sys.executable, "-c", READS_AND_REPLACES, edges, config], tmp_path, env)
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
