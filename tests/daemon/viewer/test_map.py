"""The viewer in a real browser, and what its server refuses."""

import base64
import http.client
import io
import json
import shutil

import numpy as np
import psutil
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.select import Select

from pqpf_core.pictures.scales import AMOUNTS, PROBABILITIES
from pqpf_core.products.manifest import manifest_key, product_key
from pqpf_core.times import HOUR
from tests.support import DEADLINE_SECONDS, eventually, grib
from tests.support.browser import chromium, settle, viewing

pytestmark = pytest.mark.long

HOSTILE = "<img src=x onerror=alert(1)>"
SIDES = ("x", "width"), ("y", "height")
PIXELS = """
const image = document.getElementById("map"), canvas = document.createElement("canvas");
Object.assign(canvas, {width: image.naturalWidth, height: image.naturalHeight}).getContext("2d").drawImage(image, 0, 0);
return canvas.toDataURL();
"""
LEGEND = """
return [...document.querySelectorAll("#legend li")].map(li => [li.textContent, li.style.getPropertyValue("--colour")]);
"""


def stored(path):
    return [message["values"].reshape(64, 80) for message in grib.read_keys(path.read_bytes(), "values")]


def rounded_values(site, lead, row, column):
    """Six chances in whole percent, and any amounts in tenths of a mm up to 10. A half goes up."""
    values = [round(float(each[row, column]), 3) for each in stored(site.product(lead))]
    chances = ["<1" if value < 1 else ">99" if value > 99 else str(int(value + 0.5)) for value in values[:6]]
    amounts = ["0" if mm == 0 else "<0.1" if mm < 0.1 else f"{mm:.{int(mm < 9.95)}f}" for mm in values[6:]]
    return [f"{chance}%" for chance in chances] + [f"{amount} mm" for amount in amounts]


def shown_values(browser):
    """In one call, since the page may replace the table between two."""
    return browser.execute_script('return [...document.querySelectorAll("#values .value")].map(td => td.textContent)')


def place_note(site, row, column):
    latitude, longitude = site.weather.grid.position(row, column)
    return f"{latitude:.2f}N {-longitude:.2f}W · Simulated"


def bar_titles(browser):
    return browser.execute_script('return [...document.querySelectorAll("#meteogram button")].map(bar => bar.title)')


def hour_text(site, lead):
    start = site.run + (lead - 1) * HOUR
    return f"{start:%a} {start.day} {start:%b, %H:%M} to {start + HOUR:%H:%M} UTC"


def shown_lead(browser):
    return int(browser.find_element("id", "time").get_attribute("aria-valuenow")) + 1


def assert_map_shows(browser, expected):
    """Each pixel has the colour that the legend gives its value."""
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(browser.execute_script(PIXELS).partition(",")[2]))))
    *classes, (_, grey) = browser.execute_script(LEGEND)
    colours = np.full(expected.shape, grey)
    for label, colour in classes:
        colours[expected >= float(label.rstrip("% m")) - 1e-6] = colour
    assert [["#{:02x}{:02x}{:02x}".format(*pixel) for pixel in line] for line in pixels[::-1]] == colours.tolist()
    assert len(np.unique(colours)) > 4


def offset_of(browser, row, column):
    """From the frame's centre to where the picture, as it is laid out, has this grid point."""
    frame, picture = (browser.find_element("id", name).rect for name in ("frame", "map"))
    x = picture["x"] + (column + 0.5) / 80 * picture["width"] - frame["x"] - frame["width"] / 2
    y = picture["y"] + (1 - (row + 0.5) / 64) * picture["height"] - frame["y"] - frame["height"] / 2
    return round(x), round(y)


def get(url, path, method="GET"):
    """With the path exactly as given."""
    connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=DEADLINE_SECONDS)
    connection.request(method, path)
    answer = connection.getresponse()
    return answer.status, answer.read()


@pytest.fixture
def products(published_site, tmp_path):
    folder = shutil.copytree(published_site.root / "products", tmp_path / "products")
    manifest = published_site.manifest()
    manifest["leads"][11]["weights"]["model"] = HOSTILE
    (folder / manifest_key(published_site.run)).write_text(json.dumps(manifest))
    return folder


