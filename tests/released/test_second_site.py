"""What only the second release's site has: calibrations, totals, scores, steps, Zarr and kept observations."""

import csv
import json
import os
import re
import shutil
from contextlib import contextmanager

import pytest

from pqpf_core.times import DAY, HOUR, next_month
from tests.released.release import SECOND
from tests.released.released_site import as_far_as
from tests.support import pqpf
from tests.support.sites import PAST, period

pytestmark = pytest.mark.long


@pytest.fixture
def commit():
    return SECOND


def grib_bytes(folder, pattern="*.grib2"):
    return {path.name: path.read_bytes() for path in folder.rglob(pattern)}


@contextmanager
def only_kept_inputs(old):
    """The caches are gone, and the feeds are empty."""
    shutil.rmtree(old.root / "state/cache")
    feeds = [old.root / "feeds" / name for name in ("graf", "gfs", "mrms")]
    for feed in feeds:
        feed.rename(feed.with_suffix(".away"))
        feed.mkdir()
    try:
        yield
    finally:
        for feed in feeds:
            shutil.rmtree(feed)
            feed.with_suffix(".away").rename(feed)


def hours_for_training(old, month):
    """In the 60 days before the month, with their forecast, humidity and observation."""
    plan = old.pqpf("train", "--month", f"{month:%Y-%m}", "--dry-run")
    return int(re.search(r"(\d+) of [\d,]+ hours are there", plan)[1])


def test_new_hour_and_the_total_that_it_completes_have_the_bytes_of_the_release(old):
    old.deliver_a_lead_more()
    old.pqpf("run", "--once")
    released = grib_bytes(old.later_products, "*.f006*.grib2")
    assert len(released) == 2
    assert grib_bytes(old.manifest.parent, "*.f006*.grib2") == released

    # The old Zarr store has grown by that hour.
    for path in old.products.rglob("*.grib2"):
        path.unlink()
    *earlier, new = old.answer("point", 36.5, -107.5)["hours"]
    assert as_far_as(old.note("point")["hours"], earlier) == old.note("point")["hours"]
    assert new["lead_hours"] == 6


@pytest.mark.parametrize("chosen_by", ["manifest", "period"])
@pytest.mark.parametrize(("age", "method"), [(0 * HOUR, "network"), (12 * HOUR, "regression")], ids=["new", "benched"])
def test_hours_and_totals_replay_to_the_same_bytes(old, tmp_path, chosen_by, age, method):
    run = old.run - age
    (manifest,) = old.products.glob(f"{run:%Y%m%d/%H}/*.manifest.json")
    recorded = json.loads(manifest.read_text())
    assert {record["method"] for record in recorded["leads"]} == {method}
    assert [record["method"] for record in recorded["totals"]] == ["regression"]

    choices = {"manifest": ["--manifest", manifest], "period": period(run, run)}
    old.pqpf("replay", *choices[chosen_by], "--out", tmp_path)
    assert grib_bytes(tmp_path) == grib_bytes(manifest.parent)


def without_skill_on_too_little_rain(row):
    """The release gave a skill and a bias however little rain fell."""
    return row if round(row["n"] * row["observed_frequency"]) >= 500 else row | {"skill": None, "bias": None}


def test_scores_and_steps_are_read_and_another_round_counts_nothing_twice(old):
    scores, steps = list(map(without_skill_on_too_little_rain, old.note("scores"))), old.note("status")["steps"]
    assert {(row["method"], row["hours"]) for row in scores} >= {("network", 1), ("regression", 1), ("regression", 3)}
    assert [step["direction"] for step in steps] == ["down", "up"]
    assert as_far_as(scores, old.answer("scores")) == scores

    old.pqpf("run", "--once")
    assert as_far_as(scores, old.answer("scores")) == [pytest.approx(row) for row in scores]
    assert as_far_as(steps, old.answer("status")["steps"]) == steps


def test_point_is_answered_from_the_old_zarr_store_alone(old):
    for path in old.products.rglob("*.grib2"):
        path.unlink()
    assert len(old.note("point")["hours"]) == 5
    assert as_far_as(old.note("point"), old.answer("point", 36.5, -107.5)) == old.note("point")


def test_point_gives_the_old_total(old):
    assert as_far_as(old.note("total"), old.answer("point", 36.5, -107.5, "--total", 3)) == old.note("total")


def test_training_and_calibration_find_the_kept_hours_without_a_cache_or_their_files(old):
    """Leads 3 and 6 were kept of three runs in May."""
    with only_kept_inputs(old):
        assert hours_for_training(old, PAST) == 6
        assert "3 unseen days" in old.pqpf("calibrate", "--end", f"{PAST:%Y-%m-%d}", "--days", 10)


def test_moved_site_has_its_calibration_samples_and_kept_hours(moved):
    """The calibration's eight days have left the feeds, and no other cache has them."""
    for cache in ("cases", "observations"):
        shutil.rmtree(moved.root / "state/cache" / cache)
    assert "8 unseen days" in moved.pqpf("calibrate", "--end", f"{PAST:%Y-%m-%d}", "--days", 8)
    with only_kept_inputs(moved):
        assert hours_for_training(moved, PAST) == 6


def test_kept_observations_give_the_scores_that_their_files_gave(old, tmp_path):
    def reference_scores(report):
        rows = csv.DictReader((report / "scores.csv").read_text().splitlines())
        return {
            (row["lead"], row["threshold"], column): float(row[column])
            for row in rows
            if (row["method"], row["terrain"]) == ("reference", "all")
            for column in ("n", "brier", "observed_frequency")
        }

    shutil.rmtree(old.root / "state/models")
    shutil.rmtree(old.root / "state/calibrations")
    with only_kept_inputs(old):
        shutil.copytree(old.notes / "forecasts", old.root / "feeds/graf", dirs_exist_ok=True)
        old.pqpf("verify", *period(PAST - 10 * DAY, PAST - DAY), "--sigmas", "none", "--out", tmp_path)
    released = reference_scores(old.notes / "report")
    assert {lead for lead, _, _ in released} == {"3", "6"}
    assert reference_scores(tmp_path) == pytest.approx(released, rel=1e-5)


def test_retention_spares_the_kept_hours_however_long_they_have_lain_unused(old):
    """Lead 3 was kept of both recent runs. May's hours will one day be too old for any training, and may go."""
    settings = (old.root / "pqpf.toml").read_text().replace('"36500d"', '"1s"')
    (config := old.root / "brief.toml").write_text(settings + 'retention = {products = "1s", cache = "1s"}\n')
    for path in (old.root / "state").rglob("*"):
        os.utime(path, (PAST.timestamp(), PAST.timestamp()))
    with only_kept_inputs(old):
        pqpf("run", "--once", "-c", config)
        assert list(old.products.glob("202505*/*/*.grib2")) == []
        assert hours_for_training(old, next_month(old.run)) == 2
