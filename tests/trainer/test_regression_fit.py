"""What the regression learns, from real rain and from simulated."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import real_cases, real_targets
from pqpf_core import (
    Field,
    forecast_reference,
    forecast_regression,
    load_calibration,
    read_observation,
    read_precipitation,
)
from pqpf_core.method.steps import find_floor, find_step
from pqpf_core.times import DAY, HOUR
from tests.support.sites import PAST
from trainer.regression.fit import fit_regression
from trainer.regression.held_out import cross_validated
from trainer.regression.samples import Sample, sample_hour
from trainer.simulator.weather import Weather, simulated_grid

WEATHER = Weather(simulated_grid(96, 128))
PASS_2 = (
    "MRMS_MultiSensor_QPE_01H_Pass2_00.00_20220809-150000.grib2.gz",
    "MultiSensor_QPE_01H_Pass2_00.00_20210706-000000.grib2",
)


def hour(day, lead, scale=1.0):
    """The forecast and the observation, both with their rain scaled."""
    init = PAST + day * DAY
    valid = init + lead * HOUR
    rain, observed = scale * WEATHER.forecast(init, lead), (scale * WEATHER.observed(valid)).round(1)
    return Field(rain, WEATHER.grid, init, valid), Field(observed, WEATHER.grid, valid, valid)


@pytest.mark.long
@pytest.mark.parametrize(
    ("load", "source", "targets"),
    [
        (real_cases.spring_2005, "icp2005/source", real_targets.targets_of_2005),
        (real_cases.radolan_2018, "radolan2018/hourly.nc", real_targets.targets_of_2018),
        (real_cases.year_at_60_km, "year60km/pairs.nc", real_targets.targets_at_60_km),
    ],
    ids=["nine days of 2005", "radar of 2018", "a year at 60 km"],
)
def test_real_rain_is_forecast_well_on_days_that_the_fit_has_not_seen(data, load, source, targets):
    card = real_cases.score_regression(load(data / source))
    figures = real_cases.brier_ratios(card, "regression"), real_cases.frequency_ratios(card, "regression")
    assert [target for target, is_met in targets(card).items() if not is_met] == [], figures


@pytest.mark.long
@pytest.mark.parametrize("name", PASS_2)
def test_chance_of_a_quarter_millimetre_is_its_frequency_in_real_pass_2(data, hrrr_hour, name):
    model = read_precipitation(hrrr_hour)
    observed = read_observation(data / "noaa/mrms" / name, model.grid)
    wet = observed.values[observed.values > 0]
    assert (find_step(wet), find_floor(wet, 0.1)) == (0.1, 0.25)
    displaced = replace(model, values=np.roll(np.nan_to_num(observed.values), (7, 9), (0, 1)))
    calibration = fit_regression(sample_hour(displaced, observed, 8000), model.grid.spacing_km)
    chance = forecast_regression(displaced, calibration, thresholds_mm=[0.25]).probabilities[0]
    is_scored = ~np.isnan(chance + observed.values)
    assert chance[is_scored].mean() == pytest.approx(observed.reaches(0.25)[is_scored].mean(), rel=0.01)


def test_weighted_sample_stands_for_the_whole_grid():
    rain, observed = hour(3, 6)
    sample, inner = sample_hour(rain, observed, 600), np.s_[16:-16, 16:-16]
    assert abs(len(sample) - 600) <= 1
    assert sample.weight.sum() == pytest.approx(64 * 96, rel=0.02)
    assert sample.weight @ sample.events[:, 0] == pytest.approx(observed.reaches(0.25)[inner].sum(), rel=0.02)
    assert sample.events[:, 0].mean() > 1.5 * observed.reaches(0.25)[inner].mean()


@pytest.mark.long
def test_one_fit_is_sharp_at_short_leads_and_changes_smoothly():
    sample = Sample.joined(sample_hour(*hour(day, lead), 500) for day in range(20) for lead in (1, 12, 48))
    calibration, (rain, _) = fit_regression(sample, 4), hour(30, 1)

    def chances(lead):
        at_lead = replace(rain, init_time=rain.valid_time - lead * HOUR)
        return forecast_regression(at_lead, calibration, thresholds_mm=[1]).probabilities

    assert np.nanstd(chances(1)) > 1.1 * np.nanstd(chances(48))
    assert max(np.nanmax(np.abs(chances(lead) - chances(lead + 1))) for lead in (6, 12, 30, 47)) < 0.03


@pytest.mark.long
@pytest.mark.parametrize("scale", [0, 0.04], ids=["no rain at all", "drizzle"])
def test_dry_fortnight_does_not_blind_it_to_the_next_storm(scale):
    sample = Sample.joined(sample_hour(*hour(day, 12, scale), 1000) for day in range(14))
    assert not sample.reaches(5).any()
    rain, _ = hour(20, 12)
    rain.values[28:68, 44:84] = 15
    found = forecast_regression(rain, fit_regression(sample, 4), thresholds_mm=[5]).probabilities[0, 48, 64]
    assert found > 0.4 * forecast_reference(rain, thresholds_mm=[5]).probabilities[0, 48, 64] > 0.25


def test_no_point_is_scored_by_a_fit_that_saw_its_day(calibration_file):
    sample, fitted_on = Sample.joined(sample_hour(*hour(day, 6), 50) for day in (0, 1, 2, 3, 7)), []
    cross_validated(sample, lambda part: fitted_on.append(set(part.dates)) or load_calibration(calibration_file))
    left_out = [set(sample.dates) - dates for dates in fitted_on]
    assert sorted(day.day for days in left_out for day in days) == [1, 2, 3, 4, 8]
