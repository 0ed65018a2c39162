"""The grid of a NetCDF variable that follows the CF conventions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.formats.cf_mappings import place_on_mapping
from pqpf_core.formats.netcdf import LATITUDE_NAMES, LONGITUDE_NAMES, read_array
from pqpf_core.grids.placing import Placement, place, probe_indices
from pqpf_core.grids.projections import LatLon

if TYPE_CHECKING:
    import netCDF4

_STANDARD_NAMES = {
    "X": ("projection_x_coordinate", "grid_longitude", "longitude"),
    "Y": ("projection_y_coordinate", "grid_latitude", "latitude"),
}
_USUAL_NAMES = {"X": ("x", "rlon", *LONGITUDE_NAMES), "Y": ("y", "rlat", *LATITUDE_NAMES)}


def axis_of(name: str, attributes: Mapping[str, Any]) -> str | None:
    """Whether a coordinate is "X" or "Y"."""
    for axis in "XY":
        is_marked = attributes.get("axis") == axis or attributes.get("standard_name") in _STANDARD_NAMES[axis]
        if is_marked or name in _USUAL_NAMES[axis]:
            return axis
    return None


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
        y, x = (file[dimension] for dimension in dimensions)
        units = str(getattr(x, "units", ""))
        return place_on_mapping(vars(file[mapping]), read_array(name, x), read_array(name, y), units, stated)
    if stated is None:
        raise ValueError(f"{stored.name} has neither a grid_mapping with its axes, nor latitudes and longitudes")
    try:
        return place(LatLon(), shape, *stated)
    except ValueError:
        cause = "has no grid_mapping, and its points are not evenly spaced in latitude and longitude"
        raise ValueError(f"{stored.name} {cause}; add one, or if the file was made from GRIB, use that") from None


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
