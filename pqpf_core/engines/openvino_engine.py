"""The network in OpenVINO, the quickest way to run it on a processor."""

import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.engines.folded import FoldedNetwork, Kernel
from pqpf_core.engines.hardware import NARROWEST_IN_BFLOAT16
from pqpf_core.method.network import AttentionResUNet

# OpenVINO's model converter reports usage as soon as it is imported. The graph is built directly,
# so the converter is never needed, and this keeps it from loading.
sys.modules.setdefault("openvino.tools.ovc", None)  # type: ignore[arg-type]

import openvino  # noqa: E402
from openvino import opset13 as opset  # noqa: E402

Node = Any


@cache
def _core() -> Any:
    return openvino.Core()


class OpenVinoEngine:
    """Compiles for the size of grid that it is given; in bfloat16 where the processor has it."""

    def __init__(self, network: AttentionResUNet) -> None:
        has_bfloat16 = "BF16" in _core().get_property("CPU", "OPTIMIZATION_CAPABILITIES")
        use_bfloat16 = has_bfloat16 and network.width >= NARROWEST_IN_BFLOAT16
        self.name = f"openvino-cpu-{'bfloat16' if use_bfloat16 else 'float32'}"
        self._settings = {
            "INFERENCE_PRECISION_HINT": "bf16" if use_bfloat16 else "f32",
            "PERFORMANCE_HINT": "LATENCY",
            # Pinned threads would queue behind training, or behind another domain's service.
            "ENABLE_CPU_PINNING": False,
        }
        # Kept for as long as the compiled graph, which reads its weights in place.
        self._network = FoldedNetwork(network, _GraphOperations())
        self._shape: tuple[int, ...] = ()
        self._request: Any = None

    def __call__(self, features: Floats) -> Floats:
        if features.shape != self._shape:
            self._request = None
            self._request, self._shape = self._compile(features.shape), features.shape
        return self._request.infer([features[None]], share_inputs=True)[0][0]

    def _compile(self, shape: tuple[int, ...]) -> Any:
        features = opset.parameter([1, *shape], np.float32)
        logits = self._network(features, shape[1])
        model = openvino.Model([logits], [features])
        return _core().compile_model(model, "CPU", self._settings).create_infer_request()


class _GraphOperations:
    def __init__(self) -> None:
        self._constants: dict[Kernel, tuple[Node, Node]] = {}

    def _parameters(self, kernel: Kernel) -> tuple[Node, Node]:
        if kernel not in self._constants:
            weight = opset.constant(kernel.weight.contiguous().numpy(), shared_memory=True)
            self._constants[kernel] = weight, opset.constant(kernel.bias.reshape(1, -1, 1, 1).numpy())
        return self._constants[kernel]

    def convolve(self, x: Node, kernel: Kernel) -> Node:
        weight, bias = self._parameters(kernel)
        padding = [kernel.weight.shape[-1] // 2] * 2
        return opset.add(opset.convolution(x, weight, [1, 1], padding, padding, [1, 1]), bias)

    def upsample(self, x: Node, kernel: Kernel) -> Node:
        weight, bias = self._parameters(kernel)
        return opset.add(opset.convolution_backprop_data(x, weight, [2, 2]), bias)

    def pool(self, x: Node) -> Node:
        return opset.max_pool(x, [2, 2], [1, 1], [0, 0], [0, 0], [2, 2]).output(0)

    def rectify(self, x: Node, plus: Node | None = None) -> Node:
        return opset.relu(x if plus is None else opset.add(x, plus))

    def gate(self, x: Node, score: Node) -> Node:
        return opset.multiply(x, opset.sigmoid(score))

    def join(self, parts: Sequence[Node], axis: int) -> Node:
        return opset.concat(list(parts), axis)

    def rows(self, x: Node, start: int, stop: int) -> Node:
        return opset.slice(x, [start], [stop], [1], [2])
