"""The training cache: every case of a month's windows, decoded once and kept on disk for the months to come."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.models.card import WindowReport
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey
from trainer.cluster import HERE, Cluster
from trainer.data.archive import Archive, ArchivedRun
from trainer.data.case import Case
from trainer.data.case_files import CaseFiles, check_field_settings
from trainer.data.gaps import GapError, Gaps
from trainer.data.listing import ListedHour
from trainer.data.mounts import FeedFolders
from trainer.data.observations import Observation, Observations
from trainer.data.side_by_side import outlasting_outage, side_by_side
from trainer.data.windows import Window


@dataclass(frozen=True)
class Inventory:
    keys: Sequence[ForecastKey]
    grid: Grid | None
    windows: tuple[WindowReport, ...]
    simulated: bool


@dataclass
class _CachedHour:
    """What came of the cases of one hour."""

    window: Window
    grid: Grid | None
    keys: list[ForecastKey] = field(default_factory=list)
    gaps: dict[ForecastKey, str] = field(default_factory=dict)
    simulated: bool = False


class CaseCache:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.archive, self.observations = Archive(config), Observations(config)
        self.folders = FeedFolders(config)
        bounds = config.domain.bounds
        self._cached, self._kept = CaseFiles.cached(config.state, bounds), CaseFiles.kept(config.state, bounds)
        feeds = config.precipitation, config.humidity
        self._feeds = repr([(feed.url, feed.field) for feed in feeds if feed])

    def build(
        self,
        hours: Sequence[ListedHour],
        gaps: Gaps,
        on_progress: Callable[[float], None] = lambda _: None,
        cluster: Cluster = HERE,
    ) -> Inventory:
        """Decode what is new or changed. Each case is a file of its own, so a kill loses only those under way."""
        keys, grid, simulated = [], None, self.config.products.simulated
        found: Counter[Window] = Counter()
        missing: Counter[Window] = Counter()
        for done, hour in enumerate(self._cache_hours(hours, cluster), 1):
            keys += hour.keys
            grid, simulated = hour.grid, simulated or hour.simulated
            found[hour.window] += len(hour.keys)
            missing[hour.window] += len(hour.gaps)
            for key, cause in hour.gaps.items():
                gaps.add(key.init_time, key.lead_hours, cause)
            on_progress(done / len(hours))
        reports = tuple(
            WindowReport(first_day=w.start.date(), last_day=(w.end - DAY).date(), cases=found[w], gaps=missing[w])
            for w in found
        )
        return Inventory(sorted(keys), grid, reports, simulated)

    def fields(self, key: ForecastKey, grid: Grid) -> tuple[Field, Field, Observation]:
        """Precipitation, humidity on the forecast grid, and the observation of a case that `build` found."""
        precipitation, humidity = self.stored_inputs(key)
        observation = self.observations.cached(key.valid_time, grid) or self.observations.at(key.valid_time, grid)
        return precipitation, humidity_on(humidity, precipitation.grid), observation

    def case(self, key: ForecastKey, grid: Grid) -> Case:
        precipitation, humidity, observation = self.fields(key, grid)
        return Case.of(precipitation, humidity.values, observation.for_training().values)

    def stored_inputs(self, key: ForecastKey) -> tuple[Field, Field]:
        """Precipitation, and humidity on its own grid."""
        return self._cached.load(key) or self._kept.load(key) or self._restore(key)

    def archived_inputs(self, key: ForecastKey, run: ArchivedRun) -> tuple[Field, Field]:
        """The same, from the original files."""
        if run.file(key.lead_hours) is None:
            check_field_settings(self._kept.about(key) or {}, self.config, "precipitation", "humidity")
        elif not self.archive.humidity_files(run, key.valid_time):
            raise GapError("no humidity")
        precipitation = self.archive.precipitation(run, key.lead_hours)
        return precipitation, self.archive.humidity(run, precipitation)

    def files(self, key: ForecastKey) -> list[Path]:
        """Those that `fields` reads. The cached case is named even if absent, since it would hide a kept one."""
        kept = filter(Path.exists, self._kept.paths(key))
        return [*self._cached.paths(key), *kept, *self.observations.cached_files(key.valid_time)]

    def serving(self, key: ForecastKey, run: ArchivedRun) -> dict[str, Any] | None:
        """The stored case, unless the archive now has other precipitation, or humidity that is no older."""
        stored = self._stored(key)
        arrival, candidates = run.file(key.lead_hours), self.archive.humidity_files(run, key.valid_time)
        if not (stored and arrival and candidates):
            return stored
        stamp = self._stamp(arrival, sum(candidates, ()))
        earlier = stored["stamp"] or stamp | {"humidity": None}
        is_humidity_as_good = earlier["humidity"] == stamp["humidity"] or candidates[0][0].hour < stored["cycle"]
        return stored if earlier["precipitation"] == stamp["precipitation"] and is_humidity_as_good else None

    def _cache_hours(self, hours: Iterable[ListedHour], cluster: Cluster) -> Iterator[_CachedHour]:
        """One at a time until the newest case has set the grid, which the weights will be used on; then many."""
        outage_wait, remaining = self.config.training.outage_wait, iter(hours)
        if cluster.is_remote:
            remaining = cluster.map(self._warm, hours, needs=self._files_of, makes=self._files_of)
        for hour in remaining:
            yield (cached := outlasting_outage(partial(self._cache_hour, None, hour), outage_wait))
            if cached.grid:
                yield from side_by_side(partial(self._cache_hour, cached.grid), remaining, outage_wait)

    def _cache_hour(self, grid: Grid | None, hour: ListedHour) -> _CachedHour:
        """Without a `grid`, the first case that can be read sets it."""
        cached = _CachedHour(hour.window, grid)
        observation_gap = cache(partial(self._observation_gap, hour.valid_time))
        for key, run in hour.cases:
            try:
                with self.folders.noticing_outage():
                    about = self._cache_case(key, run, cached, observation_gap)
            except (GapError, InputError) as error:
                cached.gaps[key] = str(error)
            else:
                cached.keys.append(key)
                cached.simulated |= about["simulated"]
        return cached

    def _cache_case(
        self, key: ForecastKey, run: ArchivedRun, cached: _CachedHour, observation_gap: Callable[[Grid], str | None]
    ) -> dict[str, Any]:
        # A forecast is not downloaded for an hour that has no usable observation.
        if cached.grid and run.file(key.lead_hours) and (gap := observation_gap(cached.grid)):
            raise GapError(gap)
        about = self._prepare(key, run)
        cached.grid = cached.grid or about["grid"]
        if not about["grid"].matches(cached.grid):
            raise GapError(f"on an earlier grid ({about['grid']})")
        if gap := observation_gap(cached.grid):
            raise GapError(gap)
        return about

    def _files_of(self, hour: ListedHour) -> set[Path]:
        return {path for case in hour.cases for path in self.files(case.key)}

    def _warm(self, hour: ListedHour) -> ListedHour:
        """Decode an hour on another machine. Whatever is wrong with it is found again, and reported, at home."""

        def warm() -> None:
            if any(run.file(key.lead_hours) for key, run in hour.cases) and self.observations.has(hour.valid_time):
                self._cache_hour(None, hour)

        outlasting_outage(warm, self.config.training.outage_wait)
        return hour

    def _prepare(self, key: ForecastKey, run: ArchivedRun) -> dict[str, Any]:
        stored = self.serving(key, run)
        if stored and stored["stamp"] is None:
            # `fields` would take an outdated cached case before a kept one.
            for path in self._cached.paths(key):
                path.unlink(missing_ok=True)
        if stored:
            return stored
        precipitation, humidity = self.archived_inputs(key, run)
        stamp = self._stamp(run.file(key.lead_hours), sum(self.archive.humidity_files(run, key.valid_time), ()))
        self._cached.save(precipitation, humidity, self.config, stamp)
        return {"grid": precipitation.grid, "simulated": precipitation.simulated}

    def _stored(self, key: ForecastKey) -> dict[str, Any] | None:
        """A cached case of these feeds, or else a kept one, whose humidity the live service could have had."""
        latest_cycle = key.init_time - (self.config.humidity.delay if self.config.humidity else timedelta())
        cached = self._cached.about(key)
        if cached and cached["stamp"]["feeds"] == self._feeds and cached["cycle"] <= latest_cycle:
            return cached
        if (kept := self._kept.about(key)) and kept["cycle"] <= latest_cycle:
            with suppress(GapError):
                check_field_settings(kept, self.config, "precipitation", "humidity")
                return kept
        return None

    def _stamp(self, precipitation: Arrival | None = None, humidity: Sequence[Arrival] = ()) -> dict[str, Any]:
        return {
            "feeds": self._feeds,
            "precipitation": precipitation and [precipitation.key, precipitation.version],
            "humidity": [[file.key, file.version] for file in humidity],
        }

    def _observation_gap(self, valid_time: datetime, grid: Grid) -> str | None:
        try:
            self.observations.at(valid_time, grid).refuse_blank()
        except (GapError, InputError) as error:
            return str(error)
        return None

    def _restore(self, key: ForecastKey) -> tuple[Field, Field]:
        """Make a damaged file again, if the archive still has what it was made from."""
        for files in (self._cached, self._kept):
            if files.path(key).exists():
                files.path(key).replace(damaged := files.path(key).with_suffix(".damaged"))
                break
        else:
            damaged = self._cached.path(key)
        for run in self.archive.runs(key.init_time, key.init_time):
            if run.file(key.lead_hours):
                precipitation, humidity = self.archived_inputs(key, run)
                self._cached.save(precipitation, humidity, self.config, self._stamp())
                return precipitation, humidity
        raise InputError(str(damaged), "is damaged or gone; train again to go on without it")
