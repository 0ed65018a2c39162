"""`/api/v1/forecast`, from real servers."""

import http.client
import json
import select
from functools import partial

import numpy as np
import psutil
import pytest
import urllib3

from daemon.viewer.process import MOST_FORECASTS_UNDER_WAY
from daemon.viewer.unpacked import UnpackedMaps
from pqpf_core.products.layers import Layer
from pqpf_core.products.places.points import PlaceReader
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.grid_points import GridPoints
from pqpf_core.products.reading.timeline import Timelines
from pqpf_core.storage.local import LocalStore
from tests.support import DEADLINE_SECONDS, eventually
from tests.support.browser import viewing
from tests.support.sites import PAST

ROUTE = "/api/v1/forecast?latitude=36.3&longitude=-108.4"


@pytest.mark.long
def test_answers_are_what_pqpf_point_prints_with_zarr_or_without(published_site, grib_products):
    as_json, as_csv = (published_site.pqpf("point", 36.3, -108.4, form).stdout for form in ("--json", "--csv"))
    for products in (published_site.root / "products", grib_products):
        with viewing(products) as url:

            def get(route, url=url):
                return urllib3.request("GET", url + route, retries=False, timeout=DEADLINE_SECONDS)

            assert get(ROUTE).json() == json.loads(as_json)
            answer = get(f"{ROUTE}&run=2025-06-01T00:00Z&format=csv")
            assert (answer.data.decode(), answer.headers["Content-Type"]) == (as_csv, "text/csv; charset=utf-8")
            assert len(get(f"{ROUTE}&run=2025-06-01T01").json()["hours"]) == 1
            for route, status, cause in [
                ("/api/v1/forecast?latitude=36.3", 400, "longitude must be a number"),
                ("/api/v1/forecast?latitude=nan&longitude=0", 400, "latitude must be a number"),
                ("/api/v1/forecast?latitude=36.3&longitude=108.4", 400, "lies outside the grid"),
                (f"{ROUTE}&format=xml", 400, "json or csv"),
                (f"{ROUTE}&total=", 400, "total must be"),
                (f"{ROUTE}&run=", 400, "YYYY-MM-DDTHH"),
                (f"{ROUTE}&hours=6", 400, "no parameter hours"),
                (f"{ROUTE}&run=../x", 400, "YYYY-MM-DDTHH"),
                (f"{ROUTE}&run=2020-01-01T00", 404, "no product of run"),
                (f"{ROUTE}&total=6", 404, "no 6 h total"),
            ]:
                assert (route, get(route).status, cause in get(route).json()["error"]) == (route, status, True)


@pytest.mark.long
def test_service_answers_with_each_new_lead_and_refuses_more_than_its_limit_at_once(site):
    site.configure(products={"formats": ["grib2", "zarr"]})
    service = site.start()
    worker = service.worker()
    eventually(lambda: service.get(ROUTE).status == 404)
    for lead in (1, 2):
        site.feeds.write_run(site.run, [lead])
        eventually(lambda lead=lead: site.record(lead))
        assert len(service.get(ROUTE).json()["hours"]) == lead

    children = psutil.Process(service.process.pid).children()
    (viewer,) = (child for child in children if "spawn_main" in " ".join(child.cmdline()) and child != worker)
    viewer.suspend()
    eventually(lambda: all(psutil.Process(thread.id).status() == "stopped" for thread in viewer.threads()))
    address = service.events("listening")[0]["url"].removeprefix("http://")
    clients = [
        http.client.HTTPConnection(address, timeout=DEADLINE_SECONDS) for _ in range(MOST_FORECASTS_UNDER_WAY + 3)
    ]
    for client in clients:
        client.request("GET", ROUTE)
    eventually(lambda: len(select.select([client.sock for client in clients], [], [], 0)[0]) >= 3)
    assert service.get("/health").status == 200
    viewer.resume()
    answers = [client.getresponse() for client in clients]
    statuses = sorted((answer.status, answer.headers["Retry-After"]) for answer in answers)
    assert statuses == [(200, None)] * MOST_FORECASTS_UNDER_WAY + [(503, "1")] * 3


@pytest.mark.long
def test_tabs_on_different_layers_of_a_run_without_zarr_do_not_evict_each_others_maps(grib_products):
    class Counting(LocalStore):
        reads = 0

        def read(self, *arguments):
            self.reads += 1
            return super().read(*arguments)

    timeline, unpacked = Timelines(ProductStore(store := Counting(grib_products))).of(PAST), UnpackedMaps()
    grid = timeline.leads[0].product().grid

    def click_in_each_tab(row):
        before, point = store.reads, GridPoints(grid, np.array([row]), np.array([30]))
        for threshold in (0.25, 1, 5):
            unpack = partial(unpacked, only=Layer("probability", threshold))
            assert len(PlaceReader(timeline).read(point, timeline.leads, unpack).found) == 47
        return store.reads - before

    assert click_in_each_tab(20) >= 3 * 47
    assert click_in_each_tab(40) == 0
