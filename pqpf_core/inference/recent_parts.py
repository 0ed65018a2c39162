"""Remembering the hours that totals are made of, so that none is read again for each total."""

import pickle
import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, TypeVar

from cachetools import LRUCache
from numcodecs import Blosc

from pqpf_core.windows import LONGEST_STRIDE_HOURS

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_CODEC = Blosc("lz4", clevel=5, shuffle=Blosc.SHUFFLE, typesize=4)


class RecentParts(Generic[Key, Value]):
    """Maps in memory, compressed. The oldest give way, and are then made again. Several threads may use it."""

    def __init__(self, combine: Callable[[Iterable[Value]], Value], most_bytes: int) -> None:
        """`combine` must give the same for several values as for combinations of them."""
        self._combine, self._most_bytes = combine, most_bytes
        self._compressed: LRUCache[tuple[Key, ...], bytes] = LRUCache(most_bytes, getsizeof=len)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return RecentParts, (self._combine, self._most_bytes)

    def remember(self, key: Key, value: Value) -> None:
        self._remember((key,), value)

    def combined(self, keys: tuple[Key, ...], make: Callable[[Key], Value]) -> Value:
        """Longer totals overlap by whole blocks of six hours, so those are remembered too."""
        with self._lock:
            compressed = self._compressed.get(keys)
        if compressed is not None:
            return pickle.loads(_CODEC.decode(compressed))
        if len(keys) == 1:
            value = make(keys[0])
        else:
            size = LONGEST_STRIDE_HOURS if len(keys) > LONGEST_STRIDE_HOURS else 1
            value = self._combine(self.combined(keys[n : n + size], make) for n in range(0, len(keys), size))
        if len(keys) in (1, LONGEST_STRIDE_HOURS):
            self._remember(keys, value)
        return value

    def _remember(self, keys: tuple[Key, ...], value: Value) -> None:
        if len(compressed := _CODEC.encode(pickle.dumps(value, protocol=5))) <= self._most_bytes:
            with self._lock:
                self._compressed[keys] = compressed
