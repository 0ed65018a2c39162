"""Finding the south-to-north grid on which a file's points lie, whatever order the file has them in."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pyproj

from pqpf_core.arrays import Floats, Integers
from pqpf_core.grids import projections
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import Earth, Projection, is_angular, project


@dataclass(frozen=True)
class Placement:
    """A grid, and the file's rows and columns that make it up."""

    grid: Grid
    rows: slice
    columns: slice
    first_column: int = 0
    """Where the file has its longitudes sorted across a seam, the columns before this one belong at the end."""

    def arrange(self, stored: Floats) -> Floats:
        joined = np.roll(stored, -self.first_column, axis=1) if self.first_column else stored
        return np.ascontiguousarray(joined[self.rows, self.columns])


def first_column_after_seam(lon: Floats) -> int:
    """Longitudes from 10 W to 10 E, once sorted, run from 0 to 10 and then from 350. Without such a jump, 0."""
    steps = (lon - np.roll(lon, 1) + 180) % 360 - 180
    usual = np.median(steps)
    jumps = np.flatnonzero(np.abs(steps - usual) > abs(usual) / 2)
    is_even_elsewhere = len(jumps) == 1 and abs(usual) > 0 and np.allclose(np.delete(steps, jumps), usual, rtol=0.1)
    return int(jumps[0]) if is_even_elsewhere else 0


def probe_indices(shape: tuple[int, ...]) -> tuple[Integers, Integers]:
    """(row, column) of a 5 x 5 sample of a file's points, corners included."""
    rows, columns = np.meshgrid(*(np.linspace(0, n - 1, 5).round().astype(int) for n in shape), indexing="ij")
    return rows, columns


def place(projection: Projection, shape: tuple[int, int], lat: Floats, lon: Floats) -> Placement:
    """From the positions at `probe_indices`. Raises `ValueError` unless they are evenly spaced on the projection."""
    if isinstance(projection, projections.Mercator) and np.isfinite(lon[2, 2]):
        # The central meridian moves no point, and the grid must not reach round to the far side of it.
        projection = replace(projection, central_lon=round(float(lon[2, 2])) % 360)
    (ny, nx), (x, y) = shape, project(projection, lat, lon)
    if min(shape) < 2 or not np.isfinite([x, y]).all():
        raise ValueError(f"its {ny} x {nx} points have no usable positions")
    if is_angular(projection):
        x = np.unwrap(np.unwrap(x, period=360, axis=1), period=360, axis=0)
    rows, columns = probe_indices(shape)
    (dx, x0), (dy, y0) = np.polyfit(columns.ravel(), x.ravel(), 1), np.polyfit(rows.ravel(), y.ravel(), 1)
    is_even = (np.abs(x0 + dx * columns - x) < abs(dx) / 10) & (np.abs(y0 + dy * rows - y) < abs(dy) / 10)
    if not is_even.all():
        raise ValueError(f"its points are not evenly spaced on its {type(projection).__name__} projection")
    west, south = float(min(x0, x0 + dx * (nx - 1))), float(min(y0, y0 + dy * (ny - 1)))
    # As finely as GRIB2 stores them: in millionths of a degree, or in millimetres.
    decimals = 6 if is_angular(projection) else 3
    west = west % 360 if is_angular(projection) else west
    steps = (round(float(abs(step)), decimals + 3) for step in (dx, dy))
    grid = Grid(projection, ny, nx, round(west, decimals), round(south, decimals), *steps)
    return Placement(grid, slice(None, None, 1 if dy > 0 else -1), slice(None, None, 1 if dx > 0 else -1))


def place_axes(crs: pyproj.CRS, x: Floats, y: Floats) -> Placement:
    """`x` and `y` are in the units of the coordinate system."""
    for axis in (np.unwrap(x, period=360) if crs.is_geographic else x, y):
        if axis.size < 2 or not np.allclose(axis, np.linspace(axis[0], axis[-1], axis.size), 0, _tenth_step(axis)):
            raise ValueError("its axes are not evenly spaced")
    projection, (rows, columns) = projection_of(crs), probe_indices((y.size, x.size))
    lat, lon = projections.unproject(projections.OtherProjection(crs.to_wkt()), x[columns], y[rows])
    return place(projection, (y.size, x.size), lat, lon)


def projection_of(crs: pyproj.CRS) -> Projection:
    """One that GRIB can state, if there is one on which the same points are evenly spaced."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        terms = crs.to_dict()
    other = projections.OtherProjection(crs.to_wkt())
    if crs.ellipsoid is None or "pm" in terms:
        return other
    earth = Earth(crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre)
    lon = terms.get("lon_0", 0) % 360
    match terms:
        case {"proj": "longlat"}:
            return projections.LatLon(earth)
        case {"proj": "ob_tran", "o_lat_p": pole_lat}:
            return projections.RotatedLatLon(-pole_lat, lon, earth)
        case {"proj": "lcc", "lat_1": first}:
            return projections.Lambert(first, terms.get("lat_2", first), first, lon, earth)
        case {"proj": "stere", "lat_0": 90 | -90 as pole_lat}:
            return projections.PolarStereographic(terms.get("lat_ts", pole_lat), lon, earth)
        case {"proj": "merc"}:
            return projections.Mercator(terms.get("lat_ts", 0), lon, earth)
    return other


def _tenth_step(axis: Floats) -> float:
    return float(abs(axis[-1] - axis[0])) / (axis.size - 1) / 10
