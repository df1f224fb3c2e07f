"""Keeps two runs from writing one output."""

import fcntl
import hashlib
import logging
import os
import random
import socket
import threading
import time
import uuid
from abc import ABC, abstractmethod
from contextlib import suppress

from pe_spark._base.errors import BusyError
from pe_spark._base.files import LocalLocation, Location

log = logging.getLogger(__name__)

_LOCK_NAME = "lock"
_BEAT = ".beat"
_HEARTBEAT_SECONDS = 10
_LEASE_SECONDS = 180
_SECONDS_TO_STAND_BACK = 1


class Lock(ABC):
    """The right to write one output, held from construction until `release`.

    Construction raises `BusyError` if another run holds it. The lock's files are in `folder`, and
    `output` serves only for messages.
    """

    def __init__(self, folder: Location, output: object) -> None:
        self._folder, self._file, self._output = folder, folder / _LOCK_NAME, output

    def _busy(self) -> BusyError:
        return BusyError(f"Another run is writing {self._output}. Wait for it, or write elsewhere.")

    @abstractmethod
    def check_held(self) -> None:
        """Raises `BusyError` if this run has lost the lock."""

    @abstractmethod
    def release(self) -> None:
        """Gives up the lock, and removes the folder if it is then empty."""


class FileLock(Lock):
    """A `flock` on a local file. It ends with its process, so a killed run blocks no other."""

    def __init__(self, folder: Location, output: object) -> None:
        super().__init__(folder, output)
        while True:
            # A finishing run may remove the folder or the file between any two of these steps.
            folder.make_folder()
            try:
                self._descriptor = os.open(self._file.path, os.O_CREAT | os.O_RDWR, 0o666)
            except FileNotFoundError:
                continue
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(self._descriptor)
                raise self._busy() from None
            if self._is_current():
                return
            os.close(self._descriptor)

    def _is_current(self) -> bool:
        """Returns whether the file that was opened is still the one at the lock's path."""
        with suppress(FileNotFoundError):
            return os.path.samestat(os.fstat(self._descriptor), os.stat(self._file.path))
        return False

    def check_held(self) -> None:
        """Raises `BusyError` if the lock file was removed or replaced."""
        if not self._is_current():
            raise self._busy()

    def release(self) -> None:
        """Removes the lock file if it is still this run's, and unlocks it."""
        if self._is_current():
            self._file.delete()
        self._folder.delete_if_empty()
        os.close(self._descriptor)


class Lease(Lock):
    """A lock for file systems that have none. It needs listings to show every finished write.

    A run writes a claim, an empty file named lock-HOST-PID-UUID, and then lists the folder. If two
    runs do so at once, at least one sees the other's claim, withdraws its own and tries again after
    a random pause. The holder rewrites a heartbeat file regularly, so that runs on other hosts can
    tell that it is alive.
    """

    def __init__(self, folder: Location, output: object) -> None:
        super().__init__(folder, output)
        self._host = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:12]
        self._file = folder / f"{_LOCK_NAME}-{self._host}-{os.getpid()}-{uuid.uuid4().hex}"
        try:
            while not self._claim():
                self._file.delete()
                time.sleep(random.uniform(0, _SECONDS_TO_STAND_BACK))
        except BaseException:
            with suppress(OSError):
                self._file.delete()
            raise
        self._stopped = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _claim(self) -> bool:
        """Returns whether this run wrote its claim and then found no other.

        Claims of dead runs are removed first. A live run's claim raises `BusyError`.
        """
        self._folder.make_folder()
        for rival in self._rivals():
            self._remove_if_dead(rival)
        try:
            self._file.write(b"")
        except FileNotFoundError:  # a finishing run removed the folder
            return False
        return not self._rivals()

    def _rivals(self) -> list[Location]:
        """Returns the claims of other runs."""
        with suppress(FileNotFoundError):
            return [
                file
                for file in self._folder.children()
                if file.name.startswith(_LOCK_NAME)
                and not file.name.endswith(_BEAT)
                and file.name != self._file.name
            ]
        return []

    def _remove_if_dead(self, rival: Location) -> None:
        """Removes another run's claim if that run is dead, and otherwise raises `BusyError`.

        A run on this host is dead if its process is gone. Any run is dead if no heartbeat comes
        before its lease ends, which this waits for if the run is on another host.
        """
        _, host, pid, *_ = [*rival.name.split("-"), "", ""]
        is_here = host == self._host
        has_ended = is_here and not _is_running(int(pid))
        if not has_ended and (first := _last_alive(rival)) is not None:
            silent = max(time.time() - first, 0)
            # A process id alone proves nothing: a restarted container gets the same one again.
            if is_here and silent < _LEASE_SECONDS:
                raise self._busy()
            # Waiting at least two beats guards against a clock that is ahead of the store's.
            seconds = max(_LEASE_SECONDS - silent, 2 * _HEARTBEAT_SECONDS)
            log.info("Waiting up to %.0f s to see if the run on %s lives.", seconds, self._output)
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline and (last := _last_alive(rival)) is not None:
                if last > first:
                    raise self._busy()
                time.sleep(_HEARTBEAT_SECONDS / 5)
        _heartbeat_file(rival).delete()
        rival.delete()

    def _beat(self) -> None:
        """Rewrites the heartbeat file regularly until the lock is released."""
        while not self._stopped.wait(_HEARTBEAT_SECONDS):
            try:
                if self._file.exists():
                    _heartbeat_file(self._file).write(b"")
            except OSError as error:
                log.warning("Could not renew the lock on %s: %s", self._output, error)

    def check_held(self) -> None:
        """Raises `BusyError` if the claim is gone, as when another run took this one for dead."""
        if not self._file.exists():
            raise self._busy()

    def release(self) -> None:
        """Stops the heartbeat, and removes its file and the claim."""
        self._stopped.set()
        self._heart.join()
        _heartbeat_file(self._file).delete()
        self._file.delete()
        self._folder.delete_if_empty()


def _heartbeat_file(claim: Location) -> Location:
    """Returns the file that holds a claim's heartbeat.

    It is separate from the claim, so that a late heartbeat cannot recreate a removed claim.
    """
    return claim.parent / f"{claim.name}{_BEAT}"


def _last_alive(claim: Location) -> float | None:
    """Returns when the claim or its heartbeat was last written, or None if the claim is gone."""
    made, beat = claim.status(), _heartbeat_file(claim).status()
    return None if made is None else max(made.modified, beat.modified if beat else 0)


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def acquire(folder: Location, output: object) -> Lock:
    """Returns a held lock in `folder`: a `FileLock` if that is local, and otherwise a `Lease`."""
    return (FileLock if isinstance(folder, LocalLocation) else Lease)(folder, output)
