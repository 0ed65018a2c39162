"""How the errors of chances went together in a sample, by distance and lag. An error is the event less its chance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from pqpf_core.arrays import Floats, Integers
from trainer.regression.samples import Sample

_RINGS_KM = 1.5 ** np.arange(1, 15)
"""Each class of distance ends at one of these."""

_FIRST_LAGS_HOURS = (0, 1, 2, 3, 5, 9, 17)
"""Each class of lag starts at one of these."""

_PAIRS_IN_A_RING = 40_000
_FEWEST_WET_PAIRS = 30
"""With an event at either point. A class with fewer is left out."""

_ANGLES = np.linspace(0, np.pi / 2, 17)
"""Covariances are worked out for the correlations that are their sines."""


class _Pairs(NamedTuple):
    first: Integers
    second: Integers
    distance_km: Floats


@dataclass(frozen=True)
class PairClass:
    """At one threshold."""

    distance_km: float
    lag_hours: float
    level: float
    """That of the chances, where they are uncertain."""
    wet_pairs: int
    observed: float
    """The correlation of the errors."""
    by_angle: Floats

    def expected(self, field_correlation: float) -> float:
        """What that would be, if the events came of a Gaussian field with this correlation."""
        return float(np.interp(np.arcsin(min(field_correlation, 1)), _ANGLES, self.by_angle))


def pair_classes(sample: Sample, chances: Floats, thresholds: Sequence[int]) -> Iterator[PairClass]:
    """From (point, threshold) chances, at the thresholds with these indices."""
    for pairs in _rings(sample):
        lags = np.abs(sample.valid_hour[pairs.first] - sample.valid_hour[pairs.second])
        lag_classes = np.digitize(lags, _FIRST_LAGS_HOURS)
        for lag_class in np.unique(lag_classes):
            first, second, distance_km = (each[lag_classes == lag_class] for each in pairs)
            weight = sample.weight[first].astype(np.float64) * sample.weight[second]
            for threshold in thresholds:
                events = sample.events[[first, second], threshold]
                if (wet_pairs := int(events.any(axis=0).sum())) < _FEWEST_WET_PAIRS:
                    continue
                chance = chances[[first, second], threshold].astype(np.float64).clip(1e-6, 1 - 1e-6)
                errors, variances = events - chance, chance * (1 - chance)
                yield PairClass(
                    distance_km=distance_km.mean(),
                    lag_hours=lags[lag_classes == lag_class].mean(),
                    level=np.average(-special.ndtri(chance), weights=weight * variances),
                    wet_pairs=wet_pairs,
                    observed=(weight @ errors.prod(axis=0)) / (weight @ np.square(errors).mean(axis=0)),
                    by_angle=_summed_covariances(chance[0], chance[1], weight) / (weight @ variances.mean(axis=0)),
                )


def _rings(sample: Sample) -> Iterator[_Pairs]:
    """Pairs of points of one run, the nearest first. Wider rings take ever fewer of the points."""
    if (grid := sample.model_grid) is None:
        return
    points = np.random.default_rng(0).permutation(np.flatnonzero(sample.is_on_its_grid() & sample.is_verifiable))
    rows, columns = sample.rows_and_columns()
    # Runs lie so far apart on an axis of their own that no pair spans two.
    run_axis = (sample.valid_hour - sample.lead_hours) * 2 * _RINGS_KM[-1]
    positions = np.column_stack([grid.in_space_km(rows, columns).T, run_axis])
    inner_km = -1.0
    for outer_km in _RINGS_KM:
        first, second = points[spatial.KDTree(positions[points]).query_pairs(outer_km, output_type="ndarray").T]
        distance_km = np.linalg.norm(positions[first] - positions[second], axis=1)
        in_ring = distance_km > inner_km
        yield _Pairs(first[in_ring], second[in_ring], distance_km[in_ring])
        share_kept = min(np.sqrt(_PAIRS_IN_A_RING / max(int(in_ring.sum()), 1)) / 1.5, 1)
        points, inner_km = points[: round(share_kept * len(points))], outer_km


def _summed_covariances(chance: Floats, other_chance: Floats, weight: Floats) -> Floats:
    """For each of the `_ANGLES`, of two events that a Gaussian field gives these chances; by Plackett's integral."""
    level, other_level = special.ndtri(chance).astype(np.float32), special.ndtri(other_chance).astype(np.float32)
    middles = ((_ANGLES[1:] + _ANGLES[:-1]) / 2).astype(np.float32)[:, None]
    exponents = (level**2 + other_level**2 - 2 * level * other_level * np.sin(middles)) / (2 * np.cos(middles) ** 2)
    densities = np.exp(-np.minimum(exponents, 50)) @ weight / (2 * np.pi)
    return np.append(0, np.cumsum(densities * np.diff(_ANGLES)))
