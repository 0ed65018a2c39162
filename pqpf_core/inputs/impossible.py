"""Amounts that cannot be rain: a stray few are masked, and more than that are a mistake about the whole file."""

from dataclasses import replace

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.field import Field

IMPOSSIBLE_MM = 900.0
"""Over twice the record for an hour."""

NOISE_MM = 0.01
"""A negative amount up to this size is dry. A file that was packed twice no longer shows its coarser step."""

_STRAY_POINTS = 10
_MISSING_CODES = (999, 999.9, 9999, 9999.9, 99999, 32767, 65535)
_SMALLEST_HUGE_CODE = 1e6
"""Files use these for "missing" without declaring it. Even a unit error of 1000 gives no amount of a million."""


def mask_impossible(field: Field, largest_mm: float = IMPOSSIBLE_MM) -> Field:
    """Refuses a field of which nothing is left."""
    masked = without_impossible(field, largest_mm)
    if np.isnan(masked.values).all():
        raise InputError(field.source, "has no usable amount: every point is missing, negative or absurd")
    return masked


def without_impossible(field: Field, largest_mm: float = IMPOSSIBLE_MM) -> Field:
    """Clamp negatives that packing explains to zero; mask and count the others, and absurd amounts."""
    refuse_wrong_unit(field, largest_mm)
    slack = max(field.precision + 1e-5, NOISE_MM)
    negative, absurd = field.values < -slack, field.values > largest_mm
    values = np.where(negative | absurd, np.float32("nan"), np.maximum(field.values, 0))
    found = ((negative, "negative amounts"), (absurd, f"amounts over {largest_mm:g} mm"))
    notes = [f"{field.source}: masked {mask.sum()} points with {what}" for mask, what in found if mask.any()]
    return replace(field, values=values, notes=(*field.notes, *notes))


def refuse_wrong_unit(field: Field, largest_mm: float = IMPOSSIBLE_MM) -> None:
    """Masking the worst points of such a file would leave all the others wrong by the same factor.

    Half the largest amount is still above the record. One point may pass that, but a whole area does not.
    """
    record_mm = largest_mm / 2
    absurd = field.values[field.values > record_mm]
    is_code = absurd >= _SMALLEST_HUGE_CODE
    for code in _MISSING_CODES:
        is_code |= np.abs(absurd - code) <= field.precision + 0.01
    if (unexplained := absurd[~is_code]).size > _STRAY_POINTS:
        raise InputError(
            field.source,
            f"has {unexplained.size:,} amounts over {record_mm:g} mm, up to {unexplained.max():,.0f}, so its unit is "
            "probably not what it is taken for; give `field` a `scale` that turns its values into mm",
        )
