"""A Delta table at a path as the output."""

import json
import re
from collections.abc import Iterable

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._write.delta_log import Commit, DataFile, DeltaLog
from pe_spark._write.delta_schema import Field, TableDefinition, check_fit
from pe_spark._write.delta_table import BACKUP_NAME, DeltaTableOutput, foreign_table_error
from pe_spark._write.footers import has_nulls, read_footer
from pe_spark._write.manifest import Manifest
from pe_spark._write.output import RejectedError
from pe_spark._write.plain import foreign_file_error, is_system_file

_OWN_PART = re.compile(r"[0-9a-f]{32}-part-[0-9-]+\.parquet")


class DeltaOutput(DeltaTableOutput):
    """A Delta table at a path, which is written without Spark's Delta library."""

    kind = "Delta table"

    def __init__(self, location: Location) -> None:
        super().__init__(location)
        self._log = DeltaLog(self.location)

    def _commits(self) -> Iterable[Commit]:
        return self._log.newest_first()

    def _definition(self) -> TableDefinition | None:
        return self._log.definition() if self._log.exists() else None

    def _folder(self) -> Location:
        return self.location

    def _fields(self, schema: pa.Schema) -> list[Field]:
        from deltalake import Schema

        return list(json.loads(Schema.from_arrow(schema).to_json())["fields"])

    def _has_own_files(self) -> bool:
        """Returns whether the table's data files are named as pe-spark names them.

        That identifies an earlier release's table, which has no backup of its manifest.
        """
        files = self._log.files()
        return bool(files) and all(map(_OWN_PART.fullmatch, files))

    def _is_adopted(self) -> bool:
        if self.manifest() is None:
            return not self._has_own_files()
        return super()._is_adopted()

    def matches(self, manifest: Manifest) -> bool:
        """Returns whether no other writer has changed the rows, and no data file is missing.

        The commits since the run's own say so, even if its files have been compacted. Once that
        commit has been cleaned up, the table must consist of the run's very files.
        """
        if last := self._last_run():
            is_changed = last.is_changed
        else:
            has_other_files = set(self._log.files()) != set(manifest["files"])
            is_changed = has_other_files or self._log.may_hide_rows()
        return not is_changed and self._log.has_its_files()

    def contents(self) -> list[str]:
        """Returns the log's name if pe-spark wrote the table, and nothing if it is new or empty."""
        if not self.location.exists():
            return []
        if not self.location.is_folder():
            raise InputError(f"{self} is a file, and a Delta table is a folder. Write elsewhere.")
        if self._log.exists():
            is_ours = self.manifest() is not None or self._has_own_files()
            if not is_ours and self._log.files():
                raise foreign_table_error(self)
            self._log.check_replaceable()
            return [self._log.folder.name] if is_ours else []
        names = {child.name for child in self.location.children()}
        names -= {self._log.folder.name, BACKUP_NAME}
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
        """Moves the Parquet files into the table's folder, and commits them as its content.

        If the table rejects them, they are deleted again.
        """
        parts = self._parts(manifest)
        sizes = {part.name: manifest["files"][name] for name, part in parts.items()}
        try:
            self.contents()  # raises if the table has changed since an interrupted run checked it
            self.location.make_folder()
            for name, part in parts.items():
                if (ready / name).exists():
                    (ready / name).move(part)
            self._commit(sizes, manifest)
        except InputError as error:
            live = self._log.files() if self._log.exists() else []
            for name in sizes.keys() - live:
                (self.location / name).delete()
            raise RejectedError(str(error)) from None

    def _commit(self, sizes: dict[str, int], manifest: Manifest) -> None:
        """Commits the files of these names and sizes. Raises `InputError` if they do not fit."""
        footers = {name: read_footer(self.location / name, size) for name, size in sizes.items()}
        fields = self._fields(next(iter(footers.values())).schema.to_arrow_schema())
        if owners := self._owners_fields():
            check_fit(fields, owners, self)
            fields = owners
        for column in (field["name"] for field in fields if not field["nullable"]):
            if any(has_nulls(self.location / name, footers[name], column) for name in sizes):
                raise InputError(
                    f"The result has nulls in {column!r}, which is NOT NULL in {self}. "
                    "Allow nulls there, or write elsewhere."
                )
        files = [DataFile(name, size, footers[name].num_rows) for name, size in sizes.items()]
        self._log.replace(files, fields, self._user_metadata(manifest, sizes), self.work)
