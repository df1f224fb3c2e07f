"""Gives access to paths on any file system that Spark reaches.

Local paths do not need Spark, so a missing input or a finished job is found before Spark starts.
All other paths go through Hadoop's FileSystem, and never through the code for local paths.
"""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO
from urllib.parse import urlsplit

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from pe_spark._base.errors import InputError, path_shown, without_secrets
from pe_spark._base.files import Location, Status, is_remote, local_location
from pe_spark._spark.arrow import is_connect

SessionSource = Callable[[], SparkSession]

_MAY_CHANGE_THE_DEFAULT_FILE_SYSTEM = (
    "HADOOP_CONF_DIR",
    "YARN_CONF_DIR",
    "SPARK_CONF_DIR",
    "PYSPARK_GATEWAY_PORT",
)
_OBJECT_STORES = ("s3", "s3a", "s3n", "gs", "oss", "cos", "cosn", "obs", "tos")
# With this option, S3 itself refuses a write if the object exists. Hadoop has it from 3.4.2.
_IF_ABSENT = "fs.option.create.conditional.overwrite"


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Turns a Java exception within the block into the nearest kind of `OSError`."""
    try:
        yield
    except Py4JJavaError as error:
        message = without_secrets(error.java_exception.toString())
        kinds = {
            "FileNotFound": FileNotFoundError,
            "AlreadyExists": FileExistsError,
            "PreconditionFailed": FileExistsError,
            "Status Code: 412": FileExistsError,
            "AccessControl": PermissionError,
            "AccessDenied": PermissionError,
        }
        raise next((kinds[word] for word in kinds if word in message), OSError)(message) from None


class HadoopLocation(Location):
    """A path on one of Hadoop's file systems, reached through the driver's JVM."""

    def __init__(self, path: str, spark: Any) -> None:
        self._spark, self._hadoop = spark, spark._jvm.org.apache.hadoop.fs
        given = self._hadoop.Path(path)
        with _as_os_error():
            self._system = given.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf())
        self._path = self._system.makeQualified(given)
        super().__init__(self._path.toString())

    def _at(self, path: str) -> "HadoopLocation":
        """Returns another path on the same file system, without looking that system up again."""
        other = object.__new__(HadoopLocation)
        vars(other).update(vars(self), path=path, _path=self._hadoop.Path(path))
        return other

    @property
    def is_in_object_store(self) -> bool:
        """Whether the path's scheme is that of an object store, such as s3a or gs."""
        return self.path.partition(":")[0] in _OBJECT_STORES

    def status(self) -> Status | None:
        """Returns the kind, size and time of last change, or None if nothing is at this path."""
        try:
            with _as_os_error():
                found = self._system.getFileStatus(self._path)
        except FileNotFoundError:
            return None
        return Status(found.isDirectory(), found.getLen(), found.getModificationTime() / 1000)

    def children(self) -> list[Location]:
        """Returns the folder's entries, sorted by path."""
        with _as_os_error():
            return self._listed(self._system.listStatus(self._path))

    def matches(self) -> list[Location]:
        """Returns what this path matches as a Hadoop glob, sorted by path."""
        with _as_os_error():
            return self._listed(self._system.globStatus(self._path) or [])

    def _listed(self, statuses: Any) -> list[Location]:
        return [self._at(path) for path in sorted(s.getPath().toString() for s in statuses)]

    def open(self) -> BinaryIO:
        """Returns a buffered, seekable stream of the file's bytes."""
        with _as_os_error():
            stream = self._system.open(self._path)
        return io.BufferedReader(_JavaStream(stream, lambda: self.sizes()["."]), 1 << 18)

    def checksum(self) -> str:
        """Returns the store's own checksum or ETag, or else the size and the time of last change.

        Reading the content would pass all of it through the driver.
        """
        with _as_os_error():
            status = self._system.getFileStatus(self._path)
            if self._system.hasPathCapability(self._path, "fs.capability.etags.available"):
                return str(status.getEtag())
            found = self._system.getFileChecksum(self._path)
        return (
            str(found.toString()) if found else f"{status.getLen()} {status.getModificationTime()}"
        )

    def mode(self) -> int:
        """Returns the permission bits."""
        with _as_os_error():
            return int(self._system.getFileStatus(self._path).getPermission().toShort())

    def set_mode(self, mode: int, group_of: Location) -> None:
        """Sets the permission bits, and then the group, which takes being a member of it."""
        with _as_os_error():
            self._system.setPermission(
                self._path, self._hadoop.permission.FsPermission(f"{mode:o}".zfill(3))
            )
            group = self._system.getFileStatus(self._hadoop.Path(group_of.path)).getGroup()
            self._system.setOwner(self._path, None, group)

    def write(self, data: bytes, overwrite: bool = True) -> None:
        """Writes the file. Without `overwrite`, an existing one raises `FileExistsError`.

        That refusal uses a conditional write where the store has one, so that it is atomic.
        """
        with _as_os_error():
            if not overwrite and self._system.hasPathCapability(self._path, _IF_ABSENT):
                stream = self._system.createFile(self._path).must(_IF_ABSENT, True).build()
            else:
                stream = self._system.create(self._path, overwrite)
            stream.write(bytearray(data))
            stream.close()

    def make_folder(self) -> None:
        """Creates the folder and any missing parents."""
        with _as_os_error():
            self._system.mkdirs(self._path)

    def delete(self) -> None:
        """Deletes the file, or the folder with all that it holds, if it exists."""
        with _as_os_error():
            self._system.delete(self._path, True)

    def delete_if_empty(self) -> None:
        """Deletes the folder if it is empty, and ignores any failure."""
        with suppress(OSError), _as_os_error():
            self._system.delete(self._path, False)

    def move(self, target: Location, overwrite: bool = True) -> None:
        """Renames this path to `target`.

        Raises `FileExistsError` if `target` is a folder, or is a file and `overwrite` is off.
        """
        destination, present = self._hadoop.Path(target.path), target.status()
        # Hadoop's rename refuses an existing file, and would move into an existing folder.
        if present and (present.is_folder or not overwrite):
            raise FileExistsError(f"Could not rename {self} to {target}, which exists")
        if present:
            self.take_mode_of(target)
        with _as_os_error():
            moved = (
                self._replace(destination)
                if present
                else self._system.rename(self._path, destination)
            )
        if not moved:
            kind = FileExistsError if target.exists() else OSError
            raise kind(f"Could not rename {self} to {target}")

    def _replace(self, destination: Any) -> bool:
        """Moves this file over an existing one, and returns whether that worked.

        On HDFS and object stores it takes one step, so readers never find the destination missing.
        """
        system = self._system
        if self.is_in_object_store:
            copy = self._hadoop.FileUtil.copy
            return bool(copy(system, self._path, system, destination, True, True, system.getConf()))
        if self.path.startswith("hdfs:"):
            rename = getattr(self._hadoop, "Options$Rename")
            options = self._spark.sparkContext._gateway.new_array(rename, 1)
            options[0] = rename.OVERWRITE
            system.rename(self._path, destination, options)
            return True
        system.delete(destination, False)
        return bool(system.rename(self._path, destination))


