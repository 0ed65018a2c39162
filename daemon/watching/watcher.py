"""Keeping the ledger's picture of one feed fresh. Listing alone is enough; events only make it sooner."""

import threading
import time
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import datetime

import structlog

from daemon.context import ServiceContext
from daemon.runtime.tasks import BackgroundTask
from daemon.state.feeds import RunRange
from daemon.state.records import Feed
from daemon.watching.lister import Lister
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import DAY, format_time

log = structlog.get_logger()

_EVENT_PAUSE_SECONDS = 0.2
"""A copy raises an event for every block, so listings keep at least this far apart."""

_OLD_RUNS_EVERY_SECONDS = 6 * 3600
_OLD_RUNS_SPAN = 4 * DAY
_OLD_RUNS_MOST_NAMES = 2000
"""Looking for runs outside the range stops here, since the feed may be an archive of years."""

_LONG_RUNS_MENTIONED = "long runs mentioned"


@dataclass
class _ListingRequests:
    runs: set[datetime] = field(default_factory=set)
    is_recorded: Future[bool] = field(default_factory=Future)


class Watcher:
    def __init__(self, feed: str, source: Source, context: ServiceContext) -> None:
        self.feed, self.source, self._context = feed, source, context
        self.fault = context.counted_fault(f"list {feed}", "listing")
        self.task = BackgroundTask(context.mailbox, f"listing {feed}")
        self.has_listed = False
        self.has_news = False
        self._lister = Lister(source, context.config.precipitation.last_lead if feed == Feed.PRECIPITATION else None)
        self._listed_at = self._polled_at = self._old_runs_sought_at = -float("inf")
        self._requests: _ListingRequests | None = None
        self._requests_lock = threading.Lock()

    def request_listing(self, runs: Iterable[datetime]) -> Future[bool]:
        """From any thread, ask for a listing soon. The future says whether the ledger then got it."""
        with self._requests_lock:
            if self._requests is None:
                self._requests = _ListingRequests()
                self._context.mailbox.wake()
            self._requests.runs.update(runs)
            return self._requests.is_recorded

    def seconds_until_due(self) -> float:
        if self.task.is_busy:
            return float("inf")
        requested_at = self._listed_at + _EVENT_PAUSE_SECONDS if self._requests else float("inf")
        return min(self._next_poll(), requested_at) - time.monotonic()

    def refresh(self, run_range: RunRange, *, report_old_runs: bool, is_live: bool = False) -> None:
        """List the runs in the background; with `report_old_runs`, now and then look for earlier ones too.

        The live range only slides, so the last listing serves until the new one is in.
        """
        ledger, span = self._context.ledger, run_range.of(self.feed)
        runs_with_problems = ledger.deliveries.runs_with_problems(self.feed, run_range)
        with self._requests_lock:
            requests, self._requests = self._requests or _ListingRequests(), None
        self.has_listed = self.has_listed and is_live
        is_poll = time.monotonic() >= self._next_poll()
        report_old_runs = report_old_runs and self.feed == Feed.PRECIPITATION

        def look() -> list[Arrival]:
            if report_old_runs and time.monotonic() > self._old_runs_sought_at + _OLD_RUNS_EVERY_SECONDS:
                requests.runs.update(arrival.hour for arrival in self._sample_before(run_range))
                self._old_runs_sought_at = time.monotonic()
            if is_live:
                return self._lister.list(*span, requests.runs | runs_with_problems, is_poll=is_poll)
            return self.source.between(*span)

        def record(listing: Future[list[Arrival]]) -> None:
            self._listed_at, self.has_listed, is_recorded = time.monotonic(), True, False
            self._polled_at = self._listed_at if is_poll else self._polled_at
            try:
                if error := listing.exception():
                    self.fault.record(error)
                    return
                self.fault.clear()
                self.has_news |= ledger.deliveries.observe(
                    self.feed, run_range, listing.result(), self._context.clock()
                )
                if self.feed == Feed.PRECIPITATION:
                    self._mention_unpublished_leads(listing.result())
                if report_old_runs:
                    self._log_runs_out_of_range(requests.runs, run_range)
                is_recorded = True
            finally:
                requests.is_recorded.set_result(is_recorded)

        self.task.start(look, record)

    def _sample_before(self, run_range: RunRange) -> Iterable[Arrival]:
        """A folder is walked newest first, but a bucket lists oldest first, so it is asked for the days before."""
        if self.source.store.is_remote:
            return self.source.between(run_range.first - _OLD_RUNS_SPAN, run_range.first)
        return self.source.everything(_OLD_RUNS_MOST_NAMES)

    def _next_poll(self) -> float:
        settings = self._context.config.service
        # With a queue the poll may be an hour, which is too long to wait after a listing that failed.
        pause = min(settings.poll, 8 * settings.retry_delay) if self.fault.error else settings.poll
        return self._polled_at + pause.total_seconds()

    def _mention_unpublished_leads(self, files: Iterable[Arrival]) -> None:
        """Once for each setting of `run_lengths`, however often the service restarts."""
        settings, ledger = self._context.config.precipitation, self._context.ledger
        if ledger.facts.text(_LONG_RUNS_MENTIONED) == str(settings.run_lengths):
            return
        for file in sorted(files, key=lambda file: file.times.lead_hours or 0, reverse=True):
            if warning := settings.unpublished_warning(file.hour, file.times.lead_hours or 0):
                log.warning(warning)
                ledger.facts.note(_LONG_RUNS_MENTIONED, str(settings.run_lengths))
                return

    def _log_runs_out_of_range(self, runs: set[datetime], run_range: RunRange) -> None:
        if old := self._context.ledger.pass_over(run for run in runs if run < run_range.first):
            log.warning(
                "passed over runs older than service.lookback; `pqpf replay` makes their products",
                runs=len(old),
                first=old[0],
                last=old[-1],
            )
        if early := [run for run in runs if run > run_range.last]:
            log.warning(f"run {format_time(min(early))} lies in the future and must wait; is the clock right?")
