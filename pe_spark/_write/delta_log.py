"""Reads and extends the log of a Delta table, on any file system that a `Location` reaches.

The deltalake library reads the log and composes each commit, but in a local copy. Only the
`Location` touches the store, so Spark's credentials and file systems are the only ones needed.
"""

import json
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote

from pe_spark._base.errors import BusyError, InputError
from pe_spark._base.files import LocalLocation, Location
from pe_spark._write.delta_copy import CHECKPOINT, COMMIT, copy_log
from pe_spark._write.delta_schema import Field, TableDefinition

if TYPE_CHECKING:
    from deltalake import DeltaTable
    from deltalake.table import ProtocolVersions

_LOG_NAME = "_delta_log"
_V2_CHECKPOINT = "v2Checkpoint"
_USE_SPARK = "Write elsewhere, or let Spark's own Delta writer do it, with --output table:NAME."
_COLUMN_RULES = {
    "delta.invariants": "has invariants",
    "delta.generationExpression": "has generated columns",
    "delta.identity.start": "has identity columns",
    "CURRENT_DEFAULT": "has default values",
    "__CHAR_VARCHAR_TYPE_STRING": "limits the length of text",
}
"""By its key in a column's metadata, each rule that takes a SQL engine to apply."""


class DataFile(NamedTuple):
    """A Parquet file in the table's folder."""

    name: str
    size: int
    rows: int


class Commit(NamedTuple):
    """One commit of a Delta table: its user metadata, and whether it changed the rows."""

    user_metadata: str | None
    changes_rows: bool


class _Snapshot(NamedTuple):
    """One version of a table."""

    definition: TableDefinition
    files: list[str]
    protocol: "ProtocolVersions"


class DeltaLog:
    """The transaction log of the Delta table in the folder `table`, which need not exist yet."""

    def __init__(self, table: Location) -> None:
        self._table, self.folder = table, table / _LOG_NAME
        self._snapshots: dict[object, _Snapshot] = {}

    def _named(self, pattern: re.Pattern[str]) -> list[Location]:
        """Returns the log's files whose names match the pattern."""
        files = self.folder.children() if self.folder.is_folder() else []
        return [file for file in files if pattern.fullmatch(file.name)]

    def exists(self) -> bool:
        """Returns whether the log has a commit or a checkpoint."""
        return bool(self._named(COMMIT) or self._named(CHECKPOINT))

    def newest_first(self) -> Iterator[Commit]:
        """Yields the commits, newest first. Raises `InputError` at one that is damaged."""
        for file in reversed(self._named(COMMIT)):
            try:
                actions = [json.loads(line) for line in file.read().splitlines() if line.strip()]
            except ValueError:
                raise InputError(f"The Delta log {file} is damaged. Write elsewhere.") from None
            about: dict[str, Any] = next(
                (a["commitInfo"] for a in actions if "commitInfo" in a), {}
            )
            files = (a[kind] for a in actions for kind in ("add", "remove") if kind in a)
            yield Commit(about.get("userMetadata"), any(f.get("dataChange") for f in files))

    def _latest(self) -> _Snapshot:
        """Returns the latest version, which is read again only if the log has changed."""
        newest = (self._named(COMMIT) or self._named(CHECKPOINT))[-1]
        key = newest.name, newest.status()
        if key not in self._snapshots:
            with self._copy() as copy:
                self._snapshots = {key: _snapshot(copy)}
        return self._snapshots[key]

    def definition(self) -> TableDefinition:
        """Returns the latest version's metadata."""
        return self._latest().definition

    def files(self) -> list[str]:
        """Returns the paths of the latest version's data files, relative to the table's folder."""
        return self._latest().files

    def has_its_files(self) -> bool:
        """Returns whether every data file of the latest version exists."""
        return all((self._table / path).exists() for path in self.files())

    def may_hide_rows(self) -> bool:
        """Returns whether the table allows deletion vectors, which delete rows but no file."""
        return "deletionVectors" in (self._latest().protocol.reader_features or [])

    def check_replaceable(self) -> None:
        """Raises `InputError` if the table uses a feature that `replace` cannot respect."""
        table = self.definition()
        keys = {key for field in table.fields for key in field["metadata"]}
        mapping = table.properties.get("delta.columnMapping.mode", "none")
        obstacles = {
            "is partitioned": bool(table.partitioned_by),
            "is append-only": table.is_append_only,
            "maps its columns": mapping.lower() != "none",
            "has constraints": table.has_constraints,
            **{rule: key in keys for key, rule in _COLUMN_RULES.items()},
        }
        for obstacle, holds in obstacles.items():
            if holds:
                raise InputError(f"The Delta table {self._table} {obstacle}. {_USE_SPARK}")
        # Only the library knows which of the later protocols' features it can write, so it tries.
        if self._latest().protocol.min_writer_version > 2:
            with self._copy() as copy:
                self._compose(copy, [DataFile("trial.parquet", 1, 1)], table.fields, "")

    def replace(
        self, files: list[DataFile], fields: list[Field], user_metadata: str, drafts: Location
    ) -> None:
        """Commits files that are already in the table's folder as its whole content.

        `fields` is its schema from then on, and `drafts` is a folder for temporary files. The table
        is created if need be. Raises `BusyError` if another writer commits at the same time.
        """
        with self._copy() as copy:
            self._upload(self._compose(copy, files, fields, user_metadata), drafts)

    def _compose(
        self, copy: Location, files: list[DataFile], fields: list[Field], user_metadata: str
    ) -> list[Location]:
        """Commits `files` as the whole content of the local copy, and returns its log's new files.

        Raises `InputError` if the commit would leave the table with any other files.
        """
        log = copy / _LOG_NAME
        before = {file.name for file in log.children()}
        if before:
            _overwrite(copy, files, fields, user_metadata)
        else:
            _create(copy, files, fields, user_metadata)
        if sorted(_snapshot(copy).files) != sorted(file.name for file in files):
            raise InputError(
                f"The deltalake library would not replace all the rows of {self._table}, so the "
                "table is left as it was. Upgrade deltalake, or write elsewhere."
            )
        return [file for file in log.children() if file.name not in before]

    def _upload(self, files: list[Location], drafts: Location) -> None:
        """Copies a new commit, and any checkpoint made with it, from the local copy to the log."""
        [commit] = [file for file in files if COMMIT.fullmatch(file.name)]
        self.folder.make_folder()
        try:
            (self.folder / commit.name).put(commit.read(), drafts, overwrite=False)
        except FileExistsError:
            raise BusyError(
                f"Another writer changed {self._table} at the same moment. Run the command again."
            ) from None
        if any(".checkpoint." in file.name for file in files):
            for file in files:
                if "checkpoint" in file.name:
                    (self.folder / file.name).put(file.read(), drafts)

    @contextmanager
    def _copy(self) -> Iterator[Location]:
        """Yields a temporary local table with this log from its last checkpoint on, and no data.

        An error of the deltalake library inside the block is raised as an `InputError`.
        """
        from deltalake.exceptions import DeltaError

        with tempfile.TemporaryDirectory(prefix="pe-spark-") as folder:
            copy = LocalLocation(folder)
            try:
                copy_log(self.folder, copy / _LOG_NAME)
            except (ValueError, KeyError, FileNotFoundError) as error:
                raise InputError(
                    f"The Delta log {self.folder} is damaged: {error}. Write elsewhere."
                ) from None
            try:
                yield copy
            except DeltaError as error:
                raise InputError(
                    f"The Delta table {self._table} cannot be written: {error}. {_USE_SPARK}"
                ) from None


