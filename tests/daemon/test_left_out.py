"""Readers give every sound lead that they can, and say which they left out and why."""

import csv
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import urllib3

from pqpf_core import Forecast, Grid, InputError, Method, open_product, write_product
from pqpf_core.grids.projections import LatLon
from pqpf_core.products.layers import Layer
from pqpf_core.products.manifest import Manifest, WithdrawnTotal, manifest_key, product_key
from pqpf_core.products.places.lists import Place
from pqpf_core.products.places.points import NOT_COVERED
from pqpf_core.products.places.tables import stream_csv, to_document
from pqpf_core.products.product_store import ProductStore
from pqpf_core.storage.local import LocalStore
from tests.support import pqpf
from tests.support.browser import viewing
from tests.support.products import places_of, write_run
from tests.support.sites import PAST

WEST = Grid(LatLon(), 50, 60, 250.0, 35.0, 0.1, 0.1)
EAST = Grid(LatLon(), 50, 60, 252.0, 35.0, 0.1, 0.1)
IN_WEST, IN_BOTH, IN_EAST = (37.5, -108.2), (37.5, -106.0), (37.5, -103.8)
"""At columns 18, 40 and 62 of the western grid, which are -2, 20 and 42 of the eastern."""

WITH_AND_WITHOUT_ZARR = pytest.mark.parametrize("formats", [["grib2"], ["grib2", "zarr"]], ids=["GRIB2", "Zarr"])


def publish(folder, grids, formats=("grib2",), thresholds=None):
    """A lead on each grid. Its chances, in percent, are the column's number plus a hundredth of the lead."""
    forecasts = []
    for lead, grid in enumerate(grids, 1):
        levels = (thresholds or {}).get(grid, (1.0,))
        chances = np.full((len(levels), *grid.shape), np.nan, np.float32)
        chances[:, 16:-16, 16:-16] = (np.arange(grid.nx)[16:-16] + lead / 100) / 100
        forecasts.append(Forecast(grid, PAST, lead, Method.REFERENCE, levels, chances))
    write_run(LocalStore(folder), forecasts, len(grids), formats)


def run_folder(products):
    return (products / manifest_key(PAST)).parent


@WITH_AND_WITHOUT_ZARR
def test_place_gets_every_lead_whose_grid_covers_it(tmp_path, formats):
    publish(tmp_path, [WEST, EAST, EAST, WEST], formats)
    in_the_easts_border = 37.5, -107.5
    expected = {
        IN_BOTH: {1: 40.01, 2: 20.02, 3: 20.03, 4: 40.04},
        IN_WEST: {1: 18.01, 4: 18.04},
        in_the_easts_border: {1: 25.01, 4: 25.04},
        IN_EAST: {2: 42.02, 3: 42.03},
    }
    run = places_of(ProductStore(LocalStore(tmp_path)), PAST)
    for percents, point in zip(expected.values(), run.at_places([Place(*each) for each in expected]), strict=True):
        assert {hour.lead_hours: hour.values[Layer("probability", 1)] for hour in point.hours} == percents
        assert point.left_out == [(lead, NOT_COVERED) for lead in (1, 2, 3, 4) if lead not in percents]


@pytest.mark.long
def test_point_and_the_api_say_what_they_left_out(tmp_path):
    publish(tmp_path, [WEST, WEST, WEST, EAST, WEST])
    (tmp_path / product_key(PAST, 1)).write_bytes(b"")
    (tmp_path / product_key(PAST, 3)).unlink()
    reasons = {
        1: "pqpf.20250601T00Z.f001.grib2: is empty",
        3: "pqpf.20250601T00Z.f003.grib2: no such file",
        4: NOT_COVERED,
    }
    lines = [f"Left out +{lead} h: {reason}" for lead, reason in reasons.items()]
    left_out = [{"lead_hours": lead, "reason": reason} for lead, reason in reasons.items()]

    table = pqpf("point", "--products", tmp_path, *IN_WEST).stdout.splitlines()
    old = "This forecast is old: its run is of 2025-06-01T00:00Z."
    assert table[4:] == [*lines, old, "Some published products are left out."]
    as_csv = pqpf("point", "--products", tmp_path, *IN_WEST, "--csv")
    assert [row["lead_hours"] for row in csv.DictReader(as_csv.stdout.splitlines())] == ["2", "5"]
    assert as_csv.stderr.splitlines()[-3:] == [f"pqpf: {line}" for line in lines]
    document = json.loads(pqpf("point", "--products", tmp_path, *IN_WEST, "--json").stdout)
    assert document["left_out"] == left_out

    with viewing(tmp_path) as url:
        answer = urllib3.request("GET", f"{url}/api/v1/forecast?latitude=37.5&longitude=-108.2", timeout=300).json()
        assert answer == document
        click = f"{url}/api/point?run={PAST:%Y-%m-%dT%H}&lead=2&threshold=1&row=25&column="
        in_west, in_both = (urllib3.request("GET", f"{click}{column}", timeout=300).json() for column in (18, 40))
    assert in_west["left_out"] == left_out
    assert {each["lead"]: each["value"] for each in in_both["series"]} == {2: 40.02, 4: 20.04, 5: 40.05}


