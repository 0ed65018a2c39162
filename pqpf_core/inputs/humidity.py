"""Column relative humidity at one hour, from GRIB or from a NetCDF subset of GFS."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, partial
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.formats import netcdf
from pqpf_core.formats.blob import Blob, File, unpack
from pqpf_core.formats.cf_times import is_date, read_dates, read_durations
from pqpf_core.formats.finding import FoundMaps, find_maps
from pqpf_core.formats.limits import check_times
from pqpf_core.formats.selectors import COLUMN_HUMIDITY, HUMIDITY, Selectors, Variable, variables_of
from pqpf_core.formats.stored import decode_one
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.sampling import bilinear, coverage
from pqpf_core.inputs.cycles import surrounding
from pqpf_core.inputs.names import misnamed
from pqpf_core.storage.patterns import Times
from pqpf_core.times import as_utc, describe_run, format_time

if TYPE_CHECKING:
    import netCDF4

_SUPERSATURATED_PERCENT = 150
_LEAST_COVERAGE = 0.5


class HourNotCoveredError(InputError):
    """A sound file has no humidity at or around the hour asked for."""


@dataclass(frozen=True)
class Subset:
    """A NetCDF file of humidity. It is small, and is kept whole."""

    blob: Blob
    wanted: list[Variable]

    @property
    def name(self) -> str:
        return self.blob.name

    @property
    def size(self) -> int:
        return len(self.blob.data)


def read_humidity(files: File | Sequence[File], valid_time: datetime, *, selectors: Selectors = HUMIDITY) -> Field:
    """Humidity in percent on its own grid, linear in time between the steps around `valid_time`."""
    valid_time = as_utc(valid_time)
    several = [files] if isinstance(files, str | PathLike | Blob) else files
    steps = [step for file in several for step in read_steps(find_steps(unpack(file), selectors), valid_time)]
    return at_time(steps, valid_time)


def find_steps(blob: Blob, selectors: Selectors) -> FoundMaps | Subset:
    """What `read_steps` needs of a file."""
    return Subset(blob, variables_of(selectors)) if blob.is_netcdf else find_maps(blob, selectors, COLUMN_HUMIDITY)


def read_steps(found: FoundMaps | Subset, valid_time: datetime, named: Times | None = None) -> list[Field]:
    """The steps of one file that lie closest to `valid_time`, checked against what its name says."""
    cycle, named_valid = (named.init, named.valid) if named else (None, None)
    if isinstance(found, Subset):
        steps = netcdf.read_netcdf(found.blob, partial(_netcdf_steps, found.name, found.wanted, valid_time, cycle))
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
    """Interpolate bilinearly to a forecast grid, most of which it must cover. The other points are missing."""
    values = bilinear(humidity.values, humidity.grid, grid)
    notes = humidity.notes
    if missing := int(np.isnan(values).sum()):
        share = 1 - missing / values.size
        if share == 0 or (share < _LEAST_COVERAGE and coverage(humidity.grid, grid) < _LEAST_COVERAGE):
            cause = f"its grid ({humidity.grid}) does not cover the forecast's ({grid}), but only {share:.0%} of it"
            raise InputError(humidity.source, cause)
        notes = (*notes, f"{humidity.source}: no humidity at {missing} points, which the network does not publish")
    return replace(humidity, values=values, grid=grid, notes=notes)


def _closest(times: Collection[datetime], valid_time: datetime) -> list[datetime]:
    before, after = [t for t in times if t <= valid_time], [t for t in times if t >= valid_time]
    return sorted({*sorted(before)[-1:], *sorted(after)[:1]})


def in_range(step: Field) -> Field:
    usable = (step.values >= -1) & (step.values <= _SUPERSATURATED_PERCENT)
    if not usable.any():
        raise InputError(step.source, "has no usable humidity: every point is missing or not a percentage")
    if step.values[usable].max() <= 1.5:
        raise InputError(
            step.source, f"has no humidity above 1.5; it must be in percent, so {COLUMN_HUMIDITY.scale_advice}"
        )
    if masked := int((~usable & ~np.isnan(step.values)).sum()):
        step = replace(step, notes=(f"{step.source}: masked {masked} points that are not a percentage",))
    return replace(step, values=np.where(usable, step.values, np.float32("nan")))


def _netcdf_steps(
    name: str, wanted: list[Variable], valid_time: datetime, named_cycle: datetime | None, file: "netCDF4.Dataset"
) -> list[Field]:
    dataset = netcdf.as_dataset(file)
    choice = next((each for each in wanted if each.name is None or each.name in dataset.variables), wanted[0])
    # A subset that calls its humidity as most do is read whatever name is given for other files.
    humidity = netcdf.variable(name, dataset, (*filter(None, [choice.name]), "r", "rh"))
    lat, lon = netcdf.coordinates(name, dataset)
    step = netcdf.variable(name, dataset, ("step",))
    if lat.ndim != 1 or lon.ndim != 1 or step.size == 0:
        raise InputError(name, "needs r(step, latitude, longitude) with steps in hours")
    check_times(name, step.size)
    cycle = _netcdf_cycle(name, file, named_cycle)
    index = {cycle + lead: n for n, lead in enumerate(read_durations(name, file["step"], unstated_units="hours"))}
    is_fraction = str(humidity.attrs.get("units")) in ("1", "fraction", "0-1")
    scale = choice.scale or (100 if is_fraction else 1)

    @cache
    def read(time: datetime) -> Floats:
        return netcdf.read_values(humidity.isel(dict.fromkeys(step.dims, index[time])), (*lat.dims, *lon.dims))

    # A subset may keep an empty slot for a step that never came; its other steps are still good.
    while len(index) > 1 and (empty := [t for t in _closest(index, valid_time) if np.isnan(read(t)).all()]):
        del index[empty[0]]
    steps = []
    for time in _closest(index, valid_time):
        values, grid = netcdf.on_latlon_grid(name, read(time), lat.to_numpy(), lon.to_numpy())
        steps.append(Field(values * scale, grid, cycle, time, source=name))
    return steps


def _netcdf_cycle(name: str, file: "netCDF4.Dataset", named_cycle: datetime | None) -> datetime:
    """The cycle that the file states; subsets often leave that to their name."""
    digits = re.search(r"(?<!\d)(\d{10})(?!\d)[^/]*$", name)
    if named_cycle is None and digits:
        named_cycle = datetime.strptime(digits[1], "%Y%m%d%H").replace(tzinfo=UTC)
    stated = file.variables.get("time")
    if stated is not None and stated.size == 1 and is_date(stated):
        for cycle in read_dates(name, stated):
            if named_cycle is not None and named_cycle != cycle:
                raise misnamed(name, f"cycle {format_time(named_cycle)}", f"cycle {format_time(cycle)}")
            return cycle
    if named_cycle is None:
        raise InputError(name, "gives its cycle neither as a variable 'time' nor as YYYYMMDDHH in its name")
    return named_cycle
