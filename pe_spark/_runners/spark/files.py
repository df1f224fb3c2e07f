"""Paths on any file system that Spark reaches.

Local paths do not need Spark, so that a missing input or a finished job is found before it
starts. All others go through Hadoop's FileSystem, untouched by local path code.
"""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO
from urllib.parse import urlsplit

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from pe_spark._core.errors import InputError
from pe_spark._core.files import Location, Status, is_remote, local_location
from pe_spark._runners.spark.arrow import is_connect

SessionSource = Callable[[], SparkSession]

_MAY_CHANGE_THE_DEFAULT_FILE_SYSTEM = (
    "HADOOP_CONF_DIR",
    "YARN_CONF_DIR",
    "SPARK_CONF_DIR",
    "PYSPARK_GATEWAY_PORT",
)


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except Py4JJavaError as error:
        message = error.java_exception.toString()
        kinds = {
            "FileNotFound": FileNotFoundError,
            "AlreadyExists": FileExistsError,
            "AccessControl": PermissionError,
        }
        raise next((kinds[word] for word in kinds if word in message), OSError)(message) from None


class HadoopLocation(Location):
    def __init__(self, path: str, spark: Any) -> None:
        self._spark, self._hadoop = spark, spark._jvm.org.apache.hadoop.fs
        given = self._hadoop.Path(path)
        with _as_os_error():
            self._system = given.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf())
        self._path = self._system.makeQualified(given)
        super().__init__(self._path.toString())

    def _at(self, path: str) -> "HadoopLocation":
        other = object.__new__(HadoopLocation)
        vars(other).update(vars(self), path=path, _path=self._hadoop.Path(path))
        return other

    def status(self) -> Status | None:
        try:
            with _as_os_error():
                found = self._system.getFileStatus(self._path)
        except FileNotFoundError:
            return None
        return Status(found.isDirectory(), found.getLen(), found.getModificationTime() / 1000)

    def children(self) -> list[Location]:
        with _as_os_error():
            return self._listed(self._system.listStatus(self._path))

    def matches(self) -> list[Location]:
        with _as_os_error():
            return self._listed(self._system.globStatus(self._path) or [])

    def _listed(self, statuses: Any) -> list[Location]:
        return [self._at(path) for path in sorted(s.getPath().toString() for s in statuses)]

    def open(self) -> BinaryIO:
        with _as_os_error():
            return io.BufferedReader(_JavaStream(self._system.open(self._path)), 1 << 18)

    def write(self, data: bytes, overwrite: bool = True) -> None:
        with _as_os_error():
            stream = self._system.create(self._path, overwrite)
            stream.write(bytearray(data))
            stream.close()

    def make_folder(self) -> None:
        with _as_os_error():
            self._system.mkdirs(self._path)

    def delete(self) -> None:
        with _as_os_error():
            self._system.delete(self._path, True)

    def move(self, target: Location) -> None:
        destination = self._hadoop.Path(target.path)
        with _as_os_error():
            # Hadoop's rename refuses an existing file, and would move into an existing folder.
            if self._system.isFile(destination):
                self._system.delete(destination, False)
            if self._system.exists(destination) or not self._system.rename(self._path, destination):
                raise OSError(f"Could not rename {self} to {target}")


class _JavaStream(io.RawIOBase):
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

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
    """A path without a scheme is on Spark's default file system, which is usually the local one."""
    if path.lower().startswith("file:") or (
        not is_remote(path) and (not hadoop_is_configured or _default_is_local(session()))
    ):
        return local_location(path)
    if is_connect(session()):
        raise InputError(
            f"Spark Connect cannot list {path}. Read it yourself, and pass the DataFrame."
        )
    try:
        return HadoopLocation(path, session())
    except OSError as error:
        raise InputError(
            f"Spark cannot reach {path}: {error}. "
            f"Check the address, and that the jars for {urlsplit(path).scheme}: are installed."
        ) from None


def environment_configures_hadoop() -> bool:
    return any(name in os.environ for name in _MAY_CHANGE_THE_DEFAULT_FILE_SYSTEM)


def _default_is_local(spark: Any) -> bool:
    if is_connect(spark):
        return True
    return bool(spark._jsc.hadoopConfiguration().get("fs.defaultFS").startswith("file:"))
