"""The forecast amount of one hour, however the model accumulates it."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from pqpf_core.errors import IncompleteInputError, InputError, PreviousLeadNeededError
from pqpf_core.field import Field
from pqpf_core.formats.blob import File, unpack
from pqpf_core.formats.grib import Message, decode_one, find_messages
from pqpf_core.formats.selectors import PRECIPITATION, Selectors
from pqpf_core.inputs.names import misnamed
from pqpf_core.times import HOUR, as_utc, describe_run, floor_hour, format_time

IMPOSSIBLE_MM = 900.0
"""Over twice the record for an hour: an undeclared missing value, such as 999, and not rain."""

_IMPOSSIBLE_TOTAL_MM = 5000.0


def read_precipitation(
    file: File,
    *,
    previous: File | None = None,
    init_time: datetime | None = None,
    lead_hours: int | None = None,
    selectors: Selectors = PRECIPITATION,
) -> Field:
    """The amount in mm over the hour that ends at the file's lead.

    A file with only a longer accumulation needs the lead before it as `previous`. `init_time` and
    `lead_hours` say what the file should hold, and choose the hour if it holds several.
    """
    totals = _totals(file, selectors, init_time and as_utc(init_time), lead_hours)
    if hour := [message for message in totals if message.accumulation == HOUR]:
        return mask_impossible(decode_one(hour))
    latest = totals[0]
    if previous is None:
        raise PreviousLeadNeededError(
            latest.name, f"holds the total of hours {_window(latest)}, so the lead before it is needed too"
        )
    lead = (latest.valid_time - latest.init_time) // HOUR
    earlier = _totals(previous, selectors, latest.init_time, lead - 1)
    # The shortest accumulation is packed most finely.
    for start in sorted({_start(m) for m in totals} & {_start(m) for m in earlier}, reverse=True):
        now, before = (decode_one([m for m in group if _start(m) == start]) for group in (totals, earlier))
        return mask_impossible(_difference(now, before))
    raise IncompleteInputError(
        earlier[0].name,
        f"holds hours {_window(earlier[0])}, which cannot be taken from hours {_window(latest)} of {latest.name}",
    )


def mask_impossible(field: Field, largest_mm: float = IMPOSSIBLE_MM) -> Field:
    """Clamp negatives that packing explains to zero; mask and count the others, and absurd amounts."""
    slack = field.precision + 1e-5
    negative, absurd = field.values < -slack, field.values > largest_mm
    values = np.where(negative | absurd, np.float32("nan"), np.maximum(field.values, 0))
    if np.isnan(values).all():
        raise InputError(field.source, "has no usable amount: every point is missing, negative or absurd")
    found = ((negative, "negative amounts"), (absurd, f"amounts over {largest_mm:g} mm"))
    notes = [f"{field.source}: masked {mask.sum()} points with {what}" for mask, what in found if mask.any()]
    return replace(field, values=values, notes=(*field.notes, *notes))


def _totals(file: File, selectors: Selectors, init: datetime | None, lead: int | None) -> list[Message]:
    """The accumulations that end at the wanted lead."""
    blob = unpack(file)
    messages = find_messages(blob, selectors, "precipitation")
    wanted = [
        m
        for m in messages
        if init in (None, m.init_time) and (lead is None or m.valid_time == m.init_time + lead * HOUR)
    ]
    held = ", ".join(list(dict.fromkeys(describe_run(m.init_time, m.valid_time) for m in messages))[:3])
    if not wanted and init is not None and lead is not None:
        raise misnamed(blob.name, describe_run(init, init + lead * HOUR), held)
    if not wanted:
        raise InputError(blob.name, f"does not hold the run or lead asked for, but {held}")
    totals = [m for m in wanted if m.accumulation is not None and _is_whole_hours(m)]
    if not totals:
        found = "no total" if wanted[0].accumulation is None else f"a total of hours {_window(wanted[0])}"
        raise IncompleteInputError(blob.name, f"has no accumulation over a whole hour, but {found} for {held}")
    if len({(m.init_time, m.valid_time) for m in totals}) > 1:
        raise InputError(blob.name, f"holds several hours ({held}); say which lead to take")
    return totals


def _is_whole_hours(message: Message) -> bool:
    times = (message.init_time, _start(message), message.valid_time)
    return _start(message) < message.valid_time and all(time == floor_hour(time) for time in times)


def _start(message: Message) -> datetime:
    return message.valid_time - (message.accumulation or timedelta())


def _window(message: Message) -> str:
    return "-".join(f"{(time - message.init_time) / HOUR:g}" for time in (_start(message), message.valid_time))


def _difference(now: Field, before: Field) -> Field:
    if not now.grid.matches(before.grid):
        raise InputError(
            before.source,
            f"is on another grid ({before.grid}) than {format_time(now.valid_time)} in {now.source} ({now.grid})",
        )
    # A code for "missing" that stands in both totals would otherwise cancel into a dry hour.
    now, before = (mask_impossible(total, _IMPOSSIBLE_TOTAL_MM) for total in (now, before))
    # Each total is off by up to half its packing step, and by float32's rounding at its size.
    rounding = float(np.spacing(np.nanmax(np.abs(now.values), initial=1).astype(np.float32)))
    precision = (now.precision + before.precision) / 2 + rounding
    return replace(now, values=now.values - before.values, precision=precision)
