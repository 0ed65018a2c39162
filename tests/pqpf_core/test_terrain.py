import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from pqpf_core import Grid, InputError, Terrain, read_precipitation, read_terrain
from pqpf_core.grids.projections import LatLon
from tests.support import grib
from trainer.simulator.weather import simulated_grid

GRID = simulated_grid(40, 48)
HEIGHT = np.random.default_rng(0).uniform(0, 3000, GRID.shape).round()


def plane(lat, lon):
    return 200 * (lat - 33) + 100 * (lon % 360 - 248)


def write_netcdf(path, height, lat, lon, **attrs):
    variables = {
        "terrain_height": (("ny", "nx"), height, attrs),
        "lats": (("ny", "nx"), lat),
        "lons": (("ny", "nx"), lon),
    }
    xr.Dataset(variables).to_netcdf(path)
    return path


def test_deviation_is_height_above_the_smoothed_terrain():
    deviation = Terrain.from_height(HEIGHT, GRID).relief[0]
    np.testing.assert_allclose(deviation, HEIGHT - ndimage.gaussian_filter(HEIGHT, 15), atol=1e-3)


def test_slopes_are_in_metres_per_metre_of_true_distance():
    grid = Grid(LatLon(), 141, 141, 10, 59.3, 0.01, 0.01)
    rows, columns = np.indices(grid.shape)
    _, slope_x, slope_y = Terrain.from_height(5.56 * columns - 2.224 * rows, grid).relief[:, 70, 70]
    assert (slope_x, slope_y) == pytest.approx((0.01, -0.002), rel=1e-3)


@pytest.mark.parametrize(
    ("scale", "keys"),
    [(1, {}), (1, {"discipline": 2, "parameterCategory": 0, "parameterNumber": 7}), (9.80665, {"parameterNumber": 4})],
)
def test_terrain_is_recognised_by_any_of_its_numbers(scale, keys):
    aloft = grib.terrain(HEIGHT + 5000, typeOfFirstFixedSurface=100)
    found = read_terrain(grib.blob(aloft, grib.terrain(HEIGHT * scale, **keys)), GRID)
    np.testing.assert_allclose(found.height_m, HEIGHT, atol=0.01)


@pytest.mark.parametrize("turn", [lambda a: a, np.flipud, np.fliplr, np.transpose])
def test_netcdf_on_the_forecast_grid_is_read_in_any_orientation(turn, tmp_path):
    path = write_netcdf(tmp_path / "terrain.nc", *map(turn, (HEIGHT, *GRID.latlon())))
    np.testing.assert_array_equal(read_terrain(path, GRID).height_m, HEIGHT)


@pytest.mark.parametrize("form", ["grib", "axes", "mesh", "feet"])
def test_latitude_longitude_model_is_interpolated(form, tmp_path):
    lat, lon = np.meshgrid(34 + 0.01 * np.arange(350), 249 + 0.01 * np.arange(400), indexing="ij")
    height, path = plane(lat, lon), tmp_path / "terrain"
    if form == "grib":
        path.write_bytes(grib.terrain(height, grib.latlon(lat.shape, 34, 249, 0.01)))
    elif form == "axes":
        xr.Dataset({"elevation": (("lat", "lon"), height[::-1])}, {"lat": lat[::-1, 0], "lon": lon[0] - 360}).to_netcdf(
            path
        )
    else:
        write_netcdf(path, height / (0.3048 if form == "feet" else 1), lat, lon, units="ft" if form == "feet" else "m")
    np.testing.assert_allclose(read_terrain(path, GRID).height_m, plane(*GRID.latlon()), atol=0.05)


def test_sea_is_at_zero_whether_missing_or_deep():
    height = HEIGHT.copy()
    height[0, :3] = np.nan, -4000, -80
    assert read_terrain(grib.blob(grib.terrain(height)), GRID).height_m[0, :3].tolist() == [0, 0, -80]


def test_terrain_of_another_place_is_refused(tmp_path):
    elsewhere = grib.terrain(HEIGHT, grib.LAMBERT | {"latitudeOfFirstGridPoint": 35_500_000})
    with pytest.raises(InputError, match=r"input.grib2: its grid .* covers 6\d"):
        read_terrain(grib.blob(elsewhere), GRID)
    lat, lon = GRID.latlon()
    with pytest.raises(InputError, match=r"terrain.nc: .* neither the forecast's grid"):
        read_terrain(write_netcdf(tmp_path / "terrain.nc", HEIGHT, lat + 0.5, lon), GRID)


def test_real_model_terrain_comes_from_the_forecast_file(data):
    path = data / "noaa/hrrr/crop-sierra/hrrr.t15z.wrfsfcf01.grib2"
    assert read_terrain(path, read_precipitation(path).grid).height_m.mean() == pytest.approx(2300.07, abs=0.01)
