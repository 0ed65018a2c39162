"""Reading a file that serves many hours once, and not once for each of them."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from cachetools import LRUCache

from pqpf_core.errors import InputError, MissingInputError, UnreadableInputError
from pqpf_core.storage.source import Arrival

Content = TypeVar("Content")


class RecentFiles(Generic[Content]):
    """What was found in the files that were used last. The very last is kept, however large it is."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._found: LRUCache[tuple[str, str], tuple[Content | InputError, int]] = LRUCache(
            most_bytes, getsizeof=lambda entry: min(max(entry[1], most_bytes // 1000), most_bytes)
        )
        self._being_read: set[tuple[str, str]] = set()
        self._changed = threading.Condition()

    def __reduce__(self) -> tuple[Any, ...]:
        return RecentFiles, (self._most_bytes,)

    def get(self, file: Arrival, read: Callable[[], tuple[Content, int]]) -> Content:
        """`read` gives the content and its size in bytes. A file that is bad is remembered too, until it changes."""
        key = file.key, file.version
        with self._changed:
            self._changed.wait_for(lambda: key not in self._being_read)
            if (entry := self._found.get(key)) is None:
                self._being_read.add(key)
        content, _ = entry or self._read(key, read)
        if isinstance(content, InputError):
            raise type(content)(content.name, content.cause)
        return content

    def _read(self, key: tuple[str, str], read: Callable[[], tuple[Content, int]]) -> tuple[Content | InputError, int]:
        entry: tuple[Content | InputError, int] | None = None
        try:
            entry = read()
        except (MissingInputError, UnreadableInputError):
            raise
        except InputError as error:
            # Without its traceback, which would keep the file's bytes.
            entry = type(error)(error.name, error.cause), 0
        finally:
            with self._changed:
                for outdated in [other for other in self._found if other[0] == key[0]]:
                    del self._found[outdated]
                if entry is not None:
                    self._found[key] = entry
                self._being_read.discard(key)
                self._changed.notify_all()
        return entry
