"""The map goes by the reader's clock: the coming hour, new runs, gaps, totals, links and the history."""

from datetime import timedelta

import pytest
from selenium.webdriver import ActionChains, Keys

from pqpf_core.times import HOUR
from pqpf_core.windows import Window
from tests.support import eventually
from tests.support.browser import settle
from tests.support.known_products import NEXT_RUN, NOW, publish

pytestmark = pytest.mark.long

CURRENT, AT_KNOXVILLE = "/#run=current", "&at=35.96,-83.92"


def share_along(page, selector, holder):
    (box,), (whole,) = page.boxes(selector), page.boxes(holder)
    return (box["left"] - whole["left"]) / whole["width"], box["width"] / whole["width"]


def test_american_reader_gets_the_coming_hour_in_local_time_and_inches_and_can_change_both(page, url):
    page.live_in("America/New_York", "en-US")
    page.open(url + CURRENT + AT_KNOXVILLE)
    assert (page.text("title"), page.text("when")) == (
        "1-hour chance of 0.01 in or more",
        "Sat 1 Nov, 3 PM to 4 PM EDT",
    )
    assert page.source() == "2025-11-01T17 +3"
    assert page.each("#threshold option") == ["0.01 in", "0.04 in", "0.98 in"]
    assert page.each("#values .value") == ["37%", "27%", "<1%", "0.12 in"]
    # The bar runs from 19Z to the long run's end, 41 hours later.
    assert share_along(page, "#time .now", "#time")[0] == pytest.approx(27 / 60 / 41, abs=0.002)
    assert not page.part("past").is_displayed()

    page.select("units", "mm, km")
    page.select("zone", "UTC")
    page.open(url + CURRENT + AT_KNOXVILLE)
    assert (page.selected("threshold"), page.text("when")) == ("0.25 mm", "Sat 1 Nov, 19:00 to 20:00 UTC")
    assert page.each("#values .value")[-1] == "3.0 mm"


def test_without_the_current_forecast_as_default_the_default_run_opens_at_its_coming_hour(page, url):
    page.open(url)
    assert (page.selected("run"), page.source()) == ("2025-11-01 12Z", "2025-11-01T12 +8")
    assert "There is a newer run" in page.text("warnings") and not page.each("#warnings .serious")
    page.click("to-current")
    assert (page.selected("run"), page.source()) == ("Current", "2025-11-01T17 +3")


def test_each_hour_of_a_place_names_its_run_and_its_change(page, url):
    page.open(url + CURRENT + AT_KNOXVILLE)
    assert "run of 2025-11-01 17Z" in page.text("values")
    assert "Since 12Z" in page.text("values")
    assert page.each("#values .change") == ["+5", "+5", "0", "\N{MINUS SIGN}5.0"]
    rows = page.each("#all-times tr", "[...each.cells].slice(1).map(cell => cell.textContent)")
    assert rows[4:8] == [["40%", "+5", "17Z"], ["36%", "", "12Z"], ["no value", "", ""], ["38%", "", "12Z"]]


def test_hour_in_which_the_clocks_go_back_is_told_from_its_neighbours_and_its_day_has_25_hours(page, url):
    page.live_in("America/New_York", "en-US")
    page.open(url + CURRENT + "&time=2025-11-02T05Z")
    seen = []
    for _ in range(3):
        seen.append((page.text("when"), page.source()))
        page.press(Keys.ARROW_RIGHT)
    assert seen == [
        ("Sun 2 Nov, 12 AM to 1 AM EDT", "2025-11-01T12 +17"),
        ("Sun 2 Nov, 1 AM EDT to 1 AM EST", "2025-11-01T12 +18"),
        ("Sun 2 Nov, 1 AM to 2 AM EST", "2025-11-01T12 +19"),
    ]
    days = page.each("#time .day", "parseFloat(each.style.width) / 100 * 41")
    assert days == pytest.approx([9, 25, 7], abs=0.01)


def test_zone_that_is_half_an_hour_off_keeps_its_minutes(page, url):
    page.open(url + CURRENT + "&zone=Asia/Kolkata")
    assert page.text("when").startswith("Sun 2 Nov, 00:30 to 01:30 ")


def test_hour_without_a_product_is_not_drawn_as_dry(page, url):
    page.open(url + CURRENT + AT_KNOXVILLE + "&threshold=25")
    bars = page.each("#meteogram button", "[each.title, getComputedStyle(each).backgroundImage !== 'none']")
    assert bars[4] == ["Sat 1 Nov, 23:00 to 00:00 UTC: <1%, regression", False]
    assert bars[5] == ["Sun 2 Nov, 00:00 to 01:00 UTC: no forecast", True]
    assert page.part("gap-key").is_displayed()
    assert page.text("warnings").endswith("ending Sun 2 Nov, 01:00 UTC.")

    (gap,), (bar,) = page.boxes("#time .gap"), page.boxes("#time")
    offset = gap["left"] + gap["width"] / 2 - bar["left"] - bar["width"] / 2
    ActionChains(page.browser).move_to_element_with_offset(page.part("time"), offset, 0).click().perform()
    settle(page.browser)
    assert page.text("when") == "Sun 2 Nov, 00:00 to 01:00 UTC"
    assert (page.part("map").is_displayed(), page.text("no-map")) == (False, "There is no forecast for this time")
    assert page.each("#values .value") == []


