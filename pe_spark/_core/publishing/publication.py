"""Output that appears whole or not at all.

A run works in a hidden folder beside its output. Once the new output is complete there, the
run writes `commit`, and from then on any run that finds that file finishes the replacement.
"""

import logging
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Self

from pe_spark._core.errors import BusyError, InputError
from pe_spark._core.files import LocalLocation, Location
from pe_spark._core.publishing.lock import LOCK_NAME, acquire
from pe_spark._core.publishing.manifest import (
    FORMAT_VERSION,
    MANIFEST_NAME,
    PRODUCT,
    InputFiles,
    Manifest,
    digest,
    encoded,
    manifest_of,
    read_manifest,
)
from pe_spark._version import __version__

log = logging.getLogger(__name__)


class Publication:
    def __init__(
        self, output: Location, is_file: bool, job: dict[str, Any], inputs: Sequence[InputFiles]
    ) -> None:
        """`job` holds the command, options and input fingerprints: all that decides the result."""
        self.output, self._is_file, self._job = output.resolved(), is_file, job
        self.work = self.output.parent / f".{self.output.name}.pe-spark"
        self._commit, self._retired = self.work / "commit", self.work / "retired"
        self._manifest = manifest_of(self.output) if is_file else self.output / MANIFEST_NAME
        for source in inputs:
            self._refuse_overlap(source)

    def _refuse_overlap(self, source: InputFiles) -> None:
        inside = any(self.output.contains(path) for path in (source.location, *source.files))
        if inside or source.location.contains(self.output):
            raise InputError(
                f"The output {self.output} overlaps the input {source}. Write elsewhere."
            )

    def __enter__(self) -> Self:
        try:
            self._lock = acquire(self.work, self.output)
        except OSError as error:
            raise InputError(
                f"{self.output} cannot be written: {error}. Choose another --output."
            ) from None
        try:
            if pending := read_manifest(self._commit):
                log.info("Finishing the publication of an interrupted run.")
                self._install(pending)
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        try:
            resumable = (c.name.startswith(("done-", "commit")) for c in self.work.children())
            if not isinstance(error, BusyError) and not any(resumable):
                self.clear()
        finally:
            self._lock.release()

    @property
    def key(self) -> str:
        return digest(self._job)

    def is_up_to_date(self) -> bool:
        manifest = read_manifest(self._manifest)
        if manifest is None or digest({name: manifest.get(name) for name in self._job}) != self.key:
            return False
        return self.output.exists() and _sizes(self.output).items() >= manifest["files"].items()

    def check_replaceable(self, overwrite: bool) -> None:
        if not self.output.exists():
            return
        if self.output.is_folder() == self._is_file:
            found, wanted = ("folder", "file") if self._is_file else ("file", "folder")
            raise InputError(
                f"{self.output} is a {found}, and the output is a {wanted}. Write elsewhere."
            )
        if not self._is_file:
            present = {child.name for child in self.output.children() if not _is_litter(child)}
            manifest = read_manifest(self._manifest)
            if foreign := present - ({*manifest["files"], MANIFEST_NAME} if manifest else set()):
                raise InputError(
                    f"{self.output} holds {min(foreign)!r}, which pe-spark did not write, so "
                    "not even --overwrite replaces it. Move that away, or write elsewhere."
                )
            if not present:
                return
        if not overwrite:
            raise InputError(
                f"{self.output} exists, and is not the result of this input and these options. "
                "Add --overwrite to replace it."
            )

    def clear(self) -> None:
        """Remove all work. The markers go first, so that none outlives what it vouches for."""
        names = sorted(
            (c.name for c in self.work.children()),
            key=lambda n: not n.startswith(("commit", "done-")),
        )
        for name in names:
            if not name.startswith(LOCK_NAME):
                (self.work / name).delete()

    def confirm(self) -> None:
        self._lock.confirm()

    def publish(self, ready: Location, facts: dict[str, Any]) -> None:
        """Make `ready`, a file or folder directly in the work folder, the output."""
        manifest = {
            "product": PRODUCT,
            "format_version": FORMAT_VERSION,
            "product_version": __version__,
            "run_id": uuid.uuid4().hex,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            **self._job,
            **facts,
            "files": _sizes(ready),
            "staged_as": ready.name,
        }
        self.confirm()
        self.put(encoded(manifest), self._commit)
        self._install(manifest)

    def put(self, data: bytes, location: Location) -> None:
        """Write a small file so that nobody sees part of it."""
        draft = self.work / "draft"
        draft.write(data)
        draft.move(location)

    def _install(self, manifest: Manifest) -> None:
        """Every step can be repeated, since a kill may fall between any two."""
        ready = self.work / manifest.pop("staged_as")
        # The batches are about to leave, and an exchange puts the old output in their place.
        for marker in self.work.children():
            if marker.name.startswith("done-"):
                marker.delete()
        current = read_manifest(self._manifest)
        if current is None or current["run_id"] != manifest["run_id"]:
            if not self._retired.exists():
                self.check_replaceable(overwrite=True)
            if self._is_file:
                if ready.exists():
                    ready.move(self.output)
                self.put(encoded(manifest), self._manifest)
            else:
                self._install_folder(ready, manifest)
        self.clear()

    def _install_folder(self, ready: Location, manifest: Manifest) -> None:
        if isinstance(ready, LocalLocation) and ready.exists():
            self.put(encoded(manifest), ready / MANIFEST_NAME)
            if self.output.exists() and not self._retired.exists() and ready.exchange(self.output):
                return
        old = self.work / "old"
        if not self._retired.exists():
            if self.output.exists():
                old.delete()
                self.output.move(old)
            self._retired.write(b"")
        try:
            if not self.output.exists():
                ready.move(self.output)
        except OSError:
            if old.exists() and not self.output.exists():
                self._retired.delete()
                old.move(self.output)
            raise
        # An object store renames a folder file by file, and may have been stopped midway.
        for left_behind in ready.children() if ready.exists() else []:
            left_behind.move(self.output / left_behind.name)
        self.put(encoded(manifest), self._manifest)


def _sizes(output: Location) -> dict[str, int]:
    """A single file goes under the name "."."""
    files = (
        {child.name: child for child in output.children()} if output.is_folder() else {".": output}
    )
    return {name: status.size for name, file in files.items() if (status := file.status())}


def _is_litter(file: Location) -> bool:
    return file.name == ".DS_Store" or (file.name.startswith(".") and file.name.endswith(".crc"))
