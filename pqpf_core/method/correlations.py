"""How alike the errors of the chances are at two places and hours. Scenarios need this besides the chances."""

import math
from dataclasses import dataclass

import numpy as np

from pqpf_core.arrays import Floats, Mask

MOST_PATCHINESS = 0.6
"""With more, a point would too often reach a threshold without reaching the one below."""

_FINE_BELOW_KM = 30
_LOWEST_LEVEL, _USUAL_LEVEL, _HIGHEST_LEVEL = 0.0, 1.5, 3.0
"""Of a standard Gaussian field: chances of 50%, 7% and 0.1%."""


@dataclass(frozen=True)
class Correlations:
    """A sum of parts. Over a distance d and a lag t, each gives weight exp(-(d / scale)^2 / 2 - t / memory)."""

    scales_km: tuple[float, ...]
    weights: tuple[float, ...]
    """For an event with a chance of 7%. Only their proportions count."""
    memories_hours: tuple[float, ...]
    patchiness: float = 0.0
    """Rarer events come in smaller cells: with each unit of their level, the fine parts grow by e to this power."""

    def __post_init__(self) -> None:
        are_positive = all(0 < each < math.inf for each in (*self.scales_km, *self.memories_hours, sum(self.weights)))
        are_as_many = len(self.scales_km) == len(self.weights) == len(self.memories_hours)
        if not (are_positive and are_as_many and min(self.weights) >= 0):
            raise ValueError("correlations need a weight and a positive memory for each positive scale")
        if not 0 <= self.patchiness <= MOST_PATCHINESS:
            raise ValueError(f"correlations need a patchiness from 0 to {MOST_PATCHINESS}")

    @property
    def shares(self) -> Floats:
        return np.array(self.weights) / sum(self.weights)

    @property
    def is_fine(self) -> Mask:
        return np.array(self.scales_km) < _FINE_BELOW_KM

    def factors(self, levels: Floats) -> tuple[Floats, Floats]:
        """On the coarse parts and on the fine ones, for events at these levels. Their sum stays a standard Gaussian."""
        growth = np.exp(self.patchiness * (levels.clip(_LOWEST_LEVEL, _HIGHEST_LEVEL) - _USUAL_LEVEL))
        fine_share = float(self.shares[self.is_fine].sum())
        on_coarse = 1 / np.sqrt(1 - fine_share + fine_share * growth**2)
        return on_coarse, growth * on_coarse

    def between(self, distance_km: Floats, lag_hours: Floats, levels: Floats | None = None) -> Floats:
        on_coarse, on_fine = self.factors(np.array(_USUAL_LEVEL) if levels is None else levels)
        shares = self.shares * np.where(self.is_fine, on_fine[..., None], on_coarse[..., None]) ** 2
        in_space = np.square(distance_km[..., None] / self.scales_km) / 2
        return (shares * np.exp(-in_space - lag_hours[..., None] / self.memories_hours)).sum(axis=-1)


DEFAULT_CORRELATIONS = Correlations(
    scales_km=(2.0, 6.0, 18.0, 54.0, 162.0),
    weights=(0.01, 0.02, 0.17, 0.45, 0.35),
    memories_hours=(0.5, 1.0, 2.0, 4.0, 8.0),
    patchiness=0.3,
)
"""Between those fitted to real rain at 4 km and at 1 km. The memories are a guess, since neither set shows them."""
