"""MLlib's implicit ALS. With EDGES OUT ALPHA REG it writes each user's top 20 new items.

With EDGES OUT alone, it tunes those two on a tenth of the links, and writes what it found as JSON.
"""

import json
import sys
from pathlib import Path

from pyspark.ml.recommendation import ALS
from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

TOP, ASKED = 20, 100
"""ALS cannot leave out a user's own items, so it is asked for more."""
GRID = [(10, 0.1), (40, 0.1), (40, 1.0), (100, 1.0)]

spark = SparkSession.builder.config("spark.sql.shuffle.partitions", 4).getOrCreate()
links = spark.read.csv(sys.argv[1], "user int, item int", sep="\t", header=True)
links = links.withColumn("rating", F.lit(1.0)).cache()


def lists(known, alpha, regularisation, users=None):
    als = ALS(rank=64, implicitPrefs=True, alpha=alpha, regParam=regularisation, seed=0)
    model = als.setNumBlocks(2).fit(known)
    found = (
        model.recommendForUserSubset(users, ASKED) if users else model.recommendForAllUsers(ASKED)
    )
    new = found.select("user", F.inline("recommendations")).join(known, ["user", "item"], "anti")
    rank = F.row_number().over(Window.partitionBy("user").orderBy(F.desc("rating")))
    return new.withColumn("rank", rank).where(F.col("rank") <= TOP)


if len(sys.argv) > 3:
    best = lists(links, *map(float, sys.argv[3:])).toDF("src", "dst", "score", "rank")
    best.write.mode("overwrite").parquet(sys.argv[2])
else:
    known, hidden = (part.cache() for part in links.randomSplit([0.9, 0.1], seed=0))
    hidden, recalls = hidden.where("user % 10 = 0"), {}
    for settings in GRID:
        found = lists(known, *settings, hidden.select("user").distinct())
        hits = hidden.join(found, ["user", "item"], "left").groupBy("user")
        shares = hits.agg((F.count("rank") / F.count("*")).alias("share"))
        recalls[settings] = round(shares.agg(F.mean("share")).first()[0], 4)
    tuned = {"best": max(recalls, key=recalls.get), "tried": str(recalls)}
    Path(sys.argv[2]).write_text(json.dumps(tuned))
spark.stop()
