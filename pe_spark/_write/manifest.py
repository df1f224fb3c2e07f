"""The manifest: a JSON record of an output's files, and of the inputs and options behind them."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any, Protocol

from pe_spark._base.digests import digest
from pe_spark._base.errors import InputError
from pe_spark._base.files import LocalLocation, Location

Manifest = dict[str, Any]

FORMAT_VERSION = 1
PRODUCT = "pe-spark"
_HASHED_UP_TO_BYTES = 1 << 30


class InputFiles(Protocol):
    """A file, a folder or a glob, and the files that are read from it."""

    @property
    def location(self) -> Location:
        """The path or pattern that names the input."""

    @property
    def files(self) -> Sequence[Location]:
        """The files that are read."""


def is_csv(output: Location) -> bool:
    """Returns whether the output's name ends in .csv, in either case."""
    return output.name.lower().endswith(".csv")


def read_manifest(location: Location) -> Manifest | None:
    """Returns the manifest in a file, or None if it is missing or pe-spark did not write it."""
    try:
        with location.open() as file:
            return parse_manifest(file.read(1 << 28), location)
    except (FileNotFoundError, NotADirectoryError):
        return None


def parse_manifest(text: bytes | str, origin: object) -> Manifest | None:
    """Returns the manifest in `text`, or None if it is not one of pe-spark's.

    Raises `InputError`, naming `origin`, if its format is newer than this release reads.
    """
    try:
        manifest = json.loads(text)
    except ValueError:
        return None
    if not isinstance(manifest, dict) or manifest.get("product") != PRODUCT:
        return None
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(f"{origin} is from a later pe-spark. Upgrade, or write somewhere else.")
    return manifest


def encoded(manifest: Manifest) -> bytes:
    """Returns the manifest as the bytes of its JSON file."""
    return (json.dumps(manifest, indent=2) + "\n").encode()


def fingerprint(source: InputFiles) -> dict[str, Any]:
    """Returns the manifest's entry for an input, with a digest that shows whether it changed.

    The digest covers the files' paths and, for local files of up to 1 GiB in all, their content.
    For other files it covers their sizes and modification times.
    """
    statuses = [(file, status) for file in source.files if (status := file.status())]
    size = sum(status.size for _, status in statuses)
    marks: list[object]
    if isinstance(source.location, LocalLocation) and size <= _HASHED_UP_TO_BYTES:
        marks = [[file.path, _content_hash(file)] for file, _ in statuses]
    else:
        marks = [[file.path, status.size, status.modified] for file, status in statuses]
    return {
        "path": str(source),
        "files": len(statuses),
        "bytes": size,
        "fingerprint": digest(marks),
    }


def _content_hash(location: Location) -> str:
    file: Any
    with location.open() as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
