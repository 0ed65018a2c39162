"""The current forecast: each coming hour from the newest run that has it, in any time zone and units."""

import csv
import json
import shutil
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest
import urllib3
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import validate
from openapi_spec_validator import validate as validate_description

from pqpf_core import ConfigError, Forecast, Method, open_product
from pqpf_core.errors import MissingInputError, without_folders
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import LatLon
from pqpf_core.products.layers import Layer
from pqpf_core.products.manifest import Latest, manifest_key, product_key
from pqpf_core.products.places.notation import Notation
from pqpf_core.products.places.points import PlaceReader
from pqpf_core.products.places.tables import to_csv, to_document, to_table
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.timeline import CURRENT, Timelines
from pqpf_core.storage import open_store
from pqpf_core.storage.local import LocalStore
from pqpf_core.times import HOUR, MINUTE, floor_hour, format_time, utc_now
from pqpf_core.windows import windows_of_run
from tests.support import DEADLINE_SECONDS
from tests.support.browser import viewing
from tests.support.products import write_run

GRID = Grid(LatLon(), 34, 34, 250.0, 35.0, 0.1, 0.1)
PLACE, ONE_MM = (36.6, -108.4), Layer("probability", 1)
ROUTE = "/api/v1/forecast?latitude=36.6&longitude=-108.4"
NOON = datetime(2025, 11, 1, 12, tzinfo=UTC)
EVENING = NOON + 7 * HOUR + 27 * MINUTE


def percent(run, lead):
    """Every product says which it is."""
    return round(run.hour + run.day % 3 * 24 + lead / 100, 2)


@cache
def forecast(run, lead, period=1):
    chances = np.full((2, *GRID.shape), percent(run, lead) / 100, np.float32)
    mean = np.full(GRID.shape, 12.7, np.float32)
    return Forecast(GRID, run, lead, Method.REGRESSION, (1.0, 25.0), chances, mean_mm=mean, period_hours=period)


def publish(store, run, leads, last_lead=None, totals=()):
    store = store if hasattr(store, "write") else LocalStore(store)
    windows = [each for each in windows_of_run(run, 48, [1, *totals]) if set(each.leads) <= set(leads)]
    write_run(store, [forecast(run, *window) for window in windows], last_lead or max(leads), ["grib2", "zarr"])


def at_the_place(folder, now, run=CURRENT, period=1):
    return PlaceReader(Timelines(ProductStore(open_store(str(folder))), clock=lambda: now).of(run, period)).at_place(
        *PLACE
    )


def get(url, **headers):
    return urllib3.request("GET", url, headers=headers, retries=False, timeout=DEADLINE_SECONDS)


@pytest.mark.long
@settings(max_examples=40)
@given(
    runs=st.dictionaries(
        st.integers(0, 54), st.sets(st.integers(1, 48), min_size=1, max_size=5), min_size=1, max_size=6
    ),
    dense=st.dictionaries(st.integers(0, 8), st.integers(1, 12), max_size=3),
    minutes=st.sampled_from([0, 1, 59]),
    period=st.sampled_from([1, 1, 3]),
)
def test_each_current_hour_is_that_of_its_newest_run(tmp_path_factory, runs, dense, minutes, period):
    """Runs are missing, late, cut short or full of holes. Each is given by its age in hours."""
    folder, now = tmp_path_factory.mktemp("products"), NOON + minutes * MINUTE
    having = {}
    for age, leads in sorted((runs | {age: range(1, last + 1) for age, last in dense.items()}).items()):
        publish(folder, run := NOON - age * HOUR, leads, totals=[3])
        for window in windows_of_run(run, 48, [period]):
            if set(window.leads) <= set(leads) and run + window.lead_hours * HOUR > now:
                having.setdefault(run + window.lead_hours * HOUR, []).append((run, window.lead_hours))
    if not having:
        with pytest.raises(MissingInputError, match="ends after now"):
            at_the_place(folder, now, period=period)
        return
    point = at_the_place(folder, now, period=period)
    assert [hour.valid_time for hour in point.hours] == sorted(having)
    for hour in point.hours:
        newest, *older = having[hour.valid_time]
        assert (hour.init_time, hour.lead_hours, hour.values[ONE_MM]) == (*newest, percent(*newest))
        assert hour.change(ONE_MM) == (round(percent(*newest) - percent(*older[0]), 2) if older else None)
    if period == 1 and len(having) < (max(having) - NOON) // HOUR:
        assert "No run has the product ending" in point.cautions.partial[0]


