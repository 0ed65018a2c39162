"""Terrain height in NetCDF: WRF's own, CF's, or a map with a position for each point."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from pyproj.exceptions import ProjError

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError
from pqpf_core.formats import cf, netcdf, wrf
from pqpf_core.formats.cf_grids import grid_mapping_of, map_dimensions, read_placement
from pqpf_core.formats.limits import check_map_shape
from pqpf_core.formats.netcdf import attribute
from pqpf_core.formats.selectors import TERRAIN_HEIGHT, Variable
from pqpf_core.formats.time_units import has_reference_time
from pqpf_core.formats.units import height_in_metres
from pqpf_core.grids.grid import Grid

if TYPE_CHECKING:
    import netCDF4
    import xarray as xr

Place: TypeAlias = Grid | tuple[Floats, Floats]
"""A grid, or only the latitude and the longitude of each point."""

_STANDARD_NAMES = ("surface_altitude", "surface_geopotential")
_NAMES = ("terrain_height", "elevation", "orog", "hgt", "height", "z", "HGT", "HGT_M", "HGT_surface", "HSURF")


def read_height(name: str, wanted: list[Variable], file: netCDF4.Dataset) -> tuple[Floats, Place]:
    """In metres, from the first of the wanted variables that the file has. Of several times the first is taken."""
    stored, metres = _find(name, file, wanted)
    if wrf.is_wrf(file):
        height, grid = wrf.read_first_map(name, file, stored)
        return height * metres, grid
    check_map_shape(name, [len(file.dimensions[each]) for each in map_dimensions(file, stored)])
    first_time = {dimension: 0 for dimension in stored.dimensions if _is_time(file, dimension)}
    if _is_projected(file, stored):
        # Without a usable mapping, the positions may still be those of the forecast's grid.
        with suppress(ValueError, LookupError, ProjError):
            placement = read_placement(name, file, stored)
            height = cf.read_map(name, file, stored, first_time).astype(np.float32)
            return placement.arrange(height * metres), placement.grid
    dataset = netcdf.as_dataset(file).isel(first_time)
    return _by_positions(name, dataset, dataset[stored.name], metres)


def _find(name: str, file: netCDF4.Dataset, wanted: list[Variable]) -> tuple[netCDF4.Variable, np.float32]:
    """The variable, and what turns it into metres."""
    maps = cf.names_of_maps(file)
    marked = [each for mark in _STANDARD_NAMES for each in maps if attribute(file[each], "standard_name") == mark]
    for variable in wanted:
        for found in (each for each in ([variable.name] if variable.name else [*marked, *_NAMES]) if each in maps):
            units = attribute(file[found], "units")
            is_geopotential = any(
                attribute(file[found], key).lower().endswith("geopotential") for key in ("standard_name", "long_name")
            )
            if (metres := variable.scale or height_in_metres(units or ("m2 s-2" if is_geopotential else "m"))) is None:
                raise InputError(name, f"has {found} in {units!r}; {TERRAIN_HEIGHT.scale_advice}")
            return file[found], np.float32(metres)
    raise netcdf.lacks(name, TERRAIN_HEIGHT, wanted[0].name or "marked as surface_altitude", maps)


def _is_time(file: netCDF4.Dataset, dimension: str) -> bool:
    is_dated = dimension in file.variables and has_reference_time(attribute(file[dimension], "units"))
    return is_dated or dimension.lower() in ("time", "step", "valid_time")


def _is_projected(file: netCDF4.Dataset, stored: netCDF4.Variable) -> bool:
    mapping = grid_mapping_of(file, stored)
    return mapping is not None and attribute(mapping, "grid_mapping_name") != "latitude_longitude"


def _by_positions(name: str, dataset: xr.Dataset, heights: xr.DataArray, metres: np.float32) -> tuple[Floats, Place]:
    lats, lons = netcdf.coordinates(name, dataset)
    dims = tuple(dict.fromkeys((*lats.dims, *lons.dims)))
    if len(dims) != 2 or lats.ndim != lons.ndim:
        raise InputError(name, f"its coordinates span {dims}, which is not one map")
    height = netcdf.read_values(heights, dims) * metres
    if lats.ndim == 1:
        return netcdf.on_latlon_grid(name, height, lats.to_numpy(), lons.to_numpy())
    lat, lon = lats.transpose(*dims).to_numpy(), lons.transpose(*dims).to_numpy()
    for values, north, east in ((height, lat, lon), (height.T, lat.T, lon.T)):
        if np.ptp(north, axis=1).max() < 1e-4 and np.ptp(east, axis=0).max() < 1e-4:
            return netcdf.on_latlon_grid(name, values, north[:, 0], east[0])
    return height, (lat, lon)
