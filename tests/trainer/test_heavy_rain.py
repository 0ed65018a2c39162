"""The correction of heavy rain, and what is said where too few storms have tested it."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

from pqpf_core import Field, Mixture, Predictor, forecast_network, load_calibration, load_weights
from pqpf_core.forecast import THRESHOLDS_MM
from pqpf_core.hours.source import Hours
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.times import DAY, HOUR
from tests.support import eventually
from tests.support.sites import PAST, tiny_data
from trainer.regression.calibrate import calibrate
from trainer.regression.held_out import best_reference_share
from trainer.regression.sampled_hours import sample_hours
from trainer.regression.samples import Sample, sample_hour
from trainer.regression.storms import count_storms, highest_proven_mm
from trainer.regression.tail import fit_tail
from trainer.simulator.weather import simulated_grid

GRID = simulated_grid(96, 400)


def with_storms(day, *amounts_mm, count=4000):
    """Of 8 by 8 points each, and 320 km apart."""
    rain = np.zeros(GRID.shape, np.float32)
    for number, amount in enumerate(amounts_mm):
        rain[40:48, 28 + 80 * number : 36 + 80 * number] = amount
    hour = Field(rain, GRID, PAST + day * DAY, PAST + day * DAY + HOUR)
    return sample_hour(hour, hour, count)


def test_storms_are_counted_and_not_their_points():
    sample = Sample.joined(with_storms(day, 30 if day < 3 else 12, 12, 3) for day in range(5))
    assert count_storms(sample).tolist() == [15, 15, 15, 10, 10, 3]
    assert (highest_proven_mm(sample), highest_proven_mm(sample[sample.day > sample.day.min()])) == (10, 2.5)
    assert not count_storms(replace(sample, is_verifiable=np.zeros(len(sample), bool))).any()


def test_rare_downpour_gets_its_share_of_the_points_however_much_light_rain_there_is():
    rain = np.full(GRID.shape, 2, np.float32)
    rain[40:44, 100:104] = 30
    hour = Field(rain, GRID, PAST, PAST + HOUR)
    sample = sample_hour(hour, hour, 400)
    assert sample.reaches(25).sum() >= 8
    assert sample.weight @ sample.reaches(25) == pytest.approx(16, abs=2)


def test_correction_grows_with_the_storms_behind_it():
    def chance_over_frequency(days):
        sample = Sample.joined(with_storms(day, 30, 12, 12, 12, 7) for day in range(days))
        thin_tailed = Mixture.from_logits(torch.tensor([[3.0], [0], [0], [0], [0], [3.5]]).expand(6, len(sample)))
        corrected = replace(thin_tailed, tail=fit_tail(thin_tailed, sample))
        frequency = np.average(sample.reaches(25), weights=sample.weight)
        return [each.exceedance([25])[0, 0].item() / frequency for each in (thin_tailed, corrected)]

    (uncorrected, by_one_storm), (_, by_twenty) = chance_over_frequency(1), chance_over_frequency(20)
    assert uncorrected < 0.2 < 0.7 < by_one_storm < by_twenty - 0.1
    assert by_twenty == pytest.approx(1, abs=0.03)


def test_short_fit_keeps_some_of_the_reference_however_well_it_did_and_a_long_one_none():
    def share(days):
        sample = Sample.joined(with_storms(day, 3, count=100) for day in range(days))
        return best_reference_share(sample, sample.events.astype(np.float32), 1)

    assert [share(days) for days in (2, 8, 10, 30)] == [0.2, 0.14, 0, 0]


def test_trained_network_forecasts_each_amount_as_often_as_it_falls(weights_file):
    data, predictor, chances, events = tiny_data(), Predictor(load_weights(weights_file), "eager"), 0, 0
    for case in (case for key in (*data.training, *data.validation) for case in data.load(key)):
        maps = case.precipitation_mm, case.humidity_percent, case.observed_mm
        rain, humidity, observed = (Field(each, data.terrain.grid, case.init_time, case.valid_time) for each in maps)
        chances += np.nansum(forecast_network(rain, humidity, data.terrain, predictor).probabilities, axis=(1, 2))
        events += np.array([observed.reaches(amount)[16:-16, 16:-16].sum() for amount in THRESHOLDS_MM])
    np.testing.assert_allclose(chances[1:], events[1:], rtol=0.05)


@pytest.mark.long
def test_threshold_that_too_few_storms_reached_is_called_unproven_everywhere(training_site):
    site = training_site
    site.configure(products={"thresholds": [1, 3, 200]}, precipitation={"run_every": 12})
    said = site.pqpf("calibrate", "--end", f"{PAST:%Y-%m-%d}", "--days", 13).stdout
    assert "It is unproven from 200 mm up, which fell in 0 of the 10 separate storms" in said
    calibration = CalibrationStore(site.config.state).newest().calibration
    assert [score.threshold_mm for score in calibration.verdict.scores] == [0.25, 1, 3, 200]

    site.feeds.write_precipitation(run := site.run - site.run.hour % 12 * HOUR, 3)
    service = site.start()
    eventually(lambda: site.record(3, run))
    assert site.record(3, run)["unproven_mm"] == [200]
    assert "unproven the regression from 200 mm" in site.pqpf("status").stdout
    assert list(json.loads(site.pqpf("status", "--json").stdout)["unproven_mm"].values()) == [[200]]
    latitude, longitude = map(float, site.weather.grid.position(40, 50))
    (hour,) = service.get(f"/api/v1/forecast?latitude={latitude}&longitude={longitude}").json()["hours"]
    assert hour["unproven_mm"] == [200]
    assert service.get(f"/api/product?run={run:%Y-%m-%dT%H}&lead=3").json()["unproven_mm"] == [200]


@pytest.mark.long
def test_samples_drawn_for_other_thresholds_serve_on_once_their_files_are_gone(training_site):
    site, midnights = training_site, [PAST - day * DAY for day in range(1, 7)]
    sample_hours(Hours(site.config), midnights, PAST)
    for day in sorted((site.root / "feeds/graf").iterdir())[:-2]:
        shutil.rmtree(day)
    attempt = calibrate(site.configure(products={"thresholds": [1, 3]}), PAST, end=PAST, days=6)
    assert attempt.reason.startswith("on 6 unseen days")
    scores = load_calibration(CalibrationStore(site.config.state).path(attempt.name)).verdict.scores
    # The reference's chance of 3 mm is known only for the two days that could be drawn again.
    assert scores[2].points / scores[1].points == pytest.approx(2 / 6, abs=0.02)


@pytest.mark.long
def test_fit_that_loses_only_in_the_heaviest_rain_serves_and_is_unproven_there(training_site, monkeypatch):
    def wrong_about_downpours(sample, _):
        return np.where(np.array(sample.thresholds_mm) > 10, 0.5, sample.events).astype(np.float32)

    monkeypatch.setattr("trainer.regression.candidate.cross_validated", wrong_about_downpours)
    monkeypatch.setattr("trainer.regression.proof.FEWEST_STORMS", 1)
    monkeypatch.setattr("trainer.regression.proof.MIN_EVENTS", 1)
    attempt = calibrate(config := training_site.configure(products={"thresholds": [1, 11]}), PAST, end=PAST, days=10)
    assert (attempt.outcome, "unproven from 11 mm up, where its Brier score is" in attempt.reason) == ("accepted", True)
    assert CalibrationStore(config.state).newest().calibration.unproven([1, 11]) == (11,)
