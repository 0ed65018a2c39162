"""Finding one's way on the map: towns, lines and the scale, the search, a phone, and the keyboard."""

import re

import numpy as np
import pytest
import urllib3
from matplotlib.colors import to_rgb
from selenium.webdriver import Keys

from daemon.viewer.paths import observed_paths
from daemon.viewer.towns import Towns
from pqpf_core import Field, Grid
from pqpf_core.grids.projections import LatLon
from pqpf_core.pictures.outlines import counties, rivers
from pqpf_core.pictures.scales import PROBABILITIES
from tests.support import DEADLINE_SECONDS, eventually
from tests.support.browser import settle
from tests.support.known_products import GRID, KNOXVILLE, NOW
from tests.support.sites import PAST

pytestmark = pytest.mark.long

CURRENT = "/#run=current"
UNITED_STATES = Grid(LatLon(), 260, 600, 235.0, 24.0, 0.1, 0.1)


def middle(box):
    return box["left"] + box["width"] / 2, box["top"] + box["height"] / 2


def test_zoomed_map_has_towns_counties_rivers_and_a_true_scale_that_stand_out_from_navy(page, url):
    page.open(url + CURRENT + "&hours=24")
    page.find("knoxville tn")
    eventually(lambda: page.text("place") == "Knoxville, Tennessee")
    eventually(lambda: {"Knoxville", "Maryville", "Morristown"} <= set(page.each("#towns text")))
    assert all(page.each("#counties, #rivers", "each.getTotalLength() > 100"))

    (picture,), (scale,) = page.boxes("#map"), page.each("#scale", "each.clientWidth")
    assert scale / picture["width"] * GRID.nx * 4 == pytest.approx(float(page.text("scale").split()[0]), rel=0.02)
    row, column = GRID.locate(*KNOXVILLE)
    expected = (
        picture["left"] + (column + 0.5) / GRID.nx * picture["width"],
        picture["bottom"] - (row + 0.5) / GRID.ny * picture["height"],
    )
    dot = page.boxes("#towns circle")[page.each("#towns text").index("Knoxville")]
    assert middle(dot) == pytest.approx(expected, abs=2)

    pixels, navy = page.screen("frame"), 255 * np.array(to_rgb(PROBABILITIES.colours[-1]))
    assert np.median(pixels, axis=(0, 1)) == pytest.approx(navy, abs=1)
    assert 0.03 < (pixels.mean(axis=2) > navy.mean() + 40).mean() < 0.2


def test_place_is_found_by_its_position_or_from_the_suggestions(page, url):
    page.open(url + CURRENT)
    for text in ("35.96N 83.92W", "83.92°w, 35.96°n", "N35.96 W83.92", "35.96, \N{MINUS SIGN}83.92", "35.96 276.08"):
        page.find(text)
        eventually(lambda: page.text("place") == "Knoxville, Tennessee")
        assert page.text("place-note").startswith("35.96N 83.92W")
        page.click("close-place")
    for text, complaint in {
        "35.96N 83.92E": "35.96N 83.92E lies outside",
        "35.96N -83.92W": "Give a town",
        "35.96N 83.92S": "Give a town",
        "Atlantis": 'No town on this map is called "Atlantis"',
    }.items():
        page.find(text)
        eventually(lambda complaint=complaint: page.text("message").startswith(complaint))
        page.click("message")

    page.press("g", "ashev")
    eventually(lambda: page.each("#found li")[:1] == ["Asheville, North Carolina"])
    page.press(Keys.ARROW_DOWN, Keys.ENTER)
    eventually(lambda: page.text("place") == "Asheville, North Carolina")


def test_phone_has_bars_for_a_finger_and_errors_in_sight(page, url):
    page.use_a_phone()
    page.open(url + CURRENT + "&at=35.96,-83.92")
    assert min(box["width"] for box in page.boxes("#meteogram button, #runs td")) >= 24
    assert page.boxes("#time")[0]["bottom"] < 740
    page.block("*/map.png*")
    page.browser.execute_script("scrollTo(0, document.body.scrollHeight)")
    page.browser.find_element("css selector", "#runs td.regression").click()
    settle(page.browser)
    (message,) = page.boxes("#message")
    assert page.browser.execute_script("return scrollY") > 300
    assert page.text("message") and 0 <= message["top"] < message["bottom"] < 740
    assert page.browser.execute_script("return [innerWidth, document.documentElement.scrollWidth]") == [360, 360]