def _opened(copy: Location) -> "DeltaTable":
    from deltalake import DeltaTable

    return DeltaTable(copy.path)


def _snapshot(copy: Location) -> _Snapshot:
    """Returns the latest version of a local table."""
    table = _opened(copy)
    about, fields = table.metadata(), json.loads(table.schema().to_json())["fields"]
    definition = TableDefinition(
        str(about.id), about.description, fields, about.partition_columns, about.configuration
    )
    paths = table.get_add_actions().column("path").to_pylist()
    return _Snapshot(definition, [unquote(path) for path in paths], table.protocol())


def _commit_arguments(
    files: list[DataFile], fields: list[Field], user_metadata: str
) -> tuple[list[Any], Any, Any]:
    """Returns the add actions, the schema and the commit's properties, in the library's types."""
    from deltalake import CommitProperties, Schema
    from deltalake.transaction import AddAction

    now = int(time.time() * 1000)
    added = [
        AddAction(file.name, file.size, {}, now, True, json.dumps({"numRecords": file.rows}))
        for file in files
    ]
    schema = Schema.from_json(json.dumps({"type": "struct", "fields": fields}))
    return added, schema, CommitProperties({"userMetadata": user_metadata})


def _create(copy: Location, files: list[DataFile], fields: list[Field], user_metadata: str) -> None:
    """Makes the first commit of a local table."""
    from deltalake.transaction import create_table_with_add_actions

    added, schema, about = _commit_arguments(files, fields, user_metadata)
    settings = {"delta.checkpointInterval": "10"}
    create_table_with_add_actions(
        copy.path, schema, added, configuration=settings, commit_properties=about
    )


def _overwrite(
    copy: Location, files: list[DataFile], fields: list[Field], user_metadata: str
) -> None:
    """Makes a commit that replaces a local table's files, and a checkpoint if one is due."""
    from deltalake import PostCommitHookProperties

    added, schema, about = _commit_arguments(files, fields, user_metadata)
    table = _opened(copy)
    with _without_v2_checkpoints(table, copy / _LOG_NAME) as is_v2:
        after = PostCommitHookProperties(create_checkpoint=not is_v2, cleanup_expired_logs=False)
        table.create_write_transaction(
            added, "overwrite", schema, commit_properties=about, post_commithook_properties=after
        )


@contextmanager
def _without_v2_checkpoints(table: "DeltaTable", log: Location) -> Iterator[bool]:
    """Hides a local table's V2 checkpoint feature for one commit, and yields whether it has it.

    deltalake 1.5 refuses to commit to such a table, although the feature binds only a writer of
    checkpoints. So a temporary commit drops the feature, and the block's commit takes its place.
    """
    protocol = table.protocol()
    readers, writers = protocol.reader_features or [], protocol.writer_features or []
    if _V2_CHECKPOINT not in writers:
        yield False
        return
    reduced = {
        "minReaderVersion": protocol.min_reader_version,
        "minWriterVersion": protocol.min_writer_version,
        "readerFeatures": [name for name in readers if name != _V2_CHECKPOINT],
        "writerFeatures": [name for name in writers if name != _V2_CHECKPOINT],
    }
    temporary, following = (log / f"{table.version() + n:020d}.json" for n in (1, 2))
    temporary.write(json.dumps({"protocol": reduced}).encode())
    table.update_incremental()
    yield True
    following.move(temporary)
