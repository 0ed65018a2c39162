"""Noticing new observations, and when they stop or turn bad. No product needs them, so only the models would suffer."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from daemon.context import ServiceContext
from daemon.problems import NO_FRESH_OBSERVATIONS, Freshness, Problem
from daemon.runtime.faults import LastingFault
from daemon.runtime.logs import configure_logs
from daemon.runtime.priority import lower_priority
from daemon.runtime.tasks import BackgroundTask
from daemon.state.feeds import RunRange
from daemon.state.milestones import Milestones
from daemon.watching.freshness import SAMPLED_NAMES
from pqpf_core.config.schema import Config
from pqpf_core.errors import IncompleteInputError, InputError, PqpfError
from pqpf_core.formats import selectors
from pqpf_core.formats.blob import Blob, unpack
from pqpf_core.formats.reader_process import start_reader
from pqpf_core.hours.catalogue import Catalogue
from pqpf_core.hours.series import SeriesSource
from pqpf_core.inputs.observations import decode_quality, find_observations, refuse_unusable
from pqpf_core.site import Site, chosen
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import DAY, HOUR, format_time, hours_between
from pqpf_core.worker import Worker

_LIMIT = DAY
"""Observations come an hour or two late, and some feeds give only every sixth hour."""

_LOOK_BACK = 2 * DAY
_POLLS_BETWEEN_LOOKS = 20
_NICENESS = 10
"""Beside a forecast it gets a tenth of one core, which is enough to meet its deadline."""


@dataclass(frozen=True)
class _Finding:
    newest_files: Sequence[Arrival] = ()
    """Those of the newest hour that is listed."""
    newest_sound: datetime | None = None
    errors: Sequence[str] = ()
    """Why the later hours cannot be used, the newest first."""
    may_be_growing: bool = False
    """The newest looks as it would while still being written."""
    old_hour: datetime | None = None
    """If no recent hour is listed, any other that is."""


class ObservationWatcher:
    """Lists every few minutes, and has a child read the newest hour whenever that is a new one."""

    name = "observations"

    def __init__(self, context: ServiceContext) -> None:
        self._context, self._config = context, context.config
        self._task = BackgroundTask(context.mailbox, "listing observations")
        self._fault = LastingFault("list observations")
        self._milestones = Milestones(context.ledger, context.clock)
        self._catalogue = Catalogue(Site(self._config))
        self._worker = self._new_worker()
        self._looked_at = -float("inf")
        self._finding = _Finding()
        self._error: str | None = None
        self._has_finished_a_look = self._is_closed = False

    @property
    def has_looked(self) -> bool:
        return self._has_finished_a_look or self._hang is not None

    def advance(self) -> None:
        pause = min(_POLLS_BETWEEN_LOOKS * self._config.service.poll, HOUR)
        if not self._task.is_busy and time.monotonic() >= self._looked_at + pause.total_seconds():
            self._looked_at, now = time.monotonic(), self._context.clock()
            self._task.start(partial(self._look, hours_between(now - _LOOK_BACK, now)), self._finish)

    def close(self) -> None:
        self._is_closed = True
        self._worker.close()

    def freshness(self, run_range: RunRange) -> Freshness:
        known = self._context.ledger.facts.newest_observation()
        newest = self._milestones.in_the_past(known) if known else self._milestones.watching_since()
        staleness = self._staleness(newest, is_known=known is not None) if self.has_looked else None
        return Freshness(newest, [self._fault.problem, self._hang, staleness])

    @property
    def _hang(self) -> str | None:
        return self._task.problem(self._config.service.deadline)

    def _staleness(self, newest: datetime, *, is_known: bool) -> Problem | None:
        now, old_hour, since = self._context.clock(), self._finding.old_hour, newest + _LIMIT
        if self._error:
            cause = f"the newest files are bad: {self._error}"
        elif not self._catalogue.radar_settings.realtime:
            return None
        elif not is_known and old_hour and old_hour < now - _LIMIT:
            cause = f"there are only old hours, such as {format_time(old_hour)}"
        elif now > since:
            cause = f"no observation has come since {format_time(newest)}"
        else:
            return None
        return Problem(text=f"{NO_FRESH_OBSERVATIONS}: {cause}", since=min(since, now))

    def _look(self, hours: list[datetime]) -> _Finding:
        """In the task's thread. Only opening a file of many hours shows which it has, so the child lists those."""
        if not isinstance(self._catalogue.radar, SeriesSource):
            _, files = next(_listed_hours(self._catalogue, hours), (None, None))
            if files is None:
                return _without_recent_hours(self._catalogue)
            if files == self._finding.newest_files:
                return self._finding
        found = self._worker.call(hours, self._config.service.deadline)
        if isinstance(found, PqpfError):
            raise found
        return found

    def _finish(self, look: Future[_Finding]) -> None:
        if self._is_closed:
            return
        self._has_finished_a_look = True
        if not isinstance(self._catalogue.radar, SeriesSource):
            # The child would sit on a mosaic's worth of memory until the next hour.
            self._worker.close()
            self._worker = self._new_worker()
        if error := look.exception():
            self._fault.record(error)
            return
        self._fault.clear()
        before, self._finding = self._finding, (found := look.result())
        is_arriving = found.may_be_growing and found.newest_files != before.newest_files
        self._error = next(iter(found.errors[1:] if is_arriving else found.errors), None)
        if found.newest_sound and found.newest_sound != self._context.ledger.facts.newest_observation():
            self._context.ledger.facts.note_newest_observation(found.newest_sound)

    def _new_worker(self) -> Worker[list[datetime], _Finding | PqpfError]:
        """Its process starts with the first call."""
        return Worker(_start_reading, self._config)