def test_total_is_drawn_over_its_whole_period_and_the_panel_names_it(page, url):
    page.open(url + CURRENT + AT_KNOXVILLE)
    page.select("hours", "24 h")
    assert page.text("when") == "Sat 1 Nov, 12:00 to Sun 2 Nov, 12:00 UTC"
    assert page.text("place-title") == "24-hour chance of 0.25 mm or more"
    assert page.text("values").startswith(f"{page.text('when')}\n24 hours.")
    # The five totals cover the long run's 48 hours.
    for holder in ("#time", "#meteogram"):
        assert share_along(page, f"{holder} .chosen", holder) == pytest.approx((0, 24 / 48), abs=0.005)
    boxes = page.boxes("#meteogram button")
    for first, second in ((a, b) for index, a in enumerate(boxes) for b in boxes[index + 1 :]):
        assert first["right"] <= second["left"] + 1 or abs(first["top"] - second["top"]) >= first["height"] - 1


def test_page_moves_on_with_the_clock_unless_a_later_time_is_chosen(page, url, set_time):
    page.open(url + CURRENT)
    set_time(NOW + HOUR)
    page.refresh_until(lambda: page.source() == "2025-11-01T17 +4")
    page.press(Keys.ARROW_RIGHT * 2)
    set_time(NOW + 2 * HOUR)
    page.refresh_until(lambda: page.part("time").get_attribute("aria-valuenow") == "1")
    assert page.source() == "2025-11-01T17 +6"
    page.click("to-now")
    assert page.source() == "2025-11-01T17 +5"


def test_copied_link_shows_the_same_map_later_while_a_reload_stays_current(page, url, set_time):
    page.open(url + CURRENT + AT_KNOXVILLE)
    page.select("threshold", "1 mm")
    copied, live = page.browser.current_url, page.part("wall-link").get_attribute("href")
    assert "run=2025-11-01T17&time=2025-11-01T20Z" in copied
    set_time(NOW + timedelta(hours=7))
    page.browser.refresh()
    settle(page.browser)
    assert page.source() == "2025-11-01T12 +15"

    page.open(copied)
    assert (page.source(), page.selected("threshold")) == ("2025-11-01T17 +3", "1 mm")
    assert (page.text("place"), page.part("past").is_displayed()) == ("Knoxville, Tennessee", True)
    page.open(live)
    assert (page.source(), page.part("choices").is_displayed()) == ("2025-11-01T12 +15", False)


def test_link_in_the_same_tab_is_opened_and_back_restores_each_choice(page, url):
    def shown():
        return page.source(), page.selected("run"), page.selected("threshold"), page.text("place")

    page.open(url + CURRENT)
    first = shown()
    page.press(Keys.ARROW_RIGHT)
    page.press(Keys.ARROW_RIGHT)
    stepped = shown()
    page.select("threshold", "1 mm")
    raised = shown()
    page.browser.get(f"{url}/#run=2025-11-01T12&lead=30&threshold=25{AT_KNOXVILLE}")
    eventually(lambda: shown() == ("2025-11-01T12 +30", "2025-11-01 12Z", "25 mm", "Knoxville, Tennessee"))
    for before in (raised, stepped, first):
        page.browser.back()
        eventually(lambda before=before: shown() == before)
    page.browser.forward()
    eventually(lambda: shown() == stepped)


@pytest.mark.parametrize(
    ("link", "source", "message"),
    [
        ("run=2025-11-01T12&lead=8&hours=6&layer=mean&row=40&column=60&view=2,60,45", "2025-11-01T12 +12", ""),
        ("run=2025-10-01T00&lead=3", "2025-11-01T12 +8", "There are no products of the run of 2025-10-01 00Z"),
        (
            "run=x&time=2025-13-45T99&hours=7&at=1&view=,,&zone=Mars&units=ft&row=999&column=0",
            "2025-11-01T12 +8",
            "The time zone Mars is not known",
        ),
    ],
    ids=["of an earlier release", "to a deleted run", "garbled"],
)
def test_odd_link_still_gives_a_map(page, url, link, source, message):
    page.open(f"{url}/#{link}")
    assert (page.source(), page.text("message").partition(",")[0]) == (source, message)


def test_page_takes_up_a_new_run_from_its_first_leads_and_keeps_its_time(page, view, site, own_products):
    site.configure(products={"default_run": "current"})
    _, url = view("-c", site.path)
    page.open(url)
    assert (page.selected("run"), page.source()) == ("Current", "2025-11-01T17 +3")
    page.press(Keys.ARROW_RIGHT)
    when = page.text("when")
    publish(own_products, NEXT_RUN, [Window(1), Window(2), Window(3)], 48)
    page.refresh_until(lambda: page.source() == "2025-11-01T18 +3")
    assert page.text("when") == when
    page.press(Keys.ARROW_RIGHT)
    assert page.source() == "2025-11-01T17 +5"


def test_products_in_a_bucket_give_the_map_a_town_and_its_hours(page, cloud, view, afternoon):
    cloud.bucket("office")
    cloud.upload(afternoon, "office", "rain/")
    _, url = view("s3://office/rain")
    page.open(url + CURRENT)
    assert page.source() == "2025-11-01T17 +3"
    page.find("Knoxville")
    eventually(lambda: page.each("#values .value") == ["37%", "27%", "<1%", "3.0 mm"])
    eventually(lambda: "Knoxville" in page.each("#towns text"))
