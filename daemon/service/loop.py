"""The service's one loop: look, plan, start work, wait."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Self

import structlog

from daemon.monitoring.metrics import Metrics
from daemon.service.announcer import Announcer, announcers
from daemon.service.attendants import Attendants
from daemon.service.calibrator import Calibrator
from daemon.service.catalogue import Catalogue
from daemon.service.dispatcher import Dispatcher, JobWorker
from daemon.service.humidity_outage import HumidityOutage
from daemon.service.lanes import Mailbox
from daemon.service.ledger import Ledger, Window
from daemon.service.planner import Plan, Policy, plan
from daemon.service.publisher import Publisher
from daemon.service.records import Feed
from daemon.service.retention import Sweeper
from daemon.service.shared import Shared
from daemon.service.trouble import Trouble
from daemon.watching.watcher import Watcher
from pqpf_core.config.schema import Config
from pqpf_core.errors import StorageError
from pqpf_core.machine import describe_versions
from pqpf_core.site import Site
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import HOUR

log = structlog.get_logger()

LOCK_NAME = "service.lock"
_CLOCK_SLACK = 3 * HOUR
"""A run is taken this long before its own time, in case a clock is wrong."""

_TICK_SECONDS = 1.0
_STOP_SECONDS = 10.0


def utc_now() -> datetime:
    return datetime.now(UTC)


class Service:
    """Use as a context manager, which holds the state's lock. Only its own thread touches the ledger."""

    def __init__(
        self,
        config: Config,
        *,
        clock: Callable[[], datetime] = utc_now,
        catalogue: Catalogue | None = None,
        worker: JobWorker | None = None,
    ) -> None:
        self._config, self._clock, self._worker = config, clock, worker
        self._catalogue = catalogue or Catalogue(config)
        self._policy = Policy.of(config)
        self._mailbox = Mailbox()
        self._plan: Plan | None = None
        self._models_read_at = time.monotonic()
        self.is_stopping = False

    def __enter__(self) -> Self:
        config, site = self._config, Site(self._config)
        with ExitStack() as stack:
            stack.enter_context(exclusive(config.state / LOCK_NAME, "service"))
            self.ledger = Ledger(config.state)
            stack.callback(self.ledger.close)
            reading = config.fingerprint("precipitation", "humidity", "terrain", "terrain_field")
            self.ledger.start_afresh(reading, config.products.url, self.live_window(), self._clock())
            completeness = repr((config.precipitation.run_lengths, config.products.latest))
            self.ledger.rewrite_manifests_if_changed(completeness, self.live_window())
            self._shared = shared = Shared(config, self.ledger, self._mailbox, self._clock, Metrics(self._clock))
            sources = {Feed.PRECIPITATION: site.precipitation, Feed.HUMIDITY: site.humidity}
            self._watchers = [Watcher(feed, source, shared) for feed, source in sources.items() if source]
            self._announcers = announcers(shared)
            self._publisher = Publisher(shared, [announcer.channel for announcer in self._announcers])
            self._dispatcher = Dispatcher(shared, self._catalogue, self._worker)
            stack.callback(self._wind_down)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def stop(self) -> None:
        """Ask the loop to end. Safe in a signal handler and from other threads."""
        self.is_stopping = True
        self._mailbox.wake()

    def live_window(self) -> Window:
        now = self._clock()
        return Window(now - self._config.service.lookback, now + _CLOCK_SLACK)

    def serve(self) -> None:
        """Run until stopped."""
        trouble = self._shared.trouble("write the ledger", "ledger")
        with closing(Attendants(self._shared, self._watchers, self._catalogue)) as attendants:
            self._dispatcher.warm_up()
            attendants.start()
            log.info(
                "started", model=self._catalogue.current and self._catalogue.current.name, versions=describe_versions()
            )
            while not self.is_stopping:
                window = self.live_window()
                attendants.report(window, self._plan, self._problems(trouble))
                try:
                    if trouble.error:
                        self.ledger.note_fact("writable at", self._clock().isoformat())
                        trouble.clear()
                    for watcher in self._watchers:
                        if watcher.seconds_until_due() <= 0:
                            watcher.refresh(window, survey=True, is_live=True)
                    self._dispatcher.humidity_outage.advance()
                    self._advance(window, self._policy)
                    attendants.advance()
                    due = [watcher.seconds_until_due() for watcher in self._watchers]
                    self._mailbox.attend(min(self._seconds_to_wait(), attendants.longest_pause_seconds, *due))
                except sqlite3.OperationalError as error:
                    # A full disk, most likely. What could not be recorded is planned and done again.
                    trouble.occur(error)
                    self._plan = None
                    time.sleep(min(_TICK_SECONDS, attendants.longest_pause_seconds))

    def sweep(self) -> None:
        """Apply the retention once, for a site that never runs for long."""
        sweeper = Sweeper(self._shared)
        sweeper.advance()
        while sweeper.lane.is_busy and not self.is_stopping:
            self._mailbox.attend(_TICK_SECONDS)

    def calibrate_if_due(self) -> bool:
        """For a site that never runs for long. Waits for the fit, and says whether a new calibration serves."""
        with closing(Calibrator(self._shared)) as calibrator:
            calibrator.advance(self._clock())
            while calibrator.is_calibrating and not self.is_stopping:
                self._mailbox.attend(0.1)
                calibrator.advance(self._clock())
        return self._catalogue.refresh()

    def work_off(self, window: Window, *, survey: bool = False, progress: Callable[[Plan], None] | None = None) -> Plan:
        """Do all that the files now in the window allow, waiting for no others, and return the final plan."""
        self._dispatcher.is_live = False
        self._dispatcher.humidity_outage.end()
        self._plan, policy = None, self._policy.without_waiting()
        for watcher in self._watchers:
            watcher.refresh(window, survey=survey)
        while not self.is_stopping:
            self._advance(window, policy)
            if error := self._watchers[0].trouble.error:
                raise StorageError(error)
            if self._plan and progress:
                progress(self._plan)
            if self._plan and not (self._is_busy or self._plan.jobs or self._plan.wake_at):
                unsent = [announcer.trouble for announcer in self._announcers if announcer.trouble.error]
                if not (troubles := self._publisher.troubles or unsent):
                    return self._plan
                if min(trouble.count for trouble in troubles) >= self._config.service.attempts:
                    kept = "notification waits in the ledger" if troubles is unsent else "products wait in the outbox"
                    raise StorageError(f"{troubles[0].error}; the {kept}")
            self._mailbox.attend(self._seconds_to_wait())
        return self._plan or Plan({}, [], [], None)

    @property
    def _is_busy(self) -> bool:
        return self._dispatcher.is_busy or self._publisher.is_busy or any(a.lane.is_busy for a in self._announcers)

    def _send_out(self) -> None:
        self._publisher.advance()
        for announcer in self._announcers:
            announcer.advance()

    def _advance(self, window: Window, policy: Policy) -> None:
        self._send_out()
        if not self._dispatcher.has_room or not all(watcher.has_listed for watcher in self._watchers):
            return
        now = self._clock()
        is_due = self._plan is None or (self._plan.wake_at is not None and self._plan.wake_at <= now)
        if not (self._take_news() or is_due):
            return
        self._catalogue.refresh()
        snapshot = replace(self.ledger.snapshot(window), humidity_error=self._dispatcher.humidity_outage.trouble.error)
        self._plan = plan(snapshot, self._catalogue.models(snapshot), policy, now)
        for delivery in self._plan.overdue:
            self._dispatcher.reject(delivery, delivery.problem or "")
            self._dispatcher.has_news = True
        self._dispatcher.offer(self._plan.jobs, snapshot.leads)
        if self._plan.overdue:
            self._advance(window, policy)

    def _take_news(self) -> bool:
        """Whether anything that the plan rests on has changed since this was last asked."""
        news = False
        if time.monotonic() > self._models_read_at + self._config.service.poll.total_seconds():
            news, self._models_read_at = self._catalogue.refresh(), time.monotonic()
        parts: list[Watcher | Dispatcher | Publisher | HumidityOutage] = [*self._watchers, self._publisher]
        parts += [self._dispatcher, self._dispatcher.humidity_outage]
        for part in parts:
            news, part.has_news = news or part.has_news, False
        return news

    def _seconds_to_wait(self) -> float:
        now = self._clock()
        alarms = (self._plan and self._plan.wake_at, self._publisher.retry_at, *(a.retry_at for a in self._announcers))
        return min([_TICK_SECONDS, *((alarm - now).total_seconds() for alarm in alarms if alarm and alarm > now)])

    def _problems(self, ledger_trouble: Trouble) -> list[str]:
        parts: list[Watcher | Announcer] = [*self._watchers, *self._announcers]
        troubles = [ledger_trouble, self._catalogue.trouble, self._catalogue.calibration_trouble]
        troubles += [
            self._dispatcher.humidity_outage.trouble,
            *self._publisher.troubles,
            *(part.trouble for part in parts),
        ]
        hangs = (
            lane.problem(self._config.service.deadline) for lane in (self._publisher.lane, *(p.lane for p in parts))
        )
        return list(filter(None, [*(trouble.problem for trouble in troubles), self._dispatcher.problem, *hangs]))

    def _wind_down(self) -> None:
        """Drop the job under way, but store and announce what is already made."""
        self._dispatcher.close()
        deadline = time.monotonic() + _STOP_SECONDS
        # What cannot be recorded now is done again at the next start.
        with suppress(sqlite3.OperationalError):
            while time.monotonic() < deadline:
                self._send_out()
                if not self._is_busy:
                    break
                self._mailbox.attend(0.1)
