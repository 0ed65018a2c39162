"""Finding the wanted maps in a file of any format, which is recognised by its content."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from pqpf_core.errors import IncompleteInputError
from pqpf_core.formats import cf, grib, odim, wrf
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.netcdf import NetcdfMap, lacks, read_netcdf
from pqpf_core.formats.selectors import Quantity, Selector, Selectors, Variable, parts_of
from pqpf_core.formats.stored import StoredMap, SummedMap, add_up

if TYPE_CHECKING:
    import netCDF4

Part = TypeVar("Part", Selector, Variable)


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
    blob: Blob,
    selectors: Selectors,
    quantity: Quantity,
    *,
    named_run: datetime | None = None,
    may_be_growing: bool = False,
) -> FoundMaps:
    """Those of the first selector that any fits. `named_run` stands in where a NetCDF file states no run."""
    if blob.is_netcdf:
        maps = read_netcdf(blob, partial(_netcdf_maps, blob.name, selectors, quantity, named_run))
        return FoundMaps(blob.name, [_in_file(blob, each) for each in maps], len(blob.data))
    parts = [part for each in selectors for part in parts_of(each) if isinstance(part, Selector)]
    contents = grib.Contents(blob, parts, may_be_growing=may_be_growing)
    if not (maps := _first_that_fits(selectors, Selector, contents.messages)):
        advice = f"; choose another with `{quantity.key}` in the configuration"
        raise contents.lacks(quantity.name, str(selectors[0]), advice)
    size = sum(len(message.data) for part in parts for message in contents.messages(part))
    return FoundMaps(blob.name, maps, size, contents.cut_short)


def _netcdf_maps(
    name: str, selectors: Selectors, quantity: Quantity, named_run: datetime | None, file: netCDF4.Dataset
) -> list[StoredMap]:
    def find(wanted: Variable) -> list[NetcdfMap]:
        if odim.is_odim(file):
            return odim.find_maps(name, file, wanted)
        if wrf.is_wrf(file):
            return wrf.find_maps(name, file, wanted, named_run)
        return cf.find_maps(name, file, wanted, quantity, named_run)

    if maps := _first_that_fits(selectors, Variable, find):
        return maps
    wanted = next((each for each in selectors if isinstance(parts_of(each)[0], Variable)), None)
    held = odim.quantities(file) if odim.is_odim(file) else cf.names_of_maps(file)
    raise lacks(name, quantity, str(wanted or "chosen by GRIB numbers, which NetCDF and HDF5 lack"), held)


def _in_file(blob: Blob, found: StoredMap) -> StoredMap:
    if isinstance(found, SummedMap):
        return replace(found, parts=tuple(tuple(_in_file(blob, each) for each in part) for part in found.parts))
    assert isinstance(found, NetcdfMap)
    return replace(found, blob=blob)


def _first_that_fits(
    selectors: Selectors, kind: type[Part], find: Callable[[Part], Sequence[StoredMap]]
) -> list[StoredMap]:
    for selector in selectors:
        parts = [part for part in parts_of(selector) if isinstance(part, kind)]
        if parts and (maps := add_up([find(part) for part in parts])):
            return maps
    return []
