"""Precipitation in NetCDF that follows the CF conventions. What a file leaves unsaid is never guessed."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.cf_grids import map_dimensions, read_placement
from pqpf_core.formats.limits import check_times
from pqpf_core.formats.netcdf import open_file, packing_step, read_array
from pqpf_core.formats.selectors import Variable
from pqpf_core.formats.stored import LazyMap, Period, StoredMap
from pqpf_core.formats.units import Unit, precipitation_unit
from pqpf_core.grids.placing import Placement
from pqpf_core.times import HOUR

if TYPE_CHECKING:
    import netCDF4

_STANDARD_NAMES = (
    "precipitation_amount",
    "lwe_thickness_of_precipitation_amount",
    "precipitation_flux",
    "lwe_precipitation_rate",
)
_WGRIB2_NAME = "APCP_surface"
_WGRIB2_FORECAST = 3
RUN_NAME, _LEAD_NAME = "forecast_reference_time", "forecast_period"
_LEAD_UNITS = {"s": timedelta(seconds=1), "m": timedelta(minutes=1), "h": HOUR, "d": 24 * HOUR}
"""By their first letter."""


def find_maps(blob: Blob, file: netCDF4.Dataset, wanted: Variable, named_run: datetime | None) -> list[StoredMap]:
    """One for each time. Without a run in the file or in its name, each map's run is its own valid time."""
    if (stored := _find_variable(blob.name, file, wanted)) is None:
        return []
    time, unit = _time_variable(file, stored), _unit(blob.name, stored, wanted)
    check_times(blob.name, time.size)
    placement, times = read_placement(blob.name, file, stored), _valid_times(blob.name, file, time)
    runs = _stated_runs(blob.name, file, time)
    if wanted.accumulation == "hour":
        _refuse_shorter_steps(blob.name, [valid for valid, length in times if length is None])
    maps: list[StoredMap] = []
    for number, (valid, length) in enumerate(times):
        init = runs[number % len(runs)] if runs else named_run or valid
        period = Period(length, _is_total(stored, time, unit, length)).declared(wanted.accumulation, valid - init)
        factor = unit.factor * (period.length / HOUR if unit.is_rate and period.length else 1)
        index = _index(file, stored, dict.fromkeys(time.dimensions, number))
        y_name, x_name = map_dimensions(file, stored)
        is_transposed = stored.dimensions.index(y_name) > stored.dimensions.index(x_name)
        read = partial(_read, blob, stored.name, index, is_transposed, placement, factor)
        maps.append(LazyMap(blob.name, init, valid, period, read))
    return maps


def names_of_maps(file: netCDF4.Dataset) -> list[str]:
    """The variables that may hold a map, those that sound like precipitation first."""
    bounds = {getattr(each, "bounds", None) for each in file.variables.values()}
    names = [name for name, each in file.variables.items() if each.ndim > 1 and name not in bounds]
    return sorted(names, key=lambda name: not re.search("rain|prec|pcp|^tp$", name.lower()))


def _read(
    blob: Blob, name: str, index: Any, is_transposed: bool, placement: Placement, factor: float, found: LazyMap
) -> Field:
    with open_file(blob) as file:
        values, step = read_array(blob.name, file[name], index), packing_step(file[name])
    values = placement.arrange((factor * (values.T if is_transposed else values)).astype(np.float32))
    return Field(values, placement.grid, found.init_time, found.valid_time, factor * step, blob.name)


def _find_variable(name: str, file: netCDF4.Dataset, wanted: Variable) -> netCDF4.Variable | None:
    if wanted.name is not None:
        return file.variables.get(wanted.name)
    marked = [
        each
        for each in file.variables.values()
        if getattr(each, "standard_name", None) in _STANDARD_NAMES or each.name == _WGRIB2_NAME
    ]
    if len(marked) > 1:
        names = ", ".join(each.name for each in marked)
        raise InputError(name, f"has several variables of precipitation ({names}); name one as `variable` in `field`")
    return marked[0] if marked else None


def _unit(name: str, stored: netCDF4.Variable, wanted: Variable) -> Unit:
    if wanted.scale is not None:
        return Unit(wanted.scale)
    text = str(getattr(stored, "units", ""))
    if (unit := precipitation_unit(text)) is None:
        stated = f"in {text!r}" if text else "without units"
        raise InputError(name, f"has {stored.name} {stated}; give `field` a `scale` that turns it into mm")
    return unit


