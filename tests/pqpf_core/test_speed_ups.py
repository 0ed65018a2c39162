"""Each way of saving time or memory gives what the plain way gives."""

from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from pqpf_core import AttentionResUNet, Mixture, Predictor, Terrain, forecast_network, load_weights
from pqpf_core.engines import folded, load_engine, openvino_engine, winograd
from pqpf_core.engines.torch_operations import TorchOperations
from pqpf_core.grids import grid as grids
from pqpf_core.grids import sampling
from pqpf_core.method import tiling
from pqpf_core.method.limits import ParameterLimits
from tests.support.sites import simulated_hour
from trainer.simulator.weather import simulated_grid


@pytest.mark.parametrize("step", [0, 0.254])
@pytest.mark.parametrize("limits", [ParameterLimits(), ParameterLimits.for_power(1), ParameterLimits(0.05)])
def test_tabulated_tails_are_within_a_fifth_of_a_products_step(limits, step):
    generator = torch.Generator().manual_seed(0)
    logits = torch.randn(6, 50_000, generator=generator) * torch.logspace(-1, 2.3, 50_000)
    mixture, thresholds = Mixture.from_logits(logits, limits, step_mm=step), (0.001, 0.25, 1, 5, 25, 1000)
    exact = Mixture(*(values.double() for values in mixture.parameters.values()), step).exceedance(thresholds)
    assert (mixture.quick_exceedance(thresholds) - exact).abs().max() < 2e-5


@given(st.integers(33, 12_000), st.integers(33, 12_000))
def test_tiles_cover_each_point_once_with_a_whole_halo_and_within_the_limit(ny, nx):
    parts = tiling.tiles((ny, nx))
    assert len({(rows.size, columns.size) for rows, columns in parts}) == 1
    assert parts[0][0].size * parts[0][1].size <= (tiling.TILE_POINTS if parts[1:] else tiling.SINGLE_PASS_POINTS)
    for points, axis in zip((ny, nx), zip(*parts, strict=True), strict=True):
        spans = sorted({span.start: span for span in axis}.values(), key=lambda span: span.start)
        assert [0, *(span.keep.stop for span in spans)] == [*(span.keep.start for span in spans), points]
        assert all(span.start % 16 == 0 and span.keep.start - span.start >= tiling.HALO for span in spans[1:])
        assert all(span.read.stop - span.keep.stop >= tiling.HALO for span in spans[:-1])
        assert spans[-1].read.stop == points + -points % 16


@pytest.mark.parametrize("engine", ["openvino", "torch"])
def test_tiles_match_the_single_pass_and_need_their_halo(engine, weights_file, monkeypatch):
    inputs, predictor = simulated_hour((340, 421)), Predictor(load_weights(weights_file), engine)
    inputs[1].values[200, 300] = np.nan
    single = forecast_network(*inputs, predictor)
    monkeypatch.setattr(tiling, "SINGLE_PASS_POINTS", 0)
    monkeypatch.setattr(tiling, "TILE_POINTS", 280 * 280)
    assert len(tiling.tiles((340, 421))) == 6
    tiled = forecast_network(*inputs, predictor)
    np.testing.assert_allclose(tiled.probabilities, single.probabilities, atol=2e-6)
    torch.testing.assert_close(tiled.mixture.parameters, single.mixture.parameters)
    monkeypatch.setattr(tiling, "HALO", 32)
    assert np.nanmax(np.abs(forecast_network(*inputs, predictor).probabilities - single.probabilities)) > 1e-4


@settings(max_examples=15)
@given(st.tuples(*[st.lists(st.integers(0, 160), min_size=2, max_size=2, unique=True).map(sorted)] * 2))
def test_decoder_that_keeps_to_a_region_gives_the_same_there(ends):
    torch.manual_seed(0)
    network, features = AttentionResUNet(2).double(), torch.randn(1, 7, 160, 160).double()
    wanted, operations = tuple(slice(*pair) for pair in ends), TorchOperations(torch.device("cpu"), torch.float64)
    with torch.no_grad(), mock.patch.object(folded, "BAND_BYTES", 30_000):
        found = folded.FoldedNetwork(network.eval(), operations)(features, (160, 160), wanted)
        torch.testing.assert_close(found, network(features)[..., *wanted], rtol=0, atol=1e-13)


def test_geometry_in_strips_is_that_of_the_whole_grid(monkeypatch):
    grid, source, random = simulated_grid(50, 60), simulated_grid(70, 45), np.random.default_rng(0)
    heights, values = random.random(grid.shape) * 1000, random.random(source.shape, np.float32)

    def geometry():
        for cached in (sampling._stencil, sampling._closest):
            cached.cache_clear()
        sampled = [sample(values, source, grid) for sample in (sampling.bilinear, sampling.nearest)]
        return [*Terrain.from_height(heights, grid).relief, *sampled, *grid.latlon()]

    whole = geometry()
    monkeypatch.setattr(grids, "_STRIP_POINTS", 7 * 60)
    np.testing.assert_array_equal(geometry(), whole)


@pytest.mark.skipif(not winograd.suits(32), reason="this processor has a quicker way")
def test_winograd_gives_the_plain_convolutions_in_bands_too(monkeypatch):
    monkeypatch.setattr(folded, "BAND_BYTES", 120_000)
    torch.manual_seed(0)
    network, features = AttentionResUNet(32), torch.randn(7, 80, 48)
    for _ in range(20):
        network(features[None, :, :32])
    expected, engine = load_engine("eager", network)(features.numpy()), load_engine("auto", network)
    assert (engine.name, expected.std() > 0.1) == ("torch-cpu-float32-winograd", True)
    np.testing.assert_allclose(engine(features.numpy()), expected, atol=1e-3)


def test_weights_are_compiled_once_and_a_damaged_or_foreign_graph_is_never_used(weights_file, tmp_path, monkeypatch):
    built, real = [], openvino_engine.FoldedNetwork
    monkeypatch.setattr(openvino_engine, "FoldedNetwork", lambda *a, **k: built.append(1) or real(*a, **k))
    weights, inputs = load_weights(weights_file), simulated_hour()

    def forecast(weights):
        return forecast_network(*inputs, Predictor(weights, "openvino", compiled=tmp_path)).probabilities

    first = forecast(weights)
    np.testing.assert_array_equal(forecast(weights), first)
    assert len(built) == 1
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9000] + bytes(9000))
    np.testing.assert_array_equal(forecast(weights), first)
    other = type(weights)(weights.tensors | {"head.bias": weights.tensors["head.bias"] + 1}, weights.description)
    assert np.nanmax(np.abs(forecast(other) - first)) > 0.1
    assert len(built) == 3
