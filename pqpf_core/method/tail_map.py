"""A correction of heavy rain: which of the mixture's amounts stands for each true amount.

Maximum likelihood spends both Gammas on the light rain that most points have, and leaves the tail too thin. A rising
map of the amounts mends that and keeps a whole distribution, so the percentiles and the mean follow.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pqpf_core.arrays import Floats


@dataclass(frozen=True)
class TailMap:
    """Straight lines from zero through these pairs of amounts. Beyond the last pair, its ratio holds."""

    true_mm: tuple[float, ...]
    mixture_mm: tuple[float, ...]

    def __post_init__(self) -> None:
        # They may be given as arrays, as a NetCDF product has them.
        for side in ("true_mm", "mixture_mm"):
            object.__setattr__(self, side, tuple(map(float, getattr(self, side))))
        both_rise = all(a < b < np.inf for side in (self.true_mm, self.mixture_mm) for a, b in pairwise((0, *side)))
        if not (both_rise and len(self.true_mm) == len(self.mixture_mm) > 0):
            raise ValueError("a tail map needs pairs of positive amounts that rise")

    def to_mixture(self, true_mm: Floats | float) -> Floats:
        return _along_lines(true_mm, self.true_mm, self.mixture_mm)

    def to_true(self, mixture_mm: Floats | float) -> Floats:
        return _along_lines(mixture_mm, self.mixture_mm, self.true_mm)

    @property
    def slopes(self) -> Floats:
        """True mm for each of the mixture's: up to the first pair, between each two, and beyond the last."""
        between = np.diff([0, *self.true_mm]) / np.diff([0, *self.mixture_mm])
        return np.append(between, self.true_mm[-1] / self.mixture_mm[-1])

    @property
    def bends(self) -> list[tuple[float, float]]:
        """Each amount of the mixture at which the slope changes, with that change. The slope starts as 1."""
        changes = np.diff(self.slopes, prepend=1).tolist()
        return [(amount, change) for amount, change in zip((0, *self.mixture_mm), changes, strict=True) if change]


def _along_lines(amount: Floats | float, known: tuple[float, ...], wanted: tuple[float, ...]) -> Floats:
    beyond = np.maximum(np.subtract(amount, known[-1]), 0)
    return np.interp(amount, (0, *known), (0, *wanted)) + beyond * wanted[-1] / known[-1]
