"""A store that is changed only while a guard allows it."""

from collections.abc import Callable, Iterator, Sequence

from pqpf_core.storage.store import Entry, Store


class GuardedStore:
    def __init__(self, store: Store, guard: Callable[[], None]) -> None:
        """`guard` is called before every change, and raises to forbid it."""
        self._store, self._guard = store, guard
        self.is_remote = store.is_remote

    def name(self, key: str) -> str:
        return self._store.name(key)

    def list(self, prefixes: Sequence[str]) -> Iterator[Entry]:
        return self._store.list(prefixes)

    def stat(self, key: str) -> Entry | None:
        return self._store.stat(key)

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes:
        return self._store.read(key, start, stop)

    def write(self, key: str, data: bytes) -> None:
        self._guard()
        self._store.write(key, data)

    def replace(self, key: str, data: bytes, seen: Entry | None) -> bool:
        self._guard()
        return self._store.replace(key, data, seen)

    def delete(self, key: str) -> None:
        self._guard()
        self._store.delete(key)

    def tidy(self, folder: str) -> None:
        self._guard()
        self._store.tidy(folder)
