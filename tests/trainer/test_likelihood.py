import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pqpf_core import AttentionResUNet, Mixture
from pqpf_core.method.limits import ParameterLimits
from trainer.fitting.initialisation import GammaPair, fit_gamma_pair, output_biases, start_at_climate
from trainer.fitting.likelihood import _LogGammaInterval, negative_log_likelihood


def logits(largest):
    return st.lists(st.floats(-largest, largest, width=32), min_size=6, max_size=6).map(torch.tensor)


def loss(raw, amounts, step=0.0, power=0.5):
    observed = torch.tensor([amounts], dtype=torch.float32)
    tiled = raw[None, :, None].expand(1, 6, len(amounts))
    return negative_log_likelihood(tiled, observed, limits=ParameterLimits.for_power(power), power=power, step_mm=step)


@given(logits(4), st.sampled_from([0, 0.1, 0.254]), st.integers(0, 60))
def test_likelihood_agrees_with_scipy(raw, step, steps):
    m, amount = Mixture.from_logits(raw.double()), steps * (step or 0.37)
    gammas = [stats.gamma(m.shape1.item(), scale=m.scale1.item()), stats.gamma(m.shape2.item(), scale=m.scale2.item())]
    lower, upper = amount - step / 2 if steps > 1 else 0, amount + step / 2
    parts = [gamma.sf(lower) - gamma.sf(upper) if step else gamma.pdf(amount) for gamma in gammas]
    likelihood = (1 - m.dry) * (m.weight * parts[0] + (1 - m.weight) * parts[1]) if steps else m.dry
    assert loss(raw, [amount], step).item() == pytest.approx(min(-likelihood.log().item(), 100), rel=1e-4, abs=1e-4)


@given(logits(3), st.sampled_from([0.1, 0.254]), st.sampled_from([0.25, 1, 5]))
def test_exceedance_is_the_sum_of_the_likelihoods_of_the_reports_that_reach_the_threshold(raw, step, threshold):
    reports = [n * step for n in range(1, 1500) if n * step >= threshold - 1e-9]
    expected = (-loss(raw, reports, step)).exp().sum().item()
    assert Mixture.from_logits(raw, step_mm=step).exceedance([threshold]).item() == pytest.approx(expected, abs=1e-4)


@given(logits(300), st.sampled_from([0, 0.1]))
def test_loss_and_gradient_stay_finite_and_capped(raw, step):
    losses = loss(raw.requires_grad_(), [0, 1e-9, 0.1, 7, 900], step)
    losses.sum().backward()
    assert losses.isfinite().all()
    assert losses.max() <= 100
    assert raw.grad.isfinite().all()


def test_untransformed_precipitation_has_the_higher_cap():
    assert loss(torch.full((6,), -9.0), [900], power=1).item() == 200


def test_masked_points_cost_nothing():
    raw = torch.tensor([0.3, -1, 0.5, 1, 0, 2])
    assert loss(raw, [np.nan, 0, -1, 2]).tolist() == loss(raw, [0, 2]).tolist()


def test_interval_gradient_agrees_with_finite_differences():
    shape, scale = (torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in ([0.4, 2, 30.0], [3, 0.2, 0.1]))
    lower = torch.tensor([0, 4.95, 0.25], dtype=torch.float64)
    assert torch.autograd.gradcheck(_LogGammaInterval.apply, (shape, scale, lower, lower + 0.1), atol=1e-3)


def test_em_recovers_a_known_mixture():
    random = np.random.default_rng(0)
    found = fit_gamma_pair(np.concatenate([random.gamma(0.9, 0.5, 35_000), random.gamma(4, 2, 15_000)]))
    assert (found.weight, *found.shapes, *found.scales) == pytest.approx((0.7, 0.9, 4, 0.5, 2), rel=0.05)


def test_network_starts_at_the_climate():
    network = AttentionResUNet(4).eval()
    start_at_climate(network, output_biases(0.85, GammaPair(0.7, (0.9, 4), (0.5, 2)), ParameterLimits()))
    m = Mixture.from_logits(network(torch.rand(1, 7, 32, 32))[0].detach())
    found = [part.mean() for part in (m.dry, m.weight, m.shape1, m.shape2, m.scale1, m.scale2)]
    assert found == pytest.approx([0.85, 0.7, 0.9, 4, 0.5, 2], rel=0.05)


@pytest.mark.parametrize("amounts", [np.full(300, 0.1), np.repeat([0.1, 0.2], 200), np.geomspace(1e-4, 100, 500)])
def test_degenerate_climate_still_gives_finite_biases(amounts):
    assert np.isfinite(output_biases(1.0, fit_gamma_pair(amounts), ParameterLimits())).all()


@given(logits(3))
def test_under_a_floor_the_reports_likelihoods_add_up_to_one_and_to_the_exceedance(raw):
    reports = torch.arange(1500)[None] / 10
    tiled, reporting = raw[None, :, None].expand(1, 6, 1500), {"step_mm": 0.1, "floor_mm": 0.25}
    chances = (-negative_log_likelihood(tiled, reports, limits=ParameterLimits(), power=0.5, **reporting)).exp()
    assert chances[0] == chances[1] == chances[2]
    assert chances[2:].sum().item() == pytest.approx(1, abs=2e-4)
    exceedance = Mixture.from_logits(raw, **reporting).exceedance([0.1, 0.25])
    np.testing.assert_allclose(exceedance, chances[3:].sum(), atol=1e-4)
