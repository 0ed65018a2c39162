"""Observed hourly amounts, at the points of the forecast grid."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.formats.blob import Blob, File, unpack
from pqpf_core.formats.finding import FoundMaps, find_maps
from pqpf_core.formats.selectors import OBSERVATIONS, OBSERVED_AMOUNT, QUALITY, QUALITY_INDEX, Selectors
from pqpf_core.formats.stored import decode_one
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.sampling import coverage, nearest
from pqpf_core.inputs.impossible import IMPOSSIBLE_MM, NOISE_MM, refuse_wrong_unit
from pqpf_core.inputs.names import misnamed
from pqpf_core.inputs.short_amounts import hours_from_parts
from pqpf_core.times import HOUR, as_utc, floor_hour, format_time


def read_observation(
    file: File,
    grid: Grid,
    *,
    valid_time: datetime | None = None,
    selectors: Selectors = OBSERVATIONS,
    upside_down: bool = False,
) -> Field:
    """The amount in mm over the hour ending at the valid time. What was not observed is NaN, never dry.

    `upside_down` is for a file whose rows run the other way than it states or implies.
    """
    return observed_hour(find_observations(unpack(file), selectors), grid, valid_time, upside_down=upside_down)


def find_observations(blob: Blob, selectors: Selectors) -> FoundMaps:
    """Only maps that are known to be one hour's amount. Refuses a file that has none."""
    found = find_maps(blob, selectors, OBSERVED_AMOUNT)
    if hours := [each for each in found.maps if each.accumulation == HOUR] + hours_from_parts(found.maps):
        return replace(found, maps=hours)
    period = found.maps[0].period
    advice = ""
    if period.length in (None, HOUR):
        advice = '; if they are such amounts, give `field` an `accumulation` of "hour", and any `scale` into mm'
    elif period.is_total and period.length and period.length < HOUR:
        advice = "; amounts of 5 to 30 minutes are added up only if one file has all those of an hour"
    raise InputError(blob.name, f"holds {period}, not an amount over one hour{advice}")


def hours_of_the_clock(found: FoundMaps) -> FoundMaps:
    """Those that end on the hour, as products do. Refuses a file that has none."""
    if hours := [each for each in found.maps if each.valid_time == floor_hour(each.valid_time)]:
        return replace(found, maps=hours)
    raise InputError(
        found.name,
        f"has hours that end at {found.maps[0].valid_time:%H:%M}, not on the hour; "
        "use its producer's shorter amounts, or hours that have been summed from those",
    )


def observed_hour(found: FoundMaps, grid: Grid, valid_time: datetime | None, *, upside_down: bool = False) -> Field:
    field = _decode_hour(found, valid_time, upside_down)
    refuse_wrong_unit(field)
    return _sampled(field, grid, IMPOSSIBLE_MM)


def refuse_unusable(found: FoundMaps, valid_time: datetime) -> None:
    """Decode the hour on its own grid, and refuse it if no forecast anywhere could be scored against it."""
    field = _decode_hour(found, valid_time, upside_down=False)
    refuse_wrong_unit(field)
    if not (field.values > -NOISE_MM).any():
        raise InputError(field.source, "has no value anywhere")


def read_quality(
    file: File,
    grid: Grid,
    *,
    valid_time: datetime | None = None,
    selectors: Selectors = QUALITY,
    upside_down: bool = False,
) -> Field:
    """MRMS's quality index, from 0 to 1; NaN where it has none. A file whose values pass 1 is in percent."""
    return _sampled(decode_quality(file, valid_time, selectors, upside_down=upside_down), grid, 1.01)


def decode_quality(
    file: File, valid_time: datetime | None, selectors: Selectors, *, upside_down: bool = False
) -> Field:
    """On its own grid."""
    found = find_maps(unpack(file), selectors, QUALITY_INDEX)
    if longer := [each.period for each in found.maps if each.period.length not in (None, HOUR)]:
        raise InputError(found.name, f"holds {longer[0]}, not the quality of one hour")
    field = _decode_hour(found, valid_time, upside_down)
    if (highest := np.nanmax(field.values, initial=0)) > 101:
        raise InputError(field.source, f"has a quality index of {highest:g}; {QUALITY_INDEX.scale_advice}")
    if highest > 1.01:
        # The negative codes for "missing" are no percentages.
        field = replace(field, values=np.where(field.values > 0, field.values / 100, field.values))
    return field


def _decode_hour(found: FoundMaps, valid_time: datetime | None, upside_down: bool) -> Field:
    times = sorted({each.valid_time for each in found.maps})
    held = format_time(times[0]) + (f" to {format_time(times[-1])}" if len(times) > 1 else "")
    if valid_time is None and len(times) > 1:
        raise InputError(found.name, f"holds several hours ({held}); say which to take")
    wanted = as_utc(valid_time or times[0])
    if wanted not in times:
        hours_of_the_clock(found)
        raise misnamed(found.name, format_time(wanted), held)
    field = decode_one([each for each in found.maps if each.valid_time == wanted])
    return replace(field, values=np.ascontiguousarray(field.values[::-1])) if upside_down else field


def _sampled(field: Field, grid: Grid, largest: float) -> Field:
    """Nearest neighbours keep the local extremes that an average would remove."""
    values = nearest(field.values, field.grid, grid)
    # MRMS writes -1 for missing and -3 for no coverage; packing noise around zero is far smaller.
    values = np.where((values > -NOISE_MM) & (values <= largest), np.maximum(values, 0), np.float32("nan"))
    notes = field.notes
    if (share := coverage(field.grid, grid)) < 0.5:
        notes += (f"{field.source}: its grid ({field.grid}) covers {share:.0%} of the domain; the rest is missing",)
    return replace(field, values=values, grid=grid, init_time=field.valid_time, notes=notes)
