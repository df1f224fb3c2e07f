"""A Delta table at a path as the output."""

import json
import re
from collections.abc import Iterable

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._write.delta_draft import DataFile, Draft
from pe_spark._write.delta_log import Commit, DeltaLog
from pe_spark._write.delta_schema import Field, TableDefinition, check_fit
from pe_spark._write.delta_table import BACKUP_NAME, DeltaTableOutput, foreign_table_error
from pe_spark._write.footers import read_footer
from pe_spark._write.manifest import CHECKSUMS, Manifest, checksums_of, is_intact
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
        return self._log.latest().definition if self._log.exists() else None

    def _folder(self) -> Location:
        return self.location

    def _fields(self, schema: pa.Schema) -> list[Field]:
        from deltalake import Schema

        return list(json.loads(Schema.from_arrow(schema).to_json())["fields"])

    def _has_own_files(self) -> bool:
        """Returns whether the table's data files are named as pe-spark names them.

        That identifies an earlier release's table, which has no backup of its manifest.
        """
        files = self._log.latest().files
        return bool(files) and all(map(_OWN_PART.fullmatch, files))

    def _is_adopted(self) -> bool:
        if self.manifest() is None:
            return not self._has_own_files()
        return super()._is_adopted()

    def matches(self, manifest: Manifest) -> bool:
        """Returns whether no other writer has changed the rows, and no data file is damaged.

        The commits since the run's own say so, even if its files have been compacted. Once that
        commit has been cleaned up, the table must consist of the run's very files.
        """
        table = self._log.latest()
        if last := self._last_run():
            is_changed = last.is_changed
        else:
            # Deletion vectors delete rows, but no file.
            may_hide_rows = "deletionVectors" in table.reader_features
            is_changed = table.files != manifest["files"] or may_hide_rows
        sizes = {path: (self.location / path).sizes().get(".") for path in table.files}
        return not is_changed and sizes == table.files and is_intact(self.location, manifest, sizes)

    def contents(self) -> list[str]:
        """Returns the log's name if pe-spark wrote the table, and nothing if it is new or empty."""
        if not self.location.exists():
            return []
        if not self.location.is_folder():
            raise InputError(f"{self} is a file, and a Delta table is a folder. Write elsewhere.")
        if self._log.exists():
            is_ours = self.manifest() is not None or self._has_own_files()
            if not is_ours and self._log.latest().files:
                raise foreign_table_error(self)
            self._log.check_replaceable()
            return [self._log.folder.name] if is_ours else []
        names = {child.name for child in self.location.children() if not is_system_file(child)}
        names -= {self._log.folder.name, BACKUP_NAME}
        if "_manifest.json" in names:
            raise InputError(
                f"{self} is a plain folder, which cannot become a Delta table in one step. "
                "Remove it, or write elsewhere."
            )
        if foreign := [n for n in names if not _OWN_PART.fullmatch(n)]:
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
        """Commits the staged rows as the table's content. Rows that it rejects are deleted."""
        parts = self._parts(manifest)
        try:
            # The draft is copied before any check, so its commit fails if the table changes after.
            with self._log.draft(self.work) as draft:
                self.contents()
                self.location.make_folder()
                for name, part in parts.items():
                    if (ready / name).exists():
                        (ready / name).move(part)
                self._commit(draft, [*parts.values()], manifest)
        except InputError as error:
            self._delete_unused(parts.values())
            raise RejectedError(str(error)) from None
        self._delete_unused(parts.values())

    def _commit(self, draft: Draft, parts: list[Location], manifest: Manifest) -> None:
        """Commits the rows of files in the table's folder. Raises `InputError` if they do not fit.

        A table without rules takes the files as they are, which spares the driver their rows.
        """
        sizes = {part.name: part.sizes()["."] for part in parts}
        footers = {part.name: read_footer(part, sizes[part.name]) for part in parts}
        fields = self._fields(footers[parts[0].name].schema.to_arrow_schema())
        if owners := self._owners_fields():
            check_fit(fields, owners, self)
        old = [*self._log.latest().files] if (table := self._definition()) else []
        if table and table.has_rules:
            draft.commit_rows(parts)
            sizes = draft.snapshot().files
            for path in sizes:
                (self.location / path).parent.make_folder()
                (self.location / path).write((draft.folder / path).read())
        else:
            files = [DataFile(name, size, footers[name].num_rows) for name, size in sizes.items()]
            draft.commit_files(files, owners or fields)
        for path in sizes if old and (self.location / old[0]).exists() else ():
            (self.location / path).take_mode_of(self.location / old[0])
        manifest = manifest | {CHECKSUMS: checksums_of(self.location, sizes)}
        draft.set_user_metadata(self._user_metadata(manifest, sizes))
        if draft.snapshot().files.keys() != sizes.keys() or sizes.keys() & {*old}:
            raise InputError(
                f"The deltalake library would not replace all the rows of {self}, so the table is "
                "left as it was. Upgrade deltalake, or write elsewhere."
            )
        self._log.publish(draft, self.work)

    def _delete_unused(self, parts: Iterable[Location]) -> None:
        live = self._log.latest().files if self._log.exists() else {}
        for part in parts:
            if part.name not in live:
                part.delete()
