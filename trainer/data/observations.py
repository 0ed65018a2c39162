"""Observed hours on the forecast grid, each decoded once for all leads, for verification and training alike."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import reduce
from pathlib import Path
from typing import Any, Self

import numpy as np
import structlog

from pqpf_core.arrays import Floats, Mask
from pqpf_core.config.schema import Config, ObservationSettings
from pqpf_core.errors import ConfigError, NewerFormatError, StorageError
from pqpf_core.field import Field
from pqpf_core.formats import selectors
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import RegionGrid, place_within
from pqpf_core.inputs.observations import observed_hour, read_observation, read_quality
from pqpf_core.inputs.summing import sum_precipitation
from pqpf_core.site import chosen
from pqpf_core.storage.patterns import Pattern
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import HOUR, hours_up_to
from trainer.data.arrays_on_disk import encode_arrays, load_arrays, save_encoded
from trainer.data.gaps import GapError
from trainer.data.series import SeriesSource

log = structlog.get_logger()

TRAINING_QUALITY = 0.01
"""Training leaves out only what is at or below this, to keep the mountains in."""

VERIFICATION_QUALITY = 0.5
_PACKING_SLACK = 0.002


@dataclass(frozen=True)
class Correction:
    """What the configuration says of a radar's files, because they do not say it themselves."""

    upside_down: bool = False
    shift_hours: int = 0

    @classmethod
    def of(cls, settings: ObservationSettings) -> Self:
        return cls(upside_down=settings.upside_down, shift_hours=settings.shift_hours)

    @property
    def cache_marks(self) -> list[str]:
        """What sets its caches apart; a stored format. Without a correction there are none, so those names stay."""
        marks = []
        if self.upside_down:
            marks.append("upside down")
        if self.shift_hours:
            marks.append(f"shifted {self.shift_hours:+} h")
        return marks

    def stated_time(self, valid_time: datetime) -> datetime:
        """That which the files of this hour state, and are named for."""
        return valid_time - self.shift_hours * HOUR

    def valid_time(self, stated_time: datetime) -> datetime:
        return stated_time + self.shift_hours * HOUR


@dataclass(frozen=True, eq=False)
class Observation:
    amounts: Field
    quality: Floats | None

    @classmethod
    def total(cls, parts: Iterable["Observation"]) -> "Observation":
        """A point is trusted no more than in the worst of its hours."""
        return reduce(cls._followed_by, parts)

    def _followed_by(self, later: "Observation") -> "Observation":
        quality = None if self.quality is None or later.quality is None else np.minimum(self.quality, later.quality)
        return Observation(sum_precipitation([self.amounts, later.amounts]), quality)

    def for_training(self) -> Field:
        return self._where(None if self.quality is None else self.quality > TRAINING_QUALITY + _PACKING_SLACK)

    def for_verification(self) -> Field:
        return self._where(None if self.quality is None else self.quality >= VERIFICATION_QUALITY - _PACKING_SLACK)

    def refuse_blank(self) -> None:
        if np.isnan(self.for_training().values).all():
            raise GapError("nothing observed in the domain")

    def encode(self, stamp: list[list[str]], marks: Sequence[str] = ()) -> bytes:
        """As the cache stores it. `stamp` names the versions of its files, and `marks` are those of its correction."""
        about: dict[str, Any] = {"stamp": stamp, "precision": self.amounts.precision, "source": self.amounts.source}
        if marks:
            about["correction"] = marks
        if isinstance(self.amounts.grid, RegionGrid):
            about["region"] = describe_grid(self.amounts.grid)
        return encode_arrays(about, {"amounts": self.amounts.values, "quality": self.quality}, are_maps=True)

    def _where(self, is_trusted: Mask | None) -> Field:
        if is_trusted is None:
            return self.amounts
        return replace(self.amounts, values=np.where(is_trusted, self.amounts.values, np.float32("nan")))


