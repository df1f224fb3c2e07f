"""The runner on Spark, and the self-join engine that defines the scores."""
