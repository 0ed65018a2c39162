import gzip
from datetime import UTC, datetime

import numpy as np
import pytest

from pqpf_core import Grid, InputError, Selector, read_observation
from pqpf_core.grids.projections import LatLon
from pqpf_core.inputs.observations import read_quality
from tests.support import grib
from trainer.simulator.weather import simulated_grid

PLAINS = Grid(LatLon(), 200, 400, 255.005, 32.005, 0.05, 0.05)
NAME = "MRMS_MultiSensor_QPE_01H_Pass2_00.00_20220809-150000.grib2.gz"


def test_mrms_is_matched_by_number_and_valid_at_its_reference_time(data):
    field = read_observation(data / "noaa/mrms" / NAME, PLAINS)
    assert field.valid_time == datetime(2022, 8, 9, 15, tzinfo=UTC)
    (raw,) = grib.read_keys(gzip.decompress((data / "noaa/mrms" / NAME).read_bytes()), "values")
    expected = raw["values"].reshape(3500, 7000)[::-1][1200:2200:5, 2500:4500:5]
    assert expected.max() > 10
    np.testing.assert_allclose(field.values, expected, atol=1e-5)


def test_caribbean_file_under_the_conus_name_gives_missing_values_and_a_warning(data):
    field = read_observation(data / "noaa/mrms/caribbean" / NAME, PLAINS)
    assert np.isnan(field.values).all()
    assert "covers 0% of the domain" in field.notes[0]


def test_no_coverage_is_missing_and_never_dry(data):
    mrms = Grid(LatLon(), 350, 700, 230.055, 20.055, 0.1, 0.1)
    path = data / "noaa/mrms/RadarOnly_QPE_01H_00.00_20210706-000000.grib2"
    values = read_observation(path, mrms, selectors=[Selector(209, 6, 2)]).values
    assert np.isnan(values).mean() == pytest.approx(0.3749, abs=0.002)
    assert np.nanmin(values) == 0


def test_stage_iv_is_valid_at_the_end_of_its_hour(data):
    path, end = data / "noaa/stage4/st4_conus.2022081004.01h.grb2", datetime(2022, 8, 10, 4, tzinfo=UTC)
    assert np.nanmax(read_observation(path, PLAINS, valid_time=end).values) > 5
    with pytest.raises(InputError, match="named for 2022-08-10T03:00Z but holds 2022-08-10T04:00Z"):
        read_observation(path, PLAINS, valid_time=end.replace(hour=3))


def test_six_hourly_analysis_is_refused_as_an_hour(data):
    with pytest.raises(InputError, match="total over 6 hours"):
        read_observation(data / "noaa/stage4/st4_conus.2022080718.06h.grb2", PLAINS)


def test_quality_index_runs_from_0_to_1_also_when_stored_in_percent():
    keys = {"discipline": 209, "parameterCategory": 8, "parameterNumber": 10}

    def read(*values):
        message = grib.message(np.resize(values, (40, 48)), **keys)
        return read_quality(grib.blob(message), simulated_grid(40, 48)).values[0, : len(values)]

    for stored in ((0.8, 0.01, -1), (80, 1, -1)):
        np.testing.assert_allclose(read(*stored), [0.8, 0.01, np.nan], atol=1e-5)
    with pytest.raises(InputError, match="quality index of 255"):
        read(255, 0)
