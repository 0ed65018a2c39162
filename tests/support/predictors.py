"""A simulated model that is early or late, with its neighbouring hours and its run before as predictors."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from pqpf_core import Field
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.config.schema import Training
from pqpf_core.forecast import THRESHOLDS_MM
from pqpf_core.method.predictor_maps import PredictorMaps
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from tests.support.sites import PAST, TINY
from trainer.data.case import Case
from trainer.simulator.weather import Weather, simulated_grid

BEFORE = {"name": "hour before", "lead_offset": -1}
AFTER = {"name": "hour after", "lead_offset": 1}
EARLIER_RUN = {"name": "run before", "runs_back": 1}
NEIGHBOURS = [BEFORE, AFTER, EARLIER_RUN]
"""Those of the presets."""

UNRELATED_RAIN = {"name": "unrelated rain", "url": "/noise", "pattern": "{init:%Y%m%d%H}.{lead}"}
WHITE_NOISE = {"name": "white noise", "field": {"variable": "noise"}}

RUN_EVERY = 6


def declared(*entries):
    return [DeclaredPredictor.model_validate(entry) for entry in entries]


def mistimed_weather(shape, seed=0, change_per_hour=1.0):
    """Each run is an hour early or late. By default, storms last about two hours."""
    return Weather(simulated_grid(*shape), seed, timing_error_hours=1.0, change_per_hour=change_per_hour)


def predictor_fields(weather, run, lead, names):
    random, valid = np.random.default_rng([weather.seed, int(run.timestamp()), lead]), run + lead * HOUR
    values = {
        "hour before": lambda: weather.forecast(run, lead - 1),
        "hour after": lambda: weather.forecast(run, lead + 1),
        "run before": lambda: weather.forecast(run - RUN_EVERY * HOUR, lead + RUN_EVERY),
        "unrelated rain": lambda: replace(weather, seed=weather.seed + 1000).forecast(run, lead),
        "white noise": lambda: random.standard_normal(weather.grid.shape),
    }
    return {name: Field(values[name](), weather.grid, run, valid) for name in names}


def cases_with(predictors, weather, days, hours=(0, 6, 12, 18), leads=(3, 9)):
    """They end before `PAST`."""
    grid = weather.grid
    for run in (PAST - (day + 2) * DAY + hour * HOUR for day in reversed(range(days)) for hour in hours):
        for lead in leads:
            fields, valid = predictor_fields(weather, run, lead, [each.name for each in predictors]), run + lead * HOUR
            maps = {
                each.definition: PredictorMaps.of(fields[each.name], grid, is_precipitation=each.is_precipitation)
                for each in predictors
            }
            humidity = weather.humidity(valid, *grid.latlon())
            yield Case(run, lead, weather.forecast(run, lead), humidity, weather.observed(valid), predictors=maps)


def sample_with(predictors, weather, days, points=150):
    from trainer.regression.base import samples_of
    from trainer.regression.samples import Sample

    drawn = samples_of(cases_with(predictors, weather, days), weather.grid, points, THRESHOLDS_MM, predictors)
    return Sample.joined(sample for _, sample in drawn)


def simulated_trials(entries, seed, days=30, **weather):
    """What a calibration on so many days makes of these predictors."""
    from trainer.regression.fit import fit_regression
    from trainer.regression.held_out import cross_validated
    from trainer.regression.predictor_trials import select_predictors

    predictors = declared(*entries)
    sample = sample_with(predictors, mistimed_weather((96, 128), seed, **weather), days, points=150)
    fit = partial(fit_regression, spacing_km=4, with_places=False)
    return select_predictors(sample, predictors, fit, cross_validated(sample, fit)).trials


def fitted_with_all(predictors, sample, spacing_km=4):
    """As if each had been kept, which saves their trials."""
    from trainer.regression.fit import fit_regression
    from trainer.regression.predictor_trials import PredictorSelection

    fit = partial(fit_regression, spacing_km=spacing_km, simulated=True, with_places=False)
    return PredictorSelection(predictors, (), sample.reference).fitted(sample, fit).model_copy(update={"created": PAST})


@cache
def calibration_with_neighbours():
    predictors = declared(*NEIGHBOURS)
    return fitted_with_all(predictors, sample_with(predictors, mistimed_weather((64, 80)), days=6, points=60))


def train_with_neighbours(folder):
    """A network on top of that calibration. Returns its file."""
    from trainer.recipes import TrainingData, train_networks

    weather = mistimed_weather((96, 192))
    made = cases_with(declared(*NEIGHBOURS), weather, days=9, leads=[6])
    cases = {ForecastKey(case.init_time, 6): case for case in made}
    keys, base = list(cases), calibration_with_neighbours()
    data = TrainingData(weather.terrain, keys[:30], keys[30:], lambda key: [cases[key]], simulated=True, base=base)
    (path,) = train_networks(data, Training(**TINY, base="regression", max_epochs=2), folder)
    return path
