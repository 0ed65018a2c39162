"""`pqpf point` and `pqpf plot`, and the files that the service puts beside the GRIB2."""

import csv
import io
import json
import shutil
import weakref
from contextlib import closing

import eccodes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from daemon.service.loop import Service
from pqpf_core import ConfigError, Grid, read_precipitation
from pqpf_core.grids.projections import LatLon
from pqpf_core.pictures.outlines import outlines
from pqpf_core.products.manifest import Latest, manifest_key, product_key
from pqpf_core.products.places.lists import Place
from pqpf_core.products.places.locating import nearest_point
from pqpf_core.products.places.tables import stream_csv, stream_json, stream_tables, to_csv, to_document, to_table
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.unpacking import UnpackingProcesses
from pqpf_core.times import HOUR
from tests.support import grib, pqpf
from tests.support.products import places_of
from tests.support.sites import PAST

PLACE = 36.3, -108.4


def nearest(message, latitude, longitude):
    handle = eccodes.codes_new_from_message(message)
    try:
        return eccodes.codes_grib_find_nearest(handle, latitude, longitude)[0]
    finally:
        eccodes.codes_release(handle)


@pytest.mark.long
def test_point_gives_eccodes_nearest_values_in_every_format(published_site, grib_products):
    site = published_site
    found = json.loads(site.pqpf("point", *PLACE, "--json").stdout)
    assert (found["init_time"], found["simulated"]) == (f"{site.run:%Y-%m-%dT%H:%MZ}", True)
    assert [hour["lead_hours"] for hour in found["hours"]] == [lead for lead in range(1, 49) if lead != 7]
    for hour in found["hours"]:
        expected = [nearest(message, *PLACE) for message in grib.split(site.product(hour["lead_hours"]).read_bytes())]
        values = [value for value in list(hour.values())[3:] if value is not None]
        assert values == pytest.approx([each.value for each in expected], abs=1e-6)
    assert (found["latitude"], found["longitude"] % 360) == pytest.approx((expected[0].lat, expected[0].lon), abs=1e-4)
    assert max(hour["percent_1mm"] for hour in found["hours"]) > 20

    assert json.loads(pqpf("point", "--products", grib_products, *PLACE, "--json").stdout) == found

    rows = list(
        csv.DictReader(pqpf("point", "--products", site.root / "products", *PLACE, "--csv").stdout.splitlines())
    )
    assert [float(row["percent_0.25mm"]) for row in rows] == [hour["percent_0.25mm"] for hour in found["hours"]]
    assert (rows[4]["method"], rows[4]["p90_mm"]) == ("reference", "")
    table = site.pqpf("point", *PLACE).stdout.splitlines()
    assert (table[0][:10], len(table), table[-2]) == ("SIMULATED.", 53, "No product at +7 h.")
    assert table[-4].startswith("This forecast is old")
    assert table[-1].startswith("The network was fitted up to +6 h, and is untested for the product ending")
    assert "lies outside the grid" in site.pqpf("point", PLACE[0], -PLACE[1], succeeds=False).stderr
    in_the_border = site.weather.grid.position(5, 40)
    assert "outer 16 points" in site.pqpf("point", *in_the_border, succeeds=False).stderr


