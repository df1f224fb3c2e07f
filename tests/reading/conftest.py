"""One way to call either runner's reader, so that one body of tests runs on both."""

import os

import pytest

from pe_spark._embedded import reading as embedded
from pe_spark._read.options import ReadOptions
from pe_spark._read.wanted import ReadRequest, Times


class Reader:
    """Gives rows as tuples, and keeps the last `facts`. Text with a line break is a file's."""

    def __init__(self, folder):
        self.folder, self.facts = folder, None

    def __call__(self, source, name="links.csv", time=False, ends=None, **options):
        if isinstance(source, bytes) or (isinstance(source, str) and "\n" in source):
            path = self.folder / name
            path.write_bytes(source if isinstance(source, bytes) else source.encode())
            source = path
        keys = {"like", "side", "are_links", "are_negatives"} & options.keys()
        of_list = {key: options.pop(key) for key in keys}
        reading = ReadOptions.of(options)
        wanted = (
            ReadRequest.list_of(reading, ends, **of_list)
            if ends
            else ReadRequest(reading, times=Times.NEEDED if time else Times.UNUSED)
        )
        self.facts, rows = self.rows(source, wanted)
        assert self.facts.count == len(rows)
        return rows

    def rows(self, source, wanted):
        rows = embedded.read_rows(source, wanted, embedded.Room(threads=2))
        batches = list(embedded.batches_of(rows))
        assert all(batch.schema == rows.conversion.schema for batch in batches)
        return rows.facts, [tuple(row.values()) for batch in batches for row in batch.to_pylist()]


class SparkReader(Reader):
    def __init__(self, folder, spark):
        super().__init__(folder)
        self.spark, self.obstacle, self.used_executors = spark, None, None

    def rows(self, source, wanted):
        from pe_spark._spark.reading import read_rows
        from pe_spark._spark.workspace import Workspace

        # Under Connect, executors read only what they have a place to store.
        scratch = f"{self.folder}-scratch" if "SPARK_REMOTE" in os.environ else None
        with Workspace(self.spark, cache=False, scratch=scratch) as workspace:
            vars(workspace)["obstacle"] = self.obstacle
            rows = read_rows(source, wanted, workspace)
            self.used_executors = not rows.are_on_driver
            return rows.facts, [tuple(row) for row in rows.frame.collect()]


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


@pytest.fixture
def read_on_spark(spark, tmp_path, monkeypatch):
    """No file counts as small, so the executors read all that they can."""
    monkeypatch.setattr("pe_spark._spark.reading.SMALL_BYTES", 0)
    return SparkReader(tmp_path, spark)


@pytest.fixture(params=["embedded", pytest.param("spark", marks=pytest.mark.spark)])
def read_on_both(request):
    return request.getfixturevalue("read" if request.param == "embedded" else "read_on_spark")


@pytest.fixture(
    params=["embedded", pytest.param("spark", marks=[pytest.mark.spark, pytest.mark.slow])]
)
def read_on_either(request):
    """For what Spark is unlikely to change, and so runs there only among the slow tests."""
    return request.getfixturevalue("read" if request.param == "embedded" else "read_on_spark")
