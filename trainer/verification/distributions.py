"""Scores of a whole predictive distribution, point by point."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from scipy import special

from pqpf_core.arrays import Floats, Mask
from pqpf_core.field import Field
from pqpf_core.method.mixture import Mixture
from pqpf_core.method.reference import smoothed_exceedance
from pqpf_core.method.steps import interval

LADDER_MM = (0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3.25, 4, 5, 6.5, 8, 10, 13, 16, 20, 25, 32, 40, 55, 75)
"""The amounts to which the model is rounded, to give the reference a distribution."""


def select(mixture: Mixture, points: Mask) -> Mixture:
    """The distribution at some points, as one float64 row."""
    parts = (mixture.dry, mixture.weight, mixture.shape1, mixture.scale1, mixture.shape2, mixture.scale2)
    dry, weight, shape1, scale1, shape2, scale2 = (torch.from_numpy(part.numpy()[points]).double() for part in parts)
    return Mixture(dry, weight, shape1, scale1, shape2, scale2, mixture.step_mm, mixture.floor_mm)


def mixture_crps(mixture: Mixture, observed_mm: Floats) -> Floats:
    """CRPS = E|X - y| - E|X - X'| / 2 = mean + y - 2 E min(X, y) - (mean - E min(X, X')), in closed form."""
    wet, weight = 1 - mixture.dry.numpy(), mixture.weight.numpy()
    share1, share2 = wet * weight, wet * (1 - weight)
    first, second = (
        (a.numpy(), b.numpy()) for a, b in ((mixture.shape1, mixture.scale1), (mixture.shape2, mixture.scale2))
    )
    smaller_of_two = (
        share1**2 * _smaller_of_twins(*first)
        + share2**2 * _smaller_of_twins(*second)
        + 2 * share1 * share2 * (_when_smaller(*first, *second) + _when_smaller(*second, *first))
    )
    capped, rained = np.zeros_like(wet), observed_mm > 0
    for share, (shape, scale) in ((share1, first), (share2, second)):
        capped[rained] += share[rained] * _capped_mean(shape[rained], scale[rained], observed_mm[rained])
    return observed_mm - 2 * capped + smaller_of_two


def _capped_mean(shape: Floats, scale: Floats, cap: Floats) -> Floats:
    """E min(X, cap)."""
    return shape * scale * special.gammainc(shape + 1, cap / scale) + cap * special.gammaincc(shape, cap / scale)


def _smaller_of_twins(shape: Floats, scale: Floats) -> Floats:
    """E min(X, X') for two draws of one Gamma."""
    return scale * (shape - 1 / special.beta(0.5, shape))


def _when_smaller(shape: Floats, scale: Floats, other_shape: Floats, other_scale: Floats) -> Floats:
    """E[X; X < Z]. Weighting a Gamma by its value adds 1 to its shape, and X / (X + Z) is Beta once scaled."""
    return shape * scale * special.betainc(shape + 1, other_shape, other_scale / (scale + other_scale))


def ladder_crps(amounts_mm: Sequence[float], reaching: Iterable[Floats], observed_mm: Floats) -> Floats:
    """CRPS of a distribution on 0 and ascending amounts, given the probability of reaching each."""
    crps, below = np.maximum(observed_mm - amounts_mm[-1], 0), 0.0
    for amount, chance in zip(amounts_mm, reaching, strict=True):
        crps += chance**2 * (amount - below) + (1 - 2 * chance) * np.clip(observed_mm - below, 0, amount - below)
        below = amount
    return crps


def reference_crps(precipitation: Field, sigma: float, points: Mask, observed_mm: Floats) -> Floats:
    """CRPS of the model's own amounts in the Gaussian neighbourhood, which is what the reference thresholds."""
    midpoints = np.convolve([0, *LADDER_MM], [0.5, 0.5], "valid")
    reaching = (smoothed_exceedance(precipitation, [edge], sigma)[0][points] for edge in midpoints)
    return ladder_crps(LADDER_MM, reaching, observed_mm.astype(np.float64))


def probability_integral_transform(mixture: Mixture, observed_mm: Floats, random: np.random.Generator) -> Floats:
    """Uniform for a calibrated forecast. Where a report has a probability of its own, it is drawn within that."""
    rained = observed_mm > mixture.floor_mm
    wet, amounts = select(mixture, rained), observed_mm[rained].astype(np.float64)
    ends = interval(amounts, mixture.step_mm) if mixture.step_mm else (amounts, amounts)
    reported_dry = 1 - mixture.survival(mixture.floor_mm) if mixture.floor_mm else mixture.dry
    lower, upper = np.zeros(observed_mm.shape), reported_dry.numpy().copy()
    lower[rained], upper[rained] = (1 - wet.survival(torch.from_numpy(end)).numpy() for end in ends)
    return lower + random.random(observed_mm.shape) * (upper - lower)
