"""The running scores of a real service."""

import json
import shutil
from collections import Counter

import psutil
import pytest
from selenium.webdriver.support.select import Select

from daemon.service.loop import Service
from pqpf_core import load_calibration, load_weights
from pqpf_core.errors import NewerFormatError
from pqpf_core.hours.source import Hours
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.storage.arrays_on_disk import load_arrays, save_arrays
from pqpf_core.storage.patterns import Times
from pqpf_core.times import DAY, HOUR, hours_between, utc_now
from tests.support import eventually
from tests.support.browser import chromium, settle, viewing
from tests.support.scores import assert_scores_equal_those_of_verify, running_scores
from trainer.running_scores.catching_up import score_what_fell
from trainer.running_scores.store import ScoreStore
from trainer.simulator import feeds
from trainer.simulator.weather import Weather

LEADS = [3, 6]


@pytest.fixture
def scoring_site(site, calibration_file):
    """Five runs have arrived and been observed, and the regression serves."""
    site.configure(scoring={"enabled": True}, service={"lookback": "3d"}, products={"thresholds": [0.25, 1]})
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    site.runs = hours_between(site.run - 36 * HOUR, site.run - 12 * HOUR, every=6)
    site.feeds.write_archive(site.runs[0], site.runs[-1], LEADS)
    return site


def products_scored(site):
    return sum(sums.products for day in ScoreStore(site.config.state).recent(None, None) for sums in day.sums())


def gaps(site):
    return Counter(gap["cause"] for gap in json.loads(site.pqpf("scores", "--gaps", "--json").stdout))


def observation(site, hour):
    return site.feeds.root / "mrms" / feeds.MRMS.format(Times(valid=hour))


@pytest.mark.long
def test_scores_equal_those_of_verify_after_kills_redeliveries_and_corrections(scoring_site, weights_file):
    site = scoring_site
    weights = site.root / "dated.safetensors"
    load_weights(weights_file).describing(data_end=site.run - 9 * DAY).save(weights)
    site.configure(model={"weights": weights, "engine": "eager"}, scoring={"enabled": False})
    site.pqpf("run", "--once")
    site.configure(scoring={"enabled": True})
    for count in (1, 4):
        service = site.start()
        eventually(lambda count=count: products_scored(site) >= count)
        for process in (*psutil.Process(service.process.pid).children(recursive=True), service.process):
            process.kill()
        service.process.wait()
    site.pqpf("run", "--once")
    assert_scores_equal_those_of_verify(site, "network")

    before = running_scores(site)
    site.feeds.write_archive(site.runs[0], site.runs[-1], LEADS)
    site.pqpf("run", "--once")
    assert running_scores(site) == before

    site.mislead_radar(site.runs[1] + 3 * HOUR, site.runs[1] + 3 * HOUR)
    feeds.Feeds(Weather(site.weather.grid, seed=5), site.feeds.root).write_precipitation(site.runs[2], 6)
    site.pqpf("run", "--once")
    assert {key for key, row in running_scores(site).items() if row == before[key]} == set()
    assert_scores_equal_those_of_verify(site, "network")


@pytest.mark.long
def test_late_observation_is_listed_and_then_caught_up_and_a_bad_one_is_named(scoring_site):
    site = scoring_site
    late, bad = (run + 3 * HOUR for run in site.runs[:2])
    observation(site, late).unlink()
    observation(site, bad).write_bytes(b"not radar")
    site.pqpf("run", "--once")
    absent, damaged = sorted(gaps(site), key=len)
    assert (absent, products_scored(site)) == ("no observation", 8)
    assert damaged.startswith(str(observation(site, bad)))
    assert "gap: " in site.pqpf("status").stdout

    for hour in (late, bad):
        site.feeds.write_observation(hour)
    site.pqpf("run", "--once")
    assert (gaps(site), products_scored(site)) == ({}, 10)
    assert_scores_equal_those_of_verify(site, "regression")


@pytest.mark.long
def test_closed_days_keep_their_sums_and_an_old_or_damaged_day_is_dealt_with(scoring_site):
    site, store = scoring_site, ScoreStore(scoring_site.config.state)
    site.pqpf("run", "--once")
    before, first_day = running_scores(site), store.days()[0]
    store.path(first_day).write_bytes(b"damaged")
    assert str(store.path(first_day)) in site.pqpf("scores").stderr
    score_what_fell(site.config, None, utc_now())
    assert running_scores(site) == before

    site.feeds.write_run(later := site.run + 5 * DAY, [48])
    with Service(site.config, clock=lambda: later + HOUR) as service:
        service.process_available(service.live_runs())
    score_what_fell(site.config, None, utc_now() + 5 * DAY)
    assert all(map(store.is_closed, store.days()))
    site.mislead_radar(site.runs[0], site.run)
    score_what_fell(site.config, None, utc_now() + 5 * DAY)
    assert running_scores(site) == before

    about, arrays = load_arrays(store.path(first_day))
    save_arrays(store.path(first_day), about | {"scores_format_version": 2}, arrays)
    with pytest.raises(NewerFormatError, match=first_day.isoformat()):
        score_what_fell(site.config, None, utc_now())