def test_product_joins_the_current_forecast_with_its_manifest(tmp_path):
    publish(tmp_path, NOON - HOUR, [2, 3])
    publish(tmp_path, NOON, [1], last_lead=2)
    before = (manifest := tmp_path / manifest_key(NOON)).read_bytes()
    publish(tmp_path, NOON, [1, 2])
    assert [hour.init_time for hour in at_the_place(tmp_path, NOON).hours] == [NOON, NOON]
    manifest.write_bytes(before)
    assert [hour.init_time for hour in at_the_place(tmp_path, NOON).hours] == [NOON, NOON - HOUR]


@pytest.fixture(scope="module")
def afternoon(tmp_path_factory):
    """The long runs of 06Z and 12Z, the short one of 17Z, and the start of 18Z."""
    folder = tmp_path_factory.mktemp("afternoon")
    for hours, last in ((-6, 48), (0, 48), (5, 18)):
        publish(folder, NOON + hours * HOUR, range(1, last + 1))
    publish(folder, NOON + 6 * HOUR, [1, 2], last_lead=48)
    return folder


def test_evening_gets_the_coming_hours_and_one_run_says_that_it_is_superseded_or_partial(afternoon):
    point = at_the_place(afternoon, EVENING)
    assert [hour.init_time.hour for hour in point.hours] == [18] + 15 * [17] + 25 * [12]
    assert [hour.run_before and hour.run_before.init_time.hour for hour in point.hours] == [17] + 15 * [12] + 19 * [
        6
    ] + 6 * [None]
    assert point.cautions.sentences == ()
    assert at_the_place(afternoon, EVENING, NOON).cautions.sentences == ("There is a newer run, of 2025-11-01T18:00Z.",)
    begun = to_document(at_the_place(afternoon, EVENING, NOON + 6 * HOUR))
    assert (begun["partial"], begun["old"], begun["cautions"][0][:21]) == (True, False, "No product at +3-48 h")


def test_forecast_of_a_stopped_service_is_old_and_in_the_end_empty(afternoon):
    assert "This forecast is old: its run is of 2025-11-01T17:00Z" in to_table(
        at_the_place(afternoon, EVENING + 14 * HOUR)
    )
    with pytest.raises(MissingInputError, match=r"its run is of 2025-11-01T18:00Z\. No product ends after now"):
        at_the_place(afternoon, EVENING + 5 * 24 * HOUR)


def test_run_before_stands_in_for_a_damaged_product_and_the_answer_says_so(afternoon, tmp_path):
    shutil.copytree(afternoon, tmp_path, dirs_exist_ok=True)
    shutil.rmtree(next(tmp_path.glob("*/18/*.zarr")))
    (tmp_path / product_key(NOON + 6 * HOUR, 2)).write_bytes(b"")
    point = at_the_place(tmp_path, EVENING)
    assert (point.init_time.hour, point.hours[0].lead_hours, point.hours[0].run_before) == (17, 3, None)
    assert point.left_out == [(2, "of run 2025-11-01T18:00Z, pqpf.20251101T18Z.f002.grib2: is empty")]
    assert point.cautions.partial


