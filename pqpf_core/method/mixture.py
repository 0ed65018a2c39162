"""The predictive distribution: dry, or an amount from one of two Gamma distributions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from pqpf_core.method.limits import SHAPE_GAP, ParameterLimits
from pqpf_core.method.steps import event_edge
from pqpf_core.method.tail_map import TailMap
from pqpf_core.method.tails import Tails, differentiable_tail

_AMOUNTS_MM = (1e-4, 16_000.0)
"""Quantiles are sought between what a product rounds to zero and the most that it can store."""

_BISECTIONS = 12


@dataclass(frozen=True, eq=False)
class Mixture:
    """Six tensors of one shape. Scales are in mm; `weight` is the first Gamma's share of the wet cases."""

    dry: Tensor
    weight: Tensor
    shape1: Tensor
    scale1: Tensor
    shape2: Tensor
    scale2: Tensor
    step_mm: float = 0.0
    """The step in which the amounts that it describes are reported; 0 if they are continuous."""
    floor_mm: float = 0.0
    """Rain under this amount is reported as dry, and counts as dry in `exceedance`, `mean` and `quantiles`."""
    tail: TailMap | None = None
    """Turns the Gammas' amounts into true ones. All the methods take and give true amounts."""

    @classmethod
    def from_logits(
        cls,
        logits: Tensor,
        limits: ParameterLimits | None = None,
        *,
        step_mm: float = 0.0,
        floor_mm: float = 0.0,
        tail: TailMap | None = None,
    ) -> "Mixture":
        """Constrain the (6, ...) outputs of the network or the regression."""
        limits = limits or ParameterLimits()
        dry, weight, shape1, scale1, gap, scale2 = logits
        first_shape = (limits.shape_min + softplus(shape1)).clamp(max=limits.shape_max)
        return cls(
            dry.sigmoid(),
            weight.sigmoid(),
            first_shape,
            (limits.scale_min + softplus(scale1)).clamp(max=limits.scale_max),
            (first_shape + softplus(gap) + SHAPE_GAP).clamp(max=limits.shape_max),
            (limits.scale_min + softplus(scale2)).clamp(max=limits.scale_max),
            step_mm,
            floor_mm,
            tail,
        )

    @classmethod
    def blank(
        cls, shape: tuple[int, ...], step_mm: float, floor_mm: float = 0.0, tail: TailMap | None = None
    ) -> "Mixture":
        """One to `fill`."""
        dry, weight, shape1, scale1, shape2, scale2 = torch.empty(6, *shape)
        return cls(dry, weight, shape1, scale1, shape2, scale2, step_mm, floor_mm, tail)

    @property
    def parameters(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def fill(self, region: tuple[slice, ...], piece: "Mixture") -> None:
        for name, values in piece.parameters.items():
            getattr(self, name)[region] = values

    def survival(self, amount_mm: Tensor | float) -> Tensor:
        """P(Y > y) = (1 - dry) [w Q(shape1, y / scale1) + (1 - w) Q(shape2, y / scale2)] for the unrounded Y."""
        if self.tail:
            amount_mm = torch.as_tensor(self.tail.to_mixture(np.asarray(amount_mm)), dtype=self.dry.dtype)
        first = torch.special.gammaincc(self.shape1, amount_mm / self.scale1)
        second = torch.special.gammaincc(self.shape2, amount_mm / self.scale2)
        return (1 - self.dry) * torch.lerp(second, first, self.weight)

    def exceedance(self, thresholds_mm: Sequence[float]) -> Tensor:
        """(threshold, ...) probabilities that the reported amount is at least each threshold."""
        return torch.stack([self.survival(event_edge(t, self.step_mm, self.floor_mm)) for t in thresholds_mm])

    @torch.no_grad()
    def quick_exceedance(self, thresholds_mm: Sequence[float]) -> Tensor:
        """`exceedance` to within 2e-5, for the products."""
        wet = _WetAmounts(*(values.flatten() for values in self.parameters.values()))
        edges = [event_edge(threshold, self.step_mm, self.floor_mm) for threshold in thresholds_mm]
        if self.tail:
            edges = self.tail.to_mixture(np.array(edges)).tolist()
        logs = torch.tensor(edges).log().clamp(min=-1e4)
        return torch.stack([wet.survival(log) for log in logs]).view(-1, *self.dry.shape).mul_(1 - self.dry)

    def mean(self) -> Tensor:
        """The expected amount in mm, dry cases included."""
        shapes, scales = torch.stack([self.shape1, self.shape2]), torch.stack([self.scale1, self.scale2])
        means = shapes * scales
        if self.floor_mm:
            # E[Y; Y > floor] = shape scale Q(shape + 1, floor / scale).
            means = means * differentiable_tail(shapes + 1, self.floor_mm / scales)
        if self.tail:
            means = means + _added_by(self.tail, shapes, scales)
        return (1 - self.dry) * torch.lerp(means[1], means[0], self.weight)

    @torch.no_grad()
    def quantiles(self, levels: Sequence[float]) -> Tensor:
        """(level, ...) amounts y in mm with `survival(y)` = 1 - level; 0 where it is dry at least that often."""
        amounts, parameters = torch.zeros(len(levels), *self.dry.shape), torch.stack(list(self.parameters.values()))
        reported_dry = 1 - self.quick_exceedance([self.floor_mm])[0] if self.floor_mm else self.dry
        for amount, level in zip(amounts, levels, strict=True):
            is_wet = reported_dry < level
            wet = parameters[:, is_wet]
            found = _WetAmounts(*wet).inverse((1 - level) / (1 - wet[0]))
            amount[is_wet] = torch.from_numpy(self.tail.to_true(found.numpy())).float() if self.tail else found
        return amounts


@torch.no_grad()
def _added_by(tail: TailMap, shapes: Tensor, scales: Tensor) -> Tensor:
    """To the mean of each Gamma. A bend at x adds its change of slope times E max(X - x, 0).

    That is shape scale Q(shape + 1, x / scale) - x Q(shape, x / scale).
    """
    shape, scale = shapes.reshape(2, -1).float(), scales.reshape(2, -1).float()
    own, one_up, added = Tails(shape, scale), Tails(shape + 1, scale), torch.zeros_like(shape)
    for amount_mm, change in tail.bends:
        log_amount = torch.tensor(amount_mm).log().clamp(min=-1e4)
        added += change * (shape * scale * one_up(log_amount) - amount_mm * own(log_amount)).clamp(min=0)
    return added.view(shapes.shape)


class _WetAmounts:
    """The distribution of the amount, given that it is wet, at a row of points."""

    def __init__(
        self, _dry: Tensor, weight: Tensor, shape1: Tensor, scale1: Tensor, shape2: Tensor, scale2: Tensor
    ) -> None:
        self._weight = weight
        self._tails = Tails(torch.stack([shape1, shape2]), torch.stack([scale1, scale2]))

    def survival(self, log_amount: Tensor) -> Tensor:
        first, second = self._tails(log_amount)
        return torch.lerp(second, first, self._weight)

    def inverse(self, survival: Tensor) -> Tensor:
        """By bisection of the logarithm, which cannot go astray between two modes, and then a secant."""
        low, width = torch.full_like(survival, math.log(_AMOUNTS_MM[0])), math.log(_AMOUNTS_MM[1] / _AMOUNTS_MM[0])
        for _ in range(_BISECTIONS):
            width /= 2
            low.add_(self.survival(low + width) > survival, alpha=width)
        above, below = self.survival(low), self.survival(low + width)
        return low.add_(((above - survival) / (above - below).clamp(min=1e-12)).clamp_(0, 1), alpha=width).exp_()
