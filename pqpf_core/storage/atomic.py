"""Writing a file so that it is seen whole or not at all, even after a power cut."""

import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pqpf_core.errors import StorageError
from pqpf_core.storage.room import check_room

_SUFFIX = ".pqpf-part"


def write_atomically(path: Path, data: bytes, *, only_if: Callable[[], bool] = lambda: True) -> bool:
    """`only_if` is asked at the last moment, and its answer is returned."""
    part = path.parent / f".{secrets.token_hex(6)}{_SUFFIX}"
    try:
        check_room(path, len(data))
        path.parent.mkdir(parents=True, exist_ok=True)
        with part.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if not only_if():
            return False
        part.replace(path)
        sync_folder(path.parent)
        return True
    except OSError as error:
        raise StorageError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with suppress(OSError):
            part.unlink()


def sync_folder(folder: Path) -> None:
    """Make a rename in the folder last. Some network file systems refuse, and need no such help."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_unfinished(folder: Path) -> None:
    """Delete what killed writers left in a folder that nobody is writing to now."""
    for part in folder.glob(f".*{_SUFFIX}"):
        with suppress(OSError):
            part.unlink()
