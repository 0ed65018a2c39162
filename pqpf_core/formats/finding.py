"""Finding the wanted maps in a file of any format, which is recognised by its content."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, TypeVar

from pqpf_core.errors import IncompleteInputError, InputError
from pqpf_core.formats import cf, grib, odim, wrf
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.netcdf import open_file
from pqpf_core.formats.selectors import Selector, Selectors, Variable, parts_of
from pqpf_core.formats.stored import StoredMap, add_up

if TYPE_CHECKING:
    import netCDF4

Part = TypeVar("Part", Selector, Variable)

_ADVICE = "; choose another with `field` in the configuration"
_MOST_NAMES = 12


@dataclass(frozen=True)
class FoundMaps:
    name: str
    """Of the file."""
    maps: list[StoredMap]
    """Never empty."""
    size: int
    """The bytes that the maps keep in memory."""
    cut_short: IncompleteInputError | None = None
    """Set if the file ends in the middle of a further message."""


def find_maps(
    blob: Blob, selectors: Selectors, what: str, *, named_run: datetime | None = None, may_be_growing: bool = False
) -> FoundMaps:
    """Those of the first selector that any fits. `what` names the quantity in errors.

    `named_run` stands in where a NetCDF file states no run.
    """
    if blob.is_netcdf:
        return FoundMaps(blob.name, _netcdf_maps(blob, selectors, what, named_run), len(blob.data))
    parts = [part for each in selectors for part in parts_of(each) if isinstance(part, Selector)]
    contents = grib.Contents(blob, parts, may_be_growing=may_be_growing)
    if not (maps := _first_that_fits(selectors, Selector, contents.messages)):
        raise contents.lacks(what, str(selectors[0]), _ADVICE)
    size = sum(len(message.data) for part in parts for message in contents.messages(part))
    return FoundMaps(blob.name, maps, size, contents.cut_short)


def _netcdf_maps(blob: Blob, selectors: Selectors, what: str, named_run: datetime | None) -> list[StoredMap]:
    with open_file(blob) as file:
        if maps := _first_that_fits(selectors, Variable, lambda wanted: _maps_of(blob, file, wanted, named_run)):
            return maps
        names = odim.quantities(file) if odim.is_odim(file) else cf.names_of_maps(file)
    wanted = next((each for each in selectors if isinstance(parts_of(each)[0], Variable)), None)
    held = ", ".join(names[:_MOST_NAMES]) + (" and more" if len(names) > _MOST_NAMES else "") or "no map"
    lack = f"has no {what} ({wanted})" if wanted else f"is NetCDF or HDF5, but the {what} is chosen by GRIB numbers"
    raise InputError(blob.name, f"{lack}; it holds {held}; name a `variable` in the configuration's `field`")


def _maps_of(blob: Blob, file: netCDF4.Dataset, wanted: Variable, named_run: datetime | None) -> list[StoredMap]:
    if odim.is_odim(file):
        return odim.find_maps(blob, file, wanted)
    if wrf.is_wrf(file):
        return wrf.find_maps(blob, file, wanted, named_run)
    return cf.find_maps(blob, file, wanted, named_run)


def _first_that_fits(
    selectors: Selectors, kind: type[Part], find: Callable[[Part], list[StoredMap] | list[grib.Message]]
) -> list[StoredMap]:
    for selector in selectors:
        parts = [part for part in parts_of(selector) if isinstance(part, kind)]
        if parts and (maps := add_up([find(part) for part in parts])):
            return maps
    return []
