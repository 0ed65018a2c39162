from dataclasses import replace

import numpy as np
import pytest

from pqpf_core import Field, Predictor, forecast_network, forecast_reference, load_weights
from pqpf_core.config.schema import Training
from tests.support.sites import simulated_cases
from trainer.data.patches import Patches
from trainer.fitting.fit import Optimiser, cold_start, fit
from trainer.fitting.survey import TooLittleDataError
from trainer.simulator.weather import Weather, simulated_grid

WEATHER = Weather(simulated_grid(96, 128))
SETTINGS = Training(width=2, patch_size=32, batch_size=16, max_epochs=2)


@pytest.fixture(scope="module")
def patches():
    with Patches(WEATHER.terrain, 32) as patches:
        yield patches.draw(simulated_cases(WEATHER, range(4)), 0)


def test_briefly_trained_network_beats_the_reference_on_unseen_simulated_days(weights_file):
    predictor, errors = Predictor(load_weights(weights_file), "eager"), []
    for case in simulated_cases(WEATHER, range(100, 115)):
        rain, humidity = (
            Field(v, WEATHER.grid, case.init_time, case.valid_time)
            for v in (case.precipitation_mm, case.humidity_percent)
        )
        both = forecast_network(rain, humidity, WEATHER.terrain, predictor), forecast_reference(rain)
        errors.append([np.nanmean((f.probabilities[0] - (case.observed_mm >= 0.25)) ** 2) for f in both])
    network, reference = np.mean(errors, axis=0)
    assert network < 0.9 * reference


def test_training_is_seeded(patches):
    def train(seed):
        settings = SETTINGS.model_copy(update={"seed": seed})
        return fit(cold_start(patches, settings), patches, patches, settings).weights.sha256

    assert train(0) == train(0) != train(1)


def test_rate_falls_on_a_plateau_training_stops_early_and_the_best_epoch_is_kept(patches, monkeypatch):
    losses, snapshots = iter([3.0, 1.0, *[2.0] * 20]), []

    def validate(optimiser, _):
        snapshots.append(optimiser.network.head.bias.tolist())
        return next(losses)

    monkeypatch.setattr(Optimiser, "validate", validate)
    settings = SETTINGS.model_copy(update={"max_epochs": 40})
    result = fit(cold_start(patches, settings), patches, patches, settings)
    rates = [epoch.learning_rate / 7e-4 for epoch in result.epochs]
    assert rates == pytest.approx([1] * 5 + [0.7] * 3 + [0.49])
    assert result.weights.tensors["head.bias"].tolist() == snapshots[1] != snapshots[-1]


def test_dry_archive_is_a_clear_refusal():
    dry = [replace(case, observed_mm=0 * case.observed_mm) for case in simulated_cases(WEATHER, range(3))]
    with Patches(WEATHER.terrain, 32) as patches, pytest.raises(TooLittleDataError, match="0 wet points"):
        cold_start(patches.draw(dry, 0), SETTINGS)


def test_humidity_that_never_varied_in_training_has_no_effect(patches):
    cases = [replace(c, humidity_percent=0 * c.humidity_percent + 50) for c in simulated_cases(WEATHER, range(4))]
    with Patches(WEATHER.terrain, 32) as constant:
        weights = fit(cold_start(constant.draw(cases, 0), SETTINGS), constant, constant, SETTINGS).weights
    rain = cases[0].precipitation_mm
    dry_air, moist_air = (Predictor(weights, "eager")(rain, 0 * rain + rh, WEATHER.terrain).dry for rh in (10, 90))
    assert (dry_air == moist_air).all()
    assert cold_start(patches, SETTINGS).description.bounds.ignored == ()
