"""The sums behind every Brier score, skill and reliability, of `verify` and of the running scores alike."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pqpf_core.arrays import Floats, Integers, Mask

BINS = 11
"""The paper's bins: probabilities rounded to 0, 10, ..., 100%."""

COUNT, PROBABILITY, EVENTS, ERROR = range(4)
TABLE_SHAPE = (BINS, ERROR + 1)


def ratio(top: Floats | float, bottom: Floats | float) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.asarray(top) / np.where(np.asarray(bottom) > 0, bottom, np.nan)


def skill(error: Floats | float, rival_error: Floats | float) -> Floats:
    """By what share an error is below a rival's on the same points."""
    return 1 - ratio(error, rival_error)


def unless_nan(value: Floats | float) -> float | None:
    return None if math.isnan(value) else float(value)


@dataclass(frozen=True)
class Scores:
    """brier = reliability - resolution + uncertainty, with the spread within bins counted in the resolution."""

    n: int
    brier: float
    bss: float
    bss_against: str
    reliability: float
    resolution: float
    uncertainty: float
    mean_probability: float
    observed_frequency: float
    crps_mm: float = np.nan


@dataclass(frozen=True, eq=False)
class BinnedSums:
    """They add, so hours can be scored apart and merged. Index them down to one table for its scores and curves."""

    values: Floats
    """(..., bin, sum): tables of the points, probabilities, events and squared errors in each bin."""

    @classmethod
    def of(cls, probabilities: Floats, events: Mask, is_rough: Mask) -> Self:
        """The (terrain, threshold) tables of (threshold, point) forecasts."""
        first_cell = is_rough * np.uint8(BINS)
        tables = [_tables_by_terrain(*pair, first_cell) for pair in zip(probabilities, events, strict=True)]
        return cls(np.stack(tables, axis=1))

    def __add__(self, other: "BinnedSums") -> "BinnedSums":
        return BinnedSums(self.values + other.values)

    def __getitem__(self, index: int | tuple[int, ...]) -> "BinnedSums":
        return BinnedSums(self.values[index])

    @property
    def points(self) -> Floats:
        """Of each table, as are `events` and `squared_errors`."""
        return self.values.sum(axis=-2)[..., COUNT]

    @property
    def events(self) -> Floats:
        return self.values.sum(axis=-2)[..., EVENTS]

    @property
    def squared_errors(self) -> Floats:
        return self.values.sum(axis=-2)[..., ERROR]

    @property
    def total_squared_error(self) -> float:
        return float(self.values[..., ERROR].sum())

    def scores(self) -> Scores:
        counts, probabilities, events, _ = self.values.T
        n, all_probabilities, all_events, all_errors = self.values.sum(axis=0)
        brier, frequency = float(ratio(all_errors, n)), float(ratio(all_events, n))
        reliability = float(np.nansum(ratio((probabilities - events) ** 2, counts)) * ratio(1, n))
        uncertainty = frequency * (1 - frequency)
        return Scores(
            n=int(n),
            brier=brier,
            bss=float(skill(brier, uncertainty)),
            bss_against="sample base rate",
            reliability=reliability,
            resolution=reliability + uncertainty - brier,
            uncertainty=uncertainty,
            mean_probability=float(ratio(all_probabilities, n)),
            observed_frequency=frequency,
        )

    def reliability_curve(self) -> tuple[Floats, Floats, Floats]:
        """For each bin: the mean probability, the observed frequency, and the number of points."""
        counts, probabilities, events, _ = self.values.T
        return ratio(probabilities, counts), ratio(events, counts), counts

    def performance_curve(self) -> tuple[Floats, Floats, Floats]:
        """Saying "yes" from each bin upwards: the success ratio, the share of events detected, and the yeses."""
        yeses, _, hits, _ = self.values[::-1].cumsum(axis=0)[::-1].T
        return ratio(hits, yeses), ratio(hits, hits[0]), yeses


def _tables_by_terrain(probability: Floats, event: Mask, first_cell: Integers) -> Floats:
    cell = (probability * (BINS - 1) + 0.5).astype(np.uint8) + first_cell
    # Neighbours mostly share a cell, and summing each run of them first is several times as quick.
    starts = np.flatnonzero(np.r_[True, cell[1:] != cell[:-1]])
    terms = probability, event, np.square(probability - event)
    runs = np.diff(starts, append=len(cell)), *(np.add.reduceat(term.astype(np.float64), starts) for term in terms)
    return np.stack([np.bincount(cell[starts], run, 2 * BINS).reshape(2, BINS) for run in runs], axis=-1)
