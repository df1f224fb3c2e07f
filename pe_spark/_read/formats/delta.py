"""Parses Delta tables with the deltalake library, which applies the log and its deletions."""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.sources import FileSet
from pe_spark._read.table import BATCH_ROWS, SAMPLE_ROWS, Chunk, Table, chunks_of
from pe_spark._read.wanted import ReadRequest
from pe_spark._tasks.held import regrouped


@dataclass(frozen=True)
class Snapshot:
    """The scan of one version of a Delta table."""

    source: FileSet
    version: int
    names: Sequence[str]

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """Yields the table's rows."""
        return chunks_of(regrouped(self.batches(positions), BATCH_ROWS), str(self.source))

    def batches(self, positions: Sequence[int], limit: str = "") -> Iterator[pa.RecordBatch]:
        """Yields the rows, in columns that are named by their positions."""
        # Unlike the library's Arrow dataset, its SQL follows deletion vectors and renamed columns.
        quoted = {at: self.names[at].replace('"', '""') for at in positions}
        columns = ", ".join(f'"{name}" AS "{at}"' for at, name in quoted.items())
        with _blaming(str(self.source)), _without_escapes(self.source.location.path) as path:
            query = QueryBuilder().register("links", DeltaTable(path, version=self.version))
            rows = query.execute(f"SELECT {columns} FROM links {limit}")
            yield from pa.RecordBatchReader.from_stream(rows)


def parse_delta(source: FileSet, _: list[SourceFile], __: ReadRequest) -> Table:
    """Returns a Delta table's latest version. Raises InputError for other inputs."""
    if not source.is_delta:
        raise InputError(f"{source} is no Delta table: it has no _delta_log. Leave --format out.")
    with _blaming(str(source)), _without_escapes(source.location.path) as path:
        table = DeltaTable(path)
        schema = pa.schema(table.schema().to_arrow())
    scan = Snapshot(source, table.version(), schema.names)
    batches = [*scan.batches(range(len(schema)), f"LIMIT {SAMPLE_ROWS}")]
    rows = pa.Table.from_batches(batches) if batches else schema.empty_table()
    sample, types = [own.combine_chunks() for own in rows.columns], [[it] for it in schema.types]
    return Table(str(source), "Delta table", schema.names, sample, scan, types=types)


@contextmanager
def _without_escapes(table: str) -> Iterator[str]:
    """Yields a path to the table with nothing like %20 in it, which deltalake would decode.

    The library resolves a link to the table's folder, so a temporary folder links to its entries.
    """
    if not re.search(r"%[0-9a-fA-F]{2}", os.path.realpath(table)) or not os.path.isdir(table):
        yield table
        return
    with tempfile.TemporaryDirectory(prefix="pe-spark-") as folder:
        for name in os.listdir(table):
            os.symlink(os.path.join(table, name), os.path.join(folder, name))
        yield folder


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Turns any error but MemoryError into an InputError that names the table."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:300]
        raise InputError(
            f"{source} cannot be read as a Delta table: {cause}. If it is whole, read it with "
            "Spark and Delta's jars, and pass the DataFrame or table:NAME."
        ) from error
