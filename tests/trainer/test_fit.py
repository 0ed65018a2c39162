from dataclasses import replace

import numpy as np
import pytest
import torch

from pqpf_core import Field, Predictor, forecast_network, forecast_reference, load_weights
from pqpf_core.config.schema import Training
from pqpf_core.method.conditions import Condition, TrainedConditions
from pqpf_core.method.features import build_features
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey
from tests.support.sites import PAST, simulated_cases
from trainer.data.epochs import MOST_PATCHES_AT_ONCE, Epochs, one_lead_of_each_run
from trainer.data.patches import Patches
from trainer.data.tiles import most_tiles
from trainer.fitting.fit import cold_start, fit
from trainer.fitting.optimiser import Optimiser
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


@pytest.mark.long
def test_training_is_seeded(patches):
    def train(seed):
        settings = SETTINGS.model_copy(update={"seed": seed})
        return fit(cold_start(patches, settings), lambda _: patches, patches, settings).weights.sha256

    assert train(0) == train(0) != train(1)


def test_rate_falls_on_a_plateau_training_stops_early_and_the_best_epoch_is_kept(patches, monkeypatch):
    losses, snapshots = iter([3.0, 1.0, *[2.0] * 20]), []

    def validate(optimiser, _):
        snapshots.append(optimiser.network.head.bias.tolist())
        return next(losses)

    monkeypatch.setattr(Optimiser, "validate", validate)
    settings = SETTINGS.model_copy(update={"max_epochs": 40})
    result = fit(cold_start(patches, settings), lambda _: patches, patches, settings)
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
        weights = fit(cold_start(constant.draw(cases, 0), SETTINGS), lambda _: constant, constant, SETTINGS).weights
    rain = cases[0].precipitation_mm
    dry_air, moist_air = (Predictor(weights, "eager")(rain, 0 * rain + rh, WEATHER.terrain).dry for rh in (10, 90))
    assert (dry_air == moist_air).all()
    assert cold_start(patches, SETTINGS).description.bounds.ignored == ()


@pytest.mark.long
@pytest.mark.parametrize("parts", [1, 3])
def test_fit_killed_in_mid_epoch_goes_on_to_the_same_weights(patches, parts, tmp_path, monkeypatch):
    settings = SETTINGS.model_copy(update={"average_weights": True, "batch_size": 8, "terrain_dropout": 0.5})
    arguments, shares = (cold_start(patches, settings), lambda _: patches, patches, settings), []

    def interrupt(share):
        if share > 0.8:
            raise KeyboardInterrupt

    monkeypatch.setattr("trainer.fitting.fit.CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        fit(*arguments, parts=parts, checkpoint=tmp_path / "checkpoint", on_progress=interrupt)
    resumed, undisturbed = (
        fit(*arguments, parts=parts, checkpoint=tmp_path / "checkpoint", on_progress=shares.append),
        fit(*arguments, parts=parts),
    )
    assert min(shares) > 0.8
    assert (resumed.weights.sha256, resumed.epochs) == (undisturbed.weights.sha256, undisturbed.epochs)


def test_batch_too_large_for_memory_is_accumulated_to_the_same_gradient(patches):
    """On copies of one pair of patches, so that each part has the whole batch's statistics."""
    gradients = []
    for memory_gb, parts in ((None, 1), (1e-6, 4)):
        optimiser = Optimiser(cold_start(patches, SETTINGS), SETTINGS.model_copy(update={"memory_gb": memory_gb}))
        passes = []
        optimiser.network.register_forward_hook(lambda *_, passes=passes: passes.append(1))
        optimiser.step(patches.read([0, 1] * 4))
        assert len(passes) == parts
        gradients.append(optimiser.network.head.weight.grad)
    np.testing.assert_allclose(*gradients, rtol=0.05, atol=0.02 * gradients[0].abs().max().item())


@pytest.mark.parametrize("engine", ["eager", "torch", "openvino"])
def test_conditioning_folds_into_every_engine(patches, engine):
    torch.manual_seed(0)
    weights = cold_start(patches, SETTINGS, conditions=TrainedConditions((3, 48), (5, 6))).describing(origin="trained")
    for key, tensor in weights.tensors.items():
        if "film" in key or key == "head.weight":
            tensor.normal_(0, 1)
    (case,), predictor = simulated_cases(WEATHER, [0]), Predictor(weights, engine)
    inputs = case.precipitation_mm, case.humidity_percent
    features = weights.description.bounds.normalise(build_features(*inputs, WEATHER.terrain.relief, 0.5))
    found = []
    for asked, meant in (((24, 6), (24, 6)), ((1, 9), (3, 6)), ((48, 1), (48, 5))):
        logits = weights.network()(torch.from_numpy(features)[None], torch.tensor([Condition(*meant).encoded()]))
        found.append(predictor(*inputs, WEATHER.terrain, Condition(*asked)).dry)
        np.testing.assert_allclose(found[-1], logits[0, 0].sigmoid().detach(), atol=1e-4)
    assert (found[0] - found[1]).abs().max() > 0.005


def test_pooled_epochs_take_one_lead_of_each_run_and_all_in_turn():
    keys = [ForecastKey(PAST + day * DAY, lead) for day in range(30) for lead in (3, 6, 9)]
    turns = [one_lead_of_each_run(keys, 0, turn) for turn in range(3)]
    assert all(len(turn) == 30 and {key.lead_hours for key in turn} == {3, 6, 9} for turn in turns)
    assert sorted(key for turn in turns for key in turn) == keys


def test_parts_of_a_large_epoch_hold_each_case_once_and_are_bounded():
    keys = [ForecastKey(PAST + run * DAY / 4, lead) for run in range(800) for lead in (3, 6)]
    epochs = Epochs(keys, keys, Training(recipe="pooled"), (1059, 1799))
    parts = [epochs.cases_of_part(1, part) for part in range(epochs.parts)]
    assert sorted(key for part in parts for key in part) == sorted(epochs.cases(1))
    assert max(map(len, [*parts, epochs.validation_cases()])) * most_tiles((1059, 1799), 96) <= MOST_PATCHES_AT_ONCE


def test_pooled_recipe_runs_every_epoch_and_anneals_its_rate(patches):
    settings = SETTINGS.model_copy(update={"recipe": "pooled", "max_epochs": 4, "patience": 1})
    start = cold_start(patches, settings, conditions=TrainedConditions((6,), (6,)))
    result = fit(start, lambda _: patches, patches, settings)
    rates = [epoch.learning_rate / 7e-4 for epoch in result.epochs]
    assert rates == pytest.approx(np.array([3, 2, 1, 0]) * 0.75 / 0.95)
    assert result.weights.tensors["encoder.0.film.weight"].abs().max() > 0
