"""Totals in the service, and in everything that reads its products."""

import csv
import json
import shutil
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from selenium.webdriver.support.select import Select

from daemon.planner import Policy, plan
from daemon.scheduled.retention import delete_runs
from daemon.state.records import AvailableModels, Basis, Delivery, Feed, LeadHistory, Snapshot
from pqpf_core import load_calibration, open_product
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.products.manifest import manifest_key
from pqpf_core.storage.patterns import Times
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from tests.support import eventually
from tests.support.browser import chromium, settle, viewing
from tests.support.sites import PAST, period
from trainer.running_scores.catching_up import score_what_fell
from trainer.running_scores.store import ScoreStore
from trainer.simulator import feeds
from trainer.simulator.weather import Weather


@pytest.fixture
def totals_site(site, calibration_file):
    """Runs of 12 hours. Hours and totals of 6 have a calibration, and totals of 3 and 12 have none."""
    site.run -= DAY
    site.configure(
        precipitation={"run_lengths": [12], "run_every": 6},
        products={"totals": [3, 6, 12], "total_thresholds": {"3": [1, 20]}, "percentiles": [50], "mean": True},
        service={"lookback": "3d"},
    )
    store, for_hours = CalibrationStore(site.config.state), load_calibration(calibration_file)
    store.add(for_hours)
    store.add(for_hours.model_copy(update={"period_hours": 6, "reference_share": 0.3}))
    return site


def totals(site):
    return {(total["lead_hours"], total["period_hours"]): total for total in site.manifest().get("totals", ())}


def assert_no_total_is_below_a_product_inside_it(site):
    windows = [*((lead, 1) for lead in range(1, 13)), *totals(site)]
    chances = {window: open_product(site.product(window[0], hours=window[1])).probability for window in windows}
    for end, length in totals(site):
        for lead, hours in windows:
            if end - length <= lead - hours and lead <= end:
                assert not (chances[end, length] < chances[lead, hours]).any()


@pytest.mark.long
def test_total_waits_for_its_last_hour_follows_a_changed_one_and_replays_to_the_same_bytes(totals_site):
    site = totals_site
    site.feeds.write_run(site.run, {*range(1, 13)} - {8})
    service = site.start()
    eventually(lambda: set(totals(site)) == {(3, 3), (6, 3), (12, 3), (6, 6)})
    assert "\n  6 h totals            c      w\n" in site.pqpf("status").stdout

    site.feeds.write_precipitation(site.run, 8)
    eventually(lambda: len(totals(site)) == 7)
    before = totals(site)
    assert [(before[each]["method"], before[each]["reason"]) for each in ((12, 6), (12, 12))] == [
        ("regression", None),
        ("reference", "no calibration"),
    ]
    assert before[3, 3]["thresholds_mm"] == [1, 20]
    assert [lead["lead_hours"] for lead in site.manifest()["leads"] if "period_hours" not in lead] == [*range(1, 13)]
    assert (service.metrics()["pqpf_totals_total regression"], len(service.events("run complete"))) == (2, 1)
    assert ":6-12 hour acc fcst:" in site.product(12, hours=6).with_suffix(".grib2.idx").read_text()

    # A new worker remembers no hour.
    service.stop()
    feeds.Feeds(Weather(site.weather.grid, seed=5), site.feeds.root).write_precipitation(site.run, 2)
    site.feeds.write_precipitation(site.run, 11)
    site.pqpf("run", "--once")
    assert {window for window, total in totals(site).items() if total != before[window]} == {(3, 3), (6, 6), (12, 12)}
    assert_no_total_is_below_a_product_inside_it(site)

    manifest = site.root / "products" / manifest_key(site.run)
    replayed = site.pqpf("replay", "--manifest", manifest, "--out", site.root / "recorded").stdout
    assert "19 of 19 products have the recorded bytes" in replayed
    again = "--out", site.root / "again", "--compare", site.root / "products", "--tolerance", 0
    assert "All 19 products agree" in site.pqpf("replay", *period(site.run, site.run), *again).stdout
    for path in site.products():
        assert (site.root / "again" / path.relative_to(site.root / "products")).read_bytes() == path.read_bytes()


@pytest.mark.long
def test_each_hour_is_downloaded_once_for_all_its_totals_and_their_scores(totals_site, cloud):
    site, fetched = totals_site, []
    cloud.bucket("feed")
    for lead in range(1, 13):
        path = site.feeds.write_precipitation(site.run, lead)
        cloud.put("feed", path.relative_to(site.feeds.root).as_posix(), path.read_bytes())
    site.configure(precipitation={"url": "s3://feed/graf"})
    cloud.tamper = lambda request, response: fetched.append((request.method, request.path)) or response

    def downloads():
        return Counter(path for method, path in fetched if method == "GET" and path.startswith("/feed/graf/"))

    site.pqpf("run", "--once")
    assert len(totals(site)) == 7
    assert list(downloads().values()) == 12 * [1]
    for lead in range(1, 13):
        site.feeds.write_observation(site.run + lead * HOUR)
    score_what_fell(site.config, None, site.run + DAY)
    assert sum(sums.products for day in ScoreStore(site.config.state).recent(None, None) for sums in day.sums()) == 19
    assert list(downloads().values()) == 12 * [1]


