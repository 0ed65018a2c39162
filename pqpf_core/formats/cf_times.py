"""When each map of a NetCDF variable is valid, which period it stands for, and which run it is of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.formats.limits import check_times
from pqpf_core.formats.netcdf import attribute, read_array
from pqpf_core.formats.time_units import MINUTE, SECOND, TimeUnits, has_reference_time, seconds_in
from pqpf_core.times import HOUR

if TYPE_CHECKING:
    import netCDF4

RUN_NAME, _LEAD_NAME = "forecast_reference_time", "forecast_period"
_STEP_NAMES = (_LEAD_NAME, "step", "lead_time", "leadtime")
_END_NAMES = ("time", "valid_time", "end_time")
_WGRIB2_FORECAST = 3
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_COARSEST_ROUNDING = 5 * MINUTE
"""With more, an hour that ends at :50 could pass for one that ends on the hour."""


@dataclass(frozen=True)
class MapTime:
    valid: datetime
    """The end of its period. The coordinate itself may lie anywhere within the bounds."""
    length: timedelta | None
    run: datetime | None


@dataclass(frozen=True)
class TimeAxis:
    name: str
    dimensions: tuple[str, ...]
    """Empty for a single time."""
    times: list[MapTime]
    """A growing file may end in times that are not written yet, which are left out."""


def read_time_axis(name: str, file: netCDF4.Dataset, stored: netCDF4.Variable, named_run: datetime | None) -> TimeAxis:
    """`named_run` is needed only by a file that has steps and no date at all."""
    reader = _TimeReader(name, file, stored)
    axis = reader.valid_time if reader.valid_time is not None else reader.step
    if axis is None:
        raise ValueError(f"{stored.name} has no time coordinate{reader.near_miss()}")
    check_times(name, axis.size)
    runs = reader.runs(axis)
    if reader.valid_time is not None:
        periods = reader.periods_by_date(axis)
    elif origins := runs or ([named_run] if named_run else []):
        periods = reader.periods_by_step(axis, origins[0])
    else:
        raise ValueError(f"it has only the steps {axis.name}, and does not say which run it is of")
    times = [MapTime(end, length, runs[n % len(runs)] if runs else None) for n, (end, length) in enumerate(periods)]
    dimensions = tuple(each for each, size in zip(axis.dimensions, axis.shape, strict=True) if size != 1)
    return TimeAxis(axis.name, dimensions, times)


def read_dates(name: str, variable: netCDF4.Variable) -> list[datetime]:
    check_times(name, variable.size)
    return _dates(variable, read_array(name, variable), _units(variable))


def read_durations(name: str, variable: netCDF4.Variable, *, unstated_units: str = "") -> list[timedelta]:
    return _durations(variable.name, read_array(name, variable), attribute(variable, "units") or unstated_units)


class _TimeReader:
    def __init__(self, name: str, file: netCDF4.Dataset, stored: netCDF4.Variable) -> None:
        self._name, self._file = name, file
        self._listed = [*stored.dimensions, *attribute(stored, "coordinates").split()]
        marked = [key for key, each in file.variables.items() if attribute(each, "standard_name") == "time"]
        self._candidates = [
            file[key]
            for key in dict.fromkeys([*self._listed, *_END_NAMES, *marked, *_STEP_NAMES])
            if key in file.variables and _lies_along(file[key], stored)
        ]
        self.step = next((each for each in self._candidates if _is_step(each, stored)), None)
        self._run = next(filter(self._is_run, file.variables.values()), None)
        dates = [each for each in self._candidates if is_date(each) and not self._is_run(each)]
        # One that runs along the maps goes first, then one that is marked or named as the time.
        dates.sort(key=lambda each: (each.size == 1, each.name not in marked, each.name not in _END_NAMES))
        self.valid_time = next((each for each in dates if each.name != "start_time"), None)

    def near_miss(self) -> str:
        for each in self._candidates:
            if each.name in _END_NAMES and not is_date(each):
                return f"; {each.name}:units, {attribute(each, 'units')!r}, do not count from a date"
        return ""

    def periods_by_date(self, time: netCDF4.Variable) -> list[tuple[datetime, timedelta | None]]:
        if (bounds := self._bounds(time)) is not None:
            pairs, units = self._pairs(time, bounds), _units(bounds, time)
            starts, ends = (_dates(bounds, numbers, units) for numbers in (pairs.min(axis=1), pairs.max(axis=1)))
            return [(end, _length(start, end, units)) for start, end in zip(starts, ends, strict=True)]
        ends = read_dates(self._name, time)
        if (start := self._start_of_period(time)) is not None:
            return [(end, end - start) for start, end in zip(read_dates(self._name, start), ends, strict=False)]
        if self.step is not None and self.step.size == time.size and self._bounds(self.step) is not None:
            of_steps = self.periods_by_step(self.step, _EPOCH)
            return [(end, length) for end, (_, length) in zip(ends, of_steps, strict=False)]
        return [(end, None) for end in ends]

    def periods_by_step(self, step: netCDF4.Variable, run: datetime) -> list[tuple[datetime, timedelta | None]]:
        if (bounds := self._bounds(step)) is None:
            return [(run + lead, None) for lead in read_durations(self._name, step)]
        pairs = self._pairs(step, bounds)
        starts, ends = (
            _durations(step.name, numbers, attribute(step, "units"))
            for numbers in (pairs.min(axis=1), pairs.max(axis=1))
        )
        return [(run + end, end - start) for start, end in zip(starts, ends, strict=True)]

    def runs(self, axis: netCDF4.Variable) -> list[datetime]:
        """One for all the times, or one for each; none if the file does not say."""
        if self._run is not None:
            runs = read_dates(self._name, self._run)
            if len(set(runs)) > 1 and (self.valid_time is None or self._run.dimensions != axis.dimensions):
                raise ValueError(f"it holds {len(set(runs))} runs; keep one in each file")
            return runs
        if self.valid_time is None:
            return []
        for each in self._file.variables.values():
            if _LEAD_NAME in (each.name, attribute(each, "standard_name")) and each.size == axis.size:
                leads = read_durations(self._name, each)
                return [valid - lead for valid, lead in zip(read_dates(self._name, axis), leads, strict=False)]
        # wgrib2 marks a forecast's run like this. Its other types are analyses and mixed runs.
        if getattr(axis, "reference_time_type", None) == _WGRIB2_FORECAST:
            return _dates(axis, np.array(axis.reference_time, float), _units(axis))
        return []

    def _is_run(self, variable: netCDF4.Variable) -> bool:
        """Beside a `step`, a single `time` is the run, as cfgrib has it. Beside CF's own names it is the valid time."""
        if RUN_NAME in (variable.name, attribute(variable, "standard_name")):
            return True
        if self.step is None or variable.size != 1 or not is_date(variable) or self._bounds(variable) is not None:
            return False
        is_unmarked_beside_step = self.step.name == "step" and not attribute(variable, "standard_name")
        is_named_for_it = variable.name in ("reference_time", "reftime", "init_time")
        return is_named_for_it or (variable.name == "time" and (self.step.size > 1 or is_unmarked_beside_step))

    def _start_of_period(self, time: netCDF4.Variable) -> netCDF4.Variable | None:
        """Australia's radar files have one in place of bounds. In other files that name may mean a model's start."""
        start = self._file.variables.get("start_time")
        if start is None or not is_date(start) or start.shape != time.shape:
            return None
        is_of_period = "accum" in attribute(start, "long_name").lower() or time.name in ("valid_time", "end_time")
        return start if is_of_period else None

    def _bounds(self, axis: netCDF4.Variable) -> netCDF4.Variable | None:
        return self._file.variables.get(attribute(axis, "bounds"))

    def _pairs(self, axis: netCDF4.Variable, bounds: netCDF4.Variable) -> Floats:
        """(time, 2), whichever way round the file has them."""
        if bounds.size != 2 * axis.size:
            raise ValueError(f"{axis.name}:bounds, {bounds.name}, does not have two values for each time")
        values = read_array(self._name, bounds)
        is_time_last = bounds.ndim == 2 and (bounds.dimensions[1:] == axis.dimensions or bounds.shape[1] != 2)
        return (values.T if is_time_last else values).reshape(axis.size, 2)


