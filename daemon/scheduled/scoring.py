"""Scoring what was published whenever a new hour has been observed, and acting on the result."""

from contextlib import suppress
from datetime import datetime, timedelta

import structlog

from daemon.context import ServiceContext
from daemon.runtime.waits import Wait
from daemon.scheduled.job import Backoff, ScheduledJob
from daemon.scheduled.work import BackgroundProcess, Work
from daemon.state.serving import configured_model
from daemon.state.stepping import take_steps
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.models.model import Model
from pqpf_core.times import HOUR
from trainer.attempts import Progress
from trainer.running_scores.last_round import Standing, read_standing

log = structlog.get_logger()

_BACKOFF = Backoff(first=timedelta(minutes=5), longest=HOUR)
_DEADLINE = HOUR


class ScoringJob(ScheduledJob):
    """Due at every start, at each newer observation, and hourly for observations and products that came late."""

    def __init__(self, context: ServiceContext) -> None:
        super().__init__(context, _BACKOFF)
        self._config = config = context.config
        self._fault = context.counted_fault("score the products", "scoring")
        self._started_at: datetime | None = None
        self._newest_observation: datetime | None = None
        self._has_failed = False
        if config.scoring.enabled and not config.scores_itself:
            log.warning("scoring.enabled does nothing without an [observations] section")

    @property
    def problem(self) -> str | None:
        return self._fault.problem

    def is_due(self, now: datetime) -> bool:
        if not self._config.scores_itself:
            return False
        if self._started_at is None or self._has_failed or Wait(self._started_at, HOUR).is_over(now):
            return True
        return self._context.ledger.facts.newest_observation() != self._newest_observation

    def start(self, now: datetime) -> Work:
        self._started_at, self._newest_observation = now, self._context.ledger.facts.newest_observation()
        return BackgroundProcess(_score, self._config, now, deadline=_DEADLINE)

    def give_way(self, is_forecasting: bool) -> None:
        """A low priority is not enough, since busy cores share their caches and often their circuits."""
        if isinstance(self._work, BackgroundProcess):
            self._work.set_paused(is_forecasting)

    def on_success(self, now: datetime) -> None:
        state, ledger, self._has_failed = self._config.state, self._context.ledger, False
        try:
            if self._config.steps_down and (standing := read_standing(state)):
                model = _readable_model(self._config)
                take_steps(state, ledger, standing, model.name if model else None, now)
        except PqpfError as error:
            self._fault.record(error)
        else:
            self._fault.clear()
        ledger.facts.note("scored at", now)

    def on_failure(self, cause: str, retry_at: datetime) -> None:
        self._has_failed = True
        try:
            standing = read_standing(self._config.state)
        except PqpfError as error:
            self._fault.record(error)
        else:
            recorded = standing.error if standing and standing.at == self._started_at else None
            self._fault.record(PqpfError(self._config.disk.shortage() or recorded or cause))


def _readable_model(config: Config) -> Model | None:
    # The service reports a model that cannot be read.
    with suppress(PqpfError):
        return configured_model(config)
    return None


def _score(config: Config, now: datetime, progress: Progress) -> None:
    from trainer.running_scores.catching_up import score_what_fell

    try:
        with progress("scoring") as on_progress:
            standing = score_what_fell(config, _readable_model(config), now, on_progress)
    except PqpfError as error:
        last = read_standing(config.state) or Standing(at=now)
        last.model_copy(update={"at": now, "error": str(error)}).save(config.state)
        raise
    log.info("scored", up_to=standing.newest_hour, gaps="; ".join(standing.gaps) or None)