@pytest.mark.long
def test_hour_whose_file_has_gone_or_changed_unseen_gives_no_total_and_a_reason(totals_site):
    site = totals_site
    first = site.feeds.write_precipitation(site.run, 1)
    site.feeds.write_precipitation(site.run, 2)
    site.pqpf("run", "--once")
    first.unlink()
    site.feeds.write_precipitation(site.run, 3)
    assert "has gone from precipitation.url" in site.pqpf("run", "--once", succeeds=False).stderr
    assert totals(site) == {}
    shutil.rmtree(site.feeds.root / "graf")
    (site.feeds.root / "graf").mkdir()
    assert "has gone from precipitation.url" in site.pqpf("run", "--once", succeeds=False).stderr


def test_hours_of_any_run_go_before_totals():
    files = [
        Delivery(f"{run}-{lead}", "", Times(run, run + lead * HOUR), Feed.PRECIPITATION, lead, PAST)
        for run, lead in ((PAST, 1), (PAST, 2), (PAST, 3), (PAST - DAY, 1))
    ]
    published = {ForecastKey(PAST, lead): LeadHistory(Basis(lead, None), stored_serial=lead) for lead in (1, 2, 3)}
    policy = Policy(0 * HOUR, HOUR, HOUR, HOUR, 3, totals=[3])
    jobs = plan(Snapshot(files, published), AvailableModels(), policy, PAST + HOUR).jobs
    assert [job.product for job in jobs] == [(PAST - DAY, 1, 1), (PAST, 3, 3)]


@pytest.mark.long
def test_point_plot_netcdf_the_viewer_and_retention_know_totals(totals_site):
    site = totals_site
    site.configure(products={"formats": ["grib2", "netcdf"]})
    site.feeds.write_run(site.run, range(1, 13))
    site.pqpf("run", "--once")
    folder, place = site.product(1).parent, site.weather.grid.position(32, 40)
    run = open_product(folder, total=6)
    assert (list(run.lead), list(open_product(folder).lead)) == ([6, 12], [*range(1, 13)])
    expected = run.probability.sel(threshold=1)[:, 32, 40].to_numpy()
    point = json.loads(site.pqpf("point", *place, "--total", 6, "--json").stdout)
    assert point["period_hours"] == 6
    assert [hour["percent_1mm"] for hour in point["hours"]] == pytest.approx(expected)
    assert "No product" not in site.pqpf("point", *place, "--total", 6).stdout
    assert "has no 24 h total" in site.pqpf("point", *place, "--total", 24, succeeds=False).stderr
    for options, title in (((), "6 hours ending"), (("--at", *place), "The 6 hours up to")):
        site.pqpf("plot", "--total", 6, *options, "--out", picture := site.root / "picture.svg")
        assert title in picture.read_text()
    netcdf = xr.load_dataset(site.product(12, hours=6).with_suffix(".nc"))
    assert np.diff(netcdf.valid_time_bounds) == np.timedelta64(6, "h")
    np.testing.assert_allclose(netcdf.probability, run.probability.sel(lead=12), atol=1e-4)

    with viewing(site.root / "products") as url, chromium() as browser:
        browser.get(f"{url}/#lead=8&threshold=1&row=32&column=40")
        settle(browser)
        Select(browser.find_element("id", "hours")).select_by_visible_text("6 h")
        settle(browser)
        start, end = site.run + 6 * HOUR, site.run + 12 * HOUR
        assert browser.find_element("id", "title").text.startswith("6-hour chance")
        assert browser.find_element("id", "when").text == f"{start:%a} {start.day} {start:%b, %H:%M} to {end:%H:%M} UTC"
        bars = browser.find_elements("css selector", "#meteogram button")
        shown = [float(bar.get_attribute("title").split()[-2].strip("<>%,")) for bar in bars]
        assert shown == pytest.approx(np.clip(expected, 1, 99), abs=1)

    (site.root / "products/latest.json").unlink()
    delete_runs(site.config.store(site.config.products.url), site.run + DAY)
    assert list((site.root / "products").rglob("*.*")) == []


@pytest.mark.long
def test_running_scores_of_totals_equal_those_of_verify_and_need_every_observed_hour(totals_site):
    site = totals_site
    site.configure(scoring={"enabled": True})
    site.feeds.write_archive(site.run, site.run, range(1, 13))
    (site.feeds.root / "mrms" / feeds.MRMS.format(Times(valid=site.run + 2 * HOUR))).unlink()
    site.pqpf("run", "--once")
    running = {
        (row["hours"], row["method"], row["lead"], row["threshold"]): row
        for row in json.loads(site.pqpf("scores", "--json").stdout)
    }
    assert {(hours, lead) for hours, _, lead, _ in running if hours > 1} == {(3, 6), (3, 9), (3, 12), (6, 12)}
    for length, count in ((3, 6), (6, 12)):
        shutil.rmtree(out := site.root / "report", ignore_errors=True)
        site.pqpf("verify", *period(site.run, site.run), "--total", length, "--out", out)
        verified = [row for row in csv.DictReader((out / "scores.csv").open()) if row["terrain"] == "all"]
        assert len(verified) == count
        for row in verified:
            found = running[length, row["method"], int(row["lead"]), float(row["threshold"])]
            assert (found["n"], found["brier"]) == (int(row["n"]), pytest.approx(float(row["brier"]), abs=2e-5))