def test_list_of_places_keeps_its_names_as_text_and_one_outside_costs_the_others_nothing(published_site, tmp_path):
    names = ["007", '=HYPERLINK("x")', "Zürich, Süd", "Two\nlines\x1b[2J"]
    positions = [published_site.weather.grid.position(20 + 5 * n, 60 - 9 * n) for n in range(len(names))]
    with (places := tmp_path / "places.csv").open("w", newline="") as file:
        rows = [(name, *position) for name, position in zip(names, positions, strict=True)]
        csv.writer(file).writerows([("name", "lat", "lon"), ("Paris", 48.9, 2.3), *rows])

    def printed(*options):
        ended = published_site.pqpf("point", "--places", places, *options, succeeds=False)
        assert ended.stderr[ended.stderr.rindex("pqpf: ") :].startswith(
            f"pqpf: {places}: line 2, Paris: 48.9, 2.3 lies outside the grid"
        )
        return ended.stdout

    documents = json.loads(printed("--json"))
    assert [document.pop("name") for document in documents] == names
    assert documents[2] == json.loads(published_site.pqpf("point", *positions[2], "--json").stdout)
    rows = list(csv.DictReader(io.StringIO(printed("--csv"))))
    assert list(dict.fromkeys(row["name"] for row in rows))[:3] == ["007", "'" + names[1], names[2]]
    chances = [hour["percent_1mm"] for document in documents for hour in document["hours"]]
    assert [float(row["percent_1mm"]) for row in rows] == chances
    assert "\nTwo lines [2J: SIMULATED. Run " in printed()


