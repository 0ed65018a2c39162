"""Noticing new observations, and when they stop. No product needs them, so the models would just go stale."""

from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime
from functools import partial

from daemon.context import ServiceContext
from daemon.runtime.faults import LastingFault
from daemon.runtime.logs import configure_logs
from daemon.runtime.tasks import BackgroundTask
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.formats.reader_process import start_reader
from pqpf_core.hours.catalogue import Catalogue
from pqpf_core.site import Site
from pqpf_core.storage.patterns import Pattern
from pqpf_core.times import DAY, HOUR, hours_between
from pqpf_core.worker import Worker

_LOOK_BACK = 2 * DAY
_POLLS_BETWEEN_LOOKS = 20


class ObservationWatcher:
    """Looks once an hour, or every few minutes if scoring waits for it."""

    def __init__(self, context: ServiceContext) -> None:
        self._context, self._task = context, BackgroundTask(context.mailbox, "listing observations")
        self._fault = LastingFault("list observations")
        self._look_at: datetime | None = None
        config = context.config
        self._worker: Worker[list[datetime], datetime | PqpfError | None] = Worker(_start_looking, config)
        self._look: Callable[[list[datetime]], datetime | PqpfError | None] | None = None
        if config.observations and Pattern(config.observations.pattern[0], may_be_series=True).is_series:
            # Only opening a file of many hours shows which it has, and the service's own process opens no input.
            self._look = partial(self._worker.call, deadline=config.service.deadline)
        elif config.observations:
            self._look = partial(_newest_of, Catalogue(Site(config)))

    def advance(self) -> None:
        now, config = self._context.clock(), self._context.config
        if self._look is None or self._task.is_busy or (self._look_at and now < self._look_at):
            return
        self._look_at = now + (min(_POLLS_BETWEEN_LOOKS * config.service.poll, HOUR) if config.scores_itself else HOUR)
        known = self._context.ledger.newest_observation()
        hours = [hour for hour in hours_between(now - _LOOK_BACK, now) if known is None or hour > known]
        self._task.start(partial(self._look, hours), self._finish)

    def close(self) -> None:
        self._worker.close()

    def _finish(self, result: Future[datetime | PqpfError | None]) -> None:
        found = result.exception() or result.result()
        if isinstance(found, BaseException):
            self._fault.record(found)
            return
        self._fault.clear()
        if found is not None:
            self._context.ledger.note_newest_observation(found)


def _start_looking(config: Config) -> Callable[[list[datetime]], datetime | PqpfError | None]:
    configure_logs()
    start_reader()
    return partial(_newest_of, Catalogue(Site(config)))


def _newest_of(catalogue: Catalogue, hours: list[datetime]) -> datetime | PqpfError | None:
    try:
        return next((hour for hour in reversed(hours) if all(catalogue.observed_files(hour))), None)
    except PqpfError as error:
        return error
