"""A whole site that any release made opens, serves, replays and trains with today's code."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

from pqpf_core import open_product
from tests.released.release import FIRST, RELEASES, SECOND
from tests.released.released_site import as_far_as, changed, files
from tests.support.sites import period

pytestmark = pytest.mark.long

VERSION = "2025-06"


@pytest.fixture(params=RELEASES)
def commit(request):
    return request.param


def assert_same_forecast(found, released):
    """The GRIB2 and the NetCDF beside it, to within a step or two of their rounding."""
    for suffix, read in ((".grib2", open_product), (".nc", xr.load_dataset)):
        ours, theirs = read(found.with_suffix(suffix)), read(released.with_suffix(suffix))
        for name in theirs.data_vars:
            xr.testing.assert_allclose(
                ours[name], theirs[name], rtol=1e-4, atol=0.021 if name == "probability" else 0.0021
            )


@pytest.mark.parametrize(
    ("note", "command"), [("status", ["status"]), ("models", ["models", "list"]), ("point", ["point", 36.5, -107.5])]
)
def test_commands_say_of_the_site_what_the_release_said(old, note, command):
    assert as_far_as(old.note(note), old.answer(*command)) == old.note(note)


def test_products_open_with_the_values_that_the_release_read(old):
    released, found = xr.load_dataset(old.notes / "run.nc"), open_product(old.manifest.parent)
    assert {"probability", "amount", "mean_amount"} <= set(released.data_vars)
    for name in released.variables:
        np.testing.assert_array_equal(found[name], released[name], err_msg=name)


def test_new_lead_is_served_by_the_old_weights_and_no_old_product_is_written_again(old):
    before, records = files(old.products, "*.f0*"), json.loads(old.manifest.read_text())["leads"]
    old.deliver_a_lead_more()
    old.pqpf("run", "--once")

    # The hour, and any total that it completes.
    released = {
        old.products / path.relative_to(old.later_products): path for path in old.later_products.rglob("*.f006*")
    }
    assert changed(before, files(old.products, "*.f0*")) == set(released)
    assert {path.suffix for path in released} == {".grib2", ".idx", ".nc"}
    for new in released:
        if new.suffix == ".grib2":
            assert_same_forecast(new, released[new])
    *earlier, record = json.loads(old.manifest.read_text())["leads"]
    assert as_far_as(records, earlier) == records
    assert (record["method"], record["weights"]["model"]) == ("network", VERSION)

    # The ledger has now been migrated, and has lost nothing.
    status = old.note("status")
    status["runs"][0]["leads"][5] |= {"state": "published", "method": "network", "model": VERSION}
    for total in status["runs"][0].get("totals", ()):
        if total["lead_hours"] == 6:
            total |= {
                "state": "published",
                "reason": None,
                "method": "regression",
                "calibration": status["total_calibrations"]["3"],
            }
    # The run has been scored again.
    status.pop("scoring", None)
    # Its feeds are old, and the release did not look at that.
    answer = old.answer("status")
    assert "no fresh precipitation" in (names := [problem["name"] for problem in answer["problem_details"]])
    assert all(name.startswith("no fresh ") for name in names)
    for key in ("problems", "newest_observation", "observations_have_stopped"):
        status.pop(key, None)
    assert as_far_as(status, answer) == status


def test_start_with_no_new_input_writes_nothing_among_the_products_not_even_a_manifest(old):
    """Whoever watches the products would take it for news."""
    before = files(old.products)
    old.pqpf("run", "--once")
    assert changed(before, files(old.products)) == set()


def test_site_that_is_moved_keeps_its_hours_and_after_a_backup_and_a_restore_remakes_nothing(moved, tmp_path):
    assert "80 of " in moved.pqpf("train", "--month", VERSION, "--dry-run")
    before = files(moved.products)
    moved.pqpf("backup", tmp_path / "backup.zip")
    shutil.rmtree(moved.root / "state")
    moved.pqpf("restore", tmp_path / "backup.zip")
    moved.pqpf("run", "--once")
    assert changed(before, files(moved.products)) == set()
    models = [row | {"folder": str(moved.root / "state/models/versions" / VERSION)} for row in moved.note("models")]
    assert as_far_as(models, moved.answer("models", "list")) == models


@pytest.mark.parametrize("chosen_by", ["manifest", "period"])
def test_old_run_replays_to_the_same_values(old, tmp_path, chosen_by):
    choices = {"manifest": ["--manifest", old.manifest], "period": period(old.run, old.run)}
    published = list(old.manifest.parent.glob("*.grib2"))
    assert len(published) >= 3
    said = old.pqpf("replay", *choices[chosen_by], "--out", tmp_path, "--compare", old.products)
    assert f"All {len(published)} products agree" in said
    for path in published:
        assert_same_forecast(tmp_path / path.relative_to(old.products), path)


def test_training_finds_every_hour_in_the_old_cache_and_kept_inputs(old, commit):
    """May's forecasts and observations are gone. The gate's days have both cached and kept hours."""
    kept = files(old.root / "state/archive")
    cached = {path.name for path in (old.root / "state/cache/cases").rglob("*.npz")}
    only_kept = {path.name for path in kept if path.match("*.f0??.npz")} - cached
    assert (len(cached), len(only_kept)) == {FIRST: (74, 7), SECOND: (74, 8)}[commit]
    old.pqpf("train", "--month", VERSION)

    (version,) = {row["version"] for row in old.answer("models", "list")} - {VERSION}
    first, second = old.card(VERSION), old.card(version)
    assert sum(window["cases"] for window in second["windows"]) == 80
    assert as_far_as(first["days"], second["days"]) == first["days"]
    assert second["gate"]["against"] == VERSION
    # The old weights score what they scored then only if every value is read as it was written.
    for then, now in zip(first["gate"]["scores"], second["gate"]["scores"], strict=True):
        assert (now["points"], now["events"]) == (then["points"], then["events"])
        assert now["brier"]["serving"] == pytest.approx(then["brier"]["candidate"], rel=1e-4)
        assert now["brier"]["reference"] == pytest.approx(then["brier"]["reference"], rel=1e-4)
    assert changed(kept, files(old.root / "state/archive")) == set()
