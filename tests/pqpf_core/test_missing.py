"""A missing amount is not a dry one, in any method."""

from dataclasses import replace

import numpy as np
import pytest

from pqpf_core import (
    Predictor,
    forecast_network,
    forecast_reference,
    forecast_regression,
    load_calibration,
    load_weights,
)
from tests.support.sites import PAST, simulated_hour
from trainer.data.case import Case
from trainer.data.patches import Patches

RAIN, HUMIDITY, TERRAIN = simulated_hour((96, 128))
EVERYWHERE = np.full(RAIN.grid.shape, 3, np.float32)
WITH_A_GAP = np.where(np.indices(RAIN.grid.shape).sum(axis=0) % 128 < 80, EVERYWHERE, np.float32("nan"))


@pytest.mark.parametrize("method", ["reference", "regression", "network"])
def test_steady_rain_has_the_same_chances_beside_a_gap_as_without_it(method, weights_file, calibration_file):
    forecast = {
        "reference": forecast_reference,
        "regression": lambda rain: forecast_regression(rain, load_calibration(calibration_file)),
        "network": lambda rain: forecast_network(
            rain, HUMIDITY, TERRAIN, Predictor(load_weights(weights_file), "eager")
        ),
    }[method]
    whole, gapped = (forecast(replace(RAIN, values=values)).probabilities for values in (EVERYWHERE, WITH_A_GAP))
    np.testing.assert_allclose(gapped, whole + 0 * WITH_A_GAP, atol=1e-4)


def test_training_fills_a_gap_as_forecasting_does_and_learns_nothing_in_it():
    with Patches(TERRAIN, 32) as patches:
        patches.draw([Case(PAST, 6, WITH_A_GAP, HUMIDITY.values, EVERYWHERE)], 0)
        batch = patches.read(range(len(patches)))
    assert (batch.precipitation_mm == 3).all()
    assert 0 < np.isnan(batch.observed_mm).mean() < 0.5
