"""Totals over several hours: their windows, their sums, their agreement with the hours, and their GRIB2."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from pqpf_core import (
    Field,
    InputError,
    forecast_reference,
    forecast_regression,
    load_calibration,
    open_product,
    sum_precipitation,
    write_product,
)
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.products.product import read_product
from pqpf_core.times import HOUR
from pqpf_core.windows import windows_of_run
from tests.support import gdal, grib
from tests.support.sites import PAST
from trainer.simulator.weather import Weather, simulated_grid

WEATHER = Weather(simulated_grid(70, 90), seed=3)


def hours(leads):
    return [Field(WEATHER.forecast(PAST, lead), WEATHER.grid, PAST, PAST + lead * HOUR) for lead in leads]


@pytest.mark.parametrize(
    ("run_hour", "last_lead", "length", "ends"),
    [
        (0, 48, 24, [24, 30, 36, 42, 48]),
        (0, 18, 24, []),
        (1, 18, 6, [11, 17]),
        (5, 18, 12, [13]),
        (23, 9, 3, [4, 7]),
        (18, 12, 6, [6, 12]),
    ],
)
def test_totals_end_at_the_same_times_of_day_and_lie_within_the_run(run_hour, last_lead, length, ends):
    assert windows_of_run(PAST + run_hour * HOUR, last_lead, [length]) == [(end, length) for end in ends]


def test_sum_is_the_same_in_any_grouping_and_missing_where_an_hour_is():
    parts = hours(range(1, 25))
    parts[7].values[30, 40] = np.nan
    total = sum_precipitation(parts)
    np.testing.assert_allclose(total.values, sum(part.values for part in parts), atol=0.012)
    assert (total.period_hours, total.lead_hours, np.isnan(total.values).sum()) == (24, 24, 1)
    assert (
        sum_precipitation(sum_precipitation(parts[n : n + 6]) for n in range(0, 24, 6)).checksum() == total.checksum()
    )
    tenths = [replace(part, values=np.full(part.grid.shape, 0.1, np.float32)) for part in parts[:10]]
    assert sum_precipitation(tenths).reaches(1).all()


def test_hours_with_a_gap_or_on_two_grids_and_a_calibration_of_another_length_are_refused(calibration_file):
    with pytest.raises(InputError, match="does not begin at 2025-06-01T02:00Z"):
        sum_precipitation(hours([1, 2, 4]))
    first, second = hours([1, 2])
    with pytest.raises(InputError, match="the hour before is on"):
        sum_precipitation([first, replace(second, grid=replace(second.grid, dx=2 * second.grid.dx))])
    with pytest.raises(InputError, match="of 2 h, but the calibration is for 1 h"):
        forecast_regression(sum_precipitation([first, second]), load_calibration(calibration_file))


def test_total_is_never_below_its_stored_hours_and_its_amounts_agree_with_its_chances(calibration_file, tmp_path):
    for_hours, parts, stored = load_calibration(calibration_file), hours(range(1, 7)), []
    for hour in parts:
        # Sharper than any total, and with a threshold that the total lacks.
        made = forecast_reference(hour, thresholds_mm=[0.25, 2.5, 5], sigma=2)
        write_product(made, tmp_path / "hour.grib2")
        stored.append(read_product(tmp_path / "hour.grib2"))
        np.testing.assert_equal(LeastChances.of(made).by_threshold, LeastChances.of(stored[-1]).by_threshold)
    for_totals = for_hours.model_copy(update={"period_hours": 6, "reference_share": 0.3})
    own = forecast_regression(
        sum_precipitation(parts), for_totals, thresholds_mm=[0.25, 1, 5, 10], percentiles=[10, 50, 90], mean=True
    )
    write_product(LeastChances.highest(map(LeastChances.of, stored)).imposed_on(own), tmp_path / "total.grib2")
    total, inner = read_product(tmp_path / "total.grib2"), np.s_[..., 16:-16, 16:-16]
    chances, highest = total.probabilities[inner], np.max([hour.probabilities[inner] for hour in stored], axis=0)
    assert (own.probabilities[inner][:3] < highest - 0.05).any()
    assert (chances[:3] >= highest).all()
    assert (np.diff(chances, axis=0) <= 0).all()
    assert (np.diff(total.amounts_mm[inner], axis=0) >= 0).all()
    for percentile, amounts in zip(total.percentiles, total.amounts_mm[inner], strict=True):
        for threshold, chance in zip(total.thresholds_mm, chances, strict=True):
            is_clear = np.abs(chance - (1 - percentile / 100)) > 1e-4
            assert ((amounts >= threshold - 1e-5) == (chance > 1 - percentile / 100))[is_clear].all()
            assert (total.mean_mm[inner] >= threshold * chance - 0.002).all()
    assert np.isnan(total.amounts_mm[:, 0, 0]).all()


@pytest.mark.parametrize("end", [6, 24, 48])
def test_reference_that_is_mixed_in_is_the_reference_to_within_a_point(end, calibration_file):
    total = sum_precipitation(hours(range(end - 5, end + 1)))
    total.values[30:40, 50:60] = np.nan
    only_reference = load_calibration(calibration_file).model_copy(update={"period_hours": 6, "reference_share": 1})
    mixed = forecast_regression(total, only_reference).probabilities
    np.testing.assert_allclose(mixed, forecast_reference(total).probabilities, atol=0.01)


@pytest.mark.parametrize("length", [6, 24])
def test_eccodes_cfgrib_and_gdal_read_the_window(length, tmp_path):
    total = sum_precipitation(hours(range(31 - length, 31)))
    write_product(forecast_reference(total, thresholds_mm=[5]), path := tmp_path / "total.grib2")
    (keys,) = grib.read_keys(path.read_bytes(), "startStep", "endStep", "validityDate", "validityTime")
    assert list(keys.values()) == [30 - length, 30, 20250602, 600]
    options = {"indexpath": "", "read_keys": ["stepRange"]}
    with xr.open_dataset(path, engine="cfgrib", backend_kwargs=options, decode_timedelta=True) as dataset:
        (variable,) = dataset.data_vars.values()
        assert (variable.GRIB_stepRange, dataset.valid_time) == (f"{30 - length}-30", np.datetime64("2025-06-02T06"))
    band = json.loads(gdal("gdalinfo", "-json", path))["bands"][0]["metadata"][""]
    assert f"{length:02} hr Prob of Total precipitation > 5 " in band["GRIB_COMMENT"]
    assert int(band["GRIB_VALID_TIME"]) == total.valid_time.timestamp()
    assert open_product(path).period_hours == length
    with pytest.raises(InputError, match=f"is a product of {length} h, not of 12 h"):
        open_product(path, total=12)
