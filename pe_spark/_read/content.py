"""Reads one file's bytes and text: decompressed, decoded, and in bounded amounts."""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import IO, TypeVar

from pe_spark._base.errors import InputError
from pe_spark._base.files import LocalLocation, Location
from pe_spark._read import unpacking
from pe_spark._read.pipes import Spool

Seen = TypeVar("Seen")

MAX_LINE = 1 << 20
"""The most bytes that a line of text may have."""
SAMPLE_BYTES = MAX_LINE + 4096
"""The size of the sample from which a file's format and layout are detected."""
_START_BYTES = 4096
_REMOTE_FILES_AT_ONCE = 32
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class SourceFile:
    """One file of an input. Its first bytes are read when they are first needed, and cached.

    `encoding` is the one that the user gave, if any. `partition` has the values of the partition
    columns, which come from folders such as `day=1`.
    """

    def __init__(
        self,
        location: Location,
        encoding: str | None,
        partition: Mapping[str, str | None] | None = None,
    ) -> None:
        self.location, self._stated_encoding = location, encoding
        self.partition = partition or {}
        # Not cached_property: in Python 3.11 its lock would let one thread read a file at a time.
        self._packing: str | None = None
        self._start: bytes | None = None

    def __str__(self) -> str:
        return str(self.location)

    @property
    def packing(self) -> str:
        """The compression, as a suffix such as ".gz", or "" for none. The first bytes decide."""
        if self._packing is None:
            with self.stored() as raw:
                start = raw.read(_START_BYTES)
            self._packing = unpacking.packing_of(start)
            self._start = None if self._packing else start
        return self._packing

    @property
    def start(self) -> bytes:
        """The first 4 KiB, decompressed. Most files of a large folder need no larger sample."""
        _ = self.packing
        if self._start is None:
            self._start = self._read(_START_BYTES)
        return self._start

    @cached_property
    def head(self) -> bytes:
        """The first `SAMPLE_BYTES` bytes, decompressed."""
        return self.start if len(self.start) < _START_BYTES else self._read(SAMPLE_BYTES)

    @cached_property
    def encoding(self) -> str:
        """The name of the file's codec.

        A byte-order mark decides, and then the user's choice. Without either it is UTF-16 if many
        of the first bytes are zero, and otherwise UTF-8.
        """
        for mark, name in _BYTE_ORDER_MARKS.items():
            if self.start.startswith(mark):
                return name
        if self._stated_encoding:
            name = codecs.lookup(self._stated_encoding).name.removesuffix("-sig")
            return "utf-8" if name == "ascii" else name
        start = self.start[:200]
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) // 4:
            return "utf-16-le" if odd > even else "utf-16-be"
        return "utf-8"

    @cached_property
    def sample(self) -> str:
        """The text of `head`, which may end in the middle of a line."""
        return self.decoded(self.head)

    @property
    def is_sampled_whole(self) -> bool:
        """Whether the sample holds the whole file."""
        return len(self.head) < SAMPLE_BYTES

    def decoded(self, start: bytes) -> str:
        """Returns the text of the file's first bytes, without a byte-order mark.

        Invalid UTF-8 is kept as surrogate escapes, since it does no harm outside the ids.
        """
        errors = "surrogateescape" if self.encoding == "utf-8" else "replace"
        try:
            return start.decode(self.encoding, errors).removeprefix("\ufeff")
        except UnicodeError as error:
            raise self._undecodable(error) from None

    def forget_sample(self) -> None:
        """Frees the cached bytes and text, since a folder may hold thousands of files.

        The compression and the encoding that were detected are kept.
        """
        if self._start is not None:
            _ = self.encoding
        self._start = None
        for name in ("head", "sample"):
            vars(self).pop(name, None)

    @property
    def spark_can_open(self) -> bool:
        """Whether Spark's own readers would get this file's content.

        Spark skips hidden names, fails on colons, and chooses the decompression by suffix, so the
        suffix must match the content. Only plain, gzip and bzip2 files qualify, and no pipe does.
        """
        name = self.location.name
        if is_hidden(name) or ":" in name or name.endswith("._COPYING_"):
            return False
        suffix = re.search(r"(?i)\.(gz|bz2|zst|zstd|gzip|lz4|snappy|deflate)$|$", name)
        is_known = self.packing in ("", ".gz", ".bz2") and not isinstance(self.location, Spool)
        return is_known and suffix is not None and suffix[0] == self.packing

    def size_up_to(self, limit: int) -> int:
        """Returns the size in bytes after decompression, or `limit` if that is less."""
        size = 0 if self.packing else self._stored_size()
        for chunk in self.chunks(1 << 22) if self.packing else ():
            size += len(chunk)
            if size >= limit:
                break
        return min(size, limit)

    def whole_bytes(self) -> bytes:
        """Returns all bytes, decompressed. Raises InputError beyond `unpacking.WHOLE_BYTES`."""
        limit = unpacking.WHOLE_BYTES
        data = None if self._stored_size() > limit else self._read(limit + 1)
        if data is None or len(data) > limit:
            raise unpacking.too_large(str(self), limit)
        return data

    def whole_text(self) -> str:
        """Returns the text of `whole_bytes`. Raises InputError if it is invalid in its encoding."""
        try:
            return self.whole_bytes().decode(self.encoding).removeprefix("\ufeff")
        except UnicodeError as error:
            raise self._undecodable(error) from None

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yields the decompressed bytes, at most `size` at a time.

        Raises InputError if a zip, xz or zstd file grows beyond `unpacking.most_unpacked`.
        """
        packing = self.packing
        is_limited = packing in unpacking.LIMITED
        limit = unpacking.most_unpacked(self._stored_size()) if is_limited else None
        with self.stored() as raw:
            stream, total = unpacking.unpacked(raw, packing, str(self)), 0
            while chunk := stream.read(size):
                total += len(chunk)
                if limit and total > limit:
                    raise unpacking.too_large(str(self), limit)
                yield chunk

    def utf8_chunks(self, size: int) -> Iterator[bytes]:
        """Yields the content as UTF-8, reading `size` bytes at a time.

        A file that is UTF-8 already is passed on without being validated.
        """
        if self.encoding == "utf-8":
            is_long_work = self.packing and self._stored_size() > size // 4
            yield from _prefetched(self.chunks(size)) if is_long_work else self.chunks(size)
            return
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            for chunk in self.chunks(size):
                yield decoder.decode(chunk).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            raise self._undecodable(error) from None

    @contextmanager
    def stored(self) -> Iterator[IO[bytes]]:
        """Opens the file without decompressing it.

        Any error within the `with` block, except MemoryError, is raised as an InputError, since
        libraries report a damaged file in many ways.
        """
        try:
            with self.location.open() as raw:
                yield raw
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = str(error).rstrip(".")
            raise InputError(f"{self} cannot be read: {cause}. Check that it is whole.") from error

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """Opens the content for random access. A compressed or unseekable file goes to memory."""
        with self.stored() as raw:
            is_plain = raw.seekable() and not self.packing
            yield raw if is_plain else io.BytesIO(self.whole_bytes())

    def _stored_size(self) -> int:
        status = self.location.status()
        return status.size if status else 0

    def _read(self, size: int) -> bytes:
        """Returns the first `size` bytes, decompressed."""
        chunks, room = [], size
        for chunk in self.chunks(min(size, 1 << 24)):
            chunks.append(chunk[:room])
            room -= len(chunk)
            if room <= 0:
                break
        return b"".join(chunks)

    def _undecodable(self, error: UnicodeError) -> InputError:
        near = b""
        if isinstance(error, UnicodeDecodeError):
            near = error.object[max(error.start - 20, 0) : error.end + 20]
        return wrong_encoding(str(self), self.encoding, near.decode("ascii", "replace"))


def ahead_if_remote(look: Callable[[SourceFile], Seen], files: list[SourceFile]) -> Iterator[Seen]:
    """Yields `look(file)` for each file, in order. Threads read remote files, to hide latency."""
    if isinstance(files[0].location, LocalLocation):
        yield from map(look, files)
        return
    with ThreadPoolExecutor(_REMOTE_FILES_AT_ONCE) as pool:
        for start in range(0, len(files), 8 * _REMOTE_FILES_AT_ONCE):
            yield from pool.map(look, files[start : start + 8 * _REMOTE_FILES_AT_ONCE])


def _prefetched(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Yields the chunks, while another thread decompresses the next one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, chunks, b"")
        while chunk := coming.result():
            coming = pool.submit(next, chunks, b"")
            yield chunk


def wrong_encoding(file: str, encoding: str, near: str) -> InputError:
    """Returns the error for a file that is invalid in its encoding. `near` is text at the fault."""
    return InputError(
        f"{file} is not valid {encoding.upper()} near {near!r}. "
        "Name its encoding, as in --encoding cp1252."
    )


def is_hidden(name: str) -> bool:
    """Returns whether a name is skipped in a folder, as `.crc` and `_SUCCESS` are.

    A partition folder such as `_day=1` is not hidden.
    """
    return name.startswith(".") or (name.startswith("_") and "=" not in name)
