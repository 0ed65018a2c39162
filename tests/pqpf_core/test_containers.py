"""One field gives one result, whichever format it comes in; and what a file leaves unsaid is asked for."""

from dataclasses import replace

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pqpf_core import (
    InputError,
    Selector,
    forecast_reference,
    forecast_xarray,
    read_observation,
    read_precipitation,
    read_terrain,
)
from pqpf_core.config.values import FieldKeys
from pqpf_core.formats import limits
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.inventory import lines_of, parse_inventory
from pqpf_core.formats.selectors import PRECIPITATION, Variable
from pqpf_core.products.product import read_product
from pqpf_core.products.writing.grib import encode_product
from pqpf_core.times import HOUR
from tests.support import grib, pqpf
from tests.support.containers import Domain, write_cf, write_odim, write_wrf
from tests.support.grib import INIT

RAIN, EARLIER, VALID = grib.rain(), 7 * grib.rain(seed=1), INIT + 5 * HOUR
DOMAIN = Domain("lambert", 45, 7)
GRID = read_precipitation(grib.blob(grib.total(RAIN, 4, 5, DOMAIN.grib_keys()))).grid
AS_A_MEAN_RATE = {"standard_name": "precipitation_flux", "cell_methods": "area: mean time: mean"}

domains = st.builds(
    Domain,
    st.sampled_from(["lambert", "polar", "mercator", "latlon"]),
    st.sampled_from([-62, -33, 21, 48.5, 65]),
    st.sampled_from([-120, -0.5, 24, 179.5]),
)
cf_forms = st.fixed_dictionaries(
    {name: st.booleans() for name in ("north_first", "x_first", "in_km", "packed")}
    | {"label": st.sampled_from([0, 0.5, 1])}
)
units = st.sampled_from(
    [
        {"units": "kg m-2"},
        {"units": "kg/m^2"},
        {"units": "m", "per_mm": 0.001},
        {"units": "inches", "per_mm": 1 / 25.4},
        {"units": "kg/(m2 s)", "per_mm": 1 / 3600, **AS_A_MEAN_RATE},
        {"units": "mm/hr", **AS_A_MEAN_RATE},
        {"units": "kg m**-2 s**-1", "per_mm": 1 / 3600, **AS_A_MEAN_RATE},
    ]
)


def selectors(**keys):
    return FieldKeys(**keys).selectors(PRECIPITATION)


def published(hour):
    """The chances and the positions, as ecCodes itself reads them from the product."""
    return grib.read_keys(encode_product(forecast_reference(hour)), "values", "latitudes", "longitudes")


@given(domains, cf_forms, units, st.sampled_from([-1, 10]))
@settings(max_examples=40)
@pytest.mark.long
def test_forecast_as_grib_cf_and_wrf_gives_one_product(tmp_path_factory, domain, form, unit, bucket_mm):
    folder = tmp_path_factory.mktemp("forecast")
    # No amount lies so near a threshold that single precision could move it across.
    rain = np.where(np.isin(RAIN, [0.25, 1, 2.5, 5, 10, 25]), RAIN + 0.01, RAIN)
    as_grib = read_precipitation(grib.blob(grib.total(rain, 4, 5, domain.grib_keys())))
    as_cf = write_cf(folder / "cf.nc", domain, {VALID - HOUR: EARLIER / 7, VALID: rain}, run=INIT, **form, **unit)
    as_wrf = write_wrf(folder / "wrfout", domain, INIT, {4: EARLIER, 5: EARLIER + rain}, bucket_mm=bucket_mm)
    expected = published(as_grib)
    for path in (as_cf, as_wrf):
        hour = read_precipitation(path, lead_hours=5)
        assert (hour.init_time, hour.valid_time, hour.notes) == (INIT, VALID, ())
        np.testing.assert_allclose(hour.values, rain, atol=1e-4)
        np.testing.assert_allclose(hour.grid.locate(*domain.latlon()), np.indices(domain.shape), atol=0.01)
        for ours, theirs in zip(published(hour), expected, strict=True):
            np.testing.assert_array_equal(ours["values"], theirs["values"])
            np.testing.assert_allclose(ours["latitudes"], theirs["latitudes"], atol=1e-4)
            np.testing.assert_allclose(np.sin(np.radians(ours["longitudes"] - theirs["longitudes"])), 0, atol=1e-5)


