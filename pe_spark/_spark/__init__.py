"""The Spark runner: reads, builds and scores in the executors' tasks. Start at `runner.py`."""

from importlib.util import find_spec

from pe_spark._base.errors import InputError

if find_spec("pyspark") is None:
    raise InputError("This needs Spark. Install it with: pip install 'pe-spark[spark]'")
