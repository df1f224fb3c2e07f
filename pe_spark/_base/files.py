"""Paths on any file system, with the implementation for the local one.

The Spark runner adds the implementation for Hadoop's file systems.
"""

import ctypes
import errno
import glob
import hashlib
import os
import re
import shutil
import stat
import uuid
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any, BinaryIO, NamedTuple

from pe_spark._base.errors import path_shown

_SCHEME = re.compile(r"[a-z][a-z0-9+.-]+:/", re.IGNORECASE)


class Status(NamedTuple):
    """What a file system says about a file or folder that exists."""

    is_folder: bool
    size: int
    """In bytes."""
    modified: float
    """In seconds since the Unix epoch."""


class Location(ABC):
    """An absolute path, with the operations of its file system. Those raise `OSError`."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __str__(self) -> str:
        return path_shown(self.path)

    def __truediv__(self, name: str) -> "Location":
        return self._at(f"{self.path.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        """The last part of the path."""
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> "Location":
        """The folder that holds this path."""
        return self._at(self.path.rpartition("/")[0] or "/")

    @property
    def hadoop_checksum(self) -> "Location":
        """The file beside this one in which Hadoop keeps the checksum of a local file."""
        return self.parent / f".{self.name}.crc"

    @property
    def pattern(self) -> str:
        """The URI with its wildcard characters escaped, as Spark's readers take it for a glob."""
        return re.sub(r"([\\\[\]{}*?])", r"\\\1", self.uri)

    @property
    def is_in_object_store(self) -> bool:
        """Whether the path is in an object store, such as S3.

        There a file appears whole when it is written, but a rename copies file by file.
        """
        return False

    def is_hadoop_checksum(self) -> bool:
        """Returns whether this file has the name and the first bytes of a `hadoop_checksum`."""
        if self.name.startswith(".") and self.name.endswith(".crc"):
            with suppress(OSError), self.open() as file:
                return file.read(4) == b"crc\0"
        return False

    def exists(self) -> bool:
        """Returns whether there is a file or folder at this path."""
        return self.status() is not None

    def is_folder(self) -> bool:
        """Returns whether there is a folder at this path."""
        status = self.status()
        return status is not None and status.is_folder

    def would_match(self, other: "Location") -> bool:
        """Returns whether this path, as a glob, would find `other` once that exists."""
        return any(map(PurePosixPath(other.path).match, _without_braces(self.path)))

    def contains(self, other: "Location") -> bool:
        """Returns whether `other` is this path or lies under it, after following symbolic links."""
        return f"{other.resolved().uri}/".startswith(f"{self.resolved().uri.rstrip('/')}/")

    def resolved(self) -> "Location":
        """Returns the path with symbolic links followed if it is local, and otherwise itself."""
        return self

    @property
    def uri(self) -> str:
        """The path with its scheme."""
        return self.path

    @abstractmethod
    def _at(self, path: str) -> "Location":
        """Returns another path on the same file system."""

    @abstractmethod
    def status(self) -> Status | None:
        """Returns the status of the file or folder, or None if there is none."""

    @abstractmethod
    def children(self) -> list["Location"]:
        """Returns the files and folders directly in this folder, sorted by name."""

    @abstractmethod
    def matches(self) -> list["Location"]:
        """Returns the paths that this one matches as a glob, sorted."""

    @abstractmethod
    def open(self) -> BinaryIO:
        """Returns the file, opened for reading bytes."""

    @abstractmethod
    def checksum(self) -> str:
        """Returns a text that changes whenever the file's content does."""

    @abstractmethod
    def mode(self) -> int:
        """Returns the permission bits of the file or folder."""

    @abstractmethod
    def set_mode(self, mode: int, group_of: "Location") -> None:
        """Sets the permission bits and, if that is allowed, takes the group of another path."""

    def take_mode_of(self, other: "Location") -> None:
        """Gives this path the permissions of another, which it is to replace."""
        if not self.is_in_object_store:
            with suppress(PermissionError):  # Another user's process may have written it.
                self.set_mode(other.mode(), other)

    def close_like(self, other: "Location") -> None:
        """Closes this folder to the group and to others, if they may not read `other`."""
        closed = sum(bits for bits in (0o070, 0o007) if not other.mode() & bits & 0o444)
        if closed and not self.is_in_object_store:
            with suppress(PermissionError):
                self.set_mode(self.mode() & ~closed, other)

    @abstractmethod
    def write(self, data: bytes, overwrite: bool = True) -> None:
        """Writes the file. Without `overwrite`, raises `FileExistsError` if there is one."""

    @abstractmethod
    def make_folder(self) -> None:
        """Creates the folder and its parents, where they are missing."""

    @abstractmethod
    def delete(self) -> None:
        """Deletes the file, or the folder with all that it holds, if it exists."""

    @abstractmethod
    def delete_if_empty(self) -> None:
        """Deletes the folder if it is empty, and ignores any failure."""

    @abstractmethod
    def move(self, target: "Location", overwrite: bool = True) -> None:
        """Renames this file or folder to `target`.

        A file at `target` is replaced, and passes on its mode. Without `overwrite`, it raises
        `FileExistsError`.
        """

    def put(self, data: bytes, drafts: "Location", overwrite: bool = True) -> None:
        """Writes a small file so that no reader sees part of it.

        Outside an object store, it is written in the folder `drafts` and then renamed. That folder
        must exist, on the same file system.
        """
        if self.is_in_object_store:
            self.write(data, overwrite)
        else:
            draft = drafts / f"draft-{uuid.uuid4().hex}"
            draft.write(data)
            draft.move(self, overwrite)

    def read(self) -> bytes:
        """Returns the whole content of the file."""
        with self.open() as file:
            return file.read()

    def sizes(self) -> dict[str, int]:
        """Returns the size in bytes of each child of a folder, by name.

        A file gives its own size under the name ".", and a missing path gives no entries.
        """
        files = {c.name: c for c in self.children()} if self.is_folder() else {".": self}
        return {name: status.size for name, file in files.items() if (status := file.status())}

    def exchange(self, other: "Location") -> bool:
        """Swaps two folders atomically. Returns False, having done nothing, if it cannot."""
        return False


