"""The network as the tuned engines run it: norms folded away, and large levels taken in bands."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, Protocol, TypeAlias, TypeVar

import torch
from torch import Tensor, nn

from pqpf_core.arrays import WHOLE, Rectangle
from pqpf_core.method.network import LEVELS, AttentionResUNet, NormedConv
from pqpf_core.method.tiling import STRIDE

T = TypeVar("T")
_Ends: TypeAlias = tuple[int, int]

BAND_BYTES = 36_000_000
"""A level's block is run on about this much of its channels at once, to bound the memory."""

_HALO_ROWS = 2
"""A block has two 3x3 convolutions, each of which spoils one row at a band's cut."""

_DECODER_REACH = _HALO_ROWS * (2**LEVELS - 1)
"""How far a cut through the decoder's input changes its output: a block's halo at each level's own stride."""


@dataclass(frozen=True, eq=False)
class Kernel:
    name: str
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
    def cut(self, x: T, start: int, stop: int, axis: int = 2) -> T: ...

    def mark(self, x: T, name: str) -> T:
        """A value that int8 rounds, in a range that goes by this name. Other engines leave it alone."""

    def shelve(self, x: T) -> T:
        """A skip, in the form in which it waits for the decoder."""


def fold(name: str, layer: NormedConv | nn.Conv2d | nn.ConvTranspose2d) -> Kernel:
    """One convolution that equals a layer and its batch normalisation at inference."""
    conv = layer.conv if isinstance(layer, NormedConv) else layer
    assert conv.bias is not None
    weight, bias = conv.weight.detach(), conv.bias.detach()
    if isinstance(layer, NormedConv):
        norm = layer.norm
        assert norm.running_mean is not None and norm.running_var is not None
        gain = norm.weight.detach() * torch.rsqrt(norm.running_var + norm.eps)
        weight, bias = (weight * gain[:, None, None, None], (bias - norm.running_mean) * gain + norm.bias.detach())
    return Kernel(name, weight, bias)


class FoldedNetwork(Generic[T]):
    """The forward pass of `AttentionResUNet`, in an engine's operations."""

    def __init__(self, network: AttentionResUNet, operations: Operations[T], *, value_bytes: int = 4) -> None:
        self._ops, self._point_bytes = operations, network.width * value_bytes
        kinds = NormedConv | nn.ConvTranspose2d
        layers = {name: layer for name, layer in network.named_modules() if isinstance(layer, kinds)}
        self.kernels = {name: fold(name, layer) for name, layer in (layers | {"head": network.head}).items()}

    def __call__(self, x: T, shape: tuple[int, ...], wanted: Rectangle = WHOLE) -> T:
        """`shape` is that of x, in rows and columns. The decoder leaves out what cannot reach the `wanted` points."""
        skips = []
        kept = [range(side)[part] for side, part in zip(shape, wanted, strict=True)]
        rows, columns = (_reaching(part, side) for part, side in zip(kept, shape, strict=True))
        for level in range(LEVELS):
            x, skip = self._descend(level, x, self._bands(shape, level), _at(rows, level), _at(columns, level))
            skips.append(skip)
        x = self._crop(self._encode(LEVELS, x), _at(rows, LEVELS), _at(columns, LEVELS))
        for level in reversed(range(LEVELS)):
            x = self._ascend(level, x, skips.pop())
        own = ((part.start - first, part.stop - first) for part, (first, _) in zip(kept, (rows, columns), strict=True))
        return self._crop(x, *own)

    def _bands(self, shape: tuple[int, ...], level: int) -> list["_Band"]:
        height, columns = (side >> level for side in shape)
        count = min(-(-height * columns * (self._point_bytes << level) // BAND_BYTES), -(-height // 16))
        cuts = [height // 2 * n // count * 2 for n in range(count + 1)]
        return [_Band(start, stop, height) for start, stop in pairwise(cuts)]

    def _descend(
        self, level: int, x: T, bands: Sequence["_Band"], rows: _Ends, columns: _Ends
    ) -> tuple[T, deque[tuple["_Band", T]]]:
        """The next level's input, and the skips in bands, as on a grid of only these rows and columns."""
        ops, (top, bottom), pooled, skips = self._ops, rows, [], deque[tuple[_Band, T]]()
        for band in bands:
            values = self._encode(level, ops.cut(x, *band.with_halo()))
            pooled.append(ops.cut(ops.pool(values), *band.core(2)))
            part = _Band(max(band.start, top) - top, min(band.stop, bottom) - top, bottom - top)
            if part.start < part.stop:
                first, last = (row + top - band.with_halo()[0] for row in part.with_halo())
                skips.append((part, ops.shelve(self._crop(values, (first, last), columns))))
        return ops.join(pooled, axis=2), skips

    def _ascend(self, level: int, coarse: T, skips: deque[tuple["_Band", T]]) -> T:
        """Each skip is let go as soon as it has been used."""
        ops, name, decoded = self._ops, f"decoder.{LEVELS - 1 - level}", []
        while skips:
            band, x = skips.popleft()
            x = self._block(f"{name}.block", self._merge(name, ops.cut(coarse, *band.with_halo(2)), x))
            decoded.append(ops.cut(ops.mark(x, name) if level else self._convolve("head", x), *band.core()))
        return ops.join(decoded, axis=2)

    def _crop(self, x: T, rows: _Ends, columns: _Ends) -> T:
        return self._ops.cut(self._ops.cut(x, *rows), *columns, axis=3)

    def _encode(self, level: int, x: T) -> T:
        return self._ops.mark(self._block(f"encoder.{level}", x), f"encoder.{level}")

    def _merge(self, name: str, coarse: T, skip: T) -> T:
        ops = self._ops
        x = ops.mark(ops.upsample(coarse, self.kernels[f"{name}.up"]), f"{name}.merged")
        agreement = ops.rectify(self._convolve(f"{name}.gate.query", x), plus=self._convolve(f"{name}.gate.key", skip))
        gated = ops.mark(ops.gate(skip, self._convolve(f"{name}.gate.score", agreement)), f"{name}.merged")
        return ops.join([gated, x], axis=1)

    def _block(self, name: str, x: T) -> T:
        hidden = self._ops.mark(self._ops.rectify(self._convolve(f"{name}.first", x)), f"{name}.hidden")
        bypass = self._convolve(f"{name}.shortcut", x) if f"{name}.shortcut" in self.kernels else x
        return self._ops.rectify(self._convolve(f"{name}.second", hidden), plus=bypass)

    def _convolve(self, name: str, x: T) -> T:
        return self._ops.convolve(x, self.kernels[name])


def _reaching(kept: range, side: int) -> _Ends:
    """What the decoder needs for these points, in whole points of the coarsest level."""
    start, stop = kept.start - _DECODER_REACH, kept.stop + _DECODER_REACH
    return max(start - start % STRIDE, 0), min(stop + -stop % STRIDE, side)


def _at(ends: _Ends, level: int) -> _Ends:
    return ends[0] >> level, ends[1] >> level


@dataclass(frozen=True)
class _Band:
    start: int
    stop: int
    height: int

    def with_halo(self, stride: int = 1) -> _Ends:
        """The rows to compute: enough for the encoder's block and, on its result, the decoder's."""
        halo = 2 * _HALO_ROWS
        return max(self.start - halo, 0) // stride, min(self.stop + halo, self.height) // stride

    def core(self, stride: int = 1) -> _Ends:
        """The rows to keep, as rows of what was computed."""
        first = self.with_halo()[0]
        return (self.start - first) // stride, (self.stop - first) // stride
