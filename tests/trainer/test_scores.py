from dataclasses import replace

import numpy as np
import pytest
import scores.probability
import torch
import xarray as xr
from scipy import ndimage, stats

from pqpf_core import Field, Forecast, Method, Mixture
from pqpf_core.method.reference import smoothed_exceedance
from pqpf_core.times import DAY, HOUR
from tests.support.sites import PAST
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification import distributions
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import SIGMAS, Scorer
from trainer.verification.smoothing import SmoothedBrier, reference_brier
from trainer.verification.statistics import BEST_SIGMA, Stratum, best_sigma
from trainer.verification.terrain_classes import is_rough

WEATHER = Weather(simulated_grid(96, 128))
ROUGH = is_rough(WEATHER.terrain.height_m)
THRESHOLDS = (0.25, 1.0, 5.0)


def field(values, day=0, grid=WEATHER.grid):
    return Field(np.asarray(values, np.float32), grid, PAST + day * DAY, PAST + day * DAY + 6 * HOUR)


def forecast(probabilities, day=0, grid=WEATHER.grid, thresholds=THRESHOLDS):
    return Forecast(grid, PAST + day * DAY, 6, Method.NETWORK, thresholds, np.asarray(probabilities, np.float32))


def score_truth(days, sigmas=()):
    """The simulator's own probabilities, and the same made half as large again."""
    card = Scorecard(THRESHOLDS)
    for day in days:
        valid = PAST + day * DAY + 6 * HOUR
        truth = WEATHER.true_exceedance(valid, THRESHOLDS)
        both = {"truth": forecast(truth, day), "biased": forecast(np.minimum(1.5 * truth, 1), day)}
        card += Scorer(ROUGH, sigmas)(
            both, field(WEATHER.forecast(valid - 6 * HOUR, 6), day), field(WEATHER.observed(valid), day)
        )
    return card


@pytest.fixture(scope="module")
def card():
    return score_truth(range(60))


def test_scores_worked_by_hand():
    grid = simulated_grid(2, 3)
    chances, amounts = [[[0.8, 0.8, 0.2], [0.2, 0.9, np.nan]]], [[1, 0, 0], [0, np.nan, 5]]
    rough, climate = np.array([[True, False, False]] * 2), np.array([[[0.5, 0.5, 0.5], [np.nan, 0.5, 0.5]]])
    inputs = {"m": forecast(chances, 0, grid, (1.0,))}, field(amounts, 0, grid), field(amounts, 0, grid)
    everywhere = Stratum(Scorer(rough, ())(*inputs), [6], 1.0)
    found = everywhere.scores("m")
    assert (found.n, found.bss_against) == (4, "sample base rate")
    expected = (0.76 / 4, 1 - 0.19 / 0.1875, (0.09 + 0.04) / 2, 0.0625, 0.1875)
    assert (found.brier, found.bss, found.reliability, found.resolution, found.uncertainty) == pytest.approx(
        expected, abs=1e-6
    )
    assert replace(everywhere, terrain="rough").scores("m").brier == pytest.approx(0.04)
    success, detection, _ = everywhere.bins("m").performance_curve()
    assert (success[[0, 3, 8]].tolist(), detection[[8, 9]].tolist()) == ([0.25, 0.5, 0.5], [1, 0])
    against_climate = Stratum(Scorer(rough, ())(*inputs, climate), [6], 1.0).scores("m")
    assert (against_climate.n, against_climate.bss_against) == (4, "climatology")
    assert against_climate.bss == pytest.approx(1 - 0.72 / 0.75, abs=1e-6)


def test_all_methods_are_scored_on_the_same_points():
    chances = np.full((3, 96, 128), 0.5)
    holed = chances.copy()
    holed[:, :10] = np.nan
    card = Scorer(ROUGH, (5,))({"a": forecast(chances), "b": forecast(holed)}, field(chances[0]), field(chances[0]))
    assert Stratum(card, [6], 1.0).scores("a").n == 86 * 128


