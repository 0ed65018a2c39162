"""Reporting the service's health at each turn of its loop: to the metrics, to `pqpf status` and to systemd."""

import sqlite3
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from daemon.context import ServiceContext
from daemon.monitoring.health import Health, ScoringHealth
from daemon.monitoring.metrics import Metrics
from daemon.monitoring.systemd import Systemd
from daemon.planner import Plan, State
from daemon.runtime.faults import LastingFault
from daemon.state.ledger import Milestone, RunRange
from daemon.state.records import Feed
from daemon.state.serving import ServingModels
from pqpf_core.errors import NoRoomError
from pqpf_core.times import HOUR
from trainer.running_scores.last_round import Standing

_REFRESH_SECONDS_AFTER_A_CHANGE = 0.5
_REFRESH_SECONDS_WHEN_IDLE = 60.0


class HealthReporter:
    def __init__(self, context: ServiceContext, serving: ServingModels, metrics: Metrics, systemd: Systemd) -> None:
        self._context, self._serving, self._metrics, self._systemd = context, serving, metrics, systemd
        self._disk_fault = LastingFault("count on room for forecasts")
        self._refreshed_at = -float("inf")
        self._refreshed_from: object = None
        self._recorded_problems: tuple[str, ...] | None = None

    def report(
        self, run_range: RunRange, plan: Plan | None, problems_of_parts: Iterable[str | None], standby_for: str | None
    ) -> None:
        ledger, metrics = self._context.ledger, self._metrics
        problems = tuple(dict.fromkeys(filter(None, [*problems_of_parts, self._disk_problem()])))
        metrics.beat()
        self._systemd.ping(problems[0] if problems else f"standby for {standby_for}" if standby_for else "serving")
        if metrics.health and metrics.health.problems != problems:
            metrics.health = replace(metrics.health, problems=problems)
        # A ledger that cannot be written is one of the problems, and must not keep them from being shown.
        with suppress(sqlite3.OperationalError):
            state = ledger.changes, plan, self._serving.current, self._serving.calibration, self._serving.standing
            pause = _REFRESH_SECONDS_WHEN_IDLE if state == self._refreshed_from else _REFRESH_SECONDS_AFTER_A_CHANGE
            if time.monotonic() > self._refreshed_at + pause:
                metrics.health = self._health(run_range, plan, problems)
                self._refreshed_at, self._refreshed_from = time.monotonic(), state
            if problems != self._recorded_problems:
                ledger.note_problems(problems)
                self._recorded_problems = problems

    def _disk_problem(self) -> str | None:
        disk = self._context.config.disk
        self._metrics.free_bytes = disk.free_bytes()
        if shortage := disk.shortage():
            self._disk_fault.record(NoRoomError(shortage))
        else:
            self._disk_fault.clear()
        return self._disk_fault.problem

    def _health(self, run_range: RunRange, plan: Plan | None, problems: tuple[str, ...]) -> Health:
        config, ledger, calibration = self._context.config, self._context.ledger, self._serving.calibration

        def time_of(milestone: Milestone) -> datetime:
            return ledger.milestone(milestone) or ledger.milestone("first start") or self._context.clock()

        # A total that only waits for its hours is no backlog.
        totals = [each for each in plan.totals.items() if each[1].state is not State.WAITING] if plan else []
        decisions = [*plan.decisions.items(), *totals] if plan else []
        states = Counter(decision.state for product, decision in decisions if product.init_time >= run_range.first)
        configured = {Feed.PRECIPITATION: config.precipitation, Feed.HUMIDITY: config.humidity}
        feeds = {feed: settings for feed, settings in configured.items() if settings}
        arrived_at = {feed.value: time_of(feed) for feed in feeds}
        if config.observations:
            arrived_at["observations"] = ledger.newest_observation() or time_of("first start")
        return Health(
            arrived_at=arrived_at,
            run_intervals={feed.value: settings.run_every * HOUR for feed, settings in feeds.items()},
            published_at=time_of("product"),
            complete_run=time_of("complete run"),
            waiting_since=ledger.waiting_since(run_range),
            backlog={state.value: states[state] for state in State if state is not State.DONE},
            model_data_end=self._serving.data_end(),
            calibrated_until=calibration.calibration.data_end if calibration else None,
            problems=problems,
            scoring=self._scoring_health(time_of("first start")) if config.scores_itself else None,
        )

    def _scoring_health(self, first_start: datetime) -> ScoringHealth:
        standing, steps = self._serving.standing or Standing(at=first_start), self._serving.steps
        losing = {evidence.method for evidence in standing.still_losing(steps)}
        return ScoringHealth(standing.newest_hour or first_start, standing.scores, losing, set(steps.benched()))
