"""Grids to and from GRIB keys, and stored values into south-to-north order."""

from dataclasses import dataclass

import numpy as np
from pyproj.exceptions import ProjError

from pqpf_core.arrays import Floats
from pqpf_core.errors import ConfigError, InputError
from pqpf_core.formats.handle import Handle
from pqpf_core.formats.limits import check_grid_points
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import (
    Earth,
    Lambert,
    LatLon,
    Mercator,
    PolarStereographic,
    Projection,
    RotatedLatLon,
    project,
)

_SOUTH_POLE_FLAG = 128
_NCEP = 7
GRID_KINDS = "Lambert, polar stereographic, Mercator, latitude-longitude or rotated"
_EARTH_CODES = {Earth(6_367_470.0, 6_367_470.0): 0, Earth(): 6}


@dataclass(frozen=True)
class Scanning:
    """GRIB flag table 3.4: the order in which a message stores its points."""

    mode: int

    @property
    def westward(self) -> bool:
        return bool(self.mode & 128)

    @property
    def southward(self) -> bool:
        return not self.mode & 64

    def arrange(self, stored: Floats, shape: tuple[int, int]) -> Floats:
        by_column, alternating = self.mode & 32, self.mode & 16
        lines = stored.reshape(shape[::-1] if by_column else shape)
        if alternating:
            lines = lines.copy()
            lines[1::2] = lines[1::2, ::-1]
        rows = lines.T if by_column else lines
        return np.ascontiguousarray(rows[:: -1 if self.southward else 1, :: -1 if self.westward else 1])


def read_grid(name: str, handle: Handle) -> tuple[Grid, Scanning]:
    kind = handle.text("gridType")
    if kind not in ("regular_ll", "rotated_ll", "lambert", "lambert_lam", "polar_stereographic", "mercator"):
        raise InputError(name, f"is on a {kind} grid; use {GRID_KINDS}")
    ny, nx = handle.integer("Nj"), handle.integer("Ni")
    points = handle.integer("numberOfDataPoints")
    check_grid_points(name, max(ny * nx, points, handle.integer("numberOfValues")))
    if ny * nx != points or min(ny, nx) < 2:
        raise InputError(name, f"is damaged: {points:,} points on a grid of {ny} x {nx}")
    scanning = Scanning(handle.integer("scanningMode"))
    if scanning.mode & 15:
        raise InputError(name, f"is on a staggered grid (scanning mode {scanning.mode}); regrid it")
    try:
        place = _angular_axes if kind.endswith("_ll") else _projected_axes
        projection = _projection(handle, kind)
        x, y, dx, dy = place(handle, projection, scanning)
        if not (np.isfinite([x, y]).all() and dx > 0 and dy > 0):
            raise ValueError("its first point or its spacing is impossible")
    except (ValueError, ProjError) as error:
        raise InputError(name, f"has a grid definition that cannot be used: {error}") from None
    x0, y0 = x - scanning.westward * dx * (nx - 1), y - scanning.southward * dy * (ny - 1)
    if kind.endswith("_ll"):
        x0, y0 = round(x0, 6) % 360, round(y0, 6)
    return Grid(projection, ny, nx, x0, y0, dx, dy), scanning


def _projection(handle: Handle, kind: str) -> Projection:
    earth = _earth(handle)
    if kind == "regular_ll":
        return LatLon(earth)
    if kind == "rotated_ll":
        if handle.number("angleOfRotationInDegrees"):
            raise ValueError("a rotation about the new pole is not supported")
        pole = (handle.number(f"{axis}OfSouthernPoleInDegrees") for axis in ("latitude", "longitude"))
        return RotatedLatLon(next(pole), next(pole) % 360, earth)
    if kind == "mercator":
        if handle.integer("edition") == 2 and handle.number("orientationOfTheGridInDegrees") % 360:
            raise ValueError("a turned Mercator grid is not supported")
        # GRIB states no central meridian. Any will do from which the grid does not reach the far side.
        first_lon = round(_point(handle, "First")[1])
        central_lon = first_lon + (-170 if Scanning(handle.integer("scanningMode")).westward else 170)
        return Mercator(handle.number("LaDInDegrees"), central_lon % 360, earth)
    if kind in ("lambert", "lambert_lam"):
        first, second, origin, lon = (handle.number(f"{k}InDegrees") for k in ("Latin1", "Latin2", "LaD", "LoV"))
        return Lambert(first, second, origin, lon % 360, earth)
    side = -1 if handle.integer("projectionCentreFlag") & _SOUTH_POLE_FLAG else 1
    lon = handle.number("orientationOfTheGridInDegrees")
    return PolarStereographic(side * abs(handle.number("LaDInDegrees")), lon % 360, earth)


def _earth(handle: Handle) -> Earth:
    if handle.integer("earthIsOblate"):
        return Earth(handle.number("earthMajorAxisInMetres"), handle.number("earthMinorAxisInMetres"))
    # GRIB1 cannot state a radius. NCEP's GRIB2 files of the same grids state this one.
    is_old_ncep = handle.integer("edition") == 1 and handle.integer("centre") == _NCEP
    radius = 6_371_200.0 if is_old_ncep else handle.number("radius")
    return Earth(radius, radius)


def _point(handle: Handle, which: str) -> tuple[float, float]:
    lat, lon = (handle.number(f"{axis}Of{which}GridPointInDegrees") for axis in ("latitude", "longitude"))
    return lat, lon


