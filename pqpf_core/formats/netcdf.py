"""Opening NetCDF from bytes, and reading its variables. Each is measured before it is read."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pyproj.exceptions import ProjError

from pqpf_core.arrays import Floats, Mask
from pqpf_core.errors import FieldAbsentError, IncompleteInputError, InputError
from pqpf_core.field import Field
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.limits import check_chunk, check_grid_points, check_map_shape
from pqpf_core.formats.reader_process import read_apart
from pqpf_core.formats.selectors import Quantity
from pqpf_core.formats.stored import StoredMap
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import LatLon

if TYPE_CHECKING:
    import netCDF4
    import xarray as xr

LOCK = threading.RLock()
"""The HDF5 library under netCDF4 is not safe across threads."""

LATITUDE_NAMES = ("latitude", "lat", "lats", "XLAT", "XLAT_M")
LONGITUDE_NAMES = ("longitude", "lon", "lons", "XLONG", "XLONG_M")
_MOST_NAMES = 12
_LIMITS = ("valid_range", "valid_min", "valid_max")
_USUAL_FLAGS = (9999, 29999)
_SPARE_CODES = 6
"""So many of an integer type's highest values may be flags."""

Result = TypeVar("Result")


@dataclass(frozen=True)
class NetcdfMap(StoredMap):
    grid: Grid
    read: Callable[[netCDF4.Dataset], tuple[Floats, float]] = field(repr=False)
    """Gives the values, and the step in which they are stored."""
    blob: Blob | None = field(default=None, repr=False)
    """None while the map is on its way from the reader's process, which need not send the file back."""

    def decode(self) -> Field:
        assert self.blob is not None
        values, precision = read_netcdf(self.blob, self.read)
        return Field(values, self.grid, self.init_time, self.valid_time, precision, self.name)


def read_netcdf(blob: Blob, read: Callable[[netCDF4.Dataset], Result]) -> Result:
    """The one way to open NetCDF, or plain HDF5. A `ValueError` of `read` is blamed on the file."""
    return read_apart(blob, partial(_open_and_read, read))


def _open_and_read(read: Callable[[netCDF4.Dataset], Result], blob: Blob) -> Result:
    """Opened from memory, a file that is cut short fails instead of reading as zeros."""
    # Imported late, as is xarray: they take a second, which a site without NetCDF should not pay at every start.
    import netCDF4

    try:
        with LOCK, netCDF4.Dataset("input.nc", memory=blob.data) as file:
            for each in file.variables.values():
                measure_chunks(blob.name, each)
            return read(file)
    except ProjError as error:
        raise InputError(blob.name, f"has a projection that cannot be used: {error}") from None
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise IncompleteInputError(blob.name, f"is a cut-short or damaged NetCDF file ({cause})") from None
    except (ValueError, TypeError, OverflowError, LookupError, AttributeError) as error:
        raise InputError(blob.name, f"is NetCDF that cannot be understood: {error}") from None


def as_dataset(file: netCDF4.Dataset) -> xr.Dataset:
    """Lazy, and with its times left as numbers."""
    import xarray as xr

    store = xr.backends.NetCDF4DataStore(file)
    return xr.open_dataset(store, decode_times=False, decode_timedelta=False, create_default_indexes=False)


def attribute(stored: netCDF4.Variable, name: str) -> str:
    """Empty if it is absent."""
    return str(getattr(stored, name, "")).strip()


def lacks(name: str, quantity: Quantity, wanted: str, held: Sequence[str]) -> FieldAbsentError:
    names = ", ".join(held[:_MOST_NAMES]) + (" and more" if len(held) > _MOST_NAMES else "") or "no map"
    advice = f"name a `variable` in the configuration's `{quantity.key}`"
    return FieldAbsentError(name, f"has no {quantity.name} ({wanted}); it holds {names}; {advice}")


def measure_chunks(name: str, stored: netCDF4.Variable) -> None:
    if isinstance(chunk := stored.chunking(), list):
        check_chunk(name, stored.name, math.prod(chunk) * np.dtype(stored.dtype).itemsize)


def read_array(name: str, stored: netCDF4.Variable, index: Any = Ellipsis) -> Floats:
    """Unpacked, in float64, with NaN for whatever is marked as missing. Refuses a part that is too large to read."""
    check_grid_points(name, int(np.broadcast_to(False, stored.shape)[index].size))
    if np.dtype(stored.dtype).kind not in "iuf":
        raise ValueError(f"{stored.name} does not hold numbers")
    if _has_unpacked_range(stored):
        return _read_within_unpacked_range(stored, index)
    values = np.ma.filled(np.ma.asarray(stored[index], np.float64), np.nan)
    return np.where(np.abs(values) < 1e30, values, np.nan)


