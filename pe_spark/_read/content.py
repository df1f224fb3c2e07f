"""Reads one file's bytes and text: decompressed, decoded, and in bounded amounts."""

import codecs
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any, TypeVar

import pyarrow as pa
from xopen import xopen

from pe_spark._base.errors import InputError
from pe_spark._base.files import LocalLocation, Location
from pe_spark._read.pipes import Spool
from pe_spark._tasks.threads import map_on_threads

if TYPE_CHECKING:
    from zipfile import ZipFile

Seen = TypeVar("Seen")

MAX_LINE = 1 << 20
"""The most bytes that a line of text may have. It is also the size of a file's sample."""
WHOLE_BYTES = 1 << 29
"""The most bytes, after decompression, of a file that has to be parsed in one piece."""
MOST_GROWTH = 200
"""How many times its stored size a file may decompress to, once it is over `WHOLE_BYTES`."""
BLOCK_BYTES = 1 << 20
ZIP_START = b"PK\x03\x04"

_MOST_LINES_IN_A_FIELD = 1000
_REMOTE_FILES_AT_ONCE = 32
_NO_DATA = r"(?i)(.*/)?(__MACOSX/.*|[._][^/]*|(readme|licen[cs]e)[^/]*|)"


class SourceFile:
    """One file of an input.

    `encoding` is the one that the user gave, if any. `partition` has the values of the partition
    columns, which come from folders such as `day=1`.
    """

    def __init__(
        self, location: Location, encoding: str | None, partition: Mapping[str, str | None]
    ) -> None:
        self.location, self.partition = location, partition
        self.encoding = codecs.lookup(encoding or "utf-8").name
        """The name of the codec. Opening the text sets it, if a byte-order mark gives another."""
        self.is_compressed = False
        """Opening the content sets it."""

    def __str__(self) -> str:
        return str(self.location)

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
        except UnicodeError as error:
            raise wrong_encoding(str(self), self.encoding, str(error)) from None
        except Exception as error:
            cause = str(error).rstrip(".")
            raise InputError(f"{self} cannot be read: {cause}. Check that it is whole.") from error

    @contextmanager
    def content(self) -> Iterator[Any]:
        """Opens the decompressed bytes. Those of a zip archive are its one data file's."""
        with self.stored() as raw:
            is_zip = raw.read(len(ZIP_START)) == ZIP_START
            raw.seek(0)
            # Given a file without a name, xopen goes by the content and not by the suffix.
            nameless = pa.PythonFile(raw, "r")
            stream = self._only_member(raw) if is_zip else xopen(nameless, "rb", threads=0)
            self.is_compressed = stream is not nameless
            yield stream if self.is_compressed else raw

    @contextmanager
    def text(self) -> Iterator[IO[str]]:
        """Opens the text, with "\\n" for every kind of line break.

        Invalid UTF-8 is kept as surrogate escapes, since it does no harm in an unused column.
        """
        with self.content() as stream:
            shown = json.detect_encoding(stream.peek(4)[:4])  # It knows the byte-order marks.
            self.encoding = self.encoding if shown == "utf-8" else shown
            errors = "surrogateescape" if self.is_utf8 else "strict"
            yield io.TextIOWrapper(stream, self.encoding, errors)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """Opens the content for random access. A compressed file goes to memory."""
        with self.content() as stream:
            yield io.BytesIO(self._whole(stream)) if self.is_compressed else stream

    @contextmanager
    def archive(self) -> Iterator["ZipFile"]:
        """Opens a file that is a zip archive by nature, as a workbook is, within `WHOLE_BYTES`."""
        from zipfile import ZipFile

        with self.stored() as raw, ZipFile(raw) as archive:
            if sum(member.file_size for member in archive.infolist()) > WHOLE_BYTES:
                raise self.too_large(WHOLE_BYTES)
            yield archive

    @cached_property
    def sample(self) -> str:
        """The first lines, whole. Raises InputError if the last of them is too long."""
        return next(self.blocks(), b"").decode(errors="replace")

    @property
    def is_utf8(self) -> bool:
        """Whether `encoding` is UTF-8, with or without its mark."""
        return self.encoding.startswith("utf-8")

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        """Yields the text as UTF-8, in blocks of whole lines of about `size` bytes.

        A block does not end within double quotes that close soon after.
        """
        limit, total = max(WHOLE_BYTES, MOST_GROWTH * self._stored_size()), 0
        with self.text() as text:
            while block := text.read(size or BLOCK_BYTES):
                lines = [block, text.readline(MAX_LINE + 1)]
                quotes = sum(line.count('"') for line in lines if '"' in line)
                while quotes % 2 and 0 < len(lines[-1]) <= MAX_LINE:
                    lines.append(text.readline(MAX_LINE + 1))
                    quotes += lines[-1].count('"')
                    if len(lines) > _MOST_LINES_IN_A_FIELD:
                        break
                if len(lines[-1]) > MAX_LINE:
                    raise line_too_long(str(self))
                data = "".join(lines).encode(errors="surrogateescape")
                total += len(data)
                if self.is_compressed and total > limit:
                    raise self.too_large(limit)
                yield data if data.endswith(b"\n") else data + b"\n"

    def whole_bytes(self) -> bytes:
        """Returns all bytes, decompressed. Raises InputError beyond `WHOLE_BYTES`."""
        with self.content() as stream:
            data: bytes = self._whole(stream)
        return data

    def whole_text(self) -> str:
        """Returns all the text. Raises InputError if it is invalid or beyond `WHOLE_BYTES`."""
        with self.text() as text:
            text.reconfigure(errors="strict")  # type: ignore[attr-defined]
            whole: str = self._whole(text)
        return whole

    @property
    def spark_can_open(self) -> bool:
        """Whether Spark's own readers would get the content, which must have been opened before.

        Spark skips hidden names, fails on colons, and chooses the decompression by suffix.
        """
        name = self.location.name
        if is_hidden(name) or ":" in name or isinstance(self.location, Spool):
            return False
        if self.is_compressed:
            return name.endswith((".gz", ".bz2"))
        return not re.search(r"(?i)\.(gz|bz2|zst|zstd|gzip|lz4|snappy|deflate|_COPYING_)$", name)

    def too_large(self, limit: int) -> InputError:
        """Returns the error for a file that holds more than `limit` bytes."""
        return InputError(
            f"{self} holds more than the {limit >> 20:,} MiB allowed for such a file. "
            "Convert it to Parquet or to plain CSV."
        )

    def _stored_size(self) -> int:
        status = self.location.status()
        return status.size if status else 0

    def _whole(self, stream: Any) -> Any:
        """Returns all that a stream of bytes or of text holds, within `WHOLE_BYTES`."""
        if (
            self._stored_size() > WHOLE_BYTES
            or len(data := stream.read(WHOLE_BYTES + 1)) > WHOLE_BYTES
        ):
            raise self.too_large(WHOLE_BYTES)
        return data

    def _only_member(self, raw: IO[bytes]) -> IO[bytes]:
        """Opens a zip archive's one data file. Hidden files, READMEs and licences do not count."""
        from zipfile import ZipFile

        archive = ZipFile(raw)
        members = [own for own in archive.infolist() if not re.fullmatch(_NO_DATA, own.filename)]
        if len(members) != 1:
            listed = ", ".join(repr(member.filename) for member in members[:5]) or "none"
            raise InputError(
                f"{self} is a zip archive of {len(members):,} data files ({listed}). "
                "Unpack it, and give the one with the links."
            )
        if members[0].file_size > (limit := max(WHOLE_BYTES, MOST_GROWTH * self._stored_size())):
            raise self.too_large(limit)
        return archive.open(members[0])


def look_at_each(look: Callable[[SourceFile], Seen], files: list[SourceFile]) -> list[Seen]:
    """Returns `look(file)` for each file. Threads read remote files, to hide their latency."""
    is_local = all(isinstance(file.location, LocalLocation) for file in files)
    return list(map_on_threads(look, files, 1 if is_local else _REMOTE_FILES_AT_ONCE))


def wrong_encoding(file: str, encoding: str, detail: str) -> InputError:
    """Returns the error for a file that is invalid in its encoding."""
    return InputError(
        f"{file} is not valid {encoding.upper()}: {detail}. "
        "Name its encoding, as in --encoding cp1252."
    )


def line_too_long(file: str) -> InputError:
    """Returns the error for a file with a line of more than `MAX_LINE` bytes."""
    return InputError(f"{file} has a line over the limit of {MAX_LINE:,} bytes. Mend the input.")


def is_hidden(name: str) -> bool:
    """Returns whether a name is skipped in a folder, as `.crc` and `_SUCCESS` are.

    A partition folder such as `_day=1` is not hidden.
    """
    return name.startswith(".") or (name.startswith("_") and "=" not in name)