class LocalLocation(Location):
    """A path on this machine's file system."""

    @property
    def uri(self) -> str:
        """The path with the scheme `file:`."""
        return f"file:{self.path}"

    def _at(self, path: str) -> Location:
        return LocalLocation(path)

    def resolved(self) -> Location:
        """Returns the path with all symbolic links followed."""
        return LocalLocation(os.path.realpath(self.path))

    def status(self) -> Status | None:
        """Returns the status, or None if it cannot be read for any reason."""
        try:
            found = os.stat(self.path)
        except (OSError, ValueError):
            return None
        return Status(stat.S_ISDIR(found.st_mode), found.st_size, found.st_mtime)

    def children(self) -> list[Location]:
        """Returns the folder's entries sorted by name, including hidden ones."""
        return [self / name for name in sorted(os.listdir(self.path))]

    def matches(self) -> list[Location]:
        """Returns the sorted matches of the glob, which may hold {a,b} as Hadoop's do."""
        found = {path for pattern in _without_braces(self.path) for path in glob.glob(pattern)}
        return [LocalLocation(path) for path in sorted(found)]

    def open(self) -> BinaryIO:
        """Returns an ordinary buffered file."""
        return open(self.path, "rb")

    def checksum(self) -> str:
        """Returns the SHA-256 of the content."""
        file: Any
        with self.open() as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def mode(self) -> int:
        """Returns the permission bits."""
        return stat.S_IMODE(os.stat(self.path).st_mode)

    def set_mode(self, mode: int, group_of: Location) -> None:
        """Sets the permission bits, and then the group, which takes being a member of it."""
        os.chmod(self.path, mode)
        os.chown(self.path, -1, os.stat(group_of.path).st_gid)

    def write(self, data: bytes, overwrite: bool = True) -> None:
        """Writes the file, and waits until it is on the disk."""
        if overwrite:
            _delete_checksum(self)
        with open(self.path, "wb" if overwrite else "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    def make_folder(self) -> None:
        """Creates the folder and any missing parents."""
        os.makedirs(self.path, exist_ok=True)

    def delete(self) -> None:
        """Deletes the file or folder. Of a symbolic link, it deletes only the link."""
        if os.path.isdir(self.path) and not os.path.islink(self.path):
            shutil.rmtree(self.path)
        elif os.path.lexists(self.path):
            os.remove(self.path)

    def delete_if_empty(self) -> None:
        """Deletes the folder with `rmdir`, which refuses one that is not empty."""
        with suppress(OSError):
            os.rmdir(self.path)

    def move(self, target: Location, overwrite: bool = True) -> None:
        """Renames the path. Without `overwrite` it uses a hard link, which never replaces."""
        if not overwrite:
            try:
                os.link(self.path, target.path)
            except OSError:
                # Either the target exists, or there are no hard links and a check has to do.
                if target.exists():
                    raise FileExistsError(target.path) from None
            else:
                os.remove(self.path)
                return
        if target.exists():
            self.take_mode_of(target)
        _delete_checksum(target)
        os.replace(self.path, target.path)

    def exchange(self, other: Location) -> bool:
        """Swaps two folders by a system call of Linux or macOS, and returns whether it could."""
        libc = ctypes.CDLL(None, use_errno=True)
        first, second = os.fsencode(self.path), os.fsencode(other.path)
        swap, working_folder = 2, -100  # RENAME_EXCHANGE (RENAME_SWAP on macOS) and AT_FDCWD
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


def _delete_checksum(file: Location) -> None:
    """Deletes Hadoop's checksum of a local file that is about to change, if there is one.

    Spark keeps one beside each file that it writes, and fails to read a file that differs from it.
    """
    if file.hadoop_checksum.is_hadoop_checksum():
        with suppress(OSError):
            os.remove(file.hadoop_checksum.path)


def _without_braces(pattern: str) -> list[str]:
    """Returns the globs that each {a,b} expands to. Hadoop's globs have braces, Python's do not."""
    braces = re.search(r"\{([^{}]*)\}", pattern)
    if not braces:
        return [pattern]
    before, after = pattern[: braces.start()], pattern[braces.end() :]
    return [p for option in braces[1].split(",") for p in _without_braces(before + option + after)]


def is_remote(path: str) -> bool:
    """Returns whether the path names a scheme other than `file:`."""
    return bool(_SCHEME.match(path)) and not path.lower().startswith("file:")


def local_location(path: str) -> LocalLocation:
    """Returns the absolute location of a `file:` URI, or of a local path with `~` expanded."""
    if path.lower().startswith("file:"):
        return LocalLocation(os.path.abspath(re.sub(r"^file:(//[^/]*)?", "", path, flags=re.I)))
    return LocalLocation(os.path.abspath(os.path.expanduser(path)))
