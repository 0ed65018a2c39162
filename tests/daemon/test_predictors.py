"""Predictors in the service: they are used when they are there, and cost a product no more than a short wait."""

import json
import shutil
import threading
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from werkzeug import Response

from daemon.planner import Policy, State, plan
from daemon.state.records import AvailableModels, Basis, Delivery, Feed, LeadHistory, Snapshot
from pqpf_core import Method, forecast_regression, load_calibration, open_product, read_precipitation
from pqpf_core.hours.source import Hours
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.products.manifest import NO_SUCH_HOUR, manifest_key
from pqpf_core.storage.patterns import Times
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from tests.support import eventually
from tests.support.predictors import AFTER, BEFORE, NEIGHBOURS, declared
from tests.support.sites import period
from trainer.simulator import feeds

NAMES = [each["name"] for each in NEIGHBOURS]
SECOND = timedelta(seconds=1)


def used(site, lead):
    return [each["name"] for each in site.record(lead).get("predictors", ())]


def left_out(site, lead):
    return site.record(lead).get("predictors_left_out", {})


@pytest.fixture
def calibrated(site, neighbours_file):
    site.configure(predictors=NEIGHBOURS, precipitation={"run_lengths": [4]}, service={"predictor_wait": "0.2s"})
    CalibrationStore(site.config.state).add(load_calibration(neighbours_file))
    return site


def with_other_model(site, neighbours_file, url):
    """The fit for the run before stands in for one with another model."""
    other = {"name": "other", "url": url, "pattern": feeds.GRAF.text}
    config, fitted = (
        site.configure(predictors=[other], service={"predictor_wait": "0.2s"}),
        load_calibration(neighbours_file),
    )
    fits = fitted.predictors
    kept = fits.kept[-1].model_copy(update={"name": "other", "definition": config.predictors[0].definition})
    only_that = {"kept": (kept,), "fits": (fits.fits[-1].model_copy(update={"predictors": ("other",)}),)}
    CalibrationStore(config.state).add(fitted.model_copy(update={"predictors": fits.model_copy(update=only_that)}))


def test_products_use_what_their_hour_can_have_and_replay_exactly(calibrated, neighbours_file, tmp_path):
    site, earlier = calibrated, calibrated.run - HOUR
    site.configure(service={"lookback": f"{(site.run.now(site.run.tzinfo) - site.run) / HOUR + 0.5:.2f}h"})
    files = {
        (run, lead): site.feeds.write_precipitation(run, lead) for run in (earlier, site.run) for lead in (1, 2, 3, 4)
    }
    files[earlier, 4].unlink()
    site.pqpf("run", "--once")
    assert not site.manifest(earlier)["leads"], "a run before the lookback is only read"
    assert [used(site, lead) for lead in (1, 2, 3, 4)] == [NAMES[1:], NAMES, NAMES[:2], NAMES[:1]]
    assert left_out(site, 1) == {"hour before": NO_SUCH_HOUR}
    assert "+4 h has not come" in left_out(site, 3)["run before"]
    assert [site.reason(lead) for lead in (2, 3)] == ["no weights", "no weights; without the predictor 'run before'"]

    sources = [(site.run, 1), (site.run, 3), (earlier, 3)]
    given = {name: read_precipitation(files[source]) for name, source in zip(NAMES, sources, strict=True)}
    by_hand = forecast_regression(
        read_precipitation(files[site.run, 2]), load_calibration(neighbours_file), predictors=given
    )
    published = open_product(site.product(2)).probability.to_numpy().squeeze()
    assert published == pytest.approx(100 * by_hand.probabilities, abs=0.011, nan_ok=True)

    live, manifest = site.root / "products", ("--manifest", site.root / "products" / manifest_key(site.run))
    replayed = site.pqpf(
        "replay", *period(site.run, site.run), "--out", tmp_path / "a", "--compare", live, "--tolerance", 0
    )
    assert "made without the predictor 'run before'" in replayed.stdout
    # What came afterwards must play no part, and what has changed must be noticed.
    site.feeds.write_precipitation(earlier, 4)
    assert "4 of 4 products have the recorded bytes" in site.pqpf("replay", *manifest, "--out", tmp_path / "b").stdout
    assert json.loads((tmp_path / "b" / manifest_key(site.run)).read_text()) == site.manifest()
    replace(site.feeds, weather=replace(site.weather, seed=5)).write_precipitation(earlier, 3)
    refused = site.pqpf("replay", *manifest, "--out", tmp_path / "c", succeeds=False)
    assert f"{files[earlier, 3]}: cannot be the predictor 'run before'" in refused.stderr


