"""Accumulated precipitation in a radar composite in ODIM HDF5, the format of Europe's weather radars."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError
from pqpf_core.formats.limits import check_map_shape
from pqpf_core.formats.netcdf import NetcdfMap, measure_chunks
from pqpf_core.formats.selectors import Variable
from pqpf_core.formats.stored import Period
from pqpf_core.grids.placing import Placement, place_axes
from pqpf_core.grids.projections import OtherProjection, project

if TYPE_CHECKING:
    import netCDF4

_ACCUMULATION = "ACRR"


def is_odim(file: netCDF4.Dataset) -> bool:
    return {"what", "where"} <= set(file.groups)


def quantities(file: netCDF4.Dataset) -> list[str]:
    return [str(_attributes(group, "what").get("quantity")) for group in _data_groups(file)]


def find_maps(name: str, file: netCDF4.Dataset, wanted: Variable) -> list[NetcdfMap]:
    """A variable's name is taken as an ODIM quantity."""
    if (kind := _attributes(file, "what").get("object")) not in ("COMP", "IMAGE"):
        raise InputError(name, f"is an ODIM file of kind {kind}, and not a composite")
    maps = []
    for group in _data_groups(file):
        what = _attributes(group, "what")
        if what.get("quantity") != (wanted.name or _ACCUMULATION):
            continue
        check_map_shape(name, group["data"].shape)
        measure_chunks(name, group["data"])
        start, end = _time(what, "start"), _time(what, "end") or _time(what, "")
        if end is None:
            raise ValueError("it states no time")
        # Some producers repeat the end as the start, which says nothing about the period.
        period = Period(end - start, what["quantity"] == _ACCUMULATION) if start and start < end else Period()
        placement = _placement(_attributes(group, "where"), group["data"].shape)
        read = partial(_read, name, f"{group.path}/data", what, placement, wanted.scale or 1.0)
        maps.append(NetcdfMap(name, end, end, period.declared(wanted.accumulation, timedelta()), placement.grid, read))
    return maps


def _read(
    name: str, path: str, what: dict[str, Any], placement: Placement, scale: float, file: netCDF4.Dataset
) -> tuple[Floats, float]:
    """`undetect` marks a place that the radar saw and found dry, and `nodata` one that it did not see."""
    file[path].set_auto_maskandscale(False)
    raw = np.asarray(file[path][...])
    gain, offset = float(what.get("gain", 1)), float(what.get("offset", 0))
    nodata, undetect = (float(what.get(key, "nan")) for key in ("nodata", "undetect"))
    if nodata == undetect:
        raise InputError(name, f"has {nodata:g} for both nodata and undetect, so dry cannot be told from unseen")
    values = scale * (gain * raw.astype(np.float64) + offset)
    values[raw == undetect] = 0
    values[raw == nodata] = np.nan
    step = scale * abs(gain) if raw.dtype.kind in "iu" else 0.0
    return placement.arrange(values.astype(np.float32)), step


def _data_groups(file: netCDF4.Dataset) -> list[netCDF4.Group]:
    datasets = [group for name, group in file.groups.items() if name.startswith("dataset")]
    return [
        group
        for dataset in datasets
        for name, group in dataset.groups.items()
        if name.startswith("data") and "data" in group.variables
    ]


def _attributes(group: netCDF4.Dataset, kind: str) -> dict[str, Any]:
    """Those of `what` or `where`. A group inherits its parents', and its own go before them."""
    inherited = _attributes(group.parent, kind) if group.parent is not None else {}
    return inherited | (vars(group.groups[kind]) if kind in group.groups else {})


def _time(what: dict[str, Any], which: str) -> datetime | None:
    if f"{which}date" not in what or f"{which}time" not in what:
        return None
    time = datetime.strptime(f"{what[f'{which}date']} {what[f'{which}time']}", "%Y%m%d %H%M%S").replace(tzinfo=UTC)
    # Some producers end a period a second short, or start it a second late.
    return time + timedelta(seconds={59: 1, 1: -1}.get(time.second, 0))


def _placement(where: dict[str, Any], shape: tuple[int, ...]) -> Placement:
    """Rows run from north to south.

    The corners should be the outer edges of the pixels, but some producers give their centres. The middle of the
    map is the same either way, so the pixels are laid out from there.
    """
    corners = next((pair for pair in (("LL", "UR"), ("UL", "LR")) if all(f"{c}_lat" in where for c in pair)), None)
    if corners is None or "projdef" not in where:
        raise ValueError("its `where` lacks projdef, or two opposite corners")
    crs, (ny, nx) = pyproj.CRS(where["projdef"]), shape
    lat, lon = (np.array([float(where[f"{corner}_{axis}"]) for corner in corners]) for axis in ("lat", "lon"))
    x, y = project(OtherProjection(crs.to_wkt()), lat, lon)
    if crs.is_geographic:
        x[1] += 360 * (x[1] < x[0])
        dx, dy = float(np.ptp(x)) / nx, float(np.ptp(y)) / ny
    else:
        dx, dy = (float(where[key]) / crs.axis_info[0].unit_conversion_factor for key in ("xscale", "yscale"))
    if not (abs(np.ptp(x) / dx - nx) < 2 and abs(np.ptp(y) / dy - ny) < 2):
        raise ValueError(f"its corners are {np.ptp(y) / dy:.0f} x {np.ptp(x) / dx:.0f} pixels apart, not {ny} x {nx}")
    return place_axes(
        crs, x.mean() + dx * (np.arange(nx) - (nx - 1) / 2), y.mean() - dy * (np.arange(ny) - (ny - 1) / 2)
    )
