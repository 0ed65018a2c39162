"""Measuring the value ranges that int8 needs, on the parts of some hours that drive the network hardest."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage

from pqpf_core.arrays import Floats
from pqpf_core.engines import int8
from pqpf_core.method.conditions import Condition
from pqpf_core.method.features import (
    PRECIPITATION_CAP_MM,
    Terrain,
    build_features,
    filled_from_neighbours,
    without_gaps,
)
from pqpf_core.method.network import AttentionResUNet
from pqpf_core.method.tiling import STRIDE
from pqpf_core.models.weights import Weights
from trainer.data.case import Case

HOURS = 16
_WINDOW_POINTS = 256
_SHOWER_POINTS = 9


def with_int8_ranges(weights: Weights, cases: Iterable[Case], terrain: Terrain) -> Weights:
    """The same tensors, with the ranges that let OpenVINO run them in int8. No observation is needed."""
    about = weights.description

    def samples() -> Iterator[tuple[AttentionResUNet, Floats]]:
        for case in cases:
            wanted = Condition(case.lead_hours, case.init_time.month)
            network = weights.plain_network(about.conditions.nearest(wanted) if about.conditions else None)
            rain = filled_from_neighbours(case.precipitation_mm)
            humidity = without_gaps(case.humidity_percent, is_for_research_weights=about.origin == "imported")
            relief = np.abs(terrain.relief[0])
            for rows, columns in sorted({_around(rain), _around(rain * relief), _around(relief)}):
                window = np.s_[..., slice(*rows), slice(*columns)]
                # Whatever lies beyond a range is cut off, so each window also comes with the most rain that counts.
                for gain in {1, max(PRECIPITATION_CAP_MM / max(rain[window].max(), 1), 1)}:
                    features = build_features(
                        gain * rain[window], humidity[window], terrain.relief[window], about.power
                    )
                    yield network, about.bounds.normalise(features)

    return weights.describing(int8_ranges=int8.measure_ranges(samples()))


def _around(values: Floats) -> tuple[tuple[int, int], ...]:
    """The window round the highest values, as first and last of each axis."""
    peak = np.unravel_index(ndimage.uniform_filter(values, _SHOWER_POINTS).argmax(), values.shape)
    sizes = [min(_WINDOW_POINTS, side // STRIDE * STRIDE) for side in values.shape]
    starts = [int(np.clip(at - n // 2, 0, side - n)) for at, n, side in zip(peak, sizes, values.shape, strict=True)]
    return tuple((start, start + size) for start, size in zip(starts, sizes, strict=True))
