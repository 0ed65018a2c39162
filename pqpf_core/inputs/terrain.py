"""Terrain height on the forecast grid, from GRIB, NetCDF or WRF's own files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError
from pqpf_core.formats.blob import File, unpack
from pqpf_core.formats.finding import find_maps
from pqpf_core.formats.netcdf import read_netcdf
from pqpf_core.formats.netcdf_terrain import Place, read_height
from pqpf_core.formats.selectors import TERRAIN, TERRAIN_HEIGHT, Selectors, variables_of
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.sampling import bilinear, coverage
from pqpf_core.method.features import Terrain

_LOWEST_LAND_M, _HIGHEST_LAND_M = -450, 9000


@dataclass(frozen=True, eq=False)
class Elevation:
    """Heights as a file has them: on a known grid, or only with a position for each point."""

    source: str
    height_m: Floats
    place: Place

    @classmethod
    def checked(cls, source: str, height_m: Floats, place: Place) -> "Elevation":
        if np.isnan(height_m).all():
            raise InputError(source, "has no terrain height: every point is missing")
        if (highest := np.nanmax(height_m)) > _HIGHEST_LAND_M:
            raise InputError(source, f"has a height of {highest:,.0f}; {TERRAIN_HEIGHT.scale_advice}")
        # Elevation models leave the sea out, or give its depth; the air meets it at zero.
        return cls(source, np.where(height_m >= _LOWEST_LAND_M, height_m, np.float32(0)), place)

    def on(self, grid: Grid) -> Terrain:
        model_grid, own_points = grid.place_in_model_grid()
        if model_grid is not grid:
            # The relief is smoothed over more than a region's margin, so it is cut from that of the whole grid.
            whole = self.on(model_grid)
            return Terrain(grid, whole.height_m[own_points].copy(), whole.relief[:, *own_points].copy())
        if isinstance(self.place, Grid):
            return Terrain.from_height(self._sampled(self.place, grid), grid)
        return Terrain.from_height(self._oriented(*self.place, grid), grid)

    def _sampled(self, own: Grid, grid: Grid) -> Floats:
        if (share := coverage(own, grid)) < 1:
            percent = np.floor(share * 1000) / 10
            raise InputError(self.source, f"its grid ({own}) covers {percent:g}% of the forecast's ({grid})")
        # Point samples of a much finer model would be rougher than any forecast model's terrain.
        half_box = round(grid.spacing_km / own.spacing_km) // 2
        height = ndimage.uniform_filter(self.height_m, 2 * half_box + 1) if half_box else self.height_m
        return bilinear(height, own, grid)

    def _oriented(self, lat: Floats, lon: Floats, grid: Grid) -> Floats:
        rows, columns = (index.astype(int) for index in grid.probes())
        for height, north, east in zip(*map(_orientations, (self.height_m, lat, lon)), strict=True):
            if height.shape == grid.shape and grid.lies_at(north[rows, columns], east[rows, columns]):
                return height
        raise InputError(
            self.source,
            f"its {lat.shape[0]} x {lat.shape[1]} points from {lat[0, 0]:.3f}, {lon[0, 0]:.3f} are neither "
            f"the forecast's grid ({grid}) nor a latitude-longitude grid",
        )


def read_terrain(file: File, grid: Grid, *, selectors: Selectors = TERRAIN) -> Terrain:
    """The terrain features of `grid`, from a file on that grid or on another that covers it."""
    return read_elevation(file, selectors=selectors).on(grid)


def read_elevation(file: File, *, selectors: Selectors = TERRAIN) -> Elevation:
    blob = unpack(file)
    if blob.is_netcdf:
        height, place = read_netcdf(blob, partial(read_height, blob.name, variables_of(selectors)))
    else:
        field = find_maps(blob, selectors, TERRAIN_HEIGHT).maps[0].decode()
        height, place = field.values, field.grid
    return Elevation.checked(blob.name, height, place)


def _orientations(array: Floats) -> Iterator[Floats]:
    for turned in (array, array.T):
        yield from (turned, turned[::-1], turned[:, ::-1], turned[::-1, ::-1])
