"""How Parquet files are divided among the tasks that read them."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pe_spark import InputError
from pe_spark._base.files import local_location
from pe_spark._read import reader
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.options import ReadOptions
from pe_spark._read.sources import find_files
from pe_spark._read.wanted import ReadRequest


def write(file, first, stop, **options):
    ids = np.arange(first, stop)
    pq.write_table(pa.table({"src": ids, "dst": ids + 1}), file, **options)


def scan_of(folder):
    files = find_files(local_location(str(folder)))
    return reader.parse(files, ReadRequest(ReadOptions.of({}))).scan


def sources_in(scan):
    return [src for chunk in scan.chunks([0]) for src in chunk(RowTally()).columns[0].to_pylist()]


@pytest.mark.parametrize("seed", range(10))
def test_every_row_is_in_one_share_and_the_shares_are_even(tmp_path, seed):
    random = np.random.default_rng(seed)
    bounds = np.sort([0, *random.integers(1000, size=5), 1000, 1000])
    for number in range(len(bounds) - 1):
        file, group = tmp_path / f"{number}.parquet", int(random.integers(1, 21))
        write(file, bounds[number], bounds[number + 1], row_group_size=group)
    cores = int(random.integers(1, 9))
    shares = [sources_in(scan) for scan in scan_of(tmp_path).shares(150, cores)]
    assert [src for share in shares for src in share] == [*range(1000)]
    assert len(shares) % cores == 0
    assert max(map(len, shares)) <= min(150, 1000 / cores) + 20


def test_a_file_that_grew_is_not_read_in_part(tmp_path):
    write(tmp_path / "0.parquet", 0, 10, row_group_size=5)
    first, _ = scan_of(tmp_path).shares(100, 2)
    write(tmp_path / "0.parquet", 0, 15, row_group_size=5)
    with pytest.raises(InputError, match=r"0\.parquet changed while it was read"):
        sources_in(first)
