"""The map projections that a grid can be regular on."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pyproj

from pqpf_core.arrays import Floats

NCEP_RADIUS_M = 6_371_229.0


@dataclass(frozen=True)
class Earth:
    major_m: float = NCEP_RADIUS_M
    minor_m: float = NCEP_RADIUS_M


@dataclass(frozen=True)
class LatLon:
    """Plain latitude and longitude; x and y are in degrees."""

    earth: Earth = Earth()


@dataclass(frozen=True)
class RotatedLatLon:
    """Latitude and longitude about a moved pole; x and y are in rotated degrees."""

    south_pole_lat: float
    south_pole_lon: float
    earth: Earth = Earth()


@dataclass(frozen=True)
class Lambert:
    """Lambert conformal conic; x and y are in metres."""

    first_parallel: float
    second_parallel: float
    origin_lat: float
    central_lon: float
    earth: Earth = Earth()


@dataclass(frozen=True)
class PolarStereographic:
    """About the pole on the side of `true_lat`; x and y are in metres."""

    true_lat: float
    central_lon: float
    earth: Earth = Earth()


@dataclass(frozen=True)
class Mercator:
    """True to scale at `true_lat`; x and y are in metres."""

    true_lat: float
    central_lon: float
    earth: Earth = Earth()


@dataclass(frozen=True)
class OtherProjection:
    """Any other that PROJ knows, with x and y in its own units. pqpf reads such a grid, but cannot write it as GRIB."""

    wkt: str
    earth: Earth = Earth()


Projection: TypeAlias = LatLon | RotatedLatLon | Lambert | PolarStereographic | Mercator | OtherProjection


def is_angular(projection: Projection) -> bool:
    """Whether x and y are degrees, so that x wraps at 360."""
    return isinstance(projection, LatLon | RotatedLatLon)


def project(projection: Projection, lat: Floats | float, lon: Floats | float) -> tuple[Floats, Floats]:
    """Geographic degrees to (x, y)."""
    x, y = (lon, lat) if isinstance(projection, LatLon) else _transformer(projection).transform(lon, lat)
    unit = _unit(projection)
    return np.asarray(x, np.float64) / unit, np.asarray(y, np.float64) / unit


def unproject(projection: Projection, x: Floats | float, y: Floats | float) -> tuple[Floats, Floats]:
    """(x, y) to geographic (lat, lon), with longitudes from -180 to 180."""
    unit = _unit(projection)
    lon, lat = x, y
    if not isinstance(projection, LatLon):
        lon, lat = _transformer(projection).transform(x * unit, y * unit, direction="INVERSE")
    return np.asarray(lat, np.float64), (np.asarray(lon, np.float64) + 180) % 360 - 180


def _unit(projection: Projection) -> float:
    """PROJ gives rotated coordinates in radians."""
    return np.pi / 180 if isinstance(projection, RotatedLatLon) else 1.0


@lru_cache(maxsize=32)
def _transformer(projection: Projection) -> pyproj.Transformer:
    """From longitude and latitude."""
    match projection:
        case OtherProjection(wkt):
            # A national grid may lie on a datum of its own, hundreds of metres from the one that models use.
            return pyproj.Transformer.from_crs("EPSG:4326", wkt, always_xy=True)
        case Mercator(lat, lon):
            text = f"merc +lat_ts={lat} +lon_0={lon}"
        case RotatedLatLon(lat, lon):
            text = f"ob_tran +o_proj=longlat +o_lat_p={-lat} +lon_0={lon}"
        case Lambert(first, second, origin, lon):
            text = f"lcc +lat_1={first} +lat_2={second} +lat_0={origin} +lon_0={lon}"
        case PolarStereographic(lat, lon):
            text = f"stere +lat_0={90 if lat >= 0 else -90} +lat_ts={lat} +lon_0={lon}"
    return pyproj.Proj(f"+proj={text} +a={projection.earth.major_m} +b={projection.earth.minor_m}")
