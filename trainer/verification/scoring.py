"""One hour's forecasts against its observation, all on the same points."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from pqpf_core.arrays import Floats, Mask, pieces
from pqpf_core.errors import GapError
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast, Method
from pqpf_core.machine import usable_cores
from pqpf_core.method.mixture import Mixture
from pqpf_core.method.reference import reference_sigma
from trainer.verification import distributions
from trainer.verification.binned_sums import BinnedSums
from trainer.verification.scorecard import PIT_BINS, Scorecard, by_terrain
from trainer.verification.smoothing import reference_brier

SIGMAS = (3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 75)
"""The smoothings that the paper tried, in grid points."""

MAX_SIGMA = 500


def sigma_method(sigma: float) -> str:
    return f"sigma {sigma:g}"


@dataclass(frozen=True, eq=False)
class _Sample:
    """The scored points of the grid, and what is known at each."""

    points: Mask
    is_rough: Mask
    observed_mm: Floats
    events: Mask
    """(threshold, point)."""

    @classmethod
    def common_to(cls, forecasts: Sequence[Forecast], observed: Field, is_rough: Mask) -> "_Sample":
        points = ~np.isnan(observed.values)
        for forecast in forecasts:
            points &= ~np.isnan(forecast.probabilities[0])
        if not points.any():
            raise GapError("no trusted observation inside the border")
        events = np.stack([observed.reaches(threshold)[points] for threshold in forecasts[0].thresholds_mm])
        return cls(points, is_rough[points], observed.values[points], events)

    def of(self, maps: Floats) -> Floats:
        """(map, point)."""
        return np.stack([values[self.points] for values in maps])

    def in_pieces(self, mixture: Mixture) -> Iterator[tuple[Mixture, Floats]]:
        """The distribution and the observed amounts, at so few points at a time that they stay in the cache."""
        indices = np.flatnonzero(self.points)
        for piece in pieces(len(indices), 1):
            yield distributions.select(mixture, indices[piece]), self.observed_mm[piece]


@dataclass(frozen=True, eq=False)
class Scorer:
    is_rough: Mask
    sigmas: Sequence[float] = SIGMAS
    with_distributions: bool = True

    def __call__(
        self,
        forecasts: Mapping[str, Forecast],
        precipitation: Field,
        observed: Field,
        climatology: Floats | None = None,
    ) -> Scorecard:
        """`climatology` is (threshold, y, x), NaN where there is none."""
        sample = _Sample.common_to(list(forecasts.values()), observed, self.is_rough)
        forecast = next(iter(forecasts.values()))
        thresholds, lead = forecast.thresholds_mm, forecast.lead_hours
        described = forecasts if self.with_distributions else {}

        # Each sum is made whole by one thread, so the number of cores does not change it.
        with ThreadPoolExecutor(usable_cores()) as pool:
            crps = {name: pool.submit(self._crps, each, precipitation, sample) for name, each in described.items()}
            searched = pool.submit(self._search_sigmas, precipitation, thresholds, sample)
            pit = {name: pool.submit(_pit_histograms, each, sample) for name, each in described.items()}
            binned = {name: pool.submit(_binned, each, sample) for name, each in forecasts.items()}
            climate = {
                name: pool.submit(_against_climate, each, climatology, sample) for name, each in forecasts.items()
            }

        def by_key(jobs: Mapping[str, Future[Floats | None]]) -> dict[tuple[str, int], Floats]:
            return {(name, lead): sums for name, job in jobs.items() if (sums := job.result()) is not None}

        bins = {(name, lead): job.result() for name, job in binned.items()}
        points = next(iter(bins.values())).points
        errors = [each.squared_errors for each in bins.values()]
        return Scorecard(
            thresholds,
            binned=bins,
            climate=by_key(climate),
            crps=by_key(crps),
            pit=by_key(pit),
            methods=(*forecasts, *map(sigma_method, self.sigmas)),
            daily={(lead, forecast.valid_time.date()): np.dstack([points, *errors, searched.result()])},
            cases=1,
        )

    def _search_sigmas(self, precipitation: Field, thresholds_mm: Sequence[float], sample: _Sample) -> Floats:
        """(terrain, threshold, sigma) squared errors."""
        if not self.sigmas:
            return np.empty((2, len(thresholds_mm), 0))
        brier = reference_brier(precipitation, sample.points, self.is_rough, self.sigmas)
        return np.stack(list(map(brier.sums, map(precipitation.reaches, thresholds_mm), sample.events)), axis=1)

    def _crps(self, forecast: Forecast, precipitation: Field, sample: _Sample) -> Floats | None:
        if forecast.method is Method.REFERENCE:
            sigma = reference_sigma(forecast.lead_hours)
            return distributions.reference_crps(precipitation, sigma, sample.points, self.is_rough, sample.observed_mm)
        if forecast.mixture is None:
            return None
        crps = [distributions.mixture_crps(*piece) for piece in sample.in_pieces(forecast.mixture)]
        return by_terrain(np.concatenate(crps), sample.is_rough)


def bins_on_common_points(forecasts: Sequence[Forecast], observed: Field) -> tuple[BinnedSums, Mask]:
    """The (forecast, threshold) tables that a `Scorer` would give over all terrain, and the scored points."""
    sample = _Sample.common_to(forecasts, observed, np.zeros(observed.grid.shape, bool))
    return BinnedSums(np.stack([_binned(forecast, sample).values for forecast in forecasts]).sum(axis=1)), sample.points


def _binned(forecast: Forecast, sample: _Sample) -> BinnedSums:
    return BinnedSums.of(sample.of(forecast.probabilities), sample.events, sample.is_rough)


def _pit_histograms(forecast: Forecast, sample: _Sample) -> Floats | None:
    if forecast.mixture is None:
        return None
    random = np.random.default_rng([int(forecast.init_time.timestamp()), forecast.lead_hours])
    parts = [distributions.probability_integral_transform(*part, random) for part in sample.in_pieces(forecast.mixture)]
    pit = np.concatenate(parts).clip(0, 1)
    return np.stack([np.histogram(pit[m], PIT_BINS, (0, 1))[0] for m in (~sample.is_rough, sample.is_rough)])


def _against_climate(forecast: Forecast, climatology: Floats | None, sample: _Sample) -> Floats | None:
    if climatology is None:
        return None
    errors, climate_errors = (np.square(sample.of(p) - sample.events) for p in (forecast.probabilities, climatology))
    covered = ~np.isnan(climate_errors)
    parts = (covered, np.where(covered, climate_errors, 0), np.where(covered, errors, 0))
    return np.stack([by_terrain(part, sample.is_rough) for part in parts], axis=-1)
