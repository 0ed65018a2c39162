"""Precipitation in NetCDF that follows the CF conventions. What a file leaves unsaid is never guessed."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError
from pqpf_core.formats import mrms
from pqpf_core.formats.cf_grids import map_dimensions, read_placement
from pqpf_core.formats.cf_times import read_time_axis
from pqpf_core.formats.netcdf import NetcdfMap, attribute, packing_step, read_array, refuse_doubtful_range
from pqpf_core.formats.selectors import Quantity, Variable
from pqpf_core.formats.stored import Period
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
_HEAVY_RAIN_MM = 100
"""No producer means to call an amount under this invalid."""


def find_maps(
    name: str, file: netCDF4.Dataset, wanted: Variable, quantity: Quantity, named_run: datetime | None
) -> list[NetcdfMap]:
    """One for each time. Without a run in the file or in its name, each map's run is its own valid time."""
    if (stored := _find_variable(name, file, wanted, quantity)) is None:
        return []
    axis, unit = read_time_axis(name, file, stored, named_run), _unit(name, stored, wanted, quantity)
    placement = read_placement(name, file, stored)
    _refuse_further_dimensions(file, stored, axis.dimensions)
    if wanted.accumulation == "hour":
        _refuse_shorter_steps(name, [time.valid for time in axis.times if time.length is None])
    maps = []
    for number, time in enumerate(axis.times):
        init = time.run or named_run or time.valid
        stated = Period(time.length, _is_total(stored, axis.name, unit, time.length))
        if time.length is None:
            stated = mrms.period_by_name(stored.name, time.valid)
        period = stated.declared(wanted.accumulation, time.valid - init)
        factor = unit.factor * (period.length / HOUR if unit.is_rate and period.length else 1)
        read = partial(_read, name, stored.name, dict.fromkeys(axis.dimensions, number), placement, factor)
        maps.append(NetcdfMap(name, init, time.valid, period, placement.grid, read))
    return maps


def names_of_maps(file: netCDF4.Dataset) -> list[str]:
    """The variables that may hold a map, those that sound like precipitation first."""
    bounds = {attribute(each, "bounds") for each in file.variables.values()}
    names = [name for name, each in file.variables.items() if each.ndim > 1 and name not in bounds]
    return sorted(names, key=lambda name: not re.search("rain|prec|pcp|^tp$", name.lower()))


def read_map(name: str, file: netCDF4.Dataset, stored: netCDF4.Variable, chosen: dict[str, int]) -> Floats:
    """As (y, x), in the file's own order of rows and columns. `chosen` says where along the other dimensions."""
    _refuse_further_dimensions(file, stored, chosen)
    y_name, x_name = map_dimensions(file, stored)
    values = read_array(name, stored, _index(file, stored, chosen))
    return values.T if stored.dimensions.index(y_name) > stored.dimensions.index(x_name) else values


def _read(
    name: str, variable: str, chosen: dict[str, int], placement: Placement, factor: float, file: netCDF4.Dataset
) -> tuple[Floats, float]:
    stored = file[variable]
    values = read_map(name, file, stored, chosen)
    refuse_doubtful_range(stored, _index(file, stored, chosen), _HEAVY_RAIN_MM / factor)
    return placement.arrange((factor * values).astype(np.float32)), factor * packing_step(stored)


def _find_variable(name: str, file: netCDF4.Dataset, wanted: Variable, quantity: Quantity) -> netCDF4.Variable | None:
    if wanted.name is not None:
        return file.variables.get(wanted.name)
    marked = [
        each
        for each in file.variables.values()
        if attribute(each, "standard_name") in _STANDARD_NAMES or each.name == _WGRIB2_NAME
    ]
    if len(marked) > 1:
        names = ", ".join(each.name for each in marked)
        advice = f"name one as `variable` in `{quantity.key}`"
        raise InputError(name, f"has several variables of precipitation ({names}); {advice}")
    return marked[0] if marked else None


def _unit(name: str, stored: netCDF4.Variable, wanted: Variable, quantity: Quantity) -> Unit:
    if wanted.scale is not None:
        return Unit(wanted.scale)
    text = attribute(stored, "units")
    if (unit := precipitation_unit(text)) is None:
        stated = f"in {text!r}" if text else "without units"
        raise InputError(name, f"has {stored.name} {stated}; {quantity.scale_advice}")
    return unit


def _is_total(stored: netCDF4.Variable, time_name: str, unit: Unit, length: timedelta | None) -> bool:
    """An amount that is summed over a stated period, or a rate that is averaged over one."""
    pattern = rf"\b(?:time|{re.escape(time_name)}):(?:\s+\w+:)*\s*(\w+)"
    methods = re.findall(pattern, attribute(stored, "cell_methods"))
    return length is not None and (methods == ["mean"] if unit.is_rate else methods in ([], ["sum"]))


def _refuse_shorter_steps(name: str, times: list[datetime]) -> None:
    """Amounts that come every few minutes are far more likely those of a few minutes than of an hour."""
    if timedelta() < (step := min((abs(b - a) for a, b in pairwise(times)), default=HOUR)) < HOUR:
        minutes = step.total_seconds() / 60
        raise InputError(name, f"has a map every {minutes:g} min and no time bounds; sum it to hours, or add bounds")


def _refuse_further_dimensions(file: netCDF4.Dataset, stored: netCDF4.Variable, of_time: Collection[str]) -> None:
    """An ensemble, for one, has more than one map for each time."""
    for dimension, size in zip(stored.dimensions, stored.shape, strict=True):
        if size > 1 and dimension not in (*map_dimensions(file, stored), *of_time):
            raise ValueError(f"{stored.name} has {size} values along {dimension}; keep one")


def _index(file: netCDF4.Dataset, stored: netCDF4.Variable, chosen: dict[str, int]) -> tuple[int | slice, ...]:
    on_the_map = map_dimensions(file, stored)
    return tuple(slice(None) if each in on_the_map else chosen.get(each, 0) for each in stored.dimensions)
