"""Noticing new observations, and when they stop. No product needs them, so the models would just go stale."""

from concurrent.futures import Future
from datetime import datetime

from daemon.context import ServiceContext
from daemon.runtime.faults import LastingFault
from daemon.runtime.tasks import BackgroundTask
from pqpf_core.times import DAY, HOUR, hours_between
from trainer.data.observations import Observations

_LOOK_BACK = 2 * DAY
_POLLS_BETWEEN_LOOKS = 20


class ObservationWatcher:
    """Looks by listing alone: once an hour, or every few minutes if scoring waits for it."""

    def __init__(self, context: ServiceContext) -> None:
        self._context, self._task = context, BackgroundTask(context.mailbox, "listing observations")
        self._observations = Observations(context.config) if context.config.observations else None
        self._fault = LastingFault("list observations")
        self._look_at: datetime | None = None

    def advance(self) -> None:
        now, observations = self._context.clock(), self._observations
        if observations is None or self._task.is_busy or (self._look_at and now < self._look_at):
            return
        config = self._context.config
        self._look_at = now + (min(_POLLS_BETWEEN_LOOKS * config.service.poll, HOUR) if config.scores_itself else HOUR)
        known = self._context.ledger.newest_observation()
        hours = [hour for hour in hours_between(now - _LOOK_BACK, now) if known is None or hour > known]

        def look() -> datetime | None:
            return next((hour for hour in reversed(hours) if all(observations.files(hour))), None)

        def finished(result: Future[datetime | None]) -> None:
            if error := result.exception():
                self._fault.record(error)
                return
            self._fault.clear()
            if (newest := result.result()) is not None:
                self._context.ledger.note_newest_observation(newest)

        self._task.start(look, finished)
