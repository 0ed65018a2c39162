"""The ladder in a real service, and the calibration that it fits by itself."""

import json
import shutil
from contextlib import closing

import psutil
import pytest

from daemon.scheduled.calibration import CalibrationJob
from daemon.state.ledger import Ledger
from pqpf_core import load_calibration
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.products.manifest import manifest_key
from pqpf_core.times import DAY, HOUR
from tests.support import eventually
from tests.support.sites import PAST, service_context
from trainer.attempts import last_calibration
from trainer.simulator.feeds import Feeds
from trainer.simulator.weather import Weather


def add_calibration(site, calibration_file, days_later=0):
    calibration = load_calibration(calibration_file)
    later = calibration.model_copy(update={"data_end": calibration.data_end + days_later * DAY})
    return CalibrationStore(site.config.state).add(later)


def write_recent_archive(site):
    """The five days before the site's run, with the same weather whatever today's date is."""
    shift = site.run - PAST

    class Shifted(Weather):
        def forecast(self, init_time, lead_hours):
            return super().forecast(init_time - shift, lead_hours)

        def observed(self, valid_time):
            return super().observed(valid_time - shift)

    Feeds(Shifted(site.weather.grid), site.feeds.root).write_archive(site.run - 5 * DAY, site.run - DAY, [3, 9])


@pytest.mark.long
def test_first_start_publishes_the_reference_then_calibrates_at_low_priority_and_replaces_it(site):
    site.configure(
        calibration={"auto": True, "days": 7},
        service={"lookback": "13h"},
        products={"percentiles": [90], "formats": ["grib2", "netcdf"]},
    )
    write_recent_archive(site)
    site.feeds.write_run(site.run, [1])
    service = site.start()
    assert eventually(lambda: site.record(1))["omitted"] == ["percentiles", "parameters"]
    assert 19 in [child.nice() for child in psutil.Process(service.process.pid).children()]
    eventually(lambda: site.record(1)["method"] == "regression")
    record = site.record(1)
    assert (record["reason"], record["omitted"]) == ("no weights", [])
    assert record["calibration"]["name"] in CalibrationStore(site.config.state).names()
    eventually(lambda: len(service.events("calibration accepted") + service.events("calibration refused")) == 2)
    eventually(lambda: service.metrics()["pqpf_calibration_serving"])
    assert service.metrics()["pqpf_products_total regression"] == 1
    assert service.metrics()["pqpf_calibration_age_seconds"] > 15 * 3600
    shown = json.loads(service.get(f"/api/product?run={site.run:%Y-%m-%dT%H}&lead=1").data)
    assert (shown["method"], shown["calibration"]) == ("regression", record["calibration"]["name"])
    assert "+1 h regression: no weights" in site.pqpf("status").stdout


@pytest.mark.long
def test_late_humidity_costs_no_calibration_and_a_new_calibration_waits_for_the_next_run(
    site, weights_file, calibration_file, tmp_path
):
    site.configure(model={"weights": weights_file})
    first = add_calibration(site, calibration_file)
    site.feeds.write_precipitation(site.run, 1)
    site.pqpf("run", "--once")
    assert (site.record(1)["method"], site.record(1)["reason"]) == ("regression", "no humidity")

    second, made_at = add_calibration(site, calibration_file, 1), site.product(1).stat().st_mtime_ns
    site.feeds.write_precipitation(site.run, 2)
    site.feeds.write_precipitation(site.run + HOUR, 1)
    site.pqpf("run", "--once")
    assert site.product(1).stat().st_mtime_ns == made_at
    used = [record["calibration"]["name"] for record in (site.record(2), site.record(1, site.run + HOUR))]
    assert used == [first.name, second.name]
    replay = "replay", "--manifest", site.root / "products" / manifest_key(site.run), "--out"
    assert "2 of 2 products have the recorded bytes" in site.pqpf(*replay, tmp_path / "again").stdout
    first.path.write_bytes(second.path.read_bytes())
    assert "is gone or changed" in site.pqpf(*replay, tmp_path / "changed", succeeds=False).stderr

    site.feeds.write_humidity(site.run, 1)
    site.pqpf("run", "--once")
    assert (site.record(1)["method"], site.record(1)["calibration"]) == ("network", None)


@pytest.mark.long
def test_damaged_calibration_is_reported_and_the_one_before_serves(site, calibration_file):
    sound, damaged = (add_calibration(site, calibration_file, days) for days in (0, 1))
    site.feeds.write_run(site.run, [2])
    site.pqpf("run", "--once")
    damaged.path.write_text("{")
    site.feeds.write_run(site.run, [1])
    assert f"{damaged.path}: is not a whole calibration" in site.pqpf("run", "--once").stderr
    assert site.record(1)["calibration"]["name"] == sound.name
    assert str(damaged.path) in site.pqpf("status").stdout


@pytest.mark.long
def test_regression_is_not_replaced_by_the_reference_when_its_calibration_is_deleted(site, calibration_file):
    calibration = add_calibration(site, calibration_file)
    site.feeds.write_run(site.run, [1])
    site.pqpf("run", "--once")
    shutil.rmtree(calibration.path.parent)
    site.feeds.write_run(site.run, [1, 2])
    site.pqpf("run", "--once")
    assert [site.record(lead)["method"] for lead in (1, 2)] == ["regression", "reference"]


@pytest.mark.long
def test_once_calibrates_after_its_products_and_only_when_due(site):
    site.configure(calibration={"auto": True, "days": 5}, service={"lookback": "13h"})
    write_recent_archive(site)
    site.feeds.write_run(site.run, [1])
    logs = site.pqpf("run", "--once").stderr
    assert logs.index("method=reference") < logs.index("calibration accepted") < logs.index("method=regression")
    assert "calibrating" not in site.pqpf("run", "--once").stderr


@pytest.fixture
def calibrator_on(site):
    site.config.state.mkdir()
    with closing(Ledger(site.config.state)) as ledger:
        yield lambda config: CalibrationJob(service_context(config, ledger))


def test_it_is_daily_across_restarts_and_off_unless_asked_for(site, calibrator_on, monkeypatch):
    started = []

    class Finished:
        has_ended = has_succeeded = True

        def __init__(self, job, config, now, deadline):
            started.append((now - PAST) / HOUR)

    monkeypatch.setattr("daemon.scheduled.calibration.BackgroundProcess", Finished)
    calibrator_on(site.config).advance(PAST)
    for hours in (1, 2, 24, 25, 26, 100):
        calibrator = calibrator_on(site.configure(calibration={"auto": True}))
        for _ in range(3):
            calibrator.advance(PAST + hours * HOUR)
    assert started == [1, 25, 100]


@pytest.mark.long
def test_failure_says_why_and_is_retried_within_minutes(site, calibrator_on):
    with closing(calibrator_on(site.configure(calibration={"auto": True, "days": 2}))) as calibrator:
        eventually(lambda: calibrator.advance(PAST) or not calibrator.is_running)
        assert "too little data to calibrate" in last_calibration(site.config.state).reason
        for minutes, is_calibrating in ((4, False), (5, True)):
            calibrator.advance(PAST + minutes * HOUR / 60)
            assert calibrator.is_running == is_calibrating
