"""The training cache: every case of a month's windows, decoded once and kept on disk for the months to come."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.models.card import WindowReport
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY, HOUR, hours_between
from trainer.cluster import HERE, Cluster
from trainer.data.archive import Archive, ArchivedRun, weeks
from trainer.data.case import Case, CaseKey
from trainer.data.case_files import CaseFiles
from trainer.data.gaps import GapError, Gaps
from trainer.data.observations import Observation, Observations
from trainer.data.windows import Window


@dataclass(frozen=True)
class Inventory:
    keys: Sequence[CaseKey]
    grid: Grid | None
    windows: tuple[WindowReport, ...]
    simulated: bool


class CaseCache:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.archive, self.observations = Archive(config), Observations(config)
        self._cached, self._kept = CaseFiles.cached(config.state), CaseFiles.kept(config.state)
        feeds = config.precipitation, config.humidity
        self._feeds = repr([(feed.url, feed.field) for feed in feeds if feed])

    def build(
        self,
        spans: Sequence[Window],
        leads: Collection[int],
        gaps: Gaps,
        on_progress: Callable[[float], None],
        cluster: Cluster = HERE,
    ) -> Inventory:
        """Decode what is new or changed. Each case is a file of its own, so a kill loses at most one."""
        keys, reports = [], []
        grid: Grid | None = None
        simulated = self._config.products.simulated
        for number, window in enumerate(spans):
            tally: Counter[bool] = Counter()
            observation_gap = cache(self._observation_gap)
            cases = self.expected(window, leads)
            if cluster.is_remote:
                cases = cluster.map(self._warm, cases, needs=self._files_of, makes=self._files_of)
            for key, run in cases:
                try:
                    # A forecast is not downloaded for an hour that has no usable observation.
                    if grid and run.file(key.lead_hours) and (gap := observation_gap(key.valid_time, grid)):
                        raise gap
                    about = self._prepare(key, run)
                    # The newest case sets the grid: it is the one that the weights will be used on.
                    grid = grid or about["grid"]
                    if not about["grid"].matches(grid):
                        raise GapError(f"on an earlier grid ({about['grid']})")
                    gap = observation_gap(key.valid_time, grid)
                except (GapError, InputError) as error:
                    gap = error.with_traceback(None)
                tally[gap is None] += 1
                if gap is None:
                    keys.append(key)
                    simulated |= about["simulated"]
                else:
                    gaps.add(*key, gap)
                on_progress((number + (window.end - key.valid_time) / (window.end - window.start)) / len(spans))
            days = {"first_day": window.start.date(), "last_day": (window.end - DAY).date()}
            reports.append(WindowReport(**days, cases=tally[True], gaps=tally[False]))
        return Inventory(sorted(keys), grid, tuple(reports), simulated)

    def fields(self, key: CaseKey, grid: Grid) -> tuple[Field, Field, Observation]:
        """Precipitation, humidity on the forecast grid, and the observation of a case that `build` found."""
        if (found := self._cached.load(key) or self._kept.load(key)) is None:
            found = self._restore(key)
        precipitation, humidity = found
        observation = self.observations.cached(key.valid_time, grid) or self.observations.at(key.valid_time, grid)
        return precipitation, humidity_on(humidity, precipitation.grid), observation

    def case(self, key: CaseKey, grid: Grid) -> Case:
        precipitation, humidity, observation = self.fields(key, grid)
        return Case(*key, precipitation.values, humidity.values, observation.for_training().values)

    def files(self, key: CaseKey) -> list[Path]:
        """Those that `fields` reads. The cached case is named even if absent, since it would hide a kept one."""
        kept = filter(Path.exists, [self._kept.path(key)])
        return [self._cached.path(key), *kept, *self.observations.cached_files(key.valid_time)]

    def expected(self, window: Window, leads: Collection[int]) -> Iterator[tuple[CaseKey, ArchivedRun]]:
        """Every case that a full archive would have in the window, newest first."""
        settings = self._config.training
        for first, last in reversed(list(weeks(window.start - max(leads) * HOUR, window.end))):
            runs = {run.init_time: run for run in self.archive.runs(first, last, every=settings.run_every)}
            for init in reversed(hours_between(first, last, every=settings.run_every)):
                run = runs.get(init) or ArchivedRun(init, {}, {})
                for key in (CaseKey(init, lead) for lead in sorted(set(leads))):
                    is_expected = key.lead_hours <= self._config.precipitation.last_lead(init) or run.file(
                        key.lead_hours
                    )
                    if is_expected and key.valid_time in window:
                        yield key, run

    def serving(self, key: CaseKey, run: ArchivedRun) -> dict[str, Any] | None:
        """The stored case, unless the archive now has other precipitation, or humidity that is no older."""
        stored = self._stored(key)
        arrival, candidates = run.file(key.lead_hours), self.archive.humidity_files(run, key.valid_time)
        if not (stored and arrival and candidates):
            return stored
        stamp = self._stamp(arrival, sum(candidates, ()))
        earlier = stored["stamp"] or stamp | {"humidity": None}
        is_humidity_as_good = earlier["humidity"] == stamp["humidity"] or candidates[0][0].hour < stored["cycle"]
        return stored if earlier["precipitation"] == stamp["precipitation"] and is_humidity_as_good else None

    def _files_of(self, case: tuple[CaseKey, ArchivedRun]) -> list[Path]:
        return self.files(case[0])

    def _warm(self, case: tuple[CaseKey, ArchivedRun]) -> tuple[CaseKey, ArchivedRun]:
        """Decode a case on another machine. Whatever is wrong with it is found again, and reported, at home."""
        with suppress(GapError, InputError):
            self.observations.at(case[0].valid_time, self._prepare(*case)["grid"])
        return case

    def _prepare(self, key: CaseKey, run: ArchivedRun) -> dict[str, Any]:
        stored = self.serving(key, run)
        if stored and stored["stamp"] is None:
            # `fields` would take an outdated cached case before a kept one.
            self._cached.path(key).unlink(missing_ok=True)
        if stored:
            return stored
        if run.file(key.lead_hours) and not self.archive.humidity_files(run, key.valid_time):
            raise GapError("no humidity")
        precipitation = self.archive.precipitation(run, key.lead_hours)
        stamp = self._stamp(run.file(key.lead_hours), sum(self.archive.humidity_files(run, key.valid_time), ()))
        self._cached.save(precipitation, self.archive.humidity(run, precipitation), stamp)
        return {"grid": precipitation.grid, "simulated": precipitation.simulated}

    def _stored(self, key: CaseKey) -> dict[str, Any] | None:
        """A cached case of these feeds, or else a kept one, whose humidity the live service could have had."""
        latest_cycle = key.init_time - (self._config.humidity.delay if self._config.humidity else timedelta())
        cached = self._cached.about(key)
        if cached and cached["stamp"]["feeds"] == self._feeds and cached["cycle"] <= latest_cycle:
            return cached
        kept = self._kept.about(key)
        return kept if kept and kept["cycle"] <= latest_cycle else None

    def _stamp(self, precipitation: Arrival | None = None, humidity: Sequence[Arrival] = ()) -> dict[str, Any]:
        return {
            "feeds": self._feeds,
            "precipitation": precipitation and [precipitation.key, precipitation.version],
            "humidity": [[file.key, file.version] for file in humidity],
        }

    def _observation_gap(self, valid_time: datetime, grid: Grid) -> GapError | InputError | None:
        try:
            is_blank = np.isnan(self.observations.at(valid_time, grid).for_training().values).all()
        except (GapError, InputError) as error:
            # Its traceback would keep the file's bytes alive.
            return error.with_traceback(None)
        return GapError("nothing observed in the domain") if is_blank else None

    def _restore(self, key: CaseKey) -> tuple[Field, Field]:
        """Make a damaged file again, if the archive still has what it was made from."""
        for files in (self._cached, self._kept):
            if files.path(key).exists():
                files.path(key).replace(damaged := files.path(key).with_suffix(".damaged"))
                break
        else:
            damaged = self._cached.path(key)
        for run in self.archive.runs(key.init_time, key.init_time):
            if run.file(key.lead_hours):
                precipitation = self.archive.precipitation(run, key.lead_hours)
                self._cached.save(precipitation, humidity := self.archive.humidity(run, precipitation), self._stamp())
                return precipitation, humidity
        raise InputError(str(damaged), "is damaged or gone; train again to go on without it")
