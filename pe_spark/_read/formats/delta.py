"""Reads Delta tables with the deltalake library, which applies the log and its deletions."""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder

from pe_spark._base.errors import InputError
from pe_spark._read.checks.checker import Cells
from pe_spark._read.checks.tally import RowTally
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.typed import choose, in_larger_batches
from pe_spark._read.plan import ReadPlan
from pe_spark._read.sources import FileSet
from pe_spark._read.wanted import ReadRequest


@dataclass(frozen=True)
class Snapshot:
    """The scan of one version of a Delta table."""

    path: str
    version: int
    roles: Mapping[str, str]
    """By role, the name of the table's column."""
    source: str
    """The input's name, for messages."""

    def cells(self, tally: RowTally) -> Iterator[Cells]:
        """Yields the table's rows, with small batches combined."""
        return in_larger_batches((batch, self.source) for batch in self._batches())

    def _batches(self) -> Iterator[pa.RecordBatch]:
        # Unlike the library's Arrow dataset, its SQL follows deletion vectors and renamed columns.
        quoted = {role: name.replace('"', '""') for role, name in self.roles.items()}
        columns = ", ".join(f'"{name}" AS "{role}"' for role, name in quoted.items())
        with _blaming(self.source), _without_escapes(self.path) as path:
            query = QueryBuilder().register("links", DeltaTable(path, version=self.version))
            yield from pa.RecordBatchReader.from_stream(
                query.execute(f"SELECT {columns} FROM links")
            )


def plan_delta(source: FileSet, _: list[SourceFile], wanted: ReadRequest) -> ReadPlan:
    """Returns the plan for a Delta table's latest version. Raises InputError for other inputs."""
    if not source.is_delta:
        raise InputError(f"{source} is no Delta table: it has no _delta_log. Leave --format out.")
    with _blaming(str(source)), _without_escapes(source.location.path) as path:
        table = DeltaTable(path)
        schema = pa.schema(table.schema().to_arrow())
    choice = choose(schema.names, wanted, str(source))
    return choice.plan(
        Snapshot(source.location.path, table.version(), choice.roles, str(source)),
        "Delta table",
        lambda end: [schema.types[choice.positions[end]]],
    )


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
