"""Gathering the service's problems and gauges at each turn of its loop, for the metrics and for `pqpf status`."""

import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Protocol

import structlog

from daemon.context import ServiceContext
from daemon.monitoring.health import Gauges, Health, ScoringGauges
from daemon.monitoring.metrics import Metrics
from daemon.planner import Plan, State
from daemon.problems import STARTING, Freshness, HealthRecord, Problem, Report, beat, list_problems
from daemon.state.feeds import RunRange
from daemon.state.milestones import Milestones
from daemon.state.serving import ServingModels
from pqpf_core.times import HOUR, format_time
from pqpf_core.windows import ForecastKey
from trainer.running_scores.last_round import Standing

log = structlog.get_logger()

_REFRESH_SECONDS_AFTER_A_CHANGE = 0.5
_REFRESH_SECONDS_WHEN_IDLE = 5.0

_SECONDS_TO_MEET_AGAIN = 900
"""After a restart, a part may take this long to meet the fault that it had before, which then keeps its start."""

_LONGEST_WAIT = timedelta(minutes=45)
"""Ten minutes' wait for humidity and then 48 leads at 30 s each come to 34 minutes."""


class FeedInspector(Protocol):
    name: str

    @property
    def has_looked(self) -> bool: ...
    def freshness(self, run_range: RunRange) -> Freshness: ...
    def advance(self) -> None: ...
    def close(self) -> None: ...


