"""File system events, which say that a watched folder has changed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
from watchdog import events
from watchdog.observers import Observer

from daemon.watching.watcher import Watcher

log = structlog.get_logger()

_EVENTS: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileMovedEvent,
    events.DirCreatedEvent,
    events.DirMovedEvent,
]


@contextmanager
def folder_events(watcher: Watcher) -> Iterator[None]:
    """Ask the watcher for a listing at each change, if the system will tell of them."""
    observer, folder = Observer(), watcher.source.store.name("")
    try:
        observer.schedule(_ChangeHandler(watcher), folder, recursive=True, event_filter=_EVENTS)
        observer.start()
    except OSError as error:
        log.warning("polling without events", folder=folder, error=str(error))
    try:
        yield
    finally:
        observer.stop()


class _ChangeHandler(events.FileSystemEventHandler):
    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        source = self._watcher.source
        times = source.parse(os.path.relpath(os.fsdecode(event.dest_path or event.src_path), source.store.name("")))
        if times or event.is_directory:
            self._watcher.request_listing([times.init] if times and times.init else [])
