"""The forecast amount of one hour, however the model accumulates it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TypeAlias

from pqpf_core.errors import (
    FieldAbsentError,
    HourNotInFileError,
    IncompleteInputError,
    InputError,
    PreviousLeadNeededError,
)
from pqpf_core.field import Field
from pqpf_core.formats.blob import Blob, File, unpack
from pqpf_core.formats.finding import FoundMaps, find_maps
from pqpf_core.formats.grib_grids import GRID_KINDS
from pqpf_core.formats.selectors import FORECAST_AMOUNT, PRECIPITATION, Selectors
from pqpf_core.formats.stored import Period, StoredMap, decode_one
from pqpf_core.grids.projections import OtherProjection
from pqpf_core.inputs.impossible import mask_impossible
from pqpf_core.inputs.names import misnamed
from pqpf_core.inputs.running_totals import hour_between
from pqpf_core.inputs.short_amounts import hours_from_parts
from pqpf_core.times import HOUR, as_utc, describe_run, floor_hour, format_time, hours_between

EarlierFiles: TypeAlias = Callable[[datetime], FoundMaps | None]
"""Reads the run's file for an earlier valid time, if there is one. It is called only for what an hour needs."""

RESTART_ADVICE = "its totals began before the run; have the model write +0 h too (in WRF, write_hist_at_0h_rst)"


def read_precipitation(
    file: File,
    *,
    previous: File | None = None,
    init_time: datetime | None = None,
    lead_hours: int | None = None,
    selectors: Selectors = PRECIPITATION,
) -> Field:
    """The amount in mm over the hour that ends at the file's lead.

    A file with only a longer accumulation needs the lead before it too, in itself or as `previous`. So does
    the first hour of a model that starts with rain in its totals. `init_time` and `lead_hours` say what the file should
    hold, and choose the hour if it holds several.
    """
    init = init_time and as_utc(init_time)
    found = find_precipitation(unpack(file), selectors, init)
    run = init or found.maps[0].init_time
    earlier = find_precipitation(unpack(previous), selectors, run) if previous is not None else None
    return on_writable_grid(take_hour(found, init, lead_hours, lambda _: earlier))


def find_precipitation(
    blob: Blob, selectors: Selectors, named_run: datetime | None, *, may_be_growing: bool = False
) -> FoundMaps:
    found = find_maps(blob, selectors, FORECAST_AMOUNT, named_run=named_run, may_be_growing=may_be_growing)
    runs = dict.fromkeys(each.init_time for each in found.maps if each.init_time < each.valid_time)
    hours = [hour for run in runs for hour in hours_from_parts([m for m in found.maps if m.init_time == run])]
    return replace(found, maps=found.maps + hours)


def take_hour(
    found: FoundMaps, init: datetime | None, lead: int | None, earlier_files: EarlierFiles = lambda _: None
) -> Field:
    return mask_impossible(_amount_of_hour(_totals(found, init, lead), found, earlier_files))


def on_writable_grid(hour: Field) -> Field:
    """Refuses one of which no product could be made."""
    if isinstance(hour.grid.projection, OtherProjection):
        raise InputError(
            hour.source, f"is in a projection that products cannot be written in; regrid it to {GRID_KINDS}"
        )
    return hour


def take_hour_of_run(found: FoundMaps, init: datetime, lead: int) -> Field:
    """From a file that is named for its run alone. It may lack the lead, since it may be growing."""
    of_run = [each for each in found.maps if each.init_time == init]
    if not of_run:
        raise misnamed(found.name, f"run {format_time(init)}", _held(found))
    lack: InputError = HourNotInFileError(found.name, f"does not give the hour that ends at +{lead} h")
    if any(each.valid_time == init + lead * HOUR for each in of_run):
        try:
            return take_hour(found, init, lead)
        except PreviousLeadNeededError as error:
            lack = error
    leads = sorted({(each.valid_time - init) / HOUR for each in of_run})
    has_hours = any(each.accumulation == HOUR for each in of_run) or any(n + 1 in leads for n in leads)
    if leads[-1] > 1 and len(leads) > 1 and not has_hours:
        held = ", ".join(f"{n:+g}" for n in leads[:4])
        raise InputError(found.name, f"gives no single hour, since its leads begin {held} h; pqpf needs every hour")
    raise found.cut_short or lack