def test_nothing_is_said_when_nothing_was_left_out(tmp_path):
    publish(tmp_path, [WEST, WEST], ["grib2", "zarr"])
    assert "left_out" not in to_document(places_of(ProductStore(LocalStore(tmp_path)), PAST).at_place(*IN_WEST))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert open_product(run_folder(tmp_path)).lead.values.tolist() == [1, 2]


def test_withdrawn_total_is_left_out_with_its_reason(tmp_path):
    withdrawn = [WithdrawnTotal(lead_hours=lead, period_hours=3, reason="an hour has gone") for lead in (3, 6)]
    LocalStore(tmp_path).write(manifest_key(PAST), Manifest.of(PAST, [], 6, withdrawn=tuple(withdrawn)).encode())
    products = ProductStore(LocalStore(tmp_path))
    with pytest.raises(InputError, match=r"has no 3 h total .* Left out \+3, \+6 h: withdrawn: an hour has gone"):
        places_of(products, PAST, 3)

    made_again = Forecast(WEST, PAST, 6, Method.REFERENCE, (1.0,), np.zeros((1, *WEST.shape)), period_hours=3)
    write_product(made_again, tmp_path / product_key(PAST, 6, 3))
    point = places_of(products, PAST, 3).at_place(*IN_WEST)
    assert ([hour.lead_hours for hour in point.hours], point.left_out) == ([6], [(3, "withdrawn: an hour has gone")])
    with pytest.warns(UserWarning, match=r"Left out \+3 h: withdrawn: an hour has gone"):
        assert open_product(run_folder(tmp_path), total=3).lead.values.tolist() == [6]


def test_csv_has_the_columns_of_all_its_places(tmp_path):
    publish(tmp_path, [WEST, EAST], ["grib2", "zarr"], thresholds={WEST: (5.0,), EAST: (1.0,)})
    places = [Place(*IN_WEST), Place(*IN_EAST)]
    text = "".join(stream_csv(places_of(ProductStore(LocalStore(tmp_path)), PAST).at_places(places)))
    rows = [(row["percent_1mm"], row["percent_5mm"]) for row in csv.DictReader(text.splitlines())]
    assert rows == [("", "18.01"), ("42.02", "")]


@WITH_AND_WITHOUT_ZARR
def test_dataset_has_the_grid_of_most_leads_and_warns_of_the_others(tmp_path, formats):
    publish(tmp_path, [WEST, EAST, EAST], formats)
    with pytest.warns(UserWarning, match=r"Left out \+1 h: on another grid"):
        run = open_product(run_folder(tmp_path))
    assert (run.lead.values.tolist(), float(run.longitude[0, 0]) % 360) == ([2, 3], 252)


def test_dataset_warns_of_damaged_and_missing_files_and_refuses_a_run_of_nothing_else(tmp_path):
    publish(tmp_path, [WEST, WEST, WEST])
    (tmp_path / product_key(PAST, 1)).write_bytes(b"")
    (tmp_path / product_key(PAST, 2)).unlink()
    with pytest.warns(UserWarning) as caught:
        run = open_product(run_folder(tmp_path))
    assert [str(each.message).rpartition(".f00")[2] for each in caught] == [
        "1.grib2: is empty",
        "2.grib2: no such file",
    ]
    assert run.probability[:, 0, 25, 30].values == pytest.approx([30.03])
    (tmp_path / product_key(PAST, 3)).unlink()
    with pytest.raises(InputError, match=r"f001\.grib2: is empty"):
        open_product(run_folder(tmp_path))


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:50])])
def test_dataset_leaves_out_a_lead_that_has_neither_a_sound_shard_nor_a_sound_grib2(tmp_path, spoil):
    publish(tmp_path, [WEST] * 3, ["grib2", "zarr"])
    for path in (tmp_path / product_key(PAST, 2), tmp_path / product_key(PAST, 3), *tmp_path.rglob("c.1.0.0.0")):
        spoil(path)
    with pytest.warns(UserWarning, match=r"Left out \+2 h"):
        dataset = open_product(tmp_path / manifest_key(PAST))
    assert dataset.probability.values[:, 0, 20, 20] == pytest.approx([20.01, 20.03])


def test_place_from_zarr_imports_neither_torch_nor_xarray(tmp_path):
    publish(tmp_path, [WEST, WEST], ["grib2", "zarr"])
    command = [sys.executable, "-X", "importtime", "-m", "daemon", "point", "--products", tmp_path, *map(str, IN_WEST)]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert imported & {"numpy", "torch", "xarray"} == {"numpy"}
