"""Past runs and what was observed, read by the same rules as the live service reads them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, InputError, PreviousLeadNeededError
from pqpf_core.field import Field
from pqpf_core.formats import selectors
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.cycles import MAX_CYCLE_AGE, humidity_candidates
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.inputs.observations import read_observation, read_quality
from pqpf_core.site import Cycles, Site, by_run, chosen
from pqpf_core.storage import open_store
from pqpf_core.storage.patterns import Pattern
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import HOUR
from trainer.data.case import TRAINING_QUALITY, Case


class GapError(Exception):
    """Something that an hour needs is not in the archive, or cannot be used."""


@dataclass(frozen=True)
class ArchivedRun:
    """The files of one run, and the humidity cycles that can serve it."""

    init_time: datetime
    files: dict[datetime | None, Arrival]
    cycles: Cycles

    def file(self, lead_hours: int) -> Arrival | None:
        return self.files.get(self.init_time + lead_hours * HOUR)


class Archive:
    def __init__(self, config: Config) -> None:
        if config.observations is None:
            raise ConfigError("training and verification need an [observations] section")
        self.site, self._settings = Site(config), config.observations
        store = open_store(self._settings.url)
        self._amounts = Source(store, tuple(map(Pattern, self._settings.pattern)))
        self._quality = Source(store, tuple(map(Pattern, self._settings.quality_pattern)))

    def run(self, init_time: datetime) -> ArchivedRun:
        files = by_run(self.site.precipitation.between(init_time, init_time)).get(init_time, {})
        source = self.site.humidity
        cycles = by_run(source.between(init_time - MAX_CYCLE_AGE, init_time)) if source and files else {}
        return ArchivedRun(init_time, files, cycles)

    def precipitation(self, run: ArchivedRun, lead_hours: int) -> Field:
        if (arrival := run.file(lead_hours)) is None:
            raise GapError("no precipitation")
        try:
            return self.site.read_precipitation(arrival, None)[0]
        except PreviousLeadNeededError:
            if (previous := run.file(lead_hours - 1)) is None:
                raise GapError("no lead before, to take the hour from a longer total") from None
            return self.site.read_precipitation(arrival, previous)[0]

    def humidity(self, run: ArchivedRun, precipitation: Field) -> Field:
        """On the forecast's grid. As in the service, a bad file gives way to the next best."""
        settings, valid = self.site.config.humidity, precipitation.valid_time
        cycles, cause = run.cycles, "no humidity"
        while settings and self.site.humidity:
            candidates = humidity_candidates(cycles, run.init_time, valid, settings.delay)
            try:
                if found := self.site.read_humidity(candidates, valid):
                    return humidity_on(found[0], precipitation.grid)
                break
            except InputError as error:
                name, cause = self.site.humidity.store.name, str(error)
                others = by_run(a for files in cycles.values() for a in files.values() if name(a.key) != error.name)
                if others == cycles:
                    break
                cycles = others
        raise GapError(cause)

    def observation(self, valid_time: datetime, grid: Grid) -> tuple[Field, Field | None]:
        """The amounts, and their quality index if one is configured."""
        settings = self._settings
        blob = self._amounts.read(_only(self._amounts, valid_time, "no observation"))
        wanted = chosen(settings.field, selectors.OBSERVATIONS)
        amounts = read_observation(blob, grid, valid_time=valid_time, selectors=wanted)
        if not settings.quality_pattern:
            return amounts, None
        blob = self._quality.read(_only(self._quality, valid_time, "no quality index"))
        wanted = chosen(settings.quality_field, selectors.QUALITY)
        return amounts, read_quality(blob, grid, valid_time=valid_time, selectors=wanted)

    def cases(self, init_times: Collection[datetime], lead_hours: int) -> Iterator[Case]:
        for init_time in init_times:
            run = self.run(init_time)
            precipitation = self.precipitation(run, lead_hours)
            humidity = self.humidity(run, precipitation)
            observed, quality = self.observation(precipitation.valid_time, precipitation.grid)
            if quality is not None:
                is_trusted = quality.values > TRAINING_QUALITY + 1e-6
                observed = replace(observed, values=np.where(is_trusted, observed.values, np.float32("nan")))
            yield Case(init_time, lead_hours, precipitation.values, humidity.values, observed.values)


def _only(source: Source, valid_time: datetime, absence: str) -> Arrival:
    for arrival in source.between(valid_time, valid_time):
        return arrival
    raise GapError(absence)
