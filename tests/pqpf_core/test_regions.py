"""A region's forecast is the whole grid's, on the model's own points."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqpf_core import ConfigError, Field, Grid, load_calibration, read_precipitation, sum_precipitation
from pqpf_core.forecast import Method
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.grids.projections import Lambert, LatLon
from pqpf_core.grids.regions import LatLonBounds
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inputs.terrain import Elevation
from pqpf_core.models.model import open_model
from pqpf_core.regions import cut_to_region, grid_for, other_region, shortfall, without_margin
from pqpf_core.times import HOUR
from tests.support.sites import simulated_hour

CONUS = Grid.from_corner(Lambert(38.5, 38.5, 38.5, 262.5), shape=(1059, 1799), lat=21.138, lon=237.28, spacing=3000)
COLORADO = LatLonBounds(south=36, north=42, west=-110, east=-101)


def box(south, north, west, east):
    return LatLonBounds(south=south, north=north, west=west, east=east)


def round_point(grid, row, column, degrees=0.6):
    lat, lon = map(float, grid.position(row, column))
    return box(lat - degrees, lat + degrees, lon - degrees, lon + degrees)


@pytest.fixture(scope="module")
def hour():
    """With a gap, and at a lead at which the reference looks furthest."""
    precipitation, humidity, terrain = simulated_hour((301, 395), lead=40)
    precipitation.values[20:45, 350:372] += 3
    precipitation.values[140:150, 100:190] = np.nan
    return precipitation, humidity, terrain


def assert_same_where_published(regional, whole):
    published = without_margin(regional)
    row, column = (round(float(at)) for at in whole.grid.locate(*published.grid.position(0, 0)))
    there = np.s_[row : row + published.grid.ny, column : column + published.grid.nx]
    assert published.grid.matches(whole.grid.part(there))
    assert np.nanmax(published.probabilities) > 0.02
    np.testing.assert_allclose(published.probabilities, whole.probabilities[:, *there], atol=2e-6)
    if whole.mean_mm is not None:
        np.testing.assert_allclose(published.mean_mm, whole.mean_mm[there], atol=2e-5)
        np.testing.assert_allclose(published.mixture.dry, whole.mixture.dry[there], atol=2e-6)


@pytest.mark.parametrize("centre", [(153, 201), (25, 380)], ids=["middle", "corner"])
@pytest.mark.parametrize("method", ["reference", "regression", "network", "network on a base"])
def test_each_method_gives_the_whole_grids_values(hour, method, centre, weights_file, calibration_file, tmp_path):
    from pqpf_core import load_weights

    precipitation, humidity, terrain = hour
    calibration = None if method == "reference" else load_calibration(calibration_file)
    if method == "network on a base":
        load_weights(weights_file).describing(base=calibration).save(weights_file := tmp_path / "based.safetensors")
    model = open_model(weights_file) if method.startswith("network") else None
    cut = cut_to_region(precipitation, round_point(precipitation.grid, *centre))
    assert cut.values.size < 0.6 * precipitation.values.size

    chosen = Method.NETWORK if model else Method(method)
    forecast = partial(BestMethod("eager", mean=True), chosen, humidity=humidity, model=model, calibration=calibration)
    own_terrain = Elevation("terrain", terrain.height_m, terrain.grid)
    assert_same_where_published(
        forecast(cut, terrain=own_terrain.on(cut.grid)), forecast(precipitation, terrain=own_terrain.on(terrain.grid))
    )


def test_total_with_some_of_the_reference_gives_the_whole_grids_values(hour, calibration_file):
    first = hour[0]
    hours = [
        replace(first, values=np.roll(first.values, 5 * n), valid_time=first.valid_time + n * HOUR) for n in range(3)
    ]
    calibration = load_calibration(calibration_file).model_copy(update={"period_hours": 3, "reference_share": 0.4})
    bounds, forecast = round_point(first.grid, 153, 201), BestMethod(mean=True)
    assert_same_where_published(
        forecast(
            Method.REGRESSION, sum_precipitation(cut_to_region(each, bounds) for each in hours), calibration=calibration
        ),
        forecast(Method.REGRESSION, sum_precipitation(hours), calibration=calibration),
    )


def test_real_hour_from_a_cache_moves_no_chance_by_a_hundredth(hrrr_hour, calibration_file):
    whole, calibration = read_precipitation(hrrr_hour), load_calibration(calibration_file)
    for bounds in (COLORADO, box(30, 36, -92, -83), box(42, 47, -123, -116)):
        exact = cut_to_region(whole, bounds)
        cached = replace(exact, uncut_values=None).with_surroundings(exact.surroundings())
        assert cached.checksum() == exact.checksum()
        assert not np.array_equal(cached.model_values, exact.model_values)
        chances = [
            BestMethod()(Method.REGRESSION, each, calibration=calibration).probabilities for each in (exact, cached)
        ]
        np.testing.assert_allclose(*chances, atol=0.01)
        assert np.nanmean(np.abs(np.subtract(*chances))) < 1e-3


@given(st.floats(27, 43), st.floats(-115, -85), st.floats(0.001, 4), st.floats(0.001, 8))
def test_published_points_cover_the_bounds_and_little_more(south, west, height, width):
    grid = grid_for(CONUS, box(south, south + height, west, west + width))
    published = grid.part(grid.published)
    along = np.linspace(0, 1, 1000)
    lat = np.concatenate([south + height * along] * 2 + [np.full(1000, south), np.full(1000, south + height)])
    lon = np.concatenate([np.full(1000, west), np.full(1000, west + width)] + [west + width * along] * 2)
    for places, side in zip(published.locate(lat, lon), published.shape, strict=True):
        assert -0.01 < places.min() < 1.01
        assert side - 2.01 < places.max() < side - 0.99
    assert (shortfall(grid), described_grid(describe_grid(grid))) == (None, grid)


@pytest.mark.parametrize("west", [170, -10])
def test_bounds_may_cross_the_date_line_or_greenwich(west):
    model_grid = Grid(LatLon(), 400, 600, (west - 20) % 360, 20, 0.1, 0.1)
    grid = grid_for(model_grid, box(35, 40, west, west + 20))
    published = grid.part(grid.published)
    assert published.shape == (51, 201)
    assert np.allclose(published.position(0, 0), (35, west))


@pytest.mark.parametrize("bounds", [box(36, 42, 101, 110), box(-42, -36, -110, -101), round_point(CONUS, 5, 900, 0.1)])
def test_bounds_where_nothing_is_published_are_refused_with_the_grids_corners(bounds):
    with pytest.raises(ConfigError, match=r"domain.bounds \(latitudes .* lie outside .* corners are at 21.6, -122.4"):
        grid_for(CONUS, bounds)


def test_bounds_that_reach_past_the_grid_are_said_to_on_every_product():
    whole = Field(np.zeros(CONUS.shape, np.float32), CONUS, *[simulated_hour()[0].init_time] * 2)
    (note,) = cut_to_region(whole, box(45, 60, -110, -100)).notes
    assert note.startswith("part of domain.bounds (latitudes 45 to 60, longitudes -110 to -100) gets no forecast")


@pytest.mark.parametrize(
    ("fitted_for", "used_for", "is_warned_of"),
    [
        (None, COLORADO, False),
        (COLORADO, COLORADO, False),
        (COLORADO, box(37, 41, 251, 258), False),
        (COLORADO, box(37, 41, -111, -105), True),
        (COLORADO, box(37, 43, -109, -105), True),
        (COLORADO, None, True),
    ],
)
def test_only_use_beyond_a_models_own_region_is_warned_of(fitted_for, used_for, is_warned_of):
    assert bool(other_region(fitted_for, used_for)) == is_warned_of