def test_controls_and_a_click_show_the_products_own_values(published_site, products, tmp_path):
    site, (row, column), lead = published_site, (40, 22), 13
    (report := tmp_path / "report.html").write_text("<h1>Scores</h1>")
    with viewing(products, "--report", report) as url, chromium() as browser:

        def part(name):
            return browser.find_element("id", name)

        browser.get(url)
        settle(browser)
        assert Select(part("run")).first_selected_option.text == f"{site.run:%Y-%m-%d %H}Z"
        Select(part("threshold")).select_by_visible_text("1 mm")
        # The keys pass over +7 h, which has no product.
        part("time").send_keys(Keys.ARROW_RIGHT * (lead - 2))
        settle(browser)
        assert (part("title").text, part("when").text) == ("1-hour chance of 1 mm or more", hour_text(site, lead))
        assert part("made-by").text.startswith(f"Network, model {HOSTILE}, ")
        assert part("simulated").is_displayed()

        assert_map_shows(browser, stored(site.product(lead))[1])

        offset = offset_of(browser, row, column)
        ActionChains(browser).move_to_element_with_offset(part("frame"), *offset).click().perform()
        settle(browser)
        assert part("place-title").text == "1-hour chance of 1 mm or more"
        assert part("place-note").text == place_note(site, row, column)
        assert shown_values(browser) == rounded_values(site, lead, row, column)
        assert bar_titles(browser) == [
            f"{hour_text(site, n)}: {rounded_values(site, n, row, column)[1]}, {site.record(n)['method']}"
            if n != 7
            else f"{hour_text(site, n)}: no forecast"
            for n in range(1, 49)
        ]

        browser.find_elements("css selector", "#meteogram button")[4].click()
        settle(browser)
        assert part("made-by").text.startswith("Smoothed reference, no humidity")
        cells = browser.find_elements("css selector", "#runs tr:nth-child(2) td")[3:7]
        assert [cell.get_attribute("class") for cell in cells] == ["network", "reference chosen", "network", "absent"]
        assert browser.get_log("browser") == []

        Select(part("run")).select_by_index(1)
        settle(browser)
        assert "does not cover that time" in part("message").text
        assert (part("map").is_displayed(), part("no-map").text) == (False, "There is no forecast for this time")
        browser.find_element("css selector", "#runs td.network").click()
        settle(browser)
        assert part("made-by").text.endswith(site.product(1, site.run + HOUR).name)
        requested = browser.execute_script("return performance.getEntriesByType('resource').map(each => each.name)")
        assert {name.startswith(f"{url}/") for name in requested} == {True}
        part("report").click()
        assert eventually(lambda: browser.find_elements("xpath", "//h1[text()='Scores']"))


def test_zooming_panning_and_the_keys_lead_to_the_right_values(published_site, products):
    site = published_site
    with viewing(products) as url, chromium() as browser:

        def part(name):
            return browser.find_element("id", name)

        def press(*keys):
            ActionChains(browser).send_keys(*keys).perform()
            settle(browser)

        browser.get(f"{url}/#lead=13")
        settle(browser)
        whole, (x, y) = part("map").rect["width"], offset_of(browser, 36, 30)
        ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(part("frame"), x, y), 0, -400).perform()
        eventually(lambda: part("map").rect["width"] > 2.5 * whole)
        assert offset_of(browser, 36, 30) == pytest.approx((x, y), abs=3)
        ActionChains(browser).drag_and_drop_by_offset(part("frame"), 120, 70).perform()
        assert offset_of(browser, 36, 30) == pytest.approx((x + 120, y + 70), abs=3)
        assert shown_values(browser) == []

        ActionChains(browser).move_to_element_with_offset(part("frame"), *offset_of(browser, 40, 22)).click().perform()
        settle(browser)
        assert part("place-note").text == place_note(site, 40, 22)
        assert shown_values(browser) == rounded_values(site, 13, 40, 22)
        marker, frame = part("marker").rect, part("frame").rect
        marked_at = [marker[start] + marker[size] / 2 - frame[start] - frame[size] / 2 for start, size in SIDES]
        assert marked_at == pytest.approx(offset_of(browser, 40, 22), abs=2)

        Select(part("layer")).select_by_visible_text("Percentile 90")
        settle(browser)
        assert_map_shows(browser, stored(site.product(13))[8])
        assert bar_titles(browser)[12] == f"{hour_text(site, 13)}: {rounded_values(site, 13, 40, 22)[8]}, network"
        Select(part("layer")).select_by_visible_text("Mean")
        settle(browser)
        zoomed = part("map").rect
        browser.refresh()
        settle(browser)
        assert_map_shows(browser, stored(site.product(13))[9])
        assert part("map").rect == pytest.approx(zoomed, abs=10)

        press(Keys.ARROW_LEFT * 7)
        assert (shown_lead(browser), part("title").text[:13]) == (5, "1-hour chance")
        assert "does not have that amount" in part("message").text
        press("0", "t", Keys.ARROW_RIGHT)
        assert (part("map").rect["width"], part("title").text) == (whole, "1-hour chance of 1 mm or more")
        press("g", "48.9, 2.3", Keys.ENTER)
        eventually(lambda: "lies outside the grid" in part("message").text)
        part("position").clear()
        part("position").send_keys("{}, {}".format(*site.weather.grid.position(25, 50)), Keys.ENTER)
        eventually(lambda: shown_values(browser) == rounded_values(site, 6, 25, 50))
        press("+", "+")
        before = offset_of(browser, 25, 50)
        ActionChains(browser).key_down(Keys.SHIFT).send_keys(Keys.ARROW_LEFT).key_up(Keys.SHIFT).perform()
        assert offset_of(browser, 25, 50) == pytest.approx((before[0] + 80, before[1]), abs=1)

        press(" ")
        eventually(lambda: shown_lead(browser) > 8)
        part("play").click()
        settle(browser)
        assert part("play").text == "Play"
        assert shown_values(browser) == rounded_values(site, shown_lead(browser), 25, 50)


