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

from pe_spark._core.errors import BusyError
from pe_spark._core.files import LocalLocation, Location

log = logging.getLogger(__name__)

LOCK_NAME = "lock"
_BEAT = ".beat"
_HEARTBEAT_SECONDS = 10
_LEASE_SECONDS = 180
_SECONDS_TO_STAND_BACK = 1


class Lock(ABC):
    """Held from creation until `release`, which also removes the folder if it is then empty."""

    def __init__(self, folder: Location, output: object) -> None:
        self._folder, self._file, self._output = folder, folder / LOCK_NAME, output

    def _busy(self) -> BusyError:
        return BusyError(f"Another run is writing {self._output}. Wait for it, or write elsewhere.")

    @abstractmethod
    def confirm(self) -> None:
        """Raise if another run has taken over."""

    @abstractmethod
    def release(self) -> None: ...


class FileLock(Lock):
    """The kernel drops it when its process dies, so a killed run never blocks the next."""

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
        with suppress(FileNotFoundError):
            return os.path.samestat(os.fstat(self._descriptor), os.stat(self._file.path))
        return False

    def confirm(self) -> None:
        if not self._is_current():
            raise self._busy()

    def release(self) -> None:
        if self._is_current():
            self._file.delete()
        self._folder.delete_if_empty()
        os.close(self._descriptor)


class Lease(Lock):
    """For file systems without locks. It needs only that a listing shows every finished write.

    A run writes a claim under a name of its own, and then lists the folder. Of two runs that do
    so together at least one sees the other, and withdraws. The holder keeps a heartbeat.
    """

    def __init__(self, folder: Location, output: object) -> None:
        super().__init__(folder, output)
        self._host = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:12]
        self._file = folder / f"{LOCK_NAME}-{self._host}-{os.getpid()}-{uuid.uuid4().hex}"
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
        self._folder.make_folder()
        for rival in self._rivals():
            self._remove_if_dead(rival)
        try:
            self._file.write(b"")
        except FileNotFoundError:  # a finishing run removed the folder
            return False
        return not self._rivals()

    def _rivals(self) -> list[Location]:
        with suppress(FileNotFoundError):
            return [
                file
                for file in self._folder.children()
                if file.name.startswith(LOCK_NAME)
                and not file.name.endswith(_BEAT)
                and file.name != self._file.name
            ]
        return []

    def _remove_if_dead(self, rival: Location) -> None:
        """Remove the claim of a dead run. Of one on another host, only silence can tell."""
        _, host, pid, *_ = [*rival.name.split("-"), "", ""]
        if host == self._host:
            if _is_running(int(pid)):
                raise self._busy()
        elif (first := _last_alive(rival)) is not None:
            # Waiting at least two beats guards against a clock that is ahead of the store's.
            silent = max(time.time() - first, 0)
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
        while not self._stopped.wait(_HEARTBEAT_SECONDS):
            try:
                if self._file.exists():
                    _heartbeat_file(self._file).write(b"")
            except OSError as error:
                log.warning("Could not renew the lock on %s: %s", self._output, error)

    def confirm(self) -> None:
        if not self._file.exists():
            raise self._busy()

    def release(self) -> None:
        self._stopped.set()
        self._heart.join()
        _heartbeat_file(self._file).delete()
        self._file.delete()
        self._folder.delete_if_empty()


def _heartbeat_file(claim: Location) -> Location:
    """A file of its own, so that a late heartbeat cannot bring back a claim that was removed."""
    return claim.parent / f"{claim.name}{_BEAT}"


def _last_alive(claim: Location) -> float | None:
    made, beat = claim.status(), _heartbeat_file(claim).status()
    return None if made is None else max(made.modified, beat.modified if beat else 0)


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def acquire(folder: Location, output: object) -> Lock:
    return (FileLock if isinstance(folder, LocalLocation) else Lease)(folder, output)
