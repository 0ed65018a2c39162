"""Training the month's network at the times of `training.schedule`."""

from datetime import datetime

import structlog

from daemon.context import ServiceContext
from daemon.scheduled.job import Backoff, Lock, ScheduledJob
from daemon.scheduled.work import BackgroundProcess, Work
from pqpf_core.config.cron import next_firing, parse_cron
from pqpf_core.config.schema import Config
from pqpf_core.times import DAY, HOUR, month_of
from trainer.attempts import Progress, last_attempt, record_attempt
from trainer.workspace import was_trained

log = structlog.get_logger()

_TRAINED_UNTIL = "trained until"
_DEADLINE = 12 * HOUR
"""A wide network's validation reports no progress, and on a processor it can take hours."""

_LONGEST_RUN_AGE = 2 * DAY
"""Of the newest run of a sound feed, which may have one run a day and deliver it late."""


class TrainingJob(ScheduledJob):
    """The ledger records the last scheduled training that finished, so one missed while down is caught up."""

    def __init__(self, context: ServiceContext) -> None:
        self._config = config = context.config
        super().__init__(context, Backoff(first=DAY, longest=DAY), Lock(config.paths.training_lock, HOUR))
        is_on = config.training.schedule != "off" and config.observations and not config.model.weights
        self._schedule = parse_cron(config.training.schedule) if is_on else None
        self._scheduled_for = context.clock()
        """The scheduled time of the training that is due or running."""

    def is_due(self, now: datetime) -> bool:
        """A month is trained only once, so the feed's newest run must bear the clock out."""
        if self._schedule is None:
            return False
        newest_run = next(iter(self._context.ledger.recent_runs(1)), now)
        trained_until, present = self._context.ledger.facts.time(_TRAINED_UNTIL), max(now, newest_run)
        if trained_until is None or trained_until > present:
            # The schedule starts now, at a new site or after a clock that was ahead. `pqpf train` makes a first model.
            self._note_trained_until(trained_until := present)
        last_missed, upcoming = None, next_firing(self._schedule, trained_until)
        while upcoming is not None and upcoming <= min(now, newest_run + _LONGEST_RUN_AGE):
            last_missed, upcoming = upcoming, next_firing(self._schedule, upcoming)
        if last_missed is None:
            return False
        if was_trained(self._config.state, month_of(last_missed)):
            self._note_trained_until(last_missed)
            return False
        self._scheduled_for = last_missed
        return True

    def start(self, now: datetime) -> Work:
        log.info("retraining", month=f"{self._scheduled_for:%Y-%m}")
        deadline = _DEADLINE + self._config.training.outage_wait
        return BackgroundProcess(_train, self._config, month_of(self._scheduled_for), deadline=deadline)

    def on_success(self, now: datetime) -> None:
        self._note_trained_until(self._scheduled_for)

    def on_failure(self, cause: str, retry_at: datetime) -> None:
        self._context.metrics.count_failure("training")
        attempt = last_attempt(self._config.state)
        if attempt is None or attempt.outcome != "failed":
            attempt = record_attempt(self._config.state, month_of(self._scheduled_for), "failed", cause)
        log.error("retraining failed, and will be tried again in a day", month=attempt.month, error=attempt.reason)

    def _note_trained_until(self, time: datetime) -> None:
        self._context.ledger.facts.note(_TRAINED_UNTIL, time)


def _train(config: Config, month: datetime, progress: Progress) -> None:
    from trainer.monthly import train_month

    attempt = train_month(config, month, progress)
    report = log.info if attempt.outcome == "promoted" else log.warning
    report(f"candidate {attempt.outcome}", version=attempt.version, reason=attempt.reason)
