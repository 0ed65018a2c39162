"""Carrying files between machines that share no disk, through a bucket or a folder that they all reach."""

import hashlib
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from pqpf_core.errors import StorageError
from pqpf_core.formats.blob import read_bytes
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.store import Store

Consignment: TypeAlias = Mapping[Path, str | None]
"""For each path, the checksum of what belongs there; None if nothing does."""


@dataclass(frozen=True)
class Courier:
    """Files are stored by their content, so none travels twice and none can be mistaken for a later one."""

    store: Store
    folder: str = field(default_factory=lambda: f"pqpf-cluster-{secrets.token_hex(6)}")

    def send(self, paths: Iterable[Path]) -> Consignment:
        consignment: dict[Path, str | None] = {}
        for path in paths:
            if (digest := _digest(path)) and self.store.stat(self._key(digest)) is None:
                # Summed again, in case the file has just been replaced.
                digest = hashlib.sha256(data := read_bytes(path)).hexdigest()
                self.store.write(self._key(digest), data)
            consignment[path] = digest
        return consignment

    def receive(self, consignment: Consignment) -> None:
        """Make each path here what it was at the sender."""
        for path, digest in consignment.items():
            if digest == _digest(path):
                continue
            if digest is None:
                path.unlink(missing_ok=True)
            elif hashlib.sha256(data := self.store.read(self._key(digest))).hexdigest() == digest:
                write_atomically(path, data)
            else:
                raise StorageError(f"{self.store.name(self._key(digest))}: is not the {path.name} that was sent")

    def clear(self) -> None:
        for entry in list(self.store.list([f"{self.folder}/"])):
            self.store.delete(entry.key)

    def _key(self, digest: str) -> str:
        return f"{self.folder}/{digest}"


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
