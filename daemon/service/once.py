"""`pqpf run --once`: all that a live service does in the background, done in turn."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import structlog

from daemon.monitoring.health_reporter import HealthReporter
from daemon.planner import Plan, State
from daemon.problems import HealthRecord
from daemon.scheduled.calibration import CalibrationJob
from daemon.scheduled.job import ScheduledJob
from daemon.scheduled.retention import RetentionJob
from daemon.scheduled.scoring import ScoringJob
from daemon.service.inspection import feed_inspectors
from daemon.service.loop import Service
from pqpf_core.errors import PqpfError

log = structlog.get_logger()

_JOB_POLL_SECONDS = 0.05


class OneOffService(Service):
    """For a site that never runs for long."""

    def run_once(self) -> None:
        """Raises if a product failed, but only after all else is done."""
        with self._recording_health():
            plan = self.process_available(self.live_runs(), report_old_runs=True)
            if not self.is_stopping and self.calibrate_if_due():
                plan = self.process_available(self.live_runs())
            if not self.is_stopping:
                self.check_watches()
            if not self.is_stopping:
                self.score()
            self.apply_retention()
            _report_unfinished(plan)

    def apply_retention(self) -> None:
        self._run_to_the_end(RetentionJob(self._context))

    def calibrate_if_due(self) -> bool:
        """Waits for the fit, and says whether a new calibration serves."""
        self._run_to_the_end(CalibrationJob(self._context))
        return self._serving.refresh()

    def score(self) -> None:
        self._run_to_the_end(ScoringJob(self._context))

    def check_watches(self) -> None:
        """Waits until their messages are sent."""
        self._watch_keeper.advance(self._publisher.manifests_stored)
        while self._watch_keeper.task.is_busy and not self.is_stopping:
            self._wait(_JOB_POLL_SECONDS)
        if self._config.watches:
            self.process_available(self.live_runs())

    @contextmanager
    def _recording_health(self) -> Iterator[None]:
        """Around all the work, so that `pqpf status` can give its problems."""
        record = HealthRecord.in_ledger(self.ledger) or HealthRecord()
        record.model_copy(update={"ran_once_at": self._clock(), "standby_for": None}).save(self.ledger)
        failure = None
        try:
            yield
        except Exception as error:
            failure = f"`pqpf run --once` failed: {error}"
            raise
        finally:
            self._look_and_report(failure)

    def _look_and_report(self, failure: str | None) -> None:
        listed = [watcher for watcher in self._watchers if watcher.has_listed]
        feeds = feed_inspectors(listed, self._context, self._serving)
        for feed in feeds:
            self._stack.enter_context(closing(feed)).advance()
        while not (self.is_stopping or all(feed.has_looked for feed in feeds)):
            self._wait(_JOB_POLL_SECONDS)
        if not self.is_stopping:
            reporter = HealthReporter(self._context, self._serving, self._metrics, feeds, runs_once=True)
            reporter.report(self.live_runs(), self._plan, [failure, *self._problems()])

    def _run_to_the_end(self, job: ScheduledJob) -> None:
        with closing(job):
            job.advance(self._clock())
            while job.is_running and not self.is_stopping:
                self._wait(_JOB_POLL_SECONDS)
                job.advance(self._clock())


def _report_unfinished(plan: Plan) -> None:
    for product, decision in plan.decisions.items():
        if decision.state is State.WAITING:
            log.warning("left waiting", **product.for_the_log(), reason=decision.reason)
    if failed := plan.failures:
        planned = f"{len(plan.decisions)} leads" + (f" and {len(plan.totals)} totals" if plan.totals else "")
        raise PqpfError(f"{len(failed)} of {planned} failed; the first: {failed[0]}")