class Observations:
    """Every time is a valid time, with `observations.shift_hours` added, except those of `source` and its files."""

    def __init__(self, config: Config, *, keeps_for_training: bool = False) -> None:
        """With `keeps_for_training`, the hours that training uses go beside the kept inputs, and not into the cache."""
        if config.observations is None:
            raise ConfigError(
                "calibration, training and verification need an [observations] section in the configuration"
            )
        self._settings = config.observations
        self.correction = Correction.of(self._settings)
        self._cache, self._kept, self._disk = config.paths.cached_observations, config.paths.kept_inputs, config.disk
        self._kept_for = config.training if keeps_for_training else None
        store = config.store(self._settings.url)
        self._selectors = chosen(self._settings.field, selectors.OBSERVATIONS)
        patterns = [Pattern(text, may_be_series=True) for text in self._settings.pattern]
        self.source = (
            SeriesSource(store, patterns, self._selectors) if patterns[0].is_series else Source(store, patterns)
        )
        self._quality = Source(store, tuple(map(Pattern, self._settings.quality_pattern)))
        self._can_cache = True

    def at(self, valid_time: datetime, grid: Grid, *, keep: bool = True) -> Observation:
        """From the cache, unless the files have changed since. It also serves once the files are gone."""
        files = self.files(valid_time)
        stamp = [[file.key, file.version] for file in files if file]
        if cached := self.cached(valid_time, grid, None if None in files else stamp):
            return cached
        if None in files:
            raise GapError("no observation" if files[0] is None else "no quality index")
        observation = self._decode(valid_time, grid, *filter(None, files))
        if keep and self._can_cache:
            self._keep(observation, stamp)
        return observation

    def total(self, valid_time: datetime, period_hours: int, grid: Grid) -> Observation:
        """Of so many hours up to the valid time."""
        return Observation.total(self.at(hour, grid) for hour in hours_up_to(valid_time, period_hours))

    def trial_amounts(self, valid_time: datetime, grid: Grid, correction: Correction) -> Field:
        """As any correction would give them, without the quality index. The cache is neither read nor written."""
        if (file := _file_of(self.source, correction.stated_time(valid_time))) is None:
            raise GapError("no observation")
        return self._read_amounts(file, valid_time, grid, correction)

    def has(self, valid_time: datetime) -> bool:
        """Whether the hour is in the cache or listed, without reading it."""
        return bool(self.cached_files(valid_time)) or all(self.files(valid_time))

    def cached(self, valid_time: datetime, grid: Grid, stamp: list[list[str]] | None = None) -> Observation | None:
        """Without a look at the archive. An hour that was stored for more of the grid serves a region too."""
        for stored_grid in self._grids_to_try(valid_time, grid):
            if (points := place_within(grid, stored_grid)) is None:
                continue
            found = load_arrays(self.path(valid_time, stored_grid))
            if found and stamp in (None, found[0]["stamp"]):
                about, maps = found[0], {name: np.ascontiguousarray(each[points]) for name, each in found[1].items()}
                amounts = Field(maps["amounts"], grid, valid_time, valid_time, about["precision"], about["source"])
                return Observation(amounts, maps.get("quality"))
        return None

    def _grids_to_try(self, valid_time: datetime, grid: Grid) -> Iterator[Grid]:
        yield grid
        if isinstance(grid, RegionGrid):
            yield grid.model_grid
            for path in self.cached_files(valid_time):
                if (found := load_arrays(path, only_about=True)) and "region" in found[0]:
                    yield described_grid(found[0]["region"])

    def cached_files(self, valid_time: datetime) -> list[Path]:
        """On any grid, but none that was made with another correction."""
        paths = (path for folder in (self._kept, self._cache) for path in folder.glob(f"{valid_time:%Y%m%d/%H}.*.npz"))
        return [path for path in paths if not self._has_other_correction(path)]

    def _has_other_correction(self, path: Path) -> bool:
        try:
            found = load_arrays(path, only_about=True)
        except (NewerFormatError, StorageError):
            # Whoever goes on to read the file reports that.
            return False
        return found is not None and found[0].get("correction", []) != self.correction.cache_marks

    def path(self, valid_time: datetime, grid: Grid) -> Path:
        settings = self._settings
        feed = settings.url, settings.field, settings.quality_field, bool(settings.quality_pattern)
        variety = repr((grid, *feed, *self.correction.cache_marks))
        digest = hashlib.sha256(variety.encode()).hexdigest()[:12]
        name = f"{valid_time:%Y%m%d/%H}.{digest}.npz"
        is_to_be_kept = self._kept_for is not None and self._kept_for.uses_hour(valid_time)
        return self._kept / name if is_to_be_kept or (self._kept / name).exists() else self._cache / name

    def files(self, valid_time: datetime) -> list[Arrival | None]:
        """The amounts, and the quality index if one is configured."""
        sources = [self.source, self._quality] if self._quality.patterns else [self.source]
        return [_file_of(source, self.correction.stated_time(valid_time)) for source in sources]

    def _decode(self, time: datetime, grid: Grid, amounts: Arrival, quality: Arrival | None = None) -> Observation:
        field = self._read_amounts(amounts, time, grid, self.correction)
        for note in field.notes:
            log.warning(note)
        if quality is None:
            return Observation(field, None)
        index = read_quality(
            self._quality.read(quality),
            grid,
            valid_time=self.correction.stated_time(time),
            selectors=chosen(self._settings.quality_field, selectors.QUALITY),
            upside_down=self.correction.upside_down,
        )
        return Observation(field, index.values)

    def _read_amounts(self, file: Arrival, valid_time: datetime, grid: Grid, correction: Correction) -> Field:
        stated, upside_down = correction.stated_time(valid_time), correction.upside_down
        if isinstance(self.source, SeriesSource):
            field = observed_hour(self.source.maps(file), grid, stated, upside_down=upside_down)
        else:
            blob = self.source.read(file)
            field = read_observation(blob, grid, valid_time=stated, selectors=self._selectors, upside_down=upside_down)
        return replace(field, init_time=valid_time, valid_time=valid_time)

    def _keep(self, observation: Observation, stamp: list[list[str]]) -> None:
        path = self.path(observation.amounts.valid_time, observation.amounts.grid)
        try:
            with self._disk.sparing_reserve():
                save_encoded(path, observation.encode(stamp, self.correction.cache_marks))
        except StorageError as error:
            self._can_cache = False
            log.warning("going on without the observation cache", error=str(error))


def _file_of(source: Source | SeriesSource, stated_time: datetime) -> Arrival | None:
    return next(iter(source.between(stated_time, stated_time)), None)
