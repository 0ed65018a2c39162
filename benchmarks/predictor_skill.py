"""What further predictors gain: other models on real days of 2005, and neighbours and noise on simulated weather."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.icp_source import MODELS
from benchmarks.measuring import conclude
from benchmarks.real_cases import FOLDS, THRESHOLDS_MM, RealCases, calibrated_on, merged, spring_2005, strata
from benchmarks.setting_up import parser_for, set_up
from pqpf_core import Field, forecast_regression
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.method.predictor_maps import PredictorMaps
from tests.support.predictors import NEIGHBOURS, UNRELATED_RAIN, WHITE_NOISE, simulated_trials
from trainer.simulator.weather import Weather
from trainer.verification.scorecard import Scorecard

SEEDS = 20


def ratios_with_other_models(real: RealCases, model: str) -> np.ndarray:
    """By threshold: the model's Brier score with the other two as predictors, over that without them."""
    others = {name: DeclaredPredictor(name=name, url=f"/{name}", pattern="{init:%Y%m%d%H}") for name in MODELS}
    del others[model]
    grid, cases = real.terrain.grid, {}
    for key, of_models in real.cases.items():
        by_model = dict(zip(MODELS, of_models, strict=True))
        fields = {name: Field(by_model[name].precipitation_mm, grid, key.init_time, key.valid_time) for name in others}
        maps = {others[n].definition: PredictorMaps.of(f, grid, is_precipitation=True) for n, f in fields.items()}
        cases[key] = [replace(by_model[model], predictors=maps)]
    own, offered = replace(real, cases=cases), {key.init_time: case.predictors for key, (case,) in cases.items()}

    def score_fold(number: int) -> Scorecard:
        data, test = own.fold(number)
        calibration = calibrated_on(own, sorted([*data.training, *data.validation]), list(others.values()))
        print(f"{model}, fold {number}: {'; '.join(map(str, calibration.predictor_trials))}", flush=True)
        forecast = partial(forecast_regression, calibration=calibration, thresholds_mm=THRESHOLDS_MM)
        methods = {
            "with": lambda rain, _: forecast(rain, predictors=offered[rain.init_time]),
            "without": lambda rain, _: forecast(rain),
        }
        return own.score(test, methods, ())

    card = merged(map(score_fold, range(FOLDS)))
    return np.array([each.brier("with") / each.brier("without") for each in strata(card)])


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True)) as options:
        neighbours = simulated_trials(NEIGHBOURS, 0)
        print("simulated, with short-lived storms:", *neighbours, sep="\n  ", flush=True)
        real = spring_2005(options.data / "icp2005" / "source")
        ratios = {model: ratios_with_other_models(real, model) for model in reversed(MODELS)}
        for model, of_model in ratios.items():
            print(f"{model} at {THRESHOLDS_MM} mm: {of_model.round(3)}", flush=True)
        lasting = simulated_trials(NEIGHBOURS, 0, change_per_hour=Weather.change_per_hour)
        print("simulated, with storms that last:", *lasting, sep="\n  ", flush=True)
        noise = [simulated_trials([UNRELATED_RAIN, WHITE_NOISE], seed, days=10) for seed in range(SEEDS)]
    print("noise gains at most", np.max([[each.gain for each in trials] for trials in noise], axis=0))
    dropped = np.sum([[not each.kept for each in trials] for trials in noise], axis=0)
    weakest = ratios.pop("wrf4ncep")
    conclude(
        {
            "wrf4ncep scores at most 0.975 and 0.98 of its own": weakest[0] <= 0.975 and weakest[1] <= 0.98,
            "neither other model loses more than 0.005": all(each.max() <= 1.005 for each in ratios.values()),
            "the simulated neighbours are kept": all(each.kept for each in neighbours),
            f"each noise is dropped in 19 of {SEEDS} seeds ({dropped})": dropped.min() >= SEEDS - 1,
        }
    )


if __name__ == "__main__":
    main()