@pytest.mark.long
@given(domains, cf_forms, units, st.sampled_from([0, 0.5]))
@settings(max_examples=40)
def test_observation_as_grib_cf_and_odim_gives_one_score(tmp_path_factory, domain, form, unit, corner_offset):
    folder, seen = tmp_path_factory.mktemp("observed"), np.where(EARLIER > 70, np.nan, RAIN)
    forecast = read_precipitation(grib.blob(grib.total(EARLIER / 7, 4, 5, domain.grib_keys())))
    chance, scores = forecast_reference(forecast, thresholds_mm=[1]).probabilities[0], set()
    # In degrees ODIM states no spacing, so only the standard's corners can be placed.
    corner_offset = 0.5 if domain.kind == "latlon" else corner_offset
    for file in (
        grib.blob(grib.total(seen, 4, 5, domain.grib_keys())),
        write_cf(folder / "cf.nc", domain, {VALID: seen, VALID + HOUR: EARLIER / 7}, **form, **unit),
        write_odim(folder / "odim.h5", domain, VALID, seen, corner_offset=corner_offset),
    ):
        hour = read_observation(file, forecast.grid, valid_time=VALID)
        np.testing.assert_allclose(hour.values, seen, atol=1e-4)
        scores.add(np.nanmean(np.where(np.isnan(hour.values), np.nan, (chance - hour.reaches(1)) ** 2)))
    assert len(scores) == 1


def test_projection_that_grib_lacks_serves_as_an_observation_but_not_for_a_product(tmp_path):
    radar = Domain("equal area", 44.5, 6.5, (300, 300), 1000)
    latitudes = (radar.latlon()[0] - 44).round(2)
    for path in (
        write_odim(tmp_path / "odim.h5", radar, VALID, latitudes),
        write_cf(tmp_path / "cf.nc", radar, {VALID: latitudes}, run=INIT),
    ):
        np.testing.assert_allclose(read_observation(path, GRID).values, GRID.latlon()[0] - 44, atol=0.011)
    with pytest.raises(InputError, match="a projection that products cannot be written in"):
        read_precipitation(path)


@pytest.mark.parametrize(
    ("written", "asked", "answer"),
    [
        ({"length": None}, "`accumulation`", {"accumulation": "hour"}),
        ({"units": "furlongs", "per_mm": 2}, "in 'furlongs'.*`scale`", {"scale": 0.5}),
        ({"units": None}, "without units.*`scale`", {"scale": 1}),
        ({"standard_name": None}, "it holds rain; name a `variable`", {"variable": "rain"}),
        ({"units": "mm/h", "cell_methods": "time: point", "length": None}, "an instant", {"accumulation": "hour"}),
    ],
)
def test_what_netcdf_leaves_unsaid_is_asked_for_and_the_answer_gives_the_hour(written, asked, answer, tmp_path):
    path = write_cf(tmp_path / "cf.nc", DOMAIN, {VALID: RAIN}, run=INIT, **written)
    for read in (read_precipitation, lambda file, **options: read_observation(file, GRID, **options)):
        with pytest.raises(InputError, match=asked):
            read(path)
        np.testing.assert_allclose(read(path, selectors=selectors(**answer)).values, RAIN, atol=1e-5)


def test_totals_since_the_start_are_differenced_and_hours_that_are_taken_for_them_refused(tmp_path):
    options = {"lead_hours": 5, "selectors": selectors(accumulation="run")}
    path = write_cf(tmp_path / "cf.nc", DOMAIN, {VALID - HOUR: EARLIER, VALID: EARLIER + RAIN}, run=INIT, length=None)
    np.testing.assert_allclose(read_precipitation(path, **options).values, RAIN, atol=1e-4)
    write_cf(path, DOMAIN, {VALID - HOUR: EARLIER, VALID: RAIN}, run=INIT, length=None)
    with pytest.raises(InputError, match="smaller total than the lead before"):
        read_precipitation(path, **options)


