"""Scores of a whole predictive distribution, point by point."""

from itertools import pairwise

import numpy as np
import torch
from scipy import special

from pqpf_core.arrays import Floats, Integers, Mask
from pqpf_core.field import Field
from pqpf_core.method.mixture import Mixture
from pqpf_core.method.steps import interval
from pqpf_core.method.tail_map import TailMap
from trainer.verification.scorecard import by_terrain
from trainer.verification.smoothing import reference_brier

LADDER_MM = (0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3.25, 4, 5, 6.5, 8, 10, 13, 16, 20, 25, 32, 40, 55, 75)
"""The amounts to which the model is rounded, to give the reference a distribution."""

_NODES_PER_LINE = 3


def select(mixture: Mixture, indices: Integers) -> Mixture:
    """The distribution at some points of the flattened grid, as one float64 row."""
    parts = (part.numpy().take(indices).astype(np.float64) for part in mixture.parameters.values())
    dry, weight, shape1, scale1, shape2, scale2 = map(torch.from_numpy, parts)
    return Mixture(dry, weight, shape1, scale1, shape2, scale2, mixture.step_mm, mixture.floor_mm, mixture.tail)


def mixture_crps(mixture: Mixture, observed_mm: Floats) -> Floats:
    """CRPS = E|X - y| - E|X - X'| / 2 = mean + y - 2 E min(X, y) - (mean - E min(X, X')), in closed form."""
    wet, weight = 1 - mixture.dry.numpy(), mixture.weight.numpy()
    share1, share2 = wet * weight, wet * (1 - weight)
    first, second = (
        (a.numpy(), b.numpy()) for a, b in ((mixture.shape1, mixture.scale1), (mixture.shape2, mixture.scale2))
    )
    log_gammas = special.gammaln(first[0]), special.gammaln(second[0])
    smaller_of_two = (
        share1**2 * _smaller_of_twins(*first, log_gammas[0])
        + share2**2 * _smaller_of_twins(*second, log_gammas[1])
        + 2 * share1 * share2 * _smaller_of_pair(*first, *second, log_gammas[0] + log_gammas[1])
    )
    if mixture.tail:
        smaller_of_two += _added_to_smaller_of_two(mixture, mixture.tail)
    capped, rained = np.zeros_like(wet), np.flatnonzero(observed_mm > 0)
    for share, (shape, scale) in ((share1, first), (share2, second)):
        of_gamma = _capped_true_mean(shape[rained], scale[rained], observed_mm[rained], mixture.tail)
        capped[rained] += share[rained] * of_gamma
    return observed_mm - 2 * capped + smaller_of_two


def _added_to_smaller_of_two(mixture: Mixture, tail: TailMap) -> Floats:
    """E min(X, X') is the integral of the squared survival, and each of the map's lines stretches its part of that.

    This alone has no closed form, and is integrated in the amount's logarithm.
    """
    last_mm = tail.mixture_mm[-1]
    ends = np.log([tail.mixture_mm[0] / 100, *tail.mixture_mm, 3 * last_mm, 20 * last_mm])
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_LINE)
    dry, weight, shape1, scale1, shape2, scale2 = (values.float() for values in mixture.parameters.values())
    unmapped = Mixture(dry, weight, shape1, scale1, shape2, scale2)
    amounts, factors = [], []
    for (start, stop), slope in zip(pairwise(ends), [*tail.slopes, tail.slopes[-1]], strict=True):
        if slope != 1:
            on_line = np.exp(start + (stop - start) * (nodes + 1) / 2)
            amounts += on_line.tolist()
            factors += ((slope - 1) * (stop - start) / 2 * weights * on_line).tolist()
    if not amounts:
        return np.zeros(len(dry))
    return np.array(factors, np.float32) @ unmapped.quick_exceedance(amounts).square_().numpy()


def _capped_true_mean(shape: Floats, scale: Floats, cap_mm: Floats, tail: TailMap | None) -> Floats:
    """E min(Y, cap) for the true amount Y of one Gamma."""
    if tail is None:
        return _capped_mean(shape, scale, cap_mm)
    own_cap = tail.to_mixture(cap_mm)
    own = _capped_mean(shape, scale, own_cap)
    capped = own.copy()
    for amount_mm, change in tail.bends:
        beyond = np.flatnonzero(own_cap > amount_mm)
        capped[beyond] += change * (own[beyond] - _capped_mean(shape[beyond], scale[beyond], amount_mm))
    return capped


def _capped_mean(shape: Floats, scale: Floats, cap: Floats | float) -> Floats:
    """E min(X, cap)."""
    return shape * scale * special.gammainc(shape + 1, cap / scale) + cap * special.gammaincc(shape, cap / scale)


def _smaller_of_twins(shape: Floats, scale: Floats, log_gamma: Floats) -> Floats:
    """E min(X, X') = scale (shape - 1 / B(1/2, shape)) for two draws of one Gamma."""
    return scale * (shape - np.exp(special.gammaln(shape + 0.5) - log_gamma) / np.sqrt(np.pi))


def _smaller_of_pair(shape1: Floats, scale1: Floats, shape2: Floats, scale2: Floats, log_gammas: Floats) -> Floats:
    """E min(X1, X2) = mean1 I + mean2 (1 - I) - (scale1 + scale2) x^shape1 (1 - x)^shape2 / B(shape1, shape2).

    Here x = scale2 / (scale1 + scale2), and I = P(X1 < X2) is the Beta distribution function at x.
    """
    x = scale2 / (scale1 + scale2)
    first_is_smaller = special.betainc(shape1, shape2, x)
    log_beta = log_gammas - special.gammaln(shape1 + shape2)
    overlap = (scale1 + scale2) * np.exp(shape1 * np.log(x) + shape2 * np.log(1 - x) - log_beta)
    return shape1 * scale1 * first_is_smaller + shape2 * scale2 * (1 - first_is_smaller) - overlap


def reference_crps(precipitation: Field, sigma: float, points: Mask, is_rough: Mask, observed_mm: Floats) -> Floats:
    """Sums by terrain of the CRPS of the model's own amounts in the neighbourhood that the reference thresholds.

    CRPS is the Brier score integrated over all thresholds, and the probability is constant on each step of the ladder.
    """
    brier = reference_brier(precipitation, points, is_rough, [sigma])
    crps = by_terrain(np.maximum(observed_mm - LADDER_MM[-1], 0), is_rough[points])
    for below, above in pairwise((0, *LADDER_MM)):
        share_reached = np.clip((observed_mm - below) / (above - below), 0, 1)
        crps += (above - below) * brier.sums(precipitation.reaches((below + above) / 2), share_reached)[:, 0]
    return crps


def probability_integral_transform(mixture: Mixture, observed_mm: Floats, random: np.random.Generator) -> Floats:
    """Uniform for a calibrated forecast. Where a report has a probability of its own, it is drawn within that."""
    rained = np.flatnonzero(observed_mm > mixture.floor_mm)
    wet, amounts = select(mixture, rained), observed_mm[rained].astype(np.float64)
    ends = interval(amounts, mixture.step_mm) if mixture.step_mm else (amounts, amounts)
    reported_dry = 1 - mixture.survival(mixture.floor_mm) if mixture.floor_mm else mixture.dry
    lower, upper = np.zeros(observed_mm.shape), reported_dry.numpy().copy()
    lower[rained], upper[rained] = (1 - wet.survival(torch.from_numpy(end)).numpy() for end in ends)
    return lower + random.random(observed_mm.shape) * (upper - lower)
