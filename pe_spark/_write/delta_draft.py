"""A draft of a Delta table: a local copy of its log, in which the deltalake library commits.

The library cannot use Spark's file systems and credentials, so it never touches the table itself.
"""

import json
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from pe_spark._base.files import Location
from pe_spark._write.delta_schema import GENERATED, Field, TableDefinition

if TYPE_CHECKING:
    from deltalake import DeltaTable

LOG_NAME = "_delta_log"
_UNSET = "pe-spark has yet to describe this commit"


class DataFile(NamedTuple):
    """A Parquet file in the table's folder."""

    name: str
    size: int
    rows: int


class Snapshot(NamedTuple):
    """One version of a table."""

    definition: TableDefinition
    files: dict[str, int]
    """The size of each data file, by its path within the table's folder."""
    reader_features: list[str]
    min_writer_version: int


class Draft:
    """A local folder with a table's log and no data. It takes one commit."""

    def __init__(self, folder: Location) -> None:
        self.folder, self.log = folder, folder / LOG_NAME
        self._copied = {file.name for file in self.log.children()}

    @cached_property
    def _table(self) -> "DeltaTable":
        from deltalake import DeltaTable

        return DeltaTable(self.folder.path)

    def snapshot(self) -> Snapshot:
        """Returns the latest version. There must be one."""
        table = self._table
        about, fields = table.metadata(), json.loads(table.schema().to_json())["fields"]
        definition = TableDefinition(
            str(about.id), about.description, fields, about.partition_columns, about.configuration
        )
        added, protocol = pa.table(table.get_add_actions()).to_pydict(), table.protocol()
        files = dict(zip(map(unquote, added["path"]), added["size_bytes"], strict=True))
        features = protocol.reader_features or []
        return Snapshot(definition, files, features, protocol.min_writer_version)

    def new_log_files(self) -> list[Location]:
        """Returns the new commit, and then any files of a checkpoint that was made with it."""
        files = [file for file in self.log.children() if file.name not in self._copied]
        return sorted(files, key=lambda file: ("checkpoint" in file.name, file.name))

    def commit_files(self, files: list[DataFile], fields: list[Field]) -> None:
        """Makes these files the whole content, unread. The table is created if need be."""
        from deltalake import CommitProperties, Schema
        from deltalake.transaction import AddAction, create_table_with_add_actions

        now = int(time.time() * 1000)
        added: list[Any] = [
            AddAction(file.name, file.size, {}, now, True, json.dumps({"numRecords": file.rows}))
            for file in files
        ]
        schema = Schema.from_json(json.dumps({"type": "struct", "fields": fields}))
        if self._copied:
            options = self._commit_options()
            self._table.create_write_transaction(added, "overwrite", schema, **options)
            self._table.update_incremental()
            return
        create_table_with_add_actions(
            self.folder.path,
            schema,
            added,
            configuration={"delta.checkpointInterval": "10"},
            commit_properties=CommitProperties({"userMetadata": _UNSET}),
        )

    def commit_rows(self, parts: Sequence[Location]) -> None:
        """Makes the rows of these Parquet files the whole content, written by the table's rules."""
        from deltalake import write_deltalake

        fields = self.snapshot().definition.fields
        columns = pa.schema(self._table.schema().to_arrow())
        schema = pa.schema(
            columns.field(field["name"]).with_nullable(True)
            for field in fields
            if GENERATED not in field["metadata"]
        )
        rows = pa.RecordBatchReader.from_batches(schema, _batches_of(parts, schema))
        write_deltalake(self._table, rows, mode="overwrite", **self._commit_options())

    def set_user_metadata(self, text: str) -> None:
        """Describes the new commit. That comes last, as only then are its files known."""
        commit = self.new_log_files()[0]
        commit.write(commit.read().replace(json.dumps(_UNSET).encode(), json.dumps(text).encode()))

    def _commit_options(self) -> dict[str, Any]:
        from deltalake import CommitProperties, PostCommitHookProperties

        # A V2 checkpoint may have files in a folder of their own, so those are left to Spark.
        makes_checkpoints = "v2Checkpoint" not in self.snapshot().reader_features
        return {
            "commit_properties": CommitProperties({"userMetadata": _UNSET}),
            "post_commithook_properties": PostCommitHookProperties(makes_checkpoints, False),
        }


def _batches_of(parts: Sequence[Location], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Yields the files' rows in the schema, with nulls in the columns that they lack."""
    for part in parts:
        with part.open() as file:
            for batch in pq.ParquetFile(file).iter_batches():
                columns = [
                    batch[name] if name in batch.schema.names else pa.nulls(len(batch))
                    for name in schema.names
                ]
                yield pa.record_batch(columns, schema.names).cast(schema)
