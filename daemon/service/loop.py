"""The service's one loop: look, plan, start work, wait."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import datetime
from typing import Self

import structlog

from daemon.context import ServiceContext
from daemon.monitoring.metrics import Metrics
from daemon.planner import Plan, Policy, plan
from daemon.producing.dispatcher import Dispatcher, JobWorker
from daemon.producing.feed_outage import FeedOutage
from daemon.producing.predictor_faults import PredictorFaults
from daemon.publishing.lease_keeper import LeaseKeeper
from daemon.publishing.notifier import Notifier, notifiers
from daemon.publishing.publisher import Publisher
from daemon.runtime.faults import LastingFault
from daemon.runtime.tasks import Mailbox
from daemon.runtime.waits import Wait
from daemon.scheduled.retention import free_disk_before_start
from daemon.service.background_services import BackgroundServices
from daemon.state.feeds import RunRange, is_of_a_predictor, watched_feeds
from daemon.state.ledger import Ledger
from daemon.state.serving import ServingModels
from daemon.state.stepping import bring_back
from daemon.watches.keeper import WatchKeeper
from daemon.watching.watcher import Watcher
from pqpf_core.config.schema import Config
from pqpf_core.errors import StorageError
from pqpf_core.forecast import Method
from pqpf_core.machine import describe_versions
from pqpf_core.site import Site, source_of
from pqpf_core.storage.locks import AlreadyRunningError, exclusive
from pqpf_core.times import HOUR, MINUTE, utc_now

log = structlog.get_logger()

_CLOCK_SLACK = 3 * HOUR
"""A run is taken this long before its own time, in case a clock is wrong."""

_LONGEST_PLAN = 10 * MINUTE
"""Even without news, since a plan that was made while the clock was wrong is of the wrong runs."""

_TICK_SECONDS = 1.0
_STOP_SECONDS = 10.0


class Service:
    """Use as a context manager, which holds the state's lock. Only its own thread touches the ledger."""

    def __init__(
        self,
        config: Config,
        *,
        clock: Callable[[], datetime] = utc_now,
        serving: ServingModels | None = None,
        worker: JobWorker | None = None,
        adopts: bool = True,
    ) -> None:
        """Unless it `adopts` them, products that it did not make itself are written over."""
        self._config, self._clock, self._worker, self._adopts = config, clock, worker, adopts
        self._serving = serving or ServingModels(config)
        self._policy = Policy.of(config)
        self._mailbox = Mailbox()
        self._metrics = Metrics(clock)
        self._plan: Plan | None = None
        self._until_next_plan = Wait(clock(), _LONGEST_PLAN)
        self._models_read_at = time.monotonic()
        self.is_stopping = False

    def __enter__(self) -> Self:
        config, site = self._config, Site(self._config)
        with ExitStack() as stack:
            stack.enter_context(exclusive(config.paths.service_lock, "service"))
            if config.disk.is_full():
                free_disk_before_start(config, self._clock())
            self.ledger = Ledger(config.state)
            stack.callback(self.ledger.close)
            input_settings = site.input_settings()
            self.ledger.note_start(input_settings, self.live_runs(), self._clock())
            if not config.steps_down and self._serving.steps.benched():
                bring_back(config.state, self.ledger, list(Method), "stepping down is switched off", self._clock())
            self._context = context = ServiceContext(config, self.ledger, self._mailbox, self._clock, self._metrics)
            feeds = watched_feeds(config)
            self._watchers = [Watcher(name, source_of(config, feed), context) for name, feed in feeds.items()]
            self._notifiers = notifiers(context)
            self._lease_keeper = LeaseKeeper(context)
            channels = [notifier.channel for notifier in self._notifiers]
            self._publisher = Publisher(context, self._lease_keeper.lease, channels, adopts=self._adopts)
            self._watch_keeper = stack.enter_context(closing(WatchKeeper(context, channels)))
            self._dispatcher = Dispatcher(context, self._serving, self._worker)
            stack.callback(self._shut_down)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def stop(self) -> None:
        """Ask the loop to end. Safe in a signal handler and from other threads."""
        self.is_stopping = True
        self._mailbox.wake()

    def live_runs(self) -> RunRange:
        now = self._clock()
        return RunRange(now - self._config.service.lookback, now + _CLOCK_SLACK).with_predictors_of(self._config)

    def serve(self) -> None:
        """Run until stopped."""
        ledger_fault = self._context.counted_fault("write the ledger", "ledger")
        with closing(BackgroundServices(self._context, self._watchers, self._serving, self._metrics)) as background:
            self._dispatcher.warm_up()
            background.start()
            model = self._serving.current
            log.info("started", model=model.name if model else None, versions=describe_versions())
            while not self.is_stopping:
                rival, problems = self._lease_keeper.rival, [ledger_fault.problem, *self._problems()]
                background.report_health(self.live_runs(), self._plan, problems, rival.claim.writer if rival else None)
                try:
                    if ledger_fault.error:
                        self.ledger.facts.note("writable at", self._clock())
                        ledger_fault.clear()
                    self._turn(background)
                except sqlite3.OperationalError as error:
                    # A full disk, most likely. What could not be recorded is planned and done again.
                    ledger_fault.record(error)
                    self._plan = None
                    time.sleep(min(_TICK_SECONDS, background.longest_pause_seconds))

    def _turn(self, background: BackgroundServices) -> None:
        """Start whatever is due, and then wait until something finishes or becomes due."""
        run_range = self.live_runs()
        if self._lease_keeper.rival:
            self._plan = None
            background.advance_as_standby()
            self._wait(min(_TICK_SECONDS, background.longest_pause_seconds))
            return
        for watcher in self._watchers:
            if watcher.seconds_until_due() <= 0:
                watcher.refresh(run_range, report_old_runs=True, is_live=True)
        self._dispatcher.humidity_outage.advance()
        self._dispatcher.predictor_faults.advance(run_range.first)
        self._plan_and_dispatch(run_range, self._policy)
        # Until then it is not known whether this service is the writer.
        if not self._awaits_survey:
            background.advance(is_forecasting=self._dispatcher.is_busy)
            self._watch_keeper.advance(self._publisher.manifests_stored, is_forecasting=self._dispatcher.is_busy)
        until_listings = [watcher.seconds_until_due() for watcher in self._watchers]
        self._wait(min(self._seconds_to_wait(), background.longest_pause_seconds, *until_listings))

    def _wait(self, seconds: float) -> None:
        """Or until something finishes. Whatever the service is busy with, it keeps its lease meanwhile."""
        self._lease_keeper.advance()
        self._mailbox.handle_calls(min(seconds, self._lease_keeper.seconds_until_due()))

    def process_available(
        self, run_range: RunRange, *, report_old_runs: bool = False, progress: Callable[[Plan], None] | None = None
    ) -> Plan:
        """Do all that the files of these runs allow, waiting for no others, and return the final plan."""
        self._dispatcher.is_live = False
        self._dispatcher.humidity_outage.end()
        self._dispatcher.predictor_faults.end_outages()
        run_range = run_range.with_predictors_of(self._config)
        self._plan, policy = None, self._policy.without_waiting()
        for watcher in self._watchers:
            watcher.refresh(run_range, report_old_runs=report_old_runs)
        self._publisher.survey.start_afresh()
        while not self.is_stopping:
            self._refuse_to_stand_by()
            self._plan_and_dispatch(run_range, policy)
            if error := self._watchers[0].fault.error:
                raise StorageError(error)
            if self._plan and progress:
                progress(self._plan)
            has_work = self._plan is None or self._is_busy or self._plan.jobs or self._plan.wake_at
            if self._plan and not has_work and self._is_all_delivered():
                return self._plan
            self._wait(self._seconds_to_wait())
        return self._plan or Plan({}, [], [], None)

    def _refuse_to_stand_by(self) -> None:
        """A claim that was only left behind is waited out, but a service at work may never end."""
        if (rival := self._lease_keeper.rival) and rival.has_renewed:
            url, writer = self._config.products.url, rival.claim.writer
            raise AlreadyRunningError(f"{url}: another service is already writing to it ({writer})")

    @property
    def _storing_faults(self) -> list[LastingFault]:
        """Without the lease nothing is tried, so only its own fault is current."""
        keeper = self._lease_keeper
        if keeper.lease.is_held:
            return self._publisher.faults
        return [keeper.fault] if keeper.fault.error else []

    def _is_all_delivered(self) -> bool:
        """Whether every product is stored and every notification sent. Raises once their retries are used up."""
        if faults := self._storing_faults:
            what_is_left = "products wait in the outbox"
        else:
            faults = [notifier.fault for notifier in self._notifiers if notifier.fault.error]
            what_is_left = "notification waits in the ledger"
        if faults and min(fault.count for fault in faults) >= self._config.service.attempts:
            raise StorageError(f"{faults[0].error}; the {what_is_left}")
        return not faults and self._publisher.is_in_step

    @property
    def _is_busy(self) -> bool:
        return self._dispatcher.is_busy or self._publisher.is_busy or any(each.task.is_busy for each in self._notifiers)

    def _publish(self, run_range: RunRange | None) -> None:
        self._publisher.advance(run_range)
        for notifier in self._notifiers:
            notifier.advance()

    @property
    def _awaits_survey(self) -> bool:
        """So as not to make what the store has already. A store that is failing or slow holds up no forecast."""
        return self._publisher.survey.is_young and not self._storing_faults

    @property
    def _awaits_a_listing(self) -> bool:
        """A live service does not wait for that of a predictor's feed, which may hang."""
        unlisted = [watcher.feed for watcher in self._watchers if not watcher.has_listed]
        return any(not (self._dispatcher.is_live and is_of_a_predictor(feed)) for feed in unlisted)

    def _plan_and_dispatch(self, run_range: RunRange, policy: Policy) -> None:
        if self._lease_keeper.rival:
            return
        self._publish(run_range)
        if self._awaits_survey or not self._dispatcher.has_room or self._awaits_a_listing:
            return
        now = self._clock()
        is_due = self._plan is None or self._until_next_plan.is_over(now)
        if not (self._take_news() or is_due):
            return
        self._serving.refresh()
        snapshot = replace(
            self.ledger.snapshot(run_range),
            humidity_error=self._dispatcher.humidity_outage.fault.error,
            predictor_errors=self._dispatcher.predictor_faults.errors,
        )
        self._plan = plan(snapshot, self._serving.models(snapshot), policy, now)
        wake_at = self._plan.wake_at
        self._until_next_plan = Wait(now, min(wake_at - now, _LONGEST_PLAN) if wake_at else _LONGEST_PLAN)
        for delivery in self._plan.overdue:
            self._dispatcher.reject(delivery, delivery.problem or "")
            self._dispatcher.has_news = True
        self._dispatcher.offer(self._plan.jobs, snapshot.leads)
        if self._plan.overdue:
            self._plan_and_dispatch(run_range, policy)

    def _take_news(self) -> bool:
        """Whether anything that the plan rests on has changed since this was last asked."""
        news = False
        if time.monotonic() > self._models_read_at + self._config.service.poll.total_seconds():
            news, self._models_read_at = self._serving.refresh(), time.monotonic()
        parts: list[Watcher | Dispatcher | Publisher | FeedOutage | PredictorFaults] = [
            *self._watchers,
            self._publisher,
        ]
        parts += [self._dispatcher, self._dispatcher.humidity_outage, self._dispatcher.predictor_faults]
        for part in parts:
            news, part.has_news = news or part.has_news, False
        return news

    def _seconds_to_wait(self) -> float:
        now = self._clock()
        wake_times = (self._plan and self._plan.wake_at, *(each.retry_at for each in self._notifiers))
        return min(
            [
                _TICK_SECONDS,
                self._publisher.seconds_until_retry(),
                *((wake_at - now).total_seconds() for wake_at in wake_times if wake_at and wake_at > now),
            ]
        )

    def _problems(self) -> list[str | None]:
        """For each part, its lasting fault if it has one."""
        parts: list[Watcher | Notifier] = [*self._watchers, *self._notifiers]
        faults = [
            self._dispatcher.humidity_outage.fault,
            *self._dispatcher.predictor_faults.faults,
            self._lease_keeper.fault,
            self._watch_keeper.fault,
            *self._storing_faults,
            *(part.fault for part in parts),
        ]
        tasks = [self._publisher.task, self._lease_keeper.task, *(part.task for part in parts)]
        losses = None if self._lease_keeper.rival else self._publisher.loss_problem(self.live_runs())
        hung_tasks = [task.problem(self._config.service.deadline) for task in tasks]
        return [*(fault.problem for fault in faults), self._dispatcher.problem, losses, *hung_tasks]

    def _shut_down(self) -> None:
        """Drop the job under way, but store and notify of what is already made."""
        self._dispatcher.close()
        deadline = time.monotonic() + _STOP_SECONDS
        # What cannot be recorded now is done again at the next start.
        with suppress(sqlite3.OperationalError):
            while time.monotonic() < deadline and not self._lease_keeper.rival:
                self._publish(None)
                if not self._is_busy:
                    break
                self._wait(0.1)
        if not self._publisher.is_busy:
            self._lease_keeper.close()
