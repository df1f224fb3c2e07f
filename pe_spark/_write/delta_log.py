"""Reads and extends the log of a Delta table, on any file system that a `Location` reaches."""

import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pe_spark._base.errors import BusyError, InputError
from pe_spark._base.files import LocalLocation, Location
from pe_spark._write.delta_draft import LOG_NAME, DataFile, Draft, Snapshot

_COMMIT = re.compile(r"\d{20}\.json")
_VERSIONED = re.compile(r"\d{20}\.(json|checkpoint\..*)")
_WHOLE_CHECKPOINT = re.compile(r"\d{20}\.checkpoint(\.[0-9a-f-]{36})?\.(parquet|json)")
"""One that has no other parts, which its writer might not have finished."""
_SIDECARS = "_sidecars"
_USE_SPARK = "Write elsewhere, or let Spark's own Delta writer do it, with --output table:NAME."
_SPARKS_RULES = {
    "delta.identity.start": "has identity columns",
    "CURRENT_DEFAULT": "has default values",
    "__CHAR_VARCHAR_TYPE_STRING": "limits the length of text",
}
"""By its key in a column's metadata, each rule that the deltalake library does not apply."""


class Commit(NamedTuple):
    """One commit of a Delta table: its user metadata, and whether it changed the rows."""

    user_metadata: str | None
    changes_rows: bool


class DeltaLog:
    """The transaction log of the Delta table in the folder `table`, which need not exist yet."""

    def __init__(self, table: Location) -> None:
        self._table, self.folder = table, table / LOG_NAME
        self._snapshots: dict[object, Snapshot] = {}

    def _named(self, pattern: re.Pattern[str]) -> list[Location]:
        """Returns the log's files whose names match the pattern, oldest first."""
        files = self.folder.children() if self.folder.is_folder() else []
        return [file for file in files if pattern.fullmatch(file.name)]

    def exists(self) -> bool:
        """Returns whether the log has a commit or a checkpoint."""
        return bool(self._named(_VERSIONED))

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

    def latest(self) -> Snapshot:
        """Returns the latest version, which is read again only if the log has changed."""
        newest = self._named(_VERSIONED)[-1]
        key = newest.name, newest.status()
        if key not in self._snapshots:
            with self.draft() as draft:
                self._snapshots = {key: draft.snapshot()}
        return self._snapshots[key]

    def check_replaceable(self) -> None:
        """Raises `InputError` if the table uses a feature that a draft cannot respect."""
        table = self.latest().definition
        keys = {key for field in table.fields for key in field["metadata"]}
        mapping = table.properties.get("delta.columnMapping.mode", "none")
        obstacles = {
            "is append-only": table.is_append_only,
            "maps its columns": mapping.lower() != "none",
            **{rule: key in keys for key, rule in _SPARKS_RULES.items()},
        }
        for obstacle, holds in obstacles.items():
            if holds:
                raise InputError(f"The Delta table {self._table} {obstacle}. {_USE_SPARK}")
        # Only the library knows which of the later protocols' features it can write, so it tries.
        if self.latest().min_writer_version > 2:
            with self.draft() as draft:
                draft.commit_files([DataFile("trial.parquet", 1, 1)], table.fields)

    @contextmanager
    def draft(self, within: Location | None = None) -> Iterator[Draft]:
        """Yields a temporary draft of the table as it is now, in the folder `within` if local.

        An error of the deltalake library inside the block is raised as an `InputError`.
        """
        from deltalake.exceptions import DeltaError

        parent = within.path if isinstance(within, LocalLocation) else None
        with tempfile.TemporaryDirectory(prefix="pe-spark-", dir=parent) as folder:
            self._copy_to(LocalLocation(folder) / LOG_NAME)
            try:
                yield Draft(LocalLocation(folder))
            except DeltaError as error:
                cause = str(error).partition("Preview of invalid data")[0].strip().rstrip(".")
                cause = re.sub(r"^(Generic DeltaTable error: |External error: )+", "", cause)
                remedy = (
                    "Drop that rule, or write elsewhere." if "validation" in cause else _USE_SPARK
                )
                raise InputError(
                    f"The Delta table {self._table} cannot be written: {cause}. It is left as it "
                    f"was. {remedy}"
                ) from None

    def _copy_to(self, target: Location) -> None:
        """Copies the log from its last whole checkpoint on, without the hint `_last_checkpoint`."""
        files = self._named(_VERSIONED)
        checkpoints = (it for it in reversed(files) if _WHOLE_CHECKPOINT.fullmatch(it.name))
        first = next((it.name[:20] for it in checkpoints if it.sizes().get(".")), "")
        copies = {target / file.name: file for file in files if file.name >= first}
        target.make_folder()
        if (self.folder / _SIDECARS).is_folder():
            (target / _SIDECARS).make_folder()
            sidecars = (self.folder / _SIDECARS).children()
            copies |= {target / _SIDECARS / file.name: file for file in sidecars}
        for copy, file in copies.items():
            if content := file.read():
                copy.write(content)

    def publish(self, draft: Draft, scratch: Location) -> None:
        """Adds a draft's commit to the log. Its data files must be in the table's folder.

        `scratch` is a folder for temporary files. Raises `BusyError` if another writer has
        committed since the draft was copied.
        """
        commit, *checkpoint = draft.new_log_files()
        self.folder.make_folder()
        try:
            (self.folder / commit.name).put(commit.read(), scratch, overwrite=False)
        except FileExistsError:
            raise BusyError(
                f"Another writer changed {self._table} at the same moment. Run the command again."
            ) from None
        for file in checkpoint:
            (self.folder / file.name).put(file.read(), scratch)
