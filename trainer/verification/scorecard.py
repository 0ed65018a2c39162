"""All the sums of a verification, by method, lead and day. They add, so periods can be scored apart and merged."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.forecast import Method
from trainer.verification.binned_sums import BinnedSums

PIT_BINS = 20
SUMS = ("binned", "climate", "crps", "pit", "daily")
"""The fields of a scorecard that add."""


@dataclass
class Scorecard:
    """Keys start with the method and the lead. Every array starts with the terrain: smooth, rough."""

    thresholds_mm: tuple[float, ...]
    binned: dict[tuple[str, int], BinnedSums] = field(default_factory=dict)
    """(terrain, threshold)."""
    climate: dict[tuple[str, int], Floats] = field(default_factory=dict)
    """(terrain, threshold, sum) where the climatology has a value: points, its errors and the method's."""
    crps: dict[tuple[str, int], Floats] = field(default_factory=dict)
    pit: dict[tuple[str, int], Floats] = field(default_factory=dict)
    methods: tuple[str, ...] = ()
    """Those in `daily`, which also has the methods of the search for the best sigma."""
    daily: dict[tuple[int, date], Floats] = field(default_factory=dict)
    """By lead and valid day, (terrain, threshold, 1 + method): points, then each method's squared errors."""
    cases: int = 0

    @property
    def leads(self) -> list[int]:
        return sorted({lead for lead, _ in self.daily})

    @property
    def days(self) -> list[date]:
        return sorted({day for _, day in self.daily})

    @property
    def main_methods(self) -> list[str]:
        return list(dict.fromkeys(method for method, _ in self.binned))

    @property
    def top_method(self) -> str:
        """The best method that was scored, or the first that was named."""
        return self.main_methods[0]

    @property
    def is_comparison(self) -> bool:
        """Whether its methods are models and calibrations that were given by name."""
        return self.top_method not in tuple(Method)

    def title(self, method: str) -> str:
        """For use in a sentence."""
        return f"the {method}" if method in tuple(Method) else method

    def arrays(self) -> dict[str, dict[Any, Floats]]:
        """By the names in `SUMS`."""
        binned = {key: sums.values for key, sums in self.binned.items()}
        return {name: getattr(self, name) for name in SUMS} | {"binned": binned}

    def __iadd__(self, other: "Scorecard") -> Self:
        if other.cases == 0:
            return self
        if self.thresholds_mm != other.thresholds_mm or self.methods not in ((), other.methods):
            raise ValueError("scorecards of different thresholds or methods cannot be merged")
        for name in SUMS:
            ours = getattr(self, name)
            for key, sums in getattr(other, name).items():
                ours[key] = ours[key] + sums if key in ours else sums
        self.methods, self.cases = other.methods, self.cases + other.cases
        return self


def by_terrain(values: Floats | Mask, is_rough: Mask) -> Floats:
    """Sums over the last axis, as (terrain, ...)."""
    everywhere = values.sum(axis=-1, dtype=np.float64)
    rough = values.compress(is_rough, axis=-1).sum(axis=-1, dtype=np.float64)
    return np.stack([everywhere - rough, rough])
