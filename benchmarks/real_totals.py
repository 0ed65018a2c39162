"""Six-hour totals on the real radar, against the smoothed total and against two ways of combining hours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.real_cases import FOLDS, THRESHOLDS_MM, RealCases, calibrated, calibrated_on, merged
from pqpf_core import Field, Forecast, forecast_reference, forecast_regression, sum_precipitation
from pqpf_core.forecast import TOTAL_THRESHOLDS_MM
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from trainer.regression.samples import POINTS_PER_DAY, Sample, sample_hour
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import Scorer

HOURS = 6
LIMITS = (0.973, 0.963, 1.024, 1.103)
"""As a share of the reference's Brier score, at 0.25, 1, 5 and 10 mm."""

COMBINATIONS = ("largest hour", "independent hours")
_REFERENCE_SIGMA = 20


def _windows(real: RealCases, keys: Sequence[ForecastKey]) -> Iterator[tuple[list[Field], Field, Field]]:
    """The forecast hours, their total and the observed total of each window whose hours are all among the keys."""
    by_time = {key.valid_time: real.cases[key][0] for key in keys}
    for end in (time for time in by_time if time.hour % HOURS == 0):
        cases = [by_time.get(end - before * HOUR) for before in reversed(range(HOURS))]
        if all(cases):
            hours = [Field(c.precipitation_mm, real.terrain.grid, c.init_time, c.valid_time) for c in cases]
            observed = [replace(hour, values=case.observed_mm) for hour, case in zip(hours, cases, strict=True)]
            yield hours, replace(sum_precipitation(hours), init_time=end - HOURS * HOUR), sum_precipitation(observed)


def score_totals(real: RealCases) -> Scorecard:
    return merged(card for number in range(FOLDS) for card in _score_fold(real, number))


def _score_fold(real: RealCases, number: int) -> Iterator[Scorecard]:
    (data, test), grid = real.fold(number), real.terrain.grid
    for_hours = calibrated_on(real, sorted([*data.training, *data.validation]))
    fitted_on = _windows(real, [*data.training, *data.validation])
    count, thresholds = POINTS_PER_DAY * HOURS // 24, TOTAL_THRESHOLDS_MM[HOURS]
    sample = Sample.joined(sample_hour(total, seen, count, thresholds_mm=thresholds) for _, total, seen in fitted_on)
    for_totals = calibrated(sample, grid.spacing_km, period_hours=HOURS, step_mm=for_hours.step_mm)
    for hours, total, observed in _windows(real, test):
        hourly = [forecast_regression(hour, for_hours, thresholds_mm=THRESHOLDS_MM) for hour in hours]
        chances = np.stack([forecast.probabilities for forecast in hourly])
        own = forecast_regression(total, for_totals, thresholds_mm=THRESHOLDS_MM)
        made: dict[str, Forecast] = {
            "regression": LeastChances.highest(map(LeastChances.of, hourly)).imposed_on(own),
            "largest hour": replace(own, probabilities=chances.max(axis=0)),
            "independent hours": replace(own, probabilities=1 - (1 - chances).prod(axis=0)),
            "reference": forecast_reference(total, thresholds_mm=THRESHOLDS_MM, sigma=_REFERENCE_SIGMA),
        }
        yield Scorer(np.zeros(grid.shape, bool), (), False)(made, total, observed)
