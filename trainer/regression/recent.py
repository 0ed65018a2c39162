"""A bounded sample of each recent day: which hours to read, reading them side by side, and keeping what was drawn."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.storage.source import Arrival
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from trainer.data.gaps import GapError
from trainer.data.observations import Observations
from trainer.data.side_by_side import side_by_side
from trainer.regression.recent_forecasts import RecentForecasts
from trainer.regression.sample_files import SampledDay, SampledHour, SampleFiles
from trainer.regression.samples import POINTS_PER_DAY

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


class RecentHours:
    def __init__(self, config: Config) -> None:
        self._forecasts, self._observations = RecentForecasts(config), Observations(config)
        self._samples = SampleFiles(config)

    def read(self, days: Sequence[datetime], now: datetime, on_progress: Callable[[float], None]) -> list[SampledDay]:
        """`days` are midnights. Only hours that are new, or whose files have changed, are downloaded."""
        found = []
        for sampled in side_by_side(lambda day: self._read_day(day, now), days):
            found.append(sampled)
            on_progress(len(found) / len(days))
        return found

    def _read_day(self, day: datetime, now: datetime) -> SampledDay:
        found, forecasts = SampledDay(), self._forecasts.for_day(day)
        stored = {hour: sampled for hour in _hours_in_order(day) if (sampled := self._samples.load(hour))}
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
        keys: list[ForecastKey],
        observed_files: list[Arrival | None],
        stored: SampledHour | None,
        count: int,
        gaps: list[str],
    ) -> SampledHour:
        """The stored sample, unless one of its files has changed, or it is short of leads that have come since."""
        versions = {file.key: file.version for file in (*observed_files, *self._forecasts.files(keys)) if file}
        if stored and not stored.is_outdated_by(versions):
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
        sampled = SampledHour.draw(forecasts, self._observations.at(hour, grid, keep=False), count, versions)
        self._samples.save(sampled, hour)
        return sampled

    def _readable(self, keys: Sequence[ForecastKey], gaps: list[str]) -> Iterator[Field]:
        for key in keys:
            try:
                yield self._forecasts.read(key)
            except (GapError, InputError) as error:
                gaps.append(str(error))


def _hours_in_order(day: datetime) -> list[datetime]:
    shift = _DAILY_SHIFT_HOURS * day.toordinal()
    return [day + timedelta(hours=(hour + shift) % 24) for hour in _HOUR_ORDER]


def _spread_leads(keys: Sequence[ForecastKey]) -> list[ForecastKey]:
    """One each from the short, the middle and the long leads. The short ones change fastest, so their part is small."""
    if len(keys) <= _LEADS_PER_HOUR:
        return list(keys)
    random = np.random.default_rng(abs(int(keys[0].valid_time.timestamp())))
    short, middle = max(len(keys) // 8, 1), len(keys) // 2
    return [keys[int(random.integers(*part))] for part in ((0, short), (short, middle), (middle, len(keys)))]
