"""Recognises compressed files and zip archives by their first bytes, and opens them."""

import io
import re
from typing import IO, TYPE_CHECKING, Any

from pe_spark._base.errors import InputError

if TYPE_CHECKING:
    from zipfile import ZipFile

WHOLE_BYTES = 1 << 29
"""The most bytes, after decompression, of a file that has to be parsed in one piece."""
MOST_GROWTH = 200
"""How many times its stored size a file may decompress to, once it is over `WHOLE_BYTES`."""
LIMITED = (".zip", ".xz", ".zst")
"""The compressions that `MOST_GROWTH` applies to. Gzip and bzip2 have no limit, as in Spark."""

_MAGIC = {
    ".gz": rb"\x1f\x8b",
    ".bz2": rb"BZh\d(1AY&SY|\x17rE8P\x90)",
    ".xz": rb"\xfd7zXZ\x00",
    ".zst": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    ".zip": rb"PK(\x03\x04|\x05\x06)",
}
_ZIPPED_FORMATS = {"xl/workbook.xml": "xlsx", "format.npy": "npz"}
_NO_DATA = r"(?i)(.*/)?(__MACOSX/.*|[._][^/]*|(readme|licen[cs]e)[^/]*|)"


def packing_of(start: bytes) -> str:
    """Returns the suffix of the compression that a file's first bytes show, or "" for none."""
    return next((suffix for suffix, magic in _MAGIC.items() if re.match(magic, start)), "")


def most_unpacked(size: int) -> int:
    """Returns the most bytes that a file of `size` stored bytes may decompress to."""
    return max(WHOLE_BYTES, MOST_GROWTH * size)


def unpacked(raw: IO[bytes], packing: str, name: str) -> Any:
    """Returns a stream of the decompressed bytes, or `raw` itself if `packing` is "".

    `packing` comes from `packing_of`, and `name` is for messages. Each library is imported only
    when it is needed.
    """
    if packing == ".gz":
        import gzip

        return gzip.open(raw)
    if packing == ".bz2":
        import bz2

        return bz2.open(raw)
    if packing == ".xz":
        import lzma

        return lzma.open(raw)
    if packing == ".zst":
        import pyarrow as pa

        return pa.CompressedInputStream(raw, "zstd")
    return _only_member(archive(raw), name) if packing else raw


def archive(raw: IO[bytes]) -> "ZipFile":
    """Opens a zip archive. An unseekable stream is first read into memory, up to `WHOLE_BYTES`."""
    from zipfile import ZipFile

    return ZipFile(raw if raw.seekable() else io.BytesIO(raw.read(WHOLE_BYTES)))


def zipped_format(raw: IO[bytes], name: str) -> str | None:
    """Returns "xlsx" or "npz" if the zip archive is such a file, and otherwise None.

    Raises InputError if such a file would decompress to more than `WHOLE_BYTES`.
    """
    members = archive(raw).infolist()
    found = next(
        (_ZIPPED_FORMATS[m.filename] for m in members if m.filename in _ZIPPED_FORMATS), None
    )
    if found and sum(member.file_size for member in members) > WHOLE_BYTES:
        raise too_large(name, WHOLE_BYTES)
    return found


def too_large(name: str, limit: int) -> InputError:
    """Returns the error for a file that holds more than `limit` bytes."""
    return InputError(
        f"{name} holds more than the {limit >> 20:,} MiB allowed for such a file. "
        "Convert it to Parquet or to plain CSV."
    )


def _only_member(zipped: "ZipFile", name: str) -> IO[bytes]:
    """Opens the archive's one data file. Hidden files, READMEs and licences do not count."""
    members = [
        member for member in zipped.infolist() if not re.fullmatch(_NO_DATA, member.filename)
    ]
    if len(members) != 1:
        listed = ", ".join(repr(member.filename) for member in members[:5]) or "none"
        raise InputError(
            f"{name} is a zip archive of {len(members):,} data files ({listed}). "
            "Unpack it, and give the one with the links."
        )
    limit = most_unpacked(members[0].compress_size)
    if members[0].file_size > limit:
        raise too_large(name, limit)
    return zipped.open(members[0])
