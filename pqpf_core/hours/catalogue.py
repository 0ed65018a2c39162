"""Which files the feeds have: for a run, for an hour's humidity, and for an observed hour."""

import math
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice
from typing import TypeAlias

import structlog
from cachetools import LRUCache

from pqpf_core.config.feeds import ObservationSettings
from pqpf_core.errors import ConfigError, InputError, StorageError
from pqpf_core.formats import selectors
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.series import SeriesSource
from pqpf_core.inputs.cycles import MAX_CYCLE_AGE, humidity_candidates
from pqpf_core.regions import grid_for
from pqpf_core.site import Cycles, Site, by_run, chosen
from pqpf_core.storage.patterns import Pattern
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import HOUR, USUAL_LEADS, hours_between
from pqpf_core.windows import ForecastKey

log = structlog.get_logger()

Files: TypeAlias = Mapping[datetime | None, Arrival]
"""Of one run, by valid time. A file of the whole run is under None."""

_MOST_LISTINGS = 1200
"""More than the runs of a training."""

_GRID_TRIES = 100


@dataclass(frozen=True)
class Run:
    init_time: datetime
    files: Files
    last_lead: int
    """A file of the whole run is taken to reach this far."""

    def file(self, lead_hours: int) -> Arrival | None:
        whole_run = self.files.get(None) if 1 <= lead_hours <= self.last_lead else None
        return self.files.get(self.init_time + lead_hours * HOUR, whole_run)

    def expects(self, lead_hours: int) -> bool:
        """Whether the service would publish the lead, if it came."""
        return lead_hours <= self.last_lead or (lead_hours in USUAL_LEADS and self.file(lead_hours) is not None)


class Catalogue:
    def __init__(self, site: Site) -> None:
        self.site, self.config = site, site.config
        self._runs: LRUCache[datetime, Files] = LRUCache(_MOST_LISTINGS)
        self._cycles: LRUCache[datetime, Files] = LRUCache(_MOST_LISTINGS)
        self._observed: LRUCache[datetime, list[Arrival | None]] = LRUCache(_MOST_LISTINGS)
        self._lock = threading.Lock()
        self._has_warned = False

    def runs(self, first: datetime, last: datetime, *, every: int = 1) -> list[Run]:
        """Those at multiples of `every` hours that have any file, oldest first."""
        feed = self.site.precipitation
        listed = self._listed(feed, self._runs, hours_between(first, last, every=math.lcm(every, feed.run_every)))
        return [self._run(init_time, files) for init_time, files in listed.items() if files]

    def run(self, init_time: datetime) -> Run:
        """Without files, if the feed lacks it."""
        return next(iter(self.runs(init_time, init_time)), None) or self._run(init_time, {})

    def assume(self, init_time: datetime, files: Iterable[Arrival]) -> None:
        """For the service, whose watchers have listed the run already."""
        with self._lock:
            self._runs[init_time] = {file.times.valid: file for file in files}

    def file(self, hour: ForecastKey) -> Arrival | None:
        return self.run(hour.init_time).file(hour.lead_hours)

    def precipitation_files(self, key: ForecastKey, leads_back: int = 0) -> list[Arrival | None]:
        """Of the window's hours, and of so many leads before them."""
        run, leads = self.run(key.init_time), key.window.leads
        return [run.file(lead) for lead in range(leads.start - leads_back, leads.stop)]

    def humidity_files(self, hour: ForecastKey, *, passed_over: Iterable[Arrival] = ()) -> list[tuple[Arrival, ...]]:
        """The sets of files that could give the hour's humidity, best first."""
        source, settings = self.site.humidity, self.config.humidity
        if source is None or settings is None:
            return []
        times = hours_between(hour.init_time - MAX_CYCLE_AGE, hour.init_time, every=source.run_every)
        try:
            listed = self._listed(source, self._cycles, times)
        except StorageError as error:
            # A bucket's outage passes, and hours left out for it would go unnoticed.
            if source.store.is_remote:
                raise
            if not self._has_warned:
                log.warning("cannot list humidity", error=str(error))
            self._has_warned = True
            return []
        if passed_over := list(passed_over):
            listed = dict(
                by_run(file for files in listed.values() for file in files.values() if file not in passed_over)
            )
        return humidity_candidates(listed, hour.init_time, hour.valid_time, settings.delay)

    def observed_files(self, valid_time: datetime) -> list[Arrival | None]:
        """The amounts, and the quality index if one is configured. What is absent is looked for again each time."""
        with self._lock:
            if (files := self._observed.get(valid_time)) is not None:
                return files
        if all(files := self.list_observed(valid_time)):
            with self._lock:
                self._observed[valid_time] = files
        return files

    def list_observed(self, valid_time: datetime) -> list[Arrival | None]:
        """The same, as the feed has them now."""
        stated_time = valid_time - self.radar_settings.shift_hours * HOUR
        sources = [self.radar, self.quality] if self.quality.patterns else [self.radar]
        return [next(iter(source.between(stated_time, stated_time)), None) for source in sources]

    @property
    def radar_settings(self) -> ObservationSettings:
        if self.config.observations is None:
            needs = "calibration, training and verification need"
            raise ConfigError(f"{needs} an [observations] section in the configuration")
        return self.config.observations

    @cached_property
    def radar(self) -> Source | SeriesSource:
        """Its times are those that the files state, without `shift_hours`."""
        settings = self.radar_settings
        store, patterns = (
            self.config.store(settings.url),
            [Pattern(text, may_be_series=True) for text in settings.pattern],
        )
        if patterns[0].is_series:
            return SeriesSource(store, patterns, chosen(settings.field, selectors.OBSERVATIONS))
        return Source(store, patterns)

    @cached_property
    def quality(self) -> Source:
        return Source(self.radar.store, tuple(map(Pattern, self.radar_settings.quality_pattern)))

    def grid(self) -> Grid:
        """The one that forecasts are made on."""
        return grid_for(self._model_grid(), self.config.domain.bounds)

    def _model_grid(self) -> Grid:
        """That of any forecast, or else the terrain's own."""
        for arrival in islice(self.site.precipitation.everything(), _GRID_TRIES):
            with suppress(InputError):
                return self.site.find_precipitation(arrival)[0].maps[0].decode().grid
        place = self.site.read_elevation().place
        if not isinstance(place, Grid):
            raise ConfigError(f"{self.config.precipitation.url}: has no forecast to take the grid from")
        return place

    def _run(self, init_time: datetime, files: Files) -> Run:
        return Run(init_time, files, self.config.precipitation.last_lead(init_time))

    def _listed(self, source: Source, known: LRUCache[datetime, Files], runs: list[datetime]) -> dict[datetime, Files]:
        with self._lock:
            found = {run: known[run] for run in runs if run in known}
        if unlisted := [run for run in runs if run not in found]:
            listed: Cycles = by_run(source.at(unlisted))
            found |= {run: listed.get(run, {}) for run in unlisted}
            with self._lock:
                known.update(found)
        return {run: found[run] for run in runs}
