"""The smoothed reference: the share of a Gaussian neighbourhood in which the model reaches a threshold."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from pqpf_core.arrays import Floats, Mask
from pqpf_core.field import Field

_TRUNCATE_SIGMAS = 4


def reference_sigma(lead_hours: int) -> float:
    """The paper's smoothing for a lead, in grid points."""
    return 15.0 if lead_hours <= 12 else 20.0 if lead_hours <= 30 else 25.0


def reference_reach(lead_hours: int) -> int:
    """How many points away an amount still counts."""
    return round(_TRUNCATE_SIGMAS * reference_sigma(lead_hours))


def smoothed_exceedance(precipitation: Field, thresholds_mm: Sequence[float], sigma: float) -> Floats:
    """(threshold, y, x) probabilities. The kernel is normalised over the points in the grid that have an amount."""
    if (is_missing := np.isnan(precipitation.values)).any():
        # Far inside a gap the sum is rounding noise, and nothing is published there.
        inside = np.maximum(_smooth_map(~is_missing, sigma), np.float32(1e-3))
    else:
        inside = np.outer(*(_smooth(np.ones(n, np.float32), sigma) for n in precipitation.grid.shape))
    probability = np.zeros((len(thresholds_mm), *inside.shape), np.float32)
    for layer, threshold in zip(probability, thresholds_mm, strict=True):
        if (event := precipitation.reaches(threshold)).any():
            np.clip(_smooth_map(event, sigma) / inside, 0, 1, out=layer)
    return probability


def _smooth_map(mask: Mask, sigma: float) -> Floats:
    return _smooth(_smooth(mask.T.astype(np.float32), sigma).T, sigma)


def _smooth(values: Floats, sigma: float) -> Floats:
    """Gaussian sums along the last axis, with zeros beyond its ends; by FFT, so a wide kernel costs no more."""
    n = values.shape[-1]
    radius = min(int(_TRUNCATE_SIGMAS * sigma + 0.5), n - 1)
    size = fft.next_fast_len(n + radius, real=True)
    distance = np.minimum(np.arange(size), size - np.arange(size))
    kernel = np.where(distance <= radius, np.exp(-0.5 * (distance / sigma) ** 2), 0)
    return fft.irfft(fft.rfft(values, size) * fft.rfft(kernel).real.astype(np.float32), size)[..., :n]
