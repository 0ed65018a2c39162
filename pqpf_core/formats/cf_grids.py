"""The grid of a NetCDF variable that follows the CF conventions."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.formats.cf_mappings import place_on_mapping
from pqpf_core.formats.limits import check_map_shape
from pqpf_core.formats.netcdf import LATITUDE_NAMES, LONGITUDE_NAMES, attribute, read_array
from pqpf_core.grids.placing import Placement, first_column_after_seam, place, probe_indices
from pqpf_core.grids.projections import LatLon

if TYPE_CHECKING:
    import netCDF4

_STANDARD_NAMES = {
    "X": ("projection_x_coordinate", "grid_longitude", "longitude"),
    "Y": ("projection_y_coordinate", "grid_latitude", "latitude"),
}
_MAPPING_MARKS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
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


def grid_mapping_of(file: netCDF4.Dataset, stored: netCDF4.Variable) -> netCDF4.Variable | None:
    """The one that it names. rioxarray's may be only among its coordinates."""
    if (named := attribute(stored, "grid_mapping").partition(":")[0].strip()) in file.variables:
        return file[named]
    listed = (file[each] for each in attribute(stored, "coordinates").split() if each in file.variables)
    return next((each for each in listed if not _MAPPING_MARKS.isdisjoint(each.ncattrs())), None)


def read_placement(name: str, file: netCDF4.Dataset, stored: netCDF4.Variable) -> Placement:
    dimensions = map_dimensions(file, stored)
    shape = len(file.dimensions[dimensions[0]]), len(file.dimensions[dimensions[1]])
    check_map_shape(name, shape)
    first_column = _first_column(name, file, dimensions[1])
    stated = _stated_positions(name, file, dimensions, shape, first_column)
    mapping = grid_mapping_of(file, stored) if all(each in file.variables for each in dimensions) else None
    if stated is not None and (mapping is None or not attribute(stored, "grid_mapping")):
        with suppress(ValueError):
            return replace(place(LatLon(), shape, *stated), first_column=first_column)
    if mapping is not None:
        y, x = (read_array(name, file[dimension]) for dimension in dimensions)
        units = attribute(file[dimensions[1]], "units")
        placement = place_on_mapping(vars(mapping), np.roll(x, -first_column), y, units, stated)
        return replace(placement, first_column=first_column)
    if stated is None:
        raise ValueError(f"{stored.name} has neither a grid_mapping with its axes, nor latitudes and longitudes")
    cause = "has no grid_mapping, and its points are not evenly spaced in latitude and longitude"
    raise ValueError(f"{stored.name} {cause}; add one, or if the file was made from GRIB, use that")


def _first_column(name: str, file: netCDF4.Dataset, x_dimension: str) -> int:
    for each in file.variables.values():
        if each.dimensions[-1:] == (x_dimension,) and each.ndim <= 2 and _is_longitude(each):
            return first_column_after_seam(read_array(name, each, 0 if each.ndim == 2 else ...))
    return 0


def _is_longitude(variable: netCDF4.Variable) -> bool:
    is_marked = attribute(variable, "standard_name") in ("longitude", "grid_longitude")
    return is_marked or variable.name in (*LONGITUDE_NAMES, "rlon") or attribute(variable, "units") == "degrees_east"


def _stated_positions(
    name: str, file: netCDF4.Dataset, dimensions: tuple[str, str], shape: tuple[int, int], first_column: int
) -> tuple[Floats, Floats] | None:
    """The file's own latitudes and longitudes at `probe_indices`, if it has them."""
    indices = dict(zip(dimensions, probe_indices(shape), strict=True))
    on_the_map = [each for each in file.variables.values() if each.ndim and set(each.dimensions) <= set(dimensions)]

    def read(names: tuple[str, ...], units: str) -> Floats | None:
        for each in on_the_map:
            standard_name, own_units = getattr(each, "standard_name", None), getattr(each, "units", None)
            if standard_name == names[0] or (standard_name is None and (each.name in names or own_units == units)):
                values = read_array(name, each)
                if dimensions[1] in each.dimensions:
                    values = np.roll(values, -first_column, each.dimensions.index(dimensions[1]))
                if each.ndim == 1 and not _is_even(values):
                    raise ValueError(f"its {each.name} is not evenly spaced")
                return values[tuple(indices[dimension] for dimension in each.dimensions)]
        return None

    lat, lon = read(LATITUDE_NAMES, "degrees_north"), read(LONGITUDE_NAMES, "degrees_east")
    return None if lat is None or lon is None else (lat, lon)


def _is_even(degrees: Floats) -> bool:
    steps = np.diff(np.unwrap(degrees, period=360))
    return bool(np.allclose(steps, steps.mean(), rtol=0.1, atol=0))
