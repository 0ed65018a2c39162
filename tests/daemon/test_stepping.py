"""Stepping down the ladder and back up."""

import json
import shutil
from contextlib import closing, nullcontext
from datetime import date

import numpy as np
import pytest

from daemon.service.once import OneOffService
from daemon.state.ledger import Ledger
from daemon.state.stepping import take_steps
from daemon.status import read_status
from pqpf_core import Method, load_calibration, load_weights
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.registry import Registry
from pqpf_core.products.manifest import product_key
from pqpf_core.times import DAY, HOUR, hours_between
from tests.support import eventually
from tests.support.scores import scored_day
from tests.support.sites import PAST, SimulatedSite, period
from trainer.running_scores.last_round import Standing
from trainer.running_scores.steps import Evidence, Step, add_steps, read_steps
from trainer.running_scores.store import ScoreStore
from trainer.running_scores.tables import score_rows, sums_of
from trainer.simulator.feeds import Feeds
from trainer.simulator.weather import Weather

START = PAST + 100 * DAY
UPGRADE = START + 14 * DAY
LEADS = [3, 6]


class UpgradedModel(Weather):
    """From the upgrade on, it rains three times as hard, and 80 km further east."""

    def forecast(self, init_time, lead_hours):
        amounts = super().forecast(init_time, lead_hours)
        return 3 * np.roll(amounts, 20, axis=1) if init_time >= UPGRADE else amounts


class DoneAtOnce:
    """In place of a child process, which would spend most of a simulated month on its imports."""

    has_ended = has_succeeded = True

    def __init__(self, job, *arguments, deadline):
        job(*arguments, lambda title: nullcontext(lambda share: None))


def promote(site, weights_file):
    folder = site.root / "weights"
    load_weights(weights_file).describing(data_end=PAST + 66 * DAY).save(folder / "v1.safetensors")
    Registry(site.config.state).add("v1", folder)
    site.pqpf("models", "promote", "v1")


@pytest.mark.long
def test_changed_model_is_benched_and_the_daily_calibration_recovers(tmp_path, weights_file, monkeypatch):
    for job in ("calibration", "scoring"):
        monkeypatch.setattr(f"daemon.scheduled.{job}.BackgroundProcess", DoneAtOnce)
    monkeypatch.setattr("trainer.regression.sampled_hours.POINTS_PER_DAY", 1000)
    site = SimulatedSite(tmp_path, (96, 192))
    config = site.configure(
        calibration={"auto": True},
        scoring={"enabled": True, "step_down": True, "catch_up": "1d"},
        model={"engine": "eager"},
        precipitation={"run_every": 12},
        products={"thresholds": [0.25, 1, 5]},
    )
    promote(site, weights_file)
    simulator, now = Feeds(UpgradedModel(site.weather.grid), site.feeds.root), UPGRADE - 2 * DAY
    simulator.write_archive(START, now - 12 * HOUR, LEADS, every=12)
    with OneOffService(config, clock=lambda: now) as service:
        while now < UPGRADE + 15 * DAY:
            service.calibrate_if_due()
            simulator.write_archive(now, now + 12 * HOUR, LEADS, every=12)
            now += DAY
            service.process_available(service.live_runs())
            service.score()

    steps = read_steps(config.state)
    first_step = steps.last(Method.NETWORK)
    assert first_step.direction == "down"
    assert UPGRADE < steps.all[0].at == first_step.at <= UPGRADE + 8 * DAY
    assert any("the network is benched" in problem for problem in read_status(config, now, 1).problems)
    runs = hours_between(UPGRADE, now - DAY, every=12)
    for run in runs:
        assert site.record(3, run)["method"] == next(method for method in Method if method not in steps.benched(run))

    def scores(method, days):
        rows = score_rows(sums_of(days), by_lead=False)
        return next(row for row in rows if (row.method, row.threshold) == (method, 1))

    days = [day for day in ScoreStore(config.state).recent(None, None) if day.day >= UPGRADE.date()]
    assert scores("published", days[:4]).skill < -0.1
    assert scores("regression", days[:4]).skill < 0 < scores("regression", days[-5:]).skill
    assert scores("regression", days[-5:]).bias == pytest.approx(1, abs=0.2)

    site.pqpf("replay", *period(runs[0], runs[-1]), "--out", out := site.root / "again")
    assert [run for run in runs if (out / product_key(run, 3)).read_bytes() != site.product(3, run).read_bytes()] == []


