"""The network in torch: as it was trained, and tuned."""

import torch

from pqpf_core.arrays import WHOLE, Floats, Rectangle
from pqpf_core.engines import winograd
from pqpf_core.engines.folded import FoldedNetwork
from pqpf_core.engines.hardware import NARROWEST_IN_BFLOAT16, best_device, has_bfloat16
from pqpf_core.engines.torch_operations import TorchOperations
from pqpf_core.method.network import AttentionResUNet


class _Stateless:
    def prepare(self, shape: tuple[int, ...]) -> None:
        """torch compiles nothing."""

    def rest(self) -> None:
        """torch holds nothing between calls."""


class EagerEngine(_Stateless):
    """Plain float32 on the processor: the yardstick for the speed and accuracy of the others."""

    name = "eager-cpu-float32"

    def __init__(self, network: AttentionResUNet) -> None:
        self._network = network.eval()

    @torch.inference_mode()
    def __call__(self, features: Floats, wanted: Rectangle = WHOLE) -> Floats:
        return self._network(torch.from_numpy(features)[None])[0, :, *wanted].numpy()


class TorchEngine(_Stateless):
    """Folded and channels-last, on the best device, in bfloat16 where the hardware has it."""

    def __init__(self, network: AttentionResUNet) -> None:
        device = best_device()
        use_bfloat16 = has_bfloat16(device) and network.width >= NARROWEST_IN_BFLOAT16
        dtype = torch.bfloat16 if use_bfloat16 else torch.float32
        self.name = f"torch-{device.type}-{str(dtype).removeprefix('torch.')}"
        operations = TorchOperations
        if device.type == "cpu" and not use_bfloat16 and winograd.suits(network.width):
            self.name, operations = f"{self.name}-winograd", winograd.WinogradOperations
        self._operations = operations(device, dtype)
        self._network = FoldedNetwork(network, self._operations)

    @torch.inference_mode()
    def __call__(self, features: Floats, wanted: Rectangle = WHOLE) -> Floats:
        x = self._operations.place(torch.from_numpy(features)[None])
        return self._network(x, features.shape[1:], wanted)[0].float().contiguous().cpu().numpy()
