"""A sample of each recent day's totals. They need every hour of the day, so only a few new days are read at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache, partial

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.summing import sum_precipitation
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey, block_hours, windows_of_run
from trainer.data.gaps import GapError
from trainer.data.observations import Observation, Observations
from trainer.data.side_by_side import side_by_side
from trainer.regression.recent_forecasts import RecentForecasts
from trainer.regression.sample_files import SampledDay, SampledHour, SampleFiles
from trainer.regression.samples import POINTS_PER_DAY

_LAST_HOUR = 18 * HOUR
"""A day's totals are those within the 24 hours up to this time of it."""

_RUNS_PER_TOTAL = 2
_OLDER_RUNS = 4
"""So many six-hourly runs before the newest still reach the end of the day."""

_NEW_OBSERVATION_BYTES, _FEWEST_NEW_DAYS = 150 * 2**20, 3
"""What one calibration reads. That is a few days of MRMS, and all days of a small radar."""


@dataclass(frozen=True)
class _Total:
    """One observed total, the runs that are to be compared with it, and the versions of all their files."""

    hours: tuple[datetime, ...]
    runs: tuple[datetime, ...]
    versions: dict[str, str]
    points: int


@dataclass
class _Day:
    """By length, what has been sampled. `due` are the totals that are new or have changed."""

    sampled: dict[int, SampledDay]
    due: list[_Total]
    observation_bytes: int = 0


class RecentTotals:
    def __init__(self, config: Config) -> None:
        self._forecasts, self._observations = RecentForecasts(config), Observations(config)
        self._samples, self._lengths = SampleFiles(config), config.products.totals

    def read(
        self, days: Sequence[datetime], now: datetime, on_progress: Callable[[float], None]
    ) -> dict[int, list[SampledDay]]:
        """By length. `days` are midnights, the newest first."""
        surveyed, to_read, bytes_to_read = [], list[_Day](), 0
        for day in side_by_side(partial(self._survey, now), days):
            surveyed.append(day)
            has_room = bytes_to_read + day.observation_bytes <= _NEW_OBSERVATION_BYTES
            if day.due and (has_room or len(to_read) < _FEWEST_NEW_DAYS):
                to_read.append(day)
                bytes_to_read += day.observation_bytes
        for done, _ in enumerate(side_by_side(self._sample_what_is_due, to_read), 1):
            on_progress(done / len(to_read))
        return {length: [day.sampled[length] for day in surveyed] for length in self._lengths}

    def _survey(self, now: datetime, midnight: datetime) -> _Day:
        """Only lists files, and loads what was drawn before."""
        day, start = _Day(defaultdict(SampledDay), []), midnight + _LAST_HOUR - DAY
        if start + DAY > now:
            return day
        forecasts = self._forecasts.for_day(midnight - DAY) | self._forecasts.for_day(midnight)
        runs_of_hour = {hour: {key.init_time for key in keys} for hour, keys in forecasts.items()}
        observed_files = cache(self._observations.files)
        for length in self._lengths:
            windows = windows_of_run(start, 24, [length])
            for window in windows:
                hours = tuple(start + lead * HOUR for lead in window.leads)
                runs = _chosen_runs(set.intersection(*(runs_of_hour.get(hour, set()) for hour in hours)), start)
                stored = self._samples.load(hours[-1], length)
                observed = [file for hour in hours for file in observed_files(hour)] if runs else []
                keys = [ForecastKey(run, (hour - run) // HOUR) for run in runs for hour in hours]
                versions = {file.key: file.version for file in (*observed, *self._forecasts.files(keys)) if file}
                if stored and not stored.is_outdated_by(versions):
                    day.sampled[length].hours.append(stored)
                elif not runs:
                    day.sampled[length].gaps.append(f"no run with all {length} hours")
                elif not all(all(observed_files(hour)) or self._observations.cached_files(hour) for hour in hours):
                    day.sampled[length].gaps.append("an hour without an observation")
                else:
                    day.due.append(_Total(hours, runs, versions, POINTS_PER_DAY // len(windows)))
        due_hours = {hour for total in day.due for hour in total.hours}
        day.observation_bytes = _size(file for hour in due_hours for file in observed_files(hour))
        return day

    def _sample_what_is_due(self, day: _Day) -> None:
        reader = _DayReader(self._forecasts, self._observations, block_hours(self._lengths))
        for total in day.due:
            found = day.sampled[len(total.hours)]
            try:
                sampled = reader.sample(total)
            except (GapError, InputError) as error:
                found.gaps.append(str(error))
            else:
                self._samples.save(sampled, total.hours[-1], len(total.hours))
                found.hours.append(sampled)


class _DayReader:
    """Reads each hour once, and keeps only the sums of the blocks that all totals are made of."""

    def __init__(self, forecasts: RecentForecasts, observations: Observations, block_hours: int) -> None:
        self._block_hours = block_hours

        @cache
        def forecast(run: datetime, hours: tuple[datetime, ...]) -> Field:
            return sum_precipitation(forecasts.read(ForecastKey(run, (hour - run) // HOUR)) for hour in hours)

        @cache
        def observed(grid: Grid, hours: tuple[datetime, ...]) -> Observation:
            return Observation.total(observations.at(hour, grid, keep=False) for hour in hours)

        self._forecast, self._observed = forecast, observed

    def sample(self, total: _Total) -> SampledHour:
        blocks = [total.hours[n : n + self._block_hours] for n in range(0, len(total.hours), self._block_hours)]
        forecasts = [sum_precipitation(self._forecast(run, block) for block in blocks) for run in total.runs]
        grid = forecasts[0].grid
        forecasts = [forecast for forecast in forecasts if forecast.grid.matches(grid)]
        observation = Observation.total(self._observed(grid, block) for block in blocks)
        return SampledHour.draw(forecasts, observation, total.points, total.versions)


def _chosen_runs(runs: set[datetime], start: datetime) -> tuple[datetime, ...]:
    """The newest that began before the day, and an older one that changes daily, so that all leads get their turn."""
    earlier, later = (
        sorted((run for run in runs if run <= start), reverse=True),
        sorted(run for run in runs if run > start),
    )
    if len(earlier) > _RUNS_PER_TOTAL:
        return earlier[0], earlier[1 + start.toordinal() % min(len(earlier) - 1, _OLDER_RUNS)]
    return tuple([*earlier, *later][:_RUNS_PER_TOTAL])


def _size(files: Iterable[Arrival | None]) -> int:
    """A file of many hours counts once."""
    return sum({file.key: file.size for file in files if file}.values())
