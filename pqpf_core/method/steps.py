"""Radar amounts come in steps, so a report stands for an interval of true amounts.

A report of k steps stands for (k - 1/2) to (k + 1/2) steps, except that the first starts at zero:
whatever is wet is reported as at least one step. Training and exceedance both follow this rule.
"""

import math

import numpy as np

from pqpf_core.arrays import Floats

_FINEST_STEP_MM = 0.005
"""Below this, steps are too fine for a Gamma to collapse onto one."""


def event_edge(threshold_mm: float, step_mm: float) -> float:
    """The true amount above which the reported one reaches the threshold."""
    if step_mm == 0:
        return threshold_mm
    steps = math.ceil(threshold_mm / step_mm - 1e-3)
    return 0.0 if steps <= 1 else (steps - 0.5) * step_mm


def interval(reported_mm: Floats, step_mm: float) -> tuple[Floats, Floats]:
    """The lower and upper ends of what wet reports stand for."""
    steps = np.maximum(np.rint(reported_mm.astype(np.float64) / step_mm), 1)
    return np.where(steps > 1, (steps - 0.5) * step_mm, 0), (steps + 0.5) * step_mm


def find_step(wet_mm: Floats) -> float:
    """The step in which nearly all of these wet amounts come, or 0 if they are continuous."""
    values, counts = np.unique(wet_mm.astype(np.float64).round(3), return_counts=True)
    # The smallest amount that is common: a stray value below it must not hide the step.
    for step in values[(counts >= max(2, wet_mm.size / 200)) & (values >= _FINEST_STEP_MM)][:3]:
        multiples = wet_mm[wet_mm < 20.5 * step] / step
        if np.mean(np.abs(multiples - np.rint(multiples)) < 0.1) > 0.95:
            return float(step)
    return 0.0
