"""One hour's forecasts against its observation, all on the same points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast, Method
from pqpf_core.method.reference import reference_sigma, smoothed_exceedance
from trainer.data.gaps import GapError
from trainer.verification import distributions
from trainer.verification.scorecard import PIT_BINS, Scorecard, bin_sums, by_terrain

SIGMAS = (3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 75)
"""The smoothings that the paper tried, in grid points."""


def sigma_method(sigma: float) -> str:
    return f"sigma {sigma:g}"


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
        points = ~np.isnan(observed.values)
        for forecast in forecasts.values():
            points &= ~np.isnan(forecast.probabilities[0])
        if not points.any():
            raise GapError("no trusted observation inside the border")
        thresholds, lead, rough = forecast.thresholds_mm, forecast.lead_hours, self.is_rough[points]
        events = np.stack([observed.reaches(threshold)[points] for threshold in thresholds])

        card = Scorecard(thresholds, methods=(*forecasts, *map(sigma_method, self.sigmas)), cases=1)
        daily = [by_terrain(np.ones_like(events), rough)]
        for name, forecast in forecasts.items():
            probabilities = forecast.probabilities[:, points]
            errors = np.square(probabilities - events)
            card.binned[name, lead] = bin_sums(probabilities, events, rough)
            daily.append(by_terrain(errors, rough))
            if climatology is not None:
                card.climate[name, lead] = _against_climate(errors, np.square(climatology[:, points] - events), rough)
            if self.with_distributions:
                self._add_distribution(card, name, forecast, precipitation, points, observed.values[points])
        for sigma in self.sigmas:
            probabilities = smoothed_exceedance(precipitation, thresholds, sigma)[:, points]
            daily.append(by_terrain(np.square(probabilities - events), rough))
        card.daily[lead, forecast.valid_time.date()] = np.stack(daily, axis=-1)
        return card

    def _add_distribution(
        self, card: Scorecard, name: str, forecast: Forecast, precipitation: Field, points: Mask, amounts: Floats
    ) -> None:
        lead, rough = forecast.lead_hours, self.is_rough[points]
        if forecast.method is Method.REFERENCE:
            crps = distributions.reference_crps(precipitation, reference_sigma(lead), points, amounts)
            card.crps[name, lead] = by_terrain(crps, rough)
        elif forecast.mixture is not None:
            mixture = distributions.select(forecast.mixture, points)
            card.crps[name, lead] = by_terrain(distributions.mixture_crps(mixture, amounts), rough)
            random = np.random.default_rng([int(forecast.init_time.timestamp()), lead])
            pit = distributions.probability_integral_transform(mixture, amounts, random)
            card.pit[name, lead] = np.stack(
                [np.histogram(pit[m].clip(0, 1), PIT_BINS, (0, 1))[0] for m in (~rough, rough)]
            )


def _against_climate(errors: Floats, climate_errors: Floats, is_rough: Mask) -> Floats:
    covered = ~np.isnan(climate_errors)
    parts = (covered, np.where(covered, climate_errors, 0), np.where(covered, errors, 0))
    return np.stack([by_terrain(part, is_rough) for part in parts], axis=-1)