def _amount_of_hour(totals: list[StoredMap], found: FoundMaps, earlier_files: EarlierFiles) -> Field:
    if hour := [total for total in totals if total.accumulation == HOUR]:
        return _less_initial_total(hour, found, earlier_files)
    latest, time_before = totals[0], totals[0].valid_time - HOUR
    earlier = list(filter(_is_whole_hours, _totals_at(time_before, latest, found)))
    if not earlier:
        if (previous := earlier_files(time_before)) is None:
            cause = f"holds the total of hours {_window(latest)}, so the lead before it is needed too"
            is_restart = time_before == latest.init_time
            raise PreviousLeadNeededError(latest.name, f"{cause}: {RESTART_ADVICE}" if is_restart else cause)
        if not (earlier := list(filter(_is_whole_hours, _totals_at(time_before, latest, previous)))):
            needed = describe_run(latest.init_time, time_before)
            raise InputError(
                previous.name, f"holds {_held(previous)}, but the total needed before {latest.name} is {needed}"
            )
    # The shortest accumulation is packed most finely.
    for start in sorted({_start(m) for m in totals} & {_start(m) for m in earlier}, reverse=True):
        now, before = ([m for m in group if _start(m) == start] for group in (totals, earlier))
        return hour_between(decode_one(now), decode_one(before), _totals_before(before[0], found, earlier_files))
    raise IncompleteInputError(
        earlier[0].name,
        f"holds hours {_window(earlier[0])}, which cannot be taken from hours {_window(latest)} of {latest.name}",
    )


def _totals_before(total: StoredMap, found: FoundMaps, earlier_files: EarlierFiles) -> Iterator[Field]:
    """Those since the same start that can be read, newest first."""
    start = _start(total)
    first = max(start if total.period.is_running else start + HOUR, total.init_time)
    for time in reversed(hours_between(first, total.valid_time - HOUR)):
        older = None
        with suppress(InputError):
            maps = _totals_at(time, total, found) or _totals_at(time, total, earlier_files(time))
            if since_start := [each for each in maps if _start(each) == start]:
                older = decode_one(since_start)
        if older is not None:
            yield older


def _less_initial_total(maps: list[StoredMap], found: FoundMaps, earlier_files: EarlierFiles) -> Field:
    """A model that starts from an earlier state may bring rain with it, which is in every total from +0 h on."""
    hour, first = decode_one(maps), maps[0]
    if hour.lead_hours != 1:
        return hour
    at_start = _totals_at(hour.init_time, first, found)
    if not at_start and first.period.is_running:
        with suppress(FieldAbsentError):
            if (file := earlier_files(hour.init_time)) is None:
                note = f"{hour.source}: without +0 h, its total is taken to start from zero"
                return replace(hour, notes=(*hour.notes, note))
            if not any(each.init_time == each.valid_time == hour.init_time for each in file.maps):
                raise misnamed(file.name, describe_run(hour.init_time, hour.init_time), _held(file))
            at_start = _totals_at(hour.init_time, first, file)
    if initial := [each for each in at_start if each.accumulation == timedelta()]:
        before = decode_one(initial)
        return hour_between(hour, before) if (before.values > before.precision).any() else hour
    return hour


def _totals(found: FoundMaps, init: datetime | None, lead: int | None) -> list[StoredMap]:
    """The accumulations that end at the wanted lead."""
    if init is None and all(each.init_time == each.valid_time and each.period.is_total for each in found.maps):
        raise InputError(found.name, "holds only +0 h, or does not say which run it is of")
    wanted = [
        each
        for each in found.maps
        if init in (None, each.init_time) and (lead is None or each.valid_time == each.init_time + lead * HOUR)
    ]
    if not wanted and init is not None and lead is not None:
        raise misnamed(found.name, describe_run(init, init + lead * HOUR), _held(found))
    if not wanted:
        raise InputError(found.name, f"does not hold the run or lead asked for, but {_held(found)}")
    totals = list(filter(_is_whole_hours, wanted))
    if not totals:
        period = wanted[0].period
        instead = f"a total of hours {_window(wanted[0])}" if period.is_total else f"no total: {period},"
        raise IncompleteInputError(
            found.name, f"has no accumulation over a whole hour, but {instead} for {_held(found)}{_advice(period)}"
        )
    if len({(each.init_time, each.valid_time) for each in totals}) > 1:
        raise InputError(found.name, f"holds several hours ({_held(found)}); say which lead to take")
    return totals


def _advice(period: Period) -> str:
    if period.length is None:
        return '; if they are amounts, give `field` an `accumulation` of "hour" or "run"'
    if period.length < HOUR and period.is_total:
        return "; amounts of 5 to 30 minutes are added up only if one file has all those of an hour"
    if period.length == HOUR and not period.is_total:
        return '; if they are amounts, give `field` an `accumulation` of "hour"'
    return ""


def _totals_at(valid_time: datetime, of_run: StoredMap, found: FoundMaps | None) -> list[StoredMap]:
    maps = found.maps if found else []
    return [m for m in maps if (m.init_time, m.valid_time) == (of_run.init_time, valid_time) and m.period.is_total]


def _held(found: FoundMaps) -> str:
    return ", ".join(list(dict.fromkeys(describe_run(each.init_time, each.valid_time) for each in found.maps))[:3])


def _is_whole_hours(total: StoredMap) -> bool:
    times = (total.init_time, _start(total), total.valid_time)
    return _start(total) < total.valid_time and all(time == floor_hour(time) for time in times)


def _start(total: StoredMap) -> datetime:
    return total.valid_time - (total.accumulation or timedelta())


def _window(total: StoredMap) -> str:
    return "-".join(f"{(time - total.init_time) / HOUR:g}" for time in (_start(total), total.valid_time))
