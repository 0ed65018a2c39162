import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pqpf_core import Mixture
from pqpf_core.method.steps import event_edge, find_floor, find_step

THRESHOLDS = (0.01, 0.25, 1, 2.5, 5, 10, 25, 200)


def logits(largest):
    return st.lists(st.floats(-largest, largest, width=32), min_size=6, max_size=6).map(torch.tensor)


def test_parameters_follow_the_paper():
    mixture, soft = Mixture.from_logits(torch.zeros(6)), np.log(2)
    found = [mixture.dry, mixture.weight, mixture.shape1, mixture.scale1, mixture.shape2, mixture.scale2]
    assert found == pytest.approx([0.5, 0.5, 0.3 + soft, 0.01 + soft, 0.8 + 2 * soft, 0.01 + soft])


@given(logits(12))
def test_exceedance_agrees_with_scipy(raw):
    m = Mixture.from_logits(raw)
    first, second = (
        stats.gamma(m.shape1.item(), scale=m.scale1.item()),
        stats.gamma(m.shape2.item(), scale=m.scale2.item()),
    )
    weight = m.weight.item()
    expected = (1 - m.dry.item()) * (weight * first.sf(THRESHOLDS) + (1 - weight) * second.sf(THRESHOLDS))
    np.testing.assert_allclose(m.exceedance(THRESHOLDS), expected, atol=1e-5)


@given(logits(1e4), st.sampled_from([0, 0.1, 0.254]))
def test_any_logits_give_a_distribution(raw, step):
    mixture = Mixture.from_logits(raw, step_mm=step)
    assert 0.3 <= mixture.shape1 <= mixture.shape2 <= 100
    assert mixture.shape2 >= min(mixture.shape1 + 0.499, 100)
    assert all(0.0099 < scale <= 100 for scale in (mixture.scale1, mixture.scale2))
    chances = torch.cat([(1 - mixture.dry)[None], mixture.exceedance(THRESHOLDS), torch.zeros(1)])
    assert (chances.diff() <= 1e-6).all()


@pytest.mark.parametrize(
    ("threshold", "step", "edge"),
    [(0.25, 0, 0.25), (0.25, 0.1, 0.25), (1, 0.1, 0.95), (0.3, 0.1, 0.25), (0.25, 0.254, 0), (1, 0.254, 0.889)],
)
def test_event_starts_half_a_step_below_the_first_report_that_reaches_the_threshold(threshold, step, edge):
    assert event_edge(threshold, step) == pytest.approx(edge)


@pytest.mark.parametrize("step", [0, 0.01, 0.1, 0.254])
def test_step_of_the_amounts_is_found(step):
    amounts = np.random.default_rng(0).gamma(0.5, 3, 50_000)
    if step:
        amounts = np.append(np.ceil(amounts / step) * step, step / 3)
    assert find_step(amounts.astype(np.float32)) == step
    assert find_floor(amounts, step) == 0


@pytest.mark.parametrize(("step", "floor"), [(0.1, 0.15), (0.1, 0.25), (0.1, 0.45), (0.254, 0.381)])
def test_step_is_found_above_a_floor_despite_a_few_reports_under_it(step, floor):
    true = np.random.default_rng(0).gamma(0.5, 3, 50_000)
    amounts = np.append(np.rint(true[true > floor] / step) * step, np.full(200, floor - step / 2))
    assert (find_step(amounts), find_floor(amounts, step)) == (step, floor)
    assert event_edge(0.1, step, floor) == floor
