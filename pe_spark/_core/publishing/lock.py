"""Keeps two runs from writing one output."""

import fcntl
import logging
import os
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
_HEARTBEAT_SECONDS = 20
_LEASE_SECONDS = 180


class Lock(ABC):
    """Held from creation until `release`, which also removes the folder if it is then empty."""

    def __init__(self, folder: Location, output: Location) -> None:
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

    def __init__(self, folder: Location, output: Location) -> None:
        super().__init__(folder, output)
        while True:
            folder.make_folder()
            # A finishing run may remove the folder or the file between any two of these steps.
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
        with suppress(OSError):
            os.rmdir(self._folder.path)
        os.close(self._descriptor)


class Lease(Lock):
    """For file systems without locks: a file that names its owner, who keeps a heartbeat."""

    def __init__(self, folder: Location, output: Location) -> None:
        super().__init__(folder, output)
        self._owner = f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}"
        self._stopped = threading.Event()
        folder.make_folder()
        if self._file.exists() and self._is_abandoned():
            self._file.delete()
        try:
            self._file.write(self._owner.encode(), overwrite=False)
        except FileExistsError:
            raise self._busy() from None
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _holder(self) -> str:
        with suppress(FileNotFoundError), self._file.open() as file:
            return file.read().decode()
        return ""

    def _is_abandoned(self) -> bool:
        host, _, rest = self._holder().partition(" ")
        if host == socket.gethostname():
            try:
                os.kill(int(rest.split()[0]), 0)
            except ProcessLookupError:
                return True
            except PermissionError:
                pass
        signs = [file.status() for file in (self._file, self._folder / f"{LOCK_NAME}.beat")]
        return all(time.time() - sign.modified > _LEASE_SECONDS for sign in signs if sign)

    def _beat(self) -> None:
        while not self._stopped.wait(_HEARTBEAT_SECONDS):
            try:
                (self._folder / f"{LOCK_NAME}.beat").write(b"")
            except OSError as error:
                log.warning("Could not renew the lock on %s: %s", self._output, error)

    def confirm(self) -> None:
        if self._holder() != self._owner:
            raise self._busy()

    def release(self) -> None:
        self._stopped.set()
        self._heart.join()
        if self._holder() == self._owner:
            is_spent = all(child.name.startswith(LOCK_NAME) for child in self._folder.children())
            (self._folder if is_spent else self._file).delete()


def acquire(folder: Location, output: Location) -> Lock:
    return (FileLock if isinstance(folder, LocalLocation) else Lease)(folder, output)
