"""Standard input and pipes, which can be read only once and so are kept in a temporary file."""

import os
import shutil
import stat
import sys
import tempfile
from typing import BinaryIO

from pe_spark._core.errors import InputError
from pe_spark._core.files import LocalLocation, Location, Status

_STANDARD_INPUT = "/dev/stdin"


class Spool(LocalLocation):
    """It keeps the pipe's path, so that messages and fingerprints do not vary from run to run."""

    def __init__(self, path: str, stream: BinaryIO) -> None:
        super().__init__(path)
        self._copy = tempfile.NamedTemporaryFile(prefix="pe-spark-")  # noqa: SIM115
        shutil.copyfileobj(stream, self._copy, 1 << 20)
        self._copy.flush()

    def exists(self) -> bool:
        return True

    def status(self) -> Status | None:
        return LocalLocation(self._copy.name).status()

    def open(self) -> BinaryIO:
        return open(self._copy.name, "rb")


def is_pipe(location: Location) -> bool:
    if not isinstance(location, LocalLocation) or isinstance(location, Spool):
        return False
    if not os.path.exists(location.path):
        return location.name == "-"
    # A descriptor may stand for a plain file, but means another one in any other process.
    is_descriptor = location.path.startswith((_STANDARD_INPUT, "/dev/fd/"))
    return is_descriptor or stat.S_ISFIFO(os.stat(location.path).st_mode)


def spooled(location: Location) -> Spool:
    if os.path.exists(location.path) and location.path != _STANDARD_INPUT:
        with location.open() as stream:
            return Spool(location.path, stream)
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a file in, or give its path.")
    return Spool(_STANDARD_INPUT, sys.stdin.buffer)
