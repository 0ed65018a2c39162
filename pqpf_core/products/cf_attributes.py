"""How a product's variables and grid are named and described, in xarray, NetCDF and Zarr alike."""

from typing import Any

from pqpf_core.grids import projections
from pqpf_core.grids.projections import Projection
from pqpf_core.windows import describe_period

VARIABLES = {
    "probability": ("probability", "threshold", "%", "probability that the {} precipitation reaches the threshold"),
    "percentile": ("amount", "percentile", "mm", "percentile of the {} precipitation"),
    "mean": ("mean_amount", None, "mm", "mean of the {} precipitation"),
}
"""For each kind of layer: the variable, its own dimension, its units and its long name."""

LEVEL_UNITS = {"threshold": "mm", "percentile": "%"}
POSITIONS = {
    "latitude": {"units": "degrees_north", "standard_name": "latitude"},
    "longitude": {"units": "degrees_east", "standard_name": "longitude"},
}
TIME_UNITS = {"units": "hours since 1970-01-01 00:00:00", "calendar": "standard"}


def variable_attributes(kind: str, period_hours: int) -> dict[str, str]:
    _, _, units, long_name = VARIABLES[kind]
    return {"units": units, "long_name": long_name.format("hour's" if period_hours == 1 else f"{period_hours} hours'")}


def lead_attributes(period_hours: int) -> dict[str, str]:
    return {"long_name": f"hours from the run to the end of the {describe_period(period_hours)}"}


def period_attribute(period_hours: int) -> dict[str, int]:
    """Only totals have it."""
    return {} if period_hours == 1 else {"period_hours": period_hours}


def axis_attributes(projection: Projection) -> dict[str, dict[str, str]]:
    """For x and for y."""
    return {
        axis: {"standard_name": name, "units": units, "axis": axis.upper()}
        for axis, (name, units) in zip("xy", _axes(projection), strict=True)
    }


def _axes(projection: Projection) -> tuple[tuple[str, str], ...]:
    match projection:
        case projections.LatLon():
            return ("longitude", "degrees_east"), ("latitude", "degrees_north")
        case projections.RotatedLatLon():
            return ("grid_longitude", "degrees"), ("grid_latitude", "degrees")
    return ("projection_x_coordinate", "m"), ("projection_y_coordinate", "m")


def grid_mapping(projection: Projection) -> dict[str, Any]:
    major, minor = projection.earth.major_m, projection.earth.minor_m
    earth = {"earth_radius": major} if major == minor else {"semi_major_axis": major, "semi_minor_axis": minor}
    origin = {"false_easting": 0.0, "false_northing": 0.0}
    own: dict[str, Any] = {"grid_mapping_name": "latitude_longitude"}
    match projection:
        case projections.RotatedLatLon(lat, lon):
            own = {
                "grid_mapping_name": "rotated_latitude_longitude",
                "grid_north_pole_latitude": -lat,
                "grid_north_pole_longitude": _east(lon + 180),
            }
        case projections.Lambert(first, second, origin_lat, lon):
            own = origin | {
                "grid_mapping_name": "lambert_conformal_conic",
                "standard_parallel": [first, second],
                "latitude_of_projection_origin": origin_lat,
                "longitude_of_central_meridian": _east(lon),
            }
        case projections.PolarStereographic(lat, lon):
            own = origin | {
                "grid_mapping_name": "polar_stereographic",
                "standard_parallel": lat,
                "latitude_of_projection_origin": 90.0 if lat >= 0 else -90.0,
                "straight_vertical_longitude_from_pole": _east(lon),
            }
        case projections.Mercator(lat, lon):
            own = origin | {
                "grid_mapping_name": "mercator",
                "standard_parallel": lat,
                "longitude_of_projection_origin": _east(lon),
            }
    return own | earth


def _east(longitude: float) -> float:
    return (longitude + 180) % 360 - 180
