"""Forecasts come first, on a file system that is really full."""

import json

import pytest

from pqpf_core.errors import NoRoomError
from pqpf_core.times import DAY
from tests.support import eventually
from tests.support.disks import fill_up, small_disk
from tests.support.sites import PAST
from trainer.monthly import train_month
from trainer.planning.plan import TrainingPlan

TRAIN = ("train", "--month", "2025-06")


@pytest.fixture
def cramped_site(training_site):
    """Its state has 2 MB, and its training would need more."""
    training_site.configure(training={"schedule": "off"}, observations={"realtime": False})
    with small_disk(training_site.config.state, 2):
        yield training_site


@pytest.mark.long
def test_training_that_cannot_fit_is_refused_before_it_stores_anything_and_forecasts_go_on(cramped_site):
    site = cramped_site
    service = site.start()
    assert "too little room" in site.pqpf(*TRAIN, "--dry-run").stderr
    assert "is reserved for forecasts (reserve_gb)" in site.pqpf(*TRAIN, succeeds=False).stderr
    assert list(site.config.state.glob("cache/cases/*")) == []
    site.feeds.write_run(site.run, [1, 2, 3, 4])
    eventually(lambda: len(site.products()) == 4)
    eventually(lambda: service.get("/health").status == 200)


def test_training_that_outgrows_its_estimate_stops_short_of_the_reserve(cramped_site, monkeypatch):
    monkeypatch.setattr(TrainingPlan, "disk_bytes", lambda _: 0)
    with pytest.raises(NoRoomError):
        train_month(cramped_site.configure(reserve_gb=0.0015), PAST)
    assert list(cramped_site.config.state.glob("cache/cases/*/*.npz"))
    assert 1.4e6 < cramped_site.config.disk.free_bytes() < 1.6e6


def test_inputs_are_not_kept_in_the_reserve(cramped_site):
    site = cramped_site
    site.configure(reserve_gb=0.002, training={"keep_inputs": True, "run_every": 6})
    site.feeds.write_run(site.run, [3])
    assert "could not be kept for training" in site.pqpf("run", "--once").stderr
    assert (len(site.products()), list(site.config.state.glob("archive/*/*"))) == (1, [])


@pytest.mark.long
def test_full_disk_is_reported_whether_or_not_the_service_runs_and_it_makes_good(cramped_site):
    site, ballast = cramped_site, cramped_site.config.state / "ballast"
    full = f"the disk of {site.config.state} is full"
    service = site.start()
    site.feeds.write_run(site.run, [1])
    eventually(site.products)
    assert service.metrics()["pqpf_state_free_bytes"] > 5e5

    fill_up(ballast)
    site.feeds.write_run(site.run, [2])
    eventually(lambda: full in service.get("/health").data.decode())
    assert service.metrics()["pqpf_state_free_bytes"] < 2**16
    assert f"problem  {full}" in site.pqpf("status").stdout

    ballast.unlink()
    eventually(lambda: site.record(2) and service.get("/health").status == 200)
    service.stop()
    fill_up(ballast)
    status = json.loads(site.pqpf("status", "--json").stdout)
    assert (status["problems"], status["free_bytes"]) == ([full, "the service is not running"], 0)
    assert [lead["state"] for lead in status["runs"][0]["leads"][:3]] == ["published", "published", "absent"]


@pytest.mark.long
def test_service_that_starts_on_a_full_disk_first_deletes_what_retention_allows(cramped_site):
    site, state = cramped_site, cramped_site.config.state
    site.configure(products={"url": state / "products"}, service={"lookback": "10d"})
    site.feeds.write_run(site.run - 9 * DAY, range(1, 13))
    site.show_time(site.run)
    site.pqpf("run", "--once")
    site.configure(service={"lookback": "1d"})
    fill_up(state / "ballast")
    assert "is the disk full?" in site.pqpf("run", "--once", succeeds=False).stderr
    site.configure(retention={"products": "2d"})
    site.pqpf("run", "--once")
    assert list(state.glob("products/**/*.grib2")) == []
