"""Copies standard input and pipes to temporary files, since they can be read only once."""

import os
import shutil
import stat
import sys
import tempfile
from typing import BinaryIO

from pe_spark._base.errors import InputError
from pe_spark._base.files import LocalLocation, Location, Status

_STANDARD_INPUT = "/dev/stdin"


class Spool(LocalLocation):
    """A temporary copy of a stream, which can be read any number of times.

    It has the stream's path rather than the copy's, so that messages and fingerprints do not vary
    from run to run. The copy is deleted with this object.
    """

    def __init__(self, path: str, stream: BinaryIO) -> None:
        super().__init__(path)
        self._copy = tempfile.NamedTemporaryFile(prefix="pe-spark-")  # noqa: SIM115
        shutil.copyfileobj(stream, self._copy, 1 << 20)
        self._copy.flush()

    def exists(self) -> bool:
        """Returns True, even if the pipe is gone."""
        return True

    def status(self) -> Status | None:
        """Returns the status of the copy."""
        return LocalLocation(self._copy.name).status()

    def open(self) -> BinaryIO:
        """Opens the copy at its start."""
        return open(self._copy.name, "rb")


def is_pipe(location: Location) -> bool:
    """Returns whether the location is standard input, a file descriptor or a named pipe.

    The name `-` means standard input unless a file has that name.
    """
    if not isinstance(location, LocalLocation) or isinstance(location, Spool):
        return False
    if not os.path.exists(location.path):
        return location.name == "-"
    # A descriptor may be a plain file, but its path means a different file in another process.
    is_descriptor = location.path.startswith((_STANDARD_INPUT, "/dev/fd/"))
    return is_descriptor or stat.S_ISFIFO(os.stat(location.path).st_mode)


def spooled(location: Location) -> Spool:
    """Returns a copy of all that a pipe gives. Raises if standard input is a terminal or closed."""
    if os.path.exists(location.path) and location.path != _STANDARD_INPUT:
        with location.open() as stream:
            return Spool(location.path, stream)
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a file in, or give its path.")
    return Spool(_STANDARD_INPUT, sys.stdin.buffer)
