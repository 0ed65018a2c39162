"""Nothing that a site stores depends on where the site is."""

import json
import shutil

import numpy as np
import pytest

from pqpf_core.config.loading import load_config
from pqpf_core.config.schema import Config
from pqpf_core.hours.case_files import CaseOrigin
from pqpf_core.hours.source import Hours
from pqpf_core.models.registry import Registry
from pqpf_core.site import Site
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from tests.released.released_site import files
from tests.support import pqpf
from tests.support.sites import PAST, SimulatedSite
from trainer.regression.draws import Draws
from trainer.regression.sampled_hours import sample_hours
from trainer.workspace import Workspace


def empty_the_feeds(root):
    for feed in ("graf", "gfs", "mrms"):
        shutil.rmtree(root / "feeds" / feed)
        (root / "feeds" / feed).mkdir()


def test_caches_and_an_unfinished_training_are_found_after_a_move_but_not_for_a_feed_of_another_name(tmp_path):
    site, key = SimulatedSite(tmp_path / "old"), ForecastKey(PAST, 3)
    site.feeds.write_archive(PAST, PAST, [3])
    hours = Hours(site.config)
    hours.observations.get(key.valid_time, hours.cases.prepare(key).grid)
    sample_hours(hours, [PAST], PAST + DAY)
    workspace, settings = Workspace(site.config, PAST, np.zeros(1)).folder.name, Site(site.config).input_settings()
    empty_the_feeds(site.root)

    def found(config):
        hours = Hours(config)
        observed = hours.observations.from_store(key.valid_time, site.weather.grid)
        stored = [hours.cases.stored(key), observed, Draws(hours).stored(key.valid_time)]
        names = Workspace(config, PAST, np.zeros(1)).folder.name, Site(config).input_settings()
        return [*(each is not None for each in stored), names[0] == workspace, names[1] == settings]

    path = site.root.rename(tmp_path / "new") / "pqpf.toml"
    assert found(load_config(path)) == [True] * 5
    for old, new in (("graf", "wrf"), ("mrms", "radar")):
        (path.parent / "feeds" / old).rename(path.parent / "feeds" / new)
        path.write_text(path.read_text().replace(f'"feeds/{old}"', f'"feeds/{new}"'))
    assert found(load_config(path)) == [False] * 5


def test_another_terrain_file_of_the_same_name_is_another_setting(site):
    before = Site(site.config).input_settings()
    other = SimulatedSite(site.root / "other", (70, 90)).config.terrain
    assert Site(site.configure(terrain=other)).input_settings() != before


def test_training_that_an_earlier_release_left_unfinished_is_taken_over(site, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Config, "portable", lambda config: config)
        (old := Workspace(site.config, PAST, np.zeros(1)).folder).mkdir(parents=True)
    (old / "pooled.checkpoint").touch()
    new = Workspace(site.config, PAST, np.zeros(1)).folder
    assert (new != old, (new / "pooled.checkpoint").exists()) == (True, True)


@pytest.mark.parametrize("folder", ["/srv/site", "/srv/o'brien (old)", ""])
def test_feeds_that_an_earlier_release_named_by_their_whole_paths_are_recognised(folder):
    stated = repr([(f"{folder}/graf", ()), ("s3://bucket/gfs", ()), (f"{folder}/feeds/mrms", ())])
    assert CaseOrigin(feeds=stated).portable_feeds == repr([("/graf", ()), ("s3://bucket/gfs", ()), ("/mrms", ())])


@pytest.mark.long
def test_whole_site_that_is_moved_and_then_restored_elsewhere_remakes_nothing_and_keeps_all(tmp_path, weights_file):
    site = SimulatedSite(tmp_path / "first", (80, 112))
    site.configure(
        precipitation={"run_lengths": [3]},
        products={"totals": [3], "formats": ["grib2", "zarr"]},
        training={"keep_inputs": True, "leads": [3], "schedule": "off"},
        scoring={"enabled": True},
        service={"lookback": "2d"},
    )
    calibrate = "calibrate", "--end", f"{PAST:%Y-%m-%d}", "--days", 6
    site.feeds.write_archive(PAST - 6 * DAY, PAST - 12 * HOUR, [1, 2, 3], every=12)
    fit = site.pqpf(*calibrate).stdout.splitlines()[0]
    assert "accepted: on 6 unseen days" in fit
    Registry(site.config.state).add("june", weights_file.parent)
    site.pqpf("models", "promote", "june")
    site.feeds.write_archive(site.run, site.run, [1, 2, 3])
    site.pqpf("run", "--once")
    assert [record["method"] for record in site.manifest()["leads"]] == ["network"] * 3
    scores = json.loads(site.pqpf("scores", "--json").stdout)
    assert {row["hours"] for row in scores} == {1, 3}
    # The calibration's samples are now all that is left of its days.
    for folder in site.root.glob("feeds/graf/2025*"):
        shutil.rmtree(folder)

    def assert_all_is_kept(root):
        def run(*arguments):
            return pqpf(*arguments, "-c", root / "pqpf.toml")

        products = files(root / "products", "pqpf.*")
        assert "published" not in run("run", "--once").stderr
        assert files(root / "products", "pqpf.*") == products
        assert json.loads(run("scores", "--json").stdout) == scores
        assert run(*calibrate).stdout.splitlines()[0] == fit
        (manifest,) = (root / "products").rglob("*.manifest.json")
        replayed = run("replay", "--manifest", manifest, "--out", f"{root}-replay", "--compare", root / "products")
        assert "All 4 products agree" in replayed.stdout

    second = site.root.rename(tmp_path / "second")
    assert_all_is_kept(second)

    pqpf("backup", "-c", second / "pqpf.toml", tmp_path / "backup.zip")
    paths = load_config(second / "pqpf.toml").paths
    for path in files(paths.root):
        assert any(map(path.is_relative_to, (*paths.backed_up, *paths.not_backed_up))), "it is not in StateFolder"
    # Each file gets new times, and so a new version.
    third = tmp_path / "elsewhere/third"
    shutil.copytree(second, third, ignore=shutil.ignore_patterns("state"), copy_function=shutil.copy)
    shutil.rmtree(second)
    pqpf("restore", "-c", third / "pqpf.toml", tmp_path / "backup.zip")
    assert_all_is_kept(third)

    empty_the_feeds(third)
    hours, kept = Hours(load_config(third / "pqpf.toml")), ForecastKey(site.run, 3)
    precipitation = hours.cases.load(kept).precipitation
    np.testing.assert_allclose(precipitation.values, site.weather.forecast(site.run, 3), atol=0.006)
    assert hours.observations.from_store(kept.valid_time, precipitation.grid) is not None
