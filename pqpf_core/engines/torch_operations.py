"""The folded network's operations in torch."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.nn import functional

from pqpf_core.engines.folded import Kernel


class TorchOperations:
    layout = torch.channels_last

    def __init__(self, device: torch.device, dtype: torch.dtype) -> None:
        self._device, self._dtype = device, dtype
        self._placed: WeakKeyDictionary[Kernel, tuple[Tensor, Tensor]] = WeakKeyDictionary()

    def place(self, x: Tensor) -> Tensor:
        return x.to(self._device, self._dtype, memory_format=self.layout)

    def _parameters(self, kernel: Kernel) -> tuple[Tensor, Tensor]:
        if kernel not in self._placed:
            self._placed[kernel] = self.place(kernel.weight), kernel.bias.to(self._device, self._dtype)
        return self._placed[kernel]

    def convolve(self, x: Tensor, kernel: Kernel) -> Tensor:
        return functional.conv2d(x, *self._parameters(kernel), padding=kernel.weight.shape[-1] // 2)

    def upsample(self, x: Tensor, kernel: Kernel) -> Tensor:
        return functional.conv_transpose2d(x, *self._parameters(kernel), stride=2)

    def pool(self, x: Tensor) -> Tensor:
        return functional.max_pool2d(x, 2)

    def rectify(self, x: Tensor, plus: Tensor | None = None) -> Tensor:
        return (x if plus is None else x.add_(plus)).relu_()

    def gate(self, x: Tensor, score: Tensor) -> Tensor:
        return x * score.sigmoid_()

    def join(self, parts: Sequence[Tensor], axis: int) -> Tensor:
        return torch.cat(list(parts), axis) if len(parts) > 1 else parts[0]

    def cut(self, x: Tensor, start: int, stop: int, axis: int = 2) -> Tensor:
        return x.narrow(axis, start, stop - start)

    def mark(self, x: Tensor, name: str) -> Tensor:
        return x

    def shelve(self, x: Tensor) -> Tensor:
        return x
