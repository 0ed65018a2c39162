"""The network in torch: as it was trained, and tuned."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.nn import functional

from pqpf_core.arrays import Floats
from pqpf_core.engines.folded import FoldedNetwork, Kernel
from pqpf_core.engines.hardware import NARROWEST_IN_BFLOAT16, best_device, has_bfloat16
from pqpf_core.method.network import AttentionResUNet


class EagerEngine:
    """Plain float32 on the processor: the yardstick for the speed and accuracy of the others."""

    name = "eager-cpu-float32"

    def __init__(self, network: AttentionResUNet) -> None:
        self._network = network.eval()

    @torch.inference_mode()
    def __call__(self, features: Floats) -> Floats:
        return self._network(torch.from_numpy(features)[None])[0].numpy()


class TorchEngine:
    """Folded and channels-last, on the best device, in bfloat16 where the hardware has it."""

    def __init__(self, network: AttentionResUNet) -> None:
        device = best_device()
        use_bfloat16 = has_bfloat16(device) and network.width >= NARROWEST_IN_BFLOAT16
        dtype = torch.bfloat16 if use_bfloat16 else torch.float32
        self.name = f"torch-{device.type}-{str(dtype).removeprefix('torch.')}"
        self._operations = _TorchOperations(device, dtype)
        self._network = FoldedNetwork(network, self._operations)

    @torch.inference_mode()
    def __call__(self, features: Floats) -> Floats:
        x = self._operations.place(torch.from_numpy(features)[None])
        return self._network(x, x.shape[2])[0].float().contiguous().cpu().numpy()


class _TorchOperations:
    def __init__(self, device: torch.device, dtype: torch.dtype) -> None:
        self._device, self._dtype = device, dtype
        self._placed: WeakKeyDictionary[Kernel, tuple[Tensor, Tensor]] = WeakKeyDictionary()

    def place(self, x: Tensor) -> Tensor:
        return x.to(self._device, self._dtype, memory_format=torch.channels_last)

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
        return torch.cat(list(parts), axis)

    def rows(self, x: Tensor, start: int, stop: int) -> Tensor:
        return x[:, :, start:stop]
