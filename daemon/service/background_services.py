"""The parts that run only in a live service: events, scheduled jobs, monitoring and the viewer."""

from collections.abc import Sequence
from contextlib import ExitStack

from daemon.context import ServiceContext
from daemon.monitoring.endpoint import Endpoint
from daemon.monitoring.health_reporter import HealthReporter
from daemon.monitoring.metrics import Metrics
from daemon.monitoring.systemd import Systemd
from daemon.planner import Plan
from daemon.scheduled.calibration import CalibrationJob
from daemon.scheduled.retention import RetentionJob
from daemon.scheduled.scoring import ScoringJob
from daemon.scheduled.training import TrainingJob
from daemon.service.inspection import feed_inspectors
from daemon.state.feeds import RunRange
from daemon.state.serving import ServingModels
from daemon.viewer.process import ViewerProcess
from daemon.viewer.settings import ViewerSettings
from daemon.watching.folder_events import folder_events
from daemon.watching.queue_events import QueueListener
from daemon.watching.watcher import Watcher

_VIEWER_NICENESS = 4
"""Beside a forecast it gets three tenths of one core. Eight answers a second take about half of that."""


class BackgroundServices:
    def __init__(
        self, context: ServiceContext, watchers: Sequence[Watcher], serving: ServingModels, metrics: Metrics
    ) -> None:
        config, self._clock, self._metrics = context.config, context.clock, metrics
        self._systemd = Systemd()
        self._feeds = feed_inspectors(watchers, context, serving)
        self._health_reporter = HealthReporter(context, serving, metrics, self._feeds)
        viewer_settings = ViewerSettings(config.products.url, config, niceness=_VIEWER_NICENESS)
        self._viewer = ViewerProcess(viewer_settings) if config.http.viewer else None
        self._endpoint = Endpoint(config.http, metrics, self._viewer)
        self._folder_watchers = [
            watcher for watcher in watchers if config.service.events and not watcher.source.store.is_remote
        ]
        self._queues = [QueueListener(url, watchers, context) for url in config.service.queue]
        self._calibration, self._scoring = CalibrationJob(context), ScoringJob(context)
        self._retention = RetentionJob(context)
        self._jobs = [self._calibration, self._scoring, TrainingJob(context), self._retention]
        self._stack = ExitStack()
        self._has_been_active = False

    @property
    def longest_pause_seconds(self) -> float:
        """The loop must turn this often, or systemd's watchdog would take it for hung."""
        return self._systemd.ping_seconds

    def start(self) -> None:
        """Ready means that the service is up, not that it has caught up: a backlog can take hours."""
        for part in (*self._jobs, self._endpoint, self._viewer, *self._feeds, *self._queues):
            if part is not None:
                self._stack.callback(part.close)
        self._endpoint.advance()
        for watcher in self._folder_watchers:
            self._stack.enter_context(folder_events(watcher))
        self._systemd.ready()

    def advance(self, *, is_forecasting: bool) -> None:
        self._endpoint.advance()
        if not self._has_been_active:
            self._has_been_active = True
            for queue in self._queues:
                queue.start()
        self._retention.spares_products = False
        for job in self._jobs:
            job.advance(self._clock())
        self._scoring.give_way(is_forecasting)
        for feed in self._feeds:
            feed.advance()

    def advance_as_standby(self) -> None:
        """It keeps a calibration ready and its caches tidy. Any other job is only seen to its end."""
        self._endpoint.advance()
        self._retention.spares_products = True
        for job in self._jobs:
            if job.is_running or job in (self._calibration, self._retention):
                job.advance(self._clock())
        self._scoring.give_way(False)

    def report_health(
        self, run_range: RunRange, plan: Plan | None, problems: Sequence[str | None], standby_for: str | None = None
    ) -> None:
        """`problems` are those of the rest of the service. A standby names the active writer in `standby_for`."""
        self._metrics.beat()
        own = [self._endpoint.fault.problem]
        if standby_for is None:
            own += [*(job.problem for job in self._jobs), *(queue.fault.problem for queue in self._queues)]
        health = self._health_reporter.report(run_range, plan, [*problems, *own], standby_for)
        role = [f"standby for {standby_for}"] if standby_for else []
        self._systemd.ping("; ".join([*role, *(problem.text for problem in health.problems[:1])]) or "serving")

    def close(self) -> None:
        self._systemd.stopping()
        self._stack.close()
