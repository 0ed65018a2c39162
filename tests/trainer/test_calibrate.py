"""`pqpf calibrate` on archives in folders and in a bucket."""

import csv
import shutil
from datetime import UTC, datetime

import numpy as np
import pytest

from pqpf_core import load_calibration
from pqpf_core.hours.case_files import Inputs
from pqpf_core.hours.source import Hours
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.card import Verdict
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from tests.support.sites import PAST, period
from trainer.hindsight import ModelHistory
from trainer.regression.calibrate import calibrate
from trainer.regression.sampled_hours import sample_hours
from trainer.screen.screening import UnrelatedError
from trainer.simulator.weather import Weather

NOW = datetime.now(UTC)


def read_days(config, first, count, now=NOW):
    days = sample_hours(Hours(config), [first + number * DAY for number in range(count)], now)
    return [hour for day in days for hour in day.draws]


@pytest.mark.long
def test_calibration_needs_no_humidity_and_is_used_only_for_later_runs(training_site, tmp_path):
    site, end = training_site, PAST - 4 * DAY
    del site.settings["humidity"]
    site.configure(precipitation={"run_every": 12})
    said = site.pqpf("calibrate", "--end", f"{end:%Y-%m-%d}", "--days", 5).stdout.splitlines()
    assert said[0].startswith("The calibration was accepted: on 5 unseen days")
    calibration = load_calibration(said[1])
    assert (calibration.data_start, calibration.data_end) == (end - 5 * DAY + 3 * HOUR, end - 6 * HOUR)
    assert (calibration.step_mm, calibration.floor_mm, calibration.simulated) == (0.1, 0.25, True)
    name = CalibrationStore(site.config.state).names()[0]
    assert f"calibration {name}\n    last fit accepted" in site.pqpf("status").stdout
    assert ModelHistory.of(site.config).calibration_for_run(end - 12 * HOUR) is None
    assert ModelHistory.of(site.config, allow_future=True).calibration_for_run(end - 12 * HOUR).name == name

    span = period(end - 12 * HOUR, PAST - 12 * HOUR)
    report = site.pqpf("verify", *span, "--sigmas", "10,20", "--out", tmp_path / "report")
    assert "2 x no calibration whose data ends before the run" in report.stdout
    assert name in (tmp_path / "report/report.html").read_text()
    with (tmp_path / "report/scores.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["threshold"], row["terrain"]) == ("1", "all")]
    brier = {(row["method"], row["lead"]): float(row["brier"]) for row in rows}
    assert all(brier["regression", lead] < brier["reference", lead] for lead in ("3", "6"))
    replayed = site.pqpf("replay", *period(end - 12 * HOUR, end), "--out", tmp_path / "replayed").stdout
    assert "(2 reference, 2 regression)" in replayed


@pytest.mark.long
def test_next_days_sample_downloads_only_that_day_and_a_changed_file(training_site, cloud):
    site, first = training_site, PAST - 4 * DAY
    cloud.bucket("feeds")
    for folder in ("graf", "mrms"):
        for day in sorted((site.root / "feeds" / folder).iterdir())[-5:]:
            cloud.upload(day, "feeds", f"{folder}/{day.name}/")
    config = site.configure(precipitation={"url": "s3://feeds/graf"}, observations={"url": "s3://feeds/mrms"})

    def downloaded_days(count):
        cloud.exchanges.clear()
        assert len(read_days(config, first, count)) == 4 * count
        return {each.path.split("/")[3] for each in cloud.exchanges if each.method == "GET" and each.prefix is None}

    assert downloaded_days(2) == {"20250528", "20250529"}
    assert downloaded_days(3) == {"20250530"}
    other = Weather(site.weather.grid, seed=9)
    changed = type(site.feeds)(other, site.root / "other").write_observation(first + 3 * HOUR)
    cloud.put("feeds", f"mrms/20250528/{changed.name}", changed.read_bytes())
    assert downloaded_days(3) == {"20250528"}
    assert {path.suffix for path in config.state.rglob("*.*")} == {".npz"}
    assert sum(path.stat().st_size for path in config.state.rglob("*.npz")) < 3 * 10**6


@pytest.mark.long
def test_sample_of_a_full_day_is_bounded_and_reaches_short_and_long_leads(site):
    site.feeds.write_archive(PAST - 2 * DAY, PAST + 18 * HOUR, range(3, 49, 3))
    hours = read_days(site.config, PAST, 1)
    leads = [np.unique(hour.sample.lead_hours) for hour in hours]
    assert [len(each) for each in leads] == [3] * 8
    assert all(each[0] <= 6 and each[-1] > 24 for each in leads)
    assert sum(len(hour.sample) for hour in hours) <= 8000


def test_hours_are_sampled_from_kept_inputs_and_outlive_their_files(training_site):
    site, hours = training_site, Hours(training_site.config)
    for run in hours.catalogue.runs(PAST - DAY, PAST):
        rain = hours.forecasts.get(ForecastKey(run.init_time, 3)).field
        hours.cases.files.keep(Inputs(rain, hours.forecasts.humidity(rain)))
    assert len(read_days(site.config, PAST - 2 * DAY, 1)) == 4
    for day in (site.root / "feeds/graf").iterdir():
        shutil.rmtree(day)
    assert len(read_days(site.config, PAST - 2 * DAY, 2)) == 4 + 2
    for day in (site.root / "feeds/mrms").iterdir():
        shutil.rmtree(day)
    assert len(read_days(site.config, PAST - 2 * DAY, 2)) == 4 + 2


def test_lead_that_comes_late_joins_its_hours_sample(training_site):
    def leads():
        return {int(lead) for hour in read_days(training_site.config, PAST - DAY, 1) for lead in hour.sample.lead_hours}

    assert leads() == {3, 6}
    training_site.feeds.write_precipitation(PAST - 2 * DAY, 27)
    assert leads() == {3, 6, 27}


def test_bad_file_costs_its_hour_and_is_named(training_site):
    (bad := training_site.feeds.write_observation(PAST - 21 * HOUR)).write_text("<html>Bad Gateway</html>")
    (day,) = sample_hours(Hours(training_site.config), [PAST - DAY], NOW)
    assert len(day.draws) == 3
    assert [str(bad) in gap for gap in day.gaps] == [True]


@pytest.mark.long
def test_radar_of_the_wrong_days_is_called_unrelated(training_site):
    training_site.mislead_radar(PAST - 20 * DAY, PAST)
    with pytest.raises(UnrelatedError, match=r"look unrelated.*end of its hour.*grid"):
        calibrate(training_site.config, NOW, end=PAST)
    assert CalibrationStore(training_site.config.state).names() == []
    assert "last fit failed" in training_site.pqpf("status").stdout


@pytest.mark.long
def test_radar_that_went_wrong_three_days_ago_does_not_hide_among_the_sound_days(training_site):
    training_site.mislead_radar(PAST - 3 * DAY, PAST)
    with pytest.raises(UnrelatedError, match="from 2025-05-29 to 2025-05-31"):
        calibrate(training_site.config, NOW, end=PAST, days=12)


def test_clearly_worse_fit_does_not_displace_the_one_that_serves(training_site, calibration_file, monkeypatch):
    good = load_calibration(calibration_file).model_copy(update={"data_end": PAST - 6 * DAY})
    name = CalibrationStore(training_site.config.state).add(good).name
    monkeypatch.setattr("trainer.regression.candidate.cross_validated", lambda sample, _: sample.reference * 0.99)
    monkeypatch.setattr("trainer.regression.candidate.judge", lambda *_: Verdict(passed=True, reason="it is better"))
    attempt = calibrate(training_site.config, NOW, end=PAST, days=8)
    assert attempt.outcome == "refused"
    assert f"worse than that of {name}" in attempt.reason


def test_fit_that_loses_to_the_reference_does_not_serve_and_a_bad_one_that_serves_is_named(
    training_site, calibration_file, monkeypatch
):
    store, good = CalibrationStore(training_site.config.state), load_calibration(calibration_file)
    backwards = good.model_copy(
        update={"data_end": PAST - DAY, "coefficients": (-np.array(good.coefficients)).tolist()}
    )
    name = store.add(type(good).model_validate(dict(backwards))).name
    monkeypatch.setattr("trainer.regression.candidate.fit_regression", lambda *_, **__: backwards)
    attempt = calibrate(training_site.config, NOW, end=PAST, days=3)
    assert (attempt.outcome, store.names()) == ("refused", [name])
    assert f"worse than that of the reference. Beware: {name} goes on serving" in attempt.reason


@pytest.mark.long
def test_too_few_days_are_a_clear_refusal(site):
    site.feeds.write_archive(PAST - DAY, PAST - DAY, [3])
    said = site.pqpf("calibrate", "--end", "2025-06-01", succeeds=False).stderr
    assert "1 of the days from 2025-05-02 to 2025-05-31 have forecasts and observations" in said
    assert "is not a day" in site.pqpf("calibrate", "--end", "June", succeeds=False).stderr
