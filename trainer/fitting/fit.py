"""Optimising one network by the paper's recipe: Adam, a rate that falls on a plateau, early stopping."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pqpf_core.config.schema import Training
from pqpf_core.engines.hardware import best_device, has_bfloat16
from pqpf_core.errors import PqpfError
from pqpf_core.method.limits import ParameterLimits
from pqpf_core.method.network import AttentionResUNet
from pqpf_core.method.steps import find_step, interval
from pqpf_core.models.description import Description
from pqpf_core.models.weights import Weights
from trainer.data.patches import Batch, Patches
from trainer.fitting.initialisation import fit_gamma_pair, output_biases, start_at_climate
from trainer.fitting.likelihood import negative_log_likelihood
from trainer.fitting.survey import TooLittleDataError, survey

PLATEAU_FACTOR = 0.7
PLATEAU_EPOCHS = 2


@dataclass(frozen=True)
class Epoch:
    training_loss: float
    validation_loss: float
    learning_rate: float


@dataclass(frozen=True)
class Fit:
    weights: Weights
    """As they were after the epoch with the lowest validation loss."""
    epochs: tuple[Epoch, ...]


def cold_start(training: Patches, settings: Training, step_mm: float | None = None) -> Weights:
    """Random weights whose output starts at the climate of the patches. Without `step_mm`, they tell it."""
    random = np.random.default_rng(settings.seed)
    found = survey(training, settings.power, random)
    amounts = found.wet_sample_mm
    step = find_step(amounts) if step_mm is None else step_mm
    step = step if settings.likelihood == "interval" else 0.0
    if step:
        # Spread over their intervals, or one Gamma would collapse onto the commonest step.
        amounts = np.maximum(random.uniform(*interval(amounts, step)), 1e-4)
    limits = ParameterLimits.for_power(settings.power)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        network = AttentionResUNet(settings.width)
        start_at_climate(network, output_biases(found.dry_share, fit_gamma_pair(amounts), limits))
    description = Description(
        width=settings.width, bounds=found.bounds, power=settings.power, limits=limits, step_mm=step, origin="untrained"
    )
    return Weights.of(network, description)


def fit(
    start: Weights,
    training: Patches,
    validation: Patches,
    settings: Training,
    on_epoch: Callable[[Epoch], None] = lambda _: None,
) -> Fit:
    """Train from `start`, a cold start or another lead's weights, whose normalisation is kept."""
    if len(training) < 2 or len(validation) == 0:
        raise TooLittleDataError(f"{len(training)} training and {len(validation)} validation patches are too few")
    optimiser = Optimiser(start, settings)
    epochs: list[Epoch] = []
    best = start
    while len(epochs) < settings.max_epochs and epochs_since_best(epochs) < settings.patience:
        random = np.random.default_rng([settings.seed, len(epochs)])
        rate = optimiser.learning_rate
        epochs.append(Epoch(optimiser.train(training, random), optimiser.validate(validation), rate))
        if not np.isfinite(epochs[-1].validation_loss):
            raise PqpfError("training diverged; lower training.learning_rate")
        optimiser.schedule.step(epochs[-1].validation_loss)
        if epochs_since_best(epochs) == 0:
            scores = {"validation_nll": epochs[-1].validation_loss}
            best = Weights.of(
                optimiser.network, start.description.model_copy(update={"origin": "trained", "scores": scores})
            )
        on_epoch(epochs[-1])
    return Fit(best, tuple(epochs))


def epochs_since_best(epochs: Sequence[Epoch]) -> int:
    return len(epochs) - 1 - int(np.argmin([epoch.validation_loss for epoch in epochs])) if epochs else 0


class Optimiser:
    """A network being trained, with its Adam state and schedule."""

    def __init__(self, start: Weights, settings: Training) -> None:
        self._description, self._settings, self._device = start.description, settings, best_device()
        self.network = copy.deepcopy(start.network())
        self.network.to(self._device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self._adam = torch.optim.Adam(self.network.parameters(), settings.learning_rate, fused=True)
        self.schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(
            self._adam, factor=PLATEAU_FACTOR, patience=PLATEAU_EPOCHS
        )

    @property
    def learning_rate(self) -> float:
        return float(self._adam.param_groups[0]["lr"])

    def train(self, patches: Patches, random: np.random.Generator) -> float:
        """One pass in random order, in batches of nearly equal size; returns the mean loss."""
        self.network.train()
        steps = max(1, round(len(patches) / self._settings.batch_size))
        losses = []
        for indices in np.array_split(random.permutation(len(patches)), steps):
            batch = patches.read(indices)
            batch.flip_at_random(random)
            self._adam.zero_grad()
            loss = self._losses(batch).mean()
            loss.backward()
            largest_norm = 1.0 if self._description.power < 1 else 2.0
            if torch.nn.utils.clip_grad_norm_(self.network.parameters(), largest_norm).isfinite():
                self._adam.step()
                losses.append(loss.item())
        return float(np.mean(losses))

    @torch.no_grad()
    def validate(self, patches: Patches) -> float:
        self.network.eval()
        total, count = 0.0, 0
        for losses in map(self._losses, patches.in_order(self._settings.batch_size)):
            total, count = total + losses.sum().item(), count + losses.numel()
        return total / count

    def _losses(self, batch: Batch) -> Tensor:
        about, device = self._description, self._device
        features = torch.from_numpy(about.bounds.normalise(batch.features(about.power)))
        with torch.autocast(device.type, torch.bfloat16, enabled=has_bfloat16(device)):
            logits = self.network(features.to(device, memory_format=torch.channels_last))
        observed = torch.from_numpy(batch.observed_mm).to(device)
        return negative_log_likelihood(logits, observed, limits=about.limits, power=about.power, step_mm=about.step_mm)
