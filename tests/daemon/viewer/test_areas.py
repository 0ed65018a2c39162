"""The site's areas and watches on the map's page."""

from contextlib import closing

import pytest

from daemon.state.ledger import Ledger
from daemon.state.watches import WatchState, WatchStates
from pqpf_core import area_chance, read_areas
from pqpf_core.times import HOUR
from tests.support import eventually
from tests.support.areas import polygon, ring, write_areas
from tests.support.known_products import NOW, SHORT_RUN

pytestmark = pytest.mark.long

SHAPES = {
    "Little River": polygon(ring((20, 29), (60, 79))),
    "Burn <b>scar</b>": polygon(ring((50, 53), (30, 33))),
    "Far away": polygon([[10, 50], [11, 50], [11, 51], [10, 50]]),
}


@pytest.fixture
def opened(page, site, own_products, view):
    write_areas(site.root / "areas.json", SHAPES)
    watches = [{"area": name, "at_least": "1in", "chance": 20} for name in list(SHAPES)[:2]]
    config = site.configure(products={"default_run": "current"}, areas={"file": "areas.json"}, watches=watches)
    config.state.mkdir()
    with closing(Ledger(config.state)) as ledger:
        raised = WatchState(raised_at=NOW, checked_at=NOW, percent=34.2)
        ledger.facts.note_together(WatchStates(by_name={config.watches[1].name: raised}).as_fact())
    page.open(view("-c", site.path)[1])
    return page


def asked(page):
    page.click("area-ask")
    return eventually(lambda: "Drawing" not in (text := page.text("area-answer")) and text)


def test_areas_are_drawn_where_they_lie_and_a_raised_watch_is_shown(opened):
    (picture,), (river, *_) = opened.boxes("#map"), opened.each("#area-outlines g", "each.getBBox().x")
    assert (picture["width"] > 0, river) == (True, pytest.approx(60, abs=0.05))
    assert opened.each("#area-outlines g", "each.getAttribute('class')") == ["", "raised chosen", ""]
    assert "A watch is raised for Burn <b>scar</b>." in opened.text("warnings")
    first, second = opened.each("#watch-list li")
    assert first.startswith("Raised Burn <b>scar</b>: 1 in as the mean (level 20%)Now 34%. Checked Sat 1 Nov, 19:27")
    assert second.startswith("Not known Little River")

    opened.click("area-find")
    (frame,), scar = opened.boxes("#frame"), opened.boxes("#area-outlines g")[1]
    assert scar["x"] + scar["width"] / 2 == pytest.approx(frame["x"] + frame["width"] / 2, abs=3)
    assert scar["height"] > frame["height"] / 8


def test_area_can_be_asked_and_an_answer_never_outlasts_its_question(opened, site):
    opened.select("area-name", "Little River")
    opened.select("area-to", "Sat 1 Nov, 23:00 UTC")
    opened.select("area-where", "anywhere")
    river = read_areas(site.root / "areas.json")[0]
    window = {"run": SHORT_RUN, "start": NOW, "end": SHORT_RUN + 6 * HOUR}
    expected = area_chance(site.root / "products", river, at_least=10, anywhere=True, **window).percent
    assert 5 < expected < 95
    text = asked(opened)
    assert float(opened.text("area-percent").removesuffix("%")) == pytest.approx(expected, abs=0.5)
    assert "Sat 1 Nov, 19:00 to 23:00 UTC" in text
    assert "Simulated. From run 2025-11-01 17Z" in text
    assert "10 mm is unproven" in opened.text("area-cautions")

    opened.select("area-to", "Sun 2 Nov, 03:00 UTC")
    assert opened.text("area-answer") == opened.text("area-cautions") == ""
    assert "lacks the hour ending Sun 2 Nov, 01:00 UTC" in asked(opened)
    opened.select("area-to", "Sat 1 Nov, 23:00 UTC")
    opened.select("area-name", "Far away")
    assert "outside the forecast" in asked(opened)
