"""The public functions on Spark, and the arguments that they share with `pe_spark.local`."""
