"""Files that Spark's own readers fail on are read by Python, or get a clear error."""

import gzip

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from pe_spark import InputError

TEXT, PAIRS = b"src,dst\n1,2\n2,3\n", [(1, 2), (2, 3)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain.csv.GZ", TEXT),
        ("plain.csv.BZ2", TEXT),
        ("packed.csv.GZ", gzip.compress(TEXT)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_misnamed_gzip(read_on_either, name, content):
    assert read_on_either(content, name) == PAIRS


def test_gzip_may_be_padded_with_zeros(read):
    assert read(gzip.compress(TEXT) + bytes(512), "block.csv.gz") == PAIRS


def test_gzip_that_was_cut_is_still_refused(read_on_either):
    content = gzip.compress(b"".join(b"%d,%d\n" % (n, n + 1) for n in range(1, 200_000)), 1)
    with pytest.raises(InputError, match=r"cut\.csv\.gz cannot be read"):
        read_on_either(content[:-100], "cut.csv.gz")


@pytest.mark.parametrize(("codec", "kind"), [("brotli", "float64"), ("snappy", "float16")])
def test_parquet_with_a_codec_or_type_that_spark_lacks(read_on_either, tmp_path, codec, kind):
    table = pa.table({"src": [1, 2], "dst": [2, 3], "w": np.array([0.5, 2], kind)})
    parquet.write_table(table, tmp_path / "links.parquet", compression=codec)
    rows = read_on_either(tmp_path / "links.parquet", weight_column="w")
    assert rows == [(1, 2, 0.5), (2, 3, 2)]
