"""A run's Zarr store, as xarray reads it and as pqpf does."""

import hashlib
import json
import shutil
import warnings

import numpy as np
import pyproj
import pytest
import xarray as xr

from daemon.service.once import OneOffService
from pqpf_core import load_calibration, open_product
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.products.manifest import manifest_key
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.zarr.layout import store_key
from pqpf_core.storage.local import LocalStore
from pqpf_core.times import DAY
from tests.support.products import places_of
from tests.support.sites import PAST, SimulatedSite
from trainer.simulator.feeds import Feeds
from trainer.simulator.weather import Weather

WITH_ZARR = {"formats": ["grib2", "zarr"]}


def assert_same(actual, expected):
    """To the last digit that single precision has, and with NaN in the same places."""
    np.testing.assert_allclose(actual, expected, rtol=2e-7)


def open_zarr(products, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(products / store_key(PAST), chunks=None, **options)


def work(site, now=PAST, **products):
    with OneOffService(site.configure(products=WITH_ZARR | products), clock=lambda: now) as service:
        service.process_available(service.live_runs(), report_old_runs=True)
        service.apply_retention()


def from_grib(site, lead, hours=1):
    return open_product(site.product(lead, PAST, hours))


@pytest.fixture
def tiled_site(tmp_path, calibration_file):
    """On a grid of three by seven tiles, the last of which reach past it. The regression serves."""
    site = SimulatedSite(tmp_path, (150, 390))
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    return site


@pytest.mark.long
def test_xarray_reads_the_values_and_names_of_the_grib2_and_the_grid_mapping(published_site, grib_products):
    folder = published_site.product(1).parent
    expected = open_product(grib_products / folder.relative_to(published_site.root / "products")).load()
    xr.testing.assert_identical(open_product(folder), expected)

    stored = open_zarr(published_site.root / "products")
    assert stored.method.sel(lead=7) == ""
    assert stored.probability.sel(lead=7).isnull().all()
    stored = stored.drop_sel(lead=7)
    assert (set(stored.data_vars), set(stored.coords)) == (set(expected.data_vars), {*expected.coords, "crs"})
    for name, variable in expected.variables.items():
        assert (stored[name].dims, stored[name].attrs.get("units")) == (variable.dims, variable.attrs.get("units"))
        if variable.dtype.kind == "f":
            assert_same(stored[name], variable)
        else:
            assert stored[name].values.tolist() == variable.values.astype(stored[name].dtype).tolist()
    assert stored.attrs["simulated"] == 1

    crs = pyproj.CRS.from_cf(stored[stored.probability.grid_mapping].attrs)
    position = pyproj.Transformer.from_crs(crs, crs.geodetic_crs).transform(stored.x[70].item(), stored.y[9].item())
    assert position[::-1] == pytest.approx(np.array(published_site.weather.grid.position(9, 70)), abs=1e-5)


@pytest.mark.long
def test_tiles_and_totals_equal_the_grib2_and_serve_without_it(tiled_site):
    site = tiled_site
    site.feeds.write_run(PAST, range(1, 7))
    calibrations = CalibrationStore(site.config.state)
    calibrations.add(calibrations.newest().calibration.model_copy(update={"period_hours": 3}))
    work(site, totals=[3], percentiles=[90], mean=True)
    hour, total, products = from_grib(site, 2), from_grib(site, 6, hours=3), site.root / "products"
    for path in products.rglob("*.grib2"):
        path.unlink()

    assert open_zarr(products, group="acc03h").lead.values.tolist() == [3, 6]
    picked = {"y": [140, 20, 127, 128], "x": slice(100, None, 7)}
    for name in ("probability", "amount", "mean_amount"):
        assert_same(open_zarr(products)[name].sel(lead=2), hour[name])
        assert_same(open_zarr(products, group="acc03h")[name].sel(lead=6), total[name])
        own = open_product(products / store_key(PAST), total=3)[name].sel(lead=6)
        assert_same(own.isel(picked), total[name].isel(picked))
    run = places_of(ProductStore(LocalStore(products)), PAST)
    for row, column in ((127, 128), (128, 127), (133, 373)):
        values = run.at_place(*site.weather.grid.position(row, column)).hours[1].values
        expected = [*hour.probability[:, row, column], hour.amount[0, row, column], hour.mean_amount[row, column]]
        assert list(values.values()) == pytest.approx([float(value) for value in expected], rel=2e-7)


@pytest.mark.long
def test_lead_appears_whole_or_not_at_all_whenever_the_writing_stops(tiled_site, monkeypatch):
    site, seen, write = tiled_site, [], LocalStore.replace

    def write_and_look(*arguments):
        assert write(*arguments)
        if (site.root / "products" / store_key(PAST) / "zarr.json").exists():
            stored = open_zarr(site.root / "products").isel(y=70, x=70)
            has_values = [bool(stored[name].notnull().all()) for name in stored.data_vars]
            seen.append((tuple(stored.lead.values), *has_values, set(stored.method.values.tolist())))
        return True

    monkeypatch.setattr(LocalStore, "replace", write_and_look)
    for lead in (1, 2):
        site.feeds.write_run(PAST, [lead])
        work(site, percentiles=[90], mean=True)
    assert {leads for leads, *_ in seen} == {(1,), (1, 2)}
    assert all(rest == [True, True, True, {"regression"}] for _, *rest in seen)


@pytest.mark.long
def test_change_of_thresholds_in_mid_run_leaves_no_store_to_misread_until_the_leads_agree_again(site):
    products = site.root / "products"
    site.feeds.write_run(PAST, [1])
    work(site, thresholds=[1, 5])
    site.feeds.write_run(PAST, [2])
    work(site, thresholds=[0.25, 2])
    assert "zarr" not in site.manifest(PAST)
    assert not list(products.rglob("zarr.json"))
    run = open_product(site.product(1, PAST).parent).probability
    assert_same(run.sel(lead=2, threshold=[0.25, 2]), from_grib(site, 2).probability)

    Feeds(Weather(site.weather.grid, seed=5), site.feeds.root).write_precipitation(PAST, 1)
    work(site)
    assert open_zarr(products).threshold.values.tolist() == [0.25, 2]
    assert_same(open_zarr(products).probability.sel(lead=1), from_grib(site, 1).probability)


@pytest.mark.long
@pytest.mark.parametrize("damage", ["gone", "cut short", "a byte of a tile", "another lead's"])
def test_unsound_shard_gives_way_to_the_grib2(published_site, tmp_path, damage, capsys):
    products = shutil.copytree(published_site.root / "products", tmp_path / "products")
    shard = products / store_key(PAST) / "probability/c.12.0.0.0"
    data = bytearray(shard.read_bytes())
    data[200] ^= damage == "a byte of a tile"
    other = {"cut short": data[:-9], "another lead's": shard.with_name("c.13.0.0.0").read_bytes()}
    shard.unlink() if damage == "gone" else shard.write_bytes(other.get(damage, data))

    expected = from_grib(published_site, 13).probability
    assert_same(open_product(shard.parents[2]).probability.sel(lead=13), expected)
    run = places_of(ProductStore(LocalStore(products)), PAST)
    (hour,) = (
        each for each in run.at_place(*published_site.weather.grid.position(30, 30)).hours if each.lead_hours == 13
    )
    assert list(hour.values.values())[:6] == pytest.approx(expected[:, 30, 30].values)
    assert "".join(capsys.readouterr()).count("reading the GRIB2 instead") == 2


@pytest.mark.long
def test_store_in_a_bucket_is_in_the_manifest_costs_one_tile_a_lead_to_read_and_goes_with_its_run(tiled_site, cloud):
    site = tiled_site
    cloud.bucket("out")
    site.configure(retention={"products": "2d"})
    site.feeds.write_run(PAST, [1, 2, 3])
    work(site, url="s3://out")
    manifest = json.loads(cloud.get("out", manifest_key(PAST)))
    listed = [
        file
        for files in (manifest["zarr"]["files"], *(lead["products"] for lead in manifest["leads"]))
        for file in files
    ]
    assert {file["key"] for file in listed} == set(cloud.keys("out")) - {manifest_key(PAST)}
    assert all(hashlib.sha256(cloud.get("out", file["key"])).hexdigest() == file["sha256"] for file in listed)
    for key in cloud.keys("out", store_key(PAST)):
        LocalStore(site.root / "copy").write(key, cloud.get("out", key))

    cloud.exchanges.clear()
    point = places_of(ProductStore(site.config.store("s3://out")), PAST).at_place(*site.weather.grid.position(70, 200))
    expected = open_zarr(site.root / "copy").probability[:, :, 70, 200].values
    assert_same([list(hour.values.values()) for hour in point.hours], expected)
    read = [each for each in cloud.exchanges if each.path.endswith((".grib2", ".0"))]
    assert [".zarr/" in each.path for each in read] == [True] * 6
    assert sum(each.size for each in read) < sum(lead["products"][-1]["size"] for lead in manifest["leads"]) / 1.5
    assert_same(open_product(f"s3://out/{store_key(PAST)}").probability[:, :, 70, 200], expected)

    cloud.put("out", theirs := f"{store_key(PAST)}/notes.txt", b"theirs")
    site.show_time(PAST + 3 * DAY)
    work(site, PAST + 3 * DAY)
    assert cloud.keys("out") == [theirs]
