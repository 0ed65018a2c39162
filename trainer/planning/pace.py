"""How quickly this machine does each kind of a training's work, timed on one real case."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from pqpf_core.config.schema import Training
from pqpf_core.method.features import CHANNELS, Bounds
from pqpf_core.method.neighbourhoods import SIGMAS_KM, Neighbourhoods, feature_names
from pqpf_core.method.network import OUTPUTS, AttentionResUNet
from pqpf_core.models.description import Description
from pqpf_core.models.weights import Weights
from pqpf_core.storage.packed_maps import PackedMap
from trainer.data.patches import Patches
from trainer.fitting.optimiser import Optimiser
from trainer.planning.trial import TriedCase

_LONG_ENOUGH_SECONDS = 1.0
_MAPS_OF_A_CASE = 4
"""Precipitation, humidity, the observed amounts and their quality."""


@dataclass(frozen=True)
class Pace:
    """In seconds."""

    step_per_patch: float
    forward_per_patch: float
    load_case: float
    regression_per_case: float


def measure_pace(tried: TriedCase, settings: Training) -> Pace | None:
    """None if the case has no tile to train on."""
    case, grid = tried.case, tried.terrain.grid
    if min(grid.shape) < settings.patch_size:
        return None
    with Patches(tried.terrain, settings.patch_size) as patches:
        if len(patches.draw([case], settings.seed)) == 0:
            return None
        optimiser = Optimiser(_untrained(settings.width), settings)
        step = _step_seconds_per_patch(optimiser, patches, settings.batch_size)

    def regress() -> None:
        neighbourhoods = Neighbourhoods(case.model_precipitation_mm, grid)
        neighbourhoods.combined(np.ones((OUTPUTS, 1 + len(feature_names(SIGMAS_KM)))))[:, :]

    # A step's way back costs about twice its way forward.
    return Pace(
        step, step / 3, _MAPS_OF_A_CASE * _seconds(PackedMap.of(case.precipitation_mm).values), _seconds(regress)
    )


def _step_seconds_per_patch(optimiser: Optimiser, patches: Patches, batch_size: int) -> float:
    """A GPU needs a whole batch to show its speed, and a processor would take minutes over one."""
    count = 2
    while True:
        batch = patches.read(np.arange(count) % len(patches))
        seconds = _seconds(partial(optimiser.step, batch))
        if seconds > _LONG_ENOUGH_SECONDS or count == batch_size:
            return seconds / count
        count = min(4 * count, batch_size)


def _seconds(work: Callable[[], object]) -> float:
    """The second time, when memory and kernels are ready."""
    work()
    started = time.monotonic()
    work()
    return time.monotonic() - started


def _untrained(width: int) -> Weights:
    bounds = Bounds.from_moments(np.zeros(len(CHANNELS)), np.ones(len(CHANNELS)))
    with torch.random.fork_rng(devices=[]):
        return Weights.of(AttentionResUNet(width), Description(width=width, bounds=bounds, origin="untrained"))
