"""Radar amounts come in steps, so a report stands for an interval of true amounts.

A report of k steps stands for (k - 1/2) to (k + 1/2) steps, except that the first starts at zero:
whatever is wet is reported as at least one step. Some radars also have a floor, under which they report
rain as dry. Training and exceedance both follow these rules.
"""

import math

import numpy as np

from pqpf_core.arrays import Floats

_FINEST_STEP_MM = 0.005
"""Below this, steps are too fine for a Gamma to collapse onto one."""

_HIGHEST_FLOOR_STEPS = 10
_RARE_SHARE = 0.25
"""Light rain is commoner than heavier rain, so a report this much rarer than the next lies under a floor."""


def event_edge(threshold_mm: float, step_mm: float, floor_mm: float = 0.0) -> float:
    """The true amount above which the reported one reaches the threshold."""
    if step_mm == 0:
        return max(threshold_mm, floor_mm)
    steps = math.ceil(threshold_mm / step_mm - 1e-3)
    return max(0.0 if steps <= 1 else (steps - 0.5) * step_mm, floor_mm)


def interval(reported_mm: Floats, step_mm: float) -> tuple[Floats, Floats]:
    """The lower and upper ends of what wet reports stand for."""
    steps = np.maximum(np.rint(reported_mm.astype(np.float64) / step_mm), 1)
    return np.where(steps > 1, (steps - 0.5) * step_mm, 0), (steps + 0.5) * step_mm


def find_step(wet_mm: Floats) -> float:
    """The step in which nearly all of these wet amounts come, or 0 if they are continuous."""
    values, counts = np.unique(wet_mm.astype(np.float64).round(3), return_counts=True)
    # Only common amounts: a stray value below them must not hide the step.
    smallest = values[(counts >= max(2, wet_mm.size / 200)) & (values >= _FINEST_STEP_MM)][:3]
    # Above a floor, the step itself is never reported, and shows only as the distance between reports.
    for step in (*smallest, *np.diff(smallest).round(3)):
        multiples = wet_mm[wet_mm < 20.5 * step] / step
        if step >= _FINEST_STEP_MM and multiples.size and np.mean(np.abs(multiples - np.rint(multiples)) < 0.1) > 0.95:
            return float(step)
    return 0.0


def find_floor(wet_mm: Floats, step_mm: float) -> float:
    """The amount under which rain is reported as dry, or 0. MRMS Pass 2 has steps of 0.1 mm and a floor of 0.25."""
    if step_mm == 0:
        return 0.0
    counts = np.bincount(np.rint(wet_mm / step_mm).astype(int), minlength=_HIGHEST_FLOOR_STEPS + 2)
    for steps in range(1, _HIGHEST_FLOOR_STEPS + 1):
        if counts[steps] > _RARE_SHARE * counts[steps + 1]:
            return 0.0 if steps == 1 else round((steps - 0.5) * step_mm, 6)
    return 0.0
