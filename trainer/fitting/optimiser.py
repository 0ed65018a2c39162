"""A network being trained: its steps, its validation loss, and its state for resuming."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pqpf_core.config.schema import Training
from pqpf_core.engines.hardware import best_device, has_bfloat16
from pqpf_core.method.network import AttentionResUNet
from pqpf_core.models.description import Description
from pqpf_core.models.weights import Weights
from trainer.data.patches import Batch, Patches
from trainer.fitting.distillation import divergence
from trainer.fitting.likelihood import negative_log_likelihood

PLATEAU_FACTOR = 0.7
PLATEAU_EPOCHS = 2

_BYTES_PER_POINT_AND_CHANNEL = 200
"""What a float32 step holds at its peak, for each point of a patch and each unit of width."""

_DEFAULT_MEMORY_GB = 4.0
_AVERAGING = 4
"""Step t moves the average by 4 / (t + 4), so that it rests mostly on the last third of the steps."""


def largest_batch(settings: Training, device: torch.device) -> int:
    """How many patches fit in memory at once."""
    budget = (settings.memory_gb or _DEFAULT_MEMORY_GB) * 1e9
    if device.type == "cuda" and settings.memory_gb is None:
        budget = 0.7 * torch.cuda.get_device_properties(device).total_memory
    patch = _BYTES_PER_POINT_AND_CHANNEL * settings.width * settings.patch_size**2
    return max(2, int(budget / patch * (2 if has_bfloat16(device) else 1)))


def _keep_taps_equal(network: AttentionResUNet) -> None:
    """Give a transposed convolution's four taps one gradient, so that no checkerboard can grow back.

    A correction to the regression trains too briefly for unequal taps to learn to cancel.
    """
    for module in network.modules():
        if isinstance(module, torch.nn.ConvTranspose2d) and (gradient := module.weight.grad) is not None:
            gradient.copy_(gradient.mean(dim=(2, 3), keepdim=True))


class Optimiser:
    def __init__(self, start: Weights, settings: Training, teacher: Weights | None = None) -> None:
        """With a `teacher`, its distributions are the target in place of the observations."""
        self._teacher = teacher and (copy.deepcopy(teacher.network()).to(best_device()), teacher.description)
        self._description, self._device = start.description, best_device()
        self._largest_batch = largest_batch(settings, self._device)
        self.network = copy.deepcopy(start.network())
        self.network.to(self._device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.result: AttentionResUNet = copy.deepcopy(self.network) if settings.average_weights else self.network
        """What is validated and kept: the network itself, or its running average."""
        self._steps = 0
        self._adam = torch.optim.Adam(self.network.parameters(), settings.learning_rate, fused=True)
        self.schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(
            self._adam, factor=PLATEAU_FACTOR, patience=PLATEAU_EPOCHS
        )

    @property
    def learning_rate(self) -> float:
        return float(self._adam.param_groups[0]["lr"])

    @learning_rate.setter
    def learning_rate(self, rate: float) -> None:
        self._adam.param_groups[0]["lr"] = rate

    def step(self, batch: Batch, *, fixed_norms: bool = False) -> float:
        """One update on the batch's mean loss. A batch too large for memory is accumulated in parts."""
        self.network.train(not fixed_norms)
        self._adam.zero_grad()
        points, loss = max(1, batch.observed_mm.size if self._teacher else int((batch.observed_mm >= 0).sum())), 0.0
        for part in batch.parts(self._largest_batch):
            share = self._losses(self.network, part).sum() / points
            share.backward()
            loss += share.item()
        if self._description.base is not None:
            _keep_taps_equal(self.network)
        largest_norm = 1.0 if self._description.power < 1 else 2.0
        if torch.nn.utils.clip_grad_norm_(self.network.parameters(), largest_norm).isfinite():
            self._adam.step()
        if self.result is not self.network:
            for mean, now in zip(self.result.state_dict().values(), self.network.state_dict().values(), strict=True):
                if mean.is_floating_point():
                    mean.lerp_(now, _AVERAGING / (self._steps + _AVERAGING))
        self._steps += 1
        return loss

    @torch.no_grad()
    def validate(self, patches: Patches) -> float:
        self.result.eval()
        total, count = 0.0, 0
        for batch in patches.in_order(min(self._largest_batch, 32)):
            losses = self._losses(self.result, batch)
            total, count = total + losses.sum().item(), count + losses.numel()
        return total / count if count else np.nan

    def state(self) -> dict[str, Any]:
        return {name: part.state_dict() for name, part in self._parts().items()} | {"steps": self._steps}

    def restore(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            part.load_state_dict(state[name])
        self._steps = state["steps"]

    def _parts(self) -> dict[str, Any]:
        return {"network": self.network, "result": self.result, "adam": self._adam, "schedule": self.schedule}

    def _losses(self, network: AttentionResUNet, batch: Batch) -> Tensor:
        about = self._description
        logits = self._logits(network, about, batch)
        if self._teacher:
            with torch.no_grad():
                target = self._logits(*self._teacher, batch)
            return divergence(logits, target, about.limits)
        observed = torch.from_numpy(batch.observed_mm).to(self._device)
        return negative_log_likelihood(
            logits, observed, limits=about.limits, power=about.power, step_mm=about.step_mm, floor_mm=about.floor_mm
        )

    def _logits(self, network: AttentionResUNet, about: Description, batch: Batch) -> Tensor:
        device = self._device
        features = torch.from_numpy(about.bounds.normalise(batch.features(about.power)))
        condition = torch.from_numpy(batch.conditions).to(device) if about.conditions else None
        with torch.autocast(device.type, torch.bfloat16, enabled=has_bfloat16(device)):
            logits = network(features.to(device, memory_format=torch.channels_last), condition)
        return logits + torch.from_numpy(batch.base_logits).to(device) if about.base else logits
