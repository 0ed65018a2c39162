"""How often each threshold is reached, by month, hour and place: the yardstick of skill."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

import netCDF4
import numpy as np
import xarray as xr
from scipy import ndimage

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError, MissingInputError, PqpfError
from pqpf_core.field import Field
from pqpf_core.formats.netcdf import LATITUDE_NAMES, coordinates, read_values, variable
from pqpf_core.grids.grid import Grid

FORMAT_VERSION = 1
MIN_HOURS = 10
"""A month and hour with fewer observations at a point has no climatology there."""


class Climatology:
    """`climo_prob(threshold, month, hour, y, x)`, read a map at a time. Use as a context manager."""

    def __init__(self, path: Path, thresholds_mm: Sequence[float]) -> None:
        self._name, self._thresholds_mm = str(path), thresholds_mm
        if not path.is_file():
            raise MissingInputError(self._name, "no such climatology file")
        try:
            self._dataset = xr.open_dataset(path, engine="netcdf4", cache=False, decode_times=False)
        except (OSError, ValueError) as error:
            raise InputError(self._name, f"is not a whole NetCDF file ({error})") from None
        self._chance = variable(self._name, self._dataset, ("climo_prob",))
        self._map_dims = tuple(dim for dim in self._chance.dims if dim not in ("threshold", "month", "hour"))
        if self._chance.ndim != 5 or len(self._map_dims) != 2:
            raise InputError(self._name, f"has climo_prob{self._chance.dims}, not (threshold, month, hour, y, x)")
        if self._dataset.attrs.get("pqpf_format_version", 1) > FORMAT_VERSION:
            raise InputError(self._name, "was written by a newer pqpf; upgrade")
        self._thresholds = variable(self._name, self._dataset, ("threshold", "thresholds")).to_numpy()
        self._months, self._hours = self._labels("month", range(1, 13)), self._labels("hour", range(24))
        self._rows_on: dict[Grid, slice] = {}

    def __reduce__(self) -> tuple[object, ...]:
        """On another machine, the file is opened anew."""
        return Climatology, (self.path, self._thresholds_mm)

    @property
    def path(self) -> Path:
        return Path(self._name).absolute()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._dataset.close()

    def at(self, valid_time: datetime, grid: Grid) -> Floats:
        """(threshold, y, x); NaN outside its coverage, and for a threshold, month or hour that it lacks."""
        model_grid, own_points = grid.place_in_model_grid()
        if grid.shape != model_grid.shape == tuple(self._chance.sizes[dim] for dim in self._map_dims):
            return self.at(valid_time, model_grid)[:, *own_points]
        rows = self._rows_on.get(grid) or self._rows_on.setdefault(grid, self._row_order(grid))
        chances = np.full((len(self._thresholds_mm), *grid.shape), np.nan, np.float32)
        if valid_time.month in self._months and valid_time.hour in self._hours:
            hour = self._chance.isel(
                month=self._months.index(valid_time.month), hour=self._hours.index(valid_time.hour)
            )
            for layer, threshold in zip(chances, self._thresholds_mm, strict=True):
                for index in np.flatnonzero(np.isclose(self._thresholds, threshold, atol=1e-4))[:1]:
                    layer[:] = read_values(hour.isel(threshold=index), self._map_dims)[rows]
        if str(self._chance.attrs.get("units")) in ("%", "percent"):
            chances /= 100
        if (chances > 1.001).any() or (chances < 0).any():
            raise InputError(self._name, 'has climo_prob outside 0 to 1; percent needs units = "%"')
        return chances

    def _labels(self, dim: str, whole: range) -> list[int]:
        labels = [int(label) for label in self._chance[dim].to_numpy()]
        if labels == list(range(len(whole))):
            return list(whole)
        if dim not in self._chance.coords or not set(labels) <= set(whole):
            raise InputError(self._name, f"does not say which {dim}s it holds, as {whole[0]} to {whole[-1]}")
        return labels

    def _row_order(self, grid: Grid) -> slice:
        shape = tuple(self._chance.sizes[dim] for dim in self._map_dims)
        if shape == grid.shape:
            if not set(LATITUDE_NAMES) & set(self._dataset.variables):
                return slice(None)
            lat, lon = (read_values(c, self._map_dims) for c in xr.broadcast(*coordinates(self._name, self._dataset)))
            probes = tuple(index.astype(int) for index in grid.probes())
            for rows in (slice(None), slice(None, None, -1)):
                if grid.lies_at(lat[rows][probes], lon[rows][probes]):
                    return rows
        raise InputError(self._name, f"its {shape[0]} x {shape[1]} points are not the forecast's grid ({grid})")


def build_climatology(
    observe: Callable[[datetime], Field | None],
    hours: Sequence[datetime],
    grid: Grid,
    thresholds_mm: Sequence[float],
    path: Path,
    *,
    sigma: float,
) -> int:
    """Write the file one month and hour at a time, and return how many of those had enough observations.

    A few years hold too few events at one point, and that noise would flatter every forecast, so counts
    are pooled over a Gaussian neighbourhood of `sigma` points.
    """
    groups = defaultdict(list)
    for hour in hours:
        groups[hour.month, hour.hour].append(hour)
    part, filled = path.with_name(f".{path.name}.part"), 0
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with netCDF4.Dataset(part, "w") as file:
            chance = _lay_out(file, grid, thresholds_mm)
            for (month, hour_of_day), times in sorted(groups.items()):
                seen, events = np.zeros(grid.shape), np.zeros((len(thresholds_mm), *grid.shape))
                for observed in filter(None, map(observe, times)):
                    seen += ~np.isnan(observed.values)
                    events += [observed.reaches(threshold) for threshold in thresholds_mm]
                if (is_known := seen >= MIN_HOURS).any():
                    pooled = ndimage.gaussian_filter(np.stack([seen, *events]), (0, sigma, sigma))
                    chance[:, month - 1, hour_of_day] = pooled[1:] / np.where(is_known, pooled[0], np.nan)
                    filled += 1
        if not filled:
            raise PqpfError(f"no month and hour has {MIN_HOURS} observations in this period; nothing was written")
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
    return filled


def _lay_out(file: netCDF4.Dataset, grid: Grid, thresholds_mm: Sequence[float]) -> netCDF4.Variable:
    file.pqpf_format_version = FORMAT_VERSION
    for name, values in (("threshold", thresholds_mm), ("month", range(1, 13)), ("hour", range(24))):
        file.createDimension(name, len(values))
        file.createVariable(name, "f8" if name == "threshold" else "i4", name)[:] = list(values)
    for name, size in zip("yx", grid.shape, strict=True):
        file.createDimension(name, size)
    for name, degrees in zip(("latitude", "longitude"), grid.latlon(), strict=True):
        file.createVariable(name, "f4", ("y", "x"), compression="zlib")[:] = degrees
    dims = ("threshold", "month", "hour", "y", "x")
    return file.createVariable("climo_prob", "f4", dims, "zlib", chunksizes=(1, 1, 1, *grid.shape), fill_value=np.nan)
