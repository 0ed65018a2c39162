"""`pqpf area`, `pqpf scenarios`, their route and their functions, on products with known chances."""

import csv
import json
import shutil
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import urllib3
import xarray as xr
from jsonschema import validate

from pqpf_core import Area, ConfigError, Method, area_chance, draw_scenarios, read_areas
from pqpf_core.errors import MissingHoursError
from pqpf_core.products.areas.period import parse_time
from pqpf_core.products.manifest import product_key
from pqpf_core.products.places.notation import Notation
from pqpf_core.storage import open_store
from pqpf_core.storage.local import LocalStore
from pqpf_core.times import HOUR, floor_hour, format_time, utc_now
from tests.support import DEADLINE_SECONDS, gdal, pqpf
from tests.support.areas import DRY, WET, forecast_of, polygon, publish, ring, write_areas
from tests.support.browser import viewing
from tests.support.known_products import GRID
from tests.support.known_products import LONG_RUN as RUN
from tests.support.products import write_run

SHAPES = {
    "Basin": polygon(ring((30, 41), (40, 51))),
    "Its south": polygon(ring((30, 35), (40, 51))),
    "Its north": polygon(ring((36, 41), (40, 51))),
    "One cell": polygon(ring((33, 33), (44, 44))),
    "On the edge": polygon(ring((30, 39), (4, 13))),
    "Far away": polygon([[10, 50], [11, 50], [11, 51], [10, 50]]),
}
CHANCES = {1: DRY, 2: WET, 3: WET / 2, 4: DRY, 6: WET}
"""By lead."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("areas")
    write_areas(folder / "areas.geojson", SHAPES)
    publish(folder / "products", RUN, CHANCES)
    return folder


@pytest.fixture(scope="module")
def areas(folder):
    return {area.name: area for area in read_areas(folder / "areas.geojson")}


def ask(products, area, first=1, last=4, **question):
    window = {"start": RUN + (first - 1) * HOUR, "end": RUN + last * HOUR}
    return area_chance(products, area, run=RUN, **window, **{"at_least": 5} | question)


def command(name, folder, *arguments, **options):
    where = folder / "areas.geojson", "--products", folder / "products", "--run", "2025-11-01T12"
    return pqpf(name, *where, *arguments, **options)


def test_one_cell_in_one_hour_has_its_published_chance(folder, areas):
    for lead, amount, published in ((2, "0.25", 60), (2, "5mm", 20), (3, 5, 10), (3, "0.3937in", 5), (4, 0.25, 0)):
        answer = ask(folder / "products", areas["One cell"], lead, lead, at_least=amount, members=10_000)
        assert answer.percent == pytest.approx(published, abs=1.5 if published else 0)


def test_chance_anywhere_lies_between_the_two_ways_by_hand(folder, areas):
    anywhere, mean = (ask(folder / "products", areas["Basin"], 2, 2, anywhere=each).percent for each in (True, False))
    assert 30 < anywhere < 80
    assert 10 < mean < 25


def test_answers_are_those_of_the_gridded_members(folder, areas):
    window = {"run": RUN, "end": RUN + 4 * HOUR, "members": 200, "seed": 4}
    with pytest.warns(UserWarning):
        rain = draw_scenarios(folder / "products", [areas["Basin"]], gridded=True, **window).precipitation
    pairs = rain.rolling(time=2).sum().isel(time=slice(1, None))
    for question, amounts in (
        ({}, rain.sum("time").mean(["y", "x"])),
        ({"anywhere": True}, rain.sum("time").max(["y", "x"])),
        ({"within_hours": 2}, pairs.mean(["y", "x"]).max("time")),
        ({"within_hours": 1, "anywhere": True}, rain.max(["time", "y", "x"])),
    ):
        answer = area_chance(folder / "products", areas["Basin"], at_least=8, **window, **question)
        assert answer.percent == pytest.approx(100 * float((amounts >= 8).mean()))
        assert answer.percentiles_mm[90] == pytest.approx(float(amounts.quantile(0.9)), rel=1e-4)
    assert answer.likeliest[:2] == (RUN + HOUR, RUN + 2 * HOUR)


@pytest.mark.long
def test_member_is_the_same_weather_in_every_area_and_the_seed_decides_it(folder, tmp_path):
    names = [word for name in ("Basin", "Its south", "Its north") for word in ("--name", name)]
    for out, seed in (("a.nc", 0), ("b.nc", 0), ("c.nc", 1), ("a.csv", 0)):
        result = command("scenarios", folder, *names, "--members", 60, "--seed", seed, "--out", tmp_path / out)
    assert "An hour of under 0.25 mm at a point counts as dry" in result.stdout
    assert "lacks the hour ending 2025-11-01T17:00Z" in result.stderr
    assert (tmp_path / "a.nc").read_bytes() == (tmp_path / "b.nc").read_bytes()
    dataset, other = (xr.load_dataset(tmp_path / name) for name in ("a.nc", "c.nc"))
    whole, south, north = rain = dataset.precipitation.to_numpy()
    assert whole == pytest.approx((south + north) / 2, abs=1e-3, nan_ok=True)
    assert np.isnan(rain).all(axis=(0, 1)).tolist() == [False, False, False, False, True, False]
    assert not np.allclose(rain, other.precipitation, equal_nan=True)
    assert dataset.realization.standard_name == "realization"
    assert (dataset.attrs["partial"], dataset.attrs["simulated"], dataset.attrs["fitted_correlations"]) == (1, 1, 0)

    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["mean_mm"] or "nan") for row in rows] == pytest.approx(rain.ravel(), abs=1e-3, nan_ok=True)
    assert list(rows[7].values())[:4] == ["Basin", "1", "2025-11-01T14:00Z", "2025-11-01T12:00Z"]


def test_gdal_finds_gridded_members_where_they_belong(folder, tmp_path):
    only_an_hour = "--from", "2025-11-01T13", "--to", "2025-11-01T14"
    command(
        "scenarios", folder, "--name", "Basin", *only_an_hour, "--members", 20, "--gridded", "--out", tmp_path / "m.nc"
    )
    latitude, longitude = GRID.position(33, 49)
    found = gdal("gdallocationinfo", "-valonly", "-wgs84", f"NETCDF:{tmp_path}/m.nc:precipitation", longitude, latitude)
    expected = xr.load_dataset(tmp_path / "m.nc").precipitation[:, 0, 3, 9].to_numpy()
    assert expected.any()
    assert list(map(float, found.split())) == pytest.approx(expected)


def test_each_area_gets_its_answer_or_a_plain_statement(folder, areas):
    result = command("area", folder, "--to", "2025-11-01T16", "--at-least", 5, "--json", succeeds=False)
    answers = {each["name"]: each for each in json.loads(result.stdout)}
    assert answers["Basin"]["percent"] == ask(folder / "products", areas["Basin"]).percent
    assert [answers["Basin"][key] for key in ("points", "partial", "unproven", "old")] == [144, False, False, True]
    assert [answers["On the edge"][key] for key in ("points", "covered_percent", "partial")] == [40, 40, True]
    assert "Only 40% of the area has a forecast" in answers["On the edge"]["cautions"][0]
    assert answers["Far away"]["percent"] is None
    assert "Far away: it lies outside the forecast" in result.stderr


def test_answer_is_in_local_time_and_says_what_is_unproven(folder):
    window = "--from", "2025-11-01T09", "--to", "2025-11-01T11", "--timezone", "America/New_York"
    text = command("area", folder, "--name", "Basin", *window, "--at-least", "1in", "--anywhere", "--within", 1).stdout
    assert text.startswith("SIMULATED. Basin: ")
    assert (
        "1 in or more within an hour anywhere in the area, from 2025-11-01T09:00-04:00 to 2025-11-01T11:00-04:00"
        in text
    )
    assert "likeliest from 2025-11-01T09:00-04:00 to 2025-11-01T10:00-04:00" in text
    assert "1 in is unproven: the chances have not been shown to be right for an hour of over 0.3937 in" in text
    assert "no fitted correlations" in text


def test_answer_names_small_parts_past_hours_and_unproven_percentiles(folder, tmp_path):
    slivers = [[ring((row + 0.7, row - 0.2), (44, 44))] for row in (36, 60)]
    parts = {"type": "MultiPolygon", "coordinates": [[ring((30, 35), (40, 51))], *slivers]}
    (scar,) = read_areas(write_areas(tmp_path / "scar.json", {"Scar": parts}))
    window = {"run": RUN, "start": "2025-11-01T13", "end": "2025-11-01T10-04:00"}
    answer = area_chance(folder / "products", scar, at_least=1, anywhere=True, **window)
    assert (answer.points, answer.is_partial, answer.is_unproven) == (72, True, False)
    for words in ("leaves out 1 of the area's parts", "percentiles are unproven from the 75th", "are past: 1 of 1"):
        assert words in " ".join(answer.cautions)


def test_amount_under_the_lowest_threshold_and_the_reference_are_called_what_they_are(areas, tmp_path):
    publish(tmp_path, RUN, {1: WET}, method=Method.REFERENCE, unproven_mm=())
    answer = ask(tmp_path, areas["Basin"], 1, 1, at_least=0.1)
    assert answer.is_unproven
    assert any("leave out hours of under 0.25 mm" in caution for caution in answer.cautions)
    assert any("uncalibrated in 1 of 1 hours" in caution for caution in answer.cautions)
    assert ask(tmp_path, areas["Basin"], 1, 1, at_least=5).is_unproven


@pytest.mark.parametrize(
    ("first", "last", "lacking"), [(4, 6, "T17:00Z"), (0, 2, "T12:00Z"), (7, 8, "T19:00Z and 1 more")]
)
def test_window_with_a_missing_hour_is_refused(folder, areas, first, last, lacking):
    with pytest.raises(MissingHoursError, match=f"lacks the hour ending 2025-11-01{lacking}"):
        ask(folder / "products", areas["Basin"], first, last)


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"within_hours": 5}, "has 4 hours"),
        ({"within_hours": 0}, "1 hour or more"),
        ({"at_least": "2 ft"}, "not an amount"),
        ({"at_least": 0}, "not an amount"),
        ({"members": 10_001}, "1 to 10,000 members"),
        ({"at_least": "7in", "within_hours": 1}, "stop at 5.906 in an hour"),
        ({"seed": -1}, "negative"),
        ({"first": 3, "last": 2}, "no hour ends"),
        ({"last": 1000}, "at most 240 hours"),
    ],
)
def test_question_that_makes_no_sense_is_refused(folder, areas, question, cause):
    with pytest.raises(ConfigError, match=cause):
        ask(folder / "products", areas["Basin"], **question)


@pytest.mark.parametrize("thresholds_mm", [(0.25, 5.0), (2.5, 5.0, 10.0)])
def test_products_with_too_few_thresholds_are_refused(areas, tmp_path, thresholds_mm):
    publish(tmp_path, RUN, {1: WET[: len(thresholds_mm)]}, thresholds_mm=thresholds_mm)
    with pytest.raises(ConfigError, match=r"need 3 thresholds or more.*products\.thresholds"):
        ask(tmp_path, areas["Basin"], 1, 1)


def test_times_take_an_offset_or_the_zone_and_never_guess_when_the_clocks_change():
    eastern = Notation(ZoneInfo("America/New_York"))
    for text in (
        "2025-11-01T08",
        "2025-11-01 08:00",
        "2025-11-01T12Z",
        "2025-11-01T17:30+05:30",
        "2025-11-01T13:00 01:00",
    ):
        assert parse_time(text, eastern, "from") == RUN
    for text, cause in (
        ("2025-11-02T01", "clocks change"),
        ("2025-03-09T02", "clocks change"),
        ("2025-11-01", "a time"),
    ):
        with pytest.raises(ConfigError, match=cause):
            parse_time(text, eastern, "from")


@pytest.mark.long
def test_grib2_alone_and_a_bucket_give_the_same_answer(folder, areas, tmp_path, cloud):
    expected = ask(folder / "products", areas["Basin"], 2, 3)
    publish(tmp_path, RUN, CHANCES, formats=["grib2"])
    cloud.bucket("areas")
    publish(open_store("s3://areas/products"), RUN, {2: CHANCES[2], 3: CHANCES[3]})
    for products in (tmp_path, "s3://areas/products"):
        assert ask(products, areas["Basin"], 2, 3) == expected


def test_points_keep_their_places_when_the_grid_changes_in_mid_run(folder, areas, tmp_path):
    moved = replace(GRID, x0=GRID.x0 + 36 * GRID.dx, y0=GRID.y0 - 3 * GRID.dy)
    write_run(LocalStore(tmp_path), [forecast_of(RUN, 2, WET), forecast_of(RUN, 3, WET / 2, moved)], 3)
    (east,) = read_areas(write_areas(tmp_path / "east.json", {"East": polygon(ring((30, 41), (46, 51)))}))
    answer = ask(tmp_path, areas["Basin"], 2, 3, anywhere=True)
    assert (answer.share_covered, answer.percent) == (0.5, ask(folder / "products", east, 2, 3, anywhere=True).percent)


def test_current_forecast_takes_each_hour_from_its_newest_sound_run(areas, tmp_path):
    newest = floor_hour(utc_now()) + HOUR
    publish(tmp_path, newest - HOUR, {1: DRY, 2: DRY, 3: WET}, formats=["grib2"])
    publish(tmp_path, newest, {1: np.ones(6)}, formats=["grib2"])
    question = {"at_least": 25, "start": newest, "end": newest + HOUR}
    answer = area_chance(tmp_path, areas["Basin"], **question)
    assert (answer.percent, answer.runs) == (100, [newest])
    (tmp_path / product_key(newest, 1)).write_bytes(b"GRIB")
    answer = area_chance(tmp_path, areas["Basin"], **question)
    assert (answer.percent, answer.runs) == (0, [newest - HOUR])
    assert f"of run {format_time(newest)}" in " ".join(answer.cautions)


def test_southern_latitude_is_no_option(folder):
    arguments = "--products", folder / "products", "--at-least", 1, "--to", "2025-11-01T14"
    assert (
        "10 km around -33.9, 151.2: it lies outside"
        in pqpf("area", "-33.9,151.2,10", *arguments, succeeds=False).stderr
    )
    assert Area.around(35.96, -83.92, 10).name in pqpf("area", "35.96,-83.92,10km", *arguments).stdout


@pytest.mark.long
def test_api_answers_as_the_command_does_and_as_described(folder, site):
    shutil.copytree(folder / "products", site.root / "products")
    site.configure(areas={"file": shutil.copy(folder / "areas.geojson", site.root)})
    asked = "--name", "On the edge", "--to", "2025-11-01T16", "--at-least", "0.5in", "--anywhere", "--within", 2
    (expected,) = json.loads(site.pqpf("area", *asked, "--json").stdout)
    with viewing("-c", site.path) as url:

        def get(route):
            return urllib3.request("GET", f"{url.rstrip('/')}/api/v1/{route}", retries=False, timeout=DEADLINE_SECONDS)

        responses = get("openapi.json").json()["paths"]["/api/v1/area"]["get"]["responses"]
        sound = "area?name=On+the+edge&to=2025-11-01T16&at_least=0.5in"
        assert get(f"{sound}&anywhere=true&within=2").json() == expected
        for route, status, words in (
            (sound, 200, "Only 40%"),
            (f"{sound}&within=2&timezone=Asia/Kolkata&to=2025-11-01T16Z", 200, "21:30+05:30"),
            (f"{sound}&anywhere=maybe", 400, "true or false"),
            (f"{sound}&members=5", 400, "no parameter members"),
            (f"{sound}&name=Bassin", 400, "the most alike are 'Basin'"),
            (f"{sound}&name=Far+away", 400, "outside the forecast"),
            ("area?name=Basin", 400, "at_least is required"),
            ("area?name=Basin&at_least=1", 404, "lacks the hour ending 2025-11-01T17:00Z"),
        ):
            answer = get(route)
            assert (answer.status, words in answer.data.decode()) == (status, True), answer.data
            validate(answer.json(), responses[str(status)]["content"]["application/json"]["schema"])
        (site.root / "areas.geojson").write_text("{")
        assert get(sound).json()["error"].startswith("areas.geojson: is neither")
