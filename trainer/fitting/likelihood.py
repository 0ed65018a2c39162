"""The loss: the mixture's negative log-likelihood at each observed point."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid
from torch.special import gammainc, gammaincc

from pqpf_core.method.limits import ParameterLimits
from pqpf_core.method.mixture import Mixture
from pqpf_core.method.steps import interval
from pqpf_core.method.tails import differentiable_tail

_SHAPE_NUDGE = 1e-4
_TINY = 1e-300
_TABLE_ERROR = 2e-5


def negative_log_likelihood(
    logits: Tensor,
    observed_mm: Tensor,
    *,
    limits: ParameterLimits,
    power: float,
    step_mm: float = 0.0,
    floor_mm: float = 0.0,
) -> Tensor:
    """One value for each point that has an observation, in their order.

    `logits` is (batch, 6, ...) and `observed_mm` (batch, ...); NaN or a negative amount masks a point.
    A dry point costs -log(dry), a wet one -log(1 - dry) - log(w f1 + (1 - w) f2). With `step_mm`,
    f is the probability of the interval that the report stands for, and otherwise the density.
    With `floor_mm`, a dry report may also have been rain under the floor, and costs -log(1 - P(Y > floor)).
    """
    epsilon, cap = (1e-4, 100.0) if power < 1 else (1e-6, 200.0)
    is_observed = observed_mm >= 0
    by_point, amounts = logits.float().movedim(1, -1)[is_observed], observed_mm[is_observed].float()
    is_wet = amounts > floor_mm
    log_likelihood = torch.empty_like(amounts)
    log_likelihood[is_wet] = _log_wet(by_point[is_wet].T.contiguous(), amounts[is_wet], limits, step_mm, epsilon)
    log_likelihood[~is_wet] = _log_dry(by_point[~is_wet].T.contiguous(), limits, floor_mm)
    return (-log_likelihood).clamp(max=cap)


def _log_dry(logits: Tensor, limits: ParameterLimits, floor_mm: float) -> Tensor:
    if floor_mm == 0:
        return logsigmoid(logits[0])
    # MPS cannot differentiate the look-up in the table.
    mixture = Mixture.from_logits(logits if logits.is_cuda else logits.cpu(), limits)
    shapes, scales = _gammas(mixture)
    first, second = differentiable_tail(shapes, floor_mm / scales)
    under_floor = (1 - torch.lerp(second, first, mixture.weight)).clamp(min=_TABLE_ERROR).to(logits.device)
    return torch.logaddexp(logsigmoid(logits[0]), logsigmoid(-logits[0]) + under_floor.log())


def _log_wet(logits: Tensor, amount: Tensor, limits: ParameterLimits, step_mm: float, epsilon: float) -> Tensor:
    mixture = Mixture.from_logits(logits, limits)
    shapes, scales = _gammas(mixture)
    if step_mm:
        components = _log_interval_probability(shapes, scales, amount, step_mm)
    else:
        amount = amount.clamp(min=epsilon)
        components = (shapes - 1) * amount.log() - amount / scales - shapes.lgamma() - shapes * scales.log()
    weights = torch.stack([mixture.weight, 1 - mixture.weight]).clamp(min=epsilon)
    return logsigmoid(-logits[0]) + torch.logsumexp(weights.log() + components, dim=0)


def _gammas(mixture: Mixture) -> tuple[Tensor, Tensor]:
    """The shapes and the scales, each as (gamma, point)."""
    return torch.stack([mixture.shape1, mixture.shape2]), torch.stack([mixture.scale1, mixture.scale2])


def _log_interval_probability(shapes: Tensor, scales: Tensor, amount: Tensor, step_mm: float) -> Tensor:
    # A narrow interval's probability is a small difference, which needs float64; MPS has none.
    device = shapes.device if shapes.is_cuda else torch.device("cpu")
    lower, upper = (torch.from_numpy(end).to(device) for end in interval(amount.cpu().numpy(), step_mm))
    result = _LogGammaInterval.apply(shapes.to(device).double(), scales.to(device).double(), lower, upper)
    return result.float().to(shapes.device)


class _LogGammaInterval(torch.autograd.Function):
    """log P(lower < Y <= upper) for Y ~ Gamma(shape, scale). torch cannot differentiate this by the shape."""

    @staticmethod
    def forward(context: Any, shape: Tensor, scale: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        lower, upper = lower / scale, upper / scale
        result = _log_mass(shape, lower, upper)
        context.save_for_backward(shape, scale, lower, upper, result)
        return result

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        shape, scale, lower, upper, result = context.saved_tensors
        by_shape = (_log_mass(shape + _SHAPE_NUDGE, lower, upper) - result) / _SHAPE_NUDGE
        # d/d(scale) of the distribution function at x = y / scale is -x^shape e^-x / (Gamma(shape) scale).
        at_lower, at_upper = ((shape * x.log() - x - shape.lgamma() - result).exp() for x in (lower, upper))
        return gradient * by_shape, gradient * (at_lower - at_upper) / scale, None, None


def _log_mass(shape: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """Subtracts in whichever tail is small, where the difference keeps its digits."""
    mass, right = torch.empty_like(shape), lower > shape
    left = ~right
    mass[right] = gammaincc(shape[right], lower[right]) - gammaincc(shape[right], upper[right])
    mass[left] = gammainc(shape[left], upper[left]) - gammainc(shape[left], lower[left])
    return mass.clamp(min=_TINY).log()
