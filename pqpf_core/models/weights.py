"""One network's weights, as a safetensors file that describes itself."""

import copy
import hashlib
import json
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from pqpf_core.errors import InputError
from pqpf_core.formats.blob import read_bytes
from pqpf_core.method.conditions import Condition
from pqpf_core.method.network import AttentionResUNet
from pqpf_core.models.description import METADATA_KEY, Description, parse_description, unreadable
from pqpf_core.storage.atomic import write_atomically


@dataclass(frozen=True, eq=False)
class Weights:
    tensors: Mapping[str, Tensor]
    description: Description
    source: str = "<memory>"

    def __post_init__(self) -> None:
        expected = self._outline().state_dict()
        for key in sorted({*expected, *self.tensors}):
            tensor = self.tensors.get(key)
            if tensor is None or key not in expected or tensor.shape != expected[key].shape:
                raise InputError(self.source, f"does not fit a network of width {self.description.width}: {key}")
            # Extremes show any NaN or infinity, without the mask that `isfinite` would write.
            if not all(end.isfinite() for end in tensor.aminmax()) or (
                key.endswith("running_var") and (tensor < 0).any()
            ):
                raise InputError(self.source, f"has impossible numbers in {key}")

    @classmethod
    def of(cls, network: AttentionResUNet, description: Description) -> "Weights":
        """A copy of a network as it is now."""
        state = network.state_dict().items()
        layout = torch.contiguous_format
        return cls({key: value.detach().cpu().clone(memory_format=layout) for key, value in state}, description)

    def describing(self, **facts: Any) -> "Weights":
        """The same tensors, with these entries of the description replaced."""
        return replace(self, description=self.description.model_copy(update=facts))

    def network(self) -> AttentionResUNet:
        """The network for inference. It shares these tensors, so copy it before training it."""
        network = copy.deepcopy(self._outline())
        network.load_state_dict(self.tensors, assign=True)
        return network.eval()

    def plain_network(self, condition: Condition | None) -> AttentionResUNet:
        """As engines take it: one network for all leads becomes that of one lead and month."""
        return self.network() if condition is None else self.network().specialised(torch.tensor(condition.encoded()))

    @cached_property
    def sha256(self) -> str:
        """The checksum of the file that holds, or would hold, these weights."""
        return hashlib.sha256(self._serialised()).hexdigest()

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self._serialised())

    def _outline(self) -> AttentionResUNet:
        return _outline(self.description.width, self.description.conditions is not None)

    def _serialised(self) -> bytes:
        return safetensors.torch.save(dict(self.tensors), {METADATA_KEY: self.description.encode().decode()})


@lru_cache(maxsize=4)
def _outline(width: int, conditioned: bool) -> AttentionResUNet:
    """The layers and their shapes, without any numbers."""
    with torch.device("meta"):
        return AttentionResUNet(width, conditioned=conditioned)


def load_weights(path: str | os.PathLike[str]) -> Weights:
    """The file is read once, so that its checksum is of these very tensors even if it is replaced meanwhile."""
    data = read_bytes(Path(path))
    with ThreadPoolExecutor(1) as other_core:
        checksum = other_core.submit(hashlib.sha256, data)
        try:
            tensors = safetensors.torch.load(data)
        except SafetensorError as error:
            raise unreadable(str(path), error) from None
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
        weights = Weights(tensors, parse_description(str(path), header.get("__metadata__")), str(path))
    vars(weights)["sha256"] = checksum.result().hexdigest()
    return weights
