"""Other producers' real files, and the small files that an earlier release got wrong."""

import numpy as np
import pytest

from pqpf_core import Field, InputError, Selector, forecast_reference, read_observation, read_precipitation
from pqpf_core.formats.blob import unpack
from pqpf_core.formats.finding import find_maps
from pqpf_core.formats.selectors import FORECAST_AMOUNT, OBSERVATIONS, OBSERVED_AMOUNT, Variable
from pqpf_core.inputs.terrain import read_elevation
from pqpf_core.products.product import read_product
from pqpf_core.products.writing.grib import encode_product
from pqpf_core.times import HOUR
from tests.support import gdal, grib, pqpf, require


@pytest.fixture
def faults(data):
    require((folder := data.parent / "faults/inputs").is_dir(), f"the files with faults are not at {folder}")
    return folder


def only_map(path, selectors=OBSERVATIONS):
    (found,) = find_maps(unpack(path), selectors, FORECAST_AMOUNT).maps
    return found.decode()


def on_its_own_grid(path, selectors=OBSERVATIONS):
    return read_observation(path, only_map(path, selectors).grid, selectors=selectors)


def wettest_place(field):
    return field.grid.position(*np.unravel_index(np.nanargmax(field.values), field.grid.shape))


def test_belgian_radar(data):
    hour = on_its_own_grid(data / "other/belgium.comp.hdf")
    assert f"{hour.valid_time:%Y-%m-%dT%H}" == "2019-06-06T00"
    found = np.nanmean(hour.values), np.isnan(hour.values).mean(), np.nanmax(hour.values)
    assert found == pytest.approx((1.93874, 0.274, 23.0155), abs=5e-4)
    assert wettest_place(hour) == pytest.approx((52.461, 4.994), abs=0.002)


def test_river_forecast_centres_analysis(data):
    hour = on_its_own_grid(data / "other/abrfc_qpe_01hr_2025102413Z.nc.gz")
    assert f"{hour.valid_time:%Y-%m-%dT%H}" == "2025-10-24T13"
    assert (np.nanmean(hour.values), np.nanmax(hour.values)) == pytest.approx((0.43475, 27.31), abs=5e-5)
    # The file's own attributes give this corner, which lies within a cell of its first point.
    assert hour.grid.locate(33.60336, -106.4556) == pytest.approx((0, 0), abs=1)


def test_netcdf_from_wgrib2_states_no_period_so_the_configuration_must(data):
    path = data / "other/AORC_APCP_MARFC_1984010100.nc4"
    with pytest.raises(InputError, match=r"period that is not stated.*`accumulation`"):
        on_its_own_grid(path)
    hour = on_its_own_grid(path, [Variable(accumulation="hour")])
    assert (np.nanmax(hour.values), np.isnan(hour.values).mean()) == pytest.approx((0, 0.123), abs=5e-4)
    assert hour.grid.position(0, 0) == pytest.approx((36.266016, -80.968628), abs=1e-3)


def test_german_radar_holds_eleven_days_in_one_file(data):
    maps = find_maps(unpack(data / "radolan2018/hourly.nc"), OBSERVATIONS, OBSERVED_AMOUNT).maps
    values = np.array([each.decode().values for each in maps])
    assert [f"{maps[n].valid_time:%m-%dT%H}" for n in (0, -1)] == ["05-10T01", "05-21T00"]
    assert (np.nanmean(values), np.isnan(values).mean()) == pytest.approx((0.19736, 0.0254), abs=5e-5)


def test_moving_nest_is_refused_as_precipitation_and_as_terrain(data):
    for read in (lambda path: read_precipitation(path, lead_hours=15), read_elevation):
        with pytest.raises(InputError, match="moving nest"):
            read(data / "other/wrfout_moving_nest.nc")


def test_wrfs_terrain_file(data):
    elevation = read_elevation(data / "other/geo_em_d01_polarstereo.nc")
    assert (elevation.place.dx, *elevation.height_m[0, :2]) == pytest.approx((30_000, 828.69525, 735.199))
    assert elevation.place.position(0, 0) == pytest.approx((43.432793, -101.360275), abs=1e-3)
    assert elevation.place.position(198, 198) == pytest.approx((60.5723, 47.69362), abs=1e-3)


def test_finnish_run_in_one_file_at_0_m_above_ground(data):
    path = data / "other/fmi_whole_run.grib2"
    means = [np.nanmean(read_precipitation(path, lead_hours=lead).values) for lead in (1, 2)]
    assert means == pytest.approx([0.1060, 0.1521], abs=5e-5)


