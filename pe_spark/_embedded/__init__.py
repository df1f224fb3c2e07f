"""The runner that needs no Spark: Arrow and threads, in this process."""
