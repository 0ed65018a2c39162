"""The network on top of the regression."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch

from pqpf_core import Calibration, Predictor, forecast_network, forecast_regression, load_calibration, load_weights
from pqpf_core.config.schema import Training
from pqpf_core.method import tiling
from pqpf_core.models.model import open_model
from pqpf_core.models.registry import Registry
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey
from tests.support.sites import PAST, TINY, simulated_cases, simulated_hour, tiny_data
from trainer.compression.forms import compress
from trainer.data.patches import Patches
from trainer.fitting.fit import cold_start
from trainer.monthly import train_month
from trainer.recipes import TrainingData, train_networks
from trainer.regression.fit import fit_regression
from trainer.screen.findings import Findings
from trainer.screen.screening import UnrelatedError
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification.terrain_classes import is_rough

ON_TOP = Training(
    **TINY | {"base": "regression", "width": 8, "patch_size": 64, "learning_rate": 0.003, "max_epochs": 2}
)
WEATHER = Weather(simulated_grid(192, 256))


@cache
def wide_data():
    """The demo's grid, on which the ridge is a small part of the map."""
    cases = {ForecastKey(case.init_time, 6): [case] for case in simulated_cases(WEATHER, range(66))}
    return TrainingData(WEATHER.terrain, list(cases)[:60], list(cases)[61:], cases.__getitem__)


@pytest.fixture(scope="module")
def on_top(once):
    # An epoch is only eight steps here, and the gain comes with the third.
    settings = ON_TOP.model_copy(update={"max_epochs": 4})
    return once("on top", lambda folder: train_networks(wide_data(), settings, folder)) / "lead006.safetensors"


@pytest.mark.long
def test_it_beats_its_base_and_a_regression_without_maps_by_more_in_rough_terrain(on_top):
    weather, weights = WEATHER, load_weights(on_top)
    regressions = weights.description.base, fit_regression(wide_data().sample(), 4, with_places=False)
    predictor, errors = Predictor(weights, "torch"), []
    for case in simulated_cases(weather, range(70, 90)):
        network = predictor(case.precipitation_mm, case.humidity_percent, weather.terrain).exceedance([1])[0]
        rain = replace(simulated_hour(weather.grid.shape)[0], values=case.precipitation_mm)
        base, plain = (forecast_regression(rain, each, thresholds_mm=[1]).probabilities[0] for each in regressions)
        errors.append(np.square([network.numpy() + 0 * base, base, plain] - 1.0 * (case.observed_mm >= 0.99)))
    rough, total = is_rough(weather.terrain.height_m), np.sum(errors, axis=0)
    in_rough, elsewhere = (np.nansum(total[0][part]) / np.nansum(total[1:, part], axis=1) for part in (rough, ~rough))
    assert max(in_rough[0], elsewhere[0]) < 0.95
    assert in_rough[1] < elsewhere[1] < 0.95


