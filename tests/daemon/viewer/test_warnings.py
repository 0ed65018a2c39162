"""The map says when it is old, unproven or cut off, and a failure never takes it away."""

import os
import shutil
import signal

import psutil
import pytest
from selenium.webdriver import ActionChains, Keys

from pqpf_core.products.manifest import product_key
from pqpf_core.times import DAY, HOUR, format_time, utc_now
from tests.support import eventually
from tests.support.browser import settle
from tests.support.known_products import NOW, SHORT_RUN

pytestmark = pytest.mark.long

CURRENT = "/#run=current&at=35.96,-83.92"


def serious_warnings(page):
    return " ".join(page.each("#warnings .serious"))


def controls(page):
    lists = [page.selected(name) for name in ("run", "hours", "layer", "threshold")]
    return *lists, page.part("time").get_attribute("aria-valuetext"), page.text("when"), page.browser.current_url


def test_forecast_of_five_days_ago_says_that_it_is_old(page, url, set_time):
    page.open(url + CURRENT)
    assert serious_warnings(page) == ""
    set_time(NOW + 5 * DAY)
    page.refresh_until(lambda: serious_warnings(page).startswith("This forecast is old"))
    for link in (CURRENT, "/"):
        page.open(url + link)
        assert serious_warnings(page).startswith("This forecast is old")
        assert "5 days old" in page.text("made-by")
        assert page.part("past").is_displayed() and page.part("map").is_displayed()


def test_simulated_and_unproven_are_marked_on_the_map_and_at_the_place(page, url):
    page.open(url + CURRENT)
    assert page.part("simulated").is_displayed() and "Simulated" in page.text("place-note")
    assert (page.text("unproven"), page.text("place-unproven")) == ("", "")
    assert page.each("#values td:has(.unproven)", "each.firstChild.textContent") == ["Chance of 25 mm or more"]
    page.select("threshold", "25 mm")
    assert page.text("unproven").startswith("Unproven.") and page.text("place-unproven").startswith("Unproven.")
    page.select("layer", "Mean")
    assert (page.text("unproven"), page.text("place-unproven")) == ("", "")


@pytest.mark.parametrize("blocked", ["*/api/*", "*/map.png*"])
def test_failed_request_keeps_the_map_and_puts_the_controls_back(page, url, blocked):
    page.open(url + CURRENT)
    before = page.source(), controls(page)
    page.block(blocked)
    for change in (lambda: page.select("run", "2025-11-01 12Z"), lambda: page.click("later")):
        change()
        assert (page.source(), controls(page)) == before
        assert page.part("map").is_displayed()
        assert "the server does not answer" in page.text("message")
    page.block()
    page.click("later")
    assert (page.source(), page.text("message")) == ("2025-11-01T17 +4", "")


def test_server_that_has_gone_is_named_until_it_is_back(page, url, set_time):
    page.open(url + CURRENT)
    page.block("*/api/*")
    page.wait_for_the_next_refresh()
    assert "has given no update since Sat 1 Nov, 19:" in eventually(lambda: serious_warnings(page))
    assert page.part("map").is_displayed() and page.each("#values .value")[0] == "37%"
    page.block()
    set_time(NOW + HOUR)
    page.refresh_until(lambda: page.source() == "2025-11-01T17 +4")
    assert serious_warnings(page) == ""


def test_server_that_hangs_is_given_up_on(page, view, afternoon):
    process, url = view(afternoon)
    page.open(url + CURRENT)
    eventually(lambda: page.each("#towns text"))
    before = controls(page)
    psutil.Process(process.pid).suspend()
    try:
        os.waitpid(process.pid, os.WUNTRACED)
        ActionChains(page.browser).send_keys(Keys.ARROW_RIGHT).perform()
        eventually(page.part("loading").is_displayed)
        page.wait_until_requests_time_out()
        settle(page.browser)
        assert controls(page) == before
        page.wait_for_the_next_refresh()
        page.wait_until_requests_time_out()
        assert "has given no update" in eventually(lambda: serious_warnings(page))
    finally:
        psutil.Process(process.pid).resume()


def test_damaged_product_shows_no_path_and_can_be_stepped_over(page, view, own_products):
    (own_products / product_key(SHORT_RUN, 4)).write_text("damaged")
    _, url = view(own_products)
    page.open(f"{url}/#run=2025-11-01T17&at=35.96,-83.92")
    page.press(Keys.ARROW_RIGHT)
    assert page.text("message").startswith("Could not load Sat 1 Nov, 20:00 to 21:00 UTC")
    assert (page.source(), page.text("when")) == ("2025-11-01T17 +3", "Sat 1 Nov, 19:00 to 20:00 UTC")
    assert page.text("left-out").startswith("Left out +4 h")
    assert str(own_products) not in page.browser.page_source
    page.press(Keys.ARROW_RIGHT)
    assert page.source() == "2025-11-01T17 +5"
    page.open(f"{url}/#run=2025-11-01T17&lead=4")
    assert page.text("no-map") == "The forecast for this time cannot be read"


def test_page_waits_for_the_first_product(page, view, afternoon, tmp_path):
    (products := tmp_path / "products").mkdir()
    page.open(view(products)[1] + CURRENT)
    assert page.text("message") == "There are no products yet."
    shutil.copytree(afternoon, products, dirs_exist_ok=True)
    page.refresh_until(page.part("forecast").is_displayed)
    assert page.source() == "2025-11-01T17 +3"
    assert page.text("message") == ""


def test_hung_or_stopped_service_is_named_above_the_map_and_listed_with_its_start(page, view, site, set_time):
    set_time(utc_now())
    site.feeds.write_run(site.run, [1])
    service = site.start()
    eventually(lambda: site.record(1))
    page.open(view("-c", site.path)[1])
    assert "service" not in serious_warnings(page)

    service.process.send_signal(signal.SIGSTOP)
    os.waitpid(service.process.pid, os.WUNTRACED)
    last_beat = (utc_now() - HOUR).replace(second=30)
    os.utime(site.config.paths.service_lock, (last_beat.timestamp(), last_beat.timestamp()))
    page.refresh_until(lambda: "The service is hung" in serious_warnings(page))
    site.kill_services()
    page.refresh_until(lambda: "The service is not running" in serious_warnings(page))
    assert f"the service is not running (since {format_time(last_beat)})" in page.each("#problems li")


def test_link_whose_zone_or_threshold_cannot_be_had_says_so(page, url):
    page.open(f"{url}#zone=Mars/Olympus")
    assert page.text("message") == "The time zone Mars/Olympus is not known, so times are in UTC."
    page.open(f"{url}#threshold=2")
    assert page.text("message") == "This product has no threshold of 2 mm, so its nearest is shown."
