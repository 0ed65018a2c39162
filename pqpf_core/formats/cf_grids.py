"""The grid of a NetCDF variable that follows the CF conventions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj

from pqpf_core.arrays import Floats
from pqpf_core.formats.netcdf import LATITUDE_NAMES, LONGITUDE_NAMES, read_array
from pqpf_core.grids.placing import Placement, place, place_axes, probe_indices
from pqpf_core.grids.projections import LatLon

if TYPE_CHECKING:
    import netCDF4

_STANDARD_NAMES = {
    "X": ("projection_x_coordinate", "grid_longitude", "longitude"),
    "Y": ("projection_y_coordinate", "grid_latitude", "latitude"),
}
_USUAL_NAMES = {"X": ("x", "rlon", *LONGITUDE_NAMES), "Y": ("y", "rlat", *LATITUDE_NAMES)}
_METRES = {"m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "km": 1000}


def axis_of(name: str, attributes: Mapping[str, Any]) -> str | None:
    """Whether a coordinate is "X" or "Y"."""
    for axis in "XY":
        is_marked = attributes.get("axis") == axis or attributes.get("standard_name") in _STANDARD_NAMES[axis]
        if is_marked or name in _USUAL_NAMES[axis]:
            return axis
    return None


def in_units_of(crs: pyproj.CRS, values: Floats, units: str) -> Floats:
    """An axis as its coordinate system wants it."""
    if crs.is_geographic:
        return values
    if units not in _METRES:
        raise ValueError(f"its axes are in {units!r}, and must be in m or km")
    return values * _METRES[units] / crs.axis_info[0].unit_conversion_factor


def map_dimensions(file: netCDF4.Dataset, stored: netCDF4.Variable) -> tuple[str, str]:
    """The names of the variable's y and x dimensions. Those that are not marked are taken to come last."""
    axes = {axis_of(name, vars(file[name]) if name in file.variables else {}): name for name in stored.dimensions}
    if "X" in axes and "Y" in axes:
        return axes["Y"], axes["X"]
    if stored.ndim < 2:
        raise ValueError(f"{stored.name} is not a map")
    return stored.dimensions[-2], stored.dimensions[-1]


def read_placement(name: str, file: netCDF4.Dataset, stored: netCDF4.Variable) -> Placement:
    dimensions = map_dimensions(file, stored)
    shape = len(file.dimensions[dimensions[0]]), len(file.dimensions[dimensions[1]])
    stated = _stated_positions(name, file, dimensions, shape)
    mapping = str(getattr(stored, "grid_mapping", "")).partition(":")[0].strip()
    if mapping in file.variables and all(dimension in file.variables for dimension in dimensions):
        crs = pyproj.CRS.from_cf(vars(file[mapping]))
        y, x = (in_units_of(crs, read_array(name, file[d]), str(getattr(file[d], "units", ""))) for d in dimensions)
        placement = place_axes(crs, x, y)
        if stated is not None:
            _refuse_other_positions(placement, *stated)
        return placement
    if stated is None:
        raise ValueError(f"{stored.name} has neither a grid_mapping with its axes, nor latitudes and longitudes")
    try:
        return place(LatLon(), shape, *stated)
    except ValueError:
        cause = "has no grid_mapping, and its points are not evenly spaced in latitude and longitude"
        raise ValueError(f"{stored.name} {cause}") from None


def _stated_positions(
    name: str, file: netCDF4.Dataset, dimensions: tuple[str, str], shape: tuple[int, int]
) -> tuple[Floats, Floats] | None:
    """The file's own latitudes and longitudes at `probe_indices`, if it has them."""
    indices = dict(zip(dimensions, probe_indices(shape), strict=True))
    on_the_map = [each for each in file.variables.values() if each.ndim and set(each.dimensions) <= set(dimensions)]

    def read(names: tuple[str, ...], units: str) -> Floats | None:
        for each in on_the_map:
            standard_name, own_units = getattr(each, "standard_name", None), getattr(each, "units", None)
            if standard_name == names[0] or (standard_name is None and (each.name in names or own_units == units)):
                values = read_array(name, each)
                if each.ndim == 1 and not _is_even(values):
                    raise ValueError(f"its {each.name} is not evenly spaced")
                return values[tuple(indices[dimension] for dimension in each.dimensions)]
        return None

    lat, lon = read(LATITUDE_NAMES, "degrees_north"), read(LONGITUDE_NAMES, "degrees_east")
    return None if lat is None or lon is None else (lat, lon)


def _is_even(degrees: Floats) -> bool:
    steps = np.diff(np.unwrap(degrees, period=360))
    return bool(np.allclose(steps, steps.mean(), rtol=0.1, atol=0))


def _refuse_other_positions(placement: Placement, lat: Floats, lon: Floats) -> None:
    grid = placement.grid
    stored_rows, stored_columns = probe_indices(grid.shape)
    rows = np.arange(grid.ny)[placement.rows][stored_rows]
    columns = np.arange(grid.nx)[placement.columns][stored_columns]
    if (cells := np.abs(np.subtract(grid.locate(lat, lon), (rows, columns))).max()) > 1:
        raise ValueError(f"its grid_mapping and its latitudes and longitudes disagree by {cells:.1f} cells")
