"""A Gamma distribution's upper tail from a table, some twenty times as quickly as from its series."""

from functools import cache

import numpy as np
import torch
from scipy import special
from torch import Tensor
from torch.nn.functional import grid_sample

_SHAPES = (0.25, 200.0)
"""Within these, the table is right to 2e-5: a fifth of a product's finest step."""

_SPREADS = (-26.0, 8.0)
"""Of sqrt(shape) log(amount / mean), in which all shapes' tails look alike. Beyond, the tail is 1 or 0."""

_SIZE = (192, 4096)


class Tails:
    """Q(shape, amount / scale) of (gamma, point) distributions, ready to be asked for many amounts."""

    def __init__(self, shape: Tensor, scale: Tensor) -> None:
        self._shape, self._scale = shape, scale
        self._is_tabulated = bool(shape.numel() and shape.min() >= _SHAPES[0] and shape.max() <= _SHAPES[1])
        log_shape, (lowest, highest) = shape.log(), np.log(_SHAPES)
        # grid_sample wants both coordinates from -1 to 1.
        middle, half = sum(_SPREADS) / 2, (_SPREADS[1] - _SPREADS[0]) / 2
        self._slope = shape.sqrt() / half
        self._offset = -self._slope * (log_shape + scale.log()) - middle / half
        # Each coordinate lies in a plane of its own, so that it can be written at full speed.
        self._places = torch.empty(2, len(shape), 1, shape.shape[1]).movedim(0, -1)
        torch.mul(log_shape - (lowest + highest) / 2, 2 / (highest - lowest), out=self._places[:, 0, :, 1])

    def __call__(self, log_amount: Tensor) -> Tensor:
        """For the logarithm of one amount, or of one for each point."""
        if not self._is_tabulated:
            return torch.special.gammaincc(self._shape, log_amount.exp() / self._scale)
        torch.addcmul(self._offset, log_amount, self._slope, out=self._places[:, 0, :, 0])
        tables = _table().expand(len(self._places), -1, -1, -1)
        return grid_sample(tables, self._places, padding_mode="border", align_corners=True)[:, 0, 0]


def differentiable_tail(shape: Tensor, amount_in_scales: Tensor) -> Tensor:
    """Q(shape, amount / scale) from the same table, with gradients. torch's own has none by the shape."""
    log_shape, (lowest, highest) = shape.log(), np.log(_SHAPES)
    spread = shape.sqrt() * (amount_in_scales.log() - log_shape)
    column = (spread - _SPREADS[0]) / (_SPREADS[1] - _SPREADS[0])
    row = (log_shape - lowest) / (highest - lowest)
    places = 2 * torch.stack([column, row], dim=-1).view(1, 1, -1, 2) - 1
    table = _table().to(places)
    return grid_sample(table, places, padding_mode="border", align_corners=True).view(shape.shape)


@cache
def _table() -> Tensor:
    shape = np.geomspace(*_SHAPES, _SIZE[0])[:, None]
    tail = special.gammaincc(shape, shape * np.exp(np.linspace(*_SPREADS, _SIZE[1]) / np.sqrt(shape)))
    return torch.from_numpy(tail.astype(np.float32))[None, None]