@pytest.mark.long
@pytest.mark.parametrize("engine", ["openvino", "torch"])
def test_every_engine_adds_the_base_that_the_file_carries_also_in_tiles(on_top, engine, monkeypatch):
    weights, inputs = load_weights(on_top), simulated_hour((340, 421))
    assert (weights.description.format_version, type(weights.description.base)) == (3, Calibration)
    expected = forecast_network(*inputs, Predictor(weights, "eager")).probabilities
    # In float32 on any processor, since bfloat16's rounding would hide a small fault at a seam.
    for module in ("openvino_engine", "torch_engines"):
        monkeypatch.setattr(f"pqpf_core.engines.{module}.NARROWEST_IN_BFLOAT16", ON_TOP.width + 1)
    monkeypatch.setattr(tiling, "SINGLE_PASS_POINTS", 0)
    monkeypatch.setattr(tiling, "TILE_POINTS", 100_000)
    np.testing.assert_allclose(forecast_network(*inputs, Predictor(weights, engine)).probabilities, expected, atol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("form", ["int8", "distilled"])
def test_quicker_forms_keep_the_base(on_top, form, tmp_path):
    full, inputs, data = load_weights(on_top), simulated_hour((192, 256)), wide_data()
    data = replace(data, base=full.description.base, training=data.training[:30])
    compress(open_model(on_top), data, ON_TOP.model_copy(update={"compress": form, "student_epochs": 8}), tmp_path)
    quick = load_weights(tmp_path / on_top.name)
    assert quick.description.base == full.description.base
    ours, theirs = (forecast_network(*inputs, Predictor(each, "openvino")).probabilities for each in (quick, full))
    base = forecast_regression(inputs[0], full.description.base).probabilities
    assert np.nanmean(np.abs(ours - theirs)) < 0.7 * np.nanmean(np.abs(base - theirs))


@pytest.mark.long
def test_training_that_only_does_harm_keeps_the_regression(calibration_file, tmp_path):
    data, base, inputs = tiny_data(), load_calibration(calibration_file), simulated_hour()

    def always_wet(key):
        return [replace(case, observed_mm=case.observed_mm + 20 * (key in data.training)) for case in data.load(key)]

    misled = replace(data, base=base, load=always_wet, training=data.training[:10])
    (path,) = train_networks(
        misled, ON_TOP.model_copy(update={"max_epochs": 1, "learning_rate": 0.2, "batch_size": 2}), tmp_path
    )
    found = forecast_network(*inputs, Predictor(load_weights(path))).probabilities
    np.testing.assert_array_equal(found, forecast_regression(inputs[0], base).probabilities)


def test_patches_carry_the_logits_of_the_whole_map_and_flip_them(calibration_file):
    data, base = tiny_data(), load_calibration(calibration_file)
    (case,) = data.load(data.training[0])
    whole = base.logits(case.precipitation_mm, data.terrain.grid, 6)[:, :]
    by_humidity = dict(zip(case.humidity_percent.astype(np.float32).flat, whole[0].flat, strict=True))
    with Patches(data.terrain, 32, base=base) as patches:
        batch = patches.draw([case], 0).read(range(len(patches)))
    batch.flip_at_random(np.random.default_rng(0))
    expected = np.vectorize(by_humidity.get)(batch.humidity_percent)
    assert np.isclose(batch.base_logits[:, 0], expected, atol=0.01).mean() > 0.98


@pytest.mark.long
def test_new_network_prints_no_checkerboard_on_uniform_weather(on_top):
    data = tiny_data()
    with Patches(data.terrain, 64) as patches:
        start = cold_start(patches.draw((case for key in data.training[:5] for case in data.load(key)), 0), ON_TOP)
    for weights in (start, load_weights(on_top)):
        with torch.no_grad():
            middle = weights.network()(torch.ones(1, 7, 256, 256))[0, :, 112:144, 112:144]
        assert middle.std(dim=(1, 2)).max() < 1e-5


@pytest.mark.long
def test_calibrated_site_promotes_only_what_beats_the_regression_of_the_same_days(training_site):
    site, registry = training_site, Registry(training_site.config.state)
    idle = {"base": "regression", "learning_rate": 1e-12, "max_epochs": 1, "leads": [3]}
    refused = train_month(site.configure(training=idle, calibration={"auto": True}), PAST)
    assert (refused.outcome, refused.reason) == ("refused", "it is no better than the regression")
    promoted = train_month(
        site.configure(training={"learning_rate": 0.01, "max_epochs": 6, "patch_size": 64, "batch_size": 4}), PAST
    )
    assert promoted.outcome == "promoted", promoted.reason
    assert "better than that of the regression" in promoted.reason
    (about,) = registry.serving().files.values()
    assert about.base.data_end.date() < min(registry.card(promoted.version).days.test)


@pytest.mark.long
def test_radar_upside_down_and_of_the_wrong_days_is_refused_before_any_training(training_site, monkeypatch):
    site = training_site
    site.mislead_radar(PAST - 20 * DAY, PAST)
    with pytest.raises(UnrelatedError, match=r"look unrelated.*end of its hour.*flipped"):
        train_month(site.config, PAST)
    assert list(site.config.state.rglob("*.safetensors")) == []

    monkeypatch.setattr("trainer.monthly.refuse_unrelated", lambda *_: None)
    monkeypatch.setattr("trainer.data.inventory.screen", lambda *_: Findings())
    attempt = train_month(site.configure(training={"leads": [3], "max_epochs": 2}), PAST)
    assert attempt.outcome == "refused"
    assert "skill over the base rate" in attempt.reason
