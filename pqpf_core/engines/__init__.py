"""Ways to run the network, from the plain yardstick to the tuned default."""

from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, get_args

from pqpf_core.arrays import Floats
from pqpf_core.errors import ConfigError

if TYPE_CHECKING:
    from pqpf_core.method.network import AttentionResUNet

EngineName: TypeAlias = Literal["auto", "eager", "torch", "openvino"]


class Engine(Protocol):
    name: str
    """What really runs, such as `openvino-cpu-bfloat16`."""

    def __call__(self, features: Floats) -> Floats:
        """(7, y, x) normalised features to (6, y, x) logits; y and x are multiples of 16."""


def load_engine(name: EngineName, network: "AttentionResUNet") -> Engine:
    """`auto` is torch on CUDA where there is one, and otherwise OpenVINO."""
    # Imported late: the service's own process needs neither library, and each takes a second.
    import torch

    if name not in get_args(EngineName):
        raise ConfigError(f"there is no engine {name!r}; use one of {', '.join(get_args(EngineName))}")
    if name == "openvino" or (name == "auto" and not torch.cuda.is_available()):
        from pqpf_core.engines.openvino_engine import OpenVinoEngine

        return OpenVinoEngine(network)

    from pqpf_core.engines.torch_engines import EagerEngine, TorchEngine

    return EagerEngine(network) if name == "eager" else TorchEngine(network)
