"""A wide network on a processor with neither bfloat16 nor AVX-512, by Winograd's convolutions.

They need a fifth of the multiplications, and were up to three times as quick in the deep layers.
"""

import torch
from torch import Tensor
from torch.nn import functional

from pqpf_core.engines.folded import Kernel
from pqpf_core.engines.torch_operations import TorchOperations

NARROWEST = 32
"""With fewer channels the transforms cost more than they save."""


def suits(width: int) -> bool:
    has = torch.cpu.get_capabilities()
    return width >= NARROWEST and bool(has.get("avx2")) and not has.get("avx512_f") and torch._nnpack_available()


class WinogradOperations(TorchOperations):
    """NNPACK, which torch carries, has the transforms. It wants channels first, where the rest is matrix products."""

    layout = torch.contiguous_format

    def convolve(self, x: Tensor, kernel: Kernel) -> Tensor:
        x, (outputs, inputs, size, _) = x.float(), kernel.weight.shape
        if size == 1:
            product = (kernel.weight.view(outputs, inputs) @ x.reshape(inputs, -1)).add_(kernel.bias[:, None])
            return product.view(1, outputs, *x.shape[2:])
        return torch._nnpack_spatial_convolution(x.contiguous(), kernel.weight, kernel.bias, [1, 1])

    def upsample(self, x: Tensor, kernel: Kernel) -> Tensor:
        weight, bias = kernel.weight.flatten(1).T, kernel.bias.repeat_interleave(4)
        quarters = (weight @ x.reshape(x.shape[1], -1)).add_(bias[:, None])
        return functional.pixel_shuffle(quarters.view(1, -1, *x.shape[2:]), 2)

    def shelve(self, x: Tensor) -> Tensor:
        """In half precision, since the skips are most of the memory."""
        return x.half()

    def pool(self, x: Tensor) -> Tensor:
        rows = torch.maximum(x[:, :, 0::2], x[:, :, 1::2])
        return torch.maximum(rows[..., 0::2], rows[..., 1::2])
