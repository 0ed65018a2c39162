"""The maps that the regression learns of each place. The weather is simulated."""

import json
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from pqpf_core import Field, InputError, forecast_regression, load_calibration
from pqpf_core.grids.regions import LatLonBounds
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.regions import cut_to_region
from pqpf_core.times import HOUR
from tests.support.sites import PAST
from trainer.regression.calibrate import calibrate
from trainer.regression.fit import chances, fit_regression
from trainer.regression.places import learn_places
from trainer.regression.samples import Sample, sample_hour
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification.terrain_classes import is_rough

GRID = replace(simulated_grid(128, 256), dx=3000, dy=3000)
WEATHER = Weather(GRID)
ROWS, COLUMNS = np.indices(GRID.shape)
BLOCKED = np.abs(np.arctan2(ROWS - 64, COLUMNS - 160)) < 0.45
"""A sector east of a radar on the plain."""


@cache
def hour(number):
    """Two a day, as a calibration takes of MRMS."""
    init = PAST + number * 13 * HOUR
    valid = init + 6 * HOUR
    return Field(WEATHER.forecast(init, 6), GRID, init, valid), Field(WEATHER.observed(valid), GRID, valid, valid)


def thirty_days(spoil=lambda observed: observed, is_verifiable=None):
    pairs = map(hour, range(55))
    return Sample.joined(sample_hour(rain, spoil(observed), 400, is_verifiable) for rain, observed in pairs)


@pytest.fixture(scope="module")
def calibration():
    return fit_regression(thirty_days(), 3)


def maps_of(places):
    """(map, y, x)."""
    return np.concatenate([each.on(np.arange(GRID.ny), np.arange(GRID.nx)) for each in places.unpacked()])


@pytest.mark.long
def test_thirty_days_find_the_rain_of_the_mountains(calibration):
    plain, rough = fit_regression(thirty_days(), 3, with_places=False), is_rough(WEATHER.terrain.height_m)
    errors, climate = np.zeros((2, *GRID.shape)), 0
    for rain, observed in map(hour, range(100, 160)):
        found = [forecast_regression(rain, each, thresholds_mm=[1]).probabilities[0] for each in (calibration, plain)]
        errors += np.square(np.array(found) - observed.reaches(1))
        climate += WEATHER.true_exceedance(rain.valid_time, [0.25])[0]
    assert np.nansum(errors[0][rough]) < 0.85 * np.nansum(errors[1][rough])
    assert np.nansum(errors[0][~rough]) < np.nansum(errors[1][~rough])
    assert np.corrcoef(maps_of(calibration.places)[2].ravel(), np.log(climate).ravel())[0, 1] > 0.85


def blocked(observed):
    return replace(observed, values=np.where(BLOCKED, 0, observed.values))


@pytest.mark.long
def test_blocked_sector_with_a_low_quality_leaves_no_mark():
    distrusted, believed = (maps_of(learn_places(thirty_days(blocked, mask))[0]) for mask in (~BLOCKED, None))
    sound = maps_of(learn_places(thirty_days(is_verifiable=~BLOCKED))[0])
    np.testing.assert_array_equal(distrusted, sound)
    deep_inside = ndimage.binary_erosion(BLOCKED, iterations=20, border_value=1)
    assert np.abs(distrusted[:4, deep_inside]).max() <= 0.02 < 0.5 < np.abs(believed[:4, deep_inside]).min()
    # No seam: at the sector's edge, the maps are no steeper than they are in sound weather.
    steepness, on_the_edge = np.hypot(*np.gradient(distrusted, axis=(1, 2))), BLOCKED & ~ndimage.binary_erosion(BLOCKED)
    assert steepness[:, on_the_edge].max() < steepness[:, ~BLOCKED].max()


@pytest.mark.long
def test_blocked_sector_does_not_dry_the_forecast_elsewhere():
    sample = thirty_days(blocked, ~BLOCKED)
    trusted = sample[sample.is_verifiable]
    chance = trusted.weight @ chances(fit_regression(sample, 3, with_places=False), trusted)
    np.testing.assert_allclose(chance[1:], trusted.weight @ trusted.events[:, 1:], rtol=0.03)


