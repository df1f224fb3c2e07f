"""Compression and zip archives, which are told by their first bytes."""

import io
import re
from typing import IO, TYPE_CHECKING, Any

from pe_spark._core.errors import InputError

if TYPE_CHECKING:
    from zipfile import ZipFile

WHOLE_BYTES = 1 << 29
"""The most that is held of a file that has to be parsed whole, after unpacking."""
MOST_GROWTH = 200
"""Beyond `WHOLE_BYTES`, how many times its size a file may unpack to."""
LIMITED = (".zip", ".xz", ".zst")
"""Gzip and bzip2 are streamed without that limit, as Spark streams them."""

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
    """The suffix that such a file should have, or nothing for a file that is not packed."""
    return next((suffix for suffix, magic in _MAGIC.items() if re.match(magic, start)), "")


def most_unpacked(size: int) -> int:
    return max(WHOLE_BYTES, MOST_GROWTH * size)


def unpacked(raw: IO[bytes], packing: str, name: str) -> Any:
    """A stream of what is packed. Each library is loaded only when it is needed."""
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
    from zipfile import ZipFile

    return ZipFile(raw if raw.seekable() else io.BytesIO(raw.read(WHOLE_BYTES)))


def zipped_format(raw: IO[bytes], name: str) -> str | None:
    """Workbooks and SciPy's matrices are zip archives themselves."""
    members = archive(raw).infolist()
    found = next(
        (_ZIPPED_FORMATS[m.filename] for m in members if m.filename in _ZIPPED_FORMATS), None
    )
    if found and sum(member.file_size for member in members) > WHOLE_BYTES:
        raise too_large(name, WHOLE_BYTES)
    return found


def too_large(name: str, limit: int) -> InputError:
    return InputError(
        f"{name} holds more than the {limit >> 20:,} MiB allowed for such a file. "
        "Convert it to Parquet or to plain CSV."
    )


def _only_member(zipped: "ZipFile", name: str) -> IO[bytes]:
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
