"""Opening NetCDF from bytes, and finding the grid that its coordinates describe."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from pyproj.exceptions import ProjError

from pqpf_core.arrays import Floats
from pqpf_core.errors import IncompleteInputError, InputError
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.limits import check_grid_points
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import LatLon

if TYPE_CHECKING:
    import netCDF4
    import xarray as xr

LOCK = threading.RLock()
"""The HDF5 library under netCDF4 is not safe across threads."""

LATITUDE_NAMES = ("latitude", "lat", "lats", "XLAT", "XLAT_M")
LONGITUDE_NAMES = ("longitude", "lon", "lons", "XLONG", "XLONG_M")


@contextmanager
def open_netcdf(blob: Blob) -> Iterator[xr.Dataset]:
    """A lazy dataset."""
    import xarray as xr

    with open_file(blob) as file:
        store = xr.backends.NetCDF4DataStore(file)
        yield xr.open_dataset(store, decode_timedelta=False, create_default_indexes=False)


@contextmanager
def open_file(blob: Blob) -> Iterator[netCDF4.Dataset]:
    """NetCDF, or plain HDF5. Opened from memory, a file that is cut short fails instead of reading as zeros.

    A `ValueError` in the block is blamed on the file.
    """
    # Imported late, as is xarray: they take a second, which a site without NetCDF should not pay at every start.
    import netCDF4

    try:
        with LOCK, netCDF4.Dataset("input.nc", memory=blob.data) as file:
            yield file
    except ProjError as error:
        raise InputError(blob.name, f"has a projection that cannot be used: {error}") from None
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise IncompleteInputError(blob.name, f"is a cut-short or damaged NetCDF file ({cause})") from None
    except (ValueError, TypeError, OverflowError, LookupError, AttributeError) as error:
        raise InputError(blob.name, f"is NetCDF that cannot be understood: {error}") from None


def read_array(name: str, stored: netCDF4.Variable, index: Any = Ellipsis) -> Floats:
    """Unpacked, in float64, with NaN for whatever is marked as missing. Refuses a part that is too large to read."""
    chosen = np.broadcast_to(False, stored.shape)[index]
    check_grid_points(name, int(chosen.size))
    values = np.ma.filled(np.ma.asarray(stored[index], np.float64), np.nan)
    return np.where(np.abs(values) < 1e30, values, np.nan)


def packing_step(stored: netCDF4.Variable) -> float:
    """In the variable's units; 0 for floats."""
    return abs(float(getattr(stored, "scale_factor", 1))) if stored.dtype.kind in "iu" else 0.0


def variable(name: str, dataset: xr.Dataset, aliases: tuple[str, ...]) -> xr.DataArray:
    """The first variable present of those that the same quantity goes by."""
    for alias in aliases:
        if alias in dataset.variables:
            found = dataset[alias]
            check_grid_points(name, int(np.prod(sorted(found.shape)[-2:], dtype=object)))
            return found
    held = ", ".join(map(str, dataset.variables)) or "nothing"
    raise InputError(name, f"has no variable {aliases[0]!r}; it holds {held}")


def coordinates(name: str, dataset: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Latitude and longitude, by their usual names or else by their standard names."""

    def find(aliases: tuple[str, ...]) -> xr.DataArray:
        marked = (str(key) for key, each in dataset.variables.items() if each.attrs.get("standard_name") == aliases[0])
        return variable(name, dataset, (*aliases, *marked))

    return find(LATITUDE_NAMES), find(LONGITUDE_NAMES)


def read_values(array: xr.DataArray, dims: tuple[object, ...]) -> Floats:
    """A two-dimensional slice as float32 in the order of `dims`, NaN where nothing was written."""
    spare = [dim for dim in array.dims if dim not in dims]
    if any(array.sizes[dim] != 1 for dim in spare):
        raise ValueError(f"{array.name} has dimensions {array.dims}, more than one map")
    values = array.squeeze(spare).transpose(*dims).to_numpy().astype(np.float32)
    return np.where(np.abs(values) < 1e30, values, np.float32("nan"))


def on_latlon_grid(name: str, values: Floats, lat: Floats, lon: Floats) -> tuple[Floats, Grid]:
    """Put (lat, lon) values with evenly spaced axes, in any order, on a south-to-north grid."""
    east, columns = np.unique(lon.astype(np.float64) % 360, return_index=True)
    if min(lat.size, east.size) < 2:
        raise InputError(name, f"has only {lat.size} x {east.size} points")
    # The west edge lies after the widest gap, wherever the file put its seam.
    gaps = np.diff(east, prepend=east[-1] - 360)
    first = int(gaps.argmax()) if gaps.max() > 1.5 * gaps.min() else 0
    east, columns = np.unwrap(np.roll(east, -first), period=360), np.roll(columns, -first)
    rows = lat.argsort()
    north = lat[rows].astype(np.float64)
    dy, dx = ((axis[-1] - axis[0]) / (axis.size - 1) for axis in (north, east))
    grid = Grid(LatLon(), north.size, east.size, float(east[0]), float(north[0]), float(dx), float(dy))
    if not (np.abs(grid.y - north).max() < dy / 20 and np.abs(grid.x - east).max() < dx / 20):
        raise InputError(name, "its latitudes or longitudes are not evenly spaced")
    return values[np.ix_(rows, columns)], grid
