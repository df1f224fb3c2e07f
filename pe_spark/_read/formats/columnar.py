"""Parses Parquet and ORC. The files' schemas may differ, and only the wanted columns are read."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile, look_at_each
from pe_spark._read.sources import FileSet
from pe_spark._read.table import BATCH_ROWS, SAMPLE_ROWS, Chunk, Table, chunks_of
from pe_spark._read.wanted import ReadRequest


class ColumnarFile(NamedTuple):
    """One Parquet or ORC file, or some of its row groups."""

    file: SourceFile
    stored: Mapping[int, pa.Field]
    """By position in the table, the columns that the file itself holds."""
    sizes: Sequence[int]
    """The number of rows in each of the file's row groups. An ORC file counts as one."""
    row_groups: list[int] | None = None
    """Those to read, if not all."""


@dataclass(frozen=True)
class ColumnarScan:
    """The scan of a set of Parquet or ORC files."""

    format: str
    """Either "parquet" or "orc"."""
    parts: list[ColumnarFile]
    folders: Mapping[int, pa.Field]
    """By position, the columns that partition folders give to the files that lack them."""

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """Yields the rows of all files."""
        for part in self.parts:
            yield from chunks_of(self.batches(part, positions, BATCH_ROWS), str(part.file))

    def batches(
        self, part: ColumnarFile, positions: Sequence[int], rows: int
    ) -> Iterator[pa.RecordBatch]:
        """Yields the rows of one file, in columns that are named by their positions."""
        with part.file.seekable() as stream:
            opened = _opened(self.format, stream)
            # Even a file with none of the columns has rows, which are bad and must be counted.
            names = [part.stored[at].name for at in positions if at in part.stored]
            names = names or [next(iter(part.stored.values())).name]
            if self.format == "orc":
                batches = (opened.read_stripe(n, names) for n in range(opened.nstripes))
            elif opened.metadata.num_rows == sum(part.sizes):
                batches = opened.iter_batches(rows, part.row_groups, names, use_threads=False)
            else:
                raise InputError(
                    f"{part.file} changed while it was read. Run again when it is whole."
                )
            for batch in batches:
                yield pa.record_batch(
                    {
                        str(at): batch[part.stored[at].name]
                        if at in part.stored
                        else pa.repeat(self.constant(part, at), len(batch))
                        for at in positions
                    }
                )

    def constant(self, part: ColumnarFile, position: int) -> pa.Scalar:
        """Returns the value that a file's folder gives to a column, or null."""
        field = self.folders.get(position, pa.field("", pa.int64()))
        return pa.scalar(part.file.partition.get(field.name), pa.string()).cast(field.type)

    def shares(self, rows_each: int, cores: int) -> list["ColumnarScan"]:
        """Returns scans that together have each row once, for tasks that read them apart.

        They have about equally many rows, and about `rows_each` at most, as far as the row groups
        allow. Each of the `cores` gets equally many scans.
        """
        total = sum(sum(part.sizes) for part in self.parts)
        count, before = cores * -(-total // (rows_each * cores)), 0
        shares: dict[int, list[ColumnarFile]] = defaultdict(list)
        for part in self.parts:
            numbers = defaultdict(list)
            for number, size in enumerate(part.sizes):
                if size:
                    # A row group goes to the share in which its middle row falls.
                    numbers[(before + size // 2) * count // total].append(number)
                before += size
            for share, chosen in numbers.items():
                shares[share].append(part._replace(row_groups=chosen))
        return [replace(self, parts=parts) for parts in shares.values()]


def parse_parquet(source: FileSet, files: list[SourceFile], _: ReadRequest) -> Table:
    """Returns the table in Parquet files, having read the footer of each."""
    return _parse("parquet", source, files)


def parse_orc(source: FileSet, files: list[SourceFile], _: ReadRequest) -> Table:
    """Returns the table in ORC files, having read the footer of each."""
    return _parse("orc", source, files)


def _parse(form: str, source: FileSet, files: list[SourceFile]) -> Table:
    """Returns a table with the columns of all files, and then those of the partition folders."""
    footers = look_at_each(lambda file: _footer(form, file), files)
    spellings: dict[str, str] = {}
    positions: dict[str, int] = {}
    parts = []
    for file, (schema, sizes) in zip(files, footers, strict=True):
        if len({*schema.names}) < len(schema):
            raise InputError(f"{file} has two columns of the same name. Rename one.")
        # Spark takes src in one file and SRC in another for one column.
        keeps_case = len({name.lower() for name in schema.names}) < len(schema)
        names = [
            own if keeps_case else spellings.setdefault(own.lower(), own) for own in schema.names
        ]
        places = [positions.setdefault(name, len(positions)) for name in names]
        parts.append(ColumnarFile(file, dict(zip(places, schema, strict=True)), sizes))

    own, folders = len(positions), {}
    for key in dict.fromkeys(key for file in files for key in file.partition):
        kind = partition_type({file.partition.get(key) for file in files})
        folders[positions.setdefault(key, len(positions))] = pa.field(key, kind)
    types = [
        [*{part.stored[at].type for part in parts if at in part.stored}]
        + ([folders[at].type] if at in folders else [])
        for at in range(len(positions))
    ]
    scan = ColumnarScan(form, parts, folders)
    levels = (footers[0][0].pandas_metadata or {}).get("index_columns", ())
    return Table(
        str(source),
        "Parquet" if form == "parquet" else "ORC",
        [*positions],
        _sample(scan, types),
        scan,
        types=types,
        folders=len(positions) - own,
        index=[it for it in levels if isinstance(it, str) and not it.startswith("__")],
    )


def _sample(scan: ColumnarScan, types: list[list[pa.DataType]]) -> list[pa.Array]:
    """Returns each column's first values. Nested ones, which may be large, are left as nulls."""
    flat = [at for at, kinds in enumerate(types) if not any(map(pa.types.is_nested, kinds))]
    part = next((part for part in scan.parts if sum(part.sizes)), scan.parts[0])
    first = next(scan.batches(part, flat, SAMPLE_ROWS), pa.record_batch({}))[:SAMPLE_ROWS]
    return [
        first[str(at)] if str(at) in first.schema.names else pa.nulls(len(first))
        for at in range(len(types))
    ]


def _footer(form: str, file: SourceFile) -> tuple[pa.Schema, list[int]]:
    """Returns a file's schema, and the number of rows in each of its row groups."""
    with file.seekable() as stream:
        opened = _opened(form, stream)
        if form == "orc":
            return opened.schema, [opened.nrows]
        groups = map(opened.metadata.row_group, range(opened.metadata.num_row_groups))
        return opened.schema_arrow, [group.num_rows for group in groups]


def partition_type(values: set[str | None]) -> pa.DataType:
    """Returns a partition column's type: int64 if each value is written as an integer prints."""
    given = [value for value in values if value is not None]
    are_integers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) for value in given)
    return pa.int64() if are_integers else pa.string()


def _opened(form: str, stream: IO[bytes]) -> Any:
    """Returns Arrow's reader for a stream in the format "parquet" or "orc"."""
    if form == "orc":
        from pyarrow import orc

        return orc.ORCFile(stream)
    from pyarrow import parquet

    # Without a buffer, a row group of any size would be read in one piece.
    return parquet.ParquetFile(
        stream, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us"
    )