def _projected_axes(handle: Handle, projection: Projection, _: Scanning) -> tuple[float, float, float, float]:
    lat, lon = _point(handle, "First")
    x, y = project(projection, lat, round(lon % 360, 6))
    dx, dy = ("DiInMetres", "DjInMetres") if isinstance(projection, Mercator) else ("DxInMetres", "DyInMetres")
    return float(x), float(y), handle.number(dx), handle.number(dy)


def _angular_axes(handle: Handle, _: Projection, scanning: Scanning) -> tuple[float, float, float, float]:
    """Spacing comes from the corners, since a rounded increment adds up along a row."""
    (lat, lon), (last_lat, last_lon) = _point(handle, "First"), _point(handle, "Last")
    width = (lon - last_lon if scanning.westward else last_lon - lon) % 360 or 360.0
    height = lat - last_lat if scanning.southward else last_lat - lat
    dx, dy = round(width, 6) / (handle.integer("Ni") - 1), round(height, 6) / (handle.integer("Nj") - 1)
    for axis, spacing in (("i", dx), ("j", dy)):
        if handle.has(f"{axis}DirectionIncrement"):
            stated = handle.number(f"{axis}DirectionIncrementInDegrees")
            if abs(stated - spacing) > 0.001 + spacing / 100:
                raise ValueError(f"its corners imply steps of {spacing:g} degrees, but it states {stated:g}")
    return lon, lat, dx, dy


def grid_keys(grid: Grid) -> dict[str, int]:
    """GRIB2 section 3 for a grid stored south to north and west to east."""
    projection = grid.projection
    match projection:
        case LatLon():
            template, keys = 0, _angular_keys(grid)
        case RotatedLatLon(lat, lon):
            template, keys = 1, _angular_keys(grid)
            keys |= {"latitudeOfSouthernPole": _micro(lat), "longitudeOfSouthernPole": _micro_east(lon)}
        case PolarStereographic(lat, lon):
            template, keys = 20, _projected_keys(grid, southern=lat < 0)
            keys |= {"LaD": _micro(lat), "orientationOfTheGrid": _micro_east(lon)}
        case Lambert(first, second, origin, lon):
            template, keys = 30, _projected_keys(grid, southern=first < 0)
            keys |= {"Latin1": _micro(first), "Latin2": _micro(second), "LaD": _micro(origin)}
            keys |= {"LoV": _micro_east(lon), "latitudeOfSouthernPole": _micro(-90), "longitudeOfSouthernPole": 0}
        case Mercator(lat):
            template, keys = 10, _mercator_keys(grid) | {"LaD": _micro(lat)}
        case _:
            raise ConfigError(f"a product cannot be written as GRIB2 on this grid ({grid}); regrid it to {GRID_KINDS}")
    return {
        "gridDefinitionTemplateNumber": template,
        **_earth_keys(projection.earth),
        "numberOfDataPoints": grid.ny * grid.nx,
        "Ni": grid.nx,
        "Nj": grid.ny,
        "resolutionAndComponentFlags": 48,
        "scanningMode": 64,
        **keys,
    }


def _earth_keys(earth: Earth) -> dict[str, int]:
    if earth in _EARTH_CODES:
        return {"shapeOfTheEarth": _EARTH_CODES[earth]}
    spherical = earth.major_m == earth.minor_m
    lengths = {"EarthMajorAxis": earth.major_m, "EarthMinorAxis": earth.minor_m}
    keys = {"shapeOfTheEarth": 1 if spherical else 7}
    for length, metres in ({"RadiusOfSphericalEarth": earth.major_m} if spherical else lengths).items():
        keys |= {f"scaleFactorOf{length}": 2, f"scaledValueOf{length}": round(metres * 100)}
    return keys


def _angular_keys(grid: Grid) -> dict[str, int]:
    return {
        "latitudeOfFirstGridPoint": _micro(grid.y0),
        "longitudeOfFirstGridPoint": _micro_east(grid.x0),
        "latitudeOfLastGridPoint": _micro(grid.y[-1]),
        "longitudeOfLastGridPoint": _micro_east(grid.x[-1]),
        "iDirectionIncrement": _micro(grid.dx),
        "jDirectionIncrement": _micro(grid.dy),
    }


def _projected_keys(grid: Grid, *, southern: bool) -> dict[str, int]:
    lat, lon = grid.position(0, 0)
    return {
        "latitudeOfFirstGridPoint": _micro(float(lat)),
        "longitudeOfFirstGridPoint": _micro_east(float(lon)),
        "Dx": round(grid.dx * 1000),
        "Dy": round(grid.dy * 1000),
        "projectionCentreFlag": _SOUTH_POLE_FLAG * southern,
    }


def _mercator_keys(grid: Grid) -> dict[str, int]:
    keys = {"Di": round(grid.dx * 1000), "Dj": round(grid.dy * 1000), "orientationOfTheGrid": 0}
    for which, (lat, lon) in (("First", grid.position(0, 0)), ("Last", grid.position(grid.ny - 1, grid.nx - 1))):
        keys[f"latitudeOf{which}GridPoint"] = _micro(float(lat))
        keys[f"longitudeOf{which}GridPoint"] = _micro_east(float(lon))
    return keys


def _micro(degrees: float) -> int:
    return round(degrees * 1e6)


def _micro_east(lon: float) -> int:
    return _micro(lon) % 360_000_000
