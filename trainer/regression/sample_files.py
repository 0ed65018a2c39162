"""What has been drawn for calibration, kept so that tomorrow's fit reads only what is new."""

import hashlib
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from pqpf_core.config.schema import Config
from pqpf_core.errors import NoRoomError
from pqpf_core.field import Field
from pqpf_core.method.neighbourhoods import SIGMAS_KM, feature_names
from pqpf_core.windows import period_suffix
from trainer.data.arrays_on_disk import load_arrays, save_arrays
from trainer.data.observations import Correction, Observation
from trainer.regression.samples import Sample, sample_hour


@dataclass(frozen=True, eq=False)
class SampledHour:
    """Of the hours, or of the totals of one length, that end at one time."""

    sample: Sample
    grid_spacing_km: float
    simulated: bool
    stamp: dict[str, Any]
    """The versions of the files that it was drawn from, by key."""

    @classmethod
    def draw(cls, forecasts: Sequence[Field], observation: Observation, points: int, stamp: dict[str, str]) -> Self:
        observed, is_verifiable = observation.for_training(), ~np.isnan(observation.for_verification().values)
        sample = Sample.joined(
            sample_hour(each, observed, points // len(forecasts), is_verifiable) for each in forecasts
        )
        simulated = observed.simulated or any(forecast.simulated for forecast in forecasts)
        return cls(sample, observed.grid.spacing_km, simulated, stamp)

    def is_outdated_by(self, versions: dict[str, str]) -> bool:
        """A file that has gone changes nothing."""
        return any(versions.get(key, version) != version for key, version in self.stamp.items())


@dataclass
class SampledDay:
    hours: list[SampledHour] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)


class SampleFiles:
    """By valid hour, under a name for the feeds, the radar's correction, the region and the features that made them."""

    def __init__(self, config: Config) -> None:
        assert config.observations is not None
        feeds = [(feed.url, feed.pattern, feed.field) for feed in (config.precipitation, config.observations)]
        quality = config.observations.quality_pattern, config.observations.quality_field
        region = [config.domain.bounds] if config.domain.bounds else []
        marks = Correction.of(config.observations).cache_marks
        variety = repr((feeds, quality, feature_names(SIGMAS_KM), *region, *marks))
        digest = hashlib.sha256(variety.encode()).hexdigest()[:12]
        self._folder = config.paths.cached_samples / digest
        self._disk = config.disk

    def load(self, hour: datetime, period_hours: int = 1) -> SampledHour | None:
        if (found := load_arrays(self._path(hour, period_hours))) is None:
            return None
        about: dict[str, Any] = found[0]
        arrays: dict[str, Any] = found[1]
        return SampledHour(Sample(**arrays), about["grid_spacing_km"], about["simulated"], about["stamp"])

    def save(self, sampled: SampledHour, hour: datetime, period_hours: int = 1) -> None:
        about = {"grid_spacing_km": sampled.grid_spacing_km, "simulated": sampled.simulated, "stamp": sampled.stamp}
        # Without room, tomorrow's fit reads the hour again.
        with suppress(NoRoomError), self._disk.sparing_reserve():
            save_arrays(self._path(hour, period_hours), about, vars(sampled.sample))

    def forget_before(self, day: datetime) -> None:
        """Also whatever was drawn with other settings and has grown as old."""
        for folder in self._folder.parent.glob("*/" + "[0-9]" * 8):
            if folder.name < f"{day:%Y%m%d}":
                shutil.rmtree(folder, ignore_errors=True)
                with suppress(OSError):
                    folder.parent.rmdir()

    def _path(self, hour: datetime, period_hours: int) -> Path:
        return self._folder / f"{hour:%Y%m%d}" / f"{hour:%H}{period_suffix(period_hours)}.npz"
