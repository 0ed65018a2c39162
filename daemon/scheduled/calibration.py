"""Calibrating at the service's first start, and then daily."""

from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

import structlog

from daemon.context import ServiceContext
from daemon.runtime.waits import Wait
from daemon.scheduled.job import Backoff, Lock, ScheduledJob
from daemon.scheduled.work import BackgroundProcess, Work
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.times import DAY, HOUR
from trainer.attempts import CalibrationAttempt, Progress, last_calibration, record_calibration
from trainer.running_scores.steps import read_steps

log = structlog.get_logger()

_CALIBRATED_AT = "calibrated at"
_BACKOFF = Backoff(first=timedelta(minutes=5), longest=6 * HOUR)
_DEADLINE = 2 * HOUR
_QUICK_START_DAYS = 6
"""A site without a calibration first fits on so few days and without predictors, to have one in minutes."""


class CalibrationJob(ScheduledJob):
    """Due a day after the last calibration finished, whether that was accepted or refused."""

    def __init__(self, context: ServiceContext) -> None:
        self._config = config = context.config
        super().__init__(context, _BACKOFF, Lock(config.paths.calibration_lock, _BACKOFF.first))
        self._attempt_before: CalibrationAttempt | None = None
        if config.calibration.auto and not config.calibrates_itself:
            log.warning("calibration.auto does nothing without an [observations] section")

    def is_due(self, now: datetime) -> bool:
        if not self._config.calibrates_itself:
            return False
        finished_at = self._context.ledger.facts.time(_CALIBRATED_AT)
        return finished_at is None or Wait(finished_at, DAY).is_over(now)

    def start(self, now: datetime) -> Work:
        config = self._config
        calibration = config.calibration.model_copy(update={"days": self._days_to_fit_on(now)})
        log.info("calibrating", days=calibration.days)
        self._attempt_before = last_calibration(config.state)
        return BackgroundProcess(
            _calibrate, config.model_copy(update={"calibration": calibration}), now, deadline=_DEADLINE
        )

    def _days_to_fit_on(self, now: datetime) -> int:
        """None from before the regression last lost its skill, or they would hold the fit back for weeks."""
        days = self._config.calibration.days
        # The service reports a record of steps that cannot be read.
        with suppress(PqpfError):
            if (first_day := read_steps(self._config.state).first_day_after_a_change()) and first_day < now.date():
                return min(days, (now.date() - first_day).days + 1)
        return days

    def on_success(self, now: datetime) -> None:
        self._context.ledger.facts.note(_CALIBRATED_AT, now)

    def on_failure(self, cause: str, retry_at: datetime) -> None:
        self._context.metrics.count_failure("calibration")
        attempt = last_calibration(self._config.state)
        if attempt is None or attempt.outcome != "failed" or attempt == self._attempt_before:
            attempt = record_calibration(self._config.state, "failed", cause)
        log.error("calibration failed", error=attempt.reason, retry_at=retry_at)


def _calibrate(config: Config, now: datetime, progress: Progress) -> None:
    from trainer.regression.calibrate import calibrate

    fit = partial(calibrate, config, now, progress=progress)
    days = config.calibration.days
    if not CalibrationStore(config.state).names() and (days > _QUICK_START_DAYS or config.predictors):
        # Whatever is wrong with these few days may not be wrong with all of them.
        with suppress(PqpfError):
            _report(fit(days=min(days, _QUICK_START_DAYS), with_predictors=False))
    _report(fit())


def _report(attempt: CalibrationAttempt) -> None:
    report = log.info if attempt.outcome == "accepted" else log.warning
    report(f"calibration {attempt.outcome}", name=attempt.name, reason=attempt.reason)
    for total in attempt.totals:
        report = log.info if total.outcome == "accepted" else log.warning
        report(f"calibration of totals {total.outcome}", hours=total.period_hours, name=total.name, reason=total.reason)
