"""The small interface behind which a folder and a bucket look alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from pqpf_core.errors import ConfigError


@dataclass(frozen=True)
class Entry:
    key: str
    """A relative path with forward slashes."""
    size: int
    version: str
    """Changes whenever the content may have."""


class Store(Protocol):
    """Raises `StorageError` when it is out of reach, and `InputError` for a key that cannot be read."""

    is_remote: bool
    """Whether each listing and each byte costs time and money."""

    def name(self, key: str) -> str:
        """The full path or URL, for messages and manifests."""

    def list(self, prefixes: Sequence[str]) -> Iterator[Entry]:
        """Each object whose key starts with one of the prefixes, none of which starts with another."""

    def stat(self, key: str) -> Entry | None: ...

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes: ...

    def write(self, key: str, data: bytes) -> None:
        """Store an object, which readers see whole or not at all."""

    def replace(self, key: str, data: bytes, seen: Entry | None) -> bool:
        """Write only if `stat` would still give `seen`. False if it would not, or if the server cannot tell."""

    def delete(self, key: str) -> None:
        """Remove an object if it is there."""

    def tidy(self, folder: str) -> None:
        """Remove what interrupted writes left under a folder of keys."""


def check_key(key: str) -> str:
    """Refuse a key that could lead out of its store."""
    if "\0" in key or any(part in ("", ".", "..") for part in key.split("/")):
        raise ConfigError(f"{key!r} is not a plain relative path")
    return key