def test_old_default_passes_over_a_run_whose_hours_are_past_or_that_follows_a_missed_one(tmp_path):
    products = ProductStore(LocalStore(tmp_path))
    publish(tmp_path, NOON - 12 * HOUR, range(1, 25))
    publish(tmp_path, NOON, [1], last_lead=24)
    assert [products.default_run(NOON + minutes * MINUTE) for minutes in (30, 90)] == 2 * [NOON - 12 * HOUR]
    publish(tmp_path, NOON, range(1, 25))
    publish(tmp_path, NOON + 6 * HOUR, [20], last_lead=24)
    assert [products.default_run(NOON + hours * HOUR) for hours in (7, 25)] == [NOON, NOON + 6 * HOUR]


def test_hours_keep_their_order_and_differ_when_the_clocks_go_back(afternoon):
    hours = to_document(at_the_place(afternoon, EVENING), Notation.of("America/Denver", "mm"))["hours"]
    assert [hour["valid_time"] for hour in hours[11:14]] == [
        "2025-11-02T01:00-06:00",
        "2025-11-02T01:00-07:00",
        "2025-11-02T02:00-07:00",
    ]


def test_inches_change_the_amounts_and_the_names_and_never_round_25_mm_to_an_inch(afternoon):
    point, inches = at_the_place(afternoon, EVENING), Notation.of(None, "in")
    first = next(csv.DictReader(to_csv(point, inches).splitlines()))
    assert (first["mean_in"], first["percent_0.9843in"], first["change_percent_0.03937in"]) == ("0.5", "42.02", "0.99")
    assert (first["init_time"], first["change_since"]) == ("2025-11-01T18:00Z", "2025-11-01T17:00Z")
    assert to_table(point, inches).splitlines()[2].split()[-4:] == ["42.0%", "42.0%", "0.500", "+1.0"]


@pytest.mark.parametrize("timezone", ["Mountain", "", "../../etc/passwd", "America", "/UTC"])
def test_unknown_time_zone_is_refused(timezone):
    with pytest.raises(ConfigError, match="such as America/Denver"):
        Notation.of(timezone, "mm")


def publish_today(store):
    """Gives the newer run. Even if the hour turns meanwhile, its +4 h is the first to come from it."""
    newer = floor_hour(utc_now()) - HOUR
    publish(store, newer - HOUR, range(1, 9))
    publish(store, newer, [4, 5], last_lead=5)
    return newer


@pytest.mark.long
@pytest.mark.parametrize("url", ["products", "s3://out/pqpf"])
def test_commands_api_and_python_give_the_same_current_forecast(site, request, url):
    if url.startswith("s3"):
        request.getfixturevalue("cloud").bucket("out")
    config = site.configure(products={"url": url, "default_run": "current"}, precipitation={"run_every": 6})
    newer = publish_today(store := config.store(config.products.url))
    expected = [percent(newer, 4), percent(newer, 5), percent(newer - HOUR, 7), percent(newer - HOUR, 8)]

    printed = json.loads(site.pqpf("point", *PLACE, "--json").stdout)["hours"][-4:]
    assert [hour["percent_1mm"] for hour in printed] == expected
    with viewing("-c", site.path) as address:
        assert get(address + ROUTE).json()["hours"][-4:] == printed
        assert get(address + "/api/runs").json()["default"] == "current"
        assert [each["lead"] for each in get(address + "/api/timeline").json()["products"]][-4:] == [4, 5, 7, 8]
    series = open_product(config.products.url, run="current", at=PLACE).probability.sel(threshold=1)[-4:]
    np.testing.assert_allclose(series, expected, rtol=1e-6)
    assert (series.dims, series.init_time.dt.hour[0], series.lead[-1]) == (("valid_time",), newer.hour, 8)

    store.write("latest.json", Latest(init_time=newer - HOUR, manifest=manifest_key(newer - HOUR)).encode())
    latest = open_product(f"{config.products.url}/latest.json", at=PLACE)
    assert (latest.probability.shape, latest.partial, latest.old) == ((8, 2), 0, 1)
    assert [open_product(f"{config.products.url}/{run:%Y%m%d/%H}").old for run in (newer - HOUR, newer)] == [1, 0]


