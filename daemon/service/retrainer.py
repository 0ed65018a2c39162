"""Starting the month's training on schedule, in a child process that yields to the forecasts."""

from collections.abc import Callable
from datetime import datetime

import structlog

from daemon.progress import progress_bar
from daemon.service.background import BackgroundProcess
from daemon.service.ledger import Ledger
from pqpf_core.config.cron import next_firing, parse_cron
from pqpf_core.config.schema import Config
from pqpf_core.storage.locks import is_held
from pqpf_core.times import DAY, HOUR, month_of
from trainer.attempts import LOCK_NAME, last_attempt, record_attempt
from trainer.workspace import was_trained

log = structlog.get_logger()

_TRAINED_UNTIL = "trained until"


class Retrainer:
    """The ledger holds the last firing that was seen through, so one missed while down is caught up."""

    def __init__(self, config: Config, ledger: Ledger, on_failure: Callable[[], None] = lambda: None) -> None:
        self._config, self._ledger, self._on_failure = config, ledger, on_failure
        is_on = config.training.schedule != "off" and config.observations and not config.model.weights
        self._trigger = parse_cron(config.training.schedule) if is_on else None
        self._child: tuple[BackgroundProcess, datetime] | None = None
        self._look_at: datetime | None = None

    @property
    def is_training(self) -> bool:
        return self._child is not None

    def advance(self, now: datetime) -> None:
        if self._child is not None:
            if self._child[0].has_ended:
                self._finish(*self._child, now)
        elif self._trigger is not None and (self._look_at is None or self._look_at <= now):
            self._look(now)

    def close(self) -> None:
        """The training has its checkpoints, and the next start resumes it."""
        if self._child is not None:
            self._child[0].kill()

    def _look(self, now: datetime) -> None:
        if (until := self._ledger.fact(_TRAINED_UNTIL)) is None:
            # A new site starts its schedule now; its first model comes from `pqpf train`.
            self._ledger.note_fact(_TRAINED_UNTIL, until := now.isoformat())
        due, coming = None, next_firing(self._trigger, datetime.fromisoformat(until))
        while coming is not None and coming <= now:
            due, coming = coming, next_firing(self._trigger, coming)
        self._look_at = min(coming or now + DAY, now + DAY)
        if due is None:
            return
        if was_trained(self._config.state, month_of(due)):
            self._ledger.note_fact(_TRAINED_UNTIL, due.isoformat())
        elif is_held(self._config.state / LOCK_NAME):
            self._look_at = now + HOUR
        else:
            log.info("retraining", month=f"{due:%Y-%m}")
            self._child = BackgroundProcess(_train, self._config, month_of(due)), due

    def _finish(self, child: BackgroundProcess, due: datetime, now: datetime) -> None:
        self._child = None
        if child.has_succeeded:
            self._ledger.note_fact(_TRAINED_UNTIL, due.isoformat())
            self._look_at = now
            return
        self._look_at = now + DAY
        self._on_failure()
        attempt = last_attempt(self._config.state)
        if attempt is None or attempt.outcome != "failed":
            attempt = record_attempt(self._config.state, month_of(due), "failed", child.cause_of_death)
        log.error("retraining failed, and will be tried again in a day", month=attempt.month, error=attempt.reason)


def _train(config: Config, month: datetime) -> None:
    from trainer.monthly import train_month

    attempt = train_month(config, month, lambda title: progress_bar(title, only_logs=True))
    report = log.info if attempt.outcome == "promoted" else log.warning
    report(f"candidate {attempt.outcome}", version=attempt.version, reason=attempt.reason)