class HealthReporter:
    def __init__(
        self,
        context: ServiceContext,
        serving: ServingModels,
        metrics: Metrics,
        feeds: Sequence[FeedInspector],
        *,
        runs_once: bool = False,
    ) -> None:
        self._config, self._ledger, self._clock = context.config, context.ledger, context.clock
        self._serving, self._metrics, self._feeds, self._runs_once = serving, metrics, feeds, runs_once
        self._milestones = Milestones(self._ledger, self._clock)
        self._record = HealthRecord.in_ledger(self._ledger)
        self._starts: dict[str, datetime] = {}
        self._starts_before_restart = dict(self._record.starts) if self._record else {}
        self._began_at = time.monotonic()
        self._measured_at = -float("inf")
        self._measured_from: object = None
        self._gauges: Gauges | None = None
        self._measured_problems: list[Report] = [STARTING]
        self._failures: dict[ForecastKey, str | None] = {}
        self._logged: set[str] = set()

    def report(
        self, run_range: RunRange, plan: Plan | None, of_parts: Iterable[Report], standby_for: str | None = None
    ) -> Health:
        # A ledger that cannot be used is one of the problems, and must not keep them from being shown.
        with suppress(sqlite3.OperationalError):
            if standby_for is None:
                self._measure_if_due(run_range, plan)
        reported = list(filter(None, [*of_parts, *(() if standby_for else self._measured_problems)]))
        starts = self._starts_before_restart | self._starts
        problems = list_problems(
            self._config, self._serving, reported, starts, self._clock(), is_standby=standby_for is not None
        )
        self._remember_starts(problems)
        gauges = None if standby_for else self._gauges
        self._metrics.health = health = Health(problems, standby_for, self._config.disk.free_bytes(), gauges)
        # Without a beat, `pqpf status` does not take an outdated record for the truth. A full disk it sees for itself.
        if self._save(reported, standby_for) or self._config.disk.shortage():
            beat(self._config)
        return health

    def _remember_starts(self, problems: Sequence[Problem]) -> None:
        self._starts = {problem.name: problem.since for problem in problems}
        may_return = not self._runs_once and time.monotonic() < self._began_at + _SECONDS_TO_MEET_AGAIN
        self._starts_before_restart = {
            name: start
            for name, start in self._starts_before_restart.items()
            if may_return and name not in self._starts
        }

    def _save(self, reported: Sequence[Problem | str], standby_for: str | None) -> bool:
        """Whether the ledger now has them."""
        record = HealthRecord(
            reported=tuple(each.text if isinstance(each, Problem) else each for each in reported),
            starts=self._starts_before_restart | self._starts,
            standby_for=standby_for,
            ran_once_at=self._clock() if self._runs_once else None,
        )
        if record != self._record:
            with suppress(sqlite3.OperationalError):
                record.save(self._ledger)
                self._record = record
        return record == self._record

    def _measure_if_due(self, run_range: RunRange, plan: Plan | None) -> None:
        serving, looked = self._serving, [feed.has_looked for feed in self._feeds]
        if self._record and self._record.standby_for:
            self._ledger.facts.note_milestone("takeover", self._clock())
        state = self._ledger.changes, plan, looked, serving.current, serving.calibration, serving.standing
        pause = _REFRESH_SECONDS_WHEN_IDLE if state == self._measured_from else _REFRESH_SECONDS_AFTER_A_CHANGE
        if time.monotonic() <= self._measured_at + pause:
            return
        feeds = {feed.name: feed.freshness(run_range) for feed in self._feeds}
        self._gauges = self._measure(run_range, plan, {name: each.arrived_at for name, each in feeds.items()})
        found = [problem for each in feeds.values() for problem in each.problems]
        found += [self._late_runs(), self._failed_leads(plan), self._long_wait(self._gauges.waiting_since)]
        self._log_changes(found)
        self._measured_problems = [None if all(looked) else STARTING, *found]
        self._measured_at, self._measured_from = time.monotonic(), state

    def _late_runs(self) -> Problem | None:
        """Three intervals allow for a run's own making, the wait for the next, and one that stays incomplete."""
        limit = (3 * self._config.precipitation.run_every + 1) * HOUR
        time_of = self._milestones.time_of
        # After a takeover, the newest run may first have to be made.
        late_at = max(
            time_of("complete run") + limit, time_of("first start") + limit, time_of("takeover") + _LONGEST_WAIT
        )
        if self._clock() <= late_at:
            return None
        newest = self._ledger.facts.milestone("complete run")
        cause = f"the newest complete one is {format_time(newest)}" if newest else "none has all of its run_lengths"
        return Problem(text=f"runs are late: {cause}", since=late_at)

    def _failed_leads(self, plan: Plan | None) -> Problem | None:
        """A lead that is being tried again has still failed, until it is done."""
        if plan is not None:
            self._failures = {
                product: self._failures.get(product, decision.reason)
                for product, decision in plan.decisions.items()
                if decision.state is State.FAILED
                or (product in self._failures and decision.state in (State.READY, State.WAITING))
            }
        if not self._failures:
            return None
        text = f"leads have failed: {len(self._failures)}, the newest with: {self._failures[max(self._failures)]}"
        return Problem(text=text, since=self._clock())

    def _long_wait(self, waiting_since: datetime | None) -> Problem | None:
        if waiting_since is None or self._clock() <= waiting_since + _LONGEST_WAIT:
            return None
        text = f"a lead waits too long: its file came at {format_time(waiting_since)}, and it has no product"
        return Problem(text=text, since=waiting_since + _LONGEST_WAIT)

    def _log_changes(self, found: Iterable[Report]) -> None:
        """Of the problems that are found here. The parts log their own."""
        texts = {each.name: each.text for each in found if isinstance(each, Problem)}
        if shortage := self._config.disk.shortage():
            texts[shortage] = shortage
        for name in texts.keys() - self._logged:
            log.warning("problem", problem=texts[name])
        for name in self._logged - texts.keys():
            log.info("problem ended", problem=name)
        self._logged = set(texts)

    def _measure(self, run_range: RunRange, plan: Plan | None, arrived_at: dict[str, datetime]) -> Gauges:
        config, calibration = self._config, self._serving.calibration
        # A total that only waits for its hours is no backlog.
        totals = [each for each in plan.totals.items() if each[1].state is not State.WAITING] if plan else []
        decisions = [*plan.decisions.items(), *totals] if plan else []
        states = Counter(decision.state for product, decision in decisions if product.init_time >= run_range.first)
        feeds = {"precipitation": config.precipitation, "humidity": config.humidity}
        waiting_since = self._ledger.waiting_since(run_range, self._config.precipitation.published_leads)
        return Gauges(
            arrived_at=arrived_at,
            run_intervals={name: settings.run_every * HOUR for name, settings in feeds.items() if settings},
            published_at=self._milestones.time_of("product"),
            complete_run=self._milestones.time_of("complete run"),
            waiting_since=waiting_since and self._milestones.in_the_past(waiting_since),
            backlog={state.value: states[state] for state in State if state is not State.DONE},
            model_data_end=self._serving.data_end(),
            calibrated_until=calibration.calibration.data_end if calibration else None,
            scoring=self._measure_scoring() if config.scores_itself else None,
        )

    def _measure_scoring(self) -> ScoringGauges:
        began = self._milestones.watching_since()
        standing, steps = self._serving.standing or Standing(at=began), self._serving.steps
        losing = {evidence.method for evidence in standing.still_losing(steps)}
        return ScoringGauges(standing.newest_hour or began, standing.scores, losing, set(steps.benched()))
