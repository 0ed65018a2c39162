"""Precipitation and terrain in the WRF model's own NetCDF files: `wrfout` and `geo_em`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.errors import InputError
from pqpf_core.formats.limits import check_map_shape, check_times
from pqpf_core.formats.netcdf import NetcdfMap, read_array
from pqpf_core.formats.selectors import Variable
from pqpf_core.formats.stored import Period
from pqpf_core.grids import projections
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.placing import Placement, place, probe_indices
from pqpf_core.grids.projections import Earth, Projection

if TYPE_CHECKING:
    import netCDF4

_EARTH = Earth(6_370_000.0, 6_370_000.0)
_LAMBERT, _POLAR, _MERCATOR, _LATLON = 1, 2, 3, 6
_TOTAL = ("RAINC", "RAINNC")
_RUN_TOTALS = (*_TOTAL, "RAINSH", "SNOWNC", "GRAUPELNC", "HAILNC")
_EMPTIED_TOTALS = ("PREC_ACC_C", "PREC_ACC_NC", "SNOW_ACC_NC")
"""They start again every `PREC_ACC_DT` minutes."""

_LONGEST_DATE = 256


def is_wrf(file: netCDF4.Dataset) -> bool:
    return "Times" in file.variables and "MAP_PROJ" in file.ncattrs()


def find_maps(name: str, file: netCDF4.Dataset, wanted: Variable, named_run: datetime | None) -> list[NetcdfMap]:
    """One for each time. WRF's amounts are totals since the start of the simulation, even after a restart."""
    names = (wanted.name,) if wanted.name else _TOTAL
    if not all(each in file.variables for each in names):
        return []
    if any(file[each].ndim != 3 for each in names):
        raise InputError(name, "is a WRF file without its dimension Time; keep that when you cut one")
    weights = dict.fromkeys(names, wanted.scale or 1.0) | _bucket_counters(name, file, names, wanted)
    start, placement = _time(file.SIMULATION_START_DATE), _placement(name, file)
    # In a cycled model each run is a restart of one long simulation.
    restart = _time(getattr(file, "START_DATE", file.SIMULATION_START_DATE))
    init = restart if restart == named_run else start
    maps = []
    for number, valid in _times(name, file):
        period = _period(file, names, valid - start).declared(wanted.accumulation, valid - init)
        read = partial(_read, name, weights, number, placement)
        maps.append(NetcdfMap(name, init, valid, period, placement.grid, read))
    return maps


def read_first_map(name: str, file: netCDF4.Dataset, stored: netCDF4.Variable) -> tuple[Floats, Grid]:
    placement = _placement(name, file)
    if stored.ndim > 3 or stored.shape[-2:] != placement.grid.shape:
        raise ValueError(f"{stored.name} is not one map on its grid")
    values = read_array(name, stored, 0 if stored.ndim == 3 else ...)
    return placement.arrange(values.astype(np.float32)), placement.grid


def _period(file: netCDF4.Dataset, names: tuple[str, ...], since_start: timedelta) -> Period:
    if set(names) <= set(_RUN_TOTALS):
        return Period(since_start, is_total=True, is_running=True)
    emptied_every = timedelta(minutes=float(getattr(file, "PREC_ACC_DT", 0)))
    if set(names) <= set(_EMPTIED_TOTALS) and emptied_every > timedelta():
        return Period(since_start % emptied_every or emptied_every, is_total=True)
    return Period()


def _read(
    name: str, weights: dict[str, float], number: int, placement: Placement, file: netCDF4.Dataset
) -> tuple[Floats, float]:
    total = np.sum([weight * read_array(name, file[each], number) for each, weight in weights.items()], axis=0)
    return placement.arrange(total.astype(np.float32)), 0.0


def _bucket_counters(name: str, file: netCDF4.Dataset, totals: tuple[str, ...], wanted: Variable) -> dict[str, float]:
    """With `bucket_mm`, WRF empties a total each time that it reaches so many mm, and counts how often."""
    if (bucket_mm := float(getattr(file, "BUCKET_MM", -1))) <= 0:
        return {}
    counters = [f"I_{total}" for total in totals if total in _TOTAL]
    if missing := [counter for counter in counters if counter not in file.variables]:
        raise InputError(name, f"empties its totals at {bucket_mm:g} mm (BUCKET_MM), but lacks {' and '.join(missing)}")
    return dict.fromkeys(counters, bucket_mm * (wanted.scale or 1.0))


