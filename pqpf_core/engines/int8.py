"""What int8 needs to know of a network, and how its weights are rounded."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import torch
from torch import Tensor

from pqpf_core.arrays import Floats
from pqpf_core.engines.folded import FoldedNetwork, Kernel
from pqpf_core.engines.torch_operations import TorchOperations
from pqpf_core.method.network import AttentionResUNet

Ranges: TypeAlias = Mapping[str, tuple[float, float]]
"""The lowest and highest value at each mark of the folded network."""

_LARGEST_WEIGHT = 63
"""Without VNNI, 8-bit weights overflow. With it they gain little, and would differ from those that a gate tested."""

_IN_FLOAT = ("encoder.0.first", "encoder.0.shortcut", "gate.score", "head")
"""The layers that touch the features or give one number a point: 1% of the arithmetic, and the least forgiving."""


def measure_ranges(samples: Iterable[tuple[AttentionResUNet, Floats]]) -> dict[str, tuple[float, float]]:
    """The ranges that (7, y, x) normalised features give. One network may come under several conditions."""
    recorder = _Recorder()
    with torch.inference_mode():
        for network, features in samples:
            FoldedNetwork(network, recorder)(recorder.place(torch.from_numpy(features)[None]), features.shape[1:])
    return recorder.ranges


def is_rounded(kernel: Kernel) -> bool:
    return not kernel.name.endswith(_IN_FLOAT)


def rounded(weight: Tensor) -> tuple[Tensor, Tensor]:
    """Whole numbers, and for each output channel the step that they count."""
    step = weight.abs().amax((1, 2, 3), keepdim=True).clamp(min=1e-12) / _LARGEST_WEIGHT
    # Weather is smooth, so a kernel's sum matters most. Each tap therefore makes up for the rounding before it.
    totals = (weight / step).flatten(2).cumsum(2).round_()
    counts = totals.diff(dim=2, prepend=torch.zeros_like(totals[..., :1]))
    return counts.clamp_(-_LARGEST_WEIGHT, _LARGEST_WEIGHT).to(torch.int8).view(weight.shape), step


class _Recorder(TorchOperations):
    def __init__(self) -> None:
        super().__init__(torch.device("cpu"), torch.float32)
        self.ranges: dict[str, tuple[float, float]] = {}

    def mark(self, x: Tensor, name: str) -> Tensor:
        lowest, highest = self.ranges.get(name, (0.0, 1e-6))
        self.ranges[name] = min(lowest, x.min().item()), max(highest, x.max().item())
        return x
