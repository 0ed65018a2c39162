"""A site with `domain.bounds`, from `pqpf init` to products, scores and training."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

from pqpf_core import load_calibration, load_config, load_weights, open_product
from pqpf_core.grids.regions import place_within
from pqpf_core.hours.case_files import CaseFiles, Inputs
from pqpf_core.hours.source import Hours
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.registry import Registry
from pqpf_core.products.manifest import Manifest, manifest_key
from pqpf_core.products.zarr.layout import store_key
from pqpf_core.times import DAY, HOUR, hours_between
from pqpf_core.windows import ForecastKey
from tests.support import pqpf
from tests.support.scores import assert_scores_equal_those_of_verify
from tests.support.sites import PAST, TINY, SimulatedSite
from trainer.data.inventory import load_case
from trainer.running_scores.rivals import Rivals
from trainer.running_scores.steps import read_steps

SHAPE = 96, 400
"""Wide enough for a margin to end before the grid does."""


def bounds_round(site, row, column):
    lat, lon = (round(float(degrees), 2) for degrees in site.weather.grid.position(row, column))
    return {"bounds": {"south": lat - 0.6, "north": lat + 0.6, "west": lon - 1, "east": lon + 1}}


def stored(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def wide_site(tmp_path):
    return SimulatedSite(tmp_path, SHAPE)


def test_init_writes_the_bounds_into_any_preset(tmp_path):
    for preset in ("graf", "graf-s3", "hrrr", "rrfs"):
        pqpf("init", "--preset", preset, "--bounds", "-36.25, 42,-110,-101", tmp_path / preset)
        bounds = load_config(tmp_path / preset / "pqpf.toml").domain.bounds
        assert dict(bounds) == {"south": -36.25, "north": 42, "west": -110, "east": -101}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("36,42,-110", "give south, north"),
        ("-110,36,-101,42", "south is -110"),
        ("36,42,-101,-110", "west must be less"),
    ],
)
def test_init_refuses_faulty_bounds_and_writes_nothing(tmp_path, text, cause):
    assert cause in pqpf("init", "--bounds", text, tmp_path / "site", succeeds=False).stderr
    assert not (tmp_path / "site").exists()


@pytest.mark.long
def test_products_follow_the_bounds_and_equal_the_whole_grids(wide_site, weights_file):
    site = wide_site
    products = {"totals": [3], "mean": True, "formats": ["grib2", "netcdf", "zarr"]}
    site.configure(model={"weights": weights_file, "engine": "eager"}, products=products)
    site.feeds.write_run(site.run, [1, 2, 3])
    site.pqpf("run", "--once")
    folder = site.product(1).parent
    wholes = [open_product(folder, total=total).load() for total in (None, 3)]

    before = stored(site.root / "products")
    site.configure(domain={"bounds": {"south": 36, "north": 42, "west": 101, "east": 110}})
    for command in (["run", "--once"], ["check"]):
        ended = site.pqpf(*command, succeeds=False)
        assert "longitudes 101 to 110) lie outside" in ended.stdout + ended.stderr
    assert stored(site.root / "products") == before

    site.configure(domain=bounds_round(site, 50, 205))
    site.pqpf("run", "--once")
    for whole, total in zip(wholes, (None, 3), strict=True):
        regional = open_product(folder, total=total)
        assert regional.probability.size < whole.probability.size / 15
        assert not regional.probability.isnull().any()
        there = whole.sel(x=regional.x, y=regional.y, method="nearest", tolerance=1)
        assert there.probability.max() > 5
        np.testing.assert_allclose(regional.probability, there.probability, atol=0.011)
    assert xr.open_zarr(site.root / "products" / store_key(site.run)).x.values.tolist() == regional.x.values.tolist()
    south_west = site.config.domain.bounds.south, site.config.domain.bounds.west
    assert len(json.loads(site.pqpf("point", *south_west, "--json").stdout)["hours"]) == 3

    site.configure(domain={"bounds": {"south": 0, "north": 1, "west": 0, "east": 1}})
    site.pqpf("replay", "--manifest", site.root / "products" / manifest_key(site.run), "--out", site.root / "again")
    assert sorted(stored(site.root / "again" / f"{site.run:%Y%m%d}").values()) == sorted(stored(folder).values())


@pytest.mark.long
def test_running_scores_of_a_region_equal_those_of_verify(wide_site, calibration_file):
    site = wide_site
    site.configure(
        domain=bounds_round(site, 50, 205),
        scoring={"enabled": True},
        service={"lookback": "3d"},
        products={"thresholds": [0.25, 1]},
    )
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    site.runs = hours_between(site.run - 24 * HOUR, site.run - 12 * HOUR, every=6)
    site.feeds.write_archive(site.runs[0], site.runs[-1], [3, 6])
    site.pqpf("run", "--once")
    assert_scores_equal_those_of_verify(site, "regression")
    scored = {row["n"] for row in json.loads(site.pqpf("scores", "--json").stdout)}
    assert max(scored) <= 3 * open_product(site.product(3, site.runs[0])).latitude.size
    # Scoring and `verify` have shared each decoded hour.
    assert len(list(site.config.paths.cached_observations.rglob("*.npz"))) == 6


@pytest.mark.parametrize("kept_for", [{}, {"bounds": {"south": 35, "north": 39, "west": -104.5, "east": -97}}])
def test_hours_kept_for_more_of_the_grid_serve_a_region_after_their_files_have_gone(wide_site, kept_for):
    site, key = wide_site, ForecastKey(PAST, 6)
    site.configure(domain=kept_for)
    site.feeds.write_archive(PAST, PAST, [6])
    hours = Hours(site.config)
    rain = hours.forecasts.get(key).field
    hours.cases.files.keep(Inputs(rain, hours.forecasts.humidity(rain)))
    whole = load_case(Hours(site.config), rain.grid, key)

    grid = Hours(site.configure(domain=bounds_round(site, 50, 205))).catalogue.grid()
    expected = Hours(site.config).forecasts.get(key).field
    for feed in ("graf", "gfs", "mrms"):
        shutil.rmtree(site.feeds.root / feed)
        (site.feeds.root / feed).mkdir()
    regional, own_points = load_case(Hours(site.config), grid, key), place_within(grid, rain.grid)
    assert regional.observed_mm.size < 0.8 * whole.observed_mm.size
    for name in ("precipitation_mm", "humidity_percent", "observed_mm"):
        np.testing.assert_allclose(getattr(regional, name), getattr(whole, name)[own_points], atol=1e-4)
    assert CaseFiles(site.config).load(key)[0].checksum() == expected.checksum()
    assert CaseFiles(site.config).unused_warning() is None

    elsewhere = site.configure(domain=bounds_round(site, 50, 30))
    assert (CaseFiles(elsewhere).load(key) is None) == bool(kept_for)


@pytest.mark.long
def test_products_of_earlier_bounds_are_still_scored_and_read_beside_those_of_the_new(wide_site, calibration_file):
    site, run = wide_site, wide_site.run - 12 * HOUR
    site.configure(domain=bounds_round(site, 50, 60), products={"formats": ["grib2", "zarr"]})
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    site.feeds.write_archive(run, run, [1, 2])
    site.pqpf("run", "--once")
    manifest = Manifest.model_validate(site.manifest(run))

    site.configure(domain=bounds_round(site, 50, 90))
    rivals = Rivals(Hours(site.config), read_steps(site.config.state), None).beside(manifest, manifest.leads[0])
    assert (rivals.gap, rivals.forecasts[0].grid) == (None, manifest.leads[0].region)

    for path in list((site.feeds.root / "graf").rglob("*.grb2")):
        path.unlink()
    site.feeds.write_archive(run, run, [3])
    site.pqpf("run", "--once")
    for column, leads in ((50, [1, 2]), (75, [1, 2, 3]), (100, [3])):
        point = json.loads(site.pqpf("point", *site.weather.grid.position(50, column), "--json").stdout)
        assert [hour["lead_hours"] for hour in point["hours"]] == leads


@pytest.mark.long
def test_change_of_bounds_under_weights_and_caches_is_said_and_loses_nothing(wide_site):
    site, first = wide_site, bounds_round(wide_site, 50, 60)
    training = TINY | {"leads": [6], "run_every": 12, "max_epochs": 1, "base": "regression"}
    site.configure(domain=first, training=training)
    site.feeds.write_archive(PAST - 14 * DAY, PAST - 12 * HOUR, [6], every=12)
    site.pqpf("calibrate", "--end", f"{PAST:%Y-%m-%d}", "--days", 10)
    site.pqpf("train", "--month", f"{PAST:%Y-%m}", succeeds=None)
    site.pqpf("models", "promote", f"{PAST:%Y-%m}")
    (weights,) = Registry(site.config.state).serving().files
    assert load_weights(weights).description.region == site.config.domain.bounds
    assert "other domain.bounds" not in site.pqpf("check").stdout
    before = stored(site.config.paths.cached_cases) | stored(weights.parent)

    site.configure(domain=bounds_round(site, 50, 330))
    (warning,) = (line for line in site.pqpf("check").stdout.splitlines() if line.split()[:2] == ["warning", "region"])
    for said in ("28 stored hours", "the calibration was fitted for latitudes", "2025-06 was trained for latitudes"):
        assert said in warning
    assert "28 stored hours" in site.pqpf("train", "--month", f"{PAST:%Y-%m}", succeeds=None).stderr
    site.pqpf("models", "promote", f"{PAST:%Y-%m}")
    site.feeds.write_run(site.run, [6])
    assert "but domain.bounds now asks for latitudes" in site.pqpf("run", "--once").stderr
    assert (site.record(6)["method"], len(site.record(6)["notes"])) == ("network", 1)
    assert before.items() <= (stored(site.config.paths.cached_cases) | stored(weights.parent)).items()

    site.configure(domain=first)
    assert "28 in the cache" in site.pqpf("train", "--month", f"{PAST:%Y-%m}", "--dry-run").stdout
