"""Adding up hours of precipitation."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.times import HOUR, format_time

_STEPS_PER_MM = np.float32(1000)


def sum_precipitation(parts: Iterable[Field]) -> Field:
    """The total of periods that follow each other without a gap. A point that one of them lacks is missing.

    Amounts are added as whole micrometres, so that hours give the very same total as sums of those hours do.
    """
    total: Field | None = None
    for part in parts:
        steps = np.rint(part.model_values * _STEPS_PER_MM)
        if total is None:
            total, total_steps = part, steps
            continue
        if not part.grid.matches(total.grid) or steps.shape != total_steps.shape:
            raise InputError(part.source, f"is on {part.grid}, but the hour before is on {total.grid}")
        if part.valid_time - part.period_hours * HOUR != total.valid_time:
            raise InputError(part.source, f"does not begin at {format_time(total.valid_time)}, as the total needs")
        total_steps += steps
        total = replace(
            part,
            period_hours=total.period_hours + part.period_hours,
            precision=max(total.precision, part.precision),
            notes=tuple(dict.fromkeys([*total.notes, *part.notes])),
            simulated=total.simulated or part.simulated,
        )
    if total is None:
        raise ValueError("there is nothing to add up")
    return total.with_model_values(total_steps / _STEPS_PER_MM)
