"""The page of scores and the report in a browser, and the same scores in the commands. A dry day is among the days."""

import json
import shutil
from contextlib import contextmanager
from datetime import date

import pytest
import urllib3
from selenium.webdriver.common.keys import Keys

from daemon.monitoring.metrics import ScoringGauges, _skill_gauges
from pqpf_core.storage.arrays_on_disk import load_arrays, save_arrays
from pqpf_core.times import DAY, HOUR, utc_now
from tests.support import DEADLINE_SECONDS, eventually
from tests.support.browser import chromium, settle, viewing
from tests.support.clock import WallClock
from tests.support.rainy_days import day_with_rain, write_report_with_rain
from tests.support.sites import PAST, SimulatedSite, period
from trainer.running_scores.catching_up import score_what_fell
from trainer.running_scores.day import ProductSlot
from trainer.running_scores.store import ScoreStore
from trainer.verification.report import copy_report

WET_POINTS = [1000, 1200, 0, 800, 900]
"""From 1 June 2025 on."""

NOW = PAST + 4 * DAY + 12 * HOUR
HEADLINE = "beat the reference by 32.0%, and are too wet: they expect it 25% more often than it fell."
WIDE, TABLET, PHONE = 1440, 768, 360


@pytest.fixture(scope="module")
def viewer(tmp_path_factory):
    """A site and the address of its viewer, whose clock starts at `NOW`."""
    site, clock = SimulatedSite(tmp_path_factory.mktemp("site")), WallClock(tmp_path_factory.mktemp("clock"))
    site.configure(scoring={"enabled": True})
    (site.root / "products").mkdir()
    clock.set_error(NOW - utc_now())
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LD_PRELOAD", clock.environment["LD_PRELOAD"])
        with viewing("-c", site.path) as site.url:
            patch.undo()
            yield site


@pytest.fixture
def store(viewer):
    """The viewer's days, as they are before a test changes them."""
    shutil.rmtree(viewer.config.state / "scores", ignore_errors=True)
    return save_days(viewer, WET_POINTS)


@pytest.fixture(scope="module")
def report(viewer):
    gap = f"{viewer.root}/feeds/mrms/a.grib2: is not GRIB"
    written = write_report_with_rain(viewer.root / "report", WET_POINTS, gaps=[f"1 x {gap}"])
    written.with_name("gaps.csv").write_text(f"run,lead,cause\n2025-06-01T00:00Z,3,{gap}\n")
    copy_report(written, viewer.config.paths.latest_report)
    return written


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def save_days(site, wet_points_by_day):
    store = ScoreStore(site.config.state)
    for day, wet_points in enumerate(wet_points_by_day):
        store.save(day_with_rain(day, wet_points, leads=(3, 6)))
    return store


@contextmanager
def clock_stopped_at(browser, now):
    source = f"Date.now = () => {1000 * now.timestamp()};"
    script = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": source})
    yield
    browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", script)


def visit(browser, url, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width == PHONE}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": width == PHONE})
    browser.get("about:blank")
    browser.get(url)


def open_scores(browser, viewer, choice="", *, width=WIDE, now=NOW):
    with clock_stopped_at(browser, now):
        visit(browser, f"{viewer.url}/scores#{choice}", width)
        settle(browser)


def texts(browser, selector):
    return [part.text for part in browser.find_elements("css selector", selector)]


def get(url):
    return urllib3.request("GET", url, retries=False, timeout=DEADLINE_SECONDS)


@pytest.mark.long
def test_dry_day_has_no_skill_and_leaves_the_charts_their_scale(browser, viewer, store):
    open_scores(browser, viewer)
    assert texts(browser, "#skill-by-day text[text-anchor=end]") == ["0%", "10%", "20%", "30%", "40%"]
    for chart in ("skill-by-day", "bias-by-day"):
        parts = (".published circle", ".published polyline", ".blank")
        assert [len(texts(browser, f"#{chart} {part}")) for part in parts] == [4, 2, 1]
    browser.find_element("id", "skill-by-day").send_keys(3 * Keys.ARROW_LEFT)
    assert texts(browser, "#skill-by-day-values *") == [
        "2025-06-03: 2 products, 0 wet points",
        "No skill is given: too little rain.",
    ]
    assert browser.get_log("browser") == []