def _start_reading(config: Config) -> Callable[[list[datetime]], _Finding | PqpfError]:
    lower_priority(_NICENESS)
    configure_logs()
    start_reader()
    catalogue = Catalogue(Site(config))

    def answer(hours: list[datetime]) -> _Finding | PqpfError:
        try:
            return _read_until_sound(catalogue, hours)
        except PqpfError as error:
            return error

    return answer


def _read_until_sound(catalogue: Catalogue, hours: list[datetime]) -> _Finding:
    newest_files: Sequence[Arrival] = ()
    newest_sound, errors = None, []
    for hour, files in _listed_hours(catalogue, hours):
        newest_files = newest_files or files
        try:
            _read(catalogue, files)
        except InputError as error:
            errors.append(error)
        else:
            newest_sound = hour
            break
    if not newest_files:
        return _without_recent_hours(catalogue)
    may_be_growing = bool(errors) and isinstance(errors[0], IncompleteInputError)
    return _Finding(newest_files, newest_sound, list(dict.fromkeys(map(str, errors))), may_be_growing)


def _listed_hours(catalogue: Catalogue, hours: list[datetime]) -> Iterator[tuple[datetime, list[Arrival]]]:
    """Those that have all their files, the newest first."""
    for hour in reversed(hours):
        if all(files := catalogue.list_observed(hour)):
            yield hour, list(filter(None, files))


def _without_recent_hours(catalogue: Catalogue) -> _Finding:
    any_file = next(catalogue.radar.everything(SAMPLED_NAMES), None)
    return _Finding(old_hour=any_file.hour if any_file else None)


def _read(catalogue: Catalogue, files: list[Arrival]) -> None:
    """Raises `InputError` if the hour cannot be used."""
    radar, settings, amounts = catalogue.radar, catalogue.radar_settings, files[0]

    def download(source: Source, file: Arrival) -> Blob:
        return catalogue.site.downloads.get(source.store, file, None, partial(source.read, file))

    if isinstance(radar, SeriesSource):
        maps = radar.maps(amounts)
    else:
        maps = find_observations(unpack(download(radar, amounts)), chosen(settings.field, selectors.OBSERVATIONS))
    refuse_unusable(maps, amounts.hour)
    for quality in files[1:]:
        wanted = chosen(settings.quality_field, selectors.QUALITY)
        decode_quality(download(catalogue.quality, quality), quality.hour, wanted)
