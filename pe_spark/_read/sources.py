"""Finds the files that a path refers to, and names the networks that inputs hold."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from operator import eq
from pathlib import PurePosixPath
from urllib.parse import unquote

from pe_spark._base.errors import InputError, without_secrets
from pe_spark._base.files import Location
from pe_spark._read import lakes
from pe_spark._read.content import is_hidden
from pe_spark._read.pipes import is_pipe, spooled

TABLE_PREFIX = "table:"
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class EmptyInputError(InputError):
    """An input has no content, or only comments and blank lines."""


@dataclass(frozen=True)
class FileSet:
    """A file, a folder or a glob, and the files that it holds, without empty or hidden ones."""

    location: Location
    files: list[Location]
    """For a Delta table these include its log, so that the list changes when the table does."""
    size: int = 0
    """The total bytes of the files, as stored."""
    is_delta: bool = False

    def __str__(self) -> str:
        return str(self.location)

    def partition_of(self, file: Location) -> dict[str, str | None]:
        """Returns a file's values of the partition columns, from folders such as `day=1`.

        Only folders below the path that the user gave count. An empty or null value is None.
        """
        named = self.location.path.split("/")
        folders = file.path.split("/")[:-1]
        start = sum(1 for _ in takewhile(bool, map(eq, named, folders)))
        pairs = (folder.split("=", 1) for folder in folders[start:] if "=" in folder[1:])
        return {
            unquote(key): None if value in ("", _NULL_PARTITION) else unquote(value)
            for key, value in pairs
        }


def network_name(source: object) -> str:
    """Returns a name for reports: a file's stem, a table's name, or "graph" for an object."""
    if not isinstance(source, str | os.PathLike | FileSet):
        return "graph"
    if str(source).startswith(TABLE_PREFIX):
        return str(source).removeprefix(TABLE_PREFIX)
    name = re.sub(r"\.(gz|bz2|xz|zst|zip)$", "", PurePosixPath(without_secrets(str(source))).name)
    # KONECT calls its files out.NAME.
    return (
        name.removeprefix("out.")
        if re.fullmatch(r"out\..{5,}", name) and not name.endswith(".parquet")
        else PurePosixPath(name).stem
    )


def network_names(sources: Sequence[object]) -> list[str]:
    """Returns each input's `network_name`, or its whole path if another has the same name."""
    names = [network_name(source) for source in sources]
    return [
        name if names.count(name) == 1 else str(source)
        for name, source in zip(names, sources, strict=True)
    ]


def find_files(location: Location) -> FileSet:
    """Returns the files of a path, which may be a file, a folder, a glob or a pipe.

    A pipe, or standard input under the name `-`, is read here and kept in a temporary file. Raises
    InputError if the path is missing or unreadable, or is a table that `lakes` refuses.
    """
    try:
        if is_pipe(location):
            location = spooled(location)
        is_named = location.exists()
        roots = [location] if is_named else _visible(location.matches())
        is_delta = len(roots) == 1 and lakes.is_delta(roots[0])
        if is_delta:
            location = roots[0]
            found = [*_files_under(location, True), *_files_under(location / lakes.DELTA_LOG, True)]
        else:
            if not is_named or location.is_folder():
                lakes.refuse_parts_of_tables(roots)
            found = [file for root in roots for file in _files_under(root)]
    except OSError as error:
        raise InputError(f"{location} cannot be read: {error}.") from None
    if not roots:
        raise InputError(f"{location} does not exist. Check the path.")
    return FileSet(location, [file for file, _ in found], sum(size for _, size in found), is_delta)


def _files_under(location: Location, is_delta: bool = False) -> Iterator[tuple[Location, int]]:
    """Yields each visible file that is not empty, at or below a location, with its size.

    In the output of a Spark stream, only committed files count. `is_delta` turns off that check and
    the refusal of tables.
    """
    status = location.status()
    if status and status.is_folder:
        children = location.children()
        committed = None if is_delta else lakes.committed_files(location, children)
        for child in _visible(children):
            for file, size in _files_under(child, is_delta):
                if committed is None or file.name in committed:
                    yield file, size
    elif status and status.size:
        yield location, status.size


def _visible(locations: list[Location]) -> list[Location]:
    return [location for location in locations if not is_hidden(location.name)]
