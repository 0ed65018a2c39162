"""A bounded sample of each recent day: which hours to read, reading them side by side, and keeping what was drawn."""

import hashlib
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError, NoRoomError
from pqpf_core.field import Field
from pqpf_core.method.neighbourhoods import SIGMAS_KM, feature_names
from pqpf_core.site import by_run
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY, HOUR, MAX_LEAD_HOURS, hours_between
from trainer.data.archive import Archive, ArchivedRun
from trainer.data.arrays_on_disk import load_arrays, save_arrays
from trainer.data.case import CaseKey
from trainer.data.case_files import CaseFiles, check_field_settings
from trainer.data.gaps import GapError
from trainer.data.observations import Observations
from trainer.data.side_by_side import side_by_side
from trainer.regression.samples import POINTS_PER_DAY, Sample, sample_hour

_RUN_EVERY = 6
"""The long runs of GRAF and HRRR, which alone reach every lead. Other runs are listed only for a day without these."""

_LEADS_PER_HOUR = 3
_FEWEST_HOURS, _MOST_HOURS = 2, 24
_OBSERVATION_BYTES_PER_DAY = 2**20
"""Sets a day's number of hours between those two: few where the radar's files are large, as MRMS's are.

A small radar sees few storms, and needs every hour: on eleven real days of one, a fit on 8 hours a day was refused.
"""

_OBSERVATIONS_DUE = 6 * HOUR
"""Until then an absent observation is waited for, and afterwards another hour of the day takes its place."""

_HOUR_ORDER = (0, 12, 6, 18, 3, 15, 9, 21, 1, 13, 7, 19, 4, 16, 10, 22, 2, 14, 8, 20, 5, 17, 11, 23)
"""However many are taken from its start, they spread over the day."""

_DAILY_SHIFT_HOURS = 5
"""Shares no factor with 24, so that every hour of the day comes first in turn."""


@dataclass(frozen=True, eq=False)
class SampledHour:
    sample: Sample
    grid_spacing_km: float
    simulated: bool
    stamp: dict[str, Any]
    """The versions of the files that it was drawn from, by key."""


@dataclass
class SampledDay:
    hours: list[SampledHour] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)