def _is_total(stored: netCDF4.Variable, time: netCDF4.Variable, unit: Unit, length: timedelta | None) -> bool:
    """An amount that is summed over a stated period, or a rate that is averaged over one."""
    pattern = rf"\b(?:time|{re.escape(time.name)}):(?:\s+\w+:)*\s*(\w+)"
    methods = re.findall(pattern, str(getattr(stored, "cell_methods", "")))
    return length is not None and (methods == ["mean"] if unit.is_rate else methods in ([], ["sum"]))


def _refuse_shorter_steps(name: str, times: list[datetime]) -> None:
    """Amounts that come every few minutes are far more likely those of a few minutes than of an hour."""
    if timedelta() < (step := min((abs(b - a) for a, b in pairwise(times)), default=HOUR)) < HOUR:
        minutes = step.total_seconds() / 60
        raise InputError(name, f"has a map every {minutes:g} min and no time bounds; sum it to hours, or add bounds")


def _time_variable(file: netCDF4.Dataset, stored: netCDF4.Variable) -> netCDF4.Variable:
    """The valid times, along one of the variable's dimensions or as a single value."""
    own = [*stored.dimensions, *str(getattr(stored, "coordinates", "")).split()]
    for each in (file[name] for name in (*own, "time") if name in file.variables):
        is_time = " since " in str(getattr(each, "units", "")) and not _is_run(each)
        if is_time and each.ndim <= 1 and (each.size == 1 or each.dimensions[0] in stored.dimensions):
            return each
    raise ValueError(f"{stored.name} has no time coordinate")


def _is_run(variable: netCDF4.Variable) -> bool:
    return RUN_NAME in (variable.name, getattr(variable, "standard_name", None))


def _valid_times(name: str, file: netCDF4.Dataset, time: netCDF4.Variable) -> list[tuple[datetime, timedelta | None]]:
    """Each period's end, and its length if there are bounds. The coordinate itself may lie anywhere within them."""
    if (bounds := getattr(time, "bounds", None)) not in file.variables:
        return [(end, None) for end in _dates(read_array(name, time), time)]
    pairs = read_array(name, file[bounds]).reshape(time.size, 2)
    units_from = file[bounds] if " since " in str(getattr(file[bounds], "units", "")) else time
    starts, ends = _dates(pairs.min(axis=1), units_from), _dates(pairs.max(axis=1), units_from)
    return [(end, end - start) for start, end in zip(starts, ends, strict=True)]


def _stated_runs(name: str, file: netCDF4.Dataset, time: netCDF4.Variable) -> list[datetime]:
    """One for all the times, or one for each; none if the file does not say."""
    for each in filter(_is_run, file.variables.values()):
        runs = _dates(read_array(name, each), each)
        if len(set(runs)) > 1 and each.dimensions != time.dimensions:
            raise ValueError(f"it holds {len(set(runs))} runs; keep one in each file")
        return runs
    for each in file.variables.values():
        if _LEAD_NAME in (each.name, getattr(each, "standard_name", None)) and each.size == time.size:
            unit = _LEAD_UNITS[str(each.units).lower()[:1]]
            pairs = zip(_dates(read_array(name, time), time), read_array(name, each).ravel(), strict=False)
            return [valid - float(lead) * unit for valid, lead in pairs]
    # wgrib2 marks a forecast's run like this. Its other types are analyses and mixed runs.
    if getattr(time, "reference_time_type", None) == _WGRIB2_FORECAST:
        return _dates(np.array(time.reference_time), time)
    return []


def _dates(numbers: np.ndarray, units_from: netCDF4.Variable) -> list[datetime]:
    """To the nearest second. A growing file may end in times that are not written yet, which are left out."""
    import netCDF4

    numbers = np.ravel(numbers)
    written = numbers[: int(np.isnan(numbers).argmax())] if np.isnan(numbers).any() else numbers
    calendar = getattr(units_from, "calendar", "standard")
    options = {"only_use_cftime_datetimes": False, "only_use_python_datetimes": True}
    dates: Any = netCDF4.num2date(written, units_from.units, calendar, **options)
    return [datetime.fromtimestamp(round(date.replace(tzinfo=UTC).timestamp()), UTC) for date in dates]


def _index(file: netCDF4.Dataset, stored: netCDF4.Variable, chosen: dict[str, int]) -> tuple[int | slice, ...]:
    """Of one map. Refuses a variable that has more of them than one for each time, as an ensemble does."""
    on_the_map, index = map_dimensions(file, stored), []
    for dimension, size in zip(stored.dimensions, stored.shape, strict=True):
        if size > 1 and dimension not in (*on_the_map, *chosen):
            raise ValueError(f"{stored.name} has {size} values along {dimension}; keep one")
        index.append(slice(None) if dimension in on_the_map else chosen.get(dimension, 0))
    return tuple(index)
