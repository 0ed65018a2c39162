"""Observed hours on disk, as sampled to a grid: cached, or kept beside the kept cases as the only copy."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from pqpf_core.arrays import WHOLE, Rectangle
from pqpf_core.config.schema import Config, ObservationSettings
from pqpf_core.errors import NewerFormatError, StorageError
from pqpf_core.field import Field
from pqpf_core.formats.grib_writing import as_grib_states
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import place_within
from pqpf_core.hours.observed import Observation
from pqpf_core.storage.arrays_on_disk import encode_arrays, load_arrays, save_encoded


class ObservationFiles:
    """`YYYYMMDD/HH.DIGEST.npz`, where the digest stands for the grid and for the settings of the feed."""

    def __init__(self, config: Config, settings: ObservationSettings) -> None:
        self._config, self._settings = config, settings
        self._kept, self._cache = config.paths.kept_inputs, config.paths.cached_observations

    def load(self, valid_time: datetime, grid: Grid) -> Iterator[Observation]:
        """Each copy that has this grid's points. One for more of the model's grid serves a region too."""
        for path, points in self._copies(valid_time, grid):
            if found := load_arrays(path):
                about, maps = found[0], {name: np.ascontiguousarray(each[points]) for name, each in found[1].items()}
                amounts = Field(maps["amounts"], grid, valid_time, valid_time, about["precision"], about["source"])
                yield Observation(amounts, maps.get("quality"), dict(about["stamp"]))

    def has(self, valid_time: datetime, grid: Grid) -> bool:
        return any(self._copies(valid_time, grid))

    def save(self, observation: Observation, *, is_kept: bool) -> None:
        path = self._path(observation.amounts.valid_time, observation.amounts.grid, is_kept=is_kept)
        with self._config.disk.sparing_reserve():
            save_encoded(path, encode_observation(observation))

    def paths(self, valid_time: datetime) -> list[Path]:
        """Of the hour on any grid, but none that is known to have been read with other settings."""
        return [path for path, grid in self._files(valid_time) if self._is_own(path, grid)]

    def _copies(self, valid_time: datetime, grid: Grid) -> Iterator[tuple[Path, Rectangle]]:
        for stored_grid in self._grids_to_try(valid_time, grid):
            points = WHOLE if stored_grid.matches(grid) else place_within(grid, stored_grid)
            if points and (path := self._path(valid_time, stored_grid)).exists():
                yield path, points

    def _is_own(self, path: Path, grid: Grid | None) -> bool:
        """Files that do not state their grid are older than the settings that correct a radar."""
        return self._digest(grid) in path.name if grid else not self._settings.corrections

    def _grids_to_try(self, valid_time: datetime, grid: Grid) -> Iterator[Grid]:
        yield grid
        if files := list(self._files(valid_time)):
            others = {grid.place_in_model_grid()[0], *(stated for _, stated in files if stated)}
            if any(stated is None for _, stated in files):
                # Scoring stores an hour for the grid of its product, whose corner GRIB2 has rounded.
                others.add(as_grib_states(grid.place_in_model_grid()[0]))
            yield from others - {grid}

    def _files(self, valid_time: datetime) -> Iterator[tuple[Path, Grid | None]]:
        for folder in (self._kept, self._cache):
            for path in folder.glob(f"{valid_time:%Y%m%d/%H}.*.npz"):
                stated = None
                # Whoever goes on to read such a file reports it.
                with suppress(NewerFormatError, StorageError):
                    if found := load_arrays(path, only_about=True):
                        stated = found[0].get("grid", found[0].get("region"))
                yield path, described_grid(stated) if stated else None

    def _path(self, valid_time: datetime, grid: Grid, *, is_kept: bool = False) -> Path:
        name = f"{valid_time:%Y%m%d/%H}.{self._digest(grid)}.npz"
        return self._kept / name if is_kept or (self._kept / name).exists() else self._cache / name

    def _digest(self, grid: Grid) -> str:
        settings = self._settings
        feed = settings.url, settings.field, settings.quality_field, bool(settings.quality_pattern)
        return hashlib.sha256(repr((grid, *feed, *settings.corrections)).encode()).hexdigest()[:12]


def encode_observation(observation: Observation) -> bytes:
    amounts = observation.amounts
    about = {
        "stamp": list(observation.versions.items()),
        "precision": amounts.precision,
        "source": amounts.source,
        "grid": describe_grid(amounts.grid),
    }
    return encode_arrays(about, {"amounts": amounts.values, "quality": observation.quality}, are_maps=True)
