"""The manifest: a JSON record of an output's files, and of the inputs and options behind them."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from pe_spark._base import machine
from pe_spark._base.digests import digest
from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._tasks.threads import map_on_threads

Manifest = dict[str, Any]

FORMAT_VERSION = 1
PRODUCT = "pe-spark"
CHECKSUMS = "checksums"
"""The manifest's key for the checksum of each file, as it was published."""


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
    """Returns the manifest's entry for an input, with a digest of its paths and checksums."""
    sizes = {file: status.size for file in source.files if (status := file.status())}
    marks = zip((file.path for file in sizes), _checksums([*sizes]), strict=True)
    return {
        "path": str(source),
        "files": len(sizes),
        "bytes": sum(sizes.values()),
        "fingerprint": digest([*map(list, marks)]),
    }


def checksums_of(output: Location, names: Iterable[str]) -> dict[str, str]:
    """Returns the checksums of an output's files by name. A single file has the name "."."""
    files = {name: output if name == "." else output / name for name in names}
    return dict(zip(files, _checksums([*files.values()]), strict=True))


def is_intact(output: Location, manifest: Manifest, names: Iterable[str]) -> bool:
    """Returns whether these files have their recorded checksums. Earlier releases recorded none."""
    recorded: dict[str, str] = manifest.get(CHECKSUMS, {})
    return checksums_of(output, recorded.keys() & names).items() <= recorded.items()


def _checksums(files: list[Location]) -> list[str]:
    threads = machine.cores() if len(files) > 1 else 1
    return [*map_on_threads(lambda file: file.checksum(), files, threads)]