def _times(name: str, file: netCDF4.Dataset) -> Iterator[tuple[int, datetime]]:
    if file["Times"].ndim != 2 or file["Times"].shape[1] > _LONGEST_DATE:
        raise ValueError(f"Times has the shape {file['Times'].shape}, and not 19 letters for each time")
    file["Times"].set_auto_chartostring(False)
    is_written = _is_written(name, file)
    for number, letters in enumerate(np.ma.filled(file["Times"][:], b"")):
        if is_written[number] and (text := b"".join(letters).decode().strip()):
            yield number, _time(text)


def _is_written(name: str, file: netCDF4.Dataset) -> Mask:
    """For each time. A growing file may end in one whose maps are still zeros or fill values."""
    lat = _either(name, file, "XLAT", "XLAT_M")
    if lat.ndim != 3:
        return np.ones(len(file["Times"]), bool)
    return np.count_nonzero(np.abs(read_array(name, lat, np.s_[:, -2:, -1])) > 0, axis=1) > 0


def _time(text: str) -> datetime:
    """With an adaptive time step, WRF writes an hour some seconds late."""
    time = datetime.strptime(text, "%Y-%m-%d_%H:%M:%S").replace(tzinfo=UTC)
    return time.replace(second=0) if time.minute == 0 else time


def _either(name: str, file: netCDF4.Dataset, in_wrfout: str, in_geo_em: str) -> netCDF4.Variable:
    for each in (in_wrfout, in_geo_em):
        if each in file.variables:
            return file[each]
    raise InputError(name, f"is a WRF file without {in_wrfout}; add it to the output")


def _placement(name: str, file: netCDF4.Dataset) -> Placement:
    """From the points' own positions, which are right for a nest and a cut-out too, unlike the stated centre."""
    lat, lon = _either(name, file, "XLAT", "XLAT_M"), _either(name, file, "XLONG", "XLONG_M")
    shape = lat.shape[-2], lat.shape[-1]
    check_map_shape(name, shape)
    check_times(name, len(file["Times"]))
    if lat.ndim == 3:
        corners = np.stack([read_array(name, each, np.s_[:, 0, 0]) for each in (lat, lon)])
        if (np.abs(corners - corners[:, :1])[:, _is_written(name, file)] > 1e-4).any():
            raise InputError(name, "is of a moving nest, whose totals cannot be differenced; use a fixed domain")
    positions = [read_array(name, each, 0 if lat.ndim == 3 else ...)[probe_indices(shape)] for each in (lat, lon)]
    for projection in _possible_projections(name, file):
        with suppress(ValueError):
            return _with_stated_spacing(place(projection, shape, *positions), file)
    raise InputError(name, f"has latitudes and longitudes that do not fit its projection (MAP_PROJ {file.MAP_PROJ})")


def _with_stated_spacing(placement: Placement, file: netCDF4.Dataset) -> Placement:
    """The positions are single-precision numbers, so the spacing that they give is a little off."""
    grid, dx, dy = placement.grid, float(getattr(file, "DX", 0)), float(getattr(file, "DY", 0))
    if max(abs(grid.dx - dx) * grid.nx, abs(grid.dy - dy) * grid.ny) > grid.dx / 50:
        return placement
    return replace(placement, grid=replace(grid, dx=dx, dy=dy))


def _possible_projections(name: str, file: netCDF4.Dataset) -> list[Projection]:
    def degrees(attribute: str) -> float:
        return round(float(file.getncattr(attribute)), 5)

    kind, lat, lon = int(file.MAP_PROJ), degrees("TRUELAT1"), degrees("STAND_LON") % 360
    if kind == _LAMBERT:
        second = degrees("TRUELAT2") if abs(degrees("TRUELAT2")) <= 90 else lat
        return [projections.Lambert(lat, second, lat, lon, _EARTH)]
    if kind == _POLAR:
        return [projections.PolarStereographic(lat, lon, _EARTH)]
    if kind == _MERCATOR:
        return [projections.Mercator(lat, lon, _EARTH)]
    if kind == _LATLON and degrees("POLE_LAT") == 90:
        return [projections.LatLon(_EARTH)]
    if kind == _LATLON:
        # The attributes mean one thing north of the equator and another south of it. The positions decide.
        return [projections.RotatedLatLon(-degrees("POLE_LAT"), (turn - lon) % 360, _EARTH) for turn in (0, 180)]
    raise InputError(name, f"has MAP_PROJ {kind}, which is not a place on the Earth")
