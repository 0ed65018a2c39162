"""The values and the places of other producers' NetCDF files, and the limits on their size."""

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

from pqpf_core import InputError, forecast_xarray, read_humidity, read_observation, read_precipitation, read_terrain
from pqpf_core.config.values import FieldKeys
from pqpf_core.formats.selectors import TERRAIN, Variable
from pqpf_core.inputs.observations import read_quality
from pqpf_core.times import HOUR
from tests.support import grib
from tests.support.containers import AMOUNT, Domain, write_cf, write_plain, write_wrf
from tests.support.grib import INIT

DOMAIN, RAIN = Domain("latlon", 45, 7), grib.rain()
HEIGHT = (100 * RAIN).round()
THE_HOUR = {
    "time": (("time",), [1.0], {"units": "hours since 2025-06-01 06:00", "bounds": "bounds"}),
    "bounds": (("time", "nv"), [[0.0, 1.0]], {}),
}


def grid_of(domain):
    return read_precipitation(grib.blob(grib.total(RAIN, grid=domain.grib_keys()))).grid


GRID = grid_of(DOMAIN)


def packed_rain(path, packed, **attributes):
    rain = (("time", "lat", "lon"), packed[None], AMOUNT | {"scale_factor": np.float32(0.01)} | attributes)
    return read_observation(write_plain(path, DOMAIN, THE_HOUR | {"rain": rain}), GRID).values


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.float32([0, 250])},
        {"valid_min": 0.0, "valid_max": 250.0},
        {"valid_range": np.int16([0, 25000])},
        {"valid_range": np.float32([0, 25000])},
        {"valid_min": 0.0, "valid_max": np.int16(25000)},
    ],
)
def test_valid_range_in_either_units_keeps_heavy_rain_and_masks_the_rest(limits, tmp_path):
    packed, expected = np.rint(100 * RAIN).astype("i2"), RAIN.copy()
    packed[0, :5], expected[0, :5] = (-200, 26000, 32767, 77, 12000), (np.nan, np.nan, np.nan, np.nan, 120)
    expected[packed == 77] = np.nan
    values = packed_rain(tmp_path / "a.nc", packed, missing_value=np.int16(77), **limits)
    np.testing.assert_allclose(values, expected, atol=1e-4)


def test_flag_beyond_a_floating_point_range_of_packed_values_is_not_rain(tmp_path):
    packed = np.full(DOMAIN.shape, 100, "u1")
    packed[0, 0] = 252
    values = packed_rain(tmp_path / "a.nc", packed, valid_range=np.float32([0, 250]))
    assert np.isnan(values[0, 0])
    assert np.nanmax(values) == pytest.approx(1)


def test_whole_number_range_that_would_hide_ordinary_rain_is_refused(tmp_path):
    with pytest.raises(InputError, match="rain:valid_range or valid_max would hide all over 5"):
        packed_rain(tmp_path / "a.nc", np.rint(100 * RAIN).astype("i2"), valid_range=np.int16([0, 500]))


@pytest.mark.parametrize("has_time", [False, True])
@pytest.mark.parametrize(
    ("name", "about", "per_metre", "field"),
    [
        ("anything", {"standard_name": "surface_altitude", "units": "m"}, 1, None),
        ("fis", {"standard_name": "surface_geopotential"}, 9.80665, None),
        ("dem", {"units": "Meters above sea level"}, 1, {"variable": "dem"}),
        ("dem", {"units": "fathoms"}, 0.5, {"variable": "dem", "scale": 2}),
        *(("z", {"units": units}, 9.80665, None) for units in ("m^2/s^2", "m2/s2", "m**2 s**-2", "J kg-1", "m² s⁻²")),
        *(("hgt", {"units": units}, 1, None) for units in ("gpm", "meters MSL", "metre")),
        ("orog", {"units": "Kilometers"}, 0.001, None),
    ],
)
def test_terrain_by_any_name_in_any_known_unit(name, about, per_metre, field, has_time, tmp_path):
    height = (("time", "lat", "lon"), [HEIGHT * per_metre] * 2) if has_time else (("lat", "lon"), HEIGHT * per_metre)
    path = write_plain(tmp_path / "a.nc", DOMAIN, {"height": ((), 2.0, {}), name: (*height, about)})
    selectors = FieldKeys(**field).selectors(TERRAIN) if field else TERRAIN
    np.testing.assert_allclose(read_terrain(path, GRID, selectors=selectors).height_m, HEIGHT, atol=0.01)


