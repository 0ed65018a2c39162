"""Scenarios: their fields, and the chances that they give back."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pqpf_core import (
    Predictor,
    forecast_network,
    forecast_reference,
    forecast_regression,
    load_calibration,
    load_weights,
)
from pqpf_core.forecast import THRESHOLDS_MM
from pqpf_core.method.correlations import DEFAULT_CORRELATIONS, MOST_PATCHINESS, Correlations
from pqpf_core.method.random_fields import gaussian_fields
from pqpf_core.method.scenarios import HEAVIEST_HOUR_MM, HourChances, Scenarios, reaches, window_amounts
from tests.support.known_products import GRID
from tests.support.sites import simulated_hour

HOUR = np.array([490_000])
PATCHIEST = replace(DEFAULT_CORRELATIONS, weights=(0.1, 0.1, 0.3, 0.3, 0.2), patchiness=MOST_PATCHINESS)


def fields(positions_km, hours, members, seed=0, correlations=DEFAULT_CORRELATIONS):
    return np.concatenate(list(map(sum, gaussian_fields(correlations, positions_km, hours, members, seed))))


def in_a_row(columns):
    return GRID.in_space_km(np.full(len(columns), 40), np.array(columns))


def amounts(probabilities, positions_km, members, correlations=PATCHIEST):
    scenarios = Scenarios([HourChances(THRESHOLDS_MM, probabilities)], HOUR, positions_km, correlations)
    return np.concatenate(list(scenarios.draw(members, seed=1)))[:, 0]


def assert_chances_come_back(probabilities, drawn):
    found = np.array([reaches(drawn, threshold).mean(axis=0) for threshold in THRESHOLDS_MM])
    sampling_error = np.sqrt(probabilities * (1 - probabilities) / len(drawn))
    # A chance of one in a few thousand is too rare for its count to be normal.
    assert (np.abs(found - probabilities) <= 4.5 * sampling_error + 2 / len(drawn) * (probabilities > 0)).all()


@pytest.mark.parametrize("correlations", [DEFAULT_CORRELATIONS, Correlations((5.0, 40.0), (1.0, 0.0), (6.0, 1.0))])
def test_fields_have_the_stated_correlations_in_space_and_time(correlations):
    positions_km, lags = in_a_row([0, 1, 2, 5, 12, 30, 100]), np.array([0, 1, 3, 12])
    drawn = fields(positions_km, HOUR + lags, 8000, correlations=correlations)
    distances_km = np.linalg.norm(positions_km - positions_km[:, :1], axis=0)
    assert drawn.std(axis=0) == pytest.approx(1, abs=0.03)
    expected = correlations.between(*np.meshgrid(distances_km, lags))
    assert (drawn * drawn[:, :1, :1]).mean(axis=0) == pytest.approx(expected, abs=0.05)


def test_member_is_the_same_whatever_else_is_asked():
    whole = fields(in_a_row(range(60)), HOUR + np.arange(12), 120)
    assert fields(in_a_row([50, 7]), HOUR + np.array([9, 10]), 70) == pytest.approx(
        whole[:70, 9:11][..., [50, 7]], abs=1e-4
    )
    assert abs(np.corrcoef(fields(in_a_row(range(60)), HOUR, 120, seed=1).ravel(), whole[:, 0].ravel())[0, 1]) < 0.2


@pytest.mark.parametrize("method", ["network", "regression", "reference"])
def test_many_members_give_back_the_published_chances(method, weights_file, calibration_file):
    rain, humidity, terrain = simulated_hour()
    forecast = {
        "network": lambda: forecast_network(rain, humidity, terrain, Predictor(load_weights(weights_file), "eager")),
        "regression": lambda: forecast_regression(rain, load_calibration(calibration_file)),
        "reference": lambda: forecast_reference(rain),
    }[method]()
    rows, columns = (each.ravel() for each in np.mgrid[17:53:4, 17:76:4])
    published = forecast.probabilities[:, rows, columns].round(4)
    assert published[1].max() > 0.1
    assert_chances_come_back(published, amounts(published, rain.grid.in_space_km(rows, columns), 10_000))


@pytest.mark.long
@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 0.0001, 0.02, 0.3, 0.3001, 0.9, 1]), min_size=6, max_size=6))
def test_certain_impossible_and_equal_chances_come_back_too(chances):
    published = np.sort(chances)[::-1, None]
    drawn = amounts(published, in_a_row([3]), 2000)
    assert_chances_come_back(published, drawn)
    assert ((drawn == 0) | reaches(drawn, THRESHOLDS_MM[0])).all()
    assert drawn.max() <= HEAVIEST_HOUR_MM


def test_patchiness_spreads_rare_rain_over_more_members_and_common_rain_over_fewer():
    chances, positions_km = np.array([0.5, 0.4, 0.3, 0.1, 0.02, 0.005])[:, None] * np.ones(12), in_a_row(range(12))
    plain, patchy = (
        amounts(chances, positions_km, 8000, each) for each in (replace(PATCHIEST, patchiness=0), PATCHIEST)
    )
    assert reaches(patchy, 25).any(axis=1).mean() > 1.1 * reaches(plain, 25).any(axis=1).mean()
    assert reaches(patchy, 0.25).any(axis=1).mean() < 0.95 * reaches(plain, 0.25).any(axis=1).mean()


def test_anywhere_means_at_one_point_over_all_the_hours():
    # One member, three hours, two points. The rain moves from the first point to the second.
    rain = np.array([[[6, 0], [1, 5], [0, 3]]], np.float32)
    assert window_amounts(rain, window_hours=1, anywhere=True).tolist() == [[6, 5, 3]]
    assert window_amounts(rain, window_hours=2, anywhere=True).tolist() == [[7, 8]]
    assert window_amounts(rain, window_hours=2, anywhere=False).tolist() == [[6, 4.5]]
    assert window_amounts(rain, window_hours=3, anywhere=False).tolist() == [[7.5]]


@pytest.mark.parametrize("faulty", [((2,), (0,), (1,)), ((2, 6), (1,), (1, 1)), ((2,), (1,), (0,)), ((), (), ())])
def test_correlations_that_mean_nothing_are_refused(faulty):
    with pytest.raises(ValueError, match="correlations need"):
        Correlations(*faulty)
