"""Observed hours on disk, as sampled to a grid: cached, or kept beside the kept cases as the only copy."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pqpf_core.arrays import WHOLE, Rectangle
from pqpf_core.config.feeds import ObservationSettings
from pqpf_core.config.schema import Config
from pqpf_core.config.values import portable_url
from pqpf_core.errors import NewerFormatError, StorageError
from pqpf_core.field import Field
from pqpf_core.formats.grib_writing import as_grib_states
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import place_within
from pqpf_core.hours.observed import Observation
from pqpf_core.storage.arrays_on_disk import encode_arrays, load_arrays, save_encoded


class _File(NamedTuple):
    path: Path
    grid: Grid | None
    """None if it does not say."""
    source: str
    """The feed's file that it was read from."""


class ObservationFiles:
    """`YYYYMMDD/HH.DIGEST.npz`, where the digest stands for the grid and for the settings of the feed."""

    def __init__(self, config: Config, settings: ObservationSettings) -> None:
        self._config, self._settings, self._url = config, settings, portable_url(settings.url)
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
        """It takes the place of the hour's copies on that grid, and is kept if one of them was."""
        valid_time, grid = observation.amounts.valid_time, observation.amounts.grid
        replaced = {file.path for file in self._files(valid_time) if self._is_named_for(file, grid)}
        is_kept = is_kept or any(path.is_relative_to(self._kept) for path in replaced)
        path = self._path(valid_time, grid, is_kept=is_kept)
        with self._config.disk.sparing_reserve():
            save_encoded(path, encode_observation(observation))
        for other in replaced - {path}:
            with suppress(OSError):
                other.unlink()

    def paths(self, valid_time: datetime) -> list[Path]:
        """Of the hour on any grid, but none that is known to have been read with other settings."""
        return [file.path for file in self._files(valid_time) if self._is_own(file)]

    def _copies(self, valid_time: datetime, grid: Grid) -> Iterator[tuple[Path, Rectangle]]:
        if (own := self._path(valid_time, grid)).exists():
            yield own, WHOLE
        for file in self._files(valid_time):
            if file.path != own and (stored_grid := self._grid_of(file, grid)):
                points = WHOLE if stored_grid.matches(grid) else place_within(grid, stored_grid)
                if points:
                    yield file.path, points

    def _is_own(self, file: _File) -> bool:
        """Files that do not state their grid are older than the settings that correct a radar."""
        return self._is_named_for(file, file.grid) if file.grid else not self._settings.corrections

    def _grid_of(self, file: _File, wanted: Grid) -> Grid | None:
        """None if it was read with other settings, or for a grid that cannot be told."""
        model_grid = wanted.place_in_model_grid()[0]
        # Scoring stores an hour for the grid of its product, whose corner GRIB2 has rounded.
        grids = wanted, model_grid, file.grid or as_grib_states(model_grid)
        return next((grid for grid in grids if self._is_named_for(file, grid)), None)

    def _is_named_for(self, file: _File, grid: Grid) -> bool:
        """Before 0.3.0 the digest was of the feed's whole path, which is among the folders above the source."""
        earlier_urls = (url for url in map(str, Path(file.source).parents) if portable_url(url) == self._url)
        return any(self._digest(grid, url) in file.path.name for url in (self._url, *earlier_urls))

    def _files(self, valid_time: datetime) -> Iterator[_File]:
        for folder in (self._kept, self._cache):
            for path in folder.glob(f"{valid_time:%Y%m%d/%H}.*.npz"):
                about: dict[str, Any] = {}
                # Whoever goes on to read such a file reports it.
                with suppress(NewerFormatError, StorageError):
                    if found := load_arrays(path, only_about=True):
                        about = found[0]
                stated = about.get("grid", about.get("region"))
                yield _File(path, described_grid(stated) if stated else None, about.get("source", ""))

    def _path(self, valid_time: datetime, grid: Grid, *, is_kept: bool = False) -> Path:
        name = f"{valid_time:%Y%m%d/%H}.{self._digest(grid, self._url)}.npz"
        return self._kept / name if is_kept or (self._kept / name).exists() else self._cache / name

    def _digest(self, grid: Grid, url: str) -> str:
        settings = self._settings
        feed = url, settings.field, settings.quality_field, bool(settings.quality_pattern)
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
