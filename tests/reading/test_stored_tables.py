"""Parquet, partition folders, lakes, and folders of many parts."""

import datetime
import json
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from reading_samples import text

from pe_spark import InputError
from pe_spark._base.files import local_location
from pe_spark._embedded.reading import Room, batches_of, read_rows
from pe_spark._read.options import ReadOptions
from pe_spark._read.sources import find_files
from pe_spark._read.wanted import ReadRequest
from pe_spark._tasks.space import Space

DAY = 86400


@pytest.fixture(params=["Python", "Spark"])
def read_by_either_reader(request, read_on_spark, monkeypatch):
    """The executors' Python opens local Parquet, and Spark's own reader any other."""
    if request.param == "Spark":
        monkeypatch.setattr("pe_spark._spark.reading._shares", lambda *_: [])
    return read_on_spark


@pytest.fixture
def put(tmp_path):
    """Writes text, or columns as Parquet, into one folder, which it returns."""

    def write(name, content=None, **columns):
        path = tmp_path / "table" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content) if content is not None else pq.write_table(pa.table(columns), path)
        return tmp_path / "table"

    return write


def test_columns_that_are_not_used_may_have_any_type(read_on_both, put):
    put(
        "a.parquet",
        src=pa.array([1], pa.int32()),
        dst=pa.array([2], pa.uint8()),
        seen=pa.array([1], pa.timestamp("ns")),
        key=[uuid.UUID(int=5).bytes],
        clock=[datetime.time(1)],
        note=[1],
    )
    folder = put("b.parquet", note=["x"], dst=[2**40], src=[2])
    assert sorted(read_on_both(folder)) == [(1, 2), (2, 2**40)]


def test_times_of_every_type_agree(read_on_both, put):
    stamps = {
        "nanoseconds": pa.array([DAY * 10**9 + 500_000_123], pa.timestamp("ns")),
        "zoned": pa.array([DAY * 10**3 + 500], pa.timestamp("ms", "+09:00")),
        "naive": pa.array([DAY * 10**6 + 500_000], pa.timestamp("us")),
        "date": pa.array([datetime.date(1970, 1, 2)]),
    }
    for name, time in stamps.items():
        folder = put(f"{name}.parquet", src=[name], dst=["x"], time=time)
    times = {src: time for src, _, time in read_on_both(folder, time=True)}
    assert times == dict.fromkeys(stamps, DAY + 0.5) | {"date": DAY}


def test_a_file_that_lacks_an_end_has_bad_rows(read_on_either, put):
    put("a.parquet", src=[1], dst=[2])
    with pytest.raises(InputError, match=r"b.parquet has a row with a missing end: '3, '"):
        read_on_either(put("b.parquet", src=[3]))


def test_sparks_own_reader_judges_parquet_as_python_does(read, read_on_spark, put, monkeypatch):
    """It reads what Python cannot open, such as files on HDFS."""
    monkeypatch.setattr("pe_spark._spark.reading._shares", lambda *_: [])
    put("a.parquet", src=[1, 2, 3], dst=[9] * 3, w=[1.5, -1, float("nan")], time=[5, 6, 7])
    folder = put("b.parquet", src=[4], w=[1.0], time=[8])
    with pytest.raises(InputError, match=r"has a row with a missing end: '4, , 1'"):
        read_on_spark(folder)
    options = {"weight_column": "w", "time": True, "skip_bad_rows": True}
    assert read_on_spark(folder, **options) == read(folder, **options)
    assert (read_on_spark.facts.skipped, read_on_spark.used_executors) == (2, True)


def test_partition_values_are_spellings_and_loose_files_count(read_on_both, put):
    put("src=007/a.parquet", dst=["a"])
    put("src=7/a.parquet", dst=["b"])
    put("src=x%2Fy+z/a.parquet", dst=["c"])
    rows = read_on_both(put("late.parquet", src=["8"], dst=["d"]))
    assert sorted(rows) == [("007", "a"), ("7", "b"), ("8", "d"), ("x/y+z", "c")]


def test_a_glob_keeps_the_time_of_its_folders(read_on_either, put):
    put("date=1970-01-02/a.parquet", src=[1], dst=[2])
    folder = put("date=1970-01-03/a.parquet", src=[2], dst=[3])
    rows = read_on_either(folder / "date=*/*.parquet", time=True)
    assert sorted(rows) == [(1, 2, DAY), (2, 3, 2 * DAY)]