def refuse_doubtful_range(stored: netCDF4.Variable, index: Any, least_limit: float) -> None:
    """Whole numbers limit the packed values. If that hides amounts under `least_limit`, they may mean unpacked ones."""
    highest = _valid_range(stored)[1]
    if not _is_packed(stored) or _has_unpacked_range(stored) or _unpacked(stored, highest) >= least_limit:
        return
    packed = _packed_values(stored, index)
    if ((packed > highest) & (_unpacked(stored, packed) <= highest) & ~_may_be_flag(stored, packed)).any():
        raise ValueError(
            f"{stored.name}:valid_range or valid_max would hide all over {_unpacked(stored, highest):g}; "
            "if it is in unpacked units, remove it or store it as floating-point numbers"
        )


def _is_packed(stored: netCDF4.Variable) -> bool:
    return stored.dtype.kind in "iu" and not {"scale_factor", "add_offset"}.isdisjoint(stored.ncattrs())


def _has_unpacked_range(stored: netCDF4.Variable) -> bool:
    """Floating-point limits of packed values are in unpacked units, which netCDF4 does not know.

    The exception is a limit that no unpacked value could reach, and that is of a size for the packed type.
    """
    limits = [np.asarray(getattr(stored, name)) for name in _LIMITS if name in stored.ncattrs()]
    if not (_is_packed(stored) and limits and all(limit.dtype.kind == "f" for limit in limits)):
        return False
    highest, largest_packed = _valid_range(stored)[1], np.iinfo(stored.dtype).max
    return not (largest_packed / 8 <= highest <= largest_packed and highest > _unpacked(stored, largest_packed))


def _valid_range(stored: netCDF4.Variable) -> tuple[float, float]:
    apart = getattr(stored, "valid_min", -np.inf), getattr(stored, "valid_max", np.inf)
    lowest, highest = map(float, getattr(stored, "valid_range", apart))
    return lowest, highest


def _read_within_unpacked_range(stored: netCDF4.Variable, index: Any) -> Floats:
    """A flag stays missing if the range could have been meant to leave it out."""
    packed, (lowest, highest) = _packed_values(stored, index), _valid_range(stored)
    values, slack = _unpacked(stored, packed), packing_step(stored) / 2
    is_flag = (packed > highest) & _may_be_flag(stored, packed)
    return np.where((lowest - slack <= values) & (values <= highest + slack) & ~is_flag, values, np.nan)


def _may_be_flag(stored: netCDF4.Variable, packed: Floats) -> Mask:
    return (packed > np.iinfo(stored.dtype).max - _SPARE_CODES) | np.isin(packed, _USUAL_FLAGS)


def _packed_values(stored: netCDF4.Variable, index: Any) -> Floats:
    """As they are stored, with NaN for the fill values."""
    import netCDF4

    stored.set_auto_maskandscale(False)
    packed = np.asarray(stored[index])
    stored.set_auto_maskandscale(True)
    default_fill = [netCDF4.default_fillvals[stored.dtype.str[1:]]] if stored.dtype.itemsize > 1 else []
    fills = np.append(getattr(stored, "_FillValue", default_fill), getattr(stored, "missing_value", []))
    is_fill = np.isin(packed, fills)
    if attribute(stored, "_Unsigned").lower() == "true":
        packed = packed.view(packed.dtype.str.replace("i", "u"))
    return np.where(is_fill, np.nan, packed)


def _unpacked(stored: netCDF4.Variable, packed: Any) -> Any:
    return packed * float(getattr(stored, "scale_factor", 1)) + float(getattr(stored, "add_offset", 0))


def packing_step(stored: netCDF4.Variable) -> float:
    """In the variable's units; 0 for floats."""
    return abs(float(getattr(stored, "scale_factor", 1))) if stored.dtype.kind in "iu" else 0.0


def variable(name: str, dataset: xr.Dataset, aliases: tuple[str, ...]) -> xr.DataArray:
    """The first variable present of those that the same quantity goes by."""
    for alias in aliases:
        if alias in dataset.variables:
            found = dataset[alias]
            check_map_shape(name, sorted(found.shape)[-2:])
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
