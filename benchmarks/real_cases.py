"""The three sets of real rain, in three folds of days, and scoring the regression on them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.icp_source import load_cases
from pqpf_core import Calibration, Field, Forecast, Terrain, forecast_reference, forecast_regression
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.forecast import BORDER_POINTS
from pqpf_core.forecast import THRESHOLDS_MM as PUBLISHED_MM
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import Lambert
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from trainer.data.case import Case
from trainer.recipes import TrainingData
from trainer.regression.base import samples_of
from trainer.regression.correlations import fit_correlations
from trainer.regression.fit import fit_regression, with_reference
from trainer.regression.held_out import best_reference_share, cross_validated
from trainer.regression.places import can_learn_places
from trainer.regression.predictor_trials import select_predictors
from trainer.regression.samples import POINTS_PER_DAY, Sample
from trainer.simulator.weather import simulated_grid
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import Scorer
from trainer.verification.statistics import Stratum

THRESHOLDS_MM = (0.25, 1.0, 5.0, 10.0, 25.0)

FOLDS = 3
_WEST_OF_DEGREES = -104
_PERSISTENCE_HOURS = 2

Forecasting = Callable[[Field, Field], Forecast]
"""From precipitation and humidity."""


@dataclass(frozen=True)
class RealCases:
    terrain: Terrain
    cases: Mapping[ForecastKey, Sequence[Case]]
    days: Sequence[Sequence[ForecastKey]]
    reference_sigma: float = 20
    days_in_a_row: int = 1
    """That go to one fold."""

    def keys(self, days: Iterable[int]) -> list[ForecastKey]:
        return [key for day in days for key in self.days[day]]

    def fold(self, number: int) -> tuple[TrainingData, list[ForecastKey]]:
        """The folds take the days in turn. Of the others' days, every third stops a network's training."""
        test = [day for day in range(len(self.days)) if day // self.days_in_a_row % FOLDS == number]
        others = [day for day in range(len(self.days)) if day not in test]
        validation = others[number::3]
        training = [day for day in others if day not in validation]
        data = TrainingData(self.terrain, self.keys(training), self.keys(validation), self.cases.__getitem__)
        return data, self.keys(test)

    def score(
        self, keys: Sequence[ForecastKey], methods: Mapping[str, Forecasting], sigmas: Sequence[float]
    ) -> Scorecard:
        """The card's rough terrain is all that lies west of 104 W."""
        is_west = (self.terrain.grid.latlon()[1] + 180) % 360 - 180 < _WEST_OF_DEGREES
        card, scorer = Scorecard(THRESHOLDS_MM), Scorer(is_west, sigmas, False)
        for case in (case for key in keys for case in self.cases[key]):
            arrays = case.precipitation_mm, case.humidity_percent, case.observed_mm
            rain, humidity, observed = (Field(a, self.terrain.grid, case.init_time, case.valid_time) for a in arrays)
            made = {name: forecast(rain, humidity) for name, forecast in methods.items()}
            made["reference"] = forecast_reference(rain, thresholds_mm=THRESHOLDS_MM, sigma=self.reference_sigma)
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


def year_at_60_km(path: Path) -> RealCases:
    """The cases have no dates, so each is taken as the hour ending at +24 h of one run a day."""
    with xr.open_dataset(path) as dataset:
        forecasts, observations, height = (
            dataset[name].to_numpy().astype(np.float32) for name in ("forecast", "observation", "terrain_height")
        )
        lat, lon, spacing = float(dataset.lat[0, 0]), float(dataset.lon[0, 0]), float(dataset.x[1] - dataset.x[0])
    own = Grid.from_corner(Lambert(35, 35, 35, 265), shape=height.shape, lat=lat, lon=lon, spacing=spacing)
    # So that the border, which is not published, takes none of its points.
    height, margin = np.pad(np.nan_to_num(height), BORDER_POINTS), BORDER_POINTS * spacing
    grid = Grid(own.projection, *height.shape, own.x0 - margin, own.y0 - margin, spacing, spacing)
    humidity, cases = np.full(grid.shape, 50, np.float32), {}
    for number, pair in enumerate(zip(forecasts, observations.round(1), strict=True)):
        rain, observed = (np.pad(each, BORDER_POINTS, constant_values=np.nan) for each in pair)
        key = ForecastKey(datetime(2001, 1, 1, tzinfo=UTC) + number * DAY, 24)
        cases[key] = [Case(key.init_time, key.lead_hours, rain, humidity, observed)]
    days = [[key] for key in cases]
    return RealCases(Terrain.from_height(height, grid), cases, days, reference_sigma=1.6, days_in_a_row=30)


def calibrated(
    sample: Sample,
    spacing_km: float,
    *,
    period_hours: int = 1,
    predictors: Sequence[DeclaredPredictor] = (),
    **options: Any,
) -> Calibration:
    """As `pqpf calibrate` fits it, with the share of the reference and the correlations of its held-out days."""
    options = {"with_places": can_learn_places(sample), "period_hours": period_hours} | options
    fit = partial(fit_regression, spacing_km=spacing_km, **options)
    share = best_reference_share(sample, held_out := cross_validated(sample, fit), period_hours)
    selection = select_predictors(sample, predictors, fit, held_out)
    held_out = with_reference(selection.held_out, sample, share)
    correlations = fit_correlations(sample, held_out) if period_hours == 1 else None
    return selection.fitted(sample, fit).model_copy(update={"reference_share": share, "correlations": correlations})


def calibrated_on(
    real: RealCases, keys: Sequence[ForecastKey], predictors: Sequence[DeclaredPredictor] = (), **options: Any
) -> Calibration:
    cases, grid = [case for key in keys for case in real.cases[key]], real.terrain.grid
    count = POINTS_PER_DAY * len({case.valid_time.date() for case in cases}) // len(cases)
    sample = Sample.joined(sample for _, sample in samples_of(cases, grid, count, PUBLISHED_MM, predictors))
    return calibrated(sample, grid.spacing_km, predictors=predictors, **options)


def score_regression(real: RealCases, sigmas: Sequence[float] = (), **options: Any) -> Scorecard:
    """Each fold is scored with a calibration on the other two. The options are those of `fit_regression`."""

    def score_fold(number: int) -> Scorecard:
        data, test = real.fold(number)
        calibration = calibrated_on(real, sorted([*data.training, *data.validation]), **options)
        methods = {"regression": lambda rain, _: forecast_regression(rain, calibration, thresholds_mm=THRESHOLDS_MM)}
        return real.score(test, methods, sigmas)

    return merged(map(score_fold, range(FOLDS)))


def merged(cards: Iterable[Scorecard]) -> Scorecard:
    total = Scorecard(THRESHOLDS_MM)
    for card in cards:
        total += card
    return total


def strata(card: Scorecard, *, in_the_west: bool = False) -> list[Stratum]:
    return [Stratum(card, card.leads, threshold, "rough" if in_the_west else "all") for threshold in THRESHOLDS_MM]


def brier_ratios(card: Scorecard, method: str, *, in_the_west: bool = False) -> np.ndarray:
    """To the reference's, by threshold."""
    return np.array([each.brier(method) / each.brier("reference") for each in strata(card, in_the_west=in_the_west)])


def frequency_ratios(card: Scorecard, method: str, *, in_the_west: bool = False) -> np.ndarray:
    """Mean probability over observed frequency, by threshold."""
    scores = [stratum.scores(method) for stratum in strata(card, in_the_west=in_the_west)]
    return np.array([each.mean_probability / each.observed_frequency for each in scores])
