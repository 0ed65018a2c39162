"""The network as the tuned engines run it: norms folded away, and the finest level taken in bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import torch
from torch import Tensor, nn

from pqpf_core.method.network import AttentionResUNet, DecoderStage, NormedConv, ResidualBlock

T = TypeVar("T")

BAND_ROWS = 176
"""The finest level holds half of all activations. In bands it holds few, for 1% more arithmetic."""

_HALO_ROWS = 4
"""The finest level has four 3x3 convolutions, each of which spoils one row at a band's cut."""


@dataclass(frozen=True, eq=False)
class Kernel:
    weight: Tensor
    bias: Tensor


class Operations(Protocol[T]):
    """What an engine must be able to do with its own kind of (1, channel, y, x) value."""

    def convolve(self, x: T, kernel: Kernel) -> T: ...
    def upsample(self, x: T, kernel: Kernel) -> T: ...
    def pool(self, x: T) -> T: ...
    def rectify(self, x: T, plus: T | None = None) -> T: ...
    def gate(self, x: T, score: T) -> T: ...
    def join(self, parts: Sequence[T], axis: int) -> T: ...
    def rows(self, x: T, start: int, stop: int) -> T: ...


def fold(layer: NormedConv | nn.Conv2d | nn.ConvTranspose2d) -> Kernel:
    """One convolution that equals a layer and its batch normalisation at inference."""
    conv = layer.conv if isinstance(layer, NormedConv) else layer
    assert conv.bias is not None
    weight, bias = conv.weight.detach(), conv.bias.detach()
    if isinstance(layer, NormedConv):
        norm = layer.norm
        assert norm.running_mean is not None and norm.running_var is not None
        gain = norm.weight.detach() * torch.rsqrt(norm.running_var + norm.eps)
        weight, bias = (weight * gain[:, None, None, None], (bias - norm.running_mean) * gain + norm.bias.detach())
    return Kernel(weight, bias)


class FoldedNetwork(Generic[T]):
    """The forward pass of `AttentionResUNet`, in an engine's operations."""

    def __init__(self, network: AttentionResUNet, operations: Operations[T]) -> None:
        self._ops = operations
        self._encoder = [block for block in network.encoder if isinstance(block, ResidualBlock)]
        self._decoder = [stage for stage in network.decoder if isinstance(stage, DecoderStage)]
        self._head = network.head
        layers = [m for m in network.modules() if isinstance(m, NormedConv | nn.ConvTranspose2d)]
        self._kernels: dict[nn.Module, Kernel] = {layer: fold(layer) for layer in (*layers, network.head)}

    def __call__(self, x: T, height: int) -> T:
        ops = self._ops
        bands = [_Band(start, min(start + BAND_ROWS, height), height) for start in range(0, height, BAND_ROWS)]
        skips = [self._block(self._encoder[0], ops.rows(x, *band.with_halo())) for band in bands]
        pooled = (ops.rows(ops.pool(skip), *band.core(2)) for band, skip in zip(bands, skips, strict=True))
        coarse = self._coarse_levels(ops.join(list(pooled), axis=2))
        logits = []
        for band in bands:
            merged = self._stage(self._decoder[-1], ops.rows(coarse, *band.with_halo(2)), skips.pop(0))
            logits.append(ops.rows(self._convolve(self._head, merged), *band.core()))
        return ops.join(logits, axis=2)

    def _coarse_levels(self, x: T) -> T:
        skips = []
        for block in self._encoder[1:-1]:
            skips.append(self._block(block, x))
            x = self._ops.pool(skips[-1])
        x = self._block(self._encoder[-1], x)
        for stage in self._decoder[:-1]:
            x = self._stage(stage, x, skips.pop())
        return x

    def _convolve(self, layer: nn.Module, x: T) -> T:
        return self._ops.convolve(x, self._kernels[layer])

    def _block(self, block: ResidualBlock, x: T) -> T:
        main = self._convolve(block.second, self._ops.rectify(self._convolve(block.first, x)))
        return self._ops.rectify(main, plus=x if block.shortcut is None else self._convolve(block.shortcut, x))

    def _stage(self, stage: DecoderStage, coarse: T, skip: T) -> T:
        ops, gate = self._ops, stage.gate
        x = ops.upsample(coarse, self._kernels[stage.up])
        score = self._convolve(
            gate.score, ops.rectify(self._convolve(gate.query, x), plus=self._convolve(gate.key, skip))
        )
        x = ops.join([ops.gate(skip, score), x], axis=1)
        return self._block(stage.block, x)


@dataclass(frozen=True)
class _Band:
    start: int
    stop: int
    height: int

    def with_halo(self, stride: int = 1) -> tuple[int, int]:
        """The rows to compute, as rows of the whole grid."""
        return max(self.start - _HALO_ROWS, 0) // stride, min(self.stop + _HALO_ROWS, self.height) // stride

    def core(self, stride: int = 1) -> tuple[int, int]:
        """The rows to keep, as rows of what was computed."""
        first = self.with_halo()[0]
        return (self.start - first) // stride, (self.stop - first) // stride