def test_brier_agrees_with_the_scores_package():
    valid = PAST + 6 * HOUR
    chances, amounts = WEATHER.true_exceedance(valid, THRESHOLDS), WEATHER.observed(valid)
    for index, threshold in enumerate(THRESHOLDS):
        for terrain, points in (("all", ROUGH | True), ("rough", ROUGH), ("smooth", ~ROUGH)):
            events = xr.DataArray(1.0 * (amounts >= threshold - 1e-6)[points])
            expected = scores.probability.brier_score(xr.DataArray(chances[index][points]), events).item()
            assert Stratum(score_truth([0]), [6], threshold, terrain).scores("truth").brier == pytest.approx(
                expected, rel=1e-5
            )


@pytest.mark.filterwarnings("ignore:numba is not available")
def test_crps_of_the_mixture_agrees_with_the_scores_package():
    mixture = Mixture.from_logits(torch.randn(6, 12, dtype=torch.float64, generator=torch.Generator().manual_seed(0)))
    observed, amounts = (
        np.array([0, 0, 0, 0.1, 0.3, 0.7, 1, 2, 3, 5, 9, 30]),
        np.append(0, np.geomspace(1e-6, 200, 4000)),
    )
    first, second = (
        stats.gamma.cdf(amounts[:, None], a, scale=b)
        for a, b in ((mixture.shape1, mixture.scale1), (mixture.shape2, mixture.scale2))
    )
    dry, weight = mixture.dry.numpy(), mixture.weight.numpy()
    cdf = xr.DataArray(
        (dry + (1 - dry) * (weight * first + (1 - weight) * second)).clip(0, 1),
        {"threshold": amounts},
        ("threshold", "point"),
    )
    expected = scores.probability.crps_cdf(cdf, xr.DataArray(observed, dims="point"), preserve_dims=["point"]).total
    np.testing.assert_allclose(distributions.mixture_crps(mixture, observed), expected, rtol=1e-4)


def test_crps_of_the_reference_agrees_with_the_scores_package():
    """With an endless sigma, the neighbourhood is an ensemble of all the grid's amounts."""
    members = np.random.default_rng(0).choice([0, 0, 0, *distributions.LADDER_MM], (5, 8))
    observed, points = np.linspace(0, 90, 40), np.ones((5, 8), bool)
    ensemble = xr.DataArray(np.tile(members.ravel(), (40, 1)), dims=("point", "member"))
    expected = scores.probability.crps_for_ensemble(
        ensemble, xr.DataArray(observed, dims="point"), "member", preserve_dims=["point"]
    )
    for index, rough in enumerate(np.eye(40, dtype=bool).reshape(40, 5, 8)):
        found = distributions.reference_crps(field(members, 0, simulated_grid(5, 8)), 2000, points, rough, observed)
        np.testing.assert_allclose(found, [expected.sum() - expected[index], expected[index]], rtol=1e-4)


@pytest.mark.parametrize("shape", [(3, 7), (64, 65), (150, 331)])
@pytest.mark.parametrize("dry_share", [0.2, 0.9, 0.999, 1])
def test_sigma_search_agrees_with_the_published_smoothing(shape, dry_share):
    random, sigmas = np.random.default_rng(0), (1, *SIGMAS, 500)
    model, radar, quality, height = ndimage.gaussian_filter(random.normal(size=(4, *shape)), (0, 2, 2))
    rain = field(model > np.quantile(model, dry_share), 0, simulated_grid(*shape))
    points, rough = quality > np.quantile(quality, 0.3), height > np.quantile(height, 0.8)
    events = (radar + model > np.quantile(radar + model, dry_share))[points]
    errors = (np.square(smoothed_exceedance(rain, [1], sigma)[0][points] - events) for sigma in sigmas)
    expected = np.transpose([np.bincount(rough[points], error, 2) for error in errors])
    found = SmoothedBrier(points, rough, sigmas).sums(rain.reaches(1), events)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6 * expected.max())