def test_wrf_terrain_needs_no_time_axis(tmp_path):
    with xr.open_dataset(write_wrf(tmp_path / "a", DOMAIN, INIT, {0: RAIN}, height_m=HEIGHT), decode_cf=False) as file:
        file.assign({name: file[name][0] for name in ("XLAT", "XLONG", "HGT")}).to_netcdf(tmp_path / "b")
    np.testing.assert_allclose(read_terrain(tmp_path / "b", GRID).height_m, HEIGHT, atol=0.01)


def test_terrain_on_a_wider_projected_grid_is_read_by_its_mapping(tmp_path):
    wider = Domain("lambert", 44, 6, (120, 120))
    height = 100 * (wider.latlon()[0] - 44)
    path = write_cf(tmp_path / "a.nc", wider, {INIT: height}, standard_name="surface_altitude", units="m")
    np.testing.assert_allclose(read_terrain(path, GRID).height_m, 100 * (GRID.latlon()[0] - 44), atol=0.1)


def test_advice_names_the_key_of_the_input_that_is_at_fault(tmp_path):
    def file(name, **about):
        return write_plain(tmp_path / "a.nc", DOMAIN, THE_HOUR | {name: (("time", "lat", "lon"), [RAIN], about)})

    with pytest.raises(InputError, match="has z in 'furlongs'; give `terrain_field` a `scale`"):
        read_terrain(file("z", units="furlongs"), GRID)
    with pytest.raises(InputError, match="it holds dem; name a `variable` in the configuration's `terrain_field`"):
        read_terrain(file("dem"), GRID)
    with pytest.raises(InputError, match="give `quality_field` a `scale`"):
        read_quality(file("qi", units="1"), GRID, selectors=[Variable("qi")])
    with pytest.raises(InputError, match="`terrain_field`"):
        read_terrain(grib.blob(grib.total(RAIN)), GRID)
    with pytest.raises(InputError, match=r"`humidity\.field`"):
        read_humidity(grib.blob(grib.total(RAIN)), INIT)


def test_grid_mapping_that_is_only_among_the_coordinates_places_the_map(tmp_path):
    domain = Domain("lambert", 45, 7)
    path = write_cf(tmp_path / "a.nc", domain, {INIT + HOUR: RAIN}, run=INIT, grid_mapping=None, coordinates="crs")
    assert read_precipitation(path).grid.matches(grid_of(domain))


@pytest.mark.parametrize("has_mapping", [False, True])
@pytest.mark.parametrize(("west", "lowest"), [(-0.5, 0), (179.06, -180)])
def test_longitudes_that_were_sorted_across_their_seam_are_joined_again(west, lowest, has_mapping, tmp_path):
    domain = Domain("latlon", 45, west)
    lon = (domain.axes[0] - lowest) % 360 + lowest
    order, about = lon.argsort(), AMOUNT | ({"grid_mapping": "crs"} if has_mapping else {})
    variables = {
        "lon": (("lon",), lon[order], {"units": "degrees_east"}),
        "crs": ((), 0, pyproj.CRS(4326).to_cf()),
        "rain": (("time", "lat", "lon"), [RAIN[:, order]], about),
    }
    path = write_plain(tmp_path / "a.nc", domain, THE_HOUR | variables)
    hour = read_precipitation(path, init_time=INIT)
    assert hour.grid.matches(grid_of(domain))
    np.testing.assert_allclose(hour.values, RAIN, atol=1e-5)
    with xr.open_dataset(path) as file:
        as_sorted, joined = (
            forecast_xarray(rain, init_time=INIT, lead_hours=1) for rain in (file.rain, file.rain[..., order.argsort()])
        )
    xr.testing.assert_allclose(as_sorted, joined.isel(lon=order))


@pytest.mark.parametrize(
    ("sizes", "chunks", "cause"),
    [
        ((1, 90_000_000, 40), (1, 500, 40), "3,600,000,000 grid points, over the limit"),
        ((1, 40_000_000, 2), (1, 500, 2), "40,000,000 points along one axis, over the limit"),
        ((10**9, 40, 48), (1, 40, 48), "times, over the limit"),
        ((400_000, 40, 48), (400_000, 40, 48), "chunks of 3,072,000,000 bytes, over the limit"),
    ],
)
def test_tiny_file_that_claims_a_vast_variable_is_refused_unread(sizes, chunks, cause, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        for name, size in zip(("time", "lat", "lon"), sizes, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "f8", [name], chunksizes=[1])
        file["time"].units = "hours since 2025-06-01"
        file.createVariable("rain", "f4", ("time", "lat", "lon"), chunksizes=chunks).setncatts(AMOUNT)
    with pytest.raises(InputError, match=cause):
        read_precipitation(path)
