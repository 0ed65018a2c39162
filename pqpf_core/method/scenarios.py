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
"""Unless a threshold is higher still."""

_RAREST = 5e-5
"""Products round this chance to 0."""

_STEEPEST_LAST_LINE = 1.5
"""Two nearly equal chances would otherwise lead to any amount. Real rain has about 1."""


def has_enough_thresholds(thresholds_mm: Sequence[float]) -> bool:
    """All rain under the first threshold is lost."""
    return len(thresholds_mm) >= 3 and thresholds_mm[0] <= 1


class HourChances(NamedTuple):
    thresholds_mm: Sequence[float]
    probabilities: Floats
    """(threshold, point), from 0 to 1, and never NaN."""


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
    """For one hour, the level that the field must pass for each threshold. Its arrays are (threshold, point)."""

    def __init__(self, chances: HourChances, correlations: Correlations) -> None:
        probabilities = np.minimum.accumulate(chances.probabilities.astype(np.float32))
        self._levels = -special.ndtri(probabilities.clip(_RAREST, 1 - _RAREST))
        self._on_coarse, self._on_fine = correlations.factors(self._levels)
        self._least_margins = np.where(probabilities == 1, np.float32(0), np.float32(-np.inf))
        self._most_margins = np.where(probabilities == 0, np.float32(-0.1), np.float32(np.inf))
        self._roots = np.cbrt(chances.thresholds_mm).tolist()
        last_slope = (self._roots[-1] - self._roots[-2]) / np.maximum(self._levels[-1] - self._levels[-2], 1e-6)
        self._last_slope = np.minimum(last_slope, _STEEPEST_LAST_LINE)
        self._heaviest_mm = max(HEAVIEST_HOUR_MM, chances.thresholds_mm[-1])

    def amounts(self, coarse: Floats, fine: Floats) -> Floats:
        """(member, point), like the two parts of the field. Each threshold is tried only where the last was reached."""
        amounts, is_wet = np.zeros(coarse.shape, np.float32), self._margins(0, coarse, fine, slice(None)) >= 0
        members, points = is_wet.nonzero()
        coarse, fine = coarse[is_wet], fine[is_wet]
        margins = self._margins(0, coarse, fine, points)
        for threshold, (lower_root, root) in enumerate(pairwise(self._roots), 1):
            next_margins = self._margins(threshold, coarse, fine, points)
            ends, goes_on = np.flatnonzero(next_margins < 0), np.flatnonzero(next_margins >= 0)
            way_up = margins[ends] / (margins[ends] - next_margins[ends])
            amounts[members[ends], points[ends]] = (lower_root + (root - lower_root) * way_up) ** 3
            members, points, coarse, fine, margins = (
                each[goes_on] for each in (members, points, coarse, fine, next_margins)
            )
        amounts[members, points] = np.minimum(
            (self._roots[-1] + self._last_slope[points] * margins) ** 3, self._heaviest_mm
        )
        return amounts

    def _margins(self, threshold: int, coarse: Floats, fine: Floats, points: Integers | slice) -> Floats:
        """By how far the field passes the threshold's level. What is impossible or certain is so in every member."""
        own = threshold, points
        margins = self._on_coarse[own] * coarse + self._on_fine[own] * fine - self._levels[own]
        return margins.clip(self._least_margins[own], self._most_margins[own])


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
