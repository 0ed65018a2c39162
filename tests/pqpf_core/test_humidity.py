import gzip
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

from pqpf_core import InputError, read_humidity
from pqpf_core.errors import IncompleteInputError
from pqpf_core.inputs.cycles import humidity_candidates
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.times import HOUR
from tests.support import grib
from tests.support.grib import INIT
from trainer.simulator.weather import simulated_grid

GRID = simulated_grid(40, 48)


def moisture(lead, lat, lon):
    return 20 + 2 * (lat - 30) + (lon % 360 - 240) + lead


def subset():
    step, lat, lon = np.array([6, 9, 12, 24]), np.arange(45, 29.9, -0.25), np.arange(240, 260.1, 0.25)
    values = moisture(*np.meshgrid(step, lat, lon, indexing="ij")).astype(np.float32)
    return xr.Dataset(
        {"r": (("step", "latitude", "longitude"), values)}, {"step": step, "latitude": lat, "longitude": lon}
    )


def as_grib(lead, scale=1.0, south=30):
    lat, lon = np.meshgrid(south + np.arange(16.0), 240 + np.arange(21.0), indexing="ij")
    return grib.blob(grib.humidity(moisture(lead, lat, lon) * scale, lead, grib.latlon(lat.shape, south, 240, 1)))


def assert_moisture(field, lead):
    assert (field.init_time, field.lead_hours) == (INIT, lead)
    np.testing.assert_allclose(humidity_on(field, GRID).values, moisture(lead, *GRID.latlon()), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "time", "mean"),
    [
        ("gfs.1p00.rh-levels.20210509T06.f000.grib2", datetime(2021, 5, 9, 6, tzinfo=UTC), 28.3685),
        ("gfs.t00z.pgrb2.2p50.f000", datetime(2017, 3, 22, tzinfo=UTC), 27.9955),
    ],
)
def test_column_humidity_is_found_among_the_other_levels(data, name, time, mean):
    assert read_humidity(data / "noaa/gfs" / name, time).values.mean() == pytest.approx(mean, abs=1e-3)


def test_humidity_on_the_wrong_level_is_refused(data):
    with pytest.raises(InputError, match=r"no column relative humidity .* holds 0/1/1 on level type 100"):
        read_humidity(data / "noaa/gfs/gfs.t18z.pgrb2.0p25.f186-RH.grib2", INIT)


def test_grib_steps_are_interpolated_in_space_and_time():
    assert_moisture(read_humidity([as_grib(12), as_grib(9)], INIT + 10 * HOUR), 10)


def test_humidity_for_another_hour_is_refused():
    with pytest.raises(InputError, match="has humidity for 2025-06-01T15:00Z, not 2025-06-01T16:00Z"):
        read_humidity(as_grib(9), INIT + 10 * HOUR)


def test_fraction_is_not_taken_for_percent():
    with pytest.raises(InputError, match="must be in percent"):
        read_humidity(as_grib(9, scale=0.01), INIT + 9 * HOUR)


def test_humidity_must_cover_most_of_the_domain_and_is_missing_beyond_its_edge():
    with pytest.raises(InputError, match=r"does not cover .* only \d+% of it"):
        humidity_on(read_humidity(as_grib(9, south=36.6), INIT + 9 * HOUR), GRID)
    partial = humidity_on(read_humidity(as_grib(9, south=36), INIT + 9 * HOUR), GRID)
    is_beyond = GRID.latlon()[0] < 35.5
    np.testing.assert_array_equal(np.isnan(partial.values), is_beyond)
    assert f"no humidity at {is_beyond.sum()} points" in partial.notes[0]


FORMS = {
    "as kept": lambda ds: ds,
    "latitude ascending": lambda ds: ds.sortby("latitude"),
    "longitude from -180": lambda ds: ds.assign_coords(longitude=ds.longitude - 360),
    "transposed": lambda ds: ds.transpose("longitude", "step", "latitude"),
    "steps as durations": lambda ds: ds.assign_coords(step=ds.step.values.astype("timedelta64[h]").astype("m8[ns]")),
    "steps in minutes": lambda ds: ds.assign_coords(step=("step", ds.step.values * 60, {"units": "minutes"})),
    "with its time": lambda ds: ds.assign_coords(time=np.datetime64("2025-06-01T06", "ns")),
    "with empty steps": lambda ds: ds.reindex(step=[6, 9, 10, 11, 12, 24]),
    "a fraction": lambda ds: ds.assign(r=(ds.r / 100).assign_attrs(units="1")),
}


@pytest.mark.parametrize("lead", [9, 11])
@pytest.mark.parametrize("form", FORMS)
def test_netcdf_subset_gives_the_same_in_any_form(form, lead, tmp_path):
    FORMS[form](subset()).to_netcdf(path := tmp_path / "gfs_subset_2025060106.nc")
    assert_moisture(read_humidity(path, INIT + lead * HOUR), lead)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_may_be_gzipped_but_not_cut_short(kind, tmp_path):
    subset().to_netcdf(path := tmp_path / "gfs_subset_2025060106.nc", format=kind, engine="netcdf4")
    whole = path.read_bytes()
    path.write_bytes(gzip.compress(whole))
    assert_moisture(read_humidity(path, INIT + 24 * HOUR), 24)
    path.write_bytes(whole[: len(whole) * 9 // 10])
    with pytest.raises(IncompleteInputError, match="cut-short"):
        read_humidity(path, INIT + 24 * HOUR)


@pytest.mark.parametrize(
    ("change", "lead", "cause"),
    [
        (lambda ds: ds, 18, "not 2025-06-02T00:00Z"),
        (lambda ds: ds, 25, "not 2025-06-02T07:00Z"),
        (lambda ds: ds.rename(r="q"), 9, "no variable 'r'"),
        (lambda ds: ds.drop_isel(latitude=[20]), 9, "not evenly spaced"),
        (lambda ds: ds.assign_coords(time=np.datetime64("2025-06-01T00", "ns")), 9, "neither can be trusted"),
    ],
)
def test_unusable_subset_is_refused(change, lead, cause, tmp_path):
    change(subset()).to_netcdf(path := tmp_path / "gfs_subset_2025060106.nc")
    with pytest.raises(InputError, match=f"gfs_subset_2025060106.nc: .*{cause}"):
        read_humidity(path, INIT + lead * HOUR)


@pytest.mark.parametrize(
    ("leads_by_age", "delay", "expected"),
    [
        ({0: [12], 6: [18]}, 0, [["0+12"]]),
        ({0: [12], 6: [18]}, 3, [["6+18"]]),
        ({0: [11], 6: [18]}, 0, [["6+18"]]),
        ({0: [9, 11, 13], 6: [18]}, 0, [["0+11", "0+13"]]),
        ({0: [0, 24], 6: [18]}, 0, [["6+18"]]),
        ({-6: [6], 18: [30]}, 0, [["18+30"]]),
        ({24: [36]}, 0, []),
        ({0: [None], 6: [18], 12: [24]}, 0, [["0+None"], ["6+18"]]),
    ],
)
def test_newest_cycle_that_covers_the_hour_is_taken(leads_by_age, delay, expected):
    cycles = {
        INIT - age * HOUR: {None if lead is None else INIT + (lead - age) * HOUR: f"{age}+{lead}" for lead in leads}
        for age, leads in leads_by_age.items()
    }
    assert list(map(list, humidity_candidates(cycles, INIT, INIT + 12 * HOUR, delay * HOUR))) == expected
