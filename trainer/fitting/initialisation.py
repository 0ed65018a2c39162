"""Starting the network at the climate of its training data, found by expectation-maximisation."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import special

from pqpf_core.arrays import Floats
from pqpf_core.method.limits import SHAPE_GAP, ParameterLimits
from pqpf_core.method.network import AttentionResUNet

MAX_SAMPLE = 50_000
_MAX_ITERATIONS = 500


@dataclass(frozen=True)
class GammaPair:
    """`weight` belongs to the first Gamma, which has the smaller shape."""

    weight: float
    shapes: tuple[float, float]
    scales: tuple[float, float]


def fit_gamma_pair(amounts_mm: Floats) -> GammaPair:
    """The maximum-likelihood mixture of two Gammas, started from the moments of the lower and upper half."""
    amounts = np.sort(amounts_mm.astype(np.float64))
    logs = np.log(amounts)
    halves = np.array_split(amounts, 2)
    means, variances = np.array([h.mean() for h in halves]), np.array([h.var() + 1e-6 for h in halves])
    weights, shapes, scales = np.full(2, 0.5), means**2 / variances, variances / means
    previous = -np.inf
    for _ in range(_MAX_ITERATIONS):
        constants = np.log(weights) - special.gammaln(shapes) - shapes * np.log(scales)
        joint = np.outer(shapes - 1, logs) - np.outer(1 / scales, amounts) + constants[:, None]
        total = np.logaddexp(*joint)
        if abs(total.mean() - previous) < 1e-9:
            break
        previous = total.mean()
        shares = np.exp(joint - total) + 1e-12
        counts = shares.sum(axis=1)
        means = shares @ amounts / counts
        shapes = _likeliest_shapes(np.log(means) - shares @ logs / counts)
        weights, scales = counts / counts.sum(), means / shapes
    first, second = shapes.argsort()
    return GammaPair(weights[first], (shapes[first], shapes[second]), (scales[first], scales[second]))


def _likeliest_shapes(spread: Floats) -> Floats:
    """Solve log(a) - digamma(a) = spread by Newton's method, which rises to the root from 1 / (2 spread)."""
    spread = np.maximum(spread, 0.5 / ParameterLimits().shape_max)
    shapes = 0.5 / spread
    for _ in range(8):
        excess = np.log(shapes) - special.digamma(shapes) - spread
        shapes = shapes - excess / (1 / shapes - special.polygamma(1, shapes))
    return shapes


def output_biases(dry_share: float, wet: GammaPair, limits: ParameterLimits) -> Floats:
    """The six logits that `Mixture.from_logits` turns into this climate, as nearly as its limits allow."""
    (shape1, shape2), (scale1, scale2) = wet.shapes, wet.scales
    shares = special.logit(np.clip([dry_share, wet.weight], 1e-4, 1 - 1e-4))
    floors = (limits.shape_min, limits.scale_min, shape1 + SHAPE_GAP, limits.scale_min)
    above = np.maximum(np.subtract((shape1, scale1, shape2, scale2), floors), 1e-2)
    return np.concatenate([shares, above + np.log(-np.expm1(-above))])


def start_at_climate(network: AttentionResUNet, biases: Floats) -> None:
    assert network.head.bias is not None
    with torch.no_grad():
        torch.nn.init.xavier_uniform_(network.head.weight, gain=0.1)
        network.head.bias.copy_(torch.from_numpy(biases))


@torch.no_grad()
def start_without_checkerboard(network: AttentionResUNet) -> None:
    """Give each transposed convolution four equal taps, their mean. Unequal ones print their pattern on every map."""
    for module in network.modules():
        if isinstance(module, torch.nn.ConvTranspose2d):
            module.weight.copy_(module.weight.mean(dim=(2, 3), keepdim=True))
