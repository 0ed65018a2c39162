"""Column relative humidity at one hour, from GRIB or from a NetCDF subset of GFS."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.formats import netcdf
from pqpf_core.formats.blob import Blob, File, unpack
from pqpf_core.formats.finding import FoundMaps, find_maps
from pqpf_core.formats.selectors import HUMIDITY, Selectors
from pqpf_core.formats.stored import decode_one
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.sampling import bilinear, coverage
from pqpf_core.inputs.cycles import surrounding
from pqpf_core.inputs.names import misnamed
from pqpf_core.storage.patterns import Times
from pqpf_core.times import HOUR, as_utc, describe_run, format_time

if TYPE_CHECKING:
    import xarray as xr

_STEP_UNITS = {"h": HOUR, "m": timedelta(minutes=1), "s": timedelta(seconds=1), "d": timedelta(days=1)}
_SUPERSATURATED_PERCENT = 150


class HourNotCoveredError(InputError):
    """A sound file has no humidity at or around the hour asked for."""


def read_humidity(files: File | Sequence[File], valid_time: datetime, *, selectors: Selectors = HUMIDITY) -> Field:
    """Humidity in percent on its own grid, linear in time between the steps around `valid_time`."""
    valid_time = as_utc(valid_time)
    several = [files] if isinstance(files, str | PathLike | Blob) else files
    steps = [step for file in several for step in read_steps(find_steps(unpack(file), selectors), valid_time)]
    return at_time(steps, valid_time)


def find_steps(blob: Blob, selectors: Selectors) -> FoundMaps | Blob:
    """What `read_steps` needs of a file. A NetCDF subset is small, and is kept whole."""
    return blob if blob.is_netcdf else find_maps(blob, selectors, "column relative humidity")


def read_steps(found: FoundMaps | Blob, valid_time: datetime, named: Times | None = None) -> list[Field]:
    """The steps of one file that lie closest to `valid_time`, checked against what its name says."""
    cycle, named_valid = (named.init, named.valid) if named else (None, None)
    if isinstance(found, Blob):
        steps = _netcdf_steps(found, valid_time, cycle)
    else:
        wanted = _closest({each.valid_time for each in found.maps}, valid_time)
        steps = [decode_one([each for each in found.maps if each.valid_time == time]) for time in wanted]
    for step in steps:
        if cycle is not None and (step.init_time != cycle or named_valid not in (None, step.valid_time)):
            said = describe_run(cycle, named_valid) if named_valid else f"run {format_time(cycle)}"
            raise misnamed(found.name, said, describe_run(step.init_time, step.valid_time))
    return [in_range(step) for step in steps]


def at_time(steps: Sequence[Field], valid_time: datetime) -> Field:
    by_time = {step.valid_time: step for step in steps}
    chosen = [by_time[time] for time in surrounding(by_time, valid_time)]
    if not chosen:
        held = " and ".join(map(format_time, sorted(by_time)))
        raise HourNotCoveredError(steps[0].source, f"has humidity for {held}, not {format_time(valid_time)}")
    if len(chosen) == 1:
        return chosen[0]
    before, after = chosen
    if before.init_time != after.init_time or not before.grid.matches(after.grid):
        raise InputError(after.source, f"is not of the same cycle and grid as {before.source}")
    share = np.float32((valid_time - before.valid_time) / (after.valid_time - before.valid_time))
    values = before.values + share * (after.values - before.values)
    return replace(before, values=values, valid_time=valid_time, notes=before.notes + after.notes)


def humidity_on(humidity: Field, grid: Grid) -> Field:
    """Interpolate bilinearly to a forecast grid, which the humidity must cover."""
    values = bilinear(humidity.values, humidity.grid, grid)
    notes = humidity.notes
    if missing := int(np.isnan(values).sum()):
        if missing == values.size or coverage(humidity.grid, grid) < 1:
            raise InputError(humidity.source, f"its grid ({humidity.grid}) does not cover the forecast's ({grid})")
        notes = (*notes, f"{humidity.source}: no humidity at {missing} points")
    return replace(humidity, values=values, grid=grid, notes=notes)


def _closest(times: Collection[datetime], valid_time: datetime) -> list[datetime]:
    before, after = [t for t in times if t <= valid_time], [t for t in times if t >= valid_time]
    return sorted({*sorted(before)[-1:], *sorted(after)[:1]})


def in_range(step: Field) -> Field:
    usable = (step.values >= -1) & (step.values <= _SUPERSATURATED_PERCENT)
    if not usable.any():
        raise InputError(step.source, "has no usable humidity: every point is missing or not a percentage")
    if step.values[usable].max() <= 1.5:
        raise InputError(step.source, "has no humidity above 1.5; it must be in percent, not a fraction")
    if masked := int((~usable & ~np.isnan(step.values)).sum()):
        step = replace(step, notes=(f"{step.source}: masked {masked} points that are not a percentage",))
    return replace(step, values=np.where(usable, step.values, np.float32("nan")))


def _netcdf_steps(blob: Blob, valid_time: datetime, named_cycle: datetime | None) -> list[Field]:
    with netcdf.open_netcdf(blob) as dataset:
        humidity = netcdf.variable(blob.name, dataset, ("r", "rh"))
        lat, lon = netcdf.coordinates(blob.name, dataset)
        step = netcdf.variable(blob.name, dataset, ("step",))
        unit = _STEP_UNITS.get(str(step.attrs.get("units", "hours")).lower()[:1])
        if unit is None or lat.ndim != 1 or lon.ndim != 1 or step.size == 0:
            raise InputError(blob.name, "needs r(step, latitude, longitude) with steps in hours")
        cycle = _netcdf_cycle(blob.name, dataset, named_cycle)
        index = {cycle + float(count) * unit: n for n, count in enumerate(step.to_numpy().ravel())}
        scale = 100 if str(humidity.attrs.get("units")) in ("1", "fraction", "0-1") else 1

        @cache
        def read(time: datetime) -> Floats:
            return netcdf.read_values(humidity.isel(dict.fromkeys(step.dims, index[time])), (*lat.dims, *lon.dims))

        # A subset may keep an empty slot for a step that never came; its other steps are still good.
        while len(index) > 1 and (empty := [t for t in _closest(index, valid_time) if np.isnan(read(t)).all()]):
            del index[empty[0]]
        steps = []
        for time in _closest(index, valid_time):
            values, grid = netcdf.on_latlon_grid(blob.name, read(time), lat.to_numpy(), lon.to_numpy())
            steps.append(Field(values * scale, grid, cycle, time, source=blob.name))
        return steps


def _netcdf_cycle(name: str, dataset: "xr.Dataset", named_cycle: datetime | None) -> datetime:
    """The cycle that the file states; subsets often leave that to their name."""
    digits = re.search(r"(?<!\d)(\d{10})(?!\d)[^/]*$", name)
    if named_cycle is None and digits:
        named_cycle = datetime.strptime(digits[1], "%Y%m%d%H").replace(tzinfo=UTC)
    stated = dataset.variables.get("time")
    if stated is not None and stated.size == 1 and stated.dtype.kind == "M":
        cycle = as_utc(stated.to_numpy().astype("datetime64[s]").item())
        if named_cycle is not None and named_cycle != cycle:
            raise misnamed(name, f"cycle {format_time(named_cycle)}", f"cycle {format_time(cycle)}")
        return cycle
    if named_cycle is None:
        raise InputError(name, "gives its cycle neither as a variable 'time' nor as YYYYMMDDHH in its name")
    return named_cycle
