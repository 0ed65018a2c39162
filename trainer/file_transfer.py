"""Carrying files between machines that share no disk, through a bucket or a folder that they all reach."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import structlog

from pqpf_core.errors import ConfigError, StorageError
from pqpf_core.formats.blob import read_bytes
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.store import Store

log = structlog.get_logger()

Checksums: TypeAlias = Mapping[Path, str | None]
"""For each path, the checksum of what belongs there; None if nothing does."""

_MARK = "pqpf-worker-copies"


@dataclass(frozen=True)
class FileTransfer:
    """Files are stored by their content, so none travels twice and none can be mistaken for a later one."""

    store: Store
    token: Path
    """A file in the command's state, by which a worker knows whether it has that very disk."""

    def send(self, paths: Iterable[Path]) -> Checksums:
        checksums: dict[Path, str | None] = {}
        for path in paths:
            if (digest := _digest(path)) and self.store.stat(self._key(digest)) is None:
                # Summed again, in case the file has just been replaced.
                digest = hashlib.sha256(data := read_bytes(path)).hexdigest()
                self.store.write(self._key(digest), data)
            checksums[path] = digest
        return checksums

    def deliver(self, checksums: Checksums) -> None:
        """On a worker. Only in a state folder that holds nothing but copies may a file be replaced or removed."""
        if self.token.exists():
            return
        state = self.token.parent
        names = {path.name for path in state.glob("*")}
        if names and _MARK not in names:
            raise ConfigError(f"{state}: a worker has another state at this path, which --share would overwrite")
        try:
            (state / _MARK).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ConfigError(f"{state}: a worker cannot keep its copies there: {error.strerror}") from None
        for path, digest in checksums.items():
            if not path.is_relative_to(state) and _digest(path) not in (None, digest):
                raise ConfigError(f"{path}: a worker has another file at this path; remove it there")
        self.receive(checksums)

    def receive(self, checksums: Checksums) -> None:
        """Make each path here what it was at the sender."""
        for path, digest in checksums.items():
            if digest == _digest(path):
                continue
            if digest is None:
                path.unlink(missing_ok=True)
            elif hashlib.sha256(data := self.store.read(self._key(digest))).hexdigest() == digest:
                write_atomically(path, data)
            else:
                raise StorageError(f"{self.store.name(self._key(digest))}: is not the {path.name} that was sent")

    def clear(self) -> None:
        try:
            for entry in list(self.store.list([self._key("")])):
                self.store.delete(entry.key)
        except StorageError as error:
            log.warning("leaving the cluster's files behind", error=str(error))

    def _key(self, digest: str) -> str:
        return f"{self.token.name.lstrip('.')}/{digest}"


def version_of(path: Path) -> tuple[int, ...] | None:
    """Changes whenever the file is written; None if there is none."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns


def _digest(path: Path) -> str | None:
    return _digest_as_of(path, version) if (version := version_of(path)) else None


@lru_cache(maxsize=2**16)
def _digest_as_of(path: Path, _version: tuple[int, ...]) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()