@pytest.mark.long
def test_late_predictor_is_done_without_then_added_and_never_taken_away_again(calibrated):
    site = calibrated
    first = site.feeds.write_precipitation(site.run, 1)
    own = site.feeds.write_precipitation(site.run, 2)
    service = site.start()
    eventually(lambda: used(site, 2) == ["hour before"])
    site.feeds.write_precipitation(site.run, 3)
    eventually(lambda: used(site, 2) == ["hour before", "hour after"] and site.record(3))
    best = site.record(2)
    first.unlink()
    own.touch()
    site.feeds.write_precipitation(site.run, 4)
    eventually(lambda: used(site, 3) == ["hour before", "hour after"] and site.record(4))
    eventually(lambda: all(lead.state == "published" for lead in list(site.status().values())[1:]))
    service.stop()
    assert site.record(2) == best


@pytest.mark.long
def test_bad_file_of_another_model_costs_no_product_and_is_a_problem_until_it_is_mended(site, neighbours_file):
    with_other_model(site, neighbours_file, "other/graf")
    other = feeds.Feeds(replace(site.weather, seed=1), site.root / "other")
    (path := other.write_precipitation(site.run, 1)).write_bytes(other.write_precipitation(site.run, 2).read_bytes())
    site.feeds.write_precipitation(site.run, 1)
    assert "warning predictor 'other' " + str(path) in site.pqpf("check").stdout
    service = site.start()
    assert str(path) in eventually(lambda: left_out(site, 1))["other"]
    eventually(lambda: "cannot use predictor 'other'" in service.get("/health").data.decode())
    other.write_precipitation(site.run, 1)
    eventually(lambda: used(site, 1) == ["other"])
    eventually(lambda: "predictor" not in service.get("/health").data.decode())
    assert "ok      predictor 'other' read " in site.pqpf("check").stdout


@pytest.mark.long
@pytest.mark.parametrize("fault", ["hangs", "refuses reads", "cannot be listed"])
def test_bucket_of_a_predictor_that_is_out_of_reach_holds_nothing_up(site, cloud, neighbours_file, fault):
    cloud.bucket("other")
    site.configure(aws={"attempts": 1})
    with_other_model(site, neighbours_file, "s3://other/graf")
    for lead in (leads := range(1, 7)):
        feeds.Feeds(replace(site.weather, seed=1), site.root / "other").write_precipitation(site.run, lead)
    cloud.upload(site.root / "other", "other")
    is_over = threading.Event()

    def tamper(request, response):
        if is_over.is_set() or ("prefix" in request.args) != (fault == "cannot be listed"):
            return response
        if fault != "refuses reads":
            is_over.wait()
        return Response("<Error><Code>SlowDown</Code></Error>", 503)

    cloud.tamper, service = tamper, site.start()
    try:
        eventually(lambda: fault == "cannot be listed" or any(each.prefix for each in cloud.exchanges))
        for lead in leads:
            site.feeds.write_precipitation(site.run, lead)
        eventually(lambda: all("other" in left_out(site, lead) for lead in leads))
        if fault != "cannot be listed":
            eventually(lambda: "cannot read predictor 'other'" in service.get("/health").data.decode())
    finally:
        is_over.set()
    eventually(lambda: all(used(site, lead) == ["other"] for lead in leads))
    eventually(lambda: "predictor" not in service.get("/health").data.decode())


