"""The regression's features, its products, and its file."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from pqpf_core import Field, InputError, Method, forecast_regression, forecast_xarray, load_calibration
from pqpf_core.arrays import WHOLE
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import LatLon
from pqpf_core.method.neighbourhoods import SIGMAS_KM, Neighbourhoods, feature_names
from pqpf_core.products.product import read_product
from pqpf_core.times import HOUR
from tests.support import grib, pqpf
from tests.support.sites import simulated_hour
from trainer.simulator.weather import simulated_grid


def feature_maps(values, grid):
    rows, columns = np.indices(grid.shape).reshape(2, -1)
    maps = Neighbourhoods(values, grid).at(rows, columns).reshape(-1, *grid.shape)
    return dict(zip(feature_names(SIGMAS_KM), maps, strict=True))


@pytest.mark.parametrize(
    "grid",
    [
        simulated_grid(150, 211),
        replace(simulated_grid(150, 211), dx=1500, dy=1500),
        Grid(LatLon(), 150, 211, 5, 58, 0.03, 0.03),
    ],
    ids=["4 km", "1.5 km", "cells twice as high as wide"],
)
@pytest.mark.parametrize("sigma_km", SIGMAS_KM)
def test_neighbourhoods_are_gaussians_in_kilometres(grid, sigma_km):
    rain = simulated_hour(grid.shape)[0].values
    sigma = sigma_km / grid.spacing_km * np.array([1, grid.aspect])
    wet, inside = (ndimage.gaussian_filter(1.0 * each, sigma, mode="constant") for each in (rain >= 0.996, rain >= 0))
    found = feature_maps(rain, grid)[f"share reaching 1 mm, sigma {sigma_km:g} km"] ** 3
    assert np.abs(found - wet / inside).mean() < 0.015


def test_missing_points_do_not_count_as_dry():
    grid, rain = simulated_grid(90, 120), np.full((90, 120), 4, np.float32)
    rain[20:70, 50:] = np.nan
    maps, has_value = feature_maps(rain, grid), ~np.isnan(rain)
    for sigma in SIGMAS_KM:
        np.testing.assert_allclose(maps[f"share reaching 1 mm, sigma {sigma:g} km"][has_value], 1, atol=1e-5)
        np.testing.assert_allclose(maps[f"mean root amount, sigma {sigma:g} km"][has_value] ** 3, 2, atol=1e-4)


def test_forecasting_sums_the_very_features_that_fitting_samples():
    rain = simulated_hour((131, 157))[0]
    features = np.stack(list(feature_maps(rain.values, rain.grid).values()))
    coefficients = np.random.default_rng(0).normal(size=(6, 1 + len(features)))
    expected = coefficients[:, :1, None] + np.tensordot(coefficients[:, 1:], features, 1)
    maps = Neighbourhoods(rain.values, rain.grid).combined(coefficients)
    np.testing.assert_allclose(maps[WHOLE], expected, atol=2e-5)
    np.testing.assert_array_equal(maps[17:60, 90:], maps[WHOLE][:, 17:60, 90:])


def test_product_has_the_whole_distribution_and_no_value_where_the_forecast_has_none(calibration_file):
    rain = simulated_hour()[0]
    rain.values[30, 40] = np.nan
    made = forecast_regression(rain, load_calibration(calibration_file), percentiles=[90], mean=True)
    assert (made.method, made.simulated) == (Method.REGRESSION, True)
    assert np.isnan(made.probabilities[:, 16:-16, 16:-16]).sum() == 6
    is_published = ~np.isnan(made.probabilities[0])
    exact = made.mixture.exceedance(made.thresholds_mm).numpy()
    np.testing.assert_allclose(made.probabilities[:, is_published], exact[:, is_published], atol=3e-5)
    np.testing.assert_array_equal(made.amounts_mm[0] > 0, made.probabilities[0] > 0.1)
    assert np.corrcoef(made.mean_mm[is_published], rain.values[is_published])[0, 1] > 0.5


def test_calibration_of_another_resolution_is_noted(calibration_file):
    rain = simulated_hour()[0]
    finer = replace(rain, grid=replace(rain.grid, dx=1000, dy=1000))
    notes = forecast_regression(finer, load_calibration(calibration_file)).notes
    assert notes == ("the calibration was fitted at 4.0 km, used at 1.0 km",)


@pytest.mark.long
def test_command_and_xarray_need_only_the_precipitation_and_agree(calibration_file, tmp_path):
    values = simulated_hour()[0].values.round(2)
    (tmp_path / "rain.grib2").write_bytes(grib.total(values, 5, 6))
    out = tmp_path / "out.grib2"
    pqpf("forecast", "--precipitation", tmp_path / "rain.grib2", "--calibration", calibration_file, "--out", out)
    assert grib.read_keys(out.read_bytes(), "generatingProcessIdentifier")[0] == {"generatingProcessIdentifier": 3}
    product = read_product(out)
    direct = Field(values, product.grid, grib.INIT, grib.INIT + 6 * HOUR)
    expected = forecast_regression(direct, load_calibration(calibration_file)).probabilities
    np.testing.assert_allclose(product.probabilities, expected, atol=1e-4)
    labelled = forecast_xarray(
        xr.load_dataarray(tmp_path / "rain.grib2", engine="cfgrib", indexpath=""), calibration=calibration_file
    )
    assert labelled.method == "regression"
    np.testing.assert_allclose(labelled.probability, 100 * expected, atol=0.05)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda stated: json.dumps(stated)[:-50], "is not a whole calibration"),
        (lambda stated: "[]", "is not a whole calibration"),
        (lambda stated: json.dumps(stated | {"format_version": 3}), "upgrade pqpf"),
        (lambda stated: json.dumps(stated | {"coefficients": stated["coefficients"][1:]}), "needs 3 x 6 x 22"),
        (lambda stated: json.dumps(stated | {"sigmas_km": [10, 25, 80, 300]}), "not those that pqpf builds"),
        (lambda stated: json.dumps(stated | {"step_mm": float("nan")}), "step_mm"),
    ],
)
def test_faulty_calibration_is_refused_by_name(calibration_file, tmp_path, spoil, cause):
    (path := tmp_path / "faulty.json").write_text(spoil(json.loads(calibration_file.read_text())))
    with pytest.raises(InputError, match=f"faulty.json: .*{cause}"):
        load_calibration(path)