@pytest.mark.long
def test_command_takes_the_run_the_field_the_scale_and_the_period(tmp_path):
    path = write_cf(tmp_path / "cf.nc", DOMAIN, {VALID: RAIN}, per_mm=10, standard_name=None, units=None, length=None)
    command = ["forecast", "--precipitation", path, "--out", tmp_path / "out.grib2"]
    for option in (("--field", "rain"), ("--scale", 0.1), ("--accumulation", "hour"), ("--run", f"{INIT:%Y-%m-%dT%H}")):
        assert f"(for this command: {option[0]})" in pqpf(*command, succeeds=False).stderr
        command += option
    pqpf(*command)
    expected = forecast_reference(read_precipitation(grib.blob(grib.total(RAIN, 4, 5, DOMAIN.grib_keys()))))
    np.testing.assert_allclose(read_product(tmp_path / "out.grib2").probabilities, expected.probabilities, atol=1e-4)


def test_observations_that_are_not_one_hours_amount_are_refused(tmp_path):
    mean_rate = {"parameterNumber": 52, "typeOfStatisticalProcessing": 0}
    for file, cause in (
        (grib.blob(grib.total(RAIN, 0, 6, **mean_rate)), "a mean or other statistic over 6 hours"),
        (grib.blob(grib.total(RAIN, 4, 5, **mean_rate)), "a mean or other statistic over 1 hour.*`scale`"),
        (grib.blob(grib.total(1000 * RAIN, 4, 5)), "its unit is probably not"),
        (write_cf(tmp_path / "a.nc", DOMAIN, {VALID: RAIN}, length=6 * HOUR), "a total over 6 hours"),
        (write_cf(tmp_path / "b.nc", DOMAIN, {VALID: RAIN}, cell_methods="time: maximum"), "other statistic"),
        (write_cf(tmp_path / "c.nc", DOMAIN, {VALID: RAIN, VALID + HOUR: RAIN}), "several hours"),
        (write_odim(tmp_path / "a.h5", DOMAIN, VALID, RAIN, length=HOUR / 4), "a total over 0.25 hours"),
        (write_odim(tmp_path / "b.h5", DOMAIN, VALID, RAIN, quantity="RATE"), "it holds RATE"),
        (write_odim(tmp_path / "c.h5", DOMAIN, VALID, RAIN, nodata=0.0), "dry cannot be told from unseen"),
    ):
        with pytest.raises(InputError, match=cause):
            read_observation(file, GRID)


def test_grid_mapping_that_contradicts_the_files_positions_is_refused(tmp_path):
    path = write_cf(tmp_path / "cf.nc", DOMAIN, {VALID: RAIN}, run=INIT, north_first=True)
    with netCDF4.Dataset(path, "a") as file:
        for name, values in zip(("lat", "lon"), DOMAIN.latlon(), strict=True):
            file.createVariable(name, "f4", ("y", "x"))[:] = values[::-1]
    assert read_precipitation(path).grid.matches(GRID)
    with netCDF4.Dataset(path, "a") as file:
        file["crs"].longitude_of_central_meridian += 1
    with pytest.raises(InputError, match="disagree by"):
        read_precipitation(path)


def remapped(path, x, y, units="m", **mapping):
    write_cf(path, DOMAIN, {VALID: RAIN}, run=INIT)
    with netCDF4.Dataset(path, "a") as file:
        for name in file["crs"].ncattrs():
            file["crs"].delncattr(name)
        file["crs"].setncatts(mapping)
        for name, first in (("x", x), ("y", y)):
            file[name][:] = first + (4 if units == "km" else 4000) * np.arange(file[name].size)
            file[name].units = units
    return path


def test_grid_mapping_means_what_cf_says_where_pyproj_reads_it_otherwise(tmp_path):
    cone = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": 25, "earth_radius": 6371229}
    cone |= {"latitude_of_projection_origin": 40, "longitude_of_central_meridian": -96}
    for path in (
        remapped(tmp_path / "one parallel.nc", 0, 0, "Meter", **cone),
        remapped(tmp_path / "km.nc", 400, 300, "km", **cone, false_easting=400, false_northing=300),
    ):
        assert read_precipitation(path).grid.position(0, 0) == pytest.approx((40, -96))


