"""Keeping the ledger's picture of one feed fresh. Listing alone is enough; events only make it sooner."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime, timedelta
from itertools import islice

import structlog
from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

from daemon.service.lanes import Lane, Mailbox
from daemon.service.ledger import Ledger, Window
from daemon.service.records import Feed
from daemon.service.trouble import Trouble
from pqpf_core.storage.local import LocalStore
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import format_time

log = structlog.get_logger()

_EVENT_PAUSE_SECONDS = 0.2
"""A copy raises an event for every block, so listings keep at least this far apart."""

_SURVEY_SECONDS = 600
_SURVEY_FILES = 2000
"""Looking for runs outside the window stops here, since the feed may be an archive of years."""

_EVENTS: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileMovedEvent,
    events.DirCreatedEvent,
    events.DirMovedEvent,
]


class Watcher(events.FileSystemEventHandler):
    def __init__(
        self, feed: Feed, source: Source, ledger: Ledger, mailbox: Mailbox, clock: Callable[[], datetime]
    ) -> None:
        self.feed, self._source, self._ledger, self._mailbox, self._clock = (feed, source, ledger, mailbox, clock)
        self.trouble = Trouble(f"list {feed}")
        self.has_listed = False
        self.has_news = False
        self._lane = Lane(mailbox)
        self._observer: BaseObserver | None = None
        self._listed_at = self._surveyed_at = -float("inf")
        self._is_nudged = False
        self._runs_seen: set[datetime] = set()

    def subscribe(self) -> None:
        """Ask the operating system for events, if the feed is a folder and it will give them."""
        if isinstance(store := self._source.store, LocalStore):
            try:
                observer = Observer()
                observer.schedule(self, str(store.root), recursive=True, event_filter=_EVENTS)
                observer.start()
                self._observer = observer
            except OSError as error:
                log.warning("polling without events", folder=str(store.root), error=str(error))

    def close(self) -> None:
        if self._observer is not None:
            self._observer.stop()

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        key = os.path.relpath(os.fsdecode(event.dest_path or event.src_path), self._source.store.name(""))
        times = self._source.parse(key)
        if times and times.init:
            self._runs_seen.add(times.init)
        if (times or event.is_directory) and not self._is_nudged:
            self._is_nudged = True
            self._mailbox.post(lambda: None)

    def seconds_until_due(self, poll: timedelta) -> float:
        pause = _EVENT_PAUSE_SECONDS if self._is_nudged else poll.total_seconds()
        return float("inf") if self._lane.is_busy else self._listed_at + pause - time.monotonic()

    def refresh(self, window: Window, *, survey: bool, is_live: bool = False) -> None:
        """List the window in the background; with `survey`, now and then look for runs before it too.

        A live window only slides, so the last listing serves until the new one is in.
        """
        self._is_nudged = False
        self.has_listed = self.has_listed and is_live
        survey = survey and self.feed is Feed.PRECIPITATION
        is_survey_due = survey and time.monotonic() > self._surveyed_at + _SURVEY_SECONDS

        def look() -> list[Arrival]:
            if is_survey_due:
                sample = islice(self._source.everything(), _SURVEY_FILES)
                self._runs_seen.update(filter(None, [arrival.times.init for arrival in sample]))
                self._surveyed_at = time.monotonic()
            return self._source.between(*window.of(self.feed))

        def record(listing: Future[list[Arrival]]) -> None:
            self._listed_at, self.has_listed = time.monotonic(), True
            if error := listing.exception():
                return self.trouble.occur(error)
            self.trouble.clear()
            self.has_news |= self._ledger.observe(self.feed, window, listing.result(), self._clock())
            seen, self._runs_seen = self._runs_seen, set()
            return self._mention(set(seen), window) if survey else None

        self._lane.start(look, record)

    def _mention(self, runs: set[datetime], window: Window) -> None:
        if old := self._ledger.pass_over(run for run in runs if run < window.first):
            log.warning(
                "passed over runs older than service.lookback; `pqpf replay` makes their products",
                runs=len(old),
                first=old[0],
                last=old[-1],
            )
        if early := [run for run in runs if run > window.last]:
            log.warning(f"run {format_time(min(early))} lies in the future and must wait; is the clock right?")
