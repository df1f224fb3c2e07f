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

from pe_spark._core.errors import BusyError, InputError
from pe_spark._core.files import LocalLocation, Location

if TYPE_CHECKING:
    from deltalake import DeltaTable, Schema

_LOG_NAME = "_delta_log"
_LAST_CHECKPOINT = "_last_checkpoint"
_COMMIT = re.compile(r"\d{20}\.json")
_COMMIT_OR_CHECKPOINT = re.compile(r"\d{20}\.(json|checkpoint.*)")


class Commit(NamedTuple):
    """One commit of a Delta table: its user metadata, and whether it changed the rows."""

    user_metadata: str | None
    changes_rows: bool


class DeltaLog:
    """The transaction log of the Delta table in the folder `table`, which need not exist yet."""

    def __init__(self, table: Location) -> None:
        self._table, self.folder = table, table / _LOG_NAME

    def _named(self, pattern: re.Pattern[str]) -> list[Location]:
        """Returns the log's files whose names match the pattern."""
        files = self.folder.children() if self.folder.is_folder() else []
        return [file for file in files if pattern.fullmatch(file.name)]

    def exists(self) -> bool:
        """Returns whether the log has a commit or a checkpoint."""
        return bool(self._named(_COMMIT_OR_CHECKPOINT))

    def newest_first(self) -> Iterator[Commit]:
        """Yields the commits, newest first. Raises `InputError` at one that is damaged."""
        for file in reversed(self._named(_COMMIT)):
            try:
                actions = [json.loads(line) for line in file.read().splitlines() if line.strip()]
            except ValueError:
                raise InputError(f"The Delta log {file} is damaged. Write elsewhere.") from None
            about: dict[str, Any] = next(
                (a["commitInfo"] for a in actions if "commitInfo" in a), {}
            )
            files = (a[kind] for a in actions for kind in ("add", "remove") if kind in a)
            yield Commit(about.get("userMetadata"), any(f.get("dataChange") for f in files))

    def files(self) -> list[str]:
        """Returns the paths of the latest version's data files, relative to the table's folder."""
        with self._copy() as copy:
            paths = _opened(copy).get_add_actions().column("path").to_pylist()
        return [unquote(path) for path in paths]

    def has_its_files(self) -> bool:
        """Returns whether every data file of the latest version exists."""
        return all((self._table / path).exists() for path in self.files())

    def check_replaceable(self) -> None:
        """Raises `InputError` if the table uses a feature that `replace` cannot respect."""
        with self._copy() as copy:
            described = _opened(copy).metadata()
        settings = {name: str(value).lower() for name, value in described.configuration.items()}
        obstacles = {
            "is partitioned": described.partition_columns,
            "is append-only": settings.get("delta.appendOnly") == "true",
            "maps its columns": settings.get("delta.columnMapping.mode", "none") != "none",
            "has constraints": any(name.startswith("delta.constraints.") for name in settings),
        }
        for obstacle, holds in obstacles.items():
            if holds:
                raise InputError(
                    f"The Delta table {self._table} {obstacle}. Write elsewhere, or let Spark's "
                    "own Delta writer do it, with --output table:NAME."
                )

    def replace(self, sizes: dict[str, int], user_metadata: str, drafts: Location) -> None:
        """Commits Parquet files that are already in the table's folder as its whole content.

        `sizes` has their sizes by name, and `drafts` is a folder for temporary files. The table is
        created if need be. Raises `BusyError` if another writer commits at the same time.
        """
        from deltalake import CommitProperties, PostCommitHookProperties
        from deltalake.transaction import AddAction, create_table_with_add_actions

        footers = {name: _footer(self._table / name, size) for name, size in sizes.items()}
        schema, now = next(iter(footers.values())).schema, int(time.time() * 1000)
        added = [
            AddAction(name, sizes[name], {}, now, True, json.dumps({"numRecords": footer.rows}))
            for name, footer in footers.items()
        ]
        about = CommitProperties({"userMetadata": user_metadata})
        with self._copy() as copy:
            before = {file.name for file in (copy / _LOG_NAME).children()} - {_LAST_CHECKPOINT}
            if before:
                _opened(copy).create_write_transaction(
                    list(added),
                    "overwrite",
                    schema,
                    commit_properties=about,
                    post_commithook_properties=PostCommitHookProperties(cleanup_expired_logs=False),
                )
            else:
                create_table_with_add_actions(
                    copy.path,
                    schema,
                    added,
                    configuration={"delta.checkpointInterval": "10"},
                    commit_properties=about,
                )
            self._upload([f for f in (copy / _LOG_NAME).children() if f.name not in before], drafts)

    def _upload(self, files: list[Location], drafts: Location) -> None:
        """Copies a new commit, and any checkpoint made with it, from the local copy to the log."""
        [commit] = [file for file in files if _COMMIT.fullmatch(file.name)]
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

        pointer = self.folder / _LAST_CHECKPOINT
        first = json.loads(pointer.read())["version"] if pointer.exists() else 0
        with tempfile.TemporaryDirectory(prefix="pe-spark-") as folder:
            copy = LocalLocation(folder)
            (copy / _LOG_NAME).make_folder()
            for file in self._named(_COMMIT_OR_CHECKPOINT):
                if int(file.name[:20]) >= first:
                    (copy / _LOG_NAME / file.name).write(file.read())
            try:
                yield copy
            except DeltaError as error:
                raise InputError(
                    f"The Delta table {self._table} cannot be written: {error}. Write elsewhere."
                ) from None


def _opened(copy: Location) -> "DeltaTable":
    from deltalake import DeltaTable

    return DeltaTable(copy.path)


class _Footer(NamedTuple):
    """What a commit needs from a Parquet file's footer."""

    schema: "Schema"
    rows: int


def _footer(part: Location, size: int) -> _Footer:
    """Returns the schema and row count of a Parquet file of `size` bytes, from its footer alone."""
    import pyarrow as pa
    import pyarrow.parquet as pq
    from deltalake import Schema

    with part.open() as file:
        # A Parquet file ends with its footer, the footer's length in 4 bytes, and "PAR1".
        file.seek(size - 8)
        length = int.from_bytes(file.read(4), "little") + 8
        file.seek(size - length)
        stored = pq.ParquetFile(pa.BufferReader(b"PAR1" + file.read(length)))
    return _Footer(Schema.from_arrow(stored.schema_arrow), stored.metadata.num_rows)