@pytest.mark.long
def test_long_list_unpacks_each_product_once_and_keeps_no_answer_that_was_taken(published_site, grib_products):
    def counting(lead, locations):
        unpacked.append(lead.key.lead_hours)
        return processes(lead, locations)

    site, unpacked = published_site, []
    places = [Place(*map(float, site.weather.grid.position(17 + n // 25, 17 + n % 25))) for n in range(600)]
    from_grib, from_zarr = (
        places_of(ProductStore(site.config.store(str(folder))), PAST)
        for folder in (grib_products, site.root / "products")
    )
    with closing(UnpackingProcesses()) as processes:
        answers = from_grib.at_places([Place(48.9, 2.3), *places], counting)
        assert "outside the grid" in str(next(answers))
    first = weakref.ref(next(answers))
    for number, answer in enumerate(answers, start=1):
        if number in (255, 256, 599):
            assert answer == from_zarr.at_place(*places[number][:2])
            assert first() is None
    assert (number, sorted(unpacked)) == (599, [lead for lead in range(1, 49) if lead != 7])


def test_streams_give_a_place_before_the_last_is_taken_and_add_up_to_one_text(published_site):
    run = places_of(ProductStore(published_site.config.store(published_site.config.products.url)), PAST)
    points = [run.at_place(PLACE[0] + 0.1 * n, PLACE[1]) for n in range(3)]
    headings = to_csv(points[0]).partition("\n")[0]
    expected = {
        stream_tables: "\n\n".join(map(to_table, points)),
        stream_csv: "\n".join([headings, *(to_csv(point).partition("\n")[2] for point in points)]),
        stream_json: "[\n" + ",\n".join(json.dumps(to_document(point)) for point in points) + "\n]",
    }
    for stream, text in expected.items():
        assert ("".join(stream(points)), list(stream([]))) == (f"{text}\n", [])
        next(stream(remaining := iter(points)))
        assert list(remaining) == points[1:]


@given(
    st.sampled_from(["lambert", "polar", "latlon-greenwich", "latlon-dateline"]), st.floats(16, 33), st.floats(16, 43)
)
def test_nearest_point_is_that_of_eccodes_on_each_kind_of_grid(kind, row, column):
    message = grib.total(grib.rain((50, 60)), grid=grib.grids((50, 60))[kind])
    grid = read_precipitation(grib.blob(message)).grid
    place = tuple(map(float, grid.position(row + 0.013, column + 0.013)))
    assert nearest_point(grid, *place) == divmod(nearest(message, *place).index, 60)


@pytest.mark.parametrize(
    ("place", "cause"),
    [((29, -95), "outside"), ((-35, 85), "outside"), ((-95, 35), "in that order"), ((np.nan, 0), "not a")],
)
def test_place_without_values_is_refused(place, cause):
    with pytest.raises(ConfigError, match=cause):
        nearest_point(Grid(LatLon(), 100, 100, 260, 30, 0.1, 0.1), *place)


@pytest.mark.long
@pytest.mark.parametrize("url", ["products", "s3://out/pqpf"])
def test_damaged_files_and_an_old_pointer_hide_no_sound_run_or_lead(published_site, site, cloud, url):
    cloud.bucket("out")
    store = site.configure(products={"url": url}).store(site.config.products.url)
    for key in (manifest_key(PAST), product_key(PAST, 1), product_key(PAST, 3)):
        store.write(key, (published_site.root / "products" / key).read_bytes())
    store.write(product_key(PAST, 2), published_site.product(2).read_bytes()[:999])
    store.write(manifest_key(PAST + HOUR), b"{")
    store.write("latest.json", Latest(init_time=PAST - 99 * HOUR, manifest="gone").encode())
    assert ProductStore(store).default_run() == PAST
    assert [hour.lead_hours for hour in places_of(ProductStore(store), PAST).at_place(*PLACE).hours] == [1, 3]


def test_outlines_lie_where_the_borders_are():
    grid = Grid(LatLon(), 100, 300, 235.0, 40.0, 0.1, 0.1)
    for kind, (lat, lon) in {"countries": (49, -110), "states": (41, -109.05), "coasts": (46.25, -124.05)}.items():
        segments = [np.linspace(line[:-1], line[1:], 200).reshape(-1, 2) for line in outlines(grid)[kind]]
        assert np.linalg.norm(np.concatenate(segments) - grid.locate(lat, lon)[::-1], axis=1).min() < 1


@pytest.mark.long
def test_plot_draws_a_map_and_a_meteogram(published_site, tmp_path):
    site = published_site
    site.pqpf("plot", "--lead", 6, "--threshold", 1, "--out", tmp_path / "map.png")
    assert len(Image.open(tmp_path / "map.png").getcolors(10**6)) > 12
    site.pqpf("plot", "--at", *PLACE, "--out", tmp_path / "hours.svg")
    assert all(
        text in (tmp_path / "hours.svg").read_text() for text in ("SIMULATED", "percentile 90", "smoothed reference")
    )
    error = pqpf("plot", site.product(5), "--percentile", 90, "--out", tmp_path / "x.png", succeeds=False).stderr
    assert "f005.grib2: has no percentile 90" in error


def test_manifest_lists_each_leads_files_and_what_the_reference_lacks(published_site, tmp_path):
    site = published_site
    assert [file["key"].partition("Z.")[2] for file in site.record(6)["products"]] == [
        *("f006.grib2", "f006.grib2.idx", "f006.nc"),
        *("zarr/mean_amount/c.5.0.0", "zarr/amount/c.5.0.0.0", "zarr/probability/c.5.0.0.0"),
    ]
    assert (site.record(6)["omitted"], site.record(5)["omitted"]) == ([], ["percentiles", "mean", "parameters"])
    manifest = site.manifest() | {"leads": [site.record(5), site.record(6)]}
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    said = site.pqpf("replay", "--manifest", tmp_path / "manifest.json", "--out", tmp_path / "again").stdout
    assert "2 of 2 products have the recorded bytes" in said


@pytest.mark.long
def test_pointer_follows_the_latest_complete_run_and_no_outdated_file_stays(site):
    def work(**products):
        with Service(
            site.configure(precipitation={"run_lengths": [2]}, products=products), clock=lambda: PAST
        ) as service:
            service.process_available(service.live_runs())
        return json.loads((site.root / "products/latest.json").read_text())["manifest"]

    site.feeds.write_run(PAST - HOUR, [1, 2])
    site.feeds.write_run(PAST, [1])
    assert work() == manifest_key(PAST - HOUR)
    site.feeds.write_run(PAST - 2 * HOUR, [1, 2])
    site.feeds.write_precipitation(PAST, 1).write_bytes(grib.total(np.ones((64, 80)), 0, 1, init=PAST))
    assert work(index=False) == manifest_key(PAST - HOUR)
    assert not list(site.product(1, PAST).parent.glob("*.idx"))
    shutil.rmtree(site.root / "feeds/graf" / f"{PAST - HOUR:%Y%m%d}")
    site.feeds.write_run(PAST, [2])
    assert work() == manifest_key(PAST)
