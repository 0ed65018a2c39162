"""Fitting one network by epochs of Adam: with the paper's plateau schedule and early stopping, or annealed."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import structlog
import torch

from pqpf_core.config.schema import Training
from pqpf_core.errors import PqpfError
from pqpf_core.method.conditions import TrainedConditions
from pqpf_core.method.limits import ParameterLimits
from pqpf_core.method.network import AttentionResUNet
from pqpf_core.method.steps import find_floor, find_step, interval
from pqpf_core.models.card import Epoch
from pqpf_core.models.description import Description
from pqpf_core.models.weights import Weights
from trainer.data.patches import Batch, Patches
from trainer.fitting.checkpoint import Position, load_checkpoint, save_checkpoint
from trainer.fitting.initialisation import fit_gamma_pair, output_biases, start_at_climate, start_without_checkerboard
from trainer.fitting.optimiser import Optimiser
from trainer.fitting.survey import TooLittleDataError, survey

log = structlog.get_logger()

CHECKPOINT_SECONDS = 300
"""Also after every epoch, but on a processor an epoch can take hours."""

_PEAK_RATE = 3.0
_WARM_UP_SHARE = 0.05
_FIXED_NORMS_FROM = 0.3
"""A student must copy a fixed function, which it cannot while its norms shift with each batch."""


@dataclass(frozen=True)
class Fit:
    weights: Weights
    """As they were after the epoch with the lowest validation loss, unless the base alone has a lower one."""
    epochs: tuple[Epoch, ...]


def cold_start(
    training: Patches, settings: Training, step_mm: float | None = None, conditions: TrainedConditions | None = None
) -> Weights:
    """Random weights whose output starts at the patches' base, or else at their climate.

    Without a base or `step_mm`, the patches tell the step.
    """
    random = np.random.default_rng(settings.seed)
    found = survey(training, settings, random)
    amounts, base, limits = found.wet_sample_mm, training.base, ParameterLimits.for_power(settings.power)
    if base is not None:
        step, floor = base.step_mm, base.floor_mm
    elif settings.likelihood == "interval":
        step = find_step(amounts) if step_mm is None else step_mm
        floor = find_floor(amounts, step)
    else:
        step = floor = 0.0
    if step:
        # Spread over their intervals, or one Gamma would collapse onto the commonest step.
        amounts = np.maximum(random.uniform(*interval(amounts, step)), 1e-4)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        network = AttentionResUNet(settings.width, conditioned=conditions is not None)
        start_without_checkerboard(network)
        if base is None:
            start_at_climate(network, output_biases(found.dry_share, fit_gamma_pair(amounts), limits))
    description = Description(
        width=settings.width,
        bounds=found.bounds,
        power=settings.power,
        limits=limits,
        step_mm=step,
        floor_mm=floor,
        base=base,
        conditions=conditions,
        origin="untrained",
    )
    weights = Weights.of(network, description)
    return weights if base is None else without_correction(weights)


def without_correction(weights: Weights) -> Weights:
    """The same network with an output of zero, so that it gives exactly its base."""
    zeros = {name: torch.zeros_like(weights.tensors[name]) for name in ("head.weight", "head.bias")}
    return replace(weights, tensors={**weights.tensors, **zeros})


def fit(
    start: Weights,
    training: Callable[[int], Patches],
    validation: Patches,
    settings: Training,
    *,
    parts: int = 1,
    checkpoint: Path | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
    teacher: Weights | None = None,
) -> Fit:
    """Train from `start`, whose normalisation is kept.

    Each epoch has so many `parts`. `training` gives the patches of a part, counted on from the first epoch's first.
    """
    optimiser, position = Optimiser(start, settings, teacher), Position()
    if checkpoint and (saved := load_checkpoint(checkpoint)):
        position = saved[0]
        optimiser.restore(saved[1])
        log.info("resuming", epochs_done=len(position.epochs), steps_done=len(position.step_losses))
    epochs, losses, saved_at = position.epochs, position.step_losses, time.monotonic()
    is_annealed = settings.recipe == "pooled" or teacher is not None
    while len(epochs) < settings.max_epochs and (is_annealed or epochs_since_best(epochs) < settings.patience):
        stage = len(epochs) * parts + position.part
        patches = training(stage)
        if len(patches) < 2 or len(validation) == 0:
            raise TooLittleDataError(f"{len(patches)} training and {len(validation)} validation patches are too few")
        order = np.random.default_rng([settings.seed, stage]).permutation(len(patches))
        batches = np.array_split(order, max(1, round(len(patches) / settings.batch_size)))
        for step in range(len(losses) - position.steps_before_part, len(batches)):
            done = (stage + (step + 1) / len(batches)) / (settings.max_epochs * parts)
            if is_annealed:
                optimiser.learning_rate = settings.learning_rate * annealing(done)
            batch = augment(patches.read(batches[step]), settings, len(epochs), len(losses))
            losses.append(optimiser.step(batch, fixed_norms=teacher is not None and done > _FIXED_NORMS_FROM))
            on_progress(done)
            if checkpoint and time.monotonic() > saved_at + CHECKPOINT_SECONDS:
                save_checkpoint(checkpoint, position, optimiser.state())
                saved_at = time.monotonic()
        position.part, position.steps_before_part = position.part + 1, len(losses)
        if position.part >= parts:
            _end_epoch(optimiser, position, validation, start.description)
        if checkpoint:
            save_checkpoint(checkpoint, position, optimiser.state())
    best, loss = replace(start, tensors=position.best), min(epoch.validation_loss for epoch in epochs)
    if start.description.base is not None:
        base_loss = Optimiser(without_correction(best), settings, teacher).validate(validation)
        if base_loss <= loss:
            log.warning("no epoch has beaten the regression, so the network adds nothing to it")
            best, loss = without_correction(best), base_loss
    scores = {"validation_divergence" if teacher else "validation_nll": loss}
    return Fit(best.describing(origin="trained", scores=scores), tuple(epochs))


def annealing(done: float) -> float:
    """The pooled recipe's rate, as a multiple of the setting: a quick rise, then a straight fall to nothing.

    Its epochs never repeat a patch, so it is limited by steps and not by overfitting, and a known number
    of steps is better spent this way than by waiting for plateaus.
    """
    return _PEAK_RATE * min(done / _WARM_UP_SHARE, (1 - done) / (1 - _WARM_UP_SHARE))


def augment(batch: Batch, settings: Training, epoch: int, step: int) -> Batch:
    """Seeded by the step, so that a resumed fit draws what the killed one would have."""
    random = np.random.default_rng([settings.seed, epoch, step, 1])
    batch.flip_at_random(random)
    batch.flatten_at_random(random, settings.terrain_dropout)
    return batch


def epochs_since_best(epochs: Sequence[Epoch]) -> int:
    return len(epochs) - 1 - int(np.argmin([epoch.validation_loss for epoch in epochs])) if epochs else 0


def _end_epoch(optimiser: Optimiser, position: Position, validation: Patches, description: Description) -> None:
    epoch = Epoch(float(np.mean(position.step_losses)), optimiser.validate(validation), optimiser.learning_rate)
    if not np.isfinite([epoch.training_loss, epoch.validation_loss]).all():
        raise PqpfError("training diverged; lower training.learning_rate")
    position.epochs.append(epoch)
    position.step_losses.clear()
    position.part = position.steps_before_part = 0
    optimiser.schedule.step(epoch.validation_loss)
    if epochs_since_best(position.epochs) == 0:
        position.best = dict(Weights.of(optimiser.result, description).tensors)
    log.info("epoch", number=len(position.epochs), **{key: round(value, 5) for key, value in vars(epoch).items()})