def test_threshold_that_no_rain_reached_says_why_it_has_no_skill(browser, viewer, store):
    open_scores(browser, viewer, "threshold=25")
    assert texts(browser, "#headline")[0].startswith("For 25 mm in 1 h, too little rain fell to say whether")
    assert texts(browser, "#overall .published td") == ["published", "10", "0.00000", "too little rain"]
    assert "it takes 500 observed points" in texts(browser, "#rule")[0]
    assert texts(browser, "#skill-by-day circle") == []
    assert browser.get_log("browser") == []


def test_page_opens_with_the_result_the_period_the_newest_hour_and_the_sample(browser, viewer, store):
    open_scores(browser, viewer, "days=7")
    assert texts(browser, "#summary :is(p, dd)") == [
        f"For 1 mm in 1 h, the products {HEADLINE}",
        "2025-05-29 to 2025-06-05, in UTC days, with scores from 2025-06-01 to 2025-06-05",
        "2025-06-05 06:00 UTC, 6 h ago",
        "10 products on 5 days, of which 4 had enough rain to judge.",
    ]
    assert texts(browser, "#summary .warning") == []


def test_thin_sample_and_old_scores_are_marked(browser, viewer, store):
    open_scores(browser, viewer, "days=2", now=NOW + 3 * DAY)
    assert "by 32.0%, which may be chance," in texts(browser, "#headline")[0]
    assert texts(browser, "#summary .warning") == [
        "2025-06-05 06:00 UTC, 3 days ago",
        "6 products on 3 days, of which 2 had enough rain to judge. That is thin: it takes 4 such days to tell.",
    ]


def test_days_that_cannot_be_read_are_named_and_no_path_is(browser, viewer, store):
    damaged, newer, unopenable, set_aside, sound = store.days()
    store.path(damaged).write_bytes(b"damaged")
    about, arrays = load_arrays(store.path(newer))
    save_arrays(store.path(newer), about | {"scores_format_version": 2}, arrays)
    store.path(unopenable).unlink()
    store.path(unopenable).mkdir()
    store.set_aside(set_aside)
    scored = store.load(sound)
    scored.gaps[ProductSlot(NOW, 6, 1)] = f"{viewer.root}/feeds/mrms/a.grib2: is not GRIB"
    store.save(scored)
    viewer.config.paths.steps.write_text("damaged")

    open_scores(browser, viewer)
    assert texts(browser, "#unread li") == [
        "2025-06-01 could not be read, and is left out: its file is damaged.",
        "2025-06-02 could not be read, and is left out: a newer release of pqpf stored it.",
        "2025-06-03 could not be read, and is left out: its file cannot be opened.",
        "2025-06-04 could not be read, and is left out: its file is damaged.",
    ]
    assert texts(browser, "#gaps li") == ["Gap: 1 x a.grib2: is not GRIB"]
    assert texts(browser, "#problems li")[0].startswith("steps.json: ")
    assert texts(browser, "#sample")[0].startswith("2 products on 1 day,")
    assert str(viewer.root) not in get(f"{viewer.url}/api/scores").data.decode()


def test_only_day_that_cannot_be_read_is_not_taken_for_one_without_scores(browser, viewer, store):
    store.path(NOW.date()).write_bytes(b"damaged")
    open_scores(browser, viewer, "days=0")
    assert texts(browser, "#headline") == ["Nothing has been scored in these days."]
    assert texts(browser, "#unread li") == ["2025-06-05 could not be read, and is left out: its file is damaged."]


def test_values_are_read_by_a_touch_anywhere_above_or_below_them(browser, viewer, store):
    def touch(chart, share_of_width):
        script = "arguments[0].scrollIntoView({block: 'center'}); return arguments[0].getBoundingClientRect().toJSON()"
        box = browser.execute_script(script, browser.find_element("id", chart))
        finger = {"x": box["x"] + share_of_width * box["width"], "y": box["y"] + 0.6 * box["height"]}
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [finger]})
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        values = eventually(lambda: texts(browser, f"#{chart}-values *"))
        script = "return arguments[0].getBoundingClientRect().bottom <= innerHeight"
        assert browser.execute_script(script, browser.find_element("id", f"{chart}-values"))
        return values

    open_scores(browser, viewer, width=PHONE)
    assert touch("skill-by-day", 0.35) == [
        "2025-06-02: 2 products, 1,200 wet points",
        *("published +32.0%", "network +32.0%", "regression +20.0%", "reference +0.0%"),
    ]
    assert touch("bias-by-day", 0.5)[1] == "No bias is given: too little rain."
    assert touch("bias-by-lead", 0.9)[:2] == ["+6 h: 5 products, 3,900 wet points", "published 1.25"]
    assert touch("reliability", 0.65)[1] == "published: said 63%, rained 50% of 15600 times"
    assert browser.execute_script("return [innerWidth, document.documentElement.scrollWidth]") == [PHONE, PHONE]


