"""The two sets of real rain, in three folds of days, and scoring the regression on them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.icp_source import load_cases
from pqpf_core import Field, Forecast, Terrain, forecast_reference, forecast_regression
from pqpf_core.config.schema import Training
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from trainer.data.case import Case
from trainer.recipes import TrainingData, fit_base
from trainer.simulator.weather import simulated_grid
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import Scorer
from trainer.verification.statistics import Stratum
from trainer.verification.terrain_classes import is_rough

THRESHOLDS_MM = (0.25, 1.0, 5.0, 10.0)
REGRESSION_LIMITS = (0.942, 0.960, 0.932, 0.918)
"""On the days of 2005, as a share of the reference's Brier score at each threshold."""

FOLDS = 3
_REFERENCE_SIGMA = 20
_PERSISTENCE_HOURS = 2

Forecasting = Callable[[Field, Field], Forecast]
"""From precipitation and humidity."""


@dataclass(frozen=True)
class RealCases:
    terrain: Terrain
    cases: Mapping[ForecastKey, Sequence[Case]]
    days: Sequence[Sequence[ForecastKey]]

    def keys(self, days: Iterable[int]) -> list[ForecastKey]:
        return [key for day in days for key in self.days[day]]

    def fold(self, number: int) -> tuple[TrainingData, list[ForecastKey]]:
        """Every third day tests. Of the others, every third stops a network's training."""
        others = [day for day in range(len(self.days)) if day % FOLDS != number]
        validation = others[number::3]
        training = [day for day in others if day not in validation]
        data = TrainingData(self.terrain, self.keys(training), self.keys(validation), self.cases.__getitem__)
        return data, self.keys(range(number, len(self.days), FOLDS))

    def score(
        self, keys: Sequence[ForecastKey], methods: Mapping[str, Forecasting], sigmas: Sequence[float]
    ) -> Scorecard:
        card, scorer = Scorecard(THRESHOLDS_MM), Scorer(is_rough(self.terrain.height_m), sigmas, False)
        for case in (case for key in keys for case in self.cases[key]):
            arrays = case.precipitation_mm, case.humidity_percent, case.observed_mm
            rain, humidity, observed = (Field(a, self.terrain.grid, case.init_time, case.valid_time) for a in arrays)
            made = {name: forecast(rain, humidity) for name, forecast in methods.items()}
            made["reference"] = forecast_reference(rain, thresholds_mm=THRESHOLDS_MM, sigma=_REFERENCE_SIGMA)
            card += scorer(made, rain, observed)
        return card


def spring_2005(source: Path) -> RealCases:
    terrain, cases = load_cases(source)
    return RealCases(terrain, cases, [[key] for key in cases])


def radolan_2018(path: Path) -> RealCases:
    """No forecast exists for these hours, so the radar of two hours earlier stands in for one."""
    with xr.open_dataset(path) as dataset:
        (hours,) = (values.to_numpy().astype(np.float32) for values in dataset.data_vars.values() if values.ndim == 3)
    grid = replace(simulated_grid(*hours.shape[1:]), dx=1000.0, dy=1000.0)
    humidity, first = np.full(grid.shape, 50, np.float32), datetime(2018, 5, 10, 1, tzinfo=UTC)
    cases: dict[ForecastKey, list[Case]] = {}
    days: list[list[ForecastKey]] = [[] for _ in range(len(hours) // 24)]
    for number in range(_PERSISTENCE_HOURS, len(hours)):
        key = ForecastKey(first + (number - _PERSISTENCE_HOURS) * HOUR, _PERSISTENCE_HOURS)
        cases[key] = [Case(key.init_time, key.lead_hours, hours[number - _PERSISTENCE_HOURS], humidity, hours[number])]
        days[number // 24].append(key)
    return RealCases(Terrain.from_height(np.zeros(grid.shape), grid), cases, days)


def score_regression(real: RealCases, sigmas: Sequence[float] = ()) -> Scorecard:
    """Each fold is fitted as a training fits its base, and scored on its test days."""

    def score_fold(number: int) -> Scorecard:
        data, test = real.fold(number)
        calibration = fit_base(data, Training(), data.sample())
        methods = {"regression": lambda rain, _: forecast_regression(rain, calibration, thresholds_mm=THRESHOLDS_MM)}
        return real.score(test, methods, sigmas)

    return merged(map(score_fold, range(FOLDS)))


def merged(cards: Iterable[Scorecard]) -> Scorecard:
    total = Scorecard(THRESHOLDS_MM)
    for card in cards:
        total += card
    return total


def strata(card: Scorecard) -> list[Stratum]:
    return [Stratum(card, card.leads, threshold) for threshold in THRESHOLDS_MM]


def brier_ratios(card: Scorecard, method: str) -> np.ndarray:
    """To the reference's, by threshold."""
    return np.array([stratum.brier(method) / stratum.brier("reference") for stratum in strata(card)])


def frequency_ratios(card: Scorecard, method: str) -> np.ndarray:
    """Mean probability over observed frequency, by threshold."""
    scores = [stratum.scores(method) for stratum in strata(card)]
    return np.array([each.mean_probability / each.observed_frequency for each in scores])
