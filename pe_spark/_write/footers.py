"""Reads what a Delta commit needs to know of a Parquet file, on any file system."""

import pyarrow as pa
import pyarrow.parquet as pq

from pe_spark._base.files import Location


def read_footer(part: Location, size: int) -> pq.FileMetaData:
    """Returns the metadata of a Parquet file of `size` bytes, without reading its rows."""
    with part.open() as file:
        # A Parquet file ends with its footer, the footer's length in 4 bytes, and "PAR1".
        file.seek(size - 8)
        length = int.from_bytes(file.read(4), "little") + 8
        file.seek(size - length)
        return pq.read_metadata(pa.BufferReader(b"PAR1" + file.read(length)))
