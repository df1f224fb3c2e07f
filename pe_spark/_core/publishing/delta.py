"""A Delta table as the output. Each run makes one commit, whose user metadata is the manifest."""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

from pe_spark._core.errors import InputError
from pe_spark._core.files import Location
from pe_spark._core.publishing.delta_log import Commit, DeltaLog
from pe_spark._core.publishing.manifest import Manifest, parse_manifest
from pe_spark._core.publishing.output import Output
from pe_spark._core.publishing.plain import foreign_file_error, is_system_file

_OWN_PART = re.compile(r"[0-9a-f]{32}-part-[0-9-]+\.parquet")


class TableState(NamedTuple):
    """The last run's manifest, and whether another writer has changed the rows since."""

    manifest: Manifest | None
    is_changed: bool

    @classmethod
    def after(cls, newest_first: Iterable[Commit], table: Output) -> "TableState":
        """Returns the state after these commits. `table` serves only for messages."""
        is_changed = False
        for commit in newest_first:
            if manifest := parse_manifest(commit.user_metadata or "", table):
                return cls(manifest, is_changed)
            is_changed |= commit.changes_rows
        return cls(None, is_changed)


def foreign_table_error(output: Output) -> InputError:
    """Returns the error for a table that pe-spark did not write."""
    return InputError(
        f"{output} is a table that pe-spark did not write, so not even --overwrite replaces it. "
        "Write elsewhere."
    )


class DeltaOutput(Output):
    """A Delta table at a path, which is written without Spark's Delta library."""

    kind = "Delta table"

    def __init__(self, location: Location) -> None:
        super().__init__(location)
        self._log = DeltaLog(self.location)

    def _state(self) -> TableState:
        return TableState.after(self._log.newest_first(), self)

    def manifest(self) -> Manifest | None:
        """Returns the manifest in the newest commit that pe-spark made, or None."""
        return self._state().manifest

    def matches(self, manifest: Manifest) -> bool:
        """Returns whether no other writer has changed the rows, and no data file is missing.

        The log says which files to expect, since those in the manifest may have been compacted.
        """
        return not self._state().is_changed and self._log.has_its_files()

    def contents(self) -> list[str]:
        """Returns the log's name if pe-spark wrote the table, and nothing if it is new or empty."""
        if not self.location.exists():
            return []
        if not self.location.is_folder():
            raise InputError(f"{self} is a file, and a Delta table is a folder. Write elsewhere.")
        if self._log.exists():
            is_ours = self.manifest() is not None
            if not is_ours and self._log.files():
                raise foreign_table_error(self)
            self._log.check_replaceable()
            return [self._log.folder.name] if is_ours else []
        names = {child.name for child in self.location.children()} - {self._log.folder.name}
        if "_manifest.json" in names:
            raise InputError(
                f"{self} is a plain folder, which cannot become a Delta table in one step. "
                "Remove it, or write elsewhere."
            )
        if foreign := [n for n in names if not is_system_file(n) and not _OWN_PART.fullmatch(n)]:
            raise foreign_file_error(self, min(foreign))
        return []

    def _parts(self, manifest: Manifest) -> dict[str, Location]:
        """Returns where each staged Parquet file goes. Readers see none until the commit."""
        names = [name for name in manifest["files"] if name.endswith(".parquet")]
        return {name: self.location / f"{manifest['run_id']}-{name}" for name in names}

    def can_install(self, ready: Location, manifest: Manifest) -> bool:
        """Returns whether each Parquet file has its recorded size, staged or already moved."""
        return all(
            ((ready / name).sizes() or part.sizes()) == {".": manifest["files"][name]}
            for name, part in self._parts(manifest).items()
        )

    def install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        """Moves the Parquet files into the table's folder, and commits them as its content."""
        parts = self._parts(manifest)
        self.location.make_folder()
        for name, part in parts.items():
            if (ready / name).exists():
                (ready / name).move(part)
        sizes = {part.name: manifest["files"][name] for name, part in parts.items()}
        self._log.replace(sizes, json.dumps(manifest | {"files": sizes}), self.work)