@pytest.mark.long
def test_shape_of_the_earth_is_not_guessed_where_it_matters(tmp_path):
    polar = {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": 90}
    polar |= {"standard_parallel": 60, "straight_vertical_longitude_from_pole": 10}
    with pytest.raises(InputError, match=r"states no shape of the Earth.*add earth_radius"):
        read_precipitation(remapped(tmp_path / "cf.nc", 0, -4.5e6, **polar))
    sphere = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370000"
    lon, lat = pyproj.Proj(sphere)(*np.meshgrid(4000 * np.arange(48), 4000 * np.arange(40) - 4.5e6), inverse=True)
    with netCDF4.Dataset(tmp_path / "cf.nc", "a") as file:
        file.createVariable("lat", "f8", ("y", "x"))[:], file.createVariable("lon", "f8", ("y", "x"))[:] = lat, lon
    for path in (tmp_path / "cf.nc", remapped(tmp_path / "text.nc", 0, -4.5e6, **polar, proj4=sphere)):
        assert read_precipitation(path).grid.position(0, 0) == pytest.approx((lat[0, 0], 10))


def test_run_that_only_the_lead_states_must_agree_with_the_name(tmp_path):
    with netCDF4.Dataset(path := write_cf(tmp_path / "cf.nc", DOMAIN, {VALID: RAIN}), "a") as file:
        lead = file.createVariable("forecast_period", "i4", ["time"])
        lead.units, lead[:] = "seconds", 5 * 3600
    assert read_precipitation(path).init_time == INIT
    with pytest.raises(InputError, match="neither can be trusted"):
        read_precipitation(path, init_time=INIT + 4 * HOUR, lead_hours=1)
    with xr.open_dataset(path, decode_coords="all", decode_timedelta=True) as dataset:
        result = forecast_xarray(dataset.set_coords("forecast_period").rain)
    assert result.init_time == np.datetime64(INIT.replace(tzinfo=None))


def test_five_minute_amounts_cannot_be_declared_hours(tmp_path):
    path = write_cf(tmp_path / "cf.nc", DOMAIN, {VALID + n * HOUR / 12: RAIN for n in range(3)}, length=None)
    with pytest.raises(InputError, match="a map every 5 min"):
        read_observation(path, GRID, valid_time=VALID, selectors=selectors(accumulation="hour"))


@pytest.mark.parametrize("days_before", [0, 3])
def test_rain_that_a_wrf_run_starts_with_is_not_in_its_first_hour(days_before, tmp_path):
    with netCDF4.Dataset(
        path := write_wrf(tmp_path / "wrfout", DOMAIN, INIT, {0: EARLIER, 1: EARLIER + RAIN}), "a"
    ) as file:
        file.START_DATE = file.SIMULATION_START_DATE
        file.SIMULATION_START_DATE = f"{INIT - 24 * days_before * HOUR:%Y-%m-%d_%H:%M:%S}"
    np.testing.assert_allclose(read_precipitation(path, init_time=INIT, lead_hours=1).values, RAIN, atol=1e-4)


def test_wrf_time_that_is_late_by_seconds_counts_and_one_that_is_not_written_yet_does_not(tmp_path):
    with netCDF4.Dataset(
        path := write_wrf(tmp_path / "wrfout", DOMAIN, INIT, {1 + 12 / 3600: RAIN, 2: RAIN}), "a"
    ) as file:
        file["XLAT"][1] = file["XLONG"][1] = 0
    assert read_precipitation(path).lead_hours == 1


def test_wrf_files_of_one_time_are_differenced_unless_the_nest_has_moved(tmp_path):
    path = write_wrf(tmp_path / "five", DOMAIN, INIT, {5: EARLIER + RAIN}, height_m=100 * RAIN, form="NETCDF4")
    previous = write_wrf(tmp_path / "four", DOMAIN, INIT, {4: EARLIER})
    np.testing.assert_allclose(read_precipitation(path, previous=previous).values, RAIN, atol=1e-4)
    np.testing.assert_allclose(read_terrain(path, GRID).height_m, 100 * RAIN, atol=1e-3)
    with pytest.raises(InputError, match="moving nest"):
        read_precipitation(path, previous=write_wrf(previous, replace(DOMAIN, lon=7.2), INIT, {4: EARLIER}))
    with pytest.raises(
        InputError, match=r"four: holds run .* \+3 h, but the total needed before .*five is run .* \+4 h"
    ):
        read_precipitation(path, previous=write_wrf(previous, DOMAIN, INIT, {3: EARLIER}))


def test_wrf_with_buckets_but_without_their_counters_is_refused(tmp_path):
    with netCDF4.Dataset(path := write_wrf(tmp_path / "wrfout", DOMAIN, INIT, {1: RAIN}), "a") as file:
        file.BUCKET_MM = 100.0
    with pytest.raises(InputError, match="lacks I_RAINC and I_RAINNC"):
        read_precipitation(path)


def test_files_that_are_cut_short_or_too_large_are_refused_in_every_format(tmp_path, monkeypatch):
    paths = (
        write_cf(tmp_path / "cf.nc", DOMAIN, {INIT + HOUR: RAIN}),
        write_wrf(tmp_path / "wrfout", DOMAIN, INIT, {1: RAIN}),
        write_odim(tmp_path / "odim.h5", DOMAIN, VALID, RAIN),
    )
    for path in paths:
        with pytest.raises(InputError, match="cut-short"):
            read_observation(Blob("part", path.read_bytes()[:-2000]), GRID)
    monkeypatch.setattr(limits, "MAX_GRID_POINTS", RAIN.size - 1)
    for path in paths:
        with pytest.raises(InputError, match="1,920 grid points, over the limit"):
            read_observation(path, GRID)


def test_any_sum_can_be_configured_and_is_never_taken_in_part():
    rain, snow = (grib.total(RAIN * share, parameterNumber=n) for share, n in ((0.25, 65), (0.75, 66)))
    with pytest.raises(InputError, match=r"it holds 0/1/65 on level type 1, 0/1/66.*`field`"):
        read_precipitation(grib.blob(rain, snow))
    wanted = selectors(sum=[{"discipline": 0, "category": 1, "number": number} for number in (65, 66)])
    np.testing.assert_allclose(read_precipitation(grib.blob(snow, rain), selectors=wanted).values, RAIN, atol=1e-4)
    with pytest.raises(InputError, match="has no precipitation"):
        read_precipitation(grib.blob(rain), selectors=wanted)


def test_only_a_height_of_0_m_is_the_surface():
    def above_ground(metres):
        level = {"typeOfFirstFixedSurface": 103, "scaleFactorOfFirstFixedSurface": 0}
        return grib.blob(grib.total(RAIN, **level, scaledValueOfFirstFixedSurface=metres))

    assert read_precipitation(above_ground(0)).lead_hours == 12
    with pytest.raises(InputError, match="has no precipitation"):
        read_precipitation(above_ground(500))


def test_probabilities_in_an_inventory_are_no_amounts():
    kinds = ("prob >0.254:prob fcst 0/7", "10% level", "", "ENS=low-res ctl")
    text = "".join(f"{n}:{n}00:d=2025060106:APCP:surface:4-5 hour acc fcst:{kind}\n" for n, kind in enumerate(kinds, 1))
    assert [line.start for line in lines_of(parse_inventory(text.encode()), Selector(0, 1, 8, 1))] == [300, 400]


def test_released_field_settings_still_name_the_same_caches():
    keys = FieldKeys(discipline=0, category=1, number=8)
    assert repr(keys) == "FieldKeys(discipline=0, category=1, number=8, level_type=None, centre=None, scale=1.0)"
    assert repr(keys.model_copy(update={"accumulation": "hour"})) != repr(keys)
    assert selectors(variable="tp", scale=1) == [Variable("tp", 1)]


def test_xarray_takes_wrfs_and_cfs_names(tmp_path):
    expected = forecast_reference(read_precipitation(grib.blob(grib.total(RAIN, 4, 5, DOMAIN.grib_keys()))))
    as_cf = write_cf(tmp_path / "cf.nc", DOMAIN, {VALID: RAIN}, run=INIT, in_km=True, units="m", per_mm=0.001)
    with xr.open_dataset(as_cf, decode_coords="all") as cf:
        from_cf = forecast_xarray(cf.rename(run="forecast_reference_time").set_coords("forecast_reference_time").rain)
    with xr.open_dataset(write_wrf(tmp_path / "wrfout", DOMAIN, INIT, {5: RAIN})) as wrf:
        wrf = wrf.set_coords(["XLAT", "XLONG"])
        from_wrf = forecast_xarray(wrf.RAINC + wrf.RAINNC, init_time=INIT, lead_hours=5)
    for result in (from_cf, from_wrf):
        assert result.valid_time == np.datetime64(VALID.replace(tzinfo=None))
        np.testing.assert_allclose(result.probability.squeeze(), 100 * expected.probabilities, atol=0.01)
