"""The smoothed reference: the share of a Gaussian neighbourhood in which the model reaches a threshold."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from pqpf_core.arrays import Floats
from pqpf_core.field import Field

_TRUNCATE_SIGMAS = 4


def reference_sigma(lead_hours: int) -> float:
    """The paper's smoothing for a lead, in grid points."""
    return 15.0 if lead_hours <= 12 else 20.0 if lead_hours <= 30 else 25.0


def smoothed_exceedance(precipitation: Field, thresholds_mm: Sequence[float], sigma: float) -> Floats:
    """(threshold, y, x) probabilities. The kernel is normalised over the part of it inside the grid."""
    radius = int(_TRUNCATE_SIGMAS * sigma + 0.5)
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2).astype(np.float32)
    along_y, along_x = (signal.convolve(np.ones(n), kernel, "same") for n in precipitation.grid.shape)
    inside = np.outer(along_y, along_x).astype(np.float32)
    probability = np.zeros((len(thresholds_mm), *inside.shape), np.float32)
    for layer, threshold in zip(probability, thresholds_mm, strict=True):
        if (event := precipitation.reaches(threshold)).any():
            total = signal.fftconvolve(event.astype(np.float32), kernel[None], "same", axes=1)
            total = signal.fftconvolve(total, kernel[:, None], "same", axes=0)
            np.clip(total / inside, 0, 1, out=layer)
    return probability