def test_rates_and_other_quantities_are_no_amounts(data):
    grid = only_map(data / "other/fmi_radar_rate.grib2").grid
    for path, selectors, cause in (
        ("other/fmi_radar_rate.grib2", OBSERVATIONS, "for an instant"),
        ("noaa/mrms/PrecipRate_00.00_20210706-000000.grib2", [Selector(209, 6, 1)], "for an instant"),
        ("other/aqm.t12z.ave_1hr_o3-HI-mercator.grib2", OBSERVATIONS, "it holds 0/14/193.*`field`"),
        ("other/meteofrance.arome-TCDC.grib2", OBSERVATIONS, "it holds 0/6/1.*`field`"),
    ):
        with pytest.raises(InputError, match=cause):
            read_observation(data / path, grid, selectors=selectors)


def test_hawaiis_mercator_grid_is_read_and_written(data, tmp_path):
    path = data / "other/aqm.t12z.ave_1hr_o3-HI-mercator.grib2"
    ozone = only_map(path, [Selector(0, 14, 193)])
    assert ozone.grid.locate(23.088, 206.131) == pytest.approx((224, 320), abs=0.1)
    (product := tmp_path / "product.grib2").write_bytes(encode_product(forecast_reference(ozone, thresholds_mm=[25])))
    assert read_product(product).grid.matches(ozone.grid)
    ours, theirs = (grib.read_keys(file.read_bytes(), "latitudes", "longitudes")[0] for file in (product, path))
    for axis in ours:
        np.testing.assert_allclose(ours[axis], theirs[axis], atol=1e-3)
    lat, lon = ozone.grid.position(100, 150)
    found = gdal("gdallocationinfo", "-valonly", "-wgs84", product, lon, lat)
    assert float(found) == pytest.approx(100 * read_product(product).probabilities[0, 100, 150], abs=0.01)


def test_rain_at_every_point_of_aromes_domain_is_certain_right_up_to_its_mask(data):
    cloud = only_map(data / "other/meteofrance.arome-TCDC.grib2", [Selector(0, 6, 1)])
    assert np.isnan(cloud.values).mean() == pytest.approx(0.172, abs=5e-4)
    rain = Field(0 * cloud.values + 3, cloud.grid, cloud.init_time, cloud.init_time + HOUR)
    assert np.nanmin(forecast_reference(rain, thresholds_mm=[1]).probabilities) > 0.9999


def test_lambert_in_harmonies_template_gives_the_product_of_the_usual_one(faults):
    harmonie = read_precipitation(faults / "lambert_3.33.grib2")
    angles = {"latitudeOfFirstGridPoint": 54.5, "longitudeOfFirstGridPoint": 8, "LoV": 9, "Dx": 2, "Dy": 2}
    angles |= dict.fromkeys(("LaD", "Latin1", "Latin2"), 55.5)
    grid = grib.LAMBERT | {key: round(value * 1e6) for key, value in angles.items()}
    usual = read_precipitation(grib.blob(grib.total(harmonie.values, 0, 1, grid, init=harmonie.init_time)))
    assert encode_product(forecast_reference(harmonie)) == encode_product(forecast_reference(usual))


def test_rain_snow_and_graupel_are_added_up(faults):
    values = read_precipitation(faults / "rain_snow_graupel.grib2").values
    np.testing.assert_allclose(values, read_precipitation(faults / "lambert_3.33.grib2").values, atol=1e-5)


def test_hour_beside_a_broken_message_is_read_with_a_warning(faults):
    hour = read_precipitation(faults / "hour_beside_broken_window.grib2")
    assert (hour.lead_hours, hour.values.max()) == (5, 2)
    assert "passed over a message that has a time that cannot be used" in hour.notes[0]


@pytest.mark.long
def test_millimetres_labelled_as_metres_give_no_product_until_a_scale_is_given(faults, tmp_path):
    command = "forecast", "--precipitation", faults / "mm_labelled_metres.grib2", "--out", tmp_path / "out.grib2"
    said = pqpf(*command, succeeds=False).stderr
    assert "its unit is probably not" in said
    assert "`scale`" in said
    assert not (tmp_path / "out.grib2").exists()
    pqpf(*command, "--scale", 1)
    assert 0.01 < np.nanmean(read_product(tmp_path / "out.grib2").probabilities[1]) < 0.5


@pytest.mark.parametrize("accumulation", [None, "hour"])
def test_twelve_hours_are_no_observed_hour_whatever_the_configuration_says(faults, accumulation):
    with pytest.raises(InputError, match="a total over 12 hours"):
        on_its_own_grid(faults / "observed_12h_process_unstated.grib2", [Selector(0, 1, 8, accumulation=accumulation)])
