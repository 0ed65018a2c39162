from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqpf_core import Grid, Selector, read_precipitation
from pqpf_core.formats.blob import unpack
from pqpf_core.formats.grib import find_messages
from pqpf_core.grids.projections import LatLon
from pqpf_core.grids.sampling import bilinear, coverage, nearest
from tests.support import grib
from trainer.simulator.weather import simulated_grid

GRIDS = grib.grids((40, 48))


def decode(path, selector, templates=(0,)):
    return find_messages(unpack(path), [selector], "field", templates=templates)[0].decode()


def east_of(lon, other):
    return (lon - other + 180) % 360 - 180


@pytest.mark.parametrize("kind", GRIDS)
def test_points_lie_where_eccodes_puts_them(kind):
    message = grib.total(grib.rain(), grid=GRIDS[kind])
    grid = read_precipitation(grib.blob(message)).grid
    (expected,) = grib.read_keys(message, "latitudes", "longitudes")
    lat, lon = grid.latlon()
    np.testing.assert_allclose(lat.ravel(), expected["latitudes"], atol=1e-4)
    np.testing.assert_allclose(east_of(lon.ravel(), expected["longitudes"]), 0, atol=1e-4)
    np.testing.assert_allclose(grid.locate(lat, lon), np.indices(grid.shape), atol=1e-5)


@given(st.sampled_from(sorted(GRIDS)), st.integers(0, 15), st.integers(2, 9), st.integers(2, 9))
def test_every_scanning_mode_gives_the_same_field(kind, flags, ny, nx):
    westward, northward, by_column, alternating = (bool(flags & bit) for bit in (8, 4, 2, 1))
    values, keys = np.arange(ny * nx, dtype=float).reshape(ny, nx), dict(grib.grids((ny, nx))[kind])
    plain = read_precipitation(grib.blob(grib.total(values, grid=keys)))

    rows, columns = range(ny)[:: 1 if northward else -1], range(nx)[:: -1 if westward else 1]
    lines = [[(j, i) for j in rows] for i in columns] if by_column else [[(j, i) for i in columns] for j in rows]
    order = [point for n, line in enumerate(lines) for point in (line[::-1] if alternating and n % 2 else line)]
    if "iDirectionIncrement" in keys:
        for axis, is_reversed in (("longitude", westward), ("latitude", not northward)):
            first, last = f"{axis}OfFirstGridPoint", f"{axis}OfLastGridPoint"
            keys[first], keys[last] = (keys[last], keys[first]) if is_reversed else (keys[first], keys[last])
    else:
        lat, lon = plain.grid.position(*order[0])
        keys |= {"latitudeOfFirstGridPoint": round(lat * 1e6), "longitudeOfFirstGridPoint": round(lon % 360 * 1e6)}
    stored = np.array([values[point] for point in order]).reshape(ny, nx)

    field = read_precipitation(grib.blob(grib.total(stored, grid=keys, scanningMode=flags << 4)))
    np.testing.assert_array_equal(field.values, values)
    np.testing.assert_allclose(field.grid.locate(*plain.grid.latlon()), np.indices((ny, nx)), atol=1e-3)


def test_gfs_from_s3_and_from_nomads_agree(data):
    temperature = Selector(0, 0, 0, 103)
    world = decode(data / "noaa/gfs/s3-raw-tmp2m-20260729t18z-f000.grib2", temperature)
    crop = decode(data / "noaa/gfs/nomads-crop-20260729t18z-f000.grib2", temperature)
    assert np.ptp(crop.values) > 10
    np.testing.assert_allclose(bilinear(world.values, world.grid, crop.grid), crop.values, atol=0.06)


def test_nbms_alternating_rows_are_undone(data):
    snow = decode(data / "noaa/other/nbm-asnow-prob-thresholds.grib2", Selector(0, 1, 29), templates=[9]).values > 0
    assert (snow[1:] & snow[:-1]).sum() > 0.5 * snow.sum()


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("target_west", [-2, 178])
def test_interpolation_crosses_the_seam_of_a_global_grid(west, target_west):
    world, target = Grid(LatLon(), 181, 360, west % 360, -90, 1, 1), Grid(LatLon(), 9, 41, target_west, 40, 0.1, 0.1)

    def wave(grid):
        lat, lon = grid.latlon()
        return np.sin(np.radians(3 * lon)) + lat / 90

    np.testing.assert_allclose(bilinear(wave(world), world, target), wave(target), atol=1e-3)
    np.testing.assert_allclose(nearest(wave(world), world, target), wave(target), atol=0.04)


def test_points_outside_the_source_are_missing():
    source, target = Grid(LatLon(), 3, 3, 10, 10, 1, 1), Grid(LatLon(), 2, 4, 11, 11, 1, 1)
    for sample in (bilinear, nearest):
        np.testing.assert_array_equal(sample(np.arange(9.0).reshape(3, 3), source, target)[0], [4, 5, np.nan, np.nan])
    assert coverage(source, target) == 0.5


def test_grids_match_within_a_fraction_of_a_cell():
    grid = simulated_grid(40, 48)
    assert grid.matches(replace(grid, x0=grid.x0 + 300))
    assert not grid.matches(replace(grid, x0=grid.x0 + 2000))
    assert not grid.matches(replace(grid, dx=4100))
    assert not grid.matches(replace(grid, nx=47))


def test_cell_size_is_true_distance():
    along_y, along_x = Grid(LatLon(), 3, 3, 0, 59.9, 0.1, 0.1).cell_size_m()
    assert along_y[1, 1] == pytest.approx(11_120, rel=1e-3)
    assert along_x[1, 1] == pytest.approx(5_560, rel=1e-3)
