"""The least that a Spark job does: reads a file of links, and writes it as Parquet."""

import sys

from pyspark.sql import SparkSession

spark = SparkSession.builder.getOrCreate()
spark.read.csv(sys.argv[1], header=True).write.mode("overwrite").parquet(sys.argv[2])
spark.stop()
