"""Outputs that are an ordinary file or folder, with the manifest as a file."""

from collections.abc import Iterable

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._write.manifest import (
    CHECKSUMS,
    Manifest,
    checksums_of,
    encoded,
    is_intact,
    read_manifest,
)
from pe_spark._write.output import Output

# Readers of Parquet skip names that start with an underscore.
_MANIFEST_NAME = "_manifest.json"


class FileOutput(Output):
    """A single file, with its manifest beside it as NAME.manifest.json."""

    kind = "file"

    @property
    def _manifest(self) -> Location:
        return self.location.parent / f"{self.location.name}.manifest.json"

    @property
    def paths(self) -> list[Location]:
        """The file, its manifest, and Hadoop's checksum of it."""
        return [self.location, self._manifest, self.location.hadoop_checksum]

    def manifest(self) -> Manifest | None:
        """Returns the manifest beside the file, or None."""
        return read_manifest(self._manifest)

    def matches(self, manifest: Manifest) -> bool:
        """Returns whether the file has the size and the checksum that the manifest records."""
        sizes = self.location.sizes()
        return sizes == manifest["files"] and is_intact(self.location, manifest, sizes)

    def contents(self) -> list[str]:
        """Returns the names of the file, and of any other's files that its companions replace.

        Raises `InputError` if it is a folder.
        """
        if self.location.is_folder():
            raise InputError(f"{self} is a folder, and the output is a file. Write elsewhere.")
        checksum = self.location.hadoop_checksum
        is_replaced = {
            self.location: True,
            self._manifest: self.manifest() is None,
            checksum: not checksum.is_hadoop_checksum(),
        }
        return [file.name for file, holds in is_replaced.items() if holds and file.exists()]

    def can_install(self, ready: Location, manifest: Manifest) -> bool:
        """Returns whether the staged file, or else the output, has the recorded size."""
        return bool((ready.sizes() or self.location.sizes()) == manifest["files"])

    def install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        """Renames the staged file to the output, and then writes the manifest."""
        if ready.exists():
            self.contents()  # raises if a folder has appeared there
            ready.move(self.location)
        is_new = not self._manifest.exists()
        self._manifest.put(_with_checksums(manifest, self.location), self.work)
        if is_new:
            self._manifest.take_mode_of(self.location)


class FolderOutput(Output):
    """A folder of files, with its manifest inside as _manifest.json."""

    kind = "folder"

    @property
    def _retired(self) -> Location:
        """A marker that the old files are deleted, so that any in the output folder are new."""
        return self.work / "retired"

    def manifest(self) -> Manifest | None:
        """Returns the manifest in the folder, or None."""
        return read_manifest(self.location / _MANIFEST_NAME)

    def matches(self, manifest: Manifest) -> bool:
        """Returns whether every file in the manifest is there, with its size and checksum.

        A folder of Parquet is read as one table, so it must have no other file that readers see.
        """
        sizes, written = self.location.sizes(), manifest["files"]
        is_table = any(name.endswith(".parquet") for name in written)
        if is_table and any(not name.startswith(("_", ".")) for name in sizes.keys() - written):
            return False
        return sizes.items() >= written.items() and is_intact(self.location, manifest, written)

    def contents(self) -> list[str]:
        """Returns the names in the folder. Raises if pe-spark did not write them all."""
        return self._own_files(())

    def _own_files(self, known: Iterable[str]) -> list[str]:
        """Returns the names in the folder. Raises for one in neither its manifest nor `known`."""
        if not self.location.exists():
            return []
        if not self.location.is_folder():
            raise InputError(f"{self} is a file, and the output is a folder. Write elsewhere.")
        present = {child.name for child in self.location.children() if not is_system_file(child)}
        if "_delta_log" in present:
            raise InputError(
                f"{self} is a Delta table. Add --output-format delta, or write elsewhere."
            )
        manifest = self.manifest()
        own = {*known, *((*manifest["files"], _MANIFEST_NAME) if manifest else ())}
        if foreign := present - own:
            raise foreign_file_error(self, min(foreign))
        return sorted(present)

    def can_install(self, ready: Location, manifest: Manifest) -> bool:
        """Returns whether every file in the manifest is still staged or was already moved."""
        # After an exchange, it is the old output that lies in the work folder.
        staged = read_manifest(ready / _MANIFEST_NAME)
        if staged and staged["run_id"] != manifest["run_id"]:
            return False
        moved = self.location.sizes() if self._retired.exists() else {}
        return bool((moved | ready.sizes()).items() >= manifest["files"].items())

    def install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        """Swaps the staged folder with the output, in one step if the file system can.

        Otherwise it takes two renames or, in an object store, a move of each file.
        """
        if self.location.is_in_object_store:
            self._install_file_by_file(ready, manifest, replaces)
            return
        if ready.exists():
            self._own_files(replaces)
            (ready / _MANIFEST_NAME).put(_with_checksums(manifest, ready), self.work)
            self._pass_on_modes(ready)
            if not (self.location.exists() and ready.exchange(self.location)):
                self._install_by_renaming(ready)
        else:
            (self.location / _MANIFEST_NAME).put(
                _with_checksums(manifest, self.location), self.work
            )

    def _pass_on_modes(self, ready: Location) -> None:
        """Gives the staged folder the mode of the old one, and its files that of an old file."""
        if not self.location.exists():
            return
        old = [file for file in self.location.children() if not is_system_file(file)]
        for file in ready.children() if old else []:
            file.take_mode_of(old[-1])
        ready.take_mode_of(self.location)

    def _install_by_renaming(self, ready: Location) -> None:
        """Moves the old folder aside and the new one in. Restores the old one if that fails."""
        old = self.work / "old"
        if self.location.exists():
            old.delete()
            self.location.move(old)
        try:
            ready.move(self.location)
        except OSError:
            if old.exists() and not self.location.exists():
                old.move(self.location)
            raise

    def _install_file_by_file(
        self, ready: Location, manifest: Manifest, replaces: list[str]
    ) -> None:
        """Deletes the old files, and then moves the new ones in.

        The manifest and _SUCCESS are deleted first and written last, so they exist only beside a
        whole result.
        """
        if not self._retired.exists():
            for name in sorted(self._own_files(replaces), key=lambda n: not n.startswith("_")):
                (self.location / name).delete()
            self._retired.write(b"")
        self.location.make_folder()
        for name in sorted(manifest["files"], key=lambda n: n.startswith("_")):
            if (ready / name).exists():
                (ready / name).move(self.location / name)
        (self.location / _MANIFEST_NAME).put(_with_checksums(manifest, self.location), self.work)


def _with_checksums(manifest: Manifest, files: Location) -> bytes:
    """Returns the manifest's bytes, with the checksums of its files at their last place."""
    return encoded(manifest | {CHECKSUMS: checksums_of(files, manifest["files"])})


def foreign_file_error(output: Output, name: str) -> InputError:
    """Returns the error for an output folder that holds a file that pe-spark did not write."""
    return InputError(
        f"{output} holds {name!r}, which pe-spark did not write, so not even --overwrite "
        "replaces it. Move that away, or write elsewhere."
    )


def is_system_file(file: Location) -> bool:
    """Returns whether a file is one that macOS or Hadoop adds by itself, and can be ignored."""
    return file.name == ".DS_Store" or file.is_hadoop_checksum()
