"""Calibrating totals, and their skill."""

import numpy as np
import pytest

from benchmarks import real_totals
from benchmarks.real_cases import brier_ratios, calibrated, radolan_2018
from pqpf_core import Field, forecast_regression, sum_precipitation
from pqpf_core.hours.observations import Observations
from pqpf_core.hours.source import Hours
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import Window
from tests.support.sites import PAST, SimulatedSite
from trainer.regression.sampled_totals import sample_totals
from trainer.regression.samples import Sample, sample_hour
from trainer.simulator.weather import Weather, simulated_grid
from trainer.verification.binned_sums import COUNT, EVENTS, PROBABILITY
from trainer.verification.scoring import bins_on_common_points

THRESHOLDS = (0.25, 1, 5, 10)


def site_with_days(root, days):
    """One run a day, at 18Z, whose 24 hours are those of a day's totals."""
    site = SimulatedSite(root, (72, 96))
    site.configure(products={"totals": [6, 24]}, calibration={"days": days})
    for day in range(1, days + 1):
        run = PAST - day * DAY - 6 * HOUR
        for lead in range(1, 25):
            site.feeds.write_precipitation(run, lead)
            site.feeds.write_observation(run + lead * HOUR)
    return site


@pytest.mark.long
def test_six_hours_of_real_radar_beat_the_smoothed_total_and_both_ways_of_combining_hours(data):
    card = real_totals.score_totals(radolan_2018(data / "radolan2018/hourly.nc"))
    ratios = brier_ratios(card, "regression")
    assert (ratios[:4] <= real_totals.LIMITS).all(), ratios
    assert all((ratios < brier_ratios(card, combination))[:4].all() for combination in real_totals.COMBINATIONS)


def simulated_day(weather, day):
    """A run's 24 hours, and what was observed in them."""
    run = PAST + day * DAY
    times = {lead: run + lead * HOUR for lead in range(1, 25)}
    hours = [Field(weather.forecast(run, lead), weather.grid, run, time) for lead, time in times.items()]
    return hours, [Field(weather.observed(time), weather.grid, time, time) for time in times.values()]


def totals_of(hours, length):
    return [sum_precipitation(hours[start : start + length]) for start in range(0, 24, length)]


def fitted(days, length):
    pairs = [pair for day in days for pair in zip(*(totals_of(hours, length) for hours in day), strict=True)]
    sample = Sample.joined(sample_hour(*pair, 25_000 // len(pairs)) for pair in pairs)
    return calibrated(sample, 4, step_mm=0.1, period_hours=length)


@pytest.mark.long
def test_simulated_totals_are_reliable_at_6_and_24_hours():
    """Each third of 60 days is forecast by a fit to the others. Every day has its own seed, to be unlike the last."""
    days = [simulated_day(Weather(simulated_grid(96, 128), seed=day), day) for day in range(60)]
    sums = {1: 0, 6: 0, 24: 0}
    for fold in range(3):
        fits = {length: fitted([day for n, day in enumerate(days) if n % 3 != fold], length) for length in sums}
        for hours, observed in days[fold::3]:
            chances = {}
            for length, calibration in fits.items():
                for total, fallen in zip(totals_of(hours, length), totals_of(observed, length), strict=True):
                    window = Window(total.lead_hours, length)
                    least = LeastChances.highest(chances[part] for part in chances if part.lies_inside(window))
                    made = least.imposed_on(forecast_regression(total, calibration, thresholds_mm=THRESHOLDS))
                    chances[window] = LeastChances.of(made)
                    sums[length] += bins_on_common_points([made], fallen)[0][0].values
    for length in (6, 24):
        forecast, happened, points = (sums[length][..., part] for part in (PROBABILITY, EVENTS, COUNT))
        # By how much each bin's mean chance misses its frequency, on average over the points.
        misses = np.abs(forecast - happened).sum(axis=1) / points.sum(axis=1)
        assert (misses < 0.03).all(), misses
        assert forecast.sum(axis=1) == pytest.approx(happened.sum(axis=1), rel=0.05)


@pytest.mark.long
def test_calibrate_fits_each_length_and_says_so(tmp_path):
    site = site_with_days(tmp_path, 6)
    printed = site.pqpf("calibrate", "--end", f"{PAST:%Y-%m-%d}").stdout
    assert "6 h totals accepted" in printed
    assert "24 h totals " in printed
    store = CalibrationStore(site.config.state)
    assert (store.newest().calibration.period_hours, store.newest(6).calibration.period_hours) == (1, 6)
    assert store.newest(6).calibration.data_end < PAST


@pytest.mark.long
def test_each_calibration_reads_only_a_few_new_days_and_leaves_out_a_total_with_a_missing_hour(tmp_path, monkeypatch):
    site, decoded, decode = site_with_days(tmp_path, 4), [], Observations._decode
    next((site.feeds.root / "mrms").glob("20250531/*QPE*-030000*")).unlink()
    monkeypatch.setattr(
        Observations, "_decode", lambda self, time, *rest: decoded.append(time) or decode(self, time, *rest)
    )
    monkeypatch.setattr("trainer.regression.sampled_totals._NEW_OBSERVATION_BYTES", 1)

    def totals_by_day():
        found = sample_totals(Hours(site.config), [PAST - day * DAY for day in range(1, 5)], PAST)
        assert found[24][0].gaps == ["an hour without an observation"]
        return {length: [len(day.draws) for day in days] for length, days in found.items()}

    assert totals_by_day() == {6: [3, 4, 4, 0], 24: [0, 1, 1, 0]}
    assert totals_by_day() == totals_by_day() == {6: [3, 4, 4, 4], 24: [0, 1, 1, 1]}
    assert len(decoded) == len(set(decoded)) == 4 * 24 - 6
