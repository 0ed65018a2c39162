"""Scores from a scorecard's sums, for any leads, threshold and class of terrain."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pqpf_core.arrays import Floats, Integers, Mask
from trainer.verification.binned_sums import BinnedSums, Scores, ratio, skill
from trainer.verification.scorecard import Scorecard
from trainer.verification.terrain_classes import TERRAINS

BEST_SIGMA = "best sigma"
"""Stands for the smoothing that did best in hindsight, at each lead and threshold."""

REPLICATES = 2000
MIN_BOOTSTRAP_DAYS = 3


@dataclass(frozen=True)
class Gain:
    """By what share a method's Brier score is below another's, with a 95% interval from resampling whole days."""

    brier: float
    other_brier: float
    gain: float
    low: float
    high: float
    days: int

    @property
    def has_interval(self) -> bool:
        return not np.isnan(self.low)


@dataclass(frozen=True)
class Stratum:
    """A part of a scorecard: some leads pooled, one threshold, one class of terrain."""

    card: Scorecard
    leads: Sequence[int]
    threshold_mm: float
    terrain: str = "all"

    def bins(self, method: str) -> BinnedSums:
        return BinnedSums(self._pooled(self.card.binned[method, lead].values for lead in self.leads))[self._threshold]

    def scores(self, method: str) -> Scores:
        scores = self.bins(method).scores()
        if self.card.climate:
            climate = self._pooled(self.card.climate[method, lead] for lead in self.leads)
            covered, climate_errors, own_errors = climate[self._threshold]
            if covered:
                scores = replace(scores, bss=float(skill(own_errors, climate_errors)), bss_against="climatology")
        if (method, self.leads[0]) in self.card.crps:
            crps = self._pooled(self.card.crps[method, lead] for lead in self.leads)
            scores = replace(scores, crps_mm=float(ratio(crps, scores.n)))
        return scores

    def pit_histogram(self, method: str) -> Floats:
        return self._pooled(self.card.pit[method, lead] for lead in self.leads)

    def brier(self, method: str) -> float:
        """For any method, those of the sigma search included."""
        return float(ratio(self._daily_errors(method).sum(), self._daily[..., 0].sum()))

    def gain(self, method: str, other: str) -> Gain:
        """Errors within a day are far from independent, so days are the blocks that are resampled."""
        ours, theirs = self._daily_errors(method), self._daily_errors(other)
        scored = self._is_scored
        ours, theirs, days = ours[scored], theirs[scored], int(scored.sum())
        low = high = np.nan
        if days >= MIN_BOOTSTRAP_DAYS and theirs.sum() > 0:
            draws = _draws(days)
            low, high = np.nanpercentile(skill(draws @ ours, draws @ theirs), [2.5, 97.5])
        return Gain(
            brier=self.brier(method),
            other_brier=self.brier(other),
            gain=float(skill(ours.sum(), theirs.sum())),
            low=float(low),
            high=float(high),
            days=days,
        )

    def least_resampled_share(self, method: str) -> float:
        """Of the method's errors, at the low end of the resamplings that `gain` takes its interval from."""
        errors = self._daily_errors(method)[self._is_scored]
        return float(ratio(np.percentile(_draws(len(errors)) @ errors, 2.5), errors.sum()))

    @property
    def _is_scored(self) -> Mask:
        """By day."""
        return self._daily[..., 0].sum(axis=0) > 0

    @property
    def _threshold(self) -> int:
        return self.card.thresholds_mm.index(self.threshold_mm)

    def _pooled(self, by_lead: Iterable[Floats]) -> Floats:
        return np.sum([sums[TERRAINS[self.terrain]] for sums in by_lead], axis=(0, 1))

    @cached_property
    def _by_terrain(self) -> Floats:
        """(lead, day, terrain, 1 + method)."""
        days, card = self.card.days, self.card
        sums = np.zeros((len(self.leads), len(days), 2, 1 + len(card.methods)))
        for row, lead in zip(sums, self.leads, strict=True):
            for cell, day in zip(row, days, strict=True):
                if (lead, day) in card.daily:
                    cell[:] = card.daily[lead, day][:, self._threshold]
        return sums

    @property
    def _daily(self) -> Floats:
        return self._by_terrain[:, :, TERRAINS[self.terrain]].sum(axis=2)

    def _daily_errors(self, method: str) -> Floats:
        if method != BEST_SIGMA:
            return self._daily[..., 1 + self.card.methods.index(method)].sum(axis=0)
        # One sigma serves the whole grid, so it is chosen on all terrain.
        first = 1 + len(self.card.main_methods)
        best = first + self._by_terrain[..., first:].sum(axis=(1, 2)).argmin(axis=1)
        return self._daily[np.arange(len(self.leads)), :, best].sum(axis=0)


def _draws(days: int) -> Integers:
    """(resampling, day): how often each day is drawn."""
    return np.random.default_rng(0).multinomial(days, np.full(days, 1 / days), REPLICATES)


def searched_sigmas(card: Scorecard) -> list[str]:
    return list(card.methods[len(card.main_methods) :])


def best_sigma(card: Scorecard, lead_hours: int) -> str:
    """The paper's choice for a lead: the lowest Brier score summed over the thresholds."""
    strata = [Stratum(card, [lead_hours], threshold) for threshold in card.thresholds_mm]
    return min(searched_sigmas(card), key=lambda sigma: sum(stratum.brier(sigma) for stratum in strata))
