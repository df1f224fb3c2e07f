"""The interface of an output: where a result goes, and how it replaces the previous one."""

from abc import ABC, abstractmethod
from typing import ClassVar

import pyarrow as pa

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._write.manifest import Manifest


class RejectedError(InputError):
    """The output is unchanged and cannot take the staged result, so a rerun must not try again."""


class Output(ABC):
    """A file, folder or table that results are published to.

    `work` is a hidden folder beside it, which holds the lock and the unfinished result.
    """

    kind: ClassVar[str]
    """Its name in messages and in the commit file. `stage_scores` writes CSV if it is "file"."""

    def __init__(self, location: Location) -> None:
        self.location = location.resolved()
        self.work = self.location.parent / f".{self.location.name}.pe-spark"

    def __str__(self) -> str:
        return str(self.location)

    @property
    def paths(self) -> list[Location]:
        """All that a run may replace."""
        return [self.location]

    @abstractmethod
    def manifest(self) -> Manifest | None:
        """Returns the manifest of the last run that published here, or None."""

    @abstractmethod
    def matches(self, manifest: Manifest) -> bool:
        """Returns whether the output is still as the run that wrote `manifest` left it."""

    @abstractmethod
    def contents(self) -> list[str]:
        """Returns the names of what a new result would replace, which may be nothing.

        Raises `InputError` if that must not be replaced, even with --overwrite.
        """

    def check_schema(self, schema: pa.Schema) -> None:  # noqa: B027
        """Raises `InputError` if the output cannot take rows with these columns."""

    def back_up_manifest(self) -> None:  # noqa: B027
        """Stores a second copy of the manifest, if the output's upkeep may remove the first."""

    @abstractmethod
    def can_install(self, ready: Location, manifest: Manifest) -> bool:
        """Returns whether every file that an interrupted run staged at `ready` still exists.

        A file that the run had already moved to the output counts too.
        """

    @abstractmethod
    def install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        """Makes the staged file or folder `ready` the output, and stores its manifest.

        Every step must be safe to repeat, since a run may be killed between any two. `replaces` is
        what `contents` returned before the first attempt. May raise `RejectedError`.
        """