def test_sigma_search_scores_the_published_reference_beside_a_gap_in_the_forecast_too():
    rain = field(np.where(np.arange(128) < 70, WEATHER.forecast(PAST, 6), np.nan))
    points = ~np.isnan(rain.values)
    events = (WEATHER.observed(rain.valid_time) >= 0.25)[points]
    errors = np.square(smoothed_exceedance(rain, [0.25], 15)[0][points] - events)
    found = reference_brier(rain, points, ROUGH, [15]).sums(rain.reaches(0.25), events)
    assert errors.sum() > 0
    np.testing.assert_allclose(found[:, 0], np.bincount(ROUGH[points], errors, 2), rtol=1e-5)


@pytest.mark.parametrize("step", [0, 0.254])
def test_pit_is_flat_only_for_the_true_distribution(step):
    random, n = np.random.default_rng(0), 100_000
    parts = [torch.full((n,), value, dtype=torch.float64) for value in (0.6, 0.7, 0.8, 0.5, 2, 3)]
    amounts = np.where(random.random(n) < 0.7, random.gamma(0.8, 0.5, n), random.gamma(2, 3, n))
    amounts = np.maximum(np.rint(amounts / step), 1) * step if step else amounts
    amounts *= random.random(n) > 0.6

    def largest_departure(observed):
        pit = distributions.probability_integral_transform(Mixture(*parts, step), observed, random)
        return np.abs(np.histogram(pit, 20, (0, 1))[0] / (n / 20) - 1).max()

    assert largest_departure(amounts) < 0.05 < 0.5 < largest_departure(2 * amounts)


@pytest.mark.parametrize("threshold", THRESHOLDS)
def test_simulators_own_truth_is_reliable_and_a_biased_forecast_is_not(card, threshold):
    stratum = Stratum(card, [6], threshold)
    truth, biased = stratum.scores("truth"), stratum.scores("biased")
    assert truth.reliability < 0.001 * truth.uncertainty < 0.02 * biased.uncertainty < biased.reliability
    for method, is_reliable in (("truth", True), ("biased", False)):
        probability, frequency, n = stratum.bins(method).reliability_curve()
        assert (np.abs(probability - frequency)[n > 5000].max() < 0.03) == is_reliable


def test_bootstrap_tells_a_real_gain_from_none(card):
    real, none = (Stratum(card, [6], 1.0).gain("truth", other) for other in ("biased", "truth"))
    assert (real.days, none.low, none.high) == (60, 0, 0)
    assert 0 < real.low < real.gain < real.high
    few = Stratum(score_truth(range(6)), [6], 1.0).gain("truth", "biased")
    assert few.high - few.low > 1.5 * (real.high - real.low)
    assert np.isnan(Stratum(score_truth([0]), [6], 1.0).gain("truth", "biased").low)


def test_scorecards_merge_in_any_order():
    whole, merged = score_truth(range(4), (3, 30)), score_truth([3, 1], (3, 30))
    merged += score_truth([0, 2], (3, 30))
    for terrain in ("all", "rough"):
        a, b = (Stratum(card, [6], 1.0, terrain) for card in (whole, merged))
        assert vars(a.scores("truth")) == pytest.approx(vars(b.scores("truth")), nan_ok=True)
        assert vars(a.gain("truth", BEST_SIGMA)) == pytest.approx(vars(b.gain("truth", BEST_SIGMA)))
    with pytest.raises(ValueError, match="cannot be merged"):
        merged += score_truth([0])


def test_best_sigma_grows_with_the_displacement():
    def best(shift):
        rain = WEATHER.forecast(PAST, 6)
        return best_sigma(
            Scorer(ROUGH)({"m": forecast(np.zeros((3, 96, 128)))}, field(rain), field(np.roll(rain, shift, 1))), 6
        )

    assert best(1) == "sigma 3"
    assert int(best(15).split()[1]) >= 10


def test_roughest_tenth_is_the_ridge_and_a_plain_has_none():
    assert ROUGH.mean() == pytest.approx(0.1, abs=0.001)
    assert not ROUGH[:, -20:].any()
    assert not is_rough(np.full((50, 50), 1234.5)).any()
