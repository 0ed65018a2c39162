"""Past runs, read by the same rules as the live service reads them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice

import structlog

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, HourNotInFileError, InputError, PreviousLeadNeededError, StorageError
from pqpf_core.field import Field
from pqpf_core.forecast import published_points
from pqpf_core.grids.grid import Grid
from pqpf_core.inference.regions import cut_to_region, grid_for
from pqpf_core.inputs.cycles import MAX_CYCLE_AGE, humidity_candidates
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.site import Cycles, Site, by_run
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY, HOUR, MAX_LEAD_HOURS
from trainer.data.gaps import GapError

log = structlog.get_logger()

_GRID_TRIES = 100


@dataclass(frozen=True)
class ArchivedRun:
    """The files of one run, and the humidity cycles that can serve it."""

    init_time: datetime
    files: dict[datetime | None, Arrival]
    cycles: Cycles
    last_lead: int = MAX_LEAD_HOURS
    """A file of the whole run is taken to reach this far."""

    def file(self, lead_hours: int) -> Arrival | None:
        whole_run = self.files.get(None) if 1 <= lead_hours <= self.last_lead else None
        return self.files.get(self.init_time + lead_hours * HOUR, whole_run)


class Archive:
    def __init__(self, config: Config) -> None:
        self.site = Site(config)

    def runs(self, first: datetime, last: datetime, *, every: int = 1, with_humidity: bool = True) -> list[ArchivedRun]:
        """The runs at multiples of `every` hours that have any file, oldest first."""
        feed, source = self.site.precipitation, self.site.humidity if with_humidity else None
        runs = by_run(replace(feed, run_every=math.lcm(every, feed.run_every)).between(first, last))
        cycles = {}
        try:
            cycles = by_run(source.between(min(runs) - MAX_CYCLE_AGE, max(runs))) if source and runs else {}
        except StorageError as error:
            # A bucket's outage passes, and a week left out for it would go unnoticed.
            if source and source.store.is_remote:
                raise
            log.warning("cannot list humidity", error=str(error))
        return [
            ArchivedRun(
                init,
                runs[init],
                {t: files for t, files in cycles.items() if init - MAX_CYCLE_AGE <= t <= init},
                self.site.config.precipitation.last_lead(init),
            )
            for init in sorted(runs)
        ]

    def grid(self) -> Grid:
        """The one that forecasts are made on."""
        return grid_for(self._model_grid(), self.site.config.domain.bounds)

    def _model_grid(self) -> Grid:
        """That of any forecast in the archive, or else the terrain's own."""
        for arrival in islice(self.site.precipitation.everything(), _GRID_TRIES):
            with suppress(InputError):
                return self.site.find_precipitation(arrival)[0].maps[0].decode().grid
        place = self.site.read_elevation().place
        if not isinstance(place, Grid):
            raise ConfigError(f"{self.site.config.precipitation.url}: has no forecast to take the grid from")
        return place

    def precipitation(self, run: ArchivedRun, lead_hours: int) -> Field:
        """Refuses an hour that the service could not publish."""
        if (arrival := run.file(lead_hours)) is None:
            raise GapError("no precipitation")
        try:
            field = self.site.read_precipitation(arrival, lead_hours, run.files.values())[0]
        except HourNotInFileError:
            raise GapError("no precipitation") from None
        except PreviousLeadNeededError:
            raise GapError("no lead before, to take the hour from a longer total") from None
        published_points(field)
        return field

    def as_recorded(self, run: ArchivedRun | None, hour: LeadRecord) -> Field:
        """The very values that an hour's product was made from, on its own region."""
        if run is None or run.file(hour.lead_hours) is None:
            raise GapError("the forecast has gone from precipitation.url")
        precipitation = cut_to_region(self.precipitation(run, hour.lead_hours), hour.bounds)
        if precipitation.checksum() != hour.precipitation.values_sha256:
            raise GapError("the forecast has changed since its product was made")
        return precipitation

    def humidity_files(self, run: ArchivedRun, valid_time: datetime) -> list[tuple[Arrival, ...]]:
        settings = self.site.config.humidity
        return humidity_candidates(run.cycles, run.init_time, valid_time, settings.delay) if settings else []

    def humidity(self, run: ArchivedRun, precipitation: Field) -> Field:
        """On its own grid, which covers the forecast's. As in the service, a bad file gives way to the next best."""
        valid, cycles, cause = precipitation.valid_time, run.cycles, "no humidity"
        while self.site.humidity:
            candidates = self.humidity_files(replace(run, cycles=cycles), valid)
            try:
                if found := self.site.read_humidity(candidates, valid):
                    humidity_on(found[0], precipitation.grid)
                    return found[0]
                break
            except InputError as error:
                name, cause = self.site.humidity.store.name, str(error)
                others = by_run(a for files in cycles.values() for a in files.values() if name(a.key) != error.name)
                if others == cycles:
                    break
                cycles = others
        raise GapError(cause)


def weeks(first: datetime, last: datetime) -> Iterator[tuple[datetime, datetime]]:
    """A period in pieces that are quick to list; each includes both its ends."""
    while first <= last:
        yield first, min(first + 7 * DAY - HOUR, last)
        first += 7 * DAY
