"""One process at a time on a state folder. The operating system releases the lock however its holder ends."""

import fcntl
import hashlib
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pqpf_core.errors import PqpfError, StorageError

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class AlreadyRunningError(PqpfError):
    """Another process holds the lock."""


@contextmanager
def exclusive(path: Path, what: str, *, patience_seconds: float = 1.0) -> Iterator[None]:
    """Hold the lock. Some patience is needed, because `is_held` takes it for an instant."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab+", buffering=0)
    except OSError as error:
        raise StorageError(f"{path.parent}: cannot be used for state: {error.strerror}") from None
    with file:
        deadline = time.monotonic() + patience_seconds
        while not _try_lock(file.fileno(), fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                holder = path.read_text().strip() or "unknown"
                raise AlreadyRunningError(f"{path.parent}: another {what} is already running on it (process {holder})")
            time.sleep(0.05)
        with suppress(OSError):
            file.truncate(0)
            file.write(b"%d\n" % os.getpid())
        yield


def is_held(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def holder_name(path: Path) -> str:
    """A name for whoever holds the lock. It outlasts a restart, and no other running process anywhere has it."""
    lock = path.stat()
    boot = _BOOT_ID.read_text() if _BOOT_ID.exists() else ""
    return hashlib.sha256(f"{socket.gethostname()} {boot} {lock.st_dev} {lock.st_ino}".encode()).hexdigest()[:16]


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
