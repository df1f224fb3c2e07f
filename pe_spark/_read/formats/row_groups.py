"""Divides the row groups of Parquet files into scans that tasks can read apart."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from pe_spark._read.formats.columnar import (
    ColumnarFile,
    ColumnarScan,
    RowGroups,
    open_columnar,
)

_USUAL_CODECS = {"UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD"}
"""Those that every Spark has too. The joins read the same files through Spark."""


def split_scan(scan: ColumnarScan, rows_each: int, cores: int) -> list[ColumnarScan]:
    """Returns scans that have each row once, or none if there is no row or an unusual codec.

    They have about equally many rows, and about `rows_each` at most, as far as the row groups
    allow. Each of the `cores` gets equally many scans.
    """
    sizes = []
    for part in scan.parts:
        groups = _row_groups(part)
        codecs = {g.column(n).compression for g in groups[:1] for n in range(g.num_columns)}
        if codecs - _USUAL_CODECS:
            return []
        sizes.append([group.num_rows for group in groups])
    total = sum(sum(own) for own in sizes)
    if not total:
        return []

    count, before = cores * -(-total // (rows_each * cores)), 0
    shares: dict[int, list[ColumnarFile]] = defaultdict(list)
    for part, own in zip(scan.parts, sizes, strict=True):
        numbers = defaultdict(list)
        for number, size in enumerate(own):
            if size:
                # A row group goes to the share in which its middle row falls.
                numbers[(before + size // 2) * count // total].append(number)
            before += size
        for share, chosen in numbers.items():
            shares[share].append(part._replace(row_groups=RowGroups(chosen, sum(own))))
    return [replace(scan, parts=parts) for parts in shares.values()]


def _row_groups(part: ColumnarFile) -> list[Any]:
    """Returns what the file's footer says of each row group."""
    with part.file.seekable() as stream:
        footer = open_columnar("parquet", stream).metadata
    part.file.forget_sample()
    return [footer.row_group(number) for number in range(footer.num_row_groups)]
