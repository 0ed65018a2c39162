"""One browser and one viewer for each module, with the server's clock set to a known afternoon."""

import shutil
from contextlib import ExitStack

import pytest

from pqpf_core.times import utc_now
from tests.support.browser import chromium, viewer_process
from tests.support.clock import WallClock
from tests.support.known_products import NOW, publish_an_afternoon
from tests.support.map_page import MapPage


@pytest.fixture(scope="session")
def afternoon(once):
    return once("afternoon", publish_an_afternoon)


@pytest.fixture
def own_products(afternoon, tmp_path):
    """A copy to change, where the `site` has its products."""
    return shutil.copytree(afternoon, tmp_path / "products")


@pytest.fixture(scope="module")
def clock(tmp_path_factory):
    return WallClock(tmp_path_factory.mktemp("clock"))


@pytest.fixture
def set_time(clock):
    def set_time(time):
        clock.set_error(time - utc_now())

    set_time(NOW)
    return set_time


@pytest.fixture(scope="module")
def url(afternoon, clock):
    with viewer_process(afternoon, **clock.environment) as (_, url):
        yield url


@pytest.fixture
def view(clock, set_time):
    """Starts a further viewer, and gives its process and its address."""
    with ExitStack() as viewers:
        yield lambda *arguments: viewers.enter_context(viewer_process(*arguments, **clock.environment))


@pytest.fixture(scope="module")
def shared_page():
    with chromium() as browser:
        yield MapPage(browser)


@pytest.fixture
def page(shared_page, set_time):
    shared_page.reset()
    yield shared_page
    logged = shared_page.browser.get_log("browser")
    assert [entry["message"] for entry in logged if entry["source"] != "network"] == []