@pytest.mark.parametrize("width", [WIDE, TABLET, PHONE])
def test_report_shows_all_its_gains_on_any_screen(browser, viewer, report, width):
    visit(browser, f"{viewer.url}/report", width)
    assert texts(browser, "#headline") == [f"For 1 mm in 1 h, the network's forecasts {HEADLINE}"]
    rivals = ["Gain on\nregression", "Gain on\nreference", "Gain on\nbest sigma"]
    assert texts(browser, "#gains th")[1:] == rivals
    assert texts(browser, "#gains .gain")[:2] == ["15.0%", "32.0%"]
    assert texts(browser, "#gains tbody tr:nth-child(4) td") == ["25 mm, all", "too little rain"]
    table = browser.find_element("id", "gains").rect
    assert 0 <= table["x"] < table["x"] + table["width"] <= width


def test_viewer_serves_each_table_that_the_report_names(browser, viewer, report, tmp_path):
    visit(browser, f"{viewer.url}/report", WIDE)
    links = {link.text: link.get_attribute("href") for link in browser.find_elements("tag name", "a")}
    assert links.keys() == {path.name for path in report.parent.glob("*.csv")}
    assert get(links.pop("gaps.csv")).data.endswith(b",3,a.grib2: is not GRIB\n")
    assert str(viewer.root) not in browser.page_source
    for name, link in links.items():
        answer = get(link)
        assert answer.headers["Content-Type"].startswith("text/csv")
        assert answer.data == report.with_name(name).read_bytes()
    assert {get(f"{viewer.url}/report/{name}").status for name in ("pit.csv", "report.html", "skill.png")} == {404}

    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    browser.find_element("link text", "scores.csv").click()
    eventually((tmp_path / "scores.csv").exists)


@pytest.mark.long
def test_verify_leaves_the_viewer_its_own_tables_and_none_of_the_report_before(site):
    kept = site.config.paths.verification
    kept.mkdir(parents=True)
    (kept / "differences.csv").write_text("of the report before")
    site.configure(products={"thresholds": [900]})
    site.feeds.write_archive(PAST, PAST, [6])
    site.pqpf("verify", *period(PAST, PAST), "--sigmas", "none", "--out", site.root / "report")
    assert {path.name for path in kept.iterdir()} == {"report.html", "scores.csv", "reliability.csv", "gaps.csv"}
    assert all(path.read_bytes() == (site.root / "report" / path.name).read_bytes() for path in kept.iterdir())
    assert "too little rain fell to say" in (kept / "report.html").read_text()


def test_command_opens_with_the_result_and_says_what_it_leaves_out(site):
    save_days(site, [*WET_POINTS, 0]).path(date(2025, 6, 6)).write_bytes(b"damaged")
    lines = site.pqpf("scores").stdout.splitlines()
    assert lines[:3] == [
        f"For 1 mm in 1 h, the products {HEADLINE}",
        "10 products on 5 days, of which 4 had enough rain to judge.",
        "2025-06-01 to 2025-06-05, all leads, scored up to 2025-06-05T06:00Z. Skill is against the reference.",
    ]
    assert lines[5] == "published      1 h     25 mm        10   0.00000  too little rain"
    assert lines[-1] == "2025-06-06 could not be read, and is left out: its file is damaged."
    dry = [row for row in json.loads(site.pqpf("scores", "--json").stdout) if row["threshold"] == 25]
    assert {(row["skill"], row["bias"], row["no_skill"]) for row in dry} == {(None, None, "too little rain")}


@pytest.mark.long
def test_status_and_metrics_have_no_skill_for_too_little_rain(site):
    site.configure(scoring={"enabled": True})
    site.pqpf("run", "--once")
    save_days(site, WET_POINTS)
    standing = score_what_fell(site.config, None, NOW)
    status = site.pqpf("status").stdout
    assert "skill against the reference in 7 days: +32.0% at 1 mm\n" in status
    assert "no skill is given at 25 mm: too little rain in 7 days" in status
    *_, skill, bias = _skill_gauges(ScoringGauges(NOW, standing.scores, set(), set()))
    assert {sample.labels["threshold"] for sample in (*skill.samples, *bias.samples)} == {"1"}