class _JavaStream(io.RawIOBase):
    """A Hadoop input stream as a raw Python file. `size` is called only to seek from the end."""

    def __init__(self, stream: Any, size: Callable[[], int]) -> None:
        self._stream, self._size = stream, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with _as_os_error():
            if whence != io.SEEK_SET:
                offset += self._stream.getPos() if whence == io.SEEK_CUR else self._size()
            self._stream.seek(offset)
        return offset

    def tell(self) -> int:
        return int(self._stream.getPos())

    def readinto(self, buffer: Any) -> int:
        with _as_os_error():
            data = self._stream.readNBytes(min(len(buffer), 1 << 22))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()


def locate(path: str, session: SessionSource, hadoop_is_configured: bool = True) -> Location:
    """Returns the location of a path, local or on one of Hadoop's file systems.

    A path without a scheme is on Spark's default file system, which is usually the local one.
    Unless `hadoop_is_configured`, it is taken to be local without starting Spark to ask. Raises
    `InputError` for a remote path under Connect, or one that Spark cannot reach.
    """
    if path.lower().startswith("file:") or (
        not is_remote(path) and (not hadoop_is_configured or _default_is_local(session()))
    ):
        return local_location(path)
    if is_connect(session()):
        raise InputError(
            f"Spark Connect cannot list {path_shown(path)}. Read it yourself, and pass the "
            "DataFrame."
        )
    try:
        return HadoopLocation(path, session())
    except OSError as error:
        raise InputError(
            f"Spark cannot reach {path_shown(path)}: {error}. "
            f"Check the address, and that the jars for {urlsplit(path).scheme}: are installed."
        ) from None


def environment_configures_hadoop() -> bool:
    """Returns whether the environment may give Spark a default file system that is not local."""
    return any(name in os.environ for name in _MAY_CHANGE_THE_DEFAULT_FILE_SYSTEM)


def _default_is_local(spark: Any) -> bool:
    """Returns whether a path without a scheme is local, as it always is under Connect."""
    if is_connect(spark):
        return True
    return bool(spark._jsc.hadoopConfiguration().get("fs.defaultFS").startswith("file:"))