def test_phone_shows_the_page_without_scrolling_sideways_and_takes_a_pinch_and_a_tap(published_site, products):
    with viewing(products) as url, chromium() as browser:
        screen = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
        browser.get(f"{url}/#lead=13")
        settle(browser)

        def touch(kind, *offsets):
            frame = browser.find_element("id", "frame").rect
            middle_x, middle_y = (frame[start] + frame[size] / 2 for start, size in SIDES)
            points = [{"x": middle_x + x, "y": middle_y + y} for x, y in offsets]
            browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        touch("touchStart", (-30, 0), (30, 0))
        for reach in (45, 60, 75):
            touch("touchMove", (-reach, 0), (reach, 0))
        touch("touchEnd")
        eventually(lambda: browser.find_element("id", "map").rect["width"] > 2 * 340)
        assert shown_values(browser) == []
        touch("touchStart", offset_of(browser, 36, 34))
        touch("touchEnd")
        eventually(lambda: shown_values(browser) == rounded_values(published_site, 13, 36, 34))
        assert browser.find_element("id", "place-note").text == place_note(published_site, 36, 34)
        assert browser.execute_script("return [innerWidth, document.documentElement.scrollWidth]") == [360, 360]


def test_no_request_leads_out_of_the_product_folder_or_changes_it(published_site, products, tmp_path):
    run = f"run={published_site.run:%Y-%m-%dT%H}"
    (secret := tmp_path / "secret").write_text("hunter2")
    (products / product_key(published_site.run, 7)).symlink_to(secret)
    (products / product_key(published_site.run, 8)).write_bytes(published_site.product(9).read_bytes())
    with viewing(products) as url:
        for path, status in {
            "/../secret": 404,
            "/%2e%2e/secret": 404,
            f"/{secret}": 404,
            "/report": 404,
            "/api/product?run=../secret&lead=1": 400,
            f"/api/product?{run}&lead=7": 404,
            f"/api/product?{run}&lead=8": 500,
            f"/api/product?{run}&lead=nan": 400,
            f"/api/point?{run}&lead=1&threshold=1&row=64&column=0": 400,
            f"/api/point?{run}&lead=1&threshold=1&row=0&column=0": 200,
            f"/api/place?{run}&lead=7&row=0&column=0": 404,
            f"/api/place?{run}&lead=1&row=64&column=0": 400,
            f"/api/landmarks?{run}&lead=1&left=9&top=0&right=9&bottom=9": 400,
            f"/api/towns?{run}&lead=1&name=%00(": 200,
        }.items():
            assert (path, get(url, path)[0], b"hunter2" in get(url, path)[1]) == (path, status, False)
        assert {get(url, "/", method)[0] for method in ("PUT", "POST", "DELETE")} == {501}


def test_service_shows_why_a_lead_waits_and_forecasts_while_its_viewer_hangs(site):
    site.feeds.write_run(site.run, [1])
    (empty := site.feeds.write_precipitation(site.run, 2)).write_text("")
    service = site.start()
    worker = service.worker()
    eventually(lambda: site.record(1) and "is empty" in site.reason(2))
    first, second, *_ = service.get("/api/runs").json()["runs"][0]["leads"]
    reason = site.reason(2).replace(str(empty), empty.name)
    assert (first["method"], second["state"], second["reason"]) == ("reference", "waiting", reason)

    children = psutil.Process(service.process.pid).children()
    (viewer,) = (child for child in children if "spawn_main" in " ".join(child.cmdline()) and child != worker)
    assert viewer.nice() >= 4
    viewer.suspend()
    eventually(lambda: all(psutil.Process(thread.id).status() == "stopped" for thread in viewer.threads()))
    waiting = http.client.HTTPConnection(
        service.events("listening")[0]["url"].removeprefix("http://"), timeout=DEADLINE_SECONDS
    )
    waiting.request("GET", "/")
    site.feeds.write_run(site.run, [2])
    eventually(lambda: site.record(2) and service.get("/health").status == 200)
    viewer.kill()
    assert waiting.getresponse().status == 503
    assert b"<title>pqpf</title>" in service.get("/").data


@pytest.mark.parametrize("scale", [PROBABILITIES, AMOUNTS])
def test_each_colour_class_is_darker_than_the_one_before(scale):
    luminance = np.array([to_rgb(colour) for colour in scale.colours]) ** 2.2 @ (0.2126, 0.7152, 0.0722)
    assert (np.diff(np.cbrt(luminance)) < -0.02).all()
