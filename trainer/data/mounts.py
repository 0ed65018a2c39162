"""Telling an archive whose mount has gone away from one that lacks a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pqpf_core.config.schema import Config
from pqpf_core.errors import GapError, InputError, OutageError, StorageError


class FeedFolders:
    """The feeds' folders that held something when the work began."""

    def __init__(self, config: Config) -> None:
        self._config = config
        urls = (feed.url for feed in (config.precipitation, config.humidity, config.observations) if feed)
        self._folders = [url for url in urls if not config.store(url).is_remote and _holds_anything(url)]

    def __reduce__(self) -> tuple[Any, ...]:
        """Another machine looks at its own mounts."""
        return FeedFolders, (self._config,)

    @contextmanager
    def noticing_outage(self) -> Iterator[None]:
        """A failure in the block becomes an `OutageError` if one of the folders is now gone or empty."""
        try:
            yield
        except (GapError, InputError, StorageError):
            for folder in self._folders:
                if not _holds_anything(folder):
                    raise OutageError(f"{folder}: has gone or become empty; is it still mounted?") from None
            raise


def _holds_anything(folder: str) -> bool:
    try:
        with os.scandir(folder) as entries:
            return next(entries, None) is not None
    except OSError:
        return False