@pytest.mark.long
def test_restart_adds_a_predictor_that_could_not_be_read(site, cloud, neighbours_file):
    cloud.bucket("other")
    site.configure(aws={"attempts": 1})
    with_other_model(site, neighbours_file, "s3://other/graf")
    site.feeds.write_precipitation(site.run, 1)
    cloud.upload(site.root / "feeds", "other")
    untouched, cloud.tamper = cloud.tamper, lambda request, ok: ok if "prefix" in request.args else Response(status=503)
    site.pqpf("run", "--once")
    assert list(left_out(site, 1)) == ["other"]
    cloud.tamper = untouched
    site.pqpf("run", "--once")
    assert used(site, 1) == ["other"]


@pytest.mark.long
def test_network_gains_through_its_base_and_kept_hours_keep_their_predictors(site, weights_with_neighbours):
    site.configure(
        predictors=[BEFORE | {"name": "renamed"}, AFTER],
        model={"weights": weights_with_neighbours, "engine": "eager"},
        training={"keep_inputs": True, "leads": [2]},
    )
    site.feeds.write_run(site.run, [2])
    site.pqpf("run", "--once")
    alone = open_product(site.product(2)).probability.to_numpy()
    site.feeds.write_run(site.run, [1, 3])
    site.pqpf("run", "--once")
    assert (site.record(2)["method"], used(site, 2)) == ("network", ["renamed", "hour after"])
    assert left_out(site, 2) == {"run before": "it is not declared"}
    assert np.nanmax(np.abs(open_product(site.product(2)).probability.to_numpy() - alone)) > 1
    shutil.rmtree(site.root / "feeds/graf")
    assert len(Hours(site.config).predictors.from_store(ForecastKey(site.run, 2), site.weather.grid)) == 2


class TestWaiting:
    @pytest.fixture(autouse=True)
    def policy(self, site):
        self.run, self.policy = site.run, Policy.of(site.configure(predictors=[AFTER], service={"settle": "1s"}))

    def decision(self, seen_after, now, *, kept=(AFTER,), made=None):
        """Of +1 h. `seen_after` are the seconds at which +1 h and any later leads came."""
        files = [
            Delivery(f"f{n}", "", Times(self.run, self.run + n * HOUR), Feed.PRECIPITATION, n, self.run + at * SECOND)
            for n, at in enumerate(seen_after, 1)
        ]
        definitions = {(Method.REGRESSION, "fit"): [each.definition for each in declared(*kept)]}
        models = AvailableModels(current_calibrations={1: "fit"}, kept_predictors=definitions)
        history = LeadHistory(made and Basis(made, None, "fit"), made_by=made and Method.REGRESSION)
        snapshot = Snapshot(files, {(key := ForecastKey(self.run, 1)): history})
        return plan(snapshot, models, self.policy, self.run + now * SECOND).decisions[key]

    def test_first_product_waits_ten_seconds_at_most(self):
        assert self.decision([0], now=2).until == self.run + 10 * SECOND
        assert self.decision([0], now=10).state is State.READY

    def test_file_that_keeps_changing_does_not_make_it_wait_longer(self):
        assert self.decision([0, 9.9], now=10).job.predictors == ()

    def test_it_goes_once_the_predictor_has_settled(self):
        assert self.decision([0, 4], now=4).until == self.run + 5 * SECOND
        assert len(self.decision([0, 4], now=5).job.predictors) == 1

    def test_predictor_that_was_dropped_is_neither_waited_for_nor_makes_a_product_again(self):
        assert self.decision([0], now=2, kept=()).state is State.READY
        assert self.decision([0, 60], now=70, kept=(), made=1).state is State.DONE

    def test_product_is_made_again_once_its_predictor_has_settled(self):
        assert self.decision([0, 60], now=60, made=1).until == self.run + 61 * SECOND
        assert self.decision([0, 60], now=61, made=1).state is State.READY
