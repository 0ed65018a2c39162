"""Ways to run the network, from the plain yardstick to the tuned default."""

from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, get_args

from pqpf_core.arrays import WHOLE, Floats, Rectangle
from pqpf_core.engines.compiled import CompiledCache
from pqpf_core.errors import ConfigError

if TYPE_CHECKING:
    from pqpf_core.engines.int8 import Ranges
    from pqpf_core.method.network import AttentionResUNet

EngineName: TypeAlias = Literal["auto", "eager", "torch", "openvino"]


class Engine(Protocol):
    name: str
    """What really runs, such as `openvino-cpu-bfloat16`."""

    def __call__(self, features: Floats, wanted: Rectangle = WHOLE) -> Floats:
        """(7, y, x) normalised features to the (6, ...) logits of a rectangle; y and x are multiples of 16."""

    def prepare(self, shape: tuple[int, ...]) -> None:
        """Do now what the first call with features of this shape would have to."""

    def rest(self) -> None:
        """Give back the working memory, but stay ready."""


def load_engine(
    name: EngineName, network: "AttentionResUNet", ranges: "Ranges | None" = None, cache: CompiledCache | None = None
) -> Engine:
    """`auto` is the quickest here. With measured value `ranges`, OpenVINO runs in int8; torch ignores them."""
    # Imported late: the service's own process needs neither library, and each takes a second.
    from pqpf_core.engines import winograd
    from pqpf_core.engines.hardware import best_device

    if name not in get_args(EngineName):
        raise ConfigError(f"there is no engine {name!r}; use one of {', '.join(get_args(EngineName))}")
    if name == "auto":
        is_torch_quicker = best_device().type == "cuda" or (ranges is None and winograd.suits(network.width))
        name = "torch" if is_torch_quicker else "openvino"
    if name == "openvino":
        from pqpf_core.engines.openvino_engine import OpenVinoEngine

        return OpenVinoEngine(network, ranges, cache)

    from pqpf_core.engines.torch_engines import EagerEngine, TorchEngine

    return EagerEngine(network) if name == "eager" else TorchEngine(network)
