"""Paths on any file system. The local one is here; the Spark runner adds Hadoop's."""

import ctypes
import errno
import glob
import os
import re
import shutil
import stat
import uuid
from abc import ABC, abstractmethod
from contextlib import suppress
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

    @property
    def is_in_object_store(self) -> bool:
        """There a file appears whole when it is written, but a rename copies file by file."""
        return False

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
    def delete_if_empty(self) -> None: ...

    @abstractmethod
    def move(self, target: "Location", overwrite: bool = True) -> None:
        """Rename. A file at `target` is replaced, or else raises `FileExistsError`."""

    def put(self, data: bytes, drafts: "Location", overwrite: bool = True) -> None:
        """Write a small file so that nobody sees part of it, by way of the folder `drafts`."""
        if self.is_in_object_store:
            self.write(data, overwrite)
        else:
            draft = drafts / f"draft-{uuid.uuid4().hex}"
            draft.write(data)
            draft.move(self, overwrite)

    def read(self) -> bytes:
        with self.open() as file:
            return file.read()

    def sizes(self) -> dict[str, int]:
        """Of what a folder holds, by name. A single file goes under the name "."."""
        files = {c.name: c for c in self.children()} if self.is_folder() else {".": self}
        return {name: status.size for name, file in files.items() if (status := file.status())}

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
        try:
            found = os.stat(self.path)
        except (OSError, ValueError):
            return None
        return Status(stat.S_ISDIR(found.st_mode), found.st_size, found.st_mtime)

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

    def delete_if_empty(self) -> None:
        with suppress(OSError):
            os.rmdir(self.path)

    def move(self, target: Location, overwrite: bool = True) -> None:
        if not overwrite:
            try:
                os.link(self.path, target.path)
            except OSError:
                # Otherwise the file system has no hard links, and looking first has to do.
                if target.exists():
                    raise FileExistsError(target.path) from None
            else:
                os.remove(self.path)
                return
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
