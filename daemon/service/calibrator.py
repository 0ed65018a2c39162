"""Calibrating at the service's first start and then daily, in the background."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

import structlog

from daemon.progress import progress_bar
from daemon.service.background import BackgroundProcess
from daemon.service.shared import Shared
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.storage.locks import is_held
from pqpf_core.times import DAY, HOUR
from trainer.attempts import CALIBRATION_LOCK_NAME, CalibrationAttempt, last_calibration, record_calibration

log = structlog.get_logger()

_CALIBRATED_AT = "calibrated at"
_FIRST_RETRY, _LONGEST_RETRY = timedelta(minutes=5), 6 * HOUR
_QUICK_START_DAYS = 6
"""A site without a calibration first fits on so few days, to have one in minutes, and then on all of them."""


class Calibrator:
    """The ledger records when the last calibration finished, whether it was accepted or refused."""

    def __init__(self, shared: Shared) -> None:
        self._config, self._ledger, self._metrics = shared.config, shared.ledger, shared.metrics
        self._is_on = self._config.calibrates_itself
        if self._config.calibration.auto and not self._is_on:
            log.warning("calibration.auto does nothing without an [observations] section")
        self._child: BackgroundProcess | None = None
        self._started_at = datetime.now(UTC)
        self._look_at: datetime | None = None
        self._retry_after = _FIRST_RETRY

    @property
    def is_calibrating(self) -> bool:
        return self._child is not None

    def advance(self, now: datetime) -> None:
        if self._child is not None:
            if self._child.has_ended:
                self._finish(self._child, now)
        elif self._is_on and (self._look_at is None or self._look_at <= now):
            self._start_if_due(now)

    def close(self) -> None:
        """The hours that were sampled are kept, and the next start goes on from them."""
        if self._child is not None:
            self._child.kill()

    def _start_if_due(self, now: datetime) -> None:
        last = self._ledger.fact(_CALIBRATED_AT)
        # A time in the future comes of a clock that was wrong, and must not stop calibration until then.
        if last and timedelta() <= now - datetime.fromisoformat(last) < DAY:
            self._look_at = datetime.fromisoformat(last) + DAY
        elif is_held(self._config.state / CALIBRATION_LOCK_NAME):
            self._look_at = now + _FIRST_RETRY
        else:
            log.info("calibrating", days=self._config.calibration.days)
            self._started_at, self._child = datetime.now(UTC), BackgroundProcess(_calibrate, self._config, now)

    def _finish(self, child: BackgroundProcess, now: datetime) -> None:
        self._child = None
        if child.has_succeeded:
            self._look_at, self._retry_after = now + DAY, _FIRST_RETRY
            self._ledger.note_fact(_CALIBRATED_AT, now.isoformat())
            return
        self._look_at, self._retry_after = now + self._retry_after, min(2 * self._retry_after, _LONGEST_RETRY)
        self._metrics.count_failure("calibration")
        attempt = last_calibration(self._config.state)
        if attempt is None or attempt.outcome != "failed" or attempt.at < self._started_at:
            attempt = record_calibration(self._config.state, "failed", child.cause_of_death)
        log.error("calibration failed", error=attempt.reason, retry_at=self._look_at)


def _calibrate(config: Config, now: datetime) -> None:
    from trainer.regression.calibrate import calibrate

    fit = partial(calibrate, config, now, progress=partial(progress_bar, only_logs=True))
    if not CalibrationStore(config.state).names() and config.calibration.days > _QUICK_START_DAYS:
        # Whatever is wrong with these few days may not be wrong with all of them.
        with suppress(PqpfError):
            _report(fit(days=_QUICK_START_DAYS))
    _report(fit())


def _report(attempt: CalibrationAttempt) -> None:
    report = log.info if attempt.outcome == "accepted" else log.warning
    report(f"calibration {attempt.outcome}", name=attempt.name, reason=attempt.reason)
