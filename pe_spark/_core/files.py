"""Paths on any file system. The local one is here; the Spark runner adds Hadoop's."""

import ctypes
import errno
import glob
import os
import re
import shutil
from abc import ABC, abstractmethod
from typing import BinaryIO, NamedTuple

_SCHEME = re.compile(r"[a-z][a-z0-9+.-]+:/", re.IGNORECASE)


class Status(NamedTuple):
    is_folder: bool
    size: int
    modified: float


class Location(ABC):
    """Failures of the file system raise `OSError`."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __str__(self) -> str:
        return self.path

    def __truediv__(self, name: str) -> "Location":
        return self._at(f"{self.path.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> "Location":
        return self._at(self.path.rpartition("/")[0] or "/")

    @property
    def pattern(self) -> str:
        """The URI for Spark's readers, which would take some characters for wildcards."""
        return re.sub(r"([\\\[\]{}*?])", r"\\\1", self.uri)

    def exists(self) -> bool:
        return self.status() is not None

    def is_folder(self) -> bool:
        status = self.status()
        return status is not None and status.is_folder

    def contains(self, other: "Location") -> bool:
        return f"{other.resolved().uri}/".startswith(f"{self.resolved().uri.rstrip('/')}/")

    def resolved(self) -> "Location":
        return self

    @property
    def uri(self) -> str:
        return self.path

    @abstractmethod
    def _at(self, path: str) -> "Location": ...

    @abstractmethod
    def status(self) -> Status | None: ...

    @abstractmethod
    def children(self) -> list["Location"]: ...

    @abstractmethod
    def matches(self) -> list["Location"]:
        """What this path matches as a glob."""

    @abstractmethod
    def open(self) -> BinaryIO: ...

    @abstractmethod
    def write(self, data: bytes, overwrite: bool = True) -> None: ...

    @abstractmethod
    def make_folder(self) -> None: ...

    @abstractmethod
    def delete(self) -> None:
        """Remove a file or a folder, if it exists."""

    @abstractmethod
    def move(self, target: "Location") -> None:
        """Rename, replacing a file at `target`."""

    def exchange(self, other: "Location") -> bool:
        """Swap two folders in one step, or return False where the file system cannot."""
        return False


class LocalLocation(Location):
    @property
    def uri(self) -> str:
        return f"file:{self.path}"

    def _at(self, path: str) -> Location:
        return LocalLocation(path)

    def resolved(self) -> Location:
        return LocalLocation(os.path.realpath(self.path))

    def status(self) -> Status | None:
        if not os.path.exists(self.path):
            return None
        found = os.stat(self.path)
        return Status(os.path.isdir(self.path), found.st_size, found.st_mtime)

    def children(self) -> list[Location]:
        return [self / name for name in sorted(os.listdir(self.path))]

    def matches(self) -> list[Location]:
        found = {path for pattern in _without_braces(self.path) for path in glob.glob(pattern)}
        return [LocalLocation(path) for path in sorted(found)]

    def open(self) -> BinaryIO:
        return open(self.path, "rb")

    def write(self, data: bytes, overwrite: bool = True) -> None:
        with open(self.path, "wb" if overwrite else "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    def make_folder(self) -> None:
        os.makedirs(self.path, exist_ok=True)

    def delete(self) -> None:
        if os.path.isdir(self.path) and not os.path.islink(self.path):
            shutil.rmtree(self.path)
        elif os.path.lexists(self.path):
            os.remove(self.path)

    def move(self, target: Location) -> None:
        os.replace(self.path, target.path)

    def exchange(self, other: Location) -> bool:
        libc = ctypes.CDLL(None, use_errno=True)
        first, second = os.fsencode(self.path), os.fsencode(other.path)
        swap, working_folder = 2, -100
        if hasattr(libc, "renameat2"):
            failed = libc.renameat2(working_folder, first, working_folder, second, swap)
        elif hasattr(libc, "renamex_np"):
            failed = libc.renamex_np(first, second, swap)
        else:
            return False
        code = ctypes.get_errno()
        if failed and code not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
            raise OSError(code, os.strerror(code), other.path)
        return not failed


def _without_braces(pattern: str) -> list[str]:
    """Hadoop's globs have {a,b}, which Python's lack."""
    braces = re.search(r"\{([^{}]*)\}", pattern)
    if not braces:
        return [pattern]
    before, after = pattern[: braces.start()], pattern[braces.end() :]
    return [p for option in braces[1].split(",") for p in _without_braces(before + option + after)]


def is_remote(path: str) -> bool:
    """Whether the path names a scheme other than `file:`."""
    return bool(_SCHEME.match(path)) and not path.lower().startswith("file:")


def local_location(path: str) -> LocalLocation:
    if path.lower().startswith("file:"):
        return LocalLocation(os.path.abspath(re.sub(r"^file:(//[^/]*)?", "", path, flags=re.I)))
    return LocalLocation(os.path.abspath(os.path.expanduser(path)))
