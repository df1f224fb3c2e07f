"""The Python functions: one set that returns Spark DataFrames, and one that returns pandas."""
