"""What a Delta output does alike, whether it is named by a path or by Spark's catalog.

Each run makes one commit, whose user metadata is the manifest. Log clean-up removes old commits,
so the table's folder also holds a backup of the manifest.
"""

import json
import logging
from abc import abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._write.delta_log import Commit
from pe_spark._write.delta_schema import Field, TableDefinition, check_fit
from pe_spark._write.manifest import Manifest, encoded, parse_manifest, read_manifest
from pe_spark._write.output import Output

log = logging.getLogger(__name__)

# VACUUM and readers skip names that start with an underscore.
BACKUP_NAME = "_last_manifest.json"
_ADOPTED = "adopted"
"""The manifest's key that is true if another program created the table."""


class LastRun(NamedTuple):
    """A manifest in the table's log, and whether another writer has changed the rows since."""

    manifest: Manifest
    is_changed: bool


class DeltaTableOutput(Output):
    """A Delta table as the output."""

    @abstractmethod
    def _commits(self) -> Iterable[Commit]:
        """Returns the commits that the log still has, newest first."""

    @abstractmethod
    def _definition(self) -> TableDefinition | None:
        """Returns the table's metadata, or None if there is no table."""

    @abstractmethod
    def _folder(self) -> Location:
        """Returns the folder of the table, which exists."""

    @abstractmethod
    def _fields(self, schema: pa.Schema) -> list[Field]:
        """Returns the columns as this output would store them."""

    def _last_run(self) -> LastRun | None:
        """Returns the newest run whose commit the log still has, or None."""
        is_changed = False
        for commit in self._commits():
            if manifest := parse_manifest(commit.user_metadata or "", self):
                return LastRun(manifest, is_changed)
            is_changed |= commit.changes_rows
        return None

    def manifest(self) -> Manifest | None:
        """Returns the newest manifest in the log, or else its backup, or None."""
        if last := self._last_run():
            return last.manifest
        if (table := self._definition()) is None:
            return None
        try:
            backup = read_manifest(self._folder() / BACKUP_NAME)
        except (OSError, InputError):
            return None  # A catalog may keep its tables' folders to itself.
        # The backup may have outlived its table, in a folder that now holds another.
        return backup if backup and backup.pop("table_id", None) == table.id else None

    def back_up_manifest(self) -> None:
        """Copies the log's newest manifest to the table's folder. A failure is only a warning."""
        if (last := self._last_run()) is None:
            return
        try:
            file = self._folder() / BACKUP_NAME
            backup = read_manifest(file)
            is_current = backup is not None and backup["run_id"] == last.manifest["run_id"]
            if not is_current and (table := self._definition()):
                # Not by renaming, since the work folder may be on another file system.
                file.write(encoded(last.manifest | {"table_id": table.id}))
        except (OSError, InputError) as error:
            log.warning(
                f"The manifest of {self} could not be backed up ({error}). If log clean-up removes "
                "its commit, the table must be emptied before pe-spark replaces it."
            )

    def _is_adopted(self) -> bool:
        """Returns whether another program created the table, which exists."""
        manifest = self.manifest()
        return manifest is None or bool(manifest.get(_ADOPTED))

    def _owners_fields(self) -> list[Field] | None:
        """Returns the table's columns if they must be kept, or None if they follow the result."""
        table = self._definition()
        if table and (table.is_customised or self._is_adopted()):
            return table.fields
        return None

    def check_schema(self, schema: pa.Schema) -> None:
        """Raises `InputError` if the table's owner has defined columns that do not fit these."""
        if fields := self._owners_fields():
            check_fit(self._fields(schema), fields, self)

    def _user_metadata(self, manifest: Manifest, files: dict[str, int]) -> str:
        """Returns the manifest as the next commit stores it, with the sizes of its `files`."""
        stored = manifest | {"files": files}
        if self._definition() and self._is_adopted():
            stored[_ADOPTED] = True
        return json.dumps(stored)


def foreign_table_error(output: Output) -> InputError:
    """Returns the error for a table that pe-spark did not write."""
    return InputError(
        f"{output} is a table that pe-spark did not write, so not even --overwrite replaces it. "
        "Write elsewhere, or delete its rows if they are not needed."
    )
