"""What one pass over the training patches tells: bounds, the amounts' step, and the climate."""

from dataclasses import dataclass

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.config.schema import Training
from pqpf_core.errors import PqpfError
from pqpf_core.method.features import CHANNELS, Bounds
from trainer.data.patches import Patches
from trainer.fitting.initialisation import MAX_SAMPLE

MIN_WET_POINTS = 200
_SLOPES = [CHANNELS.index("slope_x"), CHANNELS.index("slope_y")]
_TERRAIN = ("terrain_deviation", "precipitation_x_deviation", "slope_x", "slope_y")
_UNVARYING = {"humidity": ("humidity", "precipitation_x_humidity"), "terrain_deviation": _TERRAIN}
"""An input that never varies teaches nothing, and its weights stay random. Were its channels
left on, real values would later be multiplied by those weights."""


class TooLittleDataError(PqpfError):
    """Training on this little would give weights that nobody should trust."""


@dataclass(frozen=True, eq=False)
class Survey:
    bounds: Bounds
    dry_share: float
    wet_sample_mm: Floats


def survey(patches: Patches, settings: Training, random: np.random.Generator) -> Survey:
    minima, moments = np.full(len(CHANNELS), np.inf), np.zeros((2, len(CHANNELS)))
    sample, ranks, dry, wet = np.empty(0, np.float32), np.empty(0), 0, 0
    for batch in patches.in_order(16):
        features = batch.features(settings.power).astype(np.float64)
        moments += [(features**order).mean(axis=(2, 3)).sum(axis=0) / len(patches) for order in (1, 2)]
        # Flips will show the network each slope in both directions.
        features[:, _SLOPES], moments[0, _SLOPES] = -np.abs(features[:, _SLOPES]), 0
        minima = np.minimum(minima, features.min(axis=(0, 2, 3)))
        amounts = batch.observed_mm[batch.observed_mm > 0]
        dry, wet = dry + int((batch.observed_mm == 0).sum()), wet + amounts.size
        # Keeping the amounts with the lowest random ranks is a uniform sample in bounded memory.
        sample, ranks = np.concatenate([sample, amounts]), np.concatenate([ranks, random.random(amounts.size)])
        if sample.size > MAX_SAMPLE:
            kept = ranks.argpartition(MAX_SAMPLE)[:MAX_SAMPLE]
            sample, ranks = sample[kept], ranks[kept]
    if wet < MIN_WET_POINTS:
        raise TooLittleDataError(f"the training patches have {wet} wet points; {MIN_WET_POINTS} are needed")

    deviations = np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0))
    unvarying = [group for name, group in _UNVARYING.items() if deviations[CHANNELS.index(name)] < 0.01]
    ignored = tuple(dict.fromkeys(sum(unvarying, _TERRAIN if settings.terrain_dropout == 1 else ())))
    if settings.standardises:
        return Survey(Bounds.from_moments(moments[0], deviations, ignored), dry / (dry + wet), sample)
    return Survey(Bounds.from_minima(minima, settings.power, ignored), dry / (dry + wet), sample)