@pytest.mark.long
def test_rain_of_a_day_is_not_in_the_maps_that_it_is_fitted_with():
    def flooded(observed):
        is_first_day = observed.valid_time.date() == PAST.date()
        return replace(observed, values=np.where(BLOCKED & is_first_day, 50, observed.values))

    def features(sample):
        # The points are held, since what is drawn follows the rain.
        return learn_places(replace(usual, tallies=sample.tallies))[1]

    usual = thirty_days()
    has_changed = (features(usual) != features(thirty_days(flooded))).any(axis=1)
    assert not has_changed[usual.day == usual.day.min()].any()
    assert has_changed[usual.day == usual.day.min() + 1].all()


@pytest.mark.long
def test_month_without_rain_gives_neutral_maps_and_a_short_fit_none():
    dry = thirty_days(lambda observed: replace(observed, values=0 * observed.values))
    assert not maps_of(learn_places(dry)[0]).any()
    assert fit_regression(dry[dry.day < dry.day.min() + 13], 3).places is None


def test_forecast_says_what_the_fit_was_tested_on(calibration):
    rain, observed = hour(200)
    sample = sample_hour(rain, observed, 500)
    published = forecast_regression(rain, calibration).probabilities[:, *sample.rows_and_columns()]
    np.testing.assert_allclose(published.T, chances(calibration, sample), atol=0.02)


def test_region_learns_and_uses_the_maps_of_the_whole_grid(calibration):
    (south, north), (west, east) = GRID.position(np.array([50.0, 70]), np.array([150.0, 170]))
    bounds, (rain, _) = LatLonBounds(south=south, north=north, west=west, east=east), hour(200)
    region = cut_to_region(rain, bounds)
    whole = forecast_regression(rain, calibration).probabilities[:, *region.grid.place_in_model_grid()[1]]
    found = forecast_regression(region, calibration).probabilities
    np.testing.assert_allclose(found[:, *region.grid.published], whole[:, *region.grid.published], atol=1e-6)

    (own,), (of_all,) = (sample_hour(*(cut_to_region(f, b) for f in hour(200)), 9).tallies for b in (bounds, None))
    assert own.first_block[1] > 0
    np.testing.assert_array_equal(own.shares[:, 1:-1, 1:-1], of_all.shares[:, *own.blocks][:, 1:-1, 1:-1])


def test_maps_are_neutral_on_another_grid_and_the_product_says_so(calibration):
    rain, _ = hour(200)
    found = forecast_regression(replace(rain, grid=replace(GRID, x0=GRID.x0 + 30_000)), calibration)
    coefficients = np.array(calibration.coefficients)
    coefficients[..., -len(calibration.places.feature_names) :] = 0
    neutral = forecast_regression(rain, calibration.model_copy(update={"coefficients": coefficients}))
    np.testing.assert_allclose(found.probabilities, neutral.probabilities, atol=1e-3)
    assert ("maps of places are left out" in found.notes[0], neutral.notes) == (True, ())


def test_maps_travel_in_the_file_and_damage_is_refused(calibration, tmp_path):
    calibration.save(path := tmp_path / "calibration.json")
    assert load_calibration(path) == calibration
    stated = json.loads(path.read_text())
    stated["places"]["by_sigma"][0]["packed"] = stated["places"]["by_sigma"][1]["packed"]
    path.write_text(json.dumps(stated))
    with pytest.raises(InputError, match=r"calibration\.json: .*its maps are damaged"):
        load_calibration(path)


@pytest.mark.long
def test_calibrate_makes_them_from_the_archive_and_again_from_its_samples_alone(training_site):
    site, store = training_site, CalibrationStore(training_site.config.state)
    first = store.open(calibrate(site.config, PAST, end=PAST, days=20).name).calibration
    assert np.abs(first.places.unpacked()[0].values).max() > 0.3
    for day in (*(site.root / "feeds/graf").iterdir(), *(site.root / "feeds/mrms").iterdir()):
        shutil.rmtree(day)
    again = store.open(calibrate(site.config, PAST, end=PAST, days=20).name).calibration
    assert (again.places, again.coefficients) == (first.places, first.coefficients)