def _lies_along(variable: netCDF4.Variable, stored: netCDF4.Variable) -> bool:
    """Whether it has one value, or one for each map."""
    long_dimensions = [name for name, size in zip(variable.dimensions, variable.shape, strict=True) if size != 1]
    return len(long_dimensions) <= 1 and set(long_dimensions) <= set(stored.dimensions)


def is_date(variable: netCDF4.Variable) -> bool:
    return has_reference_time(attribute(variable, "units"))


def _is_step(variable: netCDF4.Variable, stored: netCDF4.Variable) -> bool:
    is_named = variable.name in _STEP_NAMES or attribute(variable, "standard_name") == _LEAD_NAME
    is_duration = seconds_in(attribute(variable, "units")) is not None
    return not is_date(variable) and (is_named or (is_duration and variable.name in stored.dimensions))


def _units(*variables: netCDF4.Variable) -> TimeUnits:
    """Bounds take from their coordinate what they do not state themselves."""
    owner = next(filter(is_date, variables), variables[-1])
    calendar = next(filter(None, (attribute(each, "calendar") for each in variables)), "standard")
    return TimeUnits.parse(owner.name, attribute(owner, "units"), calendar)


def _dates(variable: netCDF4.Variable, numbers: Floats, units: TimeUnits) -> list[datetime]:
    written = _written(numbers)
    rounding = _rounding(variable, written, units.seconds)
    return [_EPOCH + _tidied(units.time(variable.name, number) - _EPOCH, rounding) for number in written]


