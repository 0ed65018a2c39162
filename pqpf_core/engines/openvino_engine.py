"""The network in OpenVINO, the quickest way to run it on a processor."""

import io
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch

from pqpf_core.arrays import WHOLE, Floats, Rectangle
from pqpf_core.engines import int8
from pqpf_core.engines.compiled import CompiledCache
from pqpf_core.engines.folded import FoldedNetwork, Kernel
from pqpf_core.engines.hardware import NARROWEST_IN_BFLOAT16
from pqpf_core.machine import usable_cores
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
    """Compiles for the size of grid that it is given; in int8 if it has ranges, else in bfloat16 if possible."""

    def __init__(
        self, network: AttentionResUNet, ranges: int8.Ranges | None = None, cache: CompiledCache | None = None
    ) -> None:
        has_bfloat16 = "BF16" in _core().get_property("CPU", "OPTIMIZATION_CAPABILITIES")
        use_bfloat16 = has_bfloat16 and network.width >= NARROWEST_IN_BFLOAT16
        self.name = f"openvino-cpu-{'int8' if ranges else 'bfloat16' if use_bfloat16 else 'float32'}"
        self._settings = {
            "INFERENCE_PRECISION_HINT": "bf16" if use_bfloat16 and not ranges else "f32",
            "PERFORMANCE_HINT": "LATENCY",
            # Pinned threads would queue behind training, or behind another domain's service.
            "ENABLE_CPU_PINNING": False,
        }
        self._network, self._ranges, self._cache = network, ranges, cache
        self._folded: FoldedNetwork[Node] | None = None
        self._shape: tuple[int, ...] = ()
        self._request: Any = None

    def __call__(self, features: Floats, wanted: Rectangle = WHOLE) -> Floats:
        self.prepare(features.shape)
        return self._request.infer([features[None]], share_inputs=True)[0][0, :, *wanted]

    def prepare(self, shape: tuple[int, ...]) -> None:
        if shape != self._shape:
            self._request, self._shape = None, ()
            self._request, self._shape = self._compile(shape), shape

    def rest(self) -> None:
        if self._request is not None:
            compiled, self._request = self._request.get_compiled_model(), None
            compiled.release_memory()
            self._request = compiled.create_infer_request()

    def _compile(self, shape: tuple[int, ...]) -> Any:
        processor = sorted(torch.cpu.get_capabilities().items()), usable_cores()
        circumstances = shape, self._settings, openvino.get_version(), processor
        if self._cache and (blob := self._cache.load(*circumstances)):
            return _core().import_model(blob, "CPU", self._settings).create_infer_request()
        operations, size = (_Int8Operations(self._ranges), 1) if self._ranges else (_GraphOperations(), 4)
        # Kept for as long as the compiled graph, which reads its weights in place.
        self._folded = FoldedNetwork(self._network, operations, value_bytes=size)
        features = opset.parameter([1, *shape], np.float32)
        model = openvino.Model([self._folded(features, shape[1:])], [features])
        compiled = _core().compile_model(model, "CPU", self._settings)
        if self._cache:
            compiled.export_model(stream := io.BytesIO())
            self._cache.save(stream.getvalue(), *circumstances)
        return compiled.create_infer_request()


class _GraphOperations:
    def __init__(self) -> None:
        self._constants: dict[Kernel, tuple[Node, Node]] = {}

    def _parameters(self, kernel: Kernel) -> tuple[Node, Node]:
        if kernel not in self._constants:
            self._constants[kernel] = self._weight(kernel), opset.constant(kernel.bias.reshape(1, -1, 1, 1).numpy())
        return self._constants[kernel]

    def _weight(self, kernel: Kernel) -> Node:
        return opset.constant(kernel.weight.contiguous().numpy(), shared_memory=True)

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
        return opset.concat(list(parts), axis) if len(parts) > 1 else parts[0]

    def cut(self, x: Node, start: int, stop: int, axis: int = 2) -> Node:
        return x if stop - start == x.shape[axis] else opset.slice(x, [start], [stop], [1], [axis])

    def mark(self, x: Node, name: str) -> Node:
        return x

    def shelve(self, x: Node) -> Node:
        return x


class _Int8Operations(_GraphOperations):
    """Says where values are rounded. OpenVINO's compiler turns what lies between into integer arithmetic."""

    def __init__(self, ranges: int8.Ranges) -> None:
        super().__init__()
        self._ranges = ranges
        self._quarters: dict[Kernel, Kernel] = {}

    def upsample(self, x: Node, kernel: Kernel) -> Node:
        """As a 1x1 convolution to four points' channels, since a wide transposed one would stay in float."""
        if kernel not in self._quarters:
            weight = kernel.weight.permute(2, 3, 1, 0).flatten(0, 2)[..., None, None].contiguous()
            self._quarters[kernel] = Kernel(kernel.name, weight, kernel.bias.repeat(4))
        quarters = self.mark(self.convolve(x, self._quarters[kernel]), kernel.name.replace(".up", ".merged"))
        return opset.depth_to_space(quarters, "blocks_first", 2)

    def _weight(self, kernel: Kernel) -> Node:
        if not int8.is_rounded(kernel):
            return super()._weight(kernel)
        counts, step = int8.rounded(kernel.weight)
        return opset.multiply(opset.convert(opset.constant(counts.numpy()), np.float32), opset.constant(step.numpy()))

    def mark(self, x: Node, name: str) -> Node:
        lowest, highest = self._ranges[name]
        # Zero must be one of the 256 levels, since it pads every convolution.
        step = (highest - lowest) / 255
        first = -round(-lowest / step) * step
        low, high = (opset.constant(np.float32(end)) for end in (first, first + 255 * step))
        return opset.fake_quantize(x, low, high, low, high, 256)
