"""The coordinate system that a CF grid mapping describes. pyproj reads three things otherwise than CF means them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj

from pqpf_core.arrays import Floats
from pqpf_core.grids.placing import Placement, place_axes, probe_indices

_METRES = {"m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "km": 1000, "kilometer": 1000, "kilometre": 1000}
_CIRCUMFERENCE_M = 40_000_000
_WKT = ("crs_wkt", "spatial_ref")
_PROJ_TEXT = ("proj4", "proj4_params", "proj4text", "proj4string", "proj")
_EARTH = ("earth_radius", "semi_major_axis", "reference_ellipsoid_name", "horizontal_datum_name")
_USUAL_RADII_M = (6_371_229, 6_371_000, 6_370_000, 6_367_470)
_UNDECIDED_CELLS = 0.5
_DISAGREEING_CELLS = 1


def place_on_mapping(
    mapping: Mapping[str, Any], x: Floats, y: Floats, units: str, stated: tuple[Floats, Floats] | None = None
) -> Placement:
    """`stated` are the file's own latitudes and longitudes at `probe_indices`. Raises `ValueError` if in doubt."""
    candidates = [
        place_axes(crs, *(_in_units_of(crs, axis, units) for axis in (x, y)))
        for crs in _possible_systems(mapping, units)
    ]
    if stated is not None:
        best = min(candidates, key=lambda placement: _cells_from(placement, *stated))
        if (cells := _cells_from(best, *stated)) > _DISAGREEING_CELLS:
            raise ValueError(f"its grid_mapping and its latitudes and longitudes disagree by {cells:.1f} cells")
        return best
    first = candidates[0]
    cells = max(_cells_from(other, *first.grid.position(*_probes_in_grid(first))) for other in candidates)
    if cells > _UNDECIDED_CELLS:
        raise ValueError(
            f"its grid_mapping states no shape of the Earth, which moves its points by {cells:.1f} cells; "
            "add earth_radius, or semi_major_axis and semi_minor_axis"
        )
    return first


def _possible_systems(mapping: Mapping[str, Any], units: str) -> list[pyproj.CRS]:
    """One, unless the mapping leaves out the shape of the Earth."""
    attributes = dict(mapping)
    if any(name in attributes for name in _WKT):
        return [pyproj.CRS.from_cf(attributes)]
    is_lambert = attributes.get("grid_mapping_name") == "lambert_conformal_conic"
    if is_lambert and np.size(parallel := attributes.get("standard_parallel", ())) == 1:
        # pyproj would take a single parallel for the latitude of the origin too.
        attributes["standard_parallel"] = np.repeat(parallel, 2)
    for name in {"false_easting", "false_northing"} & set(attributes):
        # CF gives these in the axes' units. One that would then reach round the Earth can only be in metres.
        if abs(metres := float(attributes[name]) * _METRES.get(units.lower(), 1)) < _CIRCUMFERENCE_M:
            attributes[name] = metres
    if any(name in attributes for name in _EARTH):
        return [pyproj.CRS.from_cf(attributes)]
    if text := next((str(attributes[name]) for name in _PROJ_TEXT if name in attributes), None):
        return [pyproj.CRS(text)]
    on_wgs84 = pyproj.CRS.from_cf(attributes)
    if on_wgs84.is_geographic:
        return [on_wgs84]
    return [on_wgs84, *(pyproj.CRS.from_cf(attributes | {"earth_radius": radius}) for radius in _USUAL_RADII_M)]


def _in_units_of(crs: pyproj.CRS, values: Floats, units: str) -> Floats:
    if crs.is_geographic:
        return values
    if units.lower() not in _METRES:
        raise ValueError(f"its axes are in {units!r}, and must be in m or km")
    return values * _METRES[units.lower()] / crs.axis_info[0].unit_conversion_factor


def _probes_in_grid(placement: Placement) -> tuple[Floats, Floats]:
    """The grid's (row, column) of the points at the file's `probe_indices`."""
    (rows, columns), grid = probe_indices(placement.grid.shape), placement.grid
    return np.arange(float(grid.ny))[placement.rows][rows], np.arange(float(grid.nx))[placement.columns][columns]


def _cells_from(placement: Placement, lat: Floats, lon: Floats) -> float:
    return float(np.abs(np.subtract(placement.grid.locate(lat, lon), _probes_in_grid(placement))).max())