def test_keyboard_reaches_the_table_of_runs_reads_it_and_chooses_from_it(page, url):
    page.open(url + CURRENT)
    page.part("time").send_keys(Keys.TAB)
    assert page.text("lead-details").startswith("2025-11-01 17Z +3 h, regression")
    page.press(Keys.ARROW_DOWN, Keys.ARROW_RIGHT * 10)
    assert page.text("lead-details").startswith("2025-11-01 12Z +13 h, absent")
    assert page.source() == "2025-11-01T17 +3"
    page.press(Keys.ARROW_RIGHT, Keys.ENTER)
    assert page.source() == "2025-11-01T12 +14"
    page.press(Keys.TAB)
    assert page.browser.switch_to.active_element == page.part("units")


def test_observed_rain_has_a_key_and_leaves_the_colours_as_they_are(page, view, site):
    site.run = PAST
    site.configure(scoring={"enabled": True}, service={"lookback": "36500d"})
    site.feeds.write_archive(PAST, PAST, [3])
    site.pqpf("run", "--once")
    _, url = view("-c", site.path)
    page.open(f"{url}/#run={PAST:%Y-%m-%dT%H}&lead=3&observed=1")
    assert page.text("observed-key").split("\n") == ["0.25 mm or more fell", "no trusted observation"]
    eventually(lambda: page.each("#towns text"))
    outlined = page.screen("frame")
    page.browser.execute_script("document.querySelector('g.reached').remove()")
    assert 0 < (outlined != page.screen("frame")).any(axis=2).mean() < 0.1
    assert page.each("#reached", "getComputedStyle(each).fill") == ["none"]

    picture = f"{url}/observed.png?run={PAST:%Y-%m-%dT%H}&lead=3&threshold=1"
    assert urllib3.request("GET", picture, timeout=DEADLINE_SECONDS).data.startswith(b"\x89PNG")


def test_observed_outline_runs_along_the_edges_of_the_wet_points():
    values = np.zeros(GRID.shape, np.float32)
    values[10:13, 20:25], values[-2:, :3] = 2, np.nan
    boxes = {}
    for name, path in observed_paths(Field(values, GRID, NOW, NOW), 1).items():
        points = np.array(re.findall(r"([\d.]+),([\d.]+)", path), float)
        boxes[name] = [*points.min(axis=0), *points.max(axis=0)]
    assert boxes == {"reached": [20, 77, 25, 80], "unobserved": [0, 0, 3, 2]}


def test_towns_are_found_however_they_are_spelt_and_the_largest_first():
    towns = Towns(UNITED_STATES)
    for text, name in {
        "Portland": "Portland, Oregon",
        "portland, ME": "Portland, Maine",
        "Jackson MI": "Jackson, Michigan",
        "saint louis": "St. Louis, Missouri",
        "Montreal": "Montréal, Quebec",
        "Bend": "Bend, Oregon",
    }.items():
        assert towns.named(text)[0].full_name == name
    assert towns.named("Reykjavik") == towns.named(" ,") == []
    assert Towns(Grid(LatLon(), 20, 20, 200.0, -50.0, 0.1, 0.1)).nearest(-49, -159) is None


def test_rivers_and_counties_lie_where_they_are():
    grid = Grid(LatLon(), 60, 60, 268.0, 33.0, 0.1, 0.1)
    mississippi_at_memphis, south_of_shelby_county = (35.14, -90.07), (34.995, -89.9)
    for lines, position in ((rivers(grid), mississippi_at_memphis), (counties(grid), south_of_shelby_county)):
        points = np.concatenate([np.linspace(line[:-1], line[1:], 20).reshape(-1, 2) for line in lines])
        assert np.linalg.norm(points - grid.locate(*position)[::-1], axis=1).min() < 0.3
