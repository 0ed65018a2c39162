"""Observed hourly amounts, from MRMS or Stage IV, at the points of the forecast grid."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.formats.blob import File, unpack
from pqpf_core.formats.grib import decode_one, find_messages
from pqpf_core.formats.selectors import OBSERVATIONS, QUALITY, Selectors
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.sampling import coverage, nearest
from pqpf_core.inputs.names import misnamed
from pqpf_core.inputs.precipitation import IMPOSSIBLE_MM
from pqpf_core.times import HOUR, as_utc, format_time


def read_observation(
    file: File, grid: Grid, *, valid_time: datetime | None = None, selectors: Selectors = OBSERVATIONS
) -> Field:
    """The amount in mm over the hour ending at the valid time. What was not observed is NaN, never dry."""
    return _sampled(_read(file, selectors, "observed precipitation", valid_time), grid, IMPOSSIBLE_MM)


def read_quality(
    file: File, grid: Grid, *, valid_time: datetime | None = None, selectors: Selectors = QUALITY
) -> Field:
    """MRMS's quality index, from 0 to 1; NaN where it has none. A file whose values pass 1 is in percent."""
    field = _read(file, selectors, "quality index", valid_time)
    if (highest := np.nanmax(field.values, initial=0)) > 101:
        raise InputError(field.source, f"has a quality index of {highest:g}; set quality_field with a scale")
    if highest > 1.01:
        # The negative codes for "missing" are no percentages.
        field = replace(field, values=np.where(field.values > 0, field.values / 100, field.values))
    return _sampled(field, grid, 1.01)


def _read(file: File, selectors: Selectors, what: str, valid_time: datetime | None) -> Field:
    blob = unpack(file)
    messages = find_messages(blob, selectors, what)
    # MRMS states no window: its reference time is the end of the hour.
    hourly = [message for message in messages if message.accumulation in (None, HOUR)]
    if not hourly:
        hours = (messages[0].accumulation or HOUR) / HOUR
        raise InputError(blob.name, f"holds a total over {hours:g} hours, not over one hour")
    wanted = as_utc(valid_time or hourly[0].valid_time)
    if not (found := [message for message in hourly if message.valid_time == wanted]):
        raise misnamed(blob.name, format_time(wanted), format_time(hourly[0].valid_time))
    return decode_one(found)


def _sampled(field: Field, grid: Grid, largest: float) -> Field:
    """Nearest neighbours keep the local extremes that an average would remove."""
    values = nearest(field.values, field.grid, grid)
    # MRMS writes -1 for missing and -3 for no coverage; packing noise around zero is far smaller.
    values = np.where((values > -0.01) & (values <= largest), np.maximum(values, 0), np.float32("nan"))
    notes: tuple[str, ...] = ()
    if (share := coverage(field.grid, grid)) < 0.5:
        notes = (f"{field.source}: its grid ({field.grid}) covers {share:.0%} of the domain; the rest is missing",)
    return replace(field, values=values, grid=grid, init_time=field.valid_time, notes=notes)
