"""Equally likely rain at some points and hours, whose chances at each are the given ones.

The chances are read backwards. Each threshold is reached where a standard Gaussian field passes the level that it
passes with that chance. Between two such levels, and beyond the last, the amount's cube root follows a straight line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from pqpf_core.arrays import Floats, Integers, Mask
from pqpf_core.method.correlations import Correlations
from pqpf_core.method.random_fields import gaussian_fields

THRESHOLDS_NEEDED = "scenarios need 3 thresholds or more, the first at most 1 mm"

HEAVIEST_HOUR_MM = 150.0

_RAREST = 5e-5
"""Products round this chance to 0."""

_UNREACHED = 6.5
_STEEPEST_LAST_LINE = 1.5
"""Two nearly equal chances would otherwise lead to any amount. Real rain has about 1."""


def has_enough_thresholds(thresholds_mm: Sequence[float]) -> bool:
    """All rain under the first threshold is lost."""
    return len(thresholds_mm) >= 3 and thresholds_mm[0] <= 1


class HourChances(NamedTuple):
    thresholds_mm: Sequence[float]
    probabilities: Floats
    """(threshold, point), from 0 to 1, and never NaN."""

    @property
    def heaviest_mm(self) -> float:
        return max(HEAVIEST_HOUR_MM, self.thresholds_mm[-1])


@dataclass(frozen=True, eq=False)
class Scenarios:
    chances: Sequence[HourChances]
    hours: Integers
    """When each of those ends, in hours since 1970."""
    positions_km: Floats
    """(3, point), from the centre of the Earth."""
    correlations: Correlations

    def draw(self, members: int, seed: int) -> Iterator[Floats]:
        """(member, hour, point) amounts in mm, some members at a time."""
        ladders = [_Ladder(hour, self.correlations) for hour in self.chances]
        for coarse, fine in gaussian_fields(self.correlations, self.positions_km, self.hours, members, seed):
            yield np.stack([ladder.amounts(coarse[:, n], fine[:, n]) for n, ladder in enumerate(ladders)], axis=1)


class _Ladder:
    """For one hour, the level that the field must pass for each threshold at each point."""

    def __init__(self, chances: HourChances, correlations: Correlations) -> None:
        probabilities = np.minimum.accumulate(chances.probabilities.astype(np.float32))
        levels = -special.ndtri(probabilities.clip(_RAREST, 1 - _RAREST))
        # No field ever passes, or fails, a level so far out. What is impossible or certain is therefore exactly so.
        exact_levels = np.select([probabilities == 0, probabilities == 1], [_UNREACHED, -_UNREACHED], levels)
        self._rungs = list(zip(*correlations.factors(levels), exact_levels.astype(np.float32), strict=True))
        self._roots = np.cbrt(chances.thresholds_mm).tolist()
        last_slope = (self._roots[-1] - self._roots[-2]) / np.maximum(levels[-1] - levels[-2], 1e-6)
        self._last_slope = np.minimum(last_slope, _STEEPEST_LAST_LINE)
        self._heaviest_mm = chances.heaviest_mm

    def amounts(self, coarse: Floats, fine: Floats) -> Floats:
        """(member, point), like the two parts of the field. Each threshold is tried only where the last was reached."""
        (on_coarse, on_fine, levels), *higher_rungs = self._rungs
        margins = on_coarse * coarse + on_fine * fine - levels
        roots, wet = np.zeros(margins.shape, np.float32), np.flatnonzero(margins >= 0)
        points, coarse, fine, margins = wet % len(levels), coarse.take(wet), fine.take(wet), margins.take(wet)
        for (on_coarse, on_fine, levels), (lower, upper) in zip(higher_rungs, pairwise(self._roots), strict=True):
            next_margins = on_coarse.take(points) * coarse + on_fine.take(points) * fine - levels.take(points)
            # Those that reach this threshold too are written again in the next round.
            roots.put(wet, lower + (upper - lower) * margins / np.maximum(margins - next_margins, 1e-9))
            reached = np.flatnonzero(next_margins >= 0)
            wet, points = wet.take(reached), points.take(reached)
            coarse, fine, margins = coarse.take(reached), fine.take(reached), next_margins.take(reached)
        roots.put(wet, self._roots[-1] + self._last_slope.take(points) * margins)
        return np.minimum(roots * roots * roots, self._heaviest_mm)


def window_amounts(amounts_mm: Floats, *, window_hours: int, anywhere: bool) -> Floats:
    """(member, window, ...) from (member, hour, ..., point): each window's total, as the mean or at the wettest point.

    A window starts at every hour that leaves room for it.
    """
    totals = amounts_mm if anywhere else amounts_mm.mean(axis=-1, keepdims=True)
    if window_hours > 1:
        running = np.cumsum(totals, axis=1)
        totals = running[:, window_hours - 1 :].copy()
        totals[:, 1:] -= running[:, :-window_hours]
    return totals.max(axis=-1)


def reaches(amounts_mm: Floats, at_least_mm: float) -> Mask:
    """Whatever single precision has made of an amount that lies on a threshold."""
    return amounts_mm >= at_least_mm * (1 - 1e-5)
