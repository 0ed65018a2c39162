"""With a tail map, the chances, percentiles, mean and scores are still those of one distribution."""

import numpy as np
import pytest
import torch
import xarray as xr
from scipy import integrate, special

from pqpf_core import Mixture, forecast_regression, load_calibration
from pqpf_core.method.tail_map import TailMap
from pqpf_core.products.writing.netcdf import encode_netcdf
from tests.support.sites import simulated_hour
from trainer.verification.distributions import mixture_crps

TAIL = TailMap((0.25, 1, 5, 10, 25), (0.25, 1.2, 4.5, 11.5, 16))
LOGITS = torch.tensor([[0.3, -1, 0.5, 1, 2, 3.2], [-2.5, 0.4, 1, 0.1, 1, 6], [4, 2, -1, -1, 0, 0]]).T
AMOUNTS_MM = np.geomspace(1e-6, 2000, 200_000)


def survival(mixture):
    """(amount, point)."""
    return mixture.survival(torch.from_numpy(AMOUNTS_MM[:, None]).float()).numpy().astype(np.float64)


def test_each_true_amount_has_the_chance_of_the_one_that_stands_for_it():
    mapped, plain = Mixture.from_logits(LOGITS, tail=TAIL), Mixture.from_logits(LOGITS)
    expected = plain.exceedance([0.1, 1.2, 8, 16, 32])
    torch.testing.assert_close(mapped.exceedance([0.1, 1, 7.5, 25, 50]), expected)
    torch.testing.assert_close(mapped.quick_exceedance([0.1, 1, 7.5, 25, 50]), expected, atol=2e-5, rtol=0)


def test_percentiles_and_mean_follow():
    mixture = Mixture.from_logits(LOGITS, tail=TAIL)
    (amounts,) = mixture.quantiles([0.99])
    assert amounts.max() > 25
    np.testing.assert_allclose(mixture.survival(amounts), 0.01, rtol=0.01)
    np.testing.assert_allclose(mixture.mean(), integrate.trapezoid(survival(mixture), AMOUNTS_MM, axis=0), rtol=1e-3)


@pytest.mark.parametrize("observed_mm", [0, 0.7, 12, 60])
def test_crps_is_the_brier_score_summed_over_all_amounts(observed_mm):
    mixture = Mixture.from_logits(LOGITS.double(), tail=TAIL)
    errors = np.square(survival(mixture) - (AMOUNTS_MM[:, None] < observed_mm))
    expected = integrate.trapezoid(errors, AMOUNTS_MM, axis=0)
    np.testing.assert_allclose(mixture_crps(mixture, np.full(3, float(observed_mm))), expected, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("pairs", [((1, 5), (2, 2)), ((1, 5), (2,)), ((), ()), ((0, 1), (0, 1)), ((1,), (np.nan,))])
def test_map_that_does_not_rise_is_refused(pairs):
    with pytest.raises(ValueError, match="amounts that rise"):
        TailMap(*pairs)


def test_formula_in_a_netcdf_product_gives_its_chances(calibration_file, tmp_path):
    calibration = load_calibration(calibration_file).model_copy(update={"tail": TAIL})
    forecast = forecast_regression(simulated_hour()[0], calibration, thresholds_mm=[5])
    (tmp_path / "product.nc").write_bytes(encode_netcdf(forecast))
    stored = xr.load_dataset(tmp_path / "product.nc")
    assert (stored.pqpf_format_version, "tail_true_mm" in stored.comment) == (2, True)
    y = np.interp(5 - stored.step_mm / 2, stored.tail_true_mm, stored.tail_mixture_mm)
    first, second = (special.gammaincc(stored[f"shape{n}"], y / stored[f"scale{n}"]) for n in (1, 2))
    chance = (1 - stored.dry) * (stored.weight * first + (1 - stored.weight) * second)
    np.testing.assert_allclose(100 * chance, stored.probability[0], atol=0.01)