def test_python_too_takes_the_run_before_for_a_damaged_product(tmp_path):
    newer = publish_today(tmp_path)
    shutil.rmtree(next((tmp_path / manifest_key(newer)).parent.glob("*.zarr")))
    (tmp_path / product_key(newer, 4)).write_bytes(b"")
    with pytest.warns(UserWarning, match=r"Left out \+4 h"):
        current = open_product(tmp_path, run="current", at=PLACE)
    assert (current.lead.to_numpy().tolist()[-4:], current.partial) == ([5, 5, 7, 8], 1)


def test_python_refuses_a_place_in_the_empty_border(published_site):
    with pytest.raises(ConfigError, match="outer 16 points"):
        open_product(published_site.product(1), at=published_site.weather.grid.position(3, 40))


@pytest.mark.long
def test_plot_draws_the_current_forecast_and_takes_a_lead_from_one_run(site):
    site.configure(products={"default_run": "current"})
    publish_today(site.root / "products")
    for options, text in [
        (("--at", *PLACE, "--timezone", "Asia/Tokyo", "--units", "in"), "JST"),
        (("--mean", "--units", "in"), "Mean amount, in"),
        (("--threshold", 1, "--units", "in"), "Chance of 0.9843 in"),
        (("--lead", 8), "+8 h"),
    ]:
        site.pqpf("plot", "--out", out := site.root / "plot.svg", *options)
        assert text in out.read_text()
    said = site.pqpf("plot", "--out", out, "--run", "current", "--lead", 3, succeeds=False).stderr
    assert "--lead counts from one run" in said


@pytest.mark.long
def test_api_keeps_to_its_description_shows_no_path_and_lets_only_allowed_origins_read(site):
    products = site.root / "my products"
    site.configure(products={"url": products}, http={"allow_origins": ["https://Example.org:443/"]})
    with viewing("-c", site.path) as address:
        validate_description(description := get(address + "/api/v1/openapi.json").json())
        responses = description["paths"]["/api/v1/forecast"]["get"]["responses"]

        def status_of(options):
            answer = get(address + ROUTE + options)
            validate(answer.json(), responses[str(answer.status)]["content"]["application/json"]["schema"])
            assert site.root.name not in answer.data.decode()
            return answer.status

        assert [status_of(options) for options in ("", "&run=current", "&run=2025-06-01T00")] == [404] * 3
        run = f"&run={format_time(newer := publish_today(products))}"
        publish(products, older := newer - 12 * HOUR, range(1, 25), totals=[6])
        sound = "", run, "&run=current", "&run=current&total=6", "&run=current&units=in&timezone=Asia/Kolkata"
        assert [status_of(options) for options in sound] == [200] * 5
        assert [status_of(options) for options in ("&units=cm", "&timezone=X", run + "&total=6")] == [400, 400, 404]
        headers = get(f"{address}{ROUTE}&run={format_time(older)}&format=csv").headers
        assert (headers["Forecast-Partial"], headers["Forecast-Old"]) == ("false", "true")

        for path in (products / manifest_key(newer)).parent.glob("*.grib2"):
            path.write_bytes(b"GRIB")
        (products / manifest_key(newer)).write_text("{")
        assert status_of(run) == 500
        assert site.root.name not in get(address + "/api/runs").data.decode()

        origins = "https://example.org", "https://example.org.evil.test"
        allowed = [get(address + ROUTE, Origin=each).headers.get("Access-Control-Allow-Origin") for each in origins]
        assert allowed == ["https://example.org", None]


def test_origin_with_a_path_is_refused(site):
    with pytest.raises(ConfigError, match="an origin without a path"):
        site.configure(http={"allow_origins": ["https://example.org/weather"]})


def test_message_for_a_client_keeps_the_files_name_and_the_rest_of_its_words():
    message = "/srv/my site/feed/06/a.grib2 and s3://b/c/d.nc: 2/3 in mm/h; see /health or https://example.org/a/b"
    expected = "a.grib2 and d.nc: 2/3 in mm/h; see /health or https://example.org/a/b"
    assert without_folders(message) == expected