@pytest.mark.parametrize(
    ("key", "header", "row"),
    [
        ("src", "dst\n", "{}\n"),
        ("src", "", "{}\n"),
        ("src", "weight,dst\n", "0.5,{}\n"),
        ("user", "item,rating\n", "{},5\n"),
    ],
)
def test_partitioned_text_may_have_an_end_in_its_folders(read, put, key, header, row):
    put(f"{key}=1/a.csv", header + row.format(2) + row.format(3))
    folder = put(f"{key}=2/a.csv", header + row.format(3))
    assert sorted(read(folder)) == [(1, 2), (1, 3), (2, 3)]


def test_partitioned_text_that_could_be_read_two_ways_is_asked_about(read_on_both, put):
    put("src=1/day=1970-01-02/a.csv", "2,7\n3,7\n")
    folder = put("src=2/day=1970-01-03/a.csv", "3,9\n")
    with pytest.raises(InputError, match="--source-column"):
        read_on_both(folder)
    rows = read_on_both(folder, source_column="src", target_column="1", time=True)
    assert sorted(rows) == [(1, 2, DAY), (1, 3, DAY), (2, 3, 2 * DAY)]


def test_other_partition_columns_do_not_disturb_text(read, put):
    put("region=eu/a.csv", "a,b\n1,2\n")
    assert sorted(read(put("region=us/a.csv", "a,b\n2,3\n"))) == [(1, 2), (2, 3)]
    put("src=1/a.jsonl", '{"dst": 2}\n')
    assert read(put("src=2/a.jsonl", '{"dst": 3}\n') / "src=*") == [(1, 2), (2, 3)]


def test_a_delta_table_has_only_its_live_rows(read_on_either, tmp_path):
    def files():
        return [file.path for file in find_files(local_location(str(tmp_path))).files]

    write_deltalake(tmp_path, pa.table({"Src": ["9"], "dst": [9]}), partition_by="Src")
    rows = pa.table({"Src": ["007", "7", "8"], "dst": [1, 2, 3]})
    write_deltalake(tmp_path, rows, mode="overwrite")
    before = files()
    DeltaTable(tmp_path).delete("\"Src\" = '8'")
    assert files() != before
    assert sorted(read_on_either(tmp_path)) == [("007", "1"), ("7", "2")]


@pytest.mark.parametrize(
    ("mark", "message"),
    [
        ("metadata/v1.metadata.json", "Iceberg table.*table:NAME"),
        (".hoodie/hoodie.properties", "Hudi table.*table:NAME"),
        ("_delta_log/0.json", "Delta table"),
    ],
)
def test_the_files_of_a_table_are_never_read_bare(read, put, mark, message):
    put("data/day=1/a.parquet", src=[1], dst=[2])
    folder = put(mark, "{}")
    for path in (folder, folder.parent, folder / "data", folder / "data/*/*.parquet"):
        with pytest.raises(InputError, match=message):
            read(path)


def test_a_stream_gives_only_the_files_that_it_committed(read, put):
    def log(*names):
        return "v1\n" + text(
            [json.dumps({"path": f"file:///old/{n}", "action": "add"})] for n in names
        )

    for number, name in enumerate(["a", "b c", "failed"]):
        put(name, src=[number], dst=[9])
    put("_spark_metadata/0", log("failed"))
    put("_spark_metadata/9.compact", log("a"))
    assert read(put("_spark_metadata/10", log("b%20c"))) == [(0, 9), (1, 9)]


def test_ids_of_unusual_types(read):
    def ids(values, kind):
        return read(pa.table({"src": pa.array(values, kind), "dst": pa.array(values, kind)}))[0][0]

    assert ids([2**64 - 1], pa.uint64()) == Decimal(2**64 - 1)
    assert ids(["a"], pa.large_string()) == ids(["a"], pa.dictionary(pa.int8(), pa.string())) == "a"


def test_the_driver_reads_for_executors_that_lack_the_package(read_on_spark, put, spark):
    read_on_spark.obstacle = "no pyarrow"
    frame = spark.sql("select 1 src, 2 dst, '1970-01-02' day")
    for source in (
        put("a.parquet", src=[1], dst=[2], day=["1970-01-02"]),
        "1,2,1970-01-02\n",
        frame,
    ):
        assert read_on_spark(source, time=True) == [(1, 2, DAY)]
        assert not read_on_spark.used_executors


