"""Each node's ten best by resource allocation, as a practised user of PySpark would write it."""

import os
import sys
import time
from pathlib import Path

from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

edges, output = sys.argv[1:]
settings = {
    "spark.driver.memory": "12g",
    "spark.sql.shuffle.partitions": 4 * len(os.sched_getaffinity(0)),
    "spark.ui.enabled": "false",
}
spark = SparkSession.builder.master("local[*]").config(map=settings).getOrCreate()

started = time.perf_counter()
rows = spark.read.csv(edges, "a long, b long", sep="\t", comment="#").where("a != b")
arcs = rows.union(rows.select("b", "a")).distinct().cache()
degrees = arcs.groupBy(F.col("a").alias("via")).agg(F.count("*").alias("degree"))
first = arcs.toDF("src", "via").join(F.broadcast(degrees), "via")
paths = first.join(arcs.toDF("via", "dst"), "via").where("src != dst")
sums = paths.groupBy("src", "dst").agg(F.sum(1 / F.col("degree")).alias("score"))
unlinked = sums.join(arcs.toDF("src", "dst"), ["src", "dst"], "left_anti")
rank = F.row_number().over(Window.partitionBy("src").orderBy(F.desc("score"), "dst"))
unlinked.withColumn("rank", rank).where("rank <= 10").write.parquet(output)
Path(output).with_suffix(".seconds").write_text(str(time.perf_counter() - started))
