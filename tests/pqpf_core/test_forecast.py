import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy import ndimage

import pqpf_core
from pqpf_core import AttentionResUNet, InputError, Predictor, forecast_network, forecast_reference, load_weights
from pqpf_core.engines import folded
from pqpf_core.method.features import Bounds, build_features
from tests.support.sites import simulated_hour, train_tiny


@pytest.fixture(scope="module")
def weights(weights_file):
    return load_weights(weights_file)


def test_width_64_has_the_papers_parameter_count():
    with torch.device("meta"):
        assert sum(parameter.numel() for parameter in AttentionResUNet(64).parameters()) == 32_799_602


@pytest.mark.parametrize("width", [1, 3, 7])
def test_network_runs_at_any_width(width):
    assert AttentionResUNet(width).eval()(torch.zeros(1, 7, 16, 48)).shape == (1, 6, 16, 48)


def test_features_are_those_of_the_paper():
    relief = np.array([-100, 0.01, -0.02])[:, None, None] * np.ones((1, 3))
    features = build_features(np.array([[4, 100, np.nan]]), np.full((1, 3), 80.0), relief, 0.5)
    np.testing.assert_allclose(features[:, 0, 0], [2, -100, 80, -200, 160, 0.01, -0.02])
    np.testing.assert_allclose(features[0, 0, 1:], [75**0.5, 0], rtol=1e-6)


def test_normalisation_uses_the_papers_maxima_and_does_not_clip():
    bounds = Bounds.from_minima(np.array([0.5, -500, 10, -1000, 0, -0.02, -0.01]), 0.5)
    assert bounds.upper == pytest.approx((8.660, 2500, 100, 21_651, 866.0, 0.02, 0.02), rel=1e-4)
    raw = np.array([0, 5500, 1, -1000, 0, 0, 0.02], np.float32)[:, None, None]
    np.testing.assert_allclose(bounds.normalise(raw).ravel(), [0, 2, -0.1, 0, 0, 0.5, 1], atol=1e-6)


@pytest.mark.parametrize(("lead", "sigma"), [(1, 15), (12, 15), (13, 20), (30, 20), (31, 25), (48, 25)])
def test_reference_smooths_by_the_papers_sigma_normalised_inside_the_grid(lead, sigma):
    precipitation, *_ = simulated_hour(lead=lead)
    event = (precipitation.values >= 1).astype(float)
    smooth, inside = (ndimage.gaussian_filter(a, sigma, mode="constant") for a in (event, np.ones_like(event)))
    found = forecast_reference(precipitation, thresholds_mm=[1]).probabilities[0]
    assert event.any()
    np.testing.assert_allclose(found[16:-16, 16:-16], (smooth / inside)[16:-16, 16:-16], atol=1e-5)


def test_inference_pads_north_and_east_by_replication(weights):
    precipitation, humidity, terrain = simulated_hour()
    features = build_features(precipitation.values, humidity.values, terrain.relief, 0.5)
    x = torch.from_numpy(weights.description.bounds.normalise(features))[None]
    logits = weights.network()(torch.nn.functional.pad(x, (0, 3, 0, 10), "replicate"))[0, :, :70, :93]
    mixture = forecast_network(precipitation, humidity, terrain, Predictor(weights, "eager")).mixture
    torch.testing.assert_close(mixture.dry, logits[0].sigmoid().detach())


def test_border_and_missing_inputs_are_missing_and_nothing_else(weights):
    precipitation, humidity, terrain = simulated_hour()
    precipitation.values[30, 30:33] = humidity.values[40, 50] = np.nan
    expected = np.ones((70, 93), bool)
    expected[16:-16, 16:-16] = np.isnan(precipitation.values)[16:-16, 16:-16]
    assert (np.isnan(forecast_reference(precipitation).probabilities) == expected).all()
    expected[40, 50] = True
    network = forecast_network(precipitation, humidity, terrain, Predictor(weights, "eager"))
    assert (np.isnan(network.probabilities) == expected).all()


@pytest.mark.long
@pytest.mark.parametrize("engine", ["auto", "torch", "openvino"])
def test_tuned_engines_agree_with_eager_across_bands_and_grid_sizes(weights, engine, monkeypatch):
    monkeypatch.setattr(folded, "BAND_BYTES", 20_000)
    eager, tuned = Predictor(weights, "eager"), Predictor(weights, engine)
    for shape in ((110, 93), (70, 130)):
        expected, found = (
            forecast_network(*simulated_hour(shape), predictor).probabilities for predictor in (eager, tuned)
        )
        assert np.nanstd(expected[0]) > 0.05
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.long
def test_bfloat16_moves_no_probability_by_more_than_a_hundredth(weights, monkeypatch):
    wider = train_tiny(width=8, max_epochs=2)
    monkeypatch.setattr("pqpf_core.engines.torch_engines.has_bfloat16", lambda _: True)
    for trained, precision in ((weights, "-float32"), (wider, "-bfloat16")):
        eager, tuned = Predictor(trained, "eager"), Predictor(trained, "torch")
        expected, found = (forecast_network(*simulated_hour(), predictor).probabilities for predictor in (eager, tuned))
        assert tuned.engine.name.endswith(precision)
        assert np.nanstd(expected[0]) > 0.05
        assert np.nanmax(np.abs(found - expected)) <= 0.01


def test_untrained_weights_are_never_served(weights):
    untrained = weights.describing(origin="untrained")
    with pytest.raises(InputError, match="untrained"):
        Predictor(untrained)


@pytest.mark.parametrize(
    ("inputs", "cause"), [(simulated_hour(lead=121), r"\+121 h"), (simulated_hour((32, 93)), "16-point border")]
)
def test_hour_that_cannot_be_published_is_refused(inputs, cause):
    with pytest.raises(InputError, match=cause):
        forecast_reference(inputs[0])


@pytest.mark.long
def test_default_engine_loads_no_telemetry_and_leaves_home_alone(weights_file, tmp_path):
    script = f"""
import sys, numpy, pqpf_core
engine = pqpf_core.Predictor(pqpf_core.load_weights({str(weights_file)!r}), "openvino").engine
engine(numpy.zeros((7, 32, 32), "float32"))
print([name for name, module in sys.modules.items() if module and "telemetry" in name])
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env={"HOME": str(tmp_path)})
    assert (result.stdout, result.returncode) == ("[]\n", 0), result.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.long
@pytest.mark.parametrize("first", ["eccodes", "pyproj"])
def test_process_exits_cleanly_whichever_library_loads_first(first):
    script = (
        f"import {first}, sys, pqpf_core; pqpf_core.open_product, pqpf_core.load_config; print('torch' in sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.stdout, result.stderr, result.returncode) == ("False\n", "", 0)


def test_every_public_name_exists():
    assert [getattr(pqpf_core, name).__name__ for name in pqpf_core.__all__] == pqpf_core.__all__