@pytest.mark.long
def test_product_whose_forecast_has_gone_is_scored_alone_unless_its_inputs_were_kept(scoring_site):
    site = scoring_site
    site.configure(scoring={"enabled": False}, training={"keep_inputs": True, "leads": [3]})
    site.pqpf("run", "--once")
    shutil.rmtree(site.feeds.root / "graf")
    (site.feeds.root / "graf").mkdir()
    site.configure(scoring={"enabled": True})
    site.pqpf("run", "--once")
    found = running_scores(site)
    assert [found["published", lead, 1]["skill"] is None for lead in LEADS] == [False, True]
    assert gaps(site) == {"scored without other methods: the forecast has gone from precipitation.url": 5}

    shutil.rmtree(site.config.paths.cached_observations)
    shutil.rmtree(site.feeds.root / "mrms")
    (site.feeds.root / "mrms").mkdir()
    assert [not Hours(site.config).observations.lack(site.runs[0] + lead * HOUR) for lead in LEADS] == [True, False]


@pytest.mark.long
def test_live_service_scores_at_low_priority_and_shows_it_in_metrics_and_on_its_page(scoring_site):
    site = scoring_site
    site.configure(scoring={"enabled": False})
    site.pqpf("run", "--once")
    site.configure(scoring={"enabled": True})
    service = site.start()
    eventually(lambda: 19 in [child.nice() for child in psutil.Process(service.process.pid).children()])
    skill = eventually(lambda: service.metrics().get("pqpf_skill_ratio published 1"))
    rows = [row for key, row in running_scores(site).items() if key[2] == 1]
    errors = Counter()
    for row in rows:
        errors[row["method"]] += row["brier"] * row["n"]
    assert skill == pytest.approx(1 - errors["published"] / errors["reference"])
    before, age, after = utc_now(), service.metrics()["pqpf_scored_age_seconds"], utc_now()
    newest_hour = site.runs[-1] + 6 * HOUR
    assert (before - newest_hour).total_seconds() <= age <= (after - newest_hour).total_seconds()
    service.stop()

    with viewing("-c", site.path) as url, chromium() as browser:
        browser.get(f"{url}/#run={site.runs[0]:%Y-%m-%dT%H}&lead=3")
        settle(browser)
        browser.find_element("id", "show-observed").click()
        settle(browser)
        assert browser.find_element("id", "observed-key").is_displayed()
        assert browser.find_element("id", "unobserved").get_attribute("d")
        browser.find_element("id", "scores").click()
        eventually(lambda: browser.find_elements("id", "overall"))
        settle(browser)
        Select(browser.find_element("id", "threshold")).select_by_visible_text("1 mm")
        settle(browser)

        def dots(chart):
            script = f"return [...document.querySelectorAll('#{chart} .published title')].map(t => t.textContent)"
            return browser.execute_script(script)

        published = [row for row in rows if row["method"] == "published"]
        cells = [cell.text for cell in browser.find_elements("css selector", "#overall .published td")]
        brier = errors["published"] / sum(row["n"] for row in published)
        assert cells[:4] == ["published", "10", f"{brier:.5f}", f"{skill:+.1%}"]
        assert dots("skill-by-lead") == [f"published, +{row['lead']} h: {row['skill']:+.1%}" for row in published]
        assert dots("bias-by-lead") == [f"published, +{row['lead']} h: {row['bias']:.2f}" for row in published]
        dry_days = browser.find_elements("css selector", "#skill-by-day .blank")
        assert len(dots("skill-by-day")) + len(dry_days) == len(ScoreStore(site.config.state).days())
        assert sum(int(dot.split()[-2]) for dot in dots("reliability")) == sum(row["n"] for row in published)
        assert browser.find_element("id", "simulated").is_displayed()
        assert browser.get_log("browser") == []


@pytest.mark.long
def test_products_that_were_scored_alone_are_a_problem_until_their_forecasts_are_back(scoring_site):
    site, forecasts = scoring_site, scoring_site.feeds.root / "graf"
    site.configure(scoring={"enabled": False})
    site.pqpf("run", "--once")
    site.configure(scoring={"enabled": True})
    forecasts.rename(away := site.root / "away")
    forecasts.mkdir()
    score_what_fell(site.config, None, utc_now())
    assert "no product could be compared with the reference" in site.pqpf("status").stdout
    away.rename(forecasts)
    score_what_fell(site.config, None, utc_now())
    problems = json.loads(site.pqpf("status", "--json").stdout)["problems"]
    # The site's newest run is at least 18 h old.
    assert (gaps(site), [text for text in problems if not text.startswith("no fresh ")]) == ({}, [])
    assert_scores_equal_those_of_verify(site, "regression")


@pytest.mark.long
def test_scoring_is_paused_while_a_product_is_being_made(scoring_site):
    site = scoring_site
    service = site.start()
    worker = service.worker()
    worker.suspend()

    def paused_jobs():
        children = psutil.Process(service.process.pid).children()
        return [child for child in children if child != worker and child.status() == psutil.STATUS_STOPPED]

    eventually(paused_jobs)
    worker.resume()
    eventually(lambda: service.events("scored"))
