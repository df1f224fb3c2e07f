"""Replaces an output so that it appears whole or not at all, even if the run is killed.

A run works in a hidden folder beside its output. Once the new output is complete there, the run
writes the file `commit`, and from then on any run that finds that file finishes the replacement.
"""

import logging
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Self

from pe_spark._base.digests import digest
from pe_spark._base.errors import BusyError, InputError
from pe_spark._base.files import Location
from pe_spark._version import __version__
from pe_spark._write.lock import acquire
from pe_spark._write.manifest import (
    FORMAT_VERSION,
    PRODUCT,
    InputFiles,
    Manifest,
    encoded,
    read_manifest,
)
from pe_spark._write.output import Output, RejectedError

log = logging.getLogger(__name__)

_GRAPH_FORMAT = 2
_SCRATCH = re.compile(
    r"batches|commit|draft|old|ready|ready\.csv|retired|pe-spark-\w{8}|"
    r"(attempt|done|draft|graph)-[0-9a-f]{32}[\d-]*"
)
"""The names that any release gives to its files in the work folder. No other is ever deleted."""


class Publication:
    """One run's writing of an output, as a context manager that holds the output's lock.

    The caller stages its result in the folder `work`, and then calls `publish`.
    """

    def __init__(self, output: Output, job: dict[str, Any], inputs: Sequence[InputFiles]) -> None:
        """Raises `InputError` if the output overlaps one of the `inputs`.

        `job` holds all that decides the result: the command, options and input fingerprints.
        """
        self.output, self.work, self._job = output, output.work, job
        self._commit, self._may_replace = self.work / "commit", True
        for source in inputs:
            self._refuse_overlap(source)

    def _refuse_overlap(self, source: InputFiles) -> None:
        read = source.location, *source.files
        written = *self.output.paths, self.work
        inside = any(own.contains(path) for own in written for path in read)
        output = self.output.location
        is_read_next = source.location.would_match(output) and output.name[0] not in "_."
        if inside or is_read_next or source.location.contains(output):
            raise InputError(
                f"The output {self.output} overlaps the input {source}. Write elsewhere."
            )

    def __enter__(self) -> Self:
        """Returns itself, after taking the lock and finishing any interrupted publication."""
        try:
            self._lock = acquire(self.work, self.output)
        except OSError as error:
            raise InputError(
                f"{self.output} cannot be written: {error}. Choose another --output."
            ) from None
        try:
            if self.output.location.exists():
                self.work.close_like(self.output.location)
            if pending := read_manifest(self._commit):
                self._recover(pending)
            # An earlier release made no backup, and a run may have been killed before its own.
            self.output.back_up_manifest()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, _: object, failure: object, __: object) -> None:
        """Releases the lock, and clears the work folder of what a rerun cannot use.

        If there is a finished batch or a commit file, everything stays. Otherwise only the saved
        graph does, and only after a failure other than an `InputError`.
        """
        try:
            # If another run has taken over, the work folder is that run's.
            with suppress(BusyError):
                self.check_held()
                if not any(_is_marker(child.name) for child in self.work.children()):
                    # A refused job would be refused again, so its graph is of no further use.
                    self.clear(
                        keeps_graph=failure is not None and not isinstance(failure, InputError)
                    )
        finally:
            self._lock.release()

    @property
    def key(self) -> str:
        """A digest of the job. Runs with the same key give the same result."""
        return digest(self._job)

    @property
    def graph_folder(self) -> Location:
        """Where this job may keep its built graph, for a rerun by the same release."""
        return self.work / f"graph-{digest([__version__, _GRAPH_FORMAT, self._job])[:32]}"

    def is_up_to_date(self) -> bool:
        """Returns whether the output holds this job's result, unchanged since it was written."""
        manifest = self.output.manifest()
        if manifest is None or digest({name: manifest.get(name) for name in self._job}) != self.key:
            return False
        return self.output.matches(manifest)

    def is_of_other_release(self) -> bool:
        """Returns whether another release wrote the output, which may have had other defaults."""
        manifest = self.output.manifest()
        return manifest is not None and manifest["product_version"] != __version__

    def check_replaceable(self, overwrite: bool) -> None:
        """Raises `InputError` if the output exists without `overwrite`, or cannot be replaced."""
        self._may_replace = overwrite
        if (present := self.output.contents()) and not overwrite:
            found = (
                self.output.location.parent / present[0]
                if self.output.kind == "file"
                else self.output
            )
            raise InputError(
                f"{found} exists, and is not the result of this input and these options. "
                "Add --overwrite to replace it."
            )

    def clear(self, keeps_graph: bool = False) -> None:
        """Deletes the scratch in the work folder, except, with `keeps_graph`, the saved graph.

        Markers are deleted first, so that a kill cannot leave one whose files are gone.
        """
        self.check_held()
        for child in sorted(self.work.children(), key=lambda c: not _is_marker(c.name)):
            is_kept = keeps_graph and child.name == self.graph_folder.name
            if not is_kept and _SCRATCH.fullmatch(child.name):
                child.delete()

    def check_held(self) -> None:
        """Raises `BusyError` if this run has lost the lock."""
        self._lock.check_held()

    def publish(self, ready: Location, facts: dict[str, Any]) -> None:
        """Makes `ready`, a file or folder directly in the work folder, the output.

        `facts`, such as counts and timings, are added to the manifest.
        """
        manifest = {
            "product": PRODUCT,
            "format_version": FORMAT_VERSION,
            "product_version": __version__,
            "run_id": uuid.uuid4().hex,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            **self._job,
            **facts,
            "files": ready.sizes(),
        }
        self.check_replaceable(self._may_replace)  # A file may have appeared meanwhile.
        replaces = self.output.contents()
        plan = {"staged_as": ready.name, "staged_for": self.output.kind, "replaces": replaces}
        self.check_held()
        self._commit.put(encoded(manifest | plan), self.work)
        self._install(ready, manifest, replaces)

    def _recover(self, manifest: Manifest) -> None:
        """Finishes the publication in a commit file, or drops it if its files are missing."""
        ready, replaces = self.work / manifest.pop("staged_as"), manifest.pop("replaces", [])
        if (kind := manifest.pop("staged_for", self.output.kind)) != self.output.kind:
            raise InputError(
                f"A run was stopped while it published {self.output} as a {kind}. "
                "Run that command again to finish it, or write elsewhere."
            )
        current = self.output.manifest()
        if current is not None and current["run_id"] == manifest["run_id"]:
            self.clear()
        elif self.output.can_install(ready, manifest):
            log.info("Finishing the publication of an interrupted run.")
            self._install(ready, manifest, replaces)
        else:
            log.warning("Files of an interrupted run are missing, so its result is dropped.")
            self.clear()

    def _install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        """Replaces the output with `ready`, and clears the work folder."""
        # Batch markers go first: after an exchange, the batches' folder holds the old output.
        for marker in self.work.children():
            if marker.name.startswith("done-"):
                marker.delete()
        try:
            self.output.install(ready, manifest, replaces)
        except RejectedError:
            self.clear()
            raise
        self.output.back_up_manifest()
        self.clear()


def _is_marker(name: str) -> bool:
    """Returns whether a file marks finished work: the commit file, or a batch's marker."""
    return name.startswith(("commit", "done-"))
