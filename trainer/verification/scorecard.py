"""Sums from which every score follows. They add, so periods can be scored apart and merged."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Self, TypeVar

import numpy as np

from pqpf_core.arrays import Floats, Mask

BINS = 11
"""The paper's bins: probabilities rounded to 0, 10, ..., 100%."""

PIT_BINS = 20
COUNT, PROBABILITY, EVENTS, ERROR = range(4)
SUMS = ("binned", "climate", "crps", "pit", "daily")
"""The fields of a scorecard that hold arrays."""

Key = TypeVar("Key")


@dataclass
class Scorecard:
    """Keys start with the method and the lead. Every array starts with the terrain: smooth, rough."""

    thresholds_mm: tuple[float, ...]
    binned: dict[tuple[str, int], Floats] = field(default_factory=dict)
    """(terrain, threshold, bin, sum): points, probabilities, events and squared errors."""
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
        """The best method that was scored, which is always the first."""
        return self.main_methods[0]

    def __iadd__(self, other: "Scorecard") -> Self:
        if other.cases == 0:
            return self
        if self.thresholds_mm != other.thresholds_mm or self.methods not in ((), other.methods):
            raise ValueError("scorecards of different thresholds or methods cannot be merged")
        for name in SUMS:
            _add(getattr(self, name), getattr(other, name))
        self.methods, self.cases = other.methods, self.cases + other.cases
        return self


def _add(total: dict[Key, Floats], more: Mapping[Key, Floats]) -> None:
    for key, sums in more.items():
        total[key] = total[key] + sums if key in total else sums


def by_terrain(values: Floats | Mask, is_rough: Mask) -> Floats:
    """Sums over the last axis, as (terrain, ...)."""
    everywhere = values.sum(axis=-1, dtype=np.float64)
    rough = values.compress(is_rough, axis=-1).sum(axis=-1, dtype=np.float64)
    return np.stack([everywhere - rough, rough])


def bin_sums(probabilities: Floats, events: Mask, is_rough: Mask) -> Floats:
    """The `binned` sums of (threshold, point) forecasts."""

    def one_threshold(probability: Floats, event: Mask) -> Floats:
        cell = (probability * (BINS - 1) + 0.5).astype(np.uint8) + first_cell
        # Neighbours mostly share a cell, and summing each run of them first is several times as quick.
        starts = np.flatnonzero(np.r_[True, cell[1:] != cell[:-1]])
        terms = probability, event, np.square(probability - event)
        runs = np.diff(starts, append=len(cell)), *(np.add.reduceat(term.astype(np.float64), starts) for term in terms)
        return np.stack([np.bincount(cell[starts], run, 2 * BINS).reshape(2, BINS) for run in runs], axis=-1)

    first_cell = is_rough * np.uint8(BINS)
    return np.stack(list(map(one_threshold, probabilities, events)), axis=1)
