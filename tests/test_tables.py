"""Both runners' tables write the same files."""

import random
import signal
import subprocess
import sys
import threading

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pe_spark._base.files import LocalLocation
from pe_spark._embedded import sorting
from pe_spark._embedded.table import EmbeddedTable, read_table

IDS = ["a", "", " b ", "#c", 'say "hi"', "x,y", "two\nlines", "cr\rhere", "=1+1", " @x", "-7"]
IDS += ["-7.5", "-7x", "-7\n", "\tt", "é", "\U0001f600", "\uffee", "back\\slash", "'q", "\n=a"]
SCORES = [0.0, 1.0, -2.5, 1e-3, 9.5e-4, 1e-4, -1.25e-5, 1e-6, 1.5e-7, 1e-300, 9999999.5, 1e7]
SCORES += [12345678.5, 1e8, -1.2e9, 1e10, 1.5e21, 100.0, 1 / 3, float("inf"), None]


def embedded(rows, tasks=3):
    batches = rows.to_batches(7)
    return EmbeddedTable(rows.schema, [lambda n=n: batches[n::tasks] for n in range(tasks)], 2)


def random_rows(count):
    draw = random.Random(1)
    pairs = draw.sample([(a, f"n{b}") for a in range(60) for b in range(60)], count)
    rows = [{"src": a, "dst": b, "score": draw.randrange(9) / 4, "side": "left"} for a, b in pairs]
    return pa.Table.from_pylist(rows)


@pytest.mark.parametrize("escape", [True, False])
def test_both_runners_write_the_same_csv(spark, tmp_path, escape):
    from pe_spark._spark.table import SparkTable

    rows = list(zip(IDS, reversed(IDS), SCORES, range(len(IDS)), strict=True))
    frame = spark.createDataFrame(rows, "src string, dst string, score double, rank int")
    tables = {"spark": SparkTable(frame), "embedded": embedded(SparkTable(frame).collect())}
    for name, table in tables.items():
        counts = table.write_csv(LocalLocation(str(tmp_path / name)), ["src", "rank"], escape)
        assert counts == (len(IDS), 12 * escape)
    written = [(tmp_path / name / "rows.csv").read_bytes() for name in tables]
    assert written[0].split(b"\n") == written[1].split(b"\n")


@pytest.mark.parametrize("count", [0, 200])
def test_both_runners_write_the_same_best_rows(spark, tmp_path, count):
    from pe_spark._spark.arrow import distribute
    from pe_spark._spark.table import SparkTable

    rows = random_rows(200).slice(0, count)
    large = rows.set_column(1, "dst", rows["dst"].cast(pa.large_string()))
    tables = {"spark": SparkTable(distribute(spark, rows)), "embedded": embedded(large)}
    for name, table in tables.items():
        assert table.best(30).write_parquet(LocalLocation(str(tmp_path / name))) == min(count, 30)
    first, second = (pq.read_table(tmp_path / name) for name in tables)
    assert first.equals(second)
    assert first.column_names == ["src", "dst", "score", "rank", "side"]
    expected = sorted(rows.to_pylist(), key=lambda row: (-row["score"], row["src"], row["dst"]))
    assert first.drop_columns("rank").to_pylist() == expected[:30]


def test_rows_that_outgrow_memory_are_sorted_through_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "ROWS_IN_MEMORY", 256)
    rows, parts = random_rows(3000), LocalLocation(str(tmp_path / "parts"))
    assert embedded(rows, tasks=40).write_parquet(parts) == 3000
    stored = read_table(parts, rows.schema, 2)
    assert stored.write_csv(LocalLocation(str(tmp_path / "csv")), ["dst", "src"], True) == (3000, 0)
    expected = sorted(rows.to_pylist(), key=lambda row: (row["dst"], row["src"]))
    lines = (tmp_path / "csv/rows.csv").read_text().splitlines()
    assert lines[1:] == [",".join(map(str, row.values())) for row in expected]
    assert [path.name for path in (tmp_path / "csv").iterdir()] == ["rows.csv"]
    assert stored.head(["dst", "src"], 5).to_pylist() == expected[:5]
    assert stored.count() == len(stored.collect()) == 3000


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_a_signal_or_a_failure_stops_the_other_tasks(error):
    [batch], running, finished = random_rows(1).to_batches(), threading.Event(), []

    def long():
        for _ in range(60_000):
            running.set()
            threading.Event().wait(0.001)
            yield batch
        finished.append(True)

    def stopping():
        running.wait()
        if error is ZeroDivisionError:
            raise error
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        return []

    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(error):
            EmbeddedTable(batch.schema, [long, stopping], 2).best(1).collect()
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert not finished


def test_writing_needs_neither_pandas_nor_spark(tmp_path):
    rows = random_rows(20)
    pq.write_table(rows, tmp_path / "a.parquet")
    program = """
import sys, pyarrow.parquet as pq
import pe_spark._write.scores
import pe_spark._embedded.sorting as sorting
from pe_spark._base.files import LocalLocation
from pe_spark._embedded.table import read_table
here, sorting.ROWS_IN_MEMORY = LocalLocation("."), 4
table = read_table(here, pq.ParquetFile("a.parquet").schema_arrow, 2)
table.best(9).write_parquet(here / "parts")
table.write_csv(here / "csv", ["src"], True)
assert not {"pandas", "pyspark"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