def test_both_readers_of_the_executors_take_folders_and_any_type(read_by_either_reader, put):
    stamps = pa.array([DAY * 10**9 + 123], pa.timestamp("ns"))
    put("src=007/a.parquet", dst=pa.array([2], pa.uint8()), time=stamps, clock=[datetime.time(1)])
    folder = put("late.parquet", src=["8"], dst=[3.0], time=[datetime.date(1970, 1, 3)])
    rows = read_by_either_reader(folder, time=True, bipartite=True)
    assert sorted(rows) == [("007", 2, DAY), ("8", 3, 2 * DAY)]
    assert read_by_either_reader.used_executors


def test_a_data_frames_unused_columns_may_have_any_type(read_on_spark, spark):
    others = "map(1, 2) m, struct(1) s, array(1) a, null n, interval 1 year i"
    assert read_on_spark(spark.sql(f"select 1 src, 2 dst, {others}")) == [(1, 2)]


def test_the_times_of_a_data_frame_do_not_depend_on_the_zone(read_on_spark, spark):
    frame = spark.sql(
        "select 1 src, 2 dst, date'1970-01-02' d, timestamp_ntz'1970-01-02 00:00:00.5' n"
    )
    zone = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    try:
        times = [read_on_spark(frame, time=True, time_column=name)[0][2] for name in "dn"]
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)
    assert times == [DAY, DAY + 0.5]


@pytest.mark.parametrize("header", ["", "src,dst\n"])
def test_many_parts_are_read_in_order(read, put, header):
    links = [(n, n + step) for n in range(300) for step in (1, 5)]
    for n in range(300):
        folder = put(f"part-{n:03}", header + text(links[2 * n : 2 * n + 2], ","))
    assert read(folder) == links


def test_a_late_part_of_another_kind_is_noticed(read, put):
    for n in range(100):
        folder = put(f"part-{n:03}", f"{n},{n + 1}\n")
    put("part-050", "dst,src\n51,50\n")
    with pytest.raises(InputError, match=r"part-050 .* do not have the same columns"):
        read(folder)
    put("part-050", "50,51\n")
    put("part-060", "60,61\n7,\n")
    with pytest.raises(InputError, match="part-060 has a row with a missing end"):
        read(folder)


def test_a_header_that_a_hundred_parts_repeat_is_no_link(read, put):
    for n in range(100):
        folder = put(f"part-{n:03}", "hero,foe\nThor,Loki\n")
    with pytest.raises(InputError, match="--header"):
        read(folder)


def test_rows_beyond_the_budget_leave_memory_and_come_back(tmp_path):
    ends = np.arange(1_500_000)
    pq.write_table(pa.table({"src": ends, "dst": ends + 1}), tmp_path / "g")
    before = pa.total_allocated_bytes()
    rows = read_rows(tmp_path / "g", ReadRequest(ReadOptions()), Room(Space(10 << 20)))
    assert pa.total_allocated_bytes() - before < 6 << 20
    for _ in range(2):
        assert np.array_equal(np.concatenate([b["dst"] for b in batches_of(rows)]), ends + 1)


def test_rows_beyond_the_budget_go_to_the_folder_that_was_given(tmp_path):
    pq.write_table(pa.table({"src": [1, 2], "dst": [2, 3]}), tmp_path / "g")
    with pytest.raises(InputError, match="missing: No such file"):
        read_rows(
            tmp_path / "g",
            ReadRequest(ReadOptions()),
            Room(Space(0, f"{tmp_path}/missing")),
        )


def test_small_input_reaches_spark_through_the_driver(read_on_spark, monkeypatch, spark):
    monkeypatch.setattr("pe_spark._spark.reading.SMALL_BYTES", 1 << 20)
    links = [(n, n + 2) for n in range(1, 25_000)]
    limit = "spark.sql.execution.arrow.localRelationThreshold"
    before = spark.conf.get(limit)
    assert sorted(read_on_spark(text(links))) == links
    assert not read_on_spark.used_executors
    assert spark.conf.get(limit) == before
