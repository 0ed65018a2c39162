"""Remembering the hours that totals are made of, so that none is read again for each total."""

import threading
from collections.abc import Callable, Hashable, Iterable
from operator import attrgetter
from typing import Any, Generic, TypeVar

from cachetools import LRUCache

from pqpf_core.field import Field
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.inputs.summing import sum_precipitation

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

_PRECIPITATION_BYTES, _CHANCES_BYTES = 150 * 10**6, 450 * 10**6
"""Room for a CONUS run of 48 hours with its six-hour totals."""


class RecentParts(Generic[Key, Value]):
    """Maps in memory, for several threads. The oldest give way, and are then made again.

    All totals consist of whole blocks of hours, so a block's hours are kept only until they can be combined.
    """

    def __init__(
        self,
        combine: Callable[[Iterable[Value]], Value],
        block_hours: int,
        most_bytes: int,
        size_of: Callable[[Value], int],
    ) -> None:
        """`combine` must give the same for several values as for combinations of them."""
        self._combine, self._block_hours = combine, block_hours
        self._kept: LRUCache[tuple[Key, ...], Value] = LRUCache(most_bytes, getsizeof=size_of)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return RecentParts, (self._combine, self._block_hours, self._kept.maxsize, self._kept.getsizeof)

    def remember(self, key: Key, value: Value) -> None:
        self._keep((key,), value)

    def combine_if_remembered(self, block: tuple[Key, ...]) -> None:
        with self._lock:
            if not all((key,) in self._kept for key in block):
                return
            values = [self._kept.pop((key,)) for key in block]
        self._keep(block, self._combine(values))

    def combined(self, keys: tuple[Key, ...], make: Callable[[Key], Value]) -> Value:
        """`keys` are those of whole blocks, or one alone. `make` gives what is not remembered."""
        size = self._block_hours
        return self._combine(self._block(keys[start : start + size], make) for start in range(0, len(keys), size))

    def _block(self, keys: tuple[Key, ...], make: Callable[[Key], Value]) -> Value:
        with self._lock:
            if (found := self._kept.get(keys)) is not None:
                return found
            singles = {key: self._kept.pop((key,), None) for key in keys}
        found = self._combine(make(key) if value is None else value for key, value in singles.items())
        self._keep(keys, found)
        return found

    def _keep(self, keys: tuple[Key, ...], value: Value) -> None:
        with self._lock:
            if self._kept.getsizeof(value) <= self._kept.maxsize:
                self._kept[keys] = value


def recent_precipitation(block_hours: int) -> RecentParts[Any, Field]:
    return RecentParts(sum_precipitation, block_hours, _PRECIPITATION_BYTES, attrgetter("nbytes"))


def recent_chances(block_hours: int) -> RecentParts[Any, LeastChances]:
    return RecentParts(LeastChances.highest, block_hours, _CHANCES_BYTES, attrgetter("nbytes"))
