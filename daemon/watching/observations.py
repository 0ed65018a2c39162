"""Noticing when observations stop. No product needs them, so otherwise the models would just go stale."""

from concurrent.futures import Future
from datetime import datetime

from daemon.service.lanes import Lane
from daemon.service.ledger import Ledger
from daemon.service.shared import Shared
from daemon.service.trouble import Trouble
from pqpf_core.times import DAY, HOUR, hours_between
from trainer.data.observations import Observations

_NEWEST = "newest observation"
_LOOK_BACK = 2 * DAY


def newest_observation(ledger: Ledger) -> datetime | None:
    """The valid time of the newest hour that the service has seen, with its quality index if one is configured."""
    known = ledger.fact(_NEWEST)
    return datetime.fromisoformat(known) if known else None


class ObservationWatcher:
    """Looks once an hour, by listing alone."""

    def __init__(self, shared: Shared) -> None:
        self._shared, self._lane = shared, Lane(shared.mailbox, "listing observations")
        self._observations = Observations(shared.config) if shared.config.observations else None
        self._trouble = Trouble("list observations")
        self._look_at: datetime | None = None

    def advance(self) -> None:
        now, observations = self._shared.clock(), self._observations
        if observations is None or self._lane.is_busy or (self._look_at and now < self._look_at):
            return
        self._look_at = now + HOUR
        known = newest_observation(self._shared.ledger)
        hours = [hour for hour in hours_between(now - _LOOK_BACK, now) if known is None or hour > known]

        def look() -> datetime | None:
            return next((hour for hour in reversed(hours) if all(observations.files(hour))), None)

        def finished(result: Future[datetime | None]) -> None:
            if error := result.exception():
                self._trouble.occur(error)
                return
            self._trouble.clear()
            if (newest := result.result()) is not None:
                self._shared.ledger.note_fact(_NEWEST, newest.isoformat())

        self._lane.start(look, finished)
