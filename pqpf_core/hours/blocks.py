"""Totals consist of whole blocks of hours. Remembering each block's result spares reading its hours for every total."""

import threading
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from cachetools import LRUCache

from pqpf_core.errors import InputError


class Maps(Protocol):
    @property
    def nbytes(self) -> int: ...


Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value", bound=Maps)


class _Entry(NamedTuple, Generic[Value]):
    versions: tuple[object, ...]
    value: Value


class Blocks(Generic[Key, Value]):
    """In memory, for several threads. Each hour has a version, and a block serves only for the same versions."""

    def __init__(self, combine: Callable[[Iterable[Value]], Value], most_bytes: int) -> None:
        """`combine` must give the same for several values as for combinations of them."""
        self._combine, self._lock = combine, threading.Lock()
        self._entries: LRUCache[tuple[Key, ...], _Entry[Value]] = LRUCache(most_bytes, lambda each: each.value.nbytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Blocks, (self._combine, self._entries.maxsize)

    def combined(self, versions: Mapping[Key, object], block_hours: int, read: Callable[[Key], Value]) -> Value:
        """`versions` has the hours of whole blocks, in order. `read` gives those that are not remembered."""
        keys = tuple(versions)
        blocks = (keys[start : start + block_hours] for start in range(0, len(keys), block_hours))
        return self._combine(self._block(block, versions, read) for block in blocks)

    def remember(self, key: Key, version: object, value: Value, block: Sequence[Key]) -> None:
        """The hours are kept apart only until all of their `block` are there."""
        self._keep((key,), _Entry((version,), value))
        with self._lock:
            if not all((hour,) in self._entries for hour in block):
                return
            hours = [self._entries.pop((hour,)) for hour in block]
        # Hours that do not fit together are each sound. Whoever asks for their total is told why there is none.
        with suppress(InputError):
            versions = tuple(hour.versions[0] for hour in hours)
            self._keep(tuple(block), _Entry(versions, self._combine(hour.value for hour in hours)))

    def _block(self, block: tuple[Key, ...], versions: Mapping[Key, object], read: Callable[[Key], Value]) -> Value:
        def remembered(keys: tuple[Key, ...]) -> Value | None:
            with self._lock:
                entry = self._entries.get(keys)
            return entry.value if entry and entry.versions == tuple(versions[key] for key in keys) else None

        if (value := remembered(block)) is None:
            value = self._combine(remembered((key,)) or read(key) for key in block)
            self._keep(block, _Entry(tuple(versions[key] for key in block), value))
        return value

    def _keep(self, keys: tuple[Key, ...], entry: _Entry[Value]) -> None:
        with self._lock:
            if entry.value.nbytes <= self._entries.maxsize:
                self._entries[keys] = entry
