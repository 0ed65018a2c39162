"""The forecast amount of one hour, however the model accumulates it."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from pqpf_core.errors import HourNotInFileError, IncompleteInputError, InputError, PreviousLeadNeededError
from pqpf_core.field import Field
from pqpf_core.formats.blob import Blob, File, unpack
from pqpf_core.formats.finding import FoundMaps, find_maps
from pqpf_core.formats.grib_grids import GRID_KINDS
from pqpf_core.formats.selectors import PRECIPITATION, Selectors
from pqpf_core.formats.stored import StoredMap, decode_one
from pqpf_core.grids.projections import OtherProjection
from pqpf_core.inputs.impossible import mask_impossible
from pqpf_core.inputs.names import misnamed
from pqpf_core.times import HOUR, as_utc, describe_run, floor_hour, format_time

_IMPOSSIBLE_TOTAL_MM = 5000.0
_FALL_MM, _FALLING_SHARE = 0.1, 0.01
"""A total that falls by so much, at so large a share of the points, is not a running total."""

UNSTATED_PERIOD_ADVICE = 'if they are amounts, give `field` an `accumulation` of "hour" or "run"'


def read_precipitation(
    file: File,
    *,
    previous: File | None = None,
    init_time: datetime | None = None,
    lead_hours: int | None = None,
    selectors: Selectors = PRECIPITATION,
) -> Field:
    """The amount in mm over the hour that ends at the file's lead.

    A file with only a longer accumulation needs the lead before it too, in itself or as `previous`. `init_time` and
    `lead_hours` say what the file should hold, and choose the hour if it holds several.
    """
    init = init_time and as_utc(init_time)
    found = find_precipitation(unpack(file), selectors, init)
    run = init or found.maps[0].init_time
    earlier = find_precipitation(unpack(previous), selectors, run) if previous is not None else None
    return take_hour(found, init, lead_hours, earlier)


def find_precipitation(
    blob: Blob, selectors: Selectors, named_run: datetime | None, *, may_be_growing: bool = False
) -> FoundMaps:
    return find_maps(blob, selectors, "precipitation", named_run=named_run, may_be_growing=may_be_growing)


def take_hour(found: FoundMaps, init: datetime | None, lead: int | None, previous: FoundMaps | None = None) -> Field:
    hour = mask_impossible(_amount_of_hour(_totals(found, init, lead), found, previous))
    if isinstance(hour.grid.projection, OtherProjection):
        raise InputError(
            found.name, f"is in a projection that products cannot be written in; regrid it to {GRID_KINDS}"
        )
    return hour


def _amount_of_hour(totals: list[StoredMap], found: FoundMaps, previous: FoundMaps | None) -> Field:
    if hour := [total for total in totals if total.accumulation == HOUR]:
        return _less_initial_total(decode_one(hour), found)
    latest = totals[0]
    earlier = _totals_of_hour_before(latest, found) or _totals_of_hour_before(latest, previous)
    if not earlier and previous is None:
        raise PreviousLeadNeededError(
            latest.name, f"holds the total of hours {_window(latest)}, so the lead before it is needed too"
        )
    if not earlier and previous is not None:
        needed = describe_run(latest.init_time, latest.valid_time - HOUR)
        raise InputError(
            previous.name, f"holds {_held(previous)}, but the total needed before {latest.name} is {needed}"
        )
    # The shortest accumulation is packed most finely.
    for start in sorted({_start(m) for m in totals} & {_start(m) for m in earlier}, reverse=True):
        now, before = (decode_one([m for m in group if _start(m) == start]) for group in (totals, earlier))
        return _difference(now, before)
    raise IncompleteInputError(
        earlier[0].name,
        f"holds hours {_window(earlier[0])}, which cannot be taken from hours {_window(latest)} of {latest.name}",
    )


def take_hour_of_run(found: FoundMaps, init: datetime, lead: int) -> Field:
    """From a file that is named for its run alone. It may lack the lead, or the one before, since it may be growing."""
    of_run = [each for each in found.maps if each.init_time == init]
    if not of_run:
        raise misnamed(found.name, f"run {format_time(init)}", _held(found))
    with suppress(PreviousLeadNeededError):
        if any(each.valid_time == init + lead * HOUR for each in of_run):
            return take_hour(found, init, lead)
    leads = sorted({(each.valid_time - init) / HOUR for each in of_run})
    has_hours = any(each.accumulation == HOUR for each in of_run) or any(n + 1 in leads for n in leads)
    if leads[-1] > 1 and len(leads) > 1 and not has_hours:
        held = ", ".join(f"{n:+g}" for n in leads[:4])
        raise InputError(found.name, f"gives no single hour, since its leads begin {held} h; pqpf needs every hour")
    raise found.cut_short or HourNotInFileError(found.name, f"does not give the hour that ends at +{lead} h")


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
        advice = f"; {UNSTATED_PERIOD_ADVICE}" if period.length in (None, HOUR) else ""
        raise IncompleteInputError(
            found.name, f"has no accumulation over a whole hour, but {instead} for {_held(found)}{advice}"
        )
    if len({(each.init_time, each.valid_time) for each in totals}) > 1:
        raise InputError(found.name, f"holds several hours ({_held(found)}); say which lead to take")
    return totals


def _less_initial_total(hour: Field, found: FoundMaps) -> Field:
    """A model that starts from an earlier state may bring rain with it, which is in every total from +0 h on."""
    at_start = [each for each in found.maps if each.init_time == each.valid_time == hour.valid_time - HOUR]
    if initial := [each for each in at_start if each.accumulation == timedelta()]:
        before = decode_one(initial)
        return _difference(hour, before) if (before.values > before.precision).any() else hour
    return hour


def _totals_of_hour_before(latest: StoredMap, found: FoundMaps | None) -> list[StoredMap]:
    times = latest.init_time, latest.valid_time - HOUR
    maps = found.maps if found else []
    return [each for each in maps if (each.init_time, each.valid_time) == times and _is_whole_hours(each)]


def _held(found: FoundMaps) -> str:
    return ", ".join(list(dict.fromkeys(describe_run(each.init_time, each.valid_time) for each in found.maps))[:3])


def _is_whole_hours(total: StoredMap) -> bool:
    times = (total.init_time, _start(total), total.valid_time)
    return _start(total) < total.valid_time and all(time == floor_hour(time) for time in times)


def _start(total: StoredMap) -> datetime:
    return total.valid_time - (total.accumulation or timedelta())


def _window(total: StoredMap) -> str:
    return "-".join(f"{(time - total.init_time) / HOUR:g}" for time in (_start(total), total.valid_time))


def _difference(now: Field, before: Field) -> Field:
    if not now.grid.matches(before.grid):
        raise InputError(
            before.source,
            f"is on another grid ({before.grid}) than {format_time(now.valid_time)} in {now.source} ({now.grid}); "
            "the totals of a moving nest cannot be differenced",
        )
    # A code for "missing" that stands in both totals would otherwise cancel into a dry hour.
    now, before = (mask_impossible(total, _IMPOSSIBLE_TOTAL_MM) for total in (now, before))
    # Each total is off by up to half its packing step, and by float32's rounding at its size.
    rounding = float(np.spacing(np.nanmax(np.abs(now.values), initial=1).astype(np.float32)))
    precision = (now.precision + before.precision) / 2 + rounding
    hour = now.values - before.values
    if (falling := (hour < -max(_FALL_MM, precision)).mean()) > _FALLING_SHARE:
        cause = f"has a smaller total than the lead before at {falling:.0%} of its points"
        raise InputError(now.source, f"{cause}, so the two are not totals since the same time")
    return replace(now, values=hour, precision=precision)