def _durations(variable: str, numbers: Floats, units: str) -> list[timedelta]:
    if (seconds := seconds_in(units)) is None:
        raise ValueError(f"{variable}:units, {units!r}, are not seconds, minutes, hours or days")
    return [_tidied(number * seconds * SECOND, SECOND) for number in _written(numbers)]


def _length(start: datetime, end: datetime, units: TimeUnits) -> timedelta:
    """In the file's calendar, which may lack a day that lies between the two."""
    first, last = (units.reference.replace(year=t.year, month=t.month, day=t.day) for t in (start, end))
    return end - start - (end.date() - start.date()) + (last - first)


def _written(numbers: Floats) -> list[float]:
    numbers = np.ravel(numbers)
    return numbers[: int(np.isnan(numbers).argmax())].tolist() if np.isnan(numbers).any() else numbers.tolist()


def _rounding(variable: netCDF4.Variable, numbers: Sequence[float], unit_seconds: float) -> timedelta:
    """How far a time may be from the one that was meant: a second, and what single precision loses."""
    if variable.dtype != np.float32 or not numbers:
        return SECOND
    lost = float(np.spacing(np.float32(max(map(abs, numbers))))) / 2 * unit_seconds * SECOND
    if lost >= _COARSEST_ROUNDING:
        raise ValueError(
            f"{variable.name} is in single precision, which with its units may be {lost / MINUTE:.0f} min off; "
            "store it in double precision, or count from a later date"
        )
    return lost + SECOND


def _tidied(time: timedelta, rounding: timedelta) -> timedelta:
    """The roundest time that it may stand for. Some producers end an hour at 59:59."""
    nearest = (round(time / step) * step for step in (HOUR, 5 * MINUTE, MINUTE, SECOND))
    return next(each for each in nearest if abs(each - time) <= rounding + SECOND / 100)
