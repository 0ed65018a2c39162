"""Fitting the correlations of scenarios, publishing them, and scoring the chances for boxes."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import area_skill
from benchmarks.real_cases import spring_2005
from pqpf_core import Field, Forecast, Method, area_chance, read_areas
from pqpf_core.forecast import THRESHOLDS_MM
from pqpf_core.method.correlations import DEFAULT_CORRELATIONS
from pqpf_core.method.scenarios import HourChances, Scenarios
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.products.manifest import Manifest, manifest_key
from pqpf_core.times import DAY, HOUR, hours_since_1970
from tests.support.areas import WET, polygon, ring, write_areas
from tests.support.sites import PAST, period
from trainer.regression.correlations import fit_correlations
from trainer.regression.samples import Sample, sample_hour
from trainer.simulator.weather import simulated_grid
from trainer.verification.boxes import BoxQuestion, BoxScores, VerifiedHour

GRID = simulated_grid(92, 92)
TRUTH = replace(DEFAULT_CORRELATIONS, weights=(0.0, 0.3, 0.0, 0.7, 0.0), memories_hours=(1.0, 0.5, 1.0, 12.0, 1.0))


def drawn_run(number, hours):
    """Rain that really is a scenario, of the chances `WET` and the correlations `TRUTH`."""
    init_time, (rows, columns) = PAST + number * DAY, np.indices(GRID.shape).reshape(2, -1)
    chances = WET[:, None] * np.ones(len(rows), np.float32)
    ends = hours_since_1970(init_time) + 1 + np.arange(hours)
    scenarios = Scenarios([HourChances(THRESHOLDS_MM, chances)] * hours, ends, GRID.in_space_km(rows, columns), TRUTH)
    for lead, amounts in enumerate(next(scenarios.draw(1, seed=1000 + number))[0], 1):
        dry = Field(np.zeros(GRID.shape, np.float32), GRID, init_time, init_time + lead * HOUR)
        forecast = Forecast(GRID, init_time, lead, Method.REGRESSION, THRESHOLDS_MM, chances.reshape(-1, *GRID.shape))
        yield VerifiedHour(dry, forecast, replace(dry, values=amounts.reshape(GRID.shape)))


@pytest.mark.long
def test_fit_finds_the_correlations_that_made_the_rain():
    hours = (hour for number in range(40) for hour in drawn_run(number, 4))
    sample = Sample.joined(sample_hour(hour.precipitation, hour.observed, 300) for hour in hours)
    fitted = fit_correlations(sample, np.tile(WET, (len(sample), 1)))
    distances_km, lags = np.array([4, 12, 40, 100, 0, 0, 30.0]), np.array([0, 0, 0, 0, 1, 3, 2.0])
    expected = TRUTH.between(distances_km, lags)
    assert fitted.between(distances_km, lags) == pytest.approx(expected, abs=0.08)
    assert DEFAULT_CORRELATIONS.between(distances_km, lags) != pytest.approx(expected, abs=0.08)
    assert fit_correlations(sample[~sample.reaches(0.25)], np.tile(WET, ((~sample.reaches(0.25)).sum(), 1))) is None


@pytest.mark.long
def test_boxes_are_unbiased_under_the_true_correlations_and_not_under_others():
    right, wrong = BoxScores(32), BoxScores(32)
    all_alike = replace(TRUTH, weights=(0.0, 0.0, 0.0, 0.0, 1.0), memories_hours=(100.0,) * 5)
    for number in range(12):
        hours = list(drawn_run(number, 2))
        assert right.add(hours, [10], TRUTH)
        assert wrong.add(hours, [10], all_alike)
    assert [sums.bias for sums in right.sums.values()] == pytest.approx([1, 1], abs=0.2)
    assert wrong.sums[BoxQuestion(2, True, 10)].bias < 0.6


@pytest.mark.long
def test_calibration_gives_every_method_its_correlations_and_verify_scores_with_them(site, weights_file, tmp_path):
    site.run = run = PAST + 10 * DAY
    site.configure(precipitation={"run_every": 24, "run_lengths": [6]}, service={"lookback": "36500d"})
    site.feeds.write_archive(PAST, PAST + 8 * DAY, range(1, 7), every=12)
    site.pqpf("calibrate", "--end", f"{PAST + 9 * DAY:%Y-%m-%d}")
    correlations = CalibrationStore(site.config.state).newest().calibration.correlations
    assert correlations not in (None, DEFAULT_CORRELATIONS)

    site.feeds.write_archive(run, run + DAY, range(1, 7), every=24)
    report = tmp_path / "report"
    result = site.pqpf("verify", *period(run, run + 2 * DAY), "--area-km", 24, "--out", report)
    assert "Scored 12 SIMULATED hours (12 by the regression) on boxes of 24 km" in result.stdout
    assert "took the defaults" not in result.stdout
    assert "no file of this run" in (report / "area_gaps.csv").read_text()
    rows = list(csv.DictReader((report / "areas.csv").read_text().splitlines()))
    boxes = {row["window_hours"]: int(row["boxes"]) for row in rows}
    assert boxes["1"] > 4 * boxes["6"] > 0
    light = {row["amount"]: row for row in rows if (row["window_hours"], row["threshold_mm"]) == ("1", "1")}
    assert int(light["anywhere"]["events"]) > int(light["mean"]["events"])
    assert 0.6 < float(light["anywhere"]["bias"]) < 1.5

    site.configure(model={"weights": weights_file, "engine": "eager"})
    site.pqpf("replay", *period(run, run), "--any-weights", "--out", out := tmp_path / "replayed")
    (area,) = read_areas(write_areas(tmp_path / "a.json", {"A": polygon(ring((20, 25), (30, 35), site.weather.grid))}))
    assert area_chance(out, area, at_least=1, run=run).has_fitted_correlations
    (record, *_) = Manifest.read(out / manifest_key(run)).leads
    assert (record.method, record.correlations) == (Method.NETWORK, correlations)


@pytest.mark.long
def test_chances_for_boxes_on_the_real_days_of_2005(data):
    scores = area_skill.score_real_rain(spring_2005(data / "icp2005/source"), 48, 1, tilings=1)
    for (_, anywhere, amount), sums in scores.sums.items():
        assert sums.brier_ratio < 0.93, (anywhere, amount)
        assert 0.75 < sums.bias < 1.35, (anywhere, amount)
