"""What one pass over the training patches tells: bounds, the amounts' step, and the climate."""

from dataclasses import dataclass

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.errors import PqpfError
from pqpf_core.method.features import CHANNELS, Bounds
from trainer.data.patches import Patches
from trainer.fitting.initialisation import MAX_SAMPLE

MIN_WET_POINTS = 200
_SLOPES = [CHANNELS.index("slope_x"), CHANNELS.index("slope_y")]
_UNVARYING = {
    "humidity": (0.01, ("humidity", "precipitation_x_humidity")),
    "terrain_deviation": (0.01, ("terrain_deviation", "precipitation_x_deviation", "slope_x", "slope_y")),
}
"""An input with no more range than this teaches nothing, and its weights stay random. Were its channels
left on, real values would later be multiplied by those weights."""


class TooLittleDataError(PqpfError):
    """Training on this little would give weights that nobody should trust."""


@dataclass(frozen=True, eq=False)
class Survey:
    bounds: Bounds
    dry_share: float
    wet_sample_mm: Floats


def survey(patches: Patches, power: float, random: np.random.Generator) -> Survey:
    minima, maxima, dry, wet = np.full(len(CHANNELS), np.inf), np.full(len(CHANNELS), -np.inf), 0, 0
    sample, ranks = np.empty(0, np.float32), np.empty(0)
    for batch in patches.in_order(64):
        features = batch.features(power)
        # Flips will show the network each slope in both directions.
        features[:, _SLOPES] = -np.abs(features[:, _SLOPES])
        minima = np.minimum(minima, features.min(axis=(0, 2, 3)))
        maxima = np.maximum(maxima, features.max(axis=(0, 2, 3)))
        amounts = batch.observed_mm[batch.observed_mm > 0]
        dry, wet = dry + int((batch.observed_mm == 0).sum()), wet + amounts.size
        # Keeping the amounts with the lowest random ranks is a uniform sample in bounded memory.
        sample, ranks = (np.concatenate([sample, amounts]), np.concatenate([ranks, random.random(amounts.size)]))
        if sample.size > MAX_SAMPLE:
            kept = ranks.argpartition(MAX_SAMPLE)[:MAX_SAMPLE]
            sample, ranks = sample[kept], ranks[kept]
    if wet < MIN_WET_POINTS:
        raise TooLittleDataError(f"the training patches have {wet} wet points; {MIN_WET_POINTS} are needed")
    spread = dict(zip(CHANNELS, maxima - minima, strict=True))
    ignored = [channel for name, (least, group) in _UNVARYING.items() if spread[name] <= least for channel in group]
    return Survey(Bounds.from_minima(minima, power, tuple(ignored)), dry / (dry + wet), sample)
