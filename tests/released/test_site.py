"""A whole site that the release made opens, serves, replays and trains with today's code."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from pqpf_core import open_product
from tests.released.release import run_with_release
from tests.support import pqpf

pytestmark = pytest.mark.long

RUN = "20250601/00"
MANIFEST = f"{RUN}/pqpf.20250601T00Z.manifest.json"
VERSION = "2025-06"


@dataclass
class ReleasedSite:
    root: Path
    notes: Path

    def pqpf(self, *arguments):
        return pqpf(*arguments, "-c", self.root / "pqpf.toml").stdout

    def answer(self, *arguments):
        return json.loads(self.pqpf(*arguments, "--json"))

    def note(self, name):
        """What the release answered."""
        return json.loads((self.notes / f"{name}.json").read_text())

    def card(self, version):
        return json.loads((self.root / "state/models/versions" / version / "card.json").read_text())


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    site = ReleasedSite(folder / "site", folder / "notes")
    run_with_release("make_site", folder / "code", site.root, site.notes)
    for name in ("state", "products"):
        shutil.copytree(site.root / name, site.notes / name)
    # Every later ledger has a higher version.
    with closing(sqlite3.connect(site.root / "state/ledger.sqlite")) as ledger:
        assert ledger.execute("PRAGMA user_version").fetchone() == (2,)
    return site


@pytest.fixture
def old(made):
    """As the release left it, and in the same place, since its caches know their feeds by their paths."""
    inputs = files(made.root / "feeds")
    for name in ("state", "products"):
        shutil.rmtree(made.root / name)
        shutil.copytree(made.notes / name, made.root / name)
    yield made
    for path in files(made.root / "feeds").keys() - inputs.keys():
        path.unlink()


def files(folder, pattern="*"):
    """The time of writing gives away a file that is made again with the same bytes."""
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob(pattern) if path.is_file()}


def changed(before, after):
    return {path for path in {*before, *after} if before.get(path) != after.get(path)}


def as_far_as(released, found):
    """`found` without the keys that have been added since."""
    if isinstance(released, dict) and isinstance(found, dict):
        return {key: as_far_as(released[key], found[key]) for key in released if key in found}
    if isinstance(released, list) and isinstance(found, list) and len(released) == len(found):
        return list(map(as_far_as, released, found))
    return found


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
    released, found = xr.load_dataset(old.notes / "run.nc"), open_product(old.root / "products" / RUN)
    assert {"probability", "amount", "mean_amount"} <= set(released.data_vars)
    for name in released.variables:
        np.testing.assert_array_equal(found[name], released[name], err_msg=name)


def test_new_lead_is_served_by_the_old_weights_and_no_old_product_is_written_again(old):
    products, later = old.root / "products", old.notes / "later"
    before, records = files(products, "*.f0*"), json.loads((products / MANIFEST).read_text())["leads"]
    for feed in ("graf", "gfs"):
        shutil.copytree(later / "feeds" / feed, old.root / "feeds" / feed, dirs_exist_ok=True)
    old.pqpf("run", "--once")

    new = products / RUN / "pqpf.20250601T00Z.f006.grib2"
    assert changed(before, files(products, "*.f0*")) == {new, new.with_suffix(".grib2.idx"), new.with_suffix(".nc")}
    assert_same_forecast(new, later / "products" / RUN / new.name)
    *earlier, record = json.loads((products / MANIFEST).read_text())["leads"]
    assert as_far_as(records, earlier) == records
    assert (record["method"], record["weights"]["model"]) == ("network", VERSION)

    # The ledger has now been migrated, and has lost nothing.
    status = old.note("status")
    status["runs"][0]["leads"][5] |= {"state": "published", "method": "network", "model": VERSION}
    assert as_far_as(status, old.answer("status")) == status


def test_start_with_no_new_input_writes_nothing_among_the_products_not_even_a_manifest(old):
    """Whoever watches the products would take it for news."""
    before = files(old.root / "products")
    old.pqpf("run", "--once")
    assert changed(before, files(old.root / "products")) == set()


@pytest.mark.parametrize("chosen_by", ["manifest", "period"])
def test_old_run_replays_to_the_same_values(old, tmp_path, chosen_by):
    products = old.root / "products"
    choices = {
        "manifest": ["--manifest", products / MANIFEST],
        "period": ["--start", "2025-06-01T00", "--end", "2025-06-01T00"],
    }
    assert "All 3 products agree" in old.pqpf("replay", *choices[chosen_by], "--out", tmp_path, "--compare", products)
    for lead in (1, 2, 3):
        name = f"{RUN}/pqpf.20250601T00Z.f{lead:03}.grib2"
        assert_same_forecast(tmp_path / name, products / name)


def test_training_finds_every_hour_in_the_old_cache_and_kept_inputs(old):
    """May's forecasts and observations are gone. The gate's days have both cached and kept hours."""
    kept = files(old.root / "state/archive")
    cached = {path.name for path in (old.root / "state/cache/cases").rglob("*.npz")}
    assert (len(cached), len({path.name for path in kept} - cached)) == (74, 7)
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
