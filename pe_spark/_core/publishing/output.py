"""Where a result goes, and how it takes the place of the one before."""

from abc import ABC, abstractmethod
from typing import ClassVar

from pe_spark._core.files import Location
from pe_spark._core.publishing.manifest import Manifest


class Output(ABC):
    kind: ClassVar[str]
    """What messages call it."""

    def __init__(self, location: Location) -> None:
        self.location = location.resolved()
        self.work = self.location.parent / f".{self.location.name}.pe-spark"

    def __str__(self) -> str:
        return str(self.location)

    @abstractmethod
    def manifest(self) -> Manifest | None:
        """That of the last run to publish here."""

    @abstractmethod
    def matches(self, manifest: Manifest) -> bool:
        """Whether the output is still as that run left it."""

    @abstractmethod
    def contents(self) -> list[str]:
        """The names of what a new result would replace. Raises if it must not be replaced."""

    @abstractmethod
    def can_install(self, ready: Location, manifest: Manifest) -> bool:
        """Whether all that an interrupted run had staged is still to be found."""

    @abstractmethod
    def install(self, ready: Location, manifest: Manifest, replaces: list[str]) -> None:
        """Every step can be repeated, since a kill may fall between any two.

        `replaces` is what `contents` gave before the first attempt.
        """