@pytest.fixture
def benched_site(site, weights_file, calibration_file):
    """Its network is benched from the run before the newest on."""
    site.configure(
        scoring={"enabled": True, "step_down": True},
        model={"engine": "eager"},
        training={"leads": [3]},
        service={"lookback": "2d"},
    )
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    promote(site, weights_file)
    evidence = Evidence(method="network", rival="regression", days=[date(2026, 1, 1)], gain=-0.2, low=-0.3, high=-0.1)
    first_run = site.run - 6 * HOUR
    facts = {"method": "network", "direction": "down", "reason": str(evidence), "evidence": evidence}
    add_steps(site.config.state, [Step(at=first_run - 12 * DAY, first_run=first_run, **facts)])
    site.feeds.write_archive(first_run - 6 * HOUR, first_run, LEADS)
    return site


@pytest.mark.long
def test_benched_network_is_scored_on_a_sample_until_an_operator_promotes_it(benched_site):
    site = benched_site
    site.pqpf("run", "--once")
    earlier, benched = (site.record(3, site.run - hours * HOUR) for hours in (12, 6))
    assert (earlier["method"], benched["method"]) == ("network", "regression")
    assert benched["reason"] == "stepped down: the network is benched"
    days = ScoreStore(site.config.state).recent(None, None)
    lineups = [sums.lineup for day in days for sums in day.sums() if sums.lineup.published is Method.REGRESSION]
    assert {(each.lead_hours, each.model) for each in lineups} == {(3, "v1"), (6, None)}
    assert "the network was 20% worse than the regression (10% to 30%)" in site.pqpf("status").stdout

    site.pqpf("models", "promote", "v1")
    site.feeds.write_run(site.run, [3])
    site.pqpf("run", "--once")
    assert site.record(3)["method"] == "network"
    assert site.record(3, site.run - 6 * HOUR) == benched
    assert json.loads(site.pqpf("status", "--json").stdout)["problems"] == []


@pytest.mark.long
def test_bench_shows_in_health_and_metrics_and_ends_when_stepping_down_is_switched_off(benched_site):
    service = benched_site.start()
    eventually(lambda: service.metrics().get("pqpf_benched network"))
    assert (service.metrics()["pqpf_skill_lost network"], service.metrics()["pqpf_skill_lost regression"]) == (1, 0)
    assert b"the network is benched" in service.get("/health").data
    service.stop()
    benched_site.configure(scoring={"step_down": False})
    benched_site.pqpf("run", "--once")
    assert read_steps(benched_site.config.state).all[-1].reason == "stepping down is switched off"


@pytest.mark.long
def test_benched_network_comes_back_with_the_next_run_when_it_has_earned_it(benched_site):
    site = benched_site
    # Only the made-up days are to count.
    shutil.rmtree(site.feeds.root / "mrms")
    (site.feeds.root / "mrms").mkdir()
    for number in range(5, 9):
        ScoreStore(site.config.state).save(scored_day(site.run - number * DAY, (100, 90, 70 + number / 9)))
    site.pqpf("run", "--once")
    assert "better than the regression" in read_steps(site.config.state).all[-1].reason
    site.feeds.write_run(site.run, [3])
    site.pqpf("run", "--once")
    assert [site.record(3, run)["method"] for run in (site.run - 6 * HOUR, site.run)] == ["regression", "network"]


def test_evidence_against_a_version_does_not_bench_its_successor(tmp_path):
    against = Evidence(
        method="network", rival="regression", model="v1", days=[date(2026, 1, 1)], gain=-2, low=-3, high=-1
    )
    with closing(Ledger(tmp_path)) as ledger:
        for serving, benched in (("v2", []), ("v1", [Method.NETWORK])):
            take_steps(tmp_path, ledger, Standing(at=PAST, losing=[against]), serving, PAST)
            assert list(read_steps(tmp_path).benched()) == benched
    assert read_steps(tmp_path).first_day_after_a_change() is None


@pytest.mark.long
def test_replay_gives_no_network_to_a_run_from_before_its_promotion(site, weights_file, calibration_file):
    site.configure(scoring={"enabled": True}, model={"engine": "eager"})
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    site.feeds.write_run(site.run, [3])
    site.pqpf("run", "--once")
    promote(site, weights_file)
    site.pqpf("replay", *period(site.run, site.run), "--out", out := site.root / "again")
    assert (out / product_key(site.run, 3)).read_bytes() == site.product(3).read_bytes()
