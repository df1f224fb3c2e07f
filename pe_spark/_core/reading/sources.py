"""Finds the files behind a path, and tells their format from their first bytes."""

import bz2
import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.files import Location

MAX_LINE = 1 << 20
SAMPLE_BYTES = MAX_LINE + 4096
DRIVER_BYTES = 1 << 29
"""The most that is read on the driver, after decompression."""
JOINED_LINES_BYTES = 1 << 27
"""The most that is read again there, to look for fields with line breaks."""
TABLE_PREFIX = "table:"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNREAD = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_SKIPPED_LINES = r"(?:\s*+[#%][^\r\n]*+)*+\s*+"
_TEXT_FORMATS = {
    "mtx": r"\s*%%?MatrixMarket",
    "graphml": r"\s*<(?:\?xml|graphml|!)",
    "jsonl": r'\s*(?:\[\s*)?\{\s*"',
    "pajek": _SKIPPED_LINES + r"\*(?:vertices|network)\b",
    "gml": _SKIPPED_LINES + r'(?:(?:creator|version|comment)\s+(?:"[^"]*"|\S+)\s+)*graph\s*\[',
}


class SourceFile:
    def __init__(self, location: Location, encoding: str | None) -> None:
        self.location, self._stated_encoding = location, encoding

    def __str__(self) -> str:
        return str(self.location)

    @cached_property
    def compression(self) -> str:
        with self._reading(), self.location.open() as raw:
            start = raw.read(10)
        if start.startswith(b"\x1f\x8b"):
            return ".gz"
        return ".bz2" if re.match(rb"BZh\d(1AY&SY|\x17rE8P\x90)", start) else ""

    @cached_property
    def head(self) -> bytes:
        return self._read(SAMPLE_BYTES)

    @cached_property
    def encoding(self) -> str:
        for mark, name in _BYTE_ORDER_MARKS.items():
            if self.head.startswith(mark):
                return name
        if self._stated_encoding:
            return codecs.lookup(self._stated_encoding).name.removesuffix("-sig")
        start = self.head[:200]
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) // 4:
            return "utf-16-le" if odd > even else "utf-16-be"
        return "utf-8"

    def forget_sample(self) -> None:
        """Keep what the sample told, but not its bytes: a folder may hold thousands of files."""
        _ = self.encoding
        del self.head

    @property
    def sample(self) -> str:
        return self.head.decode(self.encoding, "replace").removeprefix("\ufeff")

    @property
    def is_sampled_whole(self) -> bool:
        return len(self.head) < SAMPLE_BYTES

    @property
    def spark_can_open(self) -> bool:
        """Spark passes over hidden names, trips on colons, and goes by suffix to decompress."""
        name = self.location.name
        suffix = next((s for s in (".gz", ".bz2") if name.endswith(s)), "")
        return not _is_hidden(name) and ":" not in name and suffix == self.compression

    def format(self) -> str:
        if self.head.startswith(b"PAR1\x15"):
            return "parquet"
        if self.head.startswith(b"ORC") and re.search(rb"[\x00-\x08]", self.head[:200]):
            return "orc"
        for magic, kind in _UNREAD.items():
            if self.head.startswith(magic):
                raise InputError(f"{self} is {kind}. Unpack it, or save it as CSV.")
        sample = self.sample
        if "\0" in sample:
            raise InputError(
                f"{self} is not text, Parquet or ORC. If it is text, name its --encoding."
            )
        found = (name for name, start in _TEXT_FORMATS.items() if re.match(start, sample, re.I))
        return next(found, "text")

    def size_up_to(self, limit: int) -> int:
        """The size after decompression, or `limit` if that is less."""
        status = self.location.status()
        size = min(status.size if status else 0, limit)
        return len(self._read(limit)) if self.compression and size < limit else size

    def whole_bytes(self) -> bytes:
        status = self.location.status()
        data = None if status and status.size > DRIVER_BYTES else self._read(DRIVER_BYTES + 1)
        if data is None or len(data) > DRIVER_BYTES:
            raise InputError(
                f"{self} has a format, encoding or name that only the driver can read, and is over "
                f"the {DRIVER_BYTES >> 20} MiB allowed there. Convert it to Parquet or UTF-8 CSV."
            )
        return data

    def whole_text(self) -> str:
        try:
            return self.whole_bytes().decode(self.encoding).removeprefix("\ufeff")
        except UnicodeDecodeError as error:
            near = error.object[max(error.start - 20, 0) : error.end + 20]
            raise wrong_encoding(
                str(self), self.encoding, near.decode("ascii", "replace")
            ) from None

    def _read(self, size: int) -> bytes:
        with self._reading(), self.location.open() as raw:
            opener: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(self.compression)
            stream = opener(raw) if opener else raw
            chunks = []
            while size > 0 and (chunk := stream.read(min(size, 1 << 24))):
                chunks.append(chunk)
                size -= len(chunk)
            return b"".join(chunks)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self} cannot be read: {error}. Check that it is whole.") from None


def wrong_encoding(file: str, encoding: str, near: str) -> InputError:
    return InputError(
        f"{file} is not valid {encoding.upper()} near {near!r}. "
        "Name its encoding, as in --encoding cp1252."
    )


@dataclass(frozen=True)
class FileSet:
    """A file, a folder or a glob, and the files with content that it holds."""

    location: Location
    files: list[Location]

    def __str__(self) -> str:
        return str(self.location)


def network_name(source: object) -> str:
    """A file's stem, a table's name, or "graph" for an object in memory."""
    if not isinstance(source, str | os.PathLike | FileSet):
        return "graph"
    if str(source).startswith(TABLE_PREFIX):
        return str(source).removeprefix(TABLE_PREFIX)
    name = re.sub(r"\.(gz|bz2)$", "", PurePosixPath(str(source)).name)
    # KONECT calls its files out.NAME.
    return (
        name.removeprefix("out.")
        if re.fullmatch(r"out\..{5,}", name) and not name.endswith(".parquet")
        else PurePosixPath(name).stem
    )


def network_names(sources: Sequence[object]) -> list[str]:
    """Whole paths stand in for names that would repeat."""
    names = [network_name(source) for source in sources]
    return [
        name if names.count(name) == 1 else str(source)
        for name, source in zip(names, sources, strict=True)
    ]


def find_files(location: Location) -> FileSet:
    try:
        roots = [location] if location.exists() else _visible(location.matches())
        files = [file for root in roots for file in _files_under(root)]
    except OSError as error:
        raise InputError(f"{location} cannot be read: {error}.") from None
    if not roots:
        raise InputError(f"{location} does not exist. Check the path.")
    if not files:
        raise InputError(f"{location} is empty, or is a pipe, which Spark cannot read.")
    return FileSet(location, files)


def _files_under(location: Location) -> list[Location]:
    status = location.status()
    if status and status.is_folder:
        return [file for child in _visible(location.children()) for file in _files_under(child)]
    return [location] if status and status.size else []


def _visible(locations: list[Location]) -> list[Location]:
    return [location for location in locations if not _is_hidden(location.name)]


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)
