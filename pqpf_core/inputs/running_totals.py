"""An hour as the difference of two running totals. The earlier one is first checked against those before it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pqpf_core.arrays import Mask
from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.inputs.impossible import mask_impossible
from pqpf_core.times import format_time

_IMPOSSIBLE_TOTAL_MM = 5000.0
_FALL_MM, _FALLING_SHARE = 0.1, 0.01
"""A total that falls by so much, at so large a share of the points, is not a running total."""


def hour_between(now: Field, before: Field, older: Iterable[Field] = ()) -> Field:
    """`older` are the totals before `before`, newest first. Usually only the first of them is taken."""
    hour = _difference(now, before)
    if (falling := _has_fallen(hour).mean()) > _FALLING_SHARE:
        cause = f"has a smaller total than the lead before at {falling:.0%} of its points"
        raise InputError(now.source, f"{cause}, so it is half written, or the two are not totals since the same time")
    for total in older:
        if (has_fallen := _fall_since(total, before)) is None:
            continue
        if (falling := has_fallen.mean()) > _FALLING_SHARE:
            raise InputError(
                before.source,
                f"has a smaller total at {before.lead_hours:+} h than at {total.lead_hours:+} h at {falling:.0%} of "
                f"its points, so the hour to {now.lead_hours:+} h cannot be taken from it",
            )
        if count := int((has_fallen & ~np.isnan(hour.values)).sum()):
            note = f"{before.source}: masked {count} points where the total at {before.lead_hours:+} h had fallen"
            hour = replace(hour, values=np.where(has_fallen, np.float32("nan"), hour.values), notes=(*hour.notes, note))
        if not _may_be_unwritten(total, hour):
            break
    return hour


def _fall_since(older: Field, total: Field) -> Mask | None:
    """None if the older total is itself of no use."""
    with suppress(InputError):
        return _has_fallen(_difference(total, older))
    return None


def _has_fallen(difference: Field) -> Mask:
    return difference.values < -max(_FALL_MM, difference.precision)


def _may_be_unwritten(total: Field, hour: Field) -> bool:
    """A writer that stops leaves blank rows up to one edge. Such a total cannot vouch for rain in those rows."""
    written_rows, rainy_rows = np.nonzero(total.values > 0)[0], np.nonzero(hour.values > _FALL_MM)[0]
    if rainy_rows.size == 0 or written_rows.size == 0:
        return rainy_rows.size > 0
    return bool(rainy_rows[0] < written_rows[0] or rainy_rows[-1] > written_rows[-1])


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
    return replace(now, values=now.values - before.values, precision=(now.precision + before.precision) / 2 + rounding)