class RecentHours:
    """Samples are kept by valid hour, under a name for the feeds and the features that made them."""

    def __init__(self, config: Config) -> None:
        self._archive, self._observations = Archive(config), Observations(config)
        self._config, self._kept = config, CaseFiles.kept(config.state)
        assert config.observations is not None
        feeds = [(feed.url, feed.pattern, feed.field) for feed in (config.precipitation, config.observations)]
        quality = config.observations.quality_pattern, config.observations.quality_field
        digest = hashlib.sha256(repr((feeds, quality, feature_names(SIGMAS_KM))).encode()).hexdigest()[:12]
        self._folder = config.paths.cached_samples / digest
        self._runs: dict[datetime, ArchivedRun] = {}

    def read(self, days: Sequence[datetime], now: datetime, on_progress: Callable[[float], None]) -> list[SampledDay]:
        """`days` are midnights. Only hours that are new, or whose files have changed, are downloaded."""
        found = []
        for sampled in side_by_side(lambda day: self._read_day(day, now), days):
            found.append(sampled)
            on_progress(len(found) / len(days))
        return found

    def forget_before(self, day: datetime) -> None:
        """Also whatever was drawn with other settings and has grown as old."""
        for folder in self._folder.parent.glob("*/" + "[0-9]" * 8):
            if folder.name < f"{day:%Y%m%d}":
                shutil.rmtree(folder, ignore_errors=True)
                with suppress(OSError):
                    folder.parent.rmdir()

    def _read_day(self, day: datetime, now: datetime) -> SampledDay:
        found, forecasts = SampledDay(), self._forecasts_for(day)
        stored = {hour: sampled for hour in _hours_in_order(day) if (sampled := self._load(hour))}
        # Stored hours go first: they cost nothing, and their files may be gone.
        candidates = [*stored, *(hour for hour in _hours_in_order(day) if hour in forecasts and hour not in stored)]
        wanted, taken, unusable = _FEWEST_HOURS, 0, 0
        for hour in candidates:
            if hour not in stored and max(taken, unusable) >= wanted:
                break
            files: list[Arrival | None] = self._observations.files(hour) if hour <= now else [None]
            if None in files and hour not in stored and hour > now - _OBSERVATIONS_DUE:
                taken += 1
                continue
            if taken == 0 and (size := sum(file.size for file in files if file)):
                wanted = int(np.clip(_OBSERVATION_BYTES_PER_DAY // size, _FEWEST_HOURS, _MOST_HOURS))
            count = POINTS_PER_DAY // min(wanted, len(candidates))
            try:
                keys = forecasts.get(hour, [])
                found.hours.append(self._sampled(hour, keys, files, stored.get(hour), count, found.gaps))
                taken += 1
            except (GapError, InputError) as error:
                found.gaps.append(str(error))
                # Looking for an absent file is cheap, but a feed of bad ones must not be downloaded whole.
                unusable += None not in files
        if not candidates:
            found.gaps.append("no forecast for a whole day")
        return found

    def _sampled(
        self,
        hour: datetime,
        keys: list[CaseKey],
        observed_files: list[Arrival | None],
        stored: SampledHour | None,
        count: int,
        gaps: list[str],
    ) -> SampledHour:
        """The stored sample, unless one of its files has changed, or it is short of leads that have come since."""
        # An hour may be the difference of two totals, so the lead before counts too.
        before = (key._replace(lead_hours=key.lead_hours - 1) for key in keys)
        files = [*observed_files, *map(self._file, keys), *map(self._file, before)]
        versions = {file.key: file.version for file in files if file}
        if stored and all(versions.get(key, version) == version for key, version in stored.stamp.items()):
            is_short = len(np.unique(stored.sample.lead_hours)) < _LEADS_PER_HOUR
            if not (is_short and versions.keys() > stored.stamp.keys()):
                return stored
        if None in observed_files and not self._observations.cached_files(hour):
            raise GapError("no observation" if observed_files[0] is None else "no quality index")
        forecasts = list(self._readable(_spread_leads(keys), gaps))
        if not forecasts:
            raise GapError("no readable forecast")
        grid = forecasts[0].grid
        forecasts = [forecast for forecast in forecasts if forecast.grid.matches(grid)]
        observation = self._observations.at(hour, grid, keep=False)
        observed, is_verifiable = observation.for_training(), ~np.isnan(observation.for_verification().values)
        sample = Sample.joined(
            sample_hour(each, observed, count // len(forecasts), is_verifiable) for each in forecasts
        )
        simulated = observed.simulated or any(forecast.simulated for forecast in forecasts)
        about = {"grid_spacing_km": grid.spacing_km, "simulated": simulated, "stamp": versions}
        # Without room, tomorrow's fit reads the hour again.
        with suppress(NoRoomError), self._config.disk.sparing_reserve():
            save_arrays(self._path(hour), about, vars(sample))
        return SampledHour(sample, grid.spacing_km, simulated, versions)

    def _readable(self, keys: Sequence[CaseKey], gaps: list[str]) -> Iterator[Field]:
        for key in keys:
            try:
                if self._file(key) is None and (kept := self._kept.load(key)):
                    check_field_settings(self._kept.about(key) or {}, self._config, "precipitation")
                    yield kept[0]
                else:
                    yield self._archive.precipitation(self._runs[key.init_time], key.lead_hours)
            except (GapError, InputError) as error:
                gaps.append(str(error))

    def _forecasts_for(self, day: datetime) -> dict[datetime, list[CaseKey]]:
        """By valid hour, in the archive or among the inputs that the service has kept; shortest lead first."""
        source, by_hour = self._archive.site.precipitation, defaultdict(list)
        kept = set(self._kept.keys_of_day(day))
        for every in (_RUN_EVERY, source.run_every):
            inits = hours_between(day - MAX_LEAD_HOURS * HOUR, day + DAY - HOUR, every=every)
            unlisted = [init for init in inits if init not in self._runs]
            listed = by_run(source.at(unlisted))
            for init in unlisted:
                self._runs[init] = ArchivedRun(
                    init, listed.get(init, {}), {}, self._config.precipitation.last_lead(init)
                )
            for hour in _hours_in_order(day):
                keys = (CaseKey(init, (hour - init) // HOUR) for init in reversed(inits) if init < hour)
                by_hour[hour] = [k for k in keys if k.lead_hours <= MAX_LEAD_HOURS and (k in kept or self._file(k))]
            if any(by_hour.values()):
                break
        return {hour: keys for hour, keys in by_hour.items() if keys}

    def _file(self, key: CaseKey) -> Arrival | None:
        return self._runs[key.init_time].file(key.lead_hours)

    def _load(self, hour: datetime) -> SampledHour | None:
        if (found := load_arrays(self._path(hour))) is None:
            return None
        about: dict[str, Any] = found[0]
        arrays: dict[str, Any] = found[1]
        return SampledHour(Sample(**arrays), about["grid_spacing_km"], about["simulated"], about["stamp"])

    def _path(self, hour: datetime) -> Path:
        return self._folder / f"{hour:%Y%m%d}" / f"{hour:%H}.npz"


def _hours_in_order(day: datetime) -> list[datetime]:
    shift = _DAILY_SHIFT_HOURS * day.toordinal()
    return [day + timedelta(hours=(hour + shift) % 24) for hour in _HOUR_ORDER]


def _spread_leads(keys: Sequence[CaseKey]) -> list[CaseKey]:
    """One each from the short, the middle and the long leads. The short ones change fastest, so their part is small."""
    if len(keys) <= _LEADS_PER_HOUR:
        return list(keys)
    random = np.random.default_rng(abs(int(keys[0].valid_time.timestamp())))
    short, middle = max(len(keys) // 8, 1), len(keys) // 2
    return [keys[int(random.integers(*part))] for part in ((0, short), (short, middle), (middle, len(keys)))]
